"""Telling stim's files by their extension. The command line needs this before it has loaded NumPy."""

from pathlib import Path


def is_model(path: str) -> bool:
    """Whether a path names a stim circuit or detector error model."""
    return Path(path).suffix.lower() in (".dem", ".stim")
