"""Arguments that take one value or several, or that have two names."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def listed(value: Any, name: str) -> list[Any]:
    """One value, or several, as a list that is not empty."""
    is_collection = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    several = is_collection and getattr(value, "ndim", True)
    if not (values := list(value) if several else [value]):
        raise ValueError(f"{name} is empty; give at least one")
    return values


def also_named_code(function: Function) -> Function:
    """Let a function's first argument be given as `code=`, which is its name everywhere else."""
    first = function.__code__.co_varnames[0]

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if "code" in keywords and not arguments and first not in keywords:
            keywords[first] = keywords.pop("code")
        return function(*arguments, **keywords)

    return cast(Function, call)
