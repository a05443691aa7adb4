"""Telling files by their extension. The command line needs this before it has loaded NumPy."""

import os
from pathlib import Path


def inner_name(path: str | os.PathLike[str]) -> Path:
    """The path without the extension that compressing it has added, if any."""
    path = Path(path)
    return path.with_suffix("") if path.suffix.lower() in (".gz", ".bz2", ".xz") else path


def is_model(path: str) -> bool:
    """Whether a path names a stim circuit or detector error model."""
    return inner_name(path).suffix.lower() in (".dem", ".stim")
