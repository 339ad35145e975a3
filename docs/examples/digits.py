"""Cluster scikit-learn's handwritten digits by both methods: python digits.py [PICTURE]"""

import importlib.util
import sys

from sklearn.cluster import KMeans
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score

from spectral_bridges import SpectralBridges

X, digits = load_digits(return_X_y=True)
models = {
    "k-means, K = 10": KMeans(10, random_state=0),
    "The paper's method, K = 10": SpectralBridges(10, method="paper", random_state=0),
    "The default, K = 10": SpectralBridges(10, random_state=0),
    "The default, K automatic": SpectralBridges(random_state=0),
}
print(f"{len(X)} digits; adjusted Rand index against the true ones (1 is perfect):")
for name, model in models.items():
    labels = model.fit_predict(X)
    print(f"  {name:<28}{adjusted_rand_score(digits, labels):.2f}  ({labels.max() + 1} clusters)")
stability = " ".join(f"{value:.2f}" for value in model.cluster_stability_)
print(f"How well its {model.n_init_} runs agree on each cluster:\n  [{stability}]")

if len(sys.argv) > 1:
    import matplotlib.pyplot as plt

    from spectral_bridges import plot

    figure, axes = plt.subplots(1, 2, figsize=(12, 5.5), layout="constrained")
    for ax, name in zip(axes, list(models)[1:3], strict=True):
        typical = models[name].exemplars(X, n=1)[:, 0]
        plot.plot_map(models[name], X, [f"like a {digit}" for digit in digits[typical]], ax=ax)
        ax.set_title(name)
    figure.savefig(sys.argv[1], dpi=100)
    print(f"Wrote a map of each method's clusters to {sys.argv[1]}.")

if importlib.util.find_spec("torch"):
    import torch

    from_tensor = model.fit_predict(torch.from_numpy(X))
    same = (from_tensor.numpy() == labels).mean()
    print(f"From a torch tensor, a {type(from_tensor).__name__} with {same:.0%} the same labels.")
else:
    print("torch: skipped, since it is not installed.")
