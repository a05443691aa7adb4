"""Belief-propagation decoders for quantum stabilizer codes.

The names in __init__.pyi are imported on first use, so that the command line starts without loading JAX.
"""

import lazy_loader as _lazy_loader

from css._support import old_pickles

old_pickles.register()
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
