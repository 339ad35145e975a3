"""Cluster rows spread over processes: torchrun --nproc-per-node=2 docs/examples/sharded.py"""

import os

import torch
import torch.distributed as dist
from sklearn.datasets import make_moons
from sklearn.metrics import adjusted_rand_score

from spectral_bridges import SpectralBridges
from spectral_bridges.distributed import fit_sharded

one_gpu_each = torch.cuda.device_count() >= int(os.environ["LOCAL_WORLD_SIZE"])
if one_gpu_each:
    torch.cuda.set_device(int(os.environ["LOCAL_RANK"]))
dist.init_process_group("nccl" if one_gpu_each else "gloo")

rows, truth = make_moons(20_000, noise=0.05, random_state=dist.get_rank())
shard = torch.tensor(rows, dtype=torch.float32, device="cuda" if one_gpu_each else "cpu")

model = fit_sharded(SpectralBridges(2, n_nodes=100, random_state=0), shard)
print(f"rank {dist.get_rank()}: ARI {adjusted_rand_score(truth, model.labels_.cpu()):.2f}")
dist.barrier()  # With torch 2.4, a rank that leaves early can hang the others.
dist.destroy_process_group()
