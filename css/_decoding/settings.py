"""A decoder's settings. Each is one field here, from which its keyword, flag and stored form follow."""

import dataclasses
import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar

from css._decoding.setting_types import (
    FRACTION,
    OSD_ORDER,
    POSITIVE,
    RELAY,
    SWITCH,
    SettingType,
    one_of,
    whole,
)

if TYPE_CHECKING:
    from css._osd.solver import OSD
    from fgraph import Relay

GRAPHS = ("joint", "four_state", "separate")
# Results files key a row by these, always. Any other setting is stored only where it is not the default.
_ALWAYS_STORED = [
    "graph",
    "max_iter",
    "early_stop",
    "rule",
    "scale",
    "damping",
    "clip",
    "decision",
    "schedule",
    "relay",
    "osd",
]
# In a name, the values of these stand alone, as in joint+min_sum.
WORDS = ("graph", "rule", "schedule")

Problem = Literal["code", "matrix", "circuit"]
Function = TypeVar("Function", bound=Callable[..., Any])


class About(NamedTuple):
    type: SettingType
    help: str
    problems: tuple[Problem, ...]


def _setting(default: Any, type: SettingType, help: str, only: tuple[Problem, ...] = ()) -> Any:
    about = About(type, help, only or ("code", "matrix", "circuit"))
    return dataclasses.field(default=default, metadata={"about": about})


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """The keywords that the compilers share, checked. Making one starts no JAX backend."""

    graph: str | None = _setting(
        None,
        one_of(*GRAPHS),
        "the factor graph: joint by default, and four_state for a code that is not CSS",
        only=("code",),
    )
    max_iter: int = _setting(100, whole(0), "the most check updates; with relay, in its first leg")
    early_stop: bool = _setting(True, SWITCH, "stop once the decision reproduces the syndrome")
    rule: str = _setting("sum_product", one_of("sum_product", "min_sum"), "the check update")
    scale: float = _setting(1.0, POSITIVE, "a factor on the log-likelihood ratios that checks send")
    damping: float = _setting(0.0, FRACTION, "the share of each such ratio kept from the iteration before")
    clip: float | None = _setting(None, POSITIVE, "a bound on their size, applied after scale")
    decision: str = _setting(
        "joint",
        one_of("joint", "marginal", "checks"),
        "each qubit's likeliest Pauli, each bit's likeliest value, or each bit from the checks alone",
        only=("code",),
    )
    schedule: str = _setting(
        "flooding", one_of("flooding", "layered"), "all checks at once, or in layers that share no variable"
    )
    relay: "Relay | None" = _setting(None, RELAY, "belief propagation with memory, in several legs")
    osd: "OSD | None" = _setting(None, OSD_ORDER, "ordered-statistics decoding of the shots still unsolved")

    def __post_init__(self) -> None:
        for name, about in ABOUT.items():
            if (value := getattr(self, name)) is not None or DEFAULTS[name] is not None:
                object.__setattr__(self, name, about.type.checked(name, value))
        if self.relay is not None and not self.max_iter:
            raise ValueError("max_iter must be at least 1 with relay, not 0")

    @classmethod
    def of(
        cls, problem: Problem, given: Mapping[str, Any], refusal: type[Exception] = TypeError
    ) -> "Settings":
        """The settings from a compiler's keywords."""
        if unknown := [name for name in given if name not in names_for(problem)]:
            raise refusal(f"{unknown[0]} is not a setting; the settings are {', '.join(names_for(problem))}")
        return cls(**given)

    def stored(self) -> dict[str, Any]:
        """The settings as JSON data, which `names.keywords` turns back."""
        stored: dict[str, Any] = {}
        for name, about in ABOUT.items():
            if (value := getattr(self, name)) != DEFAULTS[name] or name in _ALWAYS_STORED:
                stored |= about.type.stored(name, value)
        return stored

    @property
    def name(self) -> str:
        """A short name, such as joint+osd10: the graph, and each setting that is not the default."""
        plain = Settings(relay=self.relay and type(self.relay)()).stored()
        changed = {name: v for name, v in self.stored().items() if name not in plain or v != plain[name]}
        parts = [changed.pop(name) for name in WORDS if name in changed]
        parts += ["relay"] if self.relay else []
        parts += [f"osd{changed.pop('osd')}"] if self.osd else []
        for name, value in sorted(changed.items()):
            parts.append(f"{name}={':'.join(map(str, value if type(value) is tuple else [value])).lower()}")
        return "+".join(parts)


ABOUT: dict[str, About] = {field.name: field.metadata["about"] for field in dataclasses.fields(Settings)}
DEFAULTS = {field.name: field.default for field in dataclasses.fields(Settings)}


def names_for(problem: Problem) -> list[str]:
    return [name for name, about in ABOUT.items() if problem in about.problems]


def takes_settings(problem: Problem) -> Callable[[Function], Function]:
    """Spells out a function's `**settings` in its signature and its docstring, for `help()`."""

    def spell_out(function: Function) -> Function:
        signature, names = inspect.signature(function), names_for(problem)
        own = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        more = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=DEFAULTS[name]) for name in names
        ]
        vars(function)["__signature__"] = signature.replace(parameters=own + more)
        lines = [f"{name}: {ABOUT[name].help}. It is {ABOUT[name].type.wanted}." for name in names]
        lines = [
            textwrap.fill(line, 100, initial_indent=" " * 4, subsequent_indent=" " * 8) for line in lines
        ]
        function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Settings:", *lines])
        return function

    return spell_out
