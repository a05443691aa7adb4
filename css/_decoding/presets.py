"""What "fast" and "accurate" stand for, chosen from the structure of the Tanner graphs.

docs/settings.md says why, and what each choice was tuned on.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from css._decoding.settings import Settings
from css._postprocessing.osd import OSD, fits_in_memory
from fgraph import Relay


def with_preset(
    settings: Settings,
    tanners: Sequence[sparse.csr_array],
    *,
    coupled: bool = False,
    rounds: int = 1,
) -> Settings:
    """Fill in the settings that were not given.

    `coupled` says that the Tanner graphs are a circuit's two families. They are measured `rounds` times.
    """
    if settings.preset is None:
        return settings
    # Where no bit is in more than two checks, as in surface codes, OSD mends what relay is slow to.
    graphlike = all(np.bincount(checks.indices).max(initial=0) <= 2 for checks in tanners)
    chosen = (_for_circuits if coupled else _for_codes)(settings.preset == "accurate", graphlike)

    if not fits_in_memory(rounds * sum(checks.shape[0] for checks in tanners)):
        chosen["osd"] = None
        if not (chosen.get("relay") and chosen["relay"].legs):
            chosen["relay"] = Relay()
    if settings.relay_changes:
        chosen["relay"] = Relay(
            **dataclasses.asdict(chosen.get("relay") or Relay()) | dict(settings.relay_changes)
        )
    chosen |= {name: getattr(settings, name) for name in settings.explicit}
    if chosen["osd"] is None:
        chosen["trust"] = "all"
    if chosen["max_iter"] == 0 and "relay" not in settings.explicit:
        chosen["relay"] = None
    chosen["graph"] = "joint" if coupled else settings.graph
    return dataclasses.replace(settings, **chosen)


def _for_codes(accurate: bool, graphlike: bool) -> dict[str, Any]:
    if accurate:
        relay = Relay(legs=0 if graphlike else 20, solutions=10, restart=True, confirmations=3)
        return {"max_iter": 20 if graphlike else 100, "relay": relay, "osd": OSD(order=30), "trust": "none"}
    if graphlike:
        return {"max_iter": 20, "osd": OSD(order=10), "trust": "light"}
    return {"max_iter": 100, "relay": Relay(), "osd": OSD(order=20), "trust": "light"}


def _for_circuits(accurate: bool, graphlike: bool) -> dict[str, Any]:
    common = {"rule": "min_sum", "schedule": "layered", "sweeps": 3, "osd": OSD(order=10), "trust": "light"}
    if accurate:
        relay = Relay(
            legs=0, solutions=16, first_strength=0, strengths=(-0.4, 0.8), restart=True, confirmations=2
        )
        return common | {
            "scale": 0.8 if graphlike else 0.55,
            "max_iter": 4,
            "relay": relay,
            "osd": OSD(order=60),
        }
    if graphlike:
        return common | {"stop": "observed", "scale": 0.8, "max_iter": 2, "osd": OSD(order=4)}
    # Several short attempts in place of one long relay: a lone hard shot can make them side by side.
    relay = Relay(legs=20, leg_iter=3, solutions=9, restart=True, confirmations=0)
    return common | {"stop": "observed", "sweeps": 4, "max_iter": 6, "relay": relay}
