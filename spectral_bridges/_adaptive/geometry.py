"""The choices that differ between shapes, of up to three dimensions, and clouds, of many.

In a cloud only the order of distances is sure. Rows outline a shape densely, so there a gap may be
narrower than a cell, and a centroid says little.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Geometry:
    name: str
    # Whether a row links to the cells of its nearest rows, or else to its nearest cells.
    links_follow_rows: bool
    # Whether a cell's volume counts its rows, or else its density.
    volume_counts_rows: bool
    # Whether links across gaps always merge branches before the distances of centroids do.
    merges_across_gaps: bool
    # Whether the groups are counted by the graph's spectrum, or else by excess of mass.
    counts_by_eigengap: bool
    # Whether the rotation test can confirm groups, and whether links may be shortened.
    tests_by_rotation: bool
    zooms: bool
    # Whether the valley test's windows are at least as wide as the rows' spacing.
    widens_windows: bool
    # Whether noise is judged by the distances to many nearest rows, or else within cells.
    noise_by_neighbours: bool
    # The nearest cells that a row votes for, and whether they elect its home, by their rank.
    n_votes: int
    elects_home: bool


# A row of a cloud is nearly as close to several cells as to its own.
CLOUDS = Geometry(
    "clouds",
    links_follow_rows=False,
    volume_counts_rows=False,
    merges_across_gaps=False,
    counts_by_eigengap=False,
    tests_by_rotation=True,
    zooms=True,
    widens_windows=False,
    noise_by_neighbours=False,
    n_votes=6,
    elects_home=True,
)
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
