"""Step 6: read the clusters off the tree."""

from ._choose import Choice, choose, linkage
from ._groups import CLOUDS, SHAPES, Groups, Reading, find_groups
from ._names import canonical_names
from ._spectrum import MAX_PIECES, TIE, Spectrum, coarse_eigenvalues, eigengaps, laplacian_spectrum
from ._valley import has_valley

__all__ = [
    "CLOUDS",
    "MAX_PIECES",
    "SHAPES",
    "TIE",
    "Choice",
    "Groups",
    "Reading",
    "Spectrum",
    "canonical_names",
    "choose",
    "coarse_eigenvalues",
    "eigengaps",
    "find_groups",
    "has_valley",
    "laplacian_spectrum",
    "linkage",
]
