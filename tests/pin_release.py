"""`python tests/pin_release.py tests/release_N` writes that folder's stored/, from its contents.py.

The files are evidence only if the released commit wrote them, so run it with that commit on the path.
"""

import argparse
import dataclasses
import enum
import inspect
import json
import pickle
import runpy
import sys
from pathlib import Path
from unittest import mock

import css
import css.__main__
import fgraph
import fgraph.__main__


def arguments(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception class with no constructor of its own
        return {}
    return {
        p.name: [
            place if p.kind == p.POSITIONAL_OR_KEYWORD else None,
            None if p.default is p.empty else repr(p.default),
        ]
        for place, p in enumerate(parameters)
        if not p.name.startswith("_") and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    }


def members(name, thing):
    yield name, arguments(thing) if callable(thing) and not isinstance(thing, enum.EnumType) else {}
    if inspect.ismodule(thing):
        for each in thing.__all__:
            yield from members(f"{name}.{each}", getattr(thing, each))
    elif inspect.isclass(thing):
        ours = [base for base in thing.__mro__ if base.__module__.split(".")[0] in ("css", "fgraph")]
        fields = (
            [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        for each in sorted({*fields, *(each for base in ours for each in vars(base))}):
            if not each.startswith("_") or each in ("__call__", "__getitem__"):
                method = getattr(thing, each, None)
                yield (
                    f"{name}.{each}",
                    arguments(method) if inspect.isroutine(method) and callable(method) else {},
                )


def parser_of(main):
    with mock.patch.object(
        argparse.ArgumentParser, "parse_args", autospec=True, side_effect=EOFError
    ) as parse:
        try:
            main([])
        except EOFError:
            return parse.call_args.args[0]


def flags(name, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, inner in action.choices.items():
                yield from flags(f"{name} {command}", inner)
            continue
        takes = {"takes": [action.nargs, action.required, repr(action.default), repr(action.const)]}
        for flag in action.option_strings or [action.dest]:
            yield (
                f"{name} {flag}",
                takes | {str(choice): [None, "a choice"] for choice in action.choices or ()},
            )


def interface():
    """The public names with their arguments, and the flags of the commands."""
    return dict(
        [
            *members("css", css),
            *members("fgraph", fgraph),
            *flags("css-bp", parser_of(css.__main__.main)),
            *flags("python -m fgraph", parser_of(fgraph.__main__.main)),
        ]
    )


def broken_promises(released):
    """The released names that are gone, have changed an argument, or need a new one."""
    now = json.loads(json.dumps(interface()))

    def is_same(old, new):
        """An argument that had to be given may gain a default."""
        return new == old or (new is not None and len(old) == 2 and old == [new[0], None])

    def is_kept(name, arguments):
        same = all(is_same(how, now[name].get(each)) for each, how in arguments.items())
        return same and all(how[1] is not None for each, how in now[name].items() if each not in arguments)

    return [name for name, arguments in released.items() if name not in now or not is_kept(name, arguments)]


def pin(folder):
    contents, stored = runpy.run_path(folder / "contents.py"), folder / "stored"
    stored.mkdir()
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in interface().items()]
    (stored / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name, studies in ("results", contents["STUDIES"]), ("presets", contents["PRESET_STUDIES"].values()):
        for study in studies:
            css.simulate(**study, shots=300, out=stored / f"{name}.csv", workers=1)
    for name, code in contents["SAVED"].items():
        css.save(code, stored / name)
    for name, thing in (contents["CODES"] | {"results": css.Results.read(stored / "results.csv")}).items():
        (stored / f"{name}.pickle").write_bytes(pickle.dumps(thing))


if __name__ == "__main__":
    pin(Path(sys.argv[1]))
