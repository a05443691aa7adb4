"""What "fast" and "accurate" stand for, on local BP and on the engine.

docs/settings.md says why, and what each choice was tuned on.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import sparse

from css._settings.osd import OSD, fits_in_memory
from css._settings.settings import Settings
from fgraph import Relay

# The graphs are graphlike if at most this share of the faults fall on bits that are in over two checks.
_HYPEREDGES = 0.05
# Min-sum overstates its messages, and sum-product does not. A preset's scale is for its own rule.
_SCALES = {"sum_product": 1.0, "min_sum": 0.8}


def with_preset(
    settings: Settings,
    tanners: Sequence[sparse.csr_array],
    *,
    is_code: bool = False,
    rates: Float[np.ndarray, " bits"] | None = None,
    rounds: int = 1,
    has_classes: bool = False,
    usual_graph: str = "joint",
) -> Settings:
    """Fill in the settings that were not given.

    The Tanner graphs are measured `rounds` times, and their bits flip at these `rates`, or else alike.
    `has_classes` says that the observables are known.
    """
    if settings.preset is None:
        return settings
    given = {name: getattr(settings, name) for name in settings.explicit}
    is_local = settings.is_local or not (is_code or "schedule" in given or settings.beyond_local())
    is_coupled = not is_code and has_classes and settings.is_joint
    fits = is_local or fits_in_memory(rounds * sum(checks.shape[0] for checks in tanners))
    is_allowed = given.get("osd", fits) and given.get("class_sum", True) and settings.stop == "all"
    can_sum = has_classes and bool(is_allowed)
    is_fast = settings.preset == "fast" and not settings.class_sum
    chosen: dict[str, Any]
    if is_local or is_coupled:
        stop = "observed" if is_coupled else "all"
        chosen = _FAST | {"stop": stop} if is_fast else _accurate(can_sum, is_local)
        chosen |= {} if is_local else _on_the_engine(chosen["relay"], _share_of_hyperedges(tanners, rates))
    else:
        graphlike = _share_of_hyperedges(tanners, rates) <= _HYPEREDGES
        edges = sum(each.nnz for each in tanners)
        chosen = (
            _fast_for_codes(graphlike, edges) if is_fast else _accurate_for_codes(graphlike, edges, can_sum)
        )

    if not fits:
        chosen["osd"] = None
        if not (chosen.get("relay") and chosen["relay"].legs):
            chosen["relay"] = Relay()
    own = dataclasses.replace(Settings(graph=usual_graph), **chosen)
    if settings.relay_changes:
        chosen["relay"] = dataclasses.replace(chosen.get("relay") or Relay(), **dict(settings.relay_changes))
    if "rule" in given and settings.rule != chosen.get("rule", "sum_product"):
        chosen["scale"] = _SCALES[settings.rule]
        own = dataclasses.replace(own, scale=chosen["scale"])
    chosen |= given
    if chosen["osd"] is None:
        chosen |= {"trust": "all", "class_sum": None}
    if chosen["max_iter"] == 0 and "relay" not in given:
        chosen["relay"] = None
    chosen["graph"] = "joint" if is_coupled else settings.graph
    # What the preset would have chosen anyway is no part of the name, so that one key has one name.
    explicit = tuple(name for name in given if given[name] != getattr(own, name))
    changes = [
        change for change in settings.relay_changes if getattr(own.relay, change[0], None) != change[1]
    ]
    return dataclasses.replace(settings, **chosen, explicit=explicit, relay_changes=tuple(changes))


def _share_of_hyperedges(
    tanners: Sequence[sparse.csr_array], rates: Float[np.ndarray, " bits"] | None
) -> float:
    """Where it is small, as in surface codes, OSD mends what relay is slow to."""
    wide = seen = 0.0
    for checks in tanners:
        degrees = np.bincount(checks.indices, minlength=checks.shape[1])
        weights = np.ones(len(degrees)) if rates is None else rates
        wide, seen = wide + weights[degrees > 2].sum(), seen + weights[degrees > 0].sum()
    return wide / seen if wide else 0.0


def _fast_for_codes(graphlike: bool, edges: int) -> dict[str, Any]:
    if graphlike:
        return {"max_iter": 20, "osd": OSD(order=10), "trust": "light"}
    return _bp_then_relay(edges, legs=100) | {"osd": OSD(order=20), "trust": "light"}


def _accurate_for_codes(graphlike: bool, edges: int, sums: bool) -> dict[str, Any]:
    chosen: Any = {"max_iter": 15, "relay": Relay(legs=0)} if graphlike else _bp_then_relay(edges, legs=20)
    return chosen | _several_attempts(chosen["relay"], 16, sums) | {"osd": OSD(order=10 if sums else 30)}


def _bp_then_relay(edges: int, legs: int) -> dict[str, Any]:
    """The first leg has no memory, so it solves all that plain BP does.

    Near its threshold a large code fails not by a small trapping set, which relay mends, but by converging
    slowly or never. So as the graph grows, the first leg gets longer and the others fewer.
    """
    size = max(edges / 6000, 1)
    relay = Relay(legs=max(round(legs / size**2), 2), first_strength=0)
    return {"max_iter": min(round(100 * size**0.5), 400), "relay": relay}


# Local BP needs no choice by structure: a region's own progress decides how many attempts and legs it gets.
_FAST: dict[str, Any] = {
    "schedule": "local",
    "rule": "min_sum",
    "scale": 0.8,
    "sweeps": 3,
    "max_iter": 2,
    "relay": Relay(
        legs=30,
        leg_iter=3,
        solutions=12,  # With `restart`, this is the most attempts.
        first_strength=0,
        strengths=(-0.3, 0.7),
        restart=True,
        confirmations=0,
    ),
    "osd": OSD(order=4),
    "trust": "light",
}


def _accurate(sums: bool, is_local: bool) -> dict[str, Any]:
    attempts = 20 if sums and is_local else 16  # There the first eight are quick ones.
    relay = dataclasses.replace(_FAST["relay"], legs=20)
    return _FAST | _several_attempts(relay, attempts, sums) | {"osd": OSD(order=4 if sums else 30)}


def _several_attempts(relay: Relay, count: int, sums: bool) -> dict[str, Any]:
    relay = dataclasses.replace(relay, solutions=count, restart=True, confirmations=None if sums else 3)
    return {"relay": relay, "trust": "none", "class_sum": 1024 if sums else None}


def _on_the_engine(relay: Relay, hyperedges: float) -> dict[str, Any]:
    """There every attempt has all its legs, on the whole shot. A graphlike circuit does without them."""
    if hyperedges <= _HYPEREDGES:
        return {"schedule": "layered", "relay": dataclasses.replace(relay, legs=0)}
    return {"schedule": "layered", "scale": 1.0, "sweeps": 4, "max_iter": 6}
