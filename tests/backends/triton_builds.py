"""Triton's kernels, compiled for cards that need not be here. `./run test -s triton` runs these.

The launches run as they do in a fit, but each stops once its kernel is built.
"""

import re
import subprocess
from types import SimpleNamespace

import pytest
import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.runtime.jit import JITFunction

from spectral_bridges._backends._fused import kernels, launches
from spectral_bridges._backends._fused.backend import FUSED

# The most shared memory that one program may have, in KB.
SHARED_MEMORY = {80: 163, 86: 99, 90: 227}
# The type and width of the rows, and whether they are shifted. The last is a projection.
ROWS = [(torch.float16, 768, False), (torch.bfloat16, 768, True), (torch.float32, 75, False)]
ROWS += [(torch.float32, 768, True)]


def launch_all(dtype, width, shifted):
    origin = torch.zeros(width) if shifted else None
    rows = FUSED["framed"](torch.zeros(64, width, dtype=dtype), True, origin, 1.0)[0]
    points, bias, cells = torch.zeros(800, width), torch.zeros(800), torch.zeros(64, dtype=int)
    FUSED["scores"](rows, points, bias)
    FUSED["nearest"](rows, points, bias, 2)
    FUSED["distances_to"](rows, points, cells, None)
    FUSED["segment_sum"](rows, cells, 3, bias)
    if dtype == torch.float32 and not shifted:
        table, ids = torch.zeros(4, width + 1, 41), torch.zeros(4, 1, 41, dtype=int)
        for n_probes in (8, 128):
            FUSED["nearest_listed"](rows, table, ids, cells[:, None].repeat(1, n_probes), 13)
        FUSED["elect"](torch.zeros(12, 64), torch.zeros(12, 64, dtype=torch.int32), 6)
        FUSED["bridge_sums"](torch.zeros(64, 800), bias, cells, torch.zeros(800, 800), 2, None)


@pytest.mark.parametrize("capability", SHARED_MEMORY)
def test_nothing_spills_and_shared_memory_fits(capability, monkeypatch, tmp_path):
    card = SimpleNamespace(
        get_current_device=lambda: capability,
        get_current_stream=lambda _: 0,
        get_current_target=lambda: GPUTarget("cuda", capability, 32),
    )
    triton.runtime.driver.set_active(card)
    run, builds = JITFunction.run, set()

    def only_build(*arguments, **options):
        builds.add(run(*arguments, **options | {"warmup": True}))

    monkeypatch.setattr(JITFunction, "run", only_build)
    for case in ROWS:
        launch_all(*case)

    public = {n for n, x in vars(kernels).items() if isinstance(x, JITFunction) and n[0] != "_"}
    assert {build.name for build in builds} == public >= launches.TILES.keys() - {"probe"}
    for build in builds:
        (tmp_path / "cubin").write_bytes(build.asm["cubin"])
        dump = [triton.knobs.nvidia.cuobjdump.path, "-res-usage", tmp_path / "cubin"]
        usage = subprocess.check_output(dump, text=True)
        assert re.search(r"STACK:(\d+).*LOCAL:(\d+)", usage).groups() == ("0", "0"), build.name
        assert build.metadata.shared <= 1024 * SHARED_MEMORY[capability], build.name
        assert bool(re.search(r"mma\.(sync|mma_async)", build.asm["ptx"])) == (
            build.name in ("score", "shortlist")
        )
