"""Saving a picture for the docs."""

from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from benchmarks import DOCS

IMAGES = DOCS / "images"


def save(figure: Figure, path: Path, dpi: int = 75) -> None:
    """Write a PNG with a small palette, which keeps the repository light."""
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=dpi)
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)
