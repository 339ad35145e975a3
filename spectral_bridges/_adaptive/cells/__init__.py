"""Step 3: cut the sample into many small cells, and find any row's nearest ones."""

from ._centers import find_centers, nearest_rows
from ._place import Placed, full_centers, place, radii
from ._search import Index, Neighbours

__all__ = [
    "Index",
    "Neighbours",
    "Placed",
    "find_centers",
    "full_centers",
    "nearest_rows",
    "place",
    "radii",
]
