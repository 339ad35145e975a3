"""Cluster a torch model's embeddings where they are."""

import torch
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score

from spectral_bridges import SpectralBridges

device = "cuda" if torch.cuda.is_available() else "cpu"
images, digits = load_digits(return_X_y=True)
torch.manual_seed(0)
# Untrained, so that the example needs no download; put your own encoder here.
encoder = torch.nn.Sequential(torch.nn.Linear(64, 256), torch.nn.GELU()).to(device)

with torch.inference_mode(), torch.autocast(device, torch.bfloat16):
    embeddings = encoder(torch.tensor(images, dtype=torch.float32, device=device))

labels = SpectralBridges(10, metric="cosine", random_state=0).fit_predict(embeddings)
print(f"{embeddings.dtype} in, {labels.dtype} out, on {labels.device}")
print(f"ARI {adjusted_rand_score(digits, labels.cpu()):.2f}")
