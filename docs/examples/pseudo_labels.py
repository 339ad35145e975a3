"""Train a small encoder on its own clusters, as DeepCluster does; then again with k-means.

No true label is used in training. Run: python docs/examples/pseudo_labels.py
"""

import io
import time

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score, confusion_matrix
from torch import nn
from torch.nn import functional

from spectral_bridges import SpectralBridges

K, EPOCHS, SEEDS = 10, 12, 5
DIGITS = load_digits()
PIXELS = torch.tensor(DIGITS.data, dtype=torch.float32) / 16


def by_bridges(embeddings, previous, seed):
    model = SpectralBridges(K, metric="cosine", random_state=seed)
    labels = model.fit_predict(embeddings, previous_labels=previous)
    return labels, model.cluster_centers_, model


def by_k_means(embeddings, previous, seed):
    """It starts from the last epoch's clusters, and takes their numbers, to be fair to it."""
    rows = embeddings.numpy()
    if previous is None:
        model = KMeans(K, n_init=10, random_state=seed).fit(rows)
        return torch.tensor(model.labels_).long(), torch.tensor(model.cluster_centers_), model
    model = KMeans(K, init=np.stack([rows[previous == k].mean(0) for k in range(K)])).fit(rows)
    shared = confusion_matrix(model.labels_, previous, labels=range(K))
    names = linear_sum_assignment(shared, maximize=True)[1]
    centers = model.cluster_centers_[np.argsort(names)]
    return torch.tensor(names[model.labels_]), torch.tensor(centers), model


def new_encoder():
    return nn.Sequential(nn.Linear(64, 256), nn.ReLU(), nn.Linear(256, 64))


def embed(encoder, pixels):
    return functional.normalize(encoder(pixels - PIXELS.mean(0)))


def run_epoch(encoder, optimizer, cluster, previous, seed):
    with torch.no_grad():
        labels, centers, model = cluster(embed(encoder, PIXELS), previous, seed)
    prototypes = functional.normalize(centers)
    generator = torch.Generator().manual_seed(seed)
    for batch in torch.randperm(len(PIXELS), generator=generator).split(128):
        noisy = PIXELS[batch] + 0.15 * torch.randn(len(batch), 64, generator=generator)
        loss = functional.cross_entropy(embed(encoder, noisy) @ prototypes.T / 0.2, labels[batch])
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    return labels, model


def train(cluster, seed):
    torch.manual_seed(seed)
    encoder = new_encoder()
    optimizer = torch.optim.Adam(encoder.parameters(), 1e-3)
    history, start = [None], time.perf_counter()
    for epoch in range(EPOCHS):
        labels, model = run_epoch(encoder, optimizer, cluster, history[-1], 100 * seed + epoch)
        history.append(labels)
    seconds, history = (time.perf_counter() - start) / EPOCHS, torch.stack(history[1:])
    scores = [adjusted_rand_score(DIGITS.target, history[epoch]) for epoch in (0, -1)]
    kept = float((history[1:] == history[:-1]).float().mean())
    return [*scores, kept, seconds], (encoder, optimizer, model)


print("                  first ARI  final ARI  rows that keep their number  seconds an epoch")
for name, cluster in (("k-means", by_k_means), ("Spectral Bridges", by_bridges)):
    figures, states = zip(*(train(cluster, seed) for seed in range(SEEDS)), strict=True)
    first, final, kept, seconds = np.mean(figures, axis=0)
    print(f"{name:17} {first:9.2f} {final:10.2f} {kept:28.1%} {seconds:17.3f}")

# A checkpoint holds the model as bytes in a tensor, which `torch.load` accepts by default.
encoder, optimizer, model = states[-1]
model.save(model_file := io.BytesIO())
checkpoint = {
    "encoder": encoder.state_dict(),
    "optimizer": optimizer.state_dict(),
    "clusters": torch.tensor(np.frombuffer(model_file.getvalue(), np.uint8)),
}
torch.save(checkpoint, checkpoint_file := io.BytesIO())


def two_more_epochs(encoder, optimizer, labels):
    for seed in (1000, 1001):
        labels = run_epoch(encoder, optimizer, by_bridges, labels, seed)[0]
    return labels


uninterrupted = two_more_epochs(encoder, optimizer, model.labels_)

checkpoint = torch.load(io.BytesIO(checkpoint_file.getvalue()))
encoder = new_encoder()
encoder.load_state_dict(checkpoint["encoder"])
optimizer = torch.optim.Adam(encoder.parameters())
optimizer.load_state_dict(checkpoint["optimizer"])
model = SpectralBridges.load(io.BytesIO(checkpoint["clusters"].numpy().tobytes()))
resumed = two_more_epochs(encoder, optimizer, model.labels_)
print("The resumed run has the same labels:", torch.equal(resumed, uninterrupted))
