"""Belief propagation over finite-alphabet factor graphs, compiled by JAX.

The names in __init__.pyi are imported on first use, so that `FileError` is there without loading JAX.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
