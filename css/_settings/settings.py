"""A decoder's settings. Each is one field here, from which its keyword, flag and stored form follow."""

import dataclasses
import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from css._settings.setting_types import (
    FRACTION,
    OSD_ORDER,
    POSITIVE,
    RELAY,
    SWITCH,
    WINDOW,
    SettingType,
    one_of,
    whole,
)
from css._support.arguments import Function

if TYPE_CHECKING:
    from css._settings.osd import OSD
    from css._settings.window import Window
    from fgraph import Relay

GRAPHS = ("joint", "four_state", "separate")
# These are always part of a row's key in a results file. Any other is stored only if it is not the default.
_ALWAYS_STORED = ["graph", "max_iter", "early_stop", "rule", "scale", "damping", "clip", "decision"]
_ALWAYS_STORED += ["schedule", "relay", "osd"]
# In a decoder's short name, these settings appear as their bare values, as in joint+min_sum.
WORDS = ("preset", "graph", "rule", "schedule")

Problem = Literal["code", "matrix", "circuit"]


class UnknownSetting(TypeError, ValueError):
    """A TypeError, as for any unknown keyword, and a ValueError, since a study takes settings as data."""


class RelayChanges(dict[str, Any]):
    """Given as `relay` together with a preset: new values for some fields of the relay that it chooses."""


class About(NamedTuple):
    """A setting's type, its help text, and the kinds of problem that it applies to."""

    type: SettingType
    help: str
    problems: tuple[Problem, ...]


