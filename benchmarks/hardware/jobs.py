"""Running jobs in processes of their own, so that a crash or a hang loses only what is left of one.

A job is a function that takes `Options` and some arguments, and calls `record` with each result.
"""

import json
import os
import pkgutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[2]
# The variable that names the file in which a job's process records its results.
RESULTS = "HARDWARE_RESULTS"
CHECKS = "Checks"
PASSED, FAILED, SKIPPED = "passed", "FAILED", "skipped"
# How much of a failed job's output is kept, in characters.
OUTPUT_TAIL = 3000

Result = dict[str, Any]


class Options(NamedTuple):
    device: str
    quick: bool
    data: str | None


@dataclass(frozen=True)
class Job:
    # As "module:function".
    function: str
    arguments: tuple[Any, ...] = ()
    environment: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return " ".join([self.function.partition(":")[2], *map(str, self.arguments)])


def record(table: str, **columns: Any) -> None:
    """Write a row of a table to disk at once."""
    with open(os.environ[RESULTS], "a") as file:
        print(json.dumps({"table": table, **columns}), file=file)


def check_result(name: str, outcome: str, detail: str = "") -> Result:
    return {"table": CHECKS, "check": name, "outcome": outcome, "detail": detail}


def record_check(name: str, outcome: str | bool, detail: str = "") -> None:
    record(**check_result(name, {True: PASSED, False: FAILED}.get(outcome, outcome), detail))


def run_job(job: Job, options: Options, deadline: float) -> list[Result]:
    """Return the job's results, and a failed check unless it ends well by the `deadline`."""
    if (seconds := deadline - time.monotonic()) <= 0:
        return [check_result(str(job), FAILED, "no time was left to start it")]
    with tempfile.TemporaryDirectory() as folder:
        results, log = Path(folder, "results"), Path(folder, "log")
        results.touch()
        call = json.dumps([job.function, options, *job.arguments])
        with log.open("w") as output:
            try:
                status = subprocess.run(
                    [sys.executable, "-m", __name__, call],
                    cwd=ROOT,
                    env=os.environ | job.environment | {RESULTS: str(results)},
                    stdout=output,
                    stderr=output,
                    timeout=seconds,
                ).returncode
                failure = f"ended with status {status}" if status else ""
            except subprocess.TimeoutExpired:
                failure = f"was stopped after {seconds:.0f} s"
        # What follows the last line break is empty, or a row that was cut off.
        found = [json.loads(line) for line in results.read_text().split("\n")[:-1]]
        if failure:
            tail = log.read_text(errors="replace")[-OUTPUT_TAIL:]
            found.append(check_result(str(job), FAILED, f"{failure}\n{tail}"))
        return found


if __name__ == "__main__":
    function, options, *arguments = json.loads(sys.argv[1])
    pkgutil.resolve_name(function)(Options(*options), *arguments)
