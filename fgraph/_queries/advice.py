"""What to try after a run that has not converged, given what it tried."""

from typing import NamedTuple

from jaxtyping import Array, Bool, Float

# Past this share, damping slows a run more than it steadies it.
_HEAVY = 0.9


class Tried(NamedTuple):
    """The most damping that any group had, and whether the graph has no cycle."""

    damping: Float[Array, "*batch"]
    forest: Bool[Array, "*batch"]


def remedies(tried: Tried, *, tree: str, damping: str, max_iter: str, exact: str) -> str:
    """What to try next. The keywords spell each option for Python or the shell; `damping` has a `{}`."""
    if tried.forest:
        return f"the graph has no cycle, so {tree} gives the exact answer in two passes"
    share = round(float(tried.damping), 6)
    if share < _HEAVY:
        return f"try {damping.format(0.5 if share < 0.5 else _HEAVY)}, a larger {max_iter}, or {exact}"
    return (
        f"damping of {share:g} is slow, and with it the messages may still never settle:"
        f" use {exact}, or a much larger {max_iter}"
    )