def _setting(default: Any, type: SettingType, help: str, only: tuple[Problem, ...] = ()) -> Any:
    about = About(type, help, only or ("code", "matrix", "circuit"))
    return dataclasses.field(default=default, metadata={"about": about})


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """The validated keywords of the `compile` functions. Making one starts no JAX backend."""

    preset: str | None = _setting(
        None,
        one_of("fast", "accurate"),
        "choose the settings that are not given, from the problem's structure",
    )
    graph: str | None = _setting(
        None,
        one_of(*GRAPHS, "mechanisms"),
        "the factor graph: joint for a CSS code, four_state for another, mechanisms for a circuit",
        only=("code", "circuit"),
    )
    max_iter: int = _setting(
        100, whole(0), "the most iterations, each of `sweeps` check updates; with relay, in its first leg"
    )
    early_stop: bool = _setting(True, SWITCH, "stop once the decision reproduces the syndrome")
    rule: str = _setting("sum_product", one_of("sum_product", "min_sum"), "the check update")
    scale: float = _setting(1.0, POSITIVE, "a factor on the log-likelihood ratios that checks send")
    damping: float = _setting(0.0, FRACTION, "the share of each such ratio kept from the iteration before")
    clip: float | None = _setting(None, POSITIVE, "a bound on the size of those ratios, applied after scale")
    decision: str = _setting(
        "joint",
        one_of("joint", "marginal", "checks"),
        "each qubit's likeliest Pauli, each bit's likeliest value, or each bit from the checks alone",
        only=("code",),
    )
    schedule: str = _setting(
        "flooding",
        one_of("flooding", "layered", "local"),
        "all checks at once, in layers that share no variable, or natively just those near the events",
    )
    sweeps: int = _setting(
        1, whole(1, 1000), "the updates of the checks in an iteration, for each update of the prior"
    )
    stop: str = _setting(
        "all",
        one_of("all", "observed"),
        "on a circuit's joint graph, the detectors to reproduce: all, or the family that has the observables",
        only=("circuit",),
    )
    relay: "Relay | None" = _setting(None, RELAY, "belief propagation with memory, in several legs")
    osd: "OSD | None" = _setting(None, OSD_ORDER, "ordered-statistics decoding of the shots still unsolved")
    trust: str = _setting(
        "all",
        one_of("all", "light", "none"),
        "the solutions to take as they are; OSD tries the others too, and the likelier is kept",
    )
    class_sum: int | None = _setting(
        None,
        whole(1, 2**16),
        "return the likeliest logical class, summed over the suspected faults with at most so many states",
        only=("code", "circuit"),
    )
    window: "Window | None" = _setting(
        None, WINDOW, "decode so many rounds at a time, and commit the first few of them", only=("circuit",)
    )
    confidence: bool = _setting(
        False,
        SWITCH,
        "give each shot its probability of being right, and the logical gap to the next class",
        only=("code", "circuit"),
    )
    # The names of the settings that the user gave, which override a preset; and the user's `RelayChanges`.
    explicit: tuple[str, ...] = dataclasses.field(default=(), compare=False)
    relay_changes: tuple[tuple[str, Any], ...] = dataclasses.field(default=(), compare=False)

    def __post_init__(self) -> None:
        for name, about in ABOUT.items():
            if (value := getattr(self, name)) is not None or DEFAULTS[name] is not None:
                object.__setattr__(self, name, about.type.checked(name, value))
        if self.relay is not None and not self.max_iter:
            raise ValueError("max_iter must be at least 1 with relay, not 0")

    @classmethod
    def of(cls, problem: Problem, given: Mapping[str, Any]) -> "Settings":
        """The settings from the keywords of a `compile` function, checked against each other."""
        if unknown := [name for name in given if name not in names_for(problem)]:
            if unknown[0] in ABOUT:
                owners = " or a ".join(ABOUT[unknown[0]].problems)
                cure = "; give it observables=" if problem == "matrix" and "circuit" in owners else ""
                raise UnknownSetting(
                    f"{unknown[0]} is not a setting of a {problem}, only of a {owners}{cure}"
                )
            raise UnknownSetting(
                f"{unknown[0]} is not a setting; the settings are {', '.join(names_for(problem))}"
            )
        given = {name: value for name, value in given.items() if name != "graph" or value is not None}
        changes = given.pop("relay") if isinstance(given.get("relay"), RelayChanges) else {}
        settings = cls(**given, explicit=tuple(given), relay_changes=tuple(changes.items()))
        graphs = ("mechanisms", "joint") if problem == "circuit" else GRAPHS
        if settings.graph not in (None, *graphs):
            raise ValueError(
                f"the graph of a {problem} must be {' or '.join(map(repr, graphs))}, not {settings.graph!r}"
            )
        if settings.is_local:
            if beyond := settings.beyond_local():
                raise ValueError(f"schedule='local' cannot honour {beyond}; leave out one of the two")
            own: dict[str, Any] = {"decision": "marginal"} if problem == "code" else {}
            settings = dataclasses.replace(settings, rule="min_sum", **own)
        if settings.stop != "all" and not settings.is_joint:
            raise ValueError("stop='observed' needs the families of the joint graph: add graph='joint'")
        if problem == "circuit" and settings.is_joint and not settings.max_iter:
            raise ValueError("max_iter must be at least 1 on the joint graph, whose prior is the coupling")
        if settings.trust != "all" and not settings.osd and (not settings.preset or "osd" in given):
            raise ValueError(f"trust={settings.trust!r} hands solutions to OSD: add osd=css.OSD(order=...)")
        if settings.class_sum and not settings.osd and (not settings.preset or "osd" in given):
            raise ValueError("class_sum starts from a solution, which needs OSD: add osd=css.OSD(order=...)")
        if settings.class_sum and settings.stop != "all":
            raise ValueError("class_sum explains every detector: leave out stop='observed'")
        return settings

    def beyond_local(self) -> str | None:
        """A setting that was given, and that local BP cannot honour."""
        relay = dataclasses.asdict(self.relay) if self.relay else {"restart": True} | dict(self.relay_changes)
        if relay.get("solutions", 2) > 1 and not relay["restart"]:
            return "a relay of several solutions without restart=True"
        honoured: dict[str, list[Any]] = {
            "rule": ["min_sum"],
            "damping": [0],
            "early_stop": [True],
            "decision": ["marginal"],
            "graph": ["joint", "separate", "mechanisms"],
        }
        given = [name for name in self.explicit if name in honoured]
        beyond = [name for name in given if getattr(self, name) not in honoured[name]]
        return f"{beyond[0]}={getattr(self, beyond[0])!r}" if beyond else None

    def plain(self) -> "Settings":
        """Those of plain BP on the same graph, on the engine."""
        schedule = "layered" if self.is_local else self.schedule
        return dataclasses.replace(
            self, preset=None, schedule=schedule, osd=None, relay=None, class_sum=None, confidence=False
        )

    @property
    def is_local(self) -> bool:
        return self.schedule == "local"

    @property
    def is_native(self) -> bool:
        """Whether any of the work is done under Numba."""
        return self.is_local or self.osd is not None

    @property
    def is_joint(self) -> bool:
        """Whether a circuit gets its joint graph."""
        return self.graph == "joint" or bool((self.preset or self.is_local) and not self.graph)

    @property
    def layered(self) -> bool:
        return self.schedule == "layered"

    @property
    def approximations(self) -> dict[str, Any]:
        """The keywords of the `fgraph.Parity` of the checks."""
        return {"rule": self.rule, "scale": self.scale, "clip": self.clip}

    def keywords(self, problem: Problem) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names_for(problem)}

    def stored(self) -> dict[str, Any]:
        """The settings as JSON data, which `names.keywords` turns back."""
        stored: dict[str, Any] = {}
        for name, about in ABOUT.items():
            if (value := getattr(self, name)) != DEFAULTS[name] or name in _ALWAYS_STORED:
                stored |= about.type.stored(name, value)
        return stored

    @property
    def name(self) -> str:
        """A short name, such as joint+osd10: the graph, and each setting that is not the default.

        A preset stands for what it chose, so its name has only what was given beside it.
        """
        plain = Settings(relay=self.relay and type(self.relay)()).stored()
        changed = {name: v for name, v in self.stored().items() if name not in plain or v != plain[name]}
        if self.preset:
            of_relay = [name for name in changed if name.startswith("relay_") and "relay" in self.explicit]
            relay = {name: changed[name] for name in of_relay}
            changed = relay | {f"relay_{name}": value for name, value in self.relay_changes}
            changed |= {name: getattr(self, name) for name in self.explicit}
            changed |= WINDOW.stored("window", self.window) if self.window else {}
        parts = [changed.pop(name) for name in WORDS if name in changed]
        if self.relay and (changed.pop("relay", None) or not self.preset):
            parts.append("relay")
        if self.osd and "osd" in changed:
            parts.append(f"osd{self.osd.order}")
            del changed["osd"]
        for name, value in sorted(changed.items()):
            parts.append(f"{name}={':'.join(map(str, value if type(value) is tuple else [value])).lower()}")
        return "+".join(parts)


ABOUT: dict[str, About] = {
    field.name: field.metadata["about"] for field in dataclasses.fields(Settings) if field.metadata
}
DEFAULTS = {field.name: field.default for field in dataclasses.fields(Settings)}


def names_for(problem: Problem) -> list[str]:
    return [name for name, about in ABOUT.items() if problem in about.problems]


def takes_settings(problem: Problem) -> Callable[[Function], Function]:
    """Spells out a function's `**settings` in its signature and its docstring, for `help()`."""

    def spell_out(function: Function) -> Function:
        signature, names = inspect.signature(function), names_for(problem)
        own = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        keyword_only = inspect.Parameter.KEYWORD_ONLY
        more = [inspect.Parameter(name, keyword_only, default=DEFAULTS[name]) for name in names]
        vars(function)["__signature__"] = signature.replace(parameters=own + more)
        lines = [f"{name}: {ABOUT[name].help}. It is {ABOUT[name].type.wanted}." for name in names]
        wrapper = textwrap.TextWrapper(100, initial_indent=" " * 4, subsequent_indent=" " * 8)
        lines = list(map(wrapper.fill, lines))
        function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Settings:", *lines])
        return function

    return spell_out
