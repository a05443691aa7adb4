"""`css.simulate`: checks the arguments of a study, builds its points, and runs it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from css._binary.arrays import Seed, as_count, as_whole_seed
from css._experiments.channels import as_noise
from css._experiments.grid import Grid
from css._experiments.named_codes import NOT_BOTH, GivenCircuit, named_codes
from css._figures.plot import PICTURE_FORMATS, format_of
from css._files.errors import PathLike
from css._memories.noise import as_rates
from css._study.dispatch import Study
from css._study.results import Results
from css._support.arguments import also_named_code, listed


@also_named_code
def simulate(
    codes: Any,
    p: float | Iterable[float] | None = None,
    *,
    shots: float | None = None,
    max_errors: float | None = None,
    channels: str | Iterable[str] = "depolarizing",
    decoders: str | Mapping[str, Any] | Iterable[str | Mapping[str, Any]] | None = None,
    rounds: int | None = None,
    measurement_error: float | str | None = None,
    noise: Any = None,
    cnot_schedule: Any = None,
    heralds: Iterable[int] | None = None,
    postselect: bool | Iterable[int] | None = None,
    seed: Seed = None,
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
        p: The physical error rates. For circuits they are only labels: one for each, or one for all.
        shots: The total to reach for each decoder at each point, counting what `out` already holds. A point
            is one code, channel and `p`, or one circuit.
        max_errors: Stop a decoder at a point after the chunk of shots that brings it to this many failures.
        channels: "depolarizing", "biased:ETA", "independent", "pauli:X:Y:Z", "erasure" or "erasure:Q";
            or "circuit" or "circuit:X" for the `css.memory_circuit` in the Z or the X basis. ETA is
            pz / (px + py), X:Y:Z are proportions, and Q depolarizes the qubits that are not erased.
        decoders: Names such as "joint+osd10", or dicts of keywords of `css.compile`, or for circuits of
            `css.compile_dem`. By default a CSS code gets "joint" and "separate", which is BP without the
            correlation of X and Z, and a circuit gets "fast".
        rounds: The checks are measured this many times, each after new errors. The last time is perfect,
            except in the circuit channel. For a circuit in `codes`, it only labels the results.
        measurement_error: The probability of a wrong syndrome bit before the last round, or "p" to use `p`.
        noise, cnot_schedule: For the circuit channel, the `noise` and `schedule` of `css.memory_circuit`.
        heralds: For a detector error model in `codes`: the detectors that flag erasures, as in
            `css.compile_dem`. Those of a circuit are found automatically.
        postselect: For a circuit or a model in `codes`: discard the shots in which any of these detectors
            fires. True takes those that sinter does, whose fourth coordinate is not 0.
        seed: Fixes the errors, and so the counts. Without it, every call draws new errors.
        out: A CSV file in sinter's format, to append to and to resume from.
        workers: How many local processes, by default one for each core; or how many workers `executor` has.
        executor: A `concurrent.futures.Executor` or a Dask `Client`, in place of local processes.
        progress: Whether to show a progress bar on stderr.
        **settings: Keywords of `css.compile`, or for circuits of `css.compile_dem`, for all decoders.

    Returns:
        A row for each decoder at each point. After Ctrl-C, `KeyboardInterrupt.results` has those so far.

    Example:
        >>> results = simulate("toric:4", [0.02, 0.04], shots=1000, progress=False)
        >>> [(row.p, row.decoder) for row in results]
        [(0.02, 'joint'), (0.02, 'separate'), (0.04, 'joint'), (0.04, 'separate')]
    """
    for name in ("decoder", "channel"):
        if name in settings:
            raise ValueError(f"simulate has no keyword {name}; write {name}s=..., which takes one or several")
    if not isinstance(schedule := settings.get("schedule", ""), str) or schedule == "search":
        raise ValueError("here schedule is that of BP's messages; the order of the CNOTs is cnot_schedule=")
    if out is not None and format_of(out) in (*PICTURE_FORMATS, "jpg", "jpeg", "gif", "eps"):
        cure = "give a .csv file, then draw it with `css-bp plot` or Results.plot"
        raise ValueError(f"{out}: simulate writes counts, not a picture; {cure}")
    if shots is None and max_errors is None:
        raise ValueError("a study needs an end: give shots, max_errors or both")
    shots, max_errors = _count(shots, "shots"), _count(max_errors, "max_errors")
    seed, workers = None if seed is None else as_whole_seed(_whole(seed)), _count(workers, "workers")
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}")
    rates, channels = listed(p, "p"), listed(channels, "channels")
    named, grid = named_codes(codes), Grid(decoders, settings, seed)
    if circuits := [(name, each) for name, each in named if isinstance(each, GivenCircuit)]:
        if len(circuits) < len(named):
            raise ValueError(NOT_BOTH)
        if channels not in (["depolarizing"], ["circuit"]) or measurement_error is not None:
            raise ValueError("a circuit has its own noise; leave out the channel and the measurement error")
        if noise is not None or cnot_schedule is not None:
            raise ValueError("a circuit has its own noise and schedule; leave out noise and cnot_schedule")
        heralds = list(heralds) if isinstance(heralds, Iterator) else heralds
        postselect = list(postselect) if isinstance(postselect, Iterator) else postselect
        grid.add_circuits(circuits, rates, rounds, heralds, postselect)
    else:
        if p is None:
            raise ValueError("p is None, but a code needs physical error rates")
        if heralds is not None or not (postselect is None or postselect is False):
            needed = "a circuit or a model, not a code"
            raise ValueError(f"heralds and postselect name detectors, so they need {needed}")
        noises = [as_noise(each, rate, rounds, measurement_error) for each in channels for rate in rates]
        if (noise is not None or cnot_schedule is not None) and not any(each.basis for each in noises):
            cure = "add the channel 'circuit'"
            raise ValueError(f"noise and cnot_schedule are those of a memory circuit: {cure}")
        multiples = as_rates("uniform" if noise is None else noise)
        if shots is None and any(each.p == 0 for each in noises):
            raise ValueError("at p = 0 max_errors may never be reached; give shots as well")
        for name, code in named:
            grid.add_code(name, code, noises, multiples, cnot_schedule, progress)
    study = Study(list(grid.points.values()), shots or math.inf, max_errors or math.inf)
    try:
        study.run(out, executor, workers, progress)
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["results"] = Results(tally for tally in study.totals.values() if tally.shots)
        raise
    return Results(study.totals.values())


def _count(value: Any, name: str) -> int | None:
    return None if value is None else as_count(_whole(value), name, least=1)


def _whole(value: Any) -> Any:
    """A whole float, such as 1e6, as an integer. Anything else is unchanged."""
    return int(value) if isinstance(value, float) and value.is_integer() else value
