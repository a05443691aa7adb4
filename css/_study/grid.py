"""From the arguments of a study to its points: each a code and a noise model, with their decoders."""

import dataclasses
import numbers
import os
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np

from css._codes.base import AbstractCode
from css._codes.css_code import Code, as_code
from css._decoding.code_decoder import settings_for
from css._decoding.names import keywords
from css._decoding.settings import Settings
from css._study.channels import Noise
from css._study.csv_file import FORMAT, VERSION
from css._study.sources import named_code, sources
from css._study.tally import Tally, digest, key_of


@dataclasses.dataclass(frozen=True)
class Point:
    """One stream of errors, and an empty tally for each decoder that sees it, by key."""

    code: AbstractCode
    noise: Noise
    stream: int
    tasks: dict[str, Tally]


def grid(
    codes: list[tuple[str, AbstractCode]],
    noises: list[Noise],
    decoders: Any,
    shared: Mapping[str, Any],
    seed: int | None,
) -> list[Point]:
    """Every code under every noise model. Whatever is given twice is run once."""
    entropy = np.random.SeedSequence().entropy if seed is None else seed
    float64 = bool(jax.dtypes.canonicalize_dtype(float) == np.float64)
    common = {"format": FORMAT, "version": VERSION, "seed": seed, "float64": float64}
    points: dict[str, Point] = {}
    for name, code in codes:
        settings = _decoders_of(name, code, decoders, shared, noises[0].rounds)
        for noise in noises:
            errors = {"digest": code.digest, **dataclasses.asdict(noise)}
            metadata = common | errors | {"code": name, "n": code.n, "k": code.k}
            tallies = [Tally(each.name, metadata | {"settings": each.stored()}) for each in settings]
            stream = digest([entropy, errors])
            points.setdefault(stream, Point(code, noise, int(stream, 16), {key_of(t): t for t in tallies}))
    return list(points.values())


def _decoders_of(
    name: str, code: AbstractCode, decoders: Any, shared: Mapping[str, Any], rounds: int
) -> list[Settings]:
    if decoders is None:
        decoders = (
            ["joint", "separate"]
            if isinstance(code, Code) and not (shared.get("graph") or shared.get("preset"))
            else [{}]
        )
    return [
        settings_for(code, keywords(decoder, shared), rounds, name)
        for decoder in listed(decoders, "decoders")
    ]


def named_codes(codes: Any) -> list[tuple[str, AbstractCode]]:
    """Codes with their names, from one code, a list, or a dict by name."""
    if isinstance(codes, Mapping):
        given = listed(list(codes.items()), "codes")
        return [(_checked(name), code) for name, value in given for _, code in named_codes(value)]
    if isinstance(codes, str | os.PathLike):
        codes = [codes]
    if not isinstance(codes, list | tuple) or any(map(_is_matrix, codes)):
        code = as_code(codes)
        return [(f"[[{code.n},{code.k}]]", code)]
    if all(isinstance(item, str | os.PathLike) for item in listed(codes, "codes")):
        return [named_code(source) for source in sources(list(map(os.fspath, codes)))]
    return [pair for item in codes for pair in named_codes(item)]


def _is_matrix(item: Any) -> bool:
    """Whether an item of a list is half of a pair (hx, hz), and not a code of its own."""
    match item:
        case [[numbers.Number(), *_], *_]:
            return True
    return hasattr(item, "shape")


def _checked(name: Any) -> str:
    if len(str(name)) > 1000:
        raise ValueError(f"the name of a code is limited to 1,000 characters, but one has {len(str(name)):,}")
    return str(name)


def listed(value: Any, name: str) -> list[Any]:
    """One value, or several, as a list that is not empty."""
    several = (
        isinstance(value, Iterable) and not isinstance(value, str | Mapping) and getattr(value, "ndim", True)
    )
    if not (values := list(value) if several else [value]):
        raise ValueError(f"{name} is empty; give at least one")
    return values
