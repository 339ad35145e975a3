"""Cluster scikit-learn's handwritten digits, beside k-means."""

import importlib.util

from sklearn.cluster import KMeans
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score

from spectral_bridges import SpectralBridges

X, digits = load_digits(return_X_y=True)
print(f"{len(X)} digits; adjusted Rand index against the true ones (1 is perfect):")
for name, model in {
    "k-means, K = 10": KMeans(10, random_state=0),
    "Spectral Bridges, K = 10": SpectralBridges(10, random_state=0),
    "Spectral Bridges, K automatic": SpectralBridges(random_state=0),
}.items():
    labels = model.fit_predict(X)
    print(f"  {name:<31}{adjusted_rand_score(digits, labels):.2f}  ({labels.max() + 1} clusters)")
stability = " ".join(f"{value:.2f}" for value in model.cluster_stability_)
print(f"How well its {model.n_init_} quantizations agree on each cluster:\n  [{stability}]")

if importlib.util.find_spec("torch"):
    import torch

    from_tensor = model.fit_predict(torch.from_numpy(X))
    same = (from_tensor.numpy() == labels).mean()
    print(f"From a torch tensor, a {type(from_tensor).__name__} with {same:.0%} the same labels.")
else:
    print("torch: skipped, since it is not installed.")
