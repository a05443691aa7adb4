"""What "fast" and "accurate" stand for, chosen from the structure of the Tanner graphs.

docs/settings.md says why, and what each choice was tuned on.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import sparse

from css._decoding.settings import Settings
from css._postprocessing.osd import OSD, fits_in_memory
from fgraph import Relay

# The graphs are graphlike if at most this share of the faults fall on bits that are in over two checks.
_HYPEREDGES = 0.05
# In a circuit wider than this, OSD after a few iterations often misses the solution that a long relay finds.
_WIDE = 50
# Min-sum overstates its messages, and sum-product does not. A preset's scale is for its own rule.
_SCALES = {"sum_product": 1.0, "min_sum": 0.8}


def with_preset(
    settings: Settings,
    tanners: Sequence[sparse.csr_array],
    *,
    rates: Float[np.ndarray, " bits"] | None = None,
    coupled: bool = False,
    rounds: int = 1,
    has_classes: bool = False,
    usual_graph: str = "joint",
) -> Settings:
    """Fill in the settings that were not given.

    The Tanner graphs are measured `rounds` times, and their bits flip at these `rates`, or else alike.
    `coupled` says that they are a circuit's two families, and `has_classes` that the observables are known.
    """
    if settings.preset is None:
        return settings
    given = {name: getattr(settings, name) for name in settings.explicit}
    fits = fits_in_memory(rounds * sum(checks.shape[0] for checks in tanners))
    is_allowed = given.get("osd", fits) and given.get("class_sum", True) and settings.stop == "all"
    can_sum = has_classes and bool(is_allowed)
    graphlike = _share_of_hyperedges(tanners, rates) <= _HYPEREDGES
    is_fast = settings.preset == "fast" and not settings.class_sum
    edges = sum(checks.nnz for checks in tanners)
    if coupled and is_fast:
        chosen = _fast_for_circuits(graphlike)
    elif coupled:
        chosen = _accurate_for_circuits(graphlike, can_sum, _width(tanners))
    elif is_fast:
        chosen = _fast_for_codes(graphlike, edges)
    else:
        chosen = _accurate_for_codes(graphlike, edges, can_sum)

    if not fits:
        chosen["osd"] = None
        if not (chosen.get("relay") and chosen["relay"].legs):
            chosen["relay"] = Relay()
    own = dataclasses.replace(Settings(graph=usual_graph), **chosen)
    if settings.relay_changes:
        chosen["relay"] = Relay(
            **dataclasses.asdict(chosen.get("relay") or Relay()) | dict(settings.relay_changes)
        )
    if "rule" in given and settings.rule != chosen.get("rule", "sum_product"):
        chosen["scale"] = _SCALES[settings.rule]
        own = dataclasses.replace(own, scale=chosen["scale"])
    chosen |= given
    if chosen["osd"] is None:
        chosen |= {"trust": "all", "class_sum": None}
    if chosen["max_iter"] == 0 and "relay" not in given:
        chosen["relay"] = None
    chosen["graph"] = "joint" if coupled else settings.graph
    # What the preset would have chosen anyway is no part of the name, so that one key has one name.
    explicit = tuple(name for name in given if given[name] != getattr(own, name))
    changes = [
        (name, value) for name, value in settings.relay_changes if getattr(own.relay, name, None) != value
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


def _width(tanners: Sequence[sparse.csr_array]) -> float:
    """How far apart a bit's first and last checks typically are, which is about the checks of one round."""
    spans = [np.zeros(0, int)]
    for checks in map(sparse.csc_array, tanners):
        starts = checks.indptr[:-1][np.diff(checks.indptr) > 0]
        spans.append(np.maximum.reduceat(checks.indices, starts) - checks.indices[starts])
    return float(np.median(np.concatenate(spans))) if sum(map(len, spans)) else 0.0


def _fast_for_codes(graphlike: bool, edges: int) -> dict[str, Any]:
    if graphlike:
        return {"max_iter": 20, "osd": OSD(order=10), "trust": "light"}
    return _bp_then_relay(edges, legs=100) | {"osd": OSD(order=20), "trust": "light"}


def _accurate_for_codes(graphlike: bool, edges: int, sums: bool) -> dict[str, Any]:
    chosen: dict[str, Any] = (
        {"max_iter": 20, "relay": Relay(legs=0)} if graphlike else _bp_then_relay(edges, legs=20)
    )
    relay = dataclasses.replace(
        chosen["relay"], solutions=10, restart=True, confirmations=None if sums else 3
    )
    return chosen | {
        "relay": relay,
        "osd": OSD(order=30),
        "trust": "none",
        "class_sum": 1024 if sums else None,
    }


def _bp_then_relay(edges: int, legs: int) -> dict[str, Any]:
    """The first leg has no memory, so it solves all that plain BP does.

    Near its threshold a large code fails not by a small trapping set, which relay mends, but by converging
    slowly or never. So as the graph grows, the first leg gets longer and the others fewer.
    """
    size = max(edges / 6000, 1)
    relay = Relay(legs=max(round(legs / size**2), 2), first_strength=0)
    return {"max_iter": min(round(100 * size**0.5), 400), "relay": relay}


_LAYERS = {"rule": "min_sum", "schedule": "layered", "sweeps": 3, "osd": OSD(order=10), "trust": "light"}


def _fast_for_circuits(graphlike: bool) -> dict[str, Any]:
    if graphlike:
        return _LAYERS | {"stop": "observed", "scale": 0.8, "max_iter": 2, "osd": OSD(order=4)}
    # Several short attempts in place of one long relay: a lone hard shot can make them side by side.
    relay = Relay(legs=32, leg_iter=3, solutions=9, restart=True, confirmations=0)
    return _LAYERS | {"stop": "observed", "sweeps": 4, "max_iter": 6, "relay": relay}


def _accurate_for_circuits(graphlike: bool, sums: bool, width: float) -> dict[str, Any]:
    if sums and not graphlike and width > _WIDE:
        relay = Relay(legs=20, leg_iter=3, solutions=9, restart=True)
        return _LAYERS | {"sweeps": 4, "max_iter": 6, "relay": relay, "trust": "none", "class_sum": 1024}
    relay = Relay(legs=0, solutions=16, first_strength=0, strengths=(-0.4, 0.8), restart=True)
    if sums:
        return _LAYERS | {
            "scale": 0.65,
            "max_iter": 2,
            "relay": relay,
            "osd": OSD(order=4),
            "trust": "none",
            "class_sum": 1024,
        }
    relay = dataclasses.replace(relay, confirmations=2)
    return _LAYERS | {
        "scale": 0.8 if graphlike else 0.55,
        "max_iter": 4,
        "relay": relay,
        "osd": OSD(order=60),
    }
