"""From raw items to named clusters: python tutorial.py [FILE or FOLDER] [--out FOLDER]

A file holds one text a line. A folder holds images, or else one text in each .txt or .md file.
Without either, the texts are the summaries in the docstrings of Python's standard library.
"""

import argparse
import importlib
import inspect
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import torch
from transformers import AutoModel, AutoTokenizer

from spectral_bridges import SpectralBridges, keywords, plot

TEXT_MODEL, IMAGE_MODEL = "sentence-transformers/all-MiniLM-L6-v2", "facebook/dinov2-small"
DEVICE = "cuda" if torch.cuda.is_available() else "cpu"
BATCH = 64
MODULES = """argparse array asyncio base64 builtins calendar cmath codecs configparser csv datetime
decimal email.message ftplib gzip hashlib http.client imaplib inspect ipaddress itertools json
logging mailbox math os pathlib pickle queue random re shutil smtplib socket statistics tarfile
threading time unittest urllib.parse xml.etree.ElementTree zipfile"""


def docstrings() -> list[str]:
    found = []
    for module in map(importlib.import_module, MODULES.split()):
        members = [value for name, value in vars(module).items() if not name.startswith("_")]
        members += [m for c in members if isinstance(c, type) for m in vars(c).values()]
        found += [inspect.getdoc(member) for member in members if inspect.isroutine(member)]
    summaries = {" ".join(text.split("\n\n")[0].split()) for text in found if text}
    return sorted(text for text in summaries if len(text.split()) > 4 and "->" not in text)


def read_text(path: Path) -> str:
    content = path.read_bytes()
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        return content.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError:
        raise SystemExit(f"{path} is not UTF-8 or UTF-16 text; save it as UTF-8.") from None


def read_items(path: Path | None) -> list[str] | list[Path]:
    """Return texts, or the paths of images."""
    if path is None:
        return docstrings()
    if not path.exists():
        raise SystemExit(f"{path} does not exist; pass a text file or a folder.")
    if path.is_file():
        return [line.strip() for line in read_text(path).split("\n") if line.strip()]
    files = sorted(file for file in path.rglob("*") if file.is_file())
    images = [file for file in files if file.suffix.lower() in (".jpg", ".jpeg", ".png", ".webp")]
    return images or [read_text(file) for file in files if file.suffix.lower() in (".txt", ".md")]


@torch.inference_mode()
def embed_texts(texts: list[str]) -> torch.Tensor:
    tokenizer = AutoTokenizer.from_pretrained(TEXT_MODEL)
    encoder, batches = AutoModel.from_pretrained(TEXT_MODEL).to(DEVICE), []
    for start in range(0, len(texts), BATCH):
        batch = texts[start : start + BATCH]
        tokens = tokenizer(
            batch, padding=True, truncation=True, max_length=128, return_tensors="pt"
        )
        states, real = encoder(**tokens.to(DEVICE))[0], tokens["attention_mask"][:, :, None]
        batches.append((states * real).sum(1) / real.sum(1))  # The mean token, padding aside.
    return torch.cat(batches)


@torch.inference_mode()
def embed_images(paths: list[Path]) -> torch.Tensor:
    from PIL import Image, ImageOps

    def pixels(path: Path) -> torch.Tensor:
        square = ImageOps.fit(Image.open(path).convert("RGB"), (224, 224))
        values = torch.frombuffer(bytearray(square.tobytes()), dtype=torch.uint8).view(224, 224, 3)
        scaled = (values / 255 - torch.tensor([0.485, 0.456, 0.406])) / torch.tensor(
            [0.229, 0.224, 0.225]
        )
        return scaled.permute(2, 0, 1)

    encoder = AutoModel.from_pretrained(IMAGE_MODEL).to(DEVICE)
    batches = (paths[start : start + BATCH] for start in range(0, len(paths), BATCH))
    inputs = (torch.stack([pixels(path) for path in batch]).to(DEVICE) for batch in batches)
    return torch.cat([encoder(batch).pooler_output for batch in inputs])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("items", type=Path, nargs="?")
    parser.add_argument("--out", type=Path, default=Path("."))
    options = parser.parse_args()
    sys.stdout.reconfigure(errors="replace")  # Not every terminal can show every text.
    items = read_items(options.items)
    if not items:
        raise SystemExit(f"{options.items} holds no texts or images.")
    are_images = isinstance(items[0], Path)
    embeddings = embed_images(items) if are_images else embed_texts(items)

    model = SpectralBridges(metric="cosine", noise=True, random_state=0).fit(embeddings)
    labels = model.labels_.tolist()
    print(f"{len(items)} items: {model.n_clusters_} clusters, and {labels.count(-1)} as noise")

    captions = [item.stem if are_images else " ".join(item.split())[:80] for item in items]
    names = keywords(captions if are_images else items, labels, n_words=2)
    for cluster, rows in enumerate(model.exemplars(embeddings, n=2).tolist()[: len(names)]):
        stability = model.cluster_stability_[cluster]
        print(f"\n{names[cluster]}: {labels.count(cluster)} items, stability {stability:.2f}")
        print(*(f"  {captions[row]}" for row in rows if row >= 0), sep="\n")

    options.out.mkdir(parents=True, exist_ok=True)
    figure, ax = plt.subplots(figsize=(9, 7), layout="constrained")
    plot.plot_map(model, embeddings, dict(enumerate(names)), ax=ax)
    figure.savefig(options.out / "map.png", dpi=120)
    explorer = plot.explore(model, embeddings, captions, dict(enumerate(names)))
    explorer.write_html(options.out / "map.html")

    model.save(options.out / "clusters.npz")
    loaded = SpectralBridges.load(options.out / "clusters.npz")
    same = (loaded.predict(embeddings) == model.labels_).float().mean()
    print(f"\nWrote map.png, map.html and clusters.npz, which predicts {same:.0%} the same.")


if __name__ == "__main__":
    main()
