"""The sample as every run sees it: projected, measured, and with each row's nearest rows."""

from dataclasses import replace
from typing import NamedTuple

from .._algorithms.hubs import Shell, find_shell, moved_out
from .._algorithms.search import Neighbours, nearest_others
from .._data import Rows
from .._typing import Array
from .plan import USUAL_PROBES, LinkPlan, Plan, plan_links, plan_retry
from .sample.drawing import Sample
from .sample.local_scale import LocalScale, is_flat, measure_scale
from .sample.projection import fit_basis

# The number of rows from which the mean, and the usual distance from it, are estimated.
SHELL_ROWS = 4096
# The nearest rows among which a row chooses its cell. Two give cells of three or four rows.
CELL_NEIGHBOURS = 2
# In a shape, a row also links to the cells of this many of its nearest rows.
SHAPE_NEIGHBOURS = 16


class Evidence(NamedTuple):
    """What is known of the sample's rows, for linking them and for testing groups and noise."""

    # The rows before projection. All else describes them after it.
    rows: Rows
    scale: LocalScale
    # Each row's nearest rows, if a step needs them.
    near: Neighbours | None
    # The rows that each counts for as density: on a grid, the copies that others share.
    copies: Array


class View(NamedTuple):
    # The sample before and after projection by `basis`, and the move of its hubs to `shell`.
    sample: Sample
    projected: Sample
    basis: Array
    shell: Shell | None
    evidence: Evidence
    plan: Plan
    link_plan: LinkPlan


def project(sample: Sample, unprojected: LocalScale, plan: Plan) -> View:
    """Project the (n, d) sample to (n, r), and find each row's nearest rows there."""
    backend, xp, noise = sample.backend, sample.backend.xp, unprojected.noise_limit
    basis, variances = fit_basis(sample.rows, noise, plan.n_components, plan.fineness)
    rows = sample.rows.loaded(basis)
    measured = rows.take(backend.spaced(SHELL_ROWS, rows.n_rows))
    shell = find_shell(backend, measured, variances, plan.hub_share)
    rows = replace(rows, data=moved_out(backend, rows.data, shell))
    scale = replace(measure_scale(rows, unprojected.group_rows), flat=is_flat(backend, variances))
    link_plan, copies = plan_links(plan, scale), xp.ones_like(sample.mass)
    near = _nearest_rows(rows, scale, plan, link_plan.geometry.links_follow_rows)
    if near and scale.on_grid:
        around = backend.gather(sample.mass, near.ids[:, : min(2, near.ids.shape[1])])
        copies = xp.minimum(sample.mass, xp.max(around, axis=1)) / xp.min(sample.mass)
    evidence = Evidence(sample.rows, scale, near, copies)
    return View(sample, replace(sample, rows=rows), basis, shell, evidence, plan, link_plan)


def _nearest_rows(rows: Rows, scale: LocalScale, plan: Plan, for_links: bool) -> Neighbours | None:
    if for_links:
        # That many neighbours spread over several lists, even on a sheet.
        return nearest_others(rows, SHAPE_NEIGHBOURS, max(plan.n_probes, USUAL_PROBES))
    if not (plan.n_fine_runs or scale.on_grid):
        return None
    # To start a cell, any near row does as well as the nearest.
    plan = replace(plan, n_probes=plan.n_probes // 2, retry_probes=plan.retry_probes // 2)
    retry = plan_retry(plan, scale, n_wanted=CELL_NEIGHBOURS + 1)  # A row finds itself too.
    return nearest_others(rows, CELL_NEIGHBOURS, plan.n_probes, retry)
