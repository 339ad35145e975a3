"""The one choice between the two kinds of data."""

from collections.abc import Callable
from typing import NamedTuple

from .._settings import Settings
from .._typing import HostArray
from .bridges import CELL_REACH, ROW_REACH, Offers, offer_neighbours_cells, offer_next_cells
from .cells import Neighbours, Placed, nearest_rows
from .cut import CLOUDS, SHAPES, Reading
from .local_scale import MAX_SHAPE_DIMENSION, Texture
from .sample import Sample

# In high dimensions a row is nearly as close to several cells as to its own.
VOTERS = 6
# The share of the variance that may lie outside the space of a shape.
FAINT = 0.01


class Strategy(NamedTuple):
    name: str
    # How many nearest rows and next cells each row needs.
    rows: int
    cells: int
    offer: Callable[[Placed, Texture], Offers]
    reading: Reading
    voters: int
    # Whether rows are so dense that the distance to the nearest may be the step of a grid.
    dense: bool

    def neighbours(self, sample: Sample, texture: Texture, settings: Settings) -> Neighbours | None:
        """Return each row's nearest rows, if its cell or its links will need them."""
        if self.dense:
            return nearest_rows(sample.rows, self.rows, texture.routes)
        # In a cloud they only start a cell, so any near row does as well as the nearest.
        return (
            None if settings.n_nodes else nearest_rows(sample.rows, self.rows, texture.routes // 2)
        )


STRATEGIES = {
    "clouds": Strategy("clouds", 2, CELL_REACH, offer_next_cells, CLOUDS, VOTERS, dense=False),
    # A second voter changes no label, and softens the memberships near a border.
    "shapes": Strategy("shapes", ROW_REACH, 0, offer_neighbours_cells, SHAPES, 2, dense=True),
}


def choose_strategy(dimension: float, variances: HostArray | None = None) -> Strategy:
    """Choose by the dimension up close, or by the spread: faint noise does not unmake a shape."""
    flat = (
        variances is not None
        and variances[: -int(MAX_SHAPE_DIMENSION)].sum() < FAINT * variances.sum()
    )
    return STRATEGIES["shapes" if flat or dimension <= MAX_SHAPE_DIMENSION else "clouds"]
