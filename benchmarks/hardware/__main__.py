"""Check and time the library on a device. It needs no network and no data.

The status is 0 if every check passed, and 1 if one failed or the device is missing.
"""

import argparse
import json
import os
import re
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

from benchmarks.hardware.jobs import (
    CHECKS,
    FAILED,
    PASSED,
    SKIPPED,
    Job,
    Options,
    Result,
    check_result,
    run_job,
)
from benchmarks.harness import print_table

# These parts run side by side. Each job of the others has the device to itself.
SHARED_PARTS = ("parity", "tests", "situations")
PARTS = (*SHARED_PARTS, "memory", "fits", "peers", "kernels", "real")
# Of the time limit: the most for the shared parts together, and for any other one job.
SHARED_SHARE, JOB_SHARE = 0.55, 0.2
CORES = os.cpu_count() or 1
# Jobs that share the machine take few threads, and keep JAX from reserving most of the device.
SHARING = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(max(CORES // 8, 1)))
SHARING["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"


def plan(part: str, options: Options, libraries: list[str], scratch: str) -> list[Job]:
    """Return the jobs of a part, for those of torch and CuPy that can use the device."""

    def job(function: str, *arguments: object, **environment: str) -> Job:
        shared = SHARING if part in SHARED_PARTS else {}
        return Job(f"benchmarks.hardware.{function}", arguments, shared | environment)

    def cold(*arguments: str) -> Job:
        return job("timings:fits", *arguments, TRITON_CACHE_DIR=tempfile.mkdtemp(dir=scratch))

    dtypes, methods = ("float16", "float32"), ("adaptive", "paper")
    n_shards = 1 if options.quick else max(CORES // 5, 1)
    precisions = dtypes[:1] if options.quick else ("float64", "float32", "float16", "bfloat16")
    is_cuda = options.device.startswith("cuda")
    backends = [*libraries, *["triton"] * (is_cuda and "torch" in libraries)]
    interpreted = {"TRITON_INTERPRET": "1"} if options.device == "cpu" else {}
    by_library = {
        "tests": [job("checks:tests", x, i, n_shards) for x in backends for i in range(n_shards)],
        "parity": [
            *(job("checks:large_parity", name) for name in backends),
            *(job("checks:parity", name, *precisions) for name in backends),
            job("checks:parity", "jax", dtypes[0]),
        ],
        "situations": [
            *(job("situations:side_stream", name) for name in libraries),
            job("situations:jax_array"),
            *([job("situations:one_rank")] if "torch" in libraries else []),
        ],
        "memory": [job("situations:lack_of_memory", name) for name in libraries],
    }
    with_torch = {
        "fits": [cold(method, dtype) for method in methods for dtype in dtypes],
        "peers": [job("timings:peers")],
        "kernels": [job("kernels:kernels", *dtypes[: 1 if options.quick else 2], **interpreted)],
        "real": [job("timings:real_embeddings")] if options.data else [],
    }
    return (by_library | (with_torch if "torch" in libraries else {})).get(part, [])


def run(parts: list[str], options: Options, seconds: float) -> list[Result]:
    start = time.monotonic()

    def outcome(job: Job, deadline: float) -> list[Result]:
        found = run_job(job, options, min(deadline, start + seconds))
        print(f"{time.monotonic() - start:4.0f} s  {job}", file=sys.stderr, flush=True)
        return found

    wanted = ["torch", "cupy"] if options.device.startswith("cuda") else ["torch"]
    libraries = [name for name in wanted if find_spec(name)]
    machine = Job("benchmarks.hardware.checks:machine", tuple(libraries))
    results = outcome(machine, start + JOB_SHARE * seconds)
    if has_failed(results):
        return results
    results += [check_result(x, SKIPPED, "not installed") for x in wanted if x not in libraries]
    with tempfile.TemporaryDirectory() as scratch:
        jobs = {part: plan(part, options, libraries, scratch) for part in PARTS if part in parts}
        shared = [job for part in SHARED_PARTS for job in jobs.get(part, [])]
        with ThreadPoolExecutor(CORES) as pool:
            for found in pool.map(lambda job: outcome(job, start + SHARED_SHARE * seconds), shared):
                results += found
        for part, planned in jobs.items():
            if not planned:
                results.append(check_result(part, SKIPPED, "needs torch, or a data folder"))
            for job in [] if part in SHARED_PARTS else planned:
                results += outcome(job, time.monotonic() + JOB_SHARE * seconds)
    return results


def has_failed(results: list[Result]) -> bool:
    return any(result.get("outcome") == FAILED for result in results)


def print_report(results: list[Result]) -> None:
    checks = [result for result in results if result["table"] == CHECKS]
    for title in dict.fromkeys(result["table"] for result in results if result not in checks):
        rows = [result for result in results if result["table"] == title]
        header = [*dict.fromkeys(name for row in rows for name in row)][1:]
        print_table(title, header, ([row.get(name, "") for name in header] for row in rows), 3)
    summaries = ([c["check"], c["outcome"], c["detail"].partition("\n")[0]] for c in checks)
    print_table(CHECKS, ("check", "outcome", "detail"), summaries)
    for check in checks:
        if check["outcome"] == FAILED and "\n" in check["detail"]:
            print(f"\n{check['check']}: {check['detail']}")
    outcomes = [check["outcome"] for check in checks]
    print("\n" + ", ".join(f"{outcomes.count(x)} {x}" for x in (PASSED, FAILED, SKIPPED)))


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.hardware", description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="see docs/internals/measuring.md")
    parser.add_argument("--device", default="cuda", help="cuda (the default), cuda:1, mps or cpu")
    parser.add_argument("--quick", action="store_true", help="rehearse every part on small inputs")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the results here")
    parser.add_argument("--minutes", type=float, default=8, help="the time limit; 8 by default")
    given = parser.parse_args()
    if not re.fullmatch(r"cpu|mps|cuda(:\d+)?", given.device):
        parser.error(f"unknown device {given.device!r}; pass cuda, cuda:1, mps or cpu")
    if given.json and (given.json.is_dir() or not given.json.parent.is_dir()):
        parser.error(f"cannot write to {given.json}; pass a file in an existing folder")
    if given.data and not any(given.data.glob("embeddings/*.npz")):
        parser.error(f"{given.data} has no embeddings/*.npz; see docs/internals/measuring.md")
    device = "cuda:0" if given.device == "cuda" else given.device
    options = Options(device, given.quick, given.data and str(given.data.resolve()))
    results = run(given.only, options, 60 * given.minutes)
    print_report(results)
    if given.json:
        report = {"passed": not has_failed(results), **options._asdict(), "results": results}
        given.json.write_text(json.dumps(report, indent=1) + "\n")
    return int(has_failed(results))


if __name__ == "__main__":
    sys.exit(main())
