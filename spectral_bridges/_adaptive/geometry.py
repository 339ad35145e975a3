"""The choices that differ between shapes, of up to three dimensions, and clouds, of many.

In a cloud only the order of distances is sure. Rows outline a shape densely, so there a gap may be
narrower than a cell, and a centroid says little.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Geometry:
    """The defaults are those of a cloud."""

    name: str
    # Whether a row links to the cells of its nearest rows, or else to its nearest cells.
    links_follow_rows: bool = False
    # Whether a cell's volume counts its rows, or else its density.
    volume_counts_rows: bool = False
    # Whether links across gaps always merge branches before the distances of centroids do.
    merges_across_gaps: bool = False
    # Whether the groups are counted by the graph's spectrum, or else by excess of mass.
    counts_by_eigengap: bool = False
    # Whether the rotation test can confirm groups, and whether links may be shortened.
    tests_by_rotation: bool = True
    zooms: bool = True
    # Whether the valley test's windows are at least as wide as the rows' spacing.
    widens_windows: bool = False
    # Whether noise is judged by the distances to many nearest rows, or else within cells.
    noise_by_neighbours: bool = False
    # The nearest cells that a row votes for, and whether they elect its home, by their rank. A row
    # of a cloud is nearly as close to several cells as to its own.
    n_votes: int = 6
    elects_home: bool = True


CLOUDS = Geometry("clouds")
# The second vote changes no label, and softens the memberships near a border.
SHAPES = Geometry(
    "shapes",
    links_follow_rows=True,
    volume_counts_rows=True,
    merges_across_gaps=True,
    counts_by_eigengap=True,
    tests_by_rotation=False,
    zooms=False,
    widens_windows=True,
    noise_by_neighbours=True,
    n_votes=2,
    elects_home=False,
)
GEOMETRIES = {geometry.name: geometry for geometry in (CLOUDS, SHAPES)}
