"""The outcome of a parity check, and its table."""

from dataclasses import dataclass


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

    @property
    def passed(self) -> bool:
        return self.difference <= self.tolerance  # False for NaN.


@dataclass(frozen=True)
class ParityReport:
    """Print it for the table."""

    results: tuple[ParityResult, ...]
    # The backends that could not run, and why.
    skipped: dict[str, str]

    @property
    def passed(self) -> bool:
        """Whether every stage that ran agreed; see also `skipped`."""
        return all(result.passed for result in self.results)

    def __str__(self) -> str:
        row = "{:<19}{:<10}{:<14}{:>11}{:>11}{:>9}{:>10}  {}".format
        lines = [row("backend", "dtype", "stage", "difference", "tolerance", "ms", "numpy ms", "")]
        lines += [
            row(
                *(r.backend, r.dtype, r.stage, f"{r.difference:.1e}", f"{r.tolerance:.0e}"),
                *(f"{1000 * r.seconds:.1f}", f"{1000 * r.reference_seconds:.1f}"),
                "ok" if r.passed else f"MISMATCH {r.error}",
            )
            for r in self.results
        ]
        lines += [f"{name:<19}SKIPPED: {reason}" for name, reason in self.skipped.items()]
        agreed = sum(result.passed for result in self.results)
        lines.append(
            f"{agreed} checks agree, {len(self.results) - agreed} do not; "
            f"{len(self.skipped)} backends skipped"
        )
        return "\n".join(line.rstrip() for line in lines)
