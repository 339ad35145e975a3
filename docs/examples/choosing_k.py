"""Let the model choose K, look at the runners-up, and try them without refitting."""

import numpy as np
from sklearn.datasets import make_blobs

from spectral_bridges import SpectralBridges

pairs = [[0, 0], [6, 0], [30, 0], [36, 0], [15, 25], [21, 25]]
X, _ = make_blobs(3000, centers=pairs, random_state=0)

model = SpectralBridges(random_state=0).fit(X)
print("chosen:", model.n_clusters_)
for k, score in zip(model.n_clusters_candidates_[:3], model.n_clusters_scores_, strict=False):
    print(f"K = {k}: score {score:.2f}, sizes {np.bincount(model.recut(k).labels_).tolist()}")
print("as pairs:", np.bincount(model.recut(3).labels_).tolist())
