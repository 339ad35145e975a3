"""The parity command: status 0 if the backends agree, 1 if not, 2 if nothing could be checked."""

import argparse
import sys
from pathlib import Path

import numpy as np

from ._check import check_parity
from ._targets import DTYPES


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m spectral_bridges.parity",
        description="Compare every stage of Spectral Bridges, on each backend, with NumPy.",
    )
    parser.add_argument("data", nargs="?", help="a .npy file of rows; built-in data by default")
    parser.add_argument(
        "--backend", action="append", help="such as torch or torch:cuda; repeatable"
    )
    parser.add_argument("--dtype", action="append", choices=DTYPES, help="repeatable")
    parser.add_argument("--n-clusters", type=int, help="found automatically by default")
    parser.add_argument("--metric", default="euclidean", choices=("euclidean", "cosine"))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--json",
        nargs="?",
        const="-",
        metavar="FILE",
        help="write the report as JSON: to FILE, or else in place of the table",
    )
    options = parser.parse_args(arguments)
    if options.json and (options.json.endswith(".npy") or not Path(options.json).parent.is_dir()):
        parser.error(
            f"cannot write the report to {options.json}; pass a .json file in an existing folder"
        )
    try:
        data = None if options.data is None else np.lib.format.open_memmap(options.data, mode="r")
    except (OSError, ValueError, EOFError) as error:
        parser.error(f"cannot read {options.data} ({error}); pass a file from numpy.save")
    try:
        report = check_parity(
            data,
            n_clusters="auto" if options.n_clusters is None else options.n_clusters,
            metric=options.metric,
            backends=options.backend,
            dtypes=options.dtype,
            random_state=options.seed,
        )
    except (TypeError, ValueError) as error:
        parser.error(str(error))
    print(report._as_json() if options.json == "-" else report)
    if options.json not in (None, "-"):
        Path(options.json).write_text(report._as_json() + "\n")
    return 2 if not report.results else 0 if report.passed else 1


if __name__ == "__main__":
    sys.exit(main())
