"""A base for the modules on the path of a single call."""

import equinox as eqx


class QuickModule(eqx.Module):
    """Equinox wraps a method in a new module at each lookup, which takes longer than decoding a shot."""

    __getattribute__ = object.__getattribute__
