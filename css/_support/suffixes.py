"""What a file's name says of it. The command line asks before it has loaded NumPy."""

from pathlib import Path


def is_model(word: str) -> bool:
    """Whether a word names one of stim's circuits or detector error models."""
    return Path(word).suffix.lower() in (".dem", ".stim")
