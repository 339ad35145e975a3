"""The outcome of a parity check, and its table."""

import json
import math
import platform
import sys
from dataclasses import asdict, dataclass, field

# Reported if they are loaded.
_MODULES = (
    "spectral_bridges",
    "numpy",
    "scipy",
    "sklearn",
    "array_api_compat",
    "array_api_strict",
    "torch",
    "triton",
    "cupy",
    "jax",
)


@dataclass(frozen=True)
class ParityResult:
    """One stage on one backend, against NumPy in float64."""

    backend: str
    dtype: str
    stage: str
    difference: float
    tolerance: float
    seconds: float
    reference_seconds: float
    # Why the stage failed to run, if it did.
    error: str = ""
    data: str = ""

    @property
    def passed(self) -> bool:
        return self.difference <= self.tolerance  # False for NaN.


@dataclass(frozen=True)
class ParityReport:
    """Print it for the table."""

    results: tuple[ParityResult, ...]
    # The backends that could not run, and why.
    skipped: dict[str, str]
    # The hardware behind each backend that ran.
    devices: dict[str, str] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        """Whether every stage that ran agreed; see also `skipped`."""
        return all(result.passed for result in self.results)

    def _as_json(self) -> str:
        results = [
            asdict(r)
            | {
                "passed": r.passed,
                "difference": r.difference if math.isfinite(r.difference) else None,
            }
            for r in self.results
        ]
        versions = {
            name: str(module.__version__) for name in _MODULES if (module := sys.modules.get(name))
        }
        report = {
            "passed": self.passed and bool(self.results),
            "platform": platform.platform(),
            "versions": {"python": platform.python_version()} | versions,
            "devices": self.devices,
            "skipped": self.skipped,
            "results": results,
        }
        return json.dumps(report, indent=1)

    def __str__(self) -> str:
        row = "{:<21}{:<10}{:<19}{:<15}{:>11}{:>11}{:>9}{:>10}  {}".format
        lines = [
            row(
                "backend", "dtype", "data", "stage", "difference", "tolerance", "ms", "numpy ms", ""
            )
        ]
        lines += [
            row(
                *(r.backend, r.dtype, r.data, r.stage, f"{r.difference:.1e}", f"{r.tolerance:.0e}"),
                *(f"{1000 * r.seconds:.1f}", f"{1000 * r.reference_seconds:.1f}"),
                "ok" if r.passed else f"MISMATCH {r.error}",
            )
            for r in self.results
        ]
        lines += [f"{name:<21}SKIPPED: {reason}" for name, reason in self.skipped.items()]
        agreed = sum(result.passed for result in self.results)
        lines.append(
            f"{agreed} checks agree, {len(self.results) - agreed} do not; "
            f"{len(self.skipped)} backends skipped"
        )
        return "\n".join(line.rstrip() for line in lines)
