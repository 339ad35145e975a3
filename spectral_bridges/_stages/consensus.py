"""Further quantizations of the training sample, seen from the main cells.

One quantization can put a cell across a gap, or leave a chance gap in a cluster.
Others, of other sizes, err elsewhere. They share the sample and its projection
and never touch the full data: each only lends its eigenvectors to the main cells.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._backends import move
from .._progress import progress
from .._rows import Block, Rows
from .._typing import Array
from .affinity import Census, survey
from .cells import Cells, nearest_center, repeats_earlier
from .graph import Texture, cell_graph
from .kmeans import seed_centers
from .propagate import own_cells
from .quantize import MIN_TRAINING_ROWS, TrainingSet, new_seed, seeding_rows, train_centers
from .settings import Settings
from .spectral import Spectrum, laplacian_spectrum, modes_to_keep

# Sizes relative to the main quantization, in the order of use.
SHARES = (0.8, 1.0, 0.6, 0.9, 0.7)
MIN_CELLS_A_CLUSTER = 3
# Rows for each main cell. Their errors average out, so they need fewer than it does.
SHARED_ROWS = 50


def other_spectra(
    training: TrainingSet,
    cells: Cells,
    census: Census,
    settings: Settings,
    texture: Texture,
    rng: np.random.Generator,
) -> tuple[Spectrum, ...]:
    """Return the spectra of the further quantizations, with a row for each main cell."""
    count = settings.count_quantizations(texture.soft, cells.count) - 1
    if count == 0:
        return ()
    rows = training.reduced.loaded_sample(
        max(SHARED_ROWS * cells.count, MIN_TRAINING_ROWS), new_seed(rng)
    )
    backend, modes = rows.backend, modes_to_keep(settings.n_clusters, cells.count)
    anchors = training.reduce(cells.centers)
    homes = rows.per_row(lambda block: nearest_center(backend, block.x, anchors), cells.count)
    delegates = anchors + texture.soft * (_delegates(rows, anchors, homes) - anchors)
    main = _MainCells(rows, anchors, homes, delegates, census.counts)
    fewest = min(cells.count, MIN_CELLS_A_CLUSTER * (settings.n_clusters or 1))
    sizes = [max(round(cells.count * SHARES[i % len(SHARES)]), fewest) for i in range(count)]
    jobs = [(size, np.random.default_rng(new_seed(rng))) for size in sizes]
    spectra = []
    with progress("quantizations", count) as advance:
        for spectrum in backend.map(
            lambda job: main.spectrum_of(job[0], settings, modes, texture, job[1]),
            jobs,
            rows.n_rows * cells.count // 2,
        ):
            spectra.append(spectrum)
            advance(1)
    return tuple(spectra)


def _delegates(rows: Rows, anchors: Array, homes: Array) -> Array:
    """Return a row of each main cell, or its centre if the sample has none.

    In high dimensions a centre is nearer to every row than rows are to each other. As a
    seed among rows, it would take them all.
    """
    backend, xp = rows.backend, rows.backend.xp
    order, names = xp.argsort(homes), backend.arange(anchors.shape[0])
    first = xp.searchsorted(backend.gather(homes, order), names)
    first = backend.gather(order, backend.clip(first, high=rows.n_rows - 1))
    sampled = backend.gather(homes, first) == names
    return xp.where(sampled[:, None], rows.take(first), anchors)


@dataclass(frozen=True)
class _MainCells:
    """The main quantization, in the training space."""

    rows: Rows
    anchors: Array
    # The main cell of each training row.
    homes: Array
    delegates: Array
    counts: Array

    def spectrum_of(
        self, size: int, settings: Settings, modes: int, texture: Texture, rng: np.random.Generator
    ) -> Spectrum:
        rows, backend, xp = self.rows, self.rows.backend, self.rows.backend.xp
        seeds = seed_centers(self._seeding_rows(size, rng), size, rng, batched=True)
        centers, _ = train_centers(rows, seeds, settings.max_iter, settings.tol, rng)
        cells = Cells.around(backend, centers[~repeats_earlier(backend, centers)])
        found = survey(rows, cells, settings.p)
        hosts = nearest_center(backend, self.anchors, cells.centers)
        # A group that the sample missed is no stray: the full pass counted its rows.
        hosted = backend.segment_sum(self.counts[:, None], hosts, cells.count)[:, 0]
        sizes = xp.maximum(found.census.counts, hosted)
        weights = cell_graph(backend, cells, found, sizes, settings, texture)[1]
        spectrum, _ = laplacian_spectrum(backend.graph, weights, modes, settings.eigen_solver)
        vectors = self._average(
            move(spectrum.vectors, backend), own_cells(backend, found.votes), hosts
        )
        return Spectrum(spectrum.values, backend.graph.cast(move(vectors, backend.graph)))

    def _seeding_rows(self, size: int, rng: np.random.Generator) -> Rows:
        """Offer a seed from every main cell too, so that small groups keep a cell."""
        few = seeding_rows(self.rows, size, rng)
        weights = few.weights
        if weights is not None:
            weights = np.concatenate([weights, np.full(self.anchors.shape[0], np.median(weights))])
        return replace(few, data=few.backend.xp.concat([few.data, self.delegates]), weights=weights)

    def _average(self, vectors: Array, cells: Array, hosts: Array) -> Array:
        """Average the other cells' `vectors` over the rows, and the centre, of each main cell."""
        backend, count = self.rows.backend, self.anchors.shape[0]
        ones = backend.full((vectors.shape[0], 1), 1)
        table = backend.xp.concat(
            [backend.cast(vectors, backend.wide), backend.cast(ones, backend.wide)], axis=1
        )

        def visit(block: Block) -> tuple[tuple[Array], tuple[()]]:
            values = backend.gather(table, cells[block.rows])
            return (backend.segment_sum(values, self.homes[block.rows], count),), ()

        (totals,), _ = self.rows.sweep(visit, 2 * table.shape[1])
        totals = totals + backend.gather(table, hosts)
        return totals[:, :-1] / totals[:, -1:]
