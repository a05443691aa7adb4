"""Keeps stored pickles loadable: each module that they name forwards to where its class now is."""

import importlib
import sys
import types

# For each old module, the class that was pickled from it, and its present module.
_MOVED = {
    "css._code": ("Code", "css._codes.css_code"),
    "css._stabilizer": ("StabilizerCode", "css._codes.stabilizer_code"),
    "css._study._results": ("Results", "css._study.results"),
    "css._study._tally": ("Tally", "css._results.tally"),
    "css._study.tally": ("Tally", "css._results.tally"),
}


class _OldModule(types.ModuleType):
    def __getattr__(self, name: str) -> type:
        pickled, home = _MOVED[self.__name__]
        if name != pickled:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(home), name)


def register() -> None:
    sys.modules.update({name: _OldModule(name) for name in _MOVED})
