"""A CSS code's memory experiment, as a stim circuit."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from jaxtyping import Int

from css._binary.arrays import Seed, as_count, as_whole_seed
from css._codes.css_code import Code, as_code
from css._memories.hooks import searched_schedule
from css._memories.noise import Rates, as_rates
from css._memories.orders import given_schedule
from css._memories.schedules import Schedule, schedule_of
from css._models.stim_models import MAX_COUNT, MAX_SIZE
from css._noise.priors import as_probabilities
from css._support.extras import require

MAX_P = 0.75  # depolarizing noise at this rate leaves a qubit maximally mixed
MAX_ROUNDS = 10**9


def memory_circuit(
    code: Any,
    p: float,
    *,
    rounds: int = 12,
    basis: str = "Z",
    noise: Any = "uniform",
    schedule: Any = None,
    seed: Seed = 0,
    progress: bool = True,
) -> Any:
    """A `stim.Circuit` that prepares a CSS code's qubits, measures its checks `rounds` times, and reads out.

    Observable i is row i of `code.lz`, or of `code.lx` in the X basis. The coordinates of a detector are its
    family (0 for hx, 1 for hz), its row of that matrix, and its round.

    Args:
        code: A `Code`, a pair (hx, hz) or a CSS code of the qldpc package.
        basis: "Z" or "X": that of the preparation and the readout.
        noise: "uniform": every CNOT, idle qubit, reset and measurement fails with probability `p`. Or
            "si1000". Or multiples of `p` for some of gate, idle, reset, measurement and wait, such as
            `{"idle": 0.1, "measurement": 5}`.
        schedule: The order of the CNOTs. By default bivariate bicycle, surface and toric codes are
            recognised, and any other code gets an order from edge colouring, which can lower its distance.
            "search" looks for one that keeps it. Or give a row for each check, those of hx first, with its
            qubit in each layer, and None where it has none.
        seed, progress: For the search: what fixes it, and whether it shows a progress bar on stderr.

    Example:
        >>> from css import codes
        >>> circuit = memory_circuit(codes.get("bb72"), 0.003, rounds=6)
        >>> circuit.num_qubits, circuit.num_detectors, circuit.num_observables
        (144, 432, 12)
    """
    stim, rates = require("stim"), as_rates(noise)
    code, (p, rounds) = as_code(code), _checked(p, rounds, basis, rates)  # before a search, which is slow
    schedule = as_schedule(code, schedule, seed, progress)
    return stim.Circuit(memory_text(code, p, rounds, basis, rates, schedule))


def as_schedule(code: Any, schedule: Any, seed: Seed = 0, progress: bool = True) -> Schedule:
    """The schedule that the `schedule` argument of `memory_circuit` asks for, if the code has a memory."""
    code, seed = _checked_code(code), as_whole_seed(seed)
    if isinstance(schedule, str) and schedule == "search":
        return searched_schedule(code, seed, progress)
    return schedule_of(code) if schedule is None else given_schedule(code, schedule)


def memory_text(code: Any, p: Any, rounds: Any, basis: Any, rates: Rates, schedule: Schedule) -> str:
    """The circuit as text. This keeps every digit of p, which `str` of a `stim.Circuit` does not."""
    p, rounds = _checked(p, rounds, basis, rates)
    writer = _Writer(code, schedule, rates, p, "XZ".index(basis.upper()))
    lines = [*writer.start(), *writer.round(first=True, last=rounds == 1)]
    if rounds > 2:
        lines += [f"REPEAT {rounds - 2} {{", *writer.round(first=False, last=False), "}"]
    if rounds > 1:
        lines += writer.round(first=False, last=True)
    return "\n".join([*lines, *writer.readout(), ""])


def _checked(p: Any, rounds: Any, basis: Any, rates: Rates) -> tuple[float, int]:
    p = float(as_probabilities(p, "p", ()))
    if p * max(rates) > MAX_P:
        limit = MAX_P / max(rates)
        raise ValueError(
            f"p must be at most {limit:g} in this circuit, which leaves a qubit random, but is {p}"
        )
    rounds = as_count(rounds, "rounds", least=1, most=MAX_ROUNDS)
    if not isinstance(basis, str) or basis.upper() not in ("X", "Z"):
        raise ValueError(f"basis must be 'X' or 'Z', not {basis!r}")
    return p, rounds


def _checked_code(code: Any) -> Code:
    if not isinstance(code, Code):
        raise ValueError("a memory circuit needs a CSS code, from css.Code(hx, hz), but this is not one")
    qubits = code.n + code.checks.shape[0]
    layers = sum(int(max(h.sum(axis).max(initial=0) for axis in (0, 1))) for h in (code.hx, code.hz))
    if qubits > MAX_COUNT or qubits * layers > MAX_SIZE:
        raise ValueError(
            f"a round would have {qubits:,} qubits in up to {layers:,} layers, past the limit of "
            f"{MAX_COUNT:,} qubits or {MAX_SIZE:,} for the two multiplied; use a smaller or sparser code"
        )
    if not code.k:
        raise ValueError("this code has no logical qubit (k = 0), so a memory has nothing to keep")
    return code


class _Writer:
    """Writes the lines of a circuit. A family of checks is 0 for X and 1 for Z, and so is a basis.

    The qubits are the data, then an ancilla for each row of hx, then of hz. A family's ancillas are reset in
    the layer before its first gate and measured in the layer after its last: `spans` has those two layers. So
    layer 0 has only resets. It is merged with the last layer of the round before (`overlaps`), unless one
    family needs both. If qubits suffer extra noise while others are measured or reset (`Rates.wait`), all
    resets are in layer 0 and all measurements in the last layer instead.
    """

    def __init__(self, code: Code, schedule: Schedule, multiples: Rates, p: float, basis: int) -> None:
        self.code, self.basis, self.last_layer = code, basis, schedule.depth + 1
        self.rates = Rates(*(p * multiple for multiple in multiples))
        self.gates = schedule.x.tocoo(), schedule.z.tocoo()
        qubits = np.arange(code.n + code.checks.shape[0])
        self.data, *self.ancillas = np.split(qubits, [code.n, code.n + schedule.x.shape[0]])
        spans = [(g.data.min() - 1, g.data.max() + 1) if g.nnz else (0, 1) for g in self.gates]
        spans = [(0, self.last_layer)] * 2 if multiples.wait else spans
        self.spans = {family: span for family, span in enumerate(spans) if len(self.ancillas[family])}
        self.overlaps = (0, self.last_layer) not in self.spans.values()
        # `starts` has the index of each family's first outcome among the measurements of a round.
        order = sorted(self.spans, key=lambda family: self.spans[family][1])
        counts = [len(self.ancillas[family]) for family in order]
        self.starts, self.outcomes = dict(zip(order, np.cumsum([0, *counts]), strict=False)), sum(counts)

    def start(self) -> Iterator[str]:
        yield from self._reset(self.basis, self.data)
        yield from self._resets(0)
        yield "TICK"

    def round(self, *, first: bool, last: bool) -> Iterator[str]:
        for layer in range(1, self.last_layer):
            yield from self._gates(layer)
            yield from self._measurements(layer)
            yield from self._resets(layer)
            yield "TICK"
        yield from self._measurements(self.last_layer)
        for family, start in self.starts.items():
            # In the first round, the checks of the other basis have random outcomes and get no detectors.
            for row in range(len(self.ancillas[family])) if family == self.basis or not first else ():
                now = start + row - self.outcomes
                outcomes = [now] if first else [now, now - self.outcomes]
                yield _line_of_records(f"DETECTOR({family}, {row}, 0)", outcomes)
        yield "SHIFT_COORDS(0, 0, 1)"
        if not last:
            idle = list(_noise("DEPOLARIZE1", self.rates.idle, self.data))
            idle += _noise("DEPOLARIZE1", self.rates.wait, self.data)
            yield from [] if self.overlaps else [*idle, "TICK"]
            yield from [*self._resets(0), *idle, "TICK"]

    def readout(self) -> Iterator[str]:
        """The measurement of the data qubits, which shares the last layer of the last round."""
        code, basis = self.code, self.basis
        checks, logicals = (code.hz, code.lz) if basis else (code.hx, code.lx)
        yield self._measure(basis, self.data)
        for row, qubits in enumerate(checks.tolil().rows):
            before = self.starts[basis] + row - self.outcomes
            yield _line_of_records(f"DETECTOR({basis}, {row}, 0)", np.subtract([*qubits, before], code.n))
        for row, qubits in enumerate(logicals.tolil().rows):
            yield _line_of_records(f"OBSERVABLE_INCLUDE({row})", np.subtract(qubits, code.n))

    def _gates(self, layer: int) -> Iterator[str]:
        pairs, waiting = [], [self.data]
        for family, gates in enumerate(self.gates):
            now = gates.data == layer
            pair = [self.ancillas[family][gates.row[now]], gates.col[now]]
            pairs.append(np.column_stack(pair[::-1] if family else pair).ravel())
            if family in self.spans and self.spans[family][0] < layer < self.spans[family][1]:
                waiting.append(self.ancillas[family])
        busy = np.concatenate(pairs)
        yield _line("CX", busy)
        yield from _noise("DEPOLARIZE2", self.rates.gate, busy)
        yield from _noise("DEPOLARIZE1", self.rates.idle, np.setdiff1d(np.concatenate(waiting), busy))

    def _resets(self, layer: int) -> Iterator[str]:
        for family in self.starts:
            if self.spans[family][0] == layer:
                yield from self._reset(family, self.ancillas[family])

    def _measurements(self, layer: int) -> Iterator[str]:
        for family in self.starts:
            if self.spans[family][1] == layer:
                yield self._measure(family, self.ancillas[family])

    def _reset(self, basis: int, qubits: Int[np.ndarray, " qubits"]) -> Iterator[str]:
        yield _line(("RX", "R")[basis], qubits)
        yield from _noise(("Z_ERROR", "X_ERROR")[basis], self.rates.reset, qubits)

    def _measure(self, basis: int, qubits: Int[np.ndarray, " qubits"]) -> str:
        p = self.rates.measurement
        return _line(("MX", "M")[basis] + (f"({p!r})" if p else ""), qubits)


def _noise(name: str, p: float, qubits: Int[np.ndarray, " qubits"]) -> Iterator[str]:
    if p and len(qubits):
        yield _line(f"{name}({p!r})", qubits)


def _line(name: str, qubits: Int[np.ndarray, " qubits"]) -> str:
    return " ".join([name, *map(str, qubits.tolist())])


def _line_of_records(name: str, outcomes: Iterable[int]) -> str:
    return " ".join([name, *(f"rec[{outcome}]" for outcome in outcomes)])
