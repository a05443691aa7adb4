"""An upper bound on the distance of a code or of a circuit."""

import dataclasses
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Int, UInt8
from scipy import sparse

from css._binary.arrays import Seed, as_count, as_generator
from css._binary.light_vectors import MAX_ENTRIES, LightVectors, random_labels
from css._codes.base import AbstractCode
from css._codes.css_code import Code, as_code
from css._experiments.named_codes import is_stim, looked_up
from css._models.families import find_families
from css._models.rounds import find_rounds
from css._models.stim_models import as_model, mechanisms
from css._problem.problem import independent_problem
from css._support.progress import bar

MAX_TRIALS = 10**9
# A part of a circuit with more mechanisms than this is too slow to search.
_MAX_MECHANISMS = 6000

# A search on some columns of the whole problem, and the indices of those columns.
Part = tuple[LightVectors, Int[np.ndarray, " _"]]


@dataclasses.dataclass(frozen=True, eq=False)
class Distance:
    """From `css.distance`: an operator with bits `x` and `z`, on `upper` qubits, the lightest in `trials`."""

    upper: int
    x: UInt8[np.ndarray, " n"] = dataclasses.field(repr=False)
    z: UInt8[np.ndarray, " n"] = dataclasses.field(repr=False)
    trials: int


@dataclasses.dataclass(frozen=True, eq=False)
class CircuitDistance:
    """From `css.distance`: `upper` faults that flip an observable and no detector, the fewest in `trials`.

    `error` has a bit for each column of the circuit's `DemDecoder`.
    """

    upper: int
    error: UInt8[np.ndarray, " mechanisms"] = dataclasses.field(repr=False)
    trials: int


def distance(code: Any, *, trials: int | None = None, seed: Seed = 0, progress: bool = True) -> Any:
    """An upper bound on the distance of a code or a circuit, with a logical error of that weight.

    The search is random, and can miss a lighter error. A code with k = 0 has no logical operator: as is
    the custom, it gets its lightest stabilizer other than the identity.

    Args:
        code: A `Code`, a pair (hx, hz), a `StabilizerCode` or a code of the qldpc package. Or a
            `stim.Circuit` or `stim.DetectorErrorModel`, whose distance is the fewest faults in an undetected
            logical error. Or the name of a code, or a path.
        trials: The budget, in Gaussian eliminations. The default falls from 1,000 to 6 as problems grow.
        seed: Fixes the search. With the same seed, more trials never give a larger bound.
        progress: Whether a search that lasts shows a progress bar on stderr.

    Example:
        >>> distance(css.codes.get("gross")).upper
        12
    """
    rng = as_generator(seed)
    if trials is not None:
        trials = as_count(trials, "trials", least=1, most=MAX_TRIALS)
    if is_stim(code := looked_up(code)):
        return _of_circuit(code, trials, rng, progress)
    code = as_code(code)
    rows, width = code.checks.shape[0], 2 * code.n
    if isinstance(code, Code):
        rows, width = max(code.hx.shape[0], code.hz.shape[0]), code.n
    if (entries := max(rows, width) * width) > MAX_ENTRIES:
        raise ValueError(
            f"a code of {code.n:,} qubits and {code.checks.shape[0]:,} checks is too large to search: "
            f"it needs matrices of {entries:,} entries, past the limit of {MAX_ENTRIES:,}"
        )
    trials = trials or int(np.clip(2**27 // entries, 6, 1000))
    x, z = _lightest(_parts_of_code(code, rng), (2, code.n), trials, rng, progress)
    return Distance(int((x | z).sum()), x, z, trials)


def _lightest(
    parts: list[Part], shape: tuple[int, int], trials: int, rng: np.random.Generator, progress: bool
) -> UInt8[np.ndarray, "components sites"]:
    """The lightest logical error that the parts find, taking turns at the trials; zeros if they find none."""
    best, least = np.zeros(shape, np.uint8), np.inf
    with bar(progress, total=trials, unit=" trials") as progress_bar:
        for trial, (search, columns) in zip(range(trials), itertools.cycle(parts)):
            for vector in search.lightest(rng, trial // len(parts)):
                found = np.zeros(shape, np.uint8)
                found.ravel()[columns] = vector
                if (weight := int(found.any(axis=0).sum())) < least:
                    best, least = found, weight
                    progress_bar.set_description(f"distance at most {least}", refresh=False)
            progress_bar.update()
    return best


def _parts_of_code(code: AbstractCode, rng: np.random.Generator) -> list[Part]:
    """A CSS code has a lightest operator that is all X or all Z, so those are searched apart."""
    # Without any logical operator, every operator but the identity counts.
    logicals = code._logical_checks if code.k else sparse.eye_array(2 * code.n, format="csr")
    labels = random_labels(logicals, rng)
    sets = np.arange(2 * code.n).reshape(2 if isinstance(code, Code) else 1, -1)
    parts = [(LightVectors(code.checks[:, bits], labels[bits], len(bits) // code.n), bits) for bits in sets]
    # With k = 0, one of the two types may have no operator at all.
    return [part for part in parts if code.k or len(part[0].lightest(rng, 0))]


def _of_circuit(source: Any, trials: int | None, rng: np.random.Generator, progress: bool) -> CircuitDistance:
    model = as_model(source)
    if not model.num_observables or not model.num_errors:
        raise ValueError("a circuit's distance needs an observable and some noise, and this one lacks either")
    found = mechanisms(model)
    labels = random_labels(found.observables, rng)
    parts = [(LightVectors(found.checks[:, own], labels[own]), own) for own in _mechanism_sets(model, found)]
    parts = [part for part in parts if len(part[0].lightest(rng, 0))]
    if not parts:
        raise ValueError(
            "no undetected logical error was found: either there is none, or each lies across more than "
            f"{_MAX_MECHANISMS:,} mechanisms, which is the limit of the search"
        )
    entries = np.mean([len(own) ** 2 for _, own in parts])
    trials = trials or int(np.clip(2**28 // entries, max(6, len(parts)), 1000))
    (error,) = _lightest(parts, (1, len(labels)), trials, rng, progress)
    return CircuitDistance(int(error.sum()), error, trials)


def _mechanism_sets(model: Any, found: Any) -> Iterator[Int[np.ndarray, " _"]]:
    """Sets of mechanisms to search: a few rounds at the start, in the middle and at the end; and all rounds.

    A mechanism that flips detectors of both families is left out: its part in the family that has the
    observables flips the same observables with fewer detectors.
    """
    problem = independent_problem(found.checks, found.observables, found.probabilities, find_families(found))
    is_needed = problem.required_checks("observed").all() | problem.bit_families
    is_needed |= np.diff(problem.observables.indptr)[problem.pure] > 0
    usable = problem.pure[is_needed & (found.probabilities[problem.pure] > 0)]
    with warnings.catch_warnings(action="ignore"):  # Even a poor guess at the rounds gives a valid bound.
        rounds = find_rounds(model, found.checks)
    last, checks = int(rounds.max(initial=0)), found.checks[:, usable]
    spans = {(start, start + size) for size in (1, 2, 3) for start in (0, last // 2, max(last + 1 - size, 0))}
    for start, stop in sorted(spans | {(0, last + 1)}):
        own = usable[((rounds < start) | (rounds >= stop)).astype(int) @ checks == 0]
        if 0 < len(own) <= _MAX_MECHANISMS:
            yield own
