"""The public entry to studies."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from css._binary.arrays import as_count
from css._codes.base import AbstractCode
from css._files.formats import PathLike
from css._study.arguments import listed
from css._study.channels import as_noise
from css._study.given_circuits import GivenCircuit
from css._study.grid import Decoders, circuit_plans, code_plans, grid
from css._study.plot import PICTURE_FORMATS
from css._study.results import Results
from css._study.schedule import Study
from css._study.subjects import MIXED, named_codes


def simulate(
    codes: Any,
    p: float | Iterable[float] | None,
    *,
    shots: float | None = None,
    max_errors: float | None = None,
    channels: str | Iterable[str] = "depolarizing",
    decoders: str | Mapping[str, Any] | Iterable[str | Mapping[str, Any]] | None = None,
    rounds: int | None = None,
    measurement_error: float | str | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = True,
    **settings: Any,
) -> Results:
    """Count the failures of each decoder on the same errors, for each code, channel and error rate `p`.

    Args:
        codes: A code, a name or a path; a list of those; or a dict of them by the name to show. In
            place of codes: stim circuits, detector error models or their files, with their own noise.
        p: The physical error rates. For circuits they are only labels: one for each, one for all, or None.
        shots: The total to reach for each decoder at each point, counting what `out` already holds.
        max_errors: Stop a decoder at a point after the chunk that brings it to this many failures.
        channels: "depolarizing", "biased:ETA", "independent", "pauli:X:Y:Z", "erasure" or "erasure:Q";
            or "circuit" or "circuit:X" for the `css.memory_circuit` in the Z or the X basis.
        decoders: Names such as "joint+osd10", or dicts of keywords of `css.compile`. By default, joint
            and separate BP, or "fast" for circuits, which take the keywords of `css.compile_dem`.
        rounds: The checks are measured this many times, each after new errors. The last time is perfect,
            except in a circuit. For a circuit that is given, it only says how many rounds that has.
        measurement_error: The probability of a wrong syndrome bit in the other rounds, or "p".
        seed: Fixes the errors, and so the counts. Without it, every call draws new errors.
        out: A CSV file in sinter's format, to append to and to resume from.
        workers: The number of local processes, by default one for each core. With `executor`, its size.
        executor: A `concurrent.futures.Executor` or a Dask `Client`, in place of local processes.
        progress: Whether to show a progress bar on stderr.
        **settings: Keywords of `css.compile` for all decoders.

    Example:
        >>> results = simulate("toric:4", [0.02, 0.04], shots=1000, progress=False)
        >>> [(row.p, row.decoder) for row in results]
        [(0.02, 'joint'), (0.02, 'separate'), (0.04, 'joint'), (0.04, 'separate')]
    """
    for name in ("decoder", "channel"):
        if name in settings:
            raise ValueError(f"simulate has no keyword {name}; write {name}s=..., which takes one or several")
    if out is not None and Path(out).suffix.lower()[1:] in (*PICTURE_FORMATS, "jpg", "jpeg", "gif", "eps"):
        raise ValueError(
            f"{out}: simulate writes counts, not a picture; give a .csv file, "
            "then draw it with `css-bp plot` or Results.plot"
        )
    if shots is None and max_errors is None:
        raise ValueError("a study needs an end: give shots, max_errors or both")
    shots, max_errors = _count(shots, "shots", 1), _count(max_errors, "max_errors", 1)
    seed, workers = _count(seed, "seed", 0), _count(workers, "workers", 1)
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}")
    rates, channels = listed(p, "p"), listed(channels, "channels")
    named, chosen = named_codes(codes), Decoders(decoders, settings)
    if circuits := [(name, each) for name, each in named if isinstance(each, GivenCircuit)]:
        if len(circuits) < len(named):
            raise ValueError(MIXED)
        if channels not in (["depolarizing"], ["circuit"]) or measurement_error is not None:
            raise ValueError("a circuit has its own noise; leave out the channel and the measurement error")
        plans = list(circuit_plans(circuits, rates, rounds, chosen))
    else:
        if p is None:
            raise ValueError("p is None, but a code needs physical error rates")
        noises = [
            as_noise(channel, rate, rounds, measurement_error) for channel in channels for rate in rates
        ]
        if shots is None and any(noise.p == 0 for noise in noises):
            raise ValueError("at p = 0 max_errors may never be reached; give shots as well")
        only = [(name, each) for name, each in named if isinstance(each, AbstractCode)]
        plans = [plan for name, code in only for plan in code_plans(name, code, noises, chosen)]
    study = Study(grid(plans, seed), shots or math.inf, max_errors or math.inf)
    try:
        study.run(out, executor, workers, progress)
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["results"] = Results(tally for tally in study.totals.values() if tally.shots)
        raise
    return Results(study.totals.values())


def _count(value: Any, name: str, least: int) -> int | None:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return None if value is None else as_count(value, name, least=least)
