"""fit_sharded, on real gloo processes over loopback."""

import os
import subprocess
import sys

import pytest
from helpers import ROOT, default, run_python

pytest.importorskip("torch")

LOOPBACK = os.environ | {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}


def test_three_ranks(tmp_path):
    script = ROOT / "tests" / "sharded_rank.py"
    options = {
        "stdout": subprocess.PIPE,
        "stderr": subprocess.STDOUT,
        "text": True,
        "env": LOOPBACK,
    }
    ranks = [
        subprocess.Popen([sys.executable, script, str(rank), "3", tmp_path / "store"], **options)
        for rank in range(3)
    ]
    try:
        outputs = [rank.communicate(timeout=240)[0] for rank in ranks]
    finally:
        for rank in ranks:
            rank.kill()
    # The last rank dies, on purpose, in the last check.
    assert [output.count("passed ") for output in outputs] == [8, 8, 7], "\n".join(outputs)


@pytest.mark.parametrize(
    ("config", "places", "expected"),
    [
        ("cpu:gloo", ["cpu", "cpu"], "cpu"),
        ("cpu:gloo,cuda:nccl", ["cuda", "cuda"], "cuda"),
        ("cpu:gloo,cuda:nccl", ["cuda", "cpu"], "cpu"),
        ("cuda:nccl", ["cpu", "cpu"], "cuda"),
        ("cpu:gloo", ["cuda", "cuda"], "cpu"),
    ],
)
def test_sums_stay_where_the_data_is_if_the_group_allows(config, places, expected):
    from spectral_bridges.distributed import _collective_device

    assert _collective_device(config, places) == expected


def test_it_needs_a_process_group():
    from spectral_bridges.distributed import fit_sharded

    with pytest.raises(RuntimeError, match="init_process_group"):
        fit_sharded(default(2), [[0.0], [1.0]])


def test_the_torchrun_example():
    launch = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--rdzv-backend=c10d"]
    local = ["--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    output = run_python(*launch, *local, "docs/examples/sharded.py", env=LOOPBACK)
    assert output.count("ARI 1.00") == 2
