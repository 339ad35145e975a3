"""Step 7: carry the cells' labels to the rows."""

from ._ballots import VOTE_LEVELS, Cells, own_cells
from ._density import log_density
from ._survey import Census, Survey, missed_rows, survey
from ._verdict import Verdict, confidence, label_votes, memberships, noise_limits

__all__ = [
    "VOTE_LEVELS",
    "Cells",
    "Census",
    "Survey",
    "Verdict",
    "confidence",
    "label_votes",
    "log_density",
    "memberships",
    "missed_rows",
    "noise_limits",
    "own_cells",
    "survey",
]
