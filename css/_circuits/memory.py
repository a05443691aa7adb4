"""A CSS code's memory experiment, as a stim circuit with uniform noise."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from jaxtyping import Int
from scipy import sparse

from css._binary.arrays import as_count
from css._circuits.gate_layers import Schedule, schedule_of
from css._circuits.models import MAX_COUNT, MAX_SIZE
from css._codes.css_code import Code, as_code
from css._noise.priors import as_probabilities
from css._support.extras import require

MAX_P = 0.75  # depolarizing noise at this rate leaves nothing of a qubit
MAX_ROUNDS = 10**9


def memory_circuit(code: Any, p: float, *, rounds: int = 12, basis: str = "Z") -> Any:
    """A `stim.Circuit` that prepares a CSS code's qubits, measures its checks `rounds` times, and reads out.

    Every CNOT, idle qubit, reset and measurement fails with probability `p`. Observable i is row i of
    `code.lz`, or of `code.lx` in the X basis. The coordinates of a detector are its family (0 for hx, 1 for
    hz), its row of that matrix, and its round.

    Bivariate bicycle, surface and toric codes are recognised from their matrices, and get schedules of seven
    and four layers. Any other code gets one from edge colouring, which can lower its distance.

    Args:
        code: A `Code`, a pair (hx, hz) or a CSS code of the qldpc package.
        basis: "Z" or "X": that of the preparation and the readout.

    Example:
        >>> from css import codes
        >>> circuit = memory_circuit(codes.get("bb72"), 0.003, rounds=6)
        >>> circuit.num_qubits, circuit.num_detectors, circuit.num_observables
        (144, 432, 12)
    """
    return require("stim").Circuit(memory_text(code, p, rounds, basis))


def memory_text(code: Any, p: Any, rounds: Any, basis: Any) -> str:
    """The circuit as text, which unlike stim's own keeps every digit of p."""
    code, p = as_code(code), float(as_probabilities(p, "p", ()))
    if p > MAX_P:
        raise ValueError(f"p must be at most {MAX_P} in a circuit, which leaves a qubit random, but is {p}")
    if (rounds := as_count(rounds, "rounds", least=1)) > MAX_ROUNDS:
        raise ValueError(f"rounds must be at most {MAX_ROUNDS:,}, but is {rounds:,}")
    if not isinstance(basis, str) or basis.upper() not in ("X", "Z"):
        raise ValueError(f"basis must be 'X' or 'Z', not {basis!r}")
    if not isinstance(code, Code):
        raise ValueError("a memory circuit needs a CSS code, from css.Code(hx, hz), but this is not one")
    _check_size(code)
    if not code.k:
        raise ValueError("this code has no logical qubit (k = 0), so a memory has nothing to keep")
    writer = _Writer(code, schedule_of(code), p, "XZ".index(basis.upper()))
    lines = [*writer.start(), *writer.round(first=True, last=rounds == 1)]
    if rounds > 2:
        lines += [f"REPEAT {rounds - 2} {{", *writer.round(first=False, last=False), "}"]
    if rounds > 1:
        lines += writer.round(first=False, last=True)
    return "\n".join([*lines, *writer.readout(), ""])


def _check_size(code: Code) -> None:
    qubits = code.n + code.checks.shape[0]
    layers = sum(int(max(h.sum(axis).max(initial=0) for axis in (0, 1))) for h in (code.hx, code.hz))
    if qubits > MAX_COUNT or qubits * layers > MAX_SIZE:
        raise ValueError(
            f"a round would have {qubits:,} qubits in up to {layers:,} layers, past the limit of "
            f"{MAX_COUNT:,} qubits or {MAX_SIZE:,} for the two multiplied; use a smaller or sparser code"
        )


class _Writer:
    """The lines of a circuit. A family is 0 for X and 1 for Z, and so is a basis.

    The qubits are the data, then an ancilla for each row of hx, then of hz. A family's ancillas are reset in
    the layer before its first gate and measured in the layer after its last. So layer 0 has only resets, and
    where it can it doubles as the last layer of the round before.
    """

    def __init__(self, code: Code, schedule: Schedule, p: float, basis: int) -> None:
        self.code, self.p, self.basis, self.last_layer = code, p, basis, schedule.depth + 1
        self.gates = schedule.x.tocoo(), schedule.z.tocoo()
        self.data, *self.ancillas = np.split(
            np.arange(code.n + code.checks.shape[0]), [code.n, code.n + schedule.x.shape[0]]
        )
        spans = [(g.data.min() - 1, g.data.max() + 1) if g.nnz else (0, 1) for g in self.gates]
        self.spans = {family: span for family, span in enumerate(spans) if len(self.ancillas[family])}
        self.overlaps = (0, self.last_layer) not in self.spans.values()
        # In the order of measurement, and where each family starts among the outcomes of a round.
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
            # The first outcomes of the other family are random.
            for row in range(len(self.ancillas[family])) if family == self.basis or not first else ():
                now = start + row - self.outcomes
                yield _reading(
                    f"DETECTOR({family}, {row}, 0)", [now] if first else [now, now - self.outcomes]
                )
        yield "SHIFT_COORDS(0, 0, 1)"
        if not last:
            idle = [*self._noise("DEPOLARIZE1", self.data)]
            yield from [] if self.overlaps else [*idle, "TICK"]
            yield from [*self._resets(0), *idle, "TICK"]

    def readout(self) -> Iterator[str]:
        """It shares the last layer of the last round."""
        code, basis = self.code, self.basis
        checks, logicals = (code.hz, code.lz) if basis else (code.hx, code.lx)
        yield self._measure(basis, self.data)
        for row, qubits in enumerate(_rows(checks)):
            before = self.starts[basis] + row - self.outcomes
            yield _reading(f"DETECTOR({basis}, {row}, 0)", np.append(qubits, before) - code.n)
        for row, qubits in enumerate(_rows(logicals)):
            yield _reading(f"OBSERVABLE_INCLUDE({row})", qubits - code.n)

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
        yield from self._noise("DEPOLARIZE2", busy)
        yield from self._noise("DEPOLARIZE1", np.setdiff1d(np.concatenate(waiting), busy))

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
        yield from self._noise(("Z_ERROR", "X_ERROR")[basis], qubits)

    def _measure(self, basis: int, qubits: Int[np.ndarray, " qubits"]) -> str:
        return _line(("MX", "M")[basis] + (f"({self.p!r})" if self.p else ""), qubits)

    def _noise(self, name: str, qubits: Int[np.ndarray, " qubits"]) -> Iterator[str]:
        if self.p and len(qubits):
            yield _line(f"{name}({self.p!r})", qubits)


def _line(name: str, qubits: Int[np.ndarray, " qubits"]) -> str:
    return " ".join([name, *map(str, qubits.tolist())])


def _reading(name: str, outcomes: Iterable[int]) -> str:
    return " ".join([name, *(f"rec[{outcome}]" for outcome in outcomes)])


def _rows(matrix: sparse.csr_array) -> Iterator[Int[np.ndarray, " columns"]]:
    return (np.sort(matrix.indices[start:stop]) for start, stop in itertools.pairwise(matrix.indptr))
