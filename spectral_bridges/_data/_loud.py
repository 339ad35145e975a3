"""Loud columns: the few of a language model's states that would drown the rest in a cosine."""

from .._typing import Array
from ._source import Rows

# The rows from which the columns' loudness is estimated, and the fewest that tell it from chance.
ROWS, MIN_ROWS = 1024, 64
# A column is loud at this many times the usual root mean square, and is damped to that.
LOUD = 3.0
# They matter if damping removes this share of the rows' energy, and are few up to this share.
MIN_EXCESS, MAX_LOUD_SHARE = 0.25, 0.1
# The other columns hold structure if their squared correlations are this many times chance.
MIN_CORRELATION = 1.5
# The most columns whose correlations are measured.
MAX_COLUMNS = 512


def find_damping(sample: Rows, seed: int) -> Array | None:
    """Return a factor for each column, or None if no column should be damped.

    Where a few wide columns are the signal, as in a table or in principal components, the others
    are uncorrelated. So columns are damped only if the rest show structure of their own.
    """
    backend, xp = sample.backend, sample.backend.xp
    if sample.n_rows < MIN_ROWS:
        return None
    x = backend.unit_rows(sample.sample(ROWS, seed).raw())
    energies = xp.mean(x * x, axis=0)
    limit = LOUD**2 * xp.sort(energies)[x.shape[1] // 2]
    loud = energies > limit
    excess = xp.sum(xp.where(loud, energies - limit, 0.0)) / xp.sum(energies)
    few = xp.mean(backend.cast(loud)) <= MAX_LOUD_SHARE
    if not bool((excess >= MIN_EXCESS) & few & (limit > 0)):
        return None
    quiet = backend.positions(~loud)
    quiet = backend.gather(quiet, backend.spaced(MAX_COLUMNS, quiet.shape[0]))
    x = backend.unit_rows(xp.take(x, quiet, axis=1))
    columns = backend.unit_rows((x - xp.mean(x, axis=0)).T)
    correlations = xp.where(backend.diagonal_mask(quiet.shape[0]), 0.0, columns @ columns.T)
    if float(xp.mean(correlations**2)) * x.shape[0] < MIN_CORRELATION:
        return None
    return xp.sqrt(xp.where(loud, limit / energies, 1.0))
