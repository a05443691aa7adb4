"""The types that a setting can have: how each is checked, stored, and read from a command line.

Nothing here imports JAX until a value needs it, so that `css-bp --help` is quick.
"""

import dataclasses
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import css


@dataclasses.dataclass(frozen=True)
class SettingType:
    """A value must pass `accepts`, and is normalized by `plain`.

    `wanted` describes the valid values, for errors and help. `flag` has the keywords of argparse's
    `add_argument`.
    """

    wanted: str
    accepts: Callable[[Any], bool]
    plain: Callable[[Any], Any] = lambda value: value
    flag: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    # From a setting's name and value to its entries in the stored JSON.
    stored: Callable[[str, Any], dict[str, Any]] = lambda name, value: {name: value}

    def checked(self, name: str, value: Any) -> Any:
        value = value.item() if getattr(value, "shape", None) == () else value
        if not self.accepts(value):
            raise ValueError(f"{name} must be {self.wanted}, not {value!r}")
        return self.plain(value)


def one_of(*choices: str) -> SettingType:
    return SettingType(
        " or ".join(map(repr, choices)),
        lambda value: isinstance(value, str) and value in choices,
        flag={"choices": choices},
    )


def whole(least: int, most: int = 2**31 - 1) -> SettingType:
    return SettingType(
        f"a whole number from {least} to {most:,}",
        lambda value: (
            type(value) is not bool and isinstance(value, numbers.Integral) and least <= int(value) <= most
        ),
        int,
        {"type": int, "metavar": "N"},
    )


def _real(wanted: str, within: Callable[[float], bool]) -> SettingType:
    return SettingType(
        wanted, lambda value: isinstance(value, numbers.Real) and within(float(value)), float, {"type": float}
    )


def _is_a(name: str) -> Callable[[Any], bool]:
    """A test for one of the public classes of `css`, which is loaded only then."""
    return lambda value: isinstance(value, getattr(css, name))


def _stored_relay(name: str, relay: Any) -> dict[str, Any]:
    """Some fields are stored only if they are set, so that older results files keep their keys."""
    fields = dataclasses.asdict(relay) if relay else {}
    return {
        f"{name}_{field}": value
        for field, value in fields.items()
        if field in _ALWAYS_STORED_OF_RELAY or not (value is None or value is False)
    }


_ALWAYS_STORED_OF_RELAY = ("legs", "leg_iter", "solutions", "first_strength", "strengths", "seed")
SWITCH = SettingType("True or False", lambda value: isinstance(value, bool), flag={"type": bool})
POSITIVE = _real("a positive, finite number", lambda value: 0 < value < math.inf)
FINITE = _real("a finite number", math.isfinite)
FRACTION = _real("at least 0 and below 1", lambda value: 0 <= value < 1)
RELAY = SettingType(
    "None or css.Relay(...)",
    _is_a("Relay"),
    flag={"action": "store_const", "const": True},
    stored=_stored_relay,
)
OSD_ORDER = SettingType(
    "None or css.OSD(order=...)",
    _is_a("OSD"),
    flag={"type": int, "nargs": "?", "const": 0, "metavar": "ORDER"},
    stored=lambda name, osd: {name: osd and osd.order},
)
WINDOW = SettingType(
    "None or css.Window(size, commit)",
    _is_a("Window"),
    flag={"type": int, "nargs": 2, "metavar": ("SIZE", "COMMIT")},
    stored=lambda name, window: {name: (window.size, window.commit)},
)
