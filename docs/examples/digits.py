"""Cluster scikit-learn's handwritten digits, beside k-means."""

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
