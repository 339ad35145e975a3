import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from hypothesis import Phase, settings
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import normalize

from spectral_bridges import SpectralBridges
from spectral_bridges._backends import to_host

ROOT = Path(__file__).parent.parent
seeds = st.integers(0, 2**32 - 2)
# For properties that take whole fits, which are too slow to shrink a failure by.
few = settings(
    max_examples=10, derandomize=True, deadline=None, database=None, phases=[Phase.generate]
)


def ari(truth, labels):
    return adjusted_rand_score(to_host(truth), to_host(labels))


def default(n_clusters="auto", **options):
    """A seeded model that is otherwise as users get it."""
    return SpectralBridges(n_clusters, **{"random_state": 0, **options})


def coarse(n_clusters, n_nodes, **options):
    return default(n_clusters, n_nodes=n_nodes, **options)


def themes(rows, d, noise):
    """Four themes of five topics each."""
    rng, topic = np.random.default_rng(0), np.repeat(np.arange(20), rows)
    centers = np.repeat(rng.normal(size=(4, d)), 5, axis=0) + 0.5 * rng.normal(size=(20, d))
    return centers[topic] + rng.normal(0, noise, (len(topic), d)), topic


def reloaded(model, folder):
    model.save(folder / "model.npz")
    return SpectralBridges.load(folder / "model.npz")


def nests(fine, broad):
    """Tell whether each fine cluster lies within one broad cluster."""
    fine, broad = to_host(fine), to_host(broad)
    return len(set(zip(fine, broad, strict=True))) == len(set(fine))


def groups(sizes, d, spread, seed=0):
    """Noisy copies of random directions, in random order; `spread` is the noise's length."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    directions = normalize(rng.normal(size=(len(sizes), d)))
    return (directions[y] + rng.normal(0, spread / d**0.5, (len(y), d))).astype(np.float32), y


def with_rare_groups(n_rows=60_000, d=6):
    """Four large groups, and four far ones of three rows, which a sample mostly misses."""
    rng, y = np.random.default_rng(0), np.arange(n_rows) % 4
    rare = rng.choice(n_rows, 12, replace=False)
    y[rare] = 4 + np.arange(12) % 4
    centers = np.r_[20 * np.eye(4, d), -60 * np.eye(4, d)]
    return centers[y] + rng.normal(size=(n_rows, d)) * np.where(y < 4, 1, 0.01)[:, None], y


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


def snippets(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S)


def run_python(*arguments, cwd=ROOT, timeout=300, status=0, env=None):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, capture_output=True, text=True, timeout=timeout, env=env
    )
    assert done.returncode == status, done.stdout[-4000:] + done.stderr[-4000:]
    return done.stdout
