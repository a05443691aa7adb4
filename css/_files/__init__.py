"""Reading and writing check matrices."""

from css._files.errors import FileError
from css._files.loading import load, load_bits, load_checks, load_matrix
from css._files.saving import save, save_matrix

__all__ = ["FileError", "load", "load_bits", "load_checks", "load_matrix", "save", "save_matrix"]
