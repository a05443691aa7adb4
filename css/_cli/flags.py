"""Options that several commands share."""

import argparse
import decimal
import json
import os
from typing import Any

from css._settings.settings import ABOUT, DEFAULTS

STIM_FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets")
PAULI_CHANNELS = "depolarizing (default), biased:ETA, independent, pauli:X:Y:Z"
CODE = "a name (such as gross, ghp882, toric:6), a file with a whole code, or files for hx and hz"


def count(text: str) -> int:
    """A whole number, which may be written as 1e6."""
    try:
        if abs(number := decimal.Decimal(text)) < 10**18 and number == int(number):
            return int(number)
    except ArithmeticError:
        pass
    expected = "a whole number below 1e18, such as 10000 or 1e6"
    raise argparse.ArgumentTypeError(f"expected {expected}, but got {text!r}")


# The keywords of `add_argument` for a flag that takes a count.
COUNT: dict[str, Any] = {"type": count, "metavar": "N"}
# Each command has its own --graph.
_SETTINGS = [name for name in ABOUT if name not in ("graph", "confidence")]
_MESSAGES = ("rule", "scale", "damping", "clip", "schedule")
_RELAY: dict[str, dict[str, Any]] = {
    "relay_legs": COUNT | {"help": "the most legs after the first; any --relay-* implies --relay"},
    "relay_leg_iter": COUNT | {"help": "the most iterations in each of them"},
    "relay_solutions": COUNT | {"help": "the solutions to find and choose among"},
    "relay_first_strength": {"type": float, "metavar": "G", "help": "the memory strength of the first leg"},
    "relay_strengths": {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH"), "help": "those of the others"},
    "relay_restart": {"action": "store_const", "const": True, "help": "find each solution from nothing"},
    "relay_confirmations": COUNT | {"help": "stop once the best is found N more times"},
    "relay_seed": COUNT | {"help": "fixes those strengths"},
}


def add_code(parser: argparse.ArgumentParser, help: str = CODE, **how: Any) -> Any:
    code = parser.add_argument("code", nargs="+", metavar="CODE", help=help, **how)
    which_first = "which size a matrix file gives first, if in doubt"
    parser.add_argument("--orientation", choices=("columns", "rows"), help=which_first)
    return code


def add_per_round(add: Any, verb: str) -> None:
    add("--per-round", action="store_true", help=f"{verb} the rates of one round, not of a shot")


def add_detectors(add: Any) -> None:
    """The flags that name special detectors of a circuit or a model."""
    numbers = {"type": count, "metavar": "DETECTOR"}
    discarding = "discard the shots in which one of these fires (default: those that sinter would take)"
    add("--heralds", nargs="+", **numbers, help="those of a .dem file; a .stim file's are found")
    add("--postselect", nargs="*", **numbers, help=discarding)


def add_memory(add: Any) -> None:
    """The flags that say how the circuit channel builds its circuit."""
    add("--noise", help="uniform (default), si1000, or multiples of p such as idle=0.1,measurement=5")
    ordering = "search for an order of the CNOTs, or read JSON: for each check, its qubit in each layer"
    add("--cnot-schedule", metavar="search|FILE", help=ordering)


def postselect(options: argparse.Namespace) -> Any:
    """The flag with no detectors after it means True."""
    return True if options.postselect == [] else options.postselect


def cnot_schedule(options: argparse.Namespace) -> Any:
    from css._files.errors import as_file_error, read_bytes
    from css._files.text import decode

    if (path := options.cnot_schedule) in (None, "search"):
        return path
    with as_file_error(path):
        try:
            rows = json.loads(decode(read_bytes(path)))
        except (ValueError, RecursionError) as error:
            raise ValueError(f"a schedule is JSON, with a list of qubits for each check: {error}") from None
        if not isinstance(rows, list):
            raise ValueError("a schedule is a JSON list, with a list of qubits for each check")
    return rows


def add_settings(parser: argparse.ArgumentParser, *, messages_only: bool = False) -> Any:
    """Adds a flag for each keyword of `css.compile` that is not about the noise, and returns their group."""
    group = parser.add_argument_group("decoder settings")
    flags = {name: _flag(name) for name in (_MESSAGES if messages_only else _SETTINGS)}
    for name, how in (flags if messages_only else flags | _RELAY).items():
        group.add_argument(f"--{name.replace('_', '-')}", **how)
    return group


def _flag(name: str) -> dict[str, Any]:
    about, default = ABOUT[name], DEFAULTS[name]
    how = {**about.type.flag, "help": about.help + ("" if default is None else f" (default {default})")}
    if how.get("type") is bool:
        return {"action": argparse.BooleanOptionalAction, "help": how["help"]}
    return how | {"type": count} if how.get("type") is int else how


def settings(options: argparse.Namespace) -> dict[str, Any]:
    """The settings that were given."""
    return given(options, *_SETTINGS, *_RELAY)


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of these options that have a value."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def one_code(options: argparse.Namespace) -> Any:
    """The code, if exactly one was given."""
    from css._experiments.sources import named_code, sources

    if len(found := list(sources(options.code))) != 1:
        raise ValueError(f"expected one code, but {' '.join(options.code)} gives {len(found)}")
    return named_code(found[0], options.orientation)[1]


def check_output(out: str | None, inputs: list[str]) -> None:
    """Refuses, before any work, an output that is an input, holds results, or has no folder to go in."""
    from css._files.saving import check_no_results

    if out is None:
        return
    if os.path.isfile(out) and any(os.path.exists(path) and os.path.samefile(out, path) for path in inputs):
        raise ValueError(f"{out} is an input, and would be overwritten; give another --out")
    check_no_results(out)
    if not os.path.isdir(folder := os.path.dirname(os.path.expanduser(out)) or "."):
        raise ValueError(f"{out}: there is no folder {folder}; make it, or give another --out")


def slices(shots: int, width: int) -> list[slice]:
    """Slices that divide the shots, so that few are in memory at once. There is at least one.

    Each has millions of bits and, unless the rows are very wide, a multiple of 4,096 shots.
    """
    step = max(1, 2**22 // (width + 1) // 4096) * 4096 if width < 2**14 else max(64, 2**26 // width)
    return [slice(start, start + step) for start in range(0, shots or 1, step)]
