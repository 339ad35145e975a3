"""Fit on a tensor, save, and predict in a process that has only NumPy."""

import subprocess
import sys
import tempfile
from pathlib import Path

import torch
from sklearn.datasets import make_moons

from spectral_bridges import SpectralBridges

SERVER = """
import sys
from spectral_bridges import SpectralBridges

model = SpectralBridges.load(sys.argv[1])
print("loaded:", model.predict([[0.0, 1.0], [1.0, -0.5]]).tolist())
print("torch imported:", "torch" in sys.modules)
"""

device = "cuda" if torch.cuda.is_available() else "cpu"
X = torch.tensor(make_moons((600, 400), noise=0.05, random_state=0)[0], device=device)
model = SpectralBridges(2, random_state=0).fit(X)
print("fitted:", model.predict(X.new_tensor([[0.0, 1.0], [1.0, -0.5]])).tolist(), flush=True)

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "moons.npz")
    model.save(path)
    subprocess.run([sys.executable, "-c", SERVER, path], check=True)
