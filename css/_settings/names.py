"""Reading a decoder's keywords from a short name, such as joint+osd10, or from stored data."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

from css._settings.osd import OSD
from css._settings.settings import ABOUT, WORDS, RelayChanges, UnknownSetting
from css._settings.window import Window
from fgraph import Relay

_RELAY = [f"relay_{field.name}" for field in dataclasses.fields(Relay)]
_NAMES = [*ABOUT, *_RELAY]
_WORDS = {word: name for name in WORDS for word in ABOUT[name].type.flag["choices"]}
_CONSTANTS = {"true": True, "false": False, "none": None}


def keywords(decoder: str | Mapping[str, Any], shared: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords for `css.compile`: the shared ones, overridden by a decoder's own."""
    if not isinstance(decoder, str | Mapping):
        raise ValueError(
            f"a decoder is a name such as 'joint+osd10' or a dict of keywords, not {decoder!r:.60}"
        )
    own = dict(map(_part, re.split(r"\+(?=\D)", decoder))) if isinstance(decoder, str) else decoder
    given = {**shared, **own}
    if unknown := [name for name in given if name not in _NAMES]:
        raise UnknownSetting(f"no decoder setting is named {unknown[0]!r}; there are {', '.join(_NAMES)}")
    changes = {name.removeprefix("relay_"): given.pop(name) for name in _RELAY if name in given}
    if own.get("relay", True) is not None and (changes or given.get("relay") is True):
        base = next((r for r in (own.get("relay"), shared.get("relay")) if isinstance(r, Relay)), None)
        relay = Relay(**dataclasses.asdict(base or Relay()) | changes)
        given["relay"] = RelayChanges(changes) if given.get("preset") and changes and base is None else relay
    if type(given.get("osd")) is int:
        given["osd"] = OSD(order=given["osd"])
    if isinstance(window := given.get("window"), list | tuple) and len(window) == 2:
        given["window"] = Window(*window)
    elif window is not None and not isinstance(window, Window):
        raise ValueError(f"window needs a size and a commit, as in window=6:3, not {window!r:.60}")
    if given.get("confidence") is True:
        raise ValueError(
            "studies do not report confidence; use the decode_batch of css.compile or css.compile_dem, "
            "css-bp decode --probabilities, or css.SinterDecoder(discard_below=...)"
        )
    return given


def _part(text: str) -> tuple[str, Any]:
    """The keyword and value that one part of a name stands for, such as osd10 or max_iter=32."""
    name, equals, value = text.partition("=")
    name = name.strip().replace("-", "_")
    if equals:
        return name, value if name == "trust" else _value(value)  # Its "none" is a word.
    if name in _WORDS:
        return _WORDS[name], name
    if name == "relay":
        return name, True
    if order := re.fullmatch("osd([0-9]*)", name):
        return "osd", int(order[1] or 0)
    raise ValueError(
        f"{text!r} is no part of a decoder's name; join {', '.join(_WORDS)}, relay, osdN "
        "or SETTING=VALUE with +, as in joint+osd10+max_iter=32"
    )


def _value(text: str) -> Any:
    if ":" in text:
        return tuple(map(_value, text.split(":")))
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return _CONSTANTS.get(text.lower(), text)
