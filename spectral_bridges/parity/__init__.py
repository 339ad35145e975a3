"""Check that the backends agree with NumPy, on your own hardware.

``check_parity()`` in Python, or ``python -m spectral_bridges.parity`` in a shell.
"""

from ._check import check_parity
from ._report import ParityReport, ParityResult

__all__ = ["ParityReport", "ParityResult", "check_parity"]
