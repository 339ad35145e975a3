import subprocess
import sys
from pathlib import Path

import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import normalize

from spectral_bridges import SpectralBridges
from spectral_bridges._backends import to_host

ROOT = Path(__file__).parent.parent


def ari(truth, labels):
    return adjusted_rand_score(to_host(truth), to_host(labels))


def quick(n_clusters, n_nodes=40, **options):
    """A small, seeded model, for tests that are not about the defaults."""
    return SpectralBridges(n_clusters, n_nodes, **{"random_state": 0, **options})


def groups(sizes, d, spread, seed=0):
    """Noisy copies of random directions, in random order; `spread` is the noise's length."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    directions = normalize(rng.normal(size=(len(sizes), d)))
    return (directions[y] + rng.normal(0, spread / d**0.5, (len(y), d))).astype(np.float32), y


def default(n_clusters="auto", **options):
    return SpectralBridges(n_clusters, **{"random_state": 0, **options})


def nearest(X, centers):
    return np.argmin(((X[:, None, :] - centers[None, :, :]) ** 2).sum(axis=2), axis=1)


def literal_affinity(X, centers, p=2.0):
    """The paper's definition, pair by pair and row by row."""
    cells, m = nearest(X, centers), len(centers)
    affinity = np.zeros((m, m))
    for k in range(m):
        for other in range(m):
            rows = X[(cells == k) | (cells == other)]
            segment = centers[other] - centers[k]
            if len(rows) == 0 or not segment.any():
                continue
            t = np.array(
                [min(1, max(0, (x - centers[k]) @ segment / (segment @ segment))) for x in rows]
            )
            affinity[k, other] = np.mean(np.where(t <= 0.5, t, 1 - t) ** p) ** (1 / p)
    return affinity


def run_python(*arguments, cwd=ROOT, timeout=300, status=0, env=None):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, capture_output=True, text=True, timeout=timeout, env=env
    )
    assert done.returncode == status, done.stdout[-4000:] + done.stderr[-4000:]
    return done.stdout
