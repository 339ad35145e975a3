import subprocess
import sys
from pathlib import Path

import numpy as np
from sklearn.metrics import adjusted_rand_score

from spectral_bridges import SpectralBridges
from spectral_bridges._backends import to_host

ROOT = Path(__file__).parent.parent


def ari(truth, labels):
    return adjusted_rand_score(to_host(truth), to_host(labels))


def quick(n_clusters, n_nodes=40, **options):
    """A small, seeded model, for tests that are not about the defaults."""
    n_init = 1 if options.get("method") == "paper" else 2
    return SpectralBridges(n_clusters, n_nodes, **{"random_state": 0, "n_init": n_init, **options})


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
