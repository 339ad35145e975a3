"""The peer: Lloyd's k-means in plain torch, as fast as that goes.

Its products run on tensor cores, in float16 or TF32, and it never waits for the device.
"""

from collections.abc import Callable

import torch

BLOCK_ROWS = 2**18
# Adds each row to the sums of its label.
Summer = Callable[[torch.Tensor, torch.Tensor, torch.Tensor], None]


def _by_scatter(sums: torch.Tensor, rows: torch.Tensor, labels: torch.Tensor) -> None:
    sums.index_add_(0, labels, rows.float())


def _by_product(sums: torch.Tensor, rows: torch.Tensor, labels: torch.Tensor) -> None:
    sums += rows.new_zeros((len(rows), len(sums))).scatter_(1, labels[:, None], 1).T @ rows


# Which is faster depends on K and on the device.
SUMMERS = (_by_scatter, _by_product)


def k_means(X: torch.Tensor, k: int, n_iterations: int, add: Summer) -> torch.Tensor:
    """Start from `k` of the rows, which are in random order, and return the last labels."""
    centers, labels = X[:k].float(), X.new_empty(len(X), dtype=torch.int64)
    ones = centers.new_ones(len(X))
    for _ in range(n_iterations):
        table, bias = centers.to(X.dtype), (centers.square().sum(dim=1) / -2).to(X.dtype)
        sums = torch.zeros_like(centers)
        for rows, own in zip(X.split(BLOCK_ROWS), labels.split(BLOCK_ROWS), strict=True):
            torch.argmax(torch.nn.functional.linear(rows, table, bias), dim=1, out=own)
            add(sums, rows, own)
        counts = centers.new_zeros(k).index_add_(0, labels, ones)[:, None]
        centers = torch.where(counts > 0, sums / counts, centers)
    return labels
