"""A code or a circuit with its decoder, in the form that the estimate of rare failures needs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, UInt8
from scipy import sparse

from css._binary.gf2 import mod_2
from css._codes.css_code import as_code
from css._decoders.code_decoder import compile
from css._decoders.compiling import compile_dem
from css._decoders.dem_decoder import answers
from css._estimates.faults import Errors, Faults
from css._experiments.named_codes import is_stim
from css._noise.priors import as_prior
from css._problem.shots import Wanted

_SLICE_BYTES = 2**24


class FailureTest(NamedTuple):
    """Independent faults, and a test of whether the decoder fails on an error.

    An error's bits are concat(x, z) for a code, or the detectors and then the observables for a circuit.
    `baseline` has them with no fault, `flips` a row for each fault, and `is_failure` decodes them.
    """

    faults: Faults
    flips: sparse.csr_array
    baseline: UInt8[np.ndarray, " bits"]
    is_failure: Callable[[UInt8[np.ndarray, "shots bits"]], Bool[np.ndarray, " shots"]]

    def fails(self, errors: Errors) -> Bool[np.ndarray, " errors"]:
        failed, step = np.zeros(errors.shape[0], bool), 1 + _SLICE_BYTES // len(self.baseline)
        for start in range(0, len(failed), step):
            sums = (errors[start : start + step] @ self.flips).toarray()  # uint8 wraps, and keeps the parity
            failed[start : start + step] = self.is_failure(sums & 1 ^ self.baseline)
        return failed


def as_experiment(code_or_circuit: Any, prior: Any, settings: dict[str, Any]) -> FailureTest:
    """Compiles the decoder of a code with its prior, or of a stim circuit or model."""
    if settings.get("confidence"):
        raise ValueError("the rate is that of all shots, with none discarded; leave out confidence")
    if is_stim(code_or_circuit):
        if prior is not None:
            raise ValueError("a circuit or an error model holds its own noise; leave out the prior")
        return _of_circuit(code_or_circuit, settings)
    try:
        code = as_code(code_or_circuit)
    except ValueError as error:
        raise ValueError(str(error).replace("expected a", "expected a stim circuit or model, a", 1)) from None
    if prior is None:
        raise ValueError("a code needs its noise: give a prior, such as css.depolarizing(0.01)")
    if given := sorted(settings.keys() & {"rounds", "measurement_error"}):
        raise ValueError(f"a code is measured once and perfectly, so there is no {given[0]}; use a circuit")
    return _of_code(code, as_prior(prior, code.n), settings)


def _of_code(code: Any, prior: Float[np.ndarray, "*qubits 2 2"], settings: dict[str, Any]) -> FailureTest:
    decoder, n = compile(code, prior, **settings), code.n

    def is_failure(bits: UInt8[np.ndarray, "shots bits"]) -> Bool[np.ndarray, " shots"]:
        x, z = bits[:, :n], bits[:, n:]
        found = decoder.decode_batch(code.syndrome(x, z))
        return ~code.is_stabilizer(x ^ found.x, z ^ found.z)

    tables = np.broadcast_to(prior, (n, 2, 2)).reshape(n, 4)  # I, Z, X, Y
    states = sparse.kron(sparse.eye_array(n, dtype=np.uint8), [[0], [0], [1], [1]], format="csr")
    flips = sparse.hstack([states, sparse.kron(sparse.eye_array(n), [[0], [1], [0], [1]])], format="csr")
    return from_tables(tables, flips, code.checks, is_failure)


def _of_circuit(circuit: Any, settings: dict[str, Any]) -> FailureTest:
    if not circuit.num_observables:
        raise ValueError("the circuit has no observable, so it cannot fail; add OBSERVABLE_INCLUDE")
    decoder = compile_dem(circuit, **settings)
    checks, chances = decoder.check_matrix, np.asarray(decoder.probabilities)
    detectors = checks.shape[0]

    def is_failure(bits: UInt8[np.ndarray, "shots bits"]) -> Bool[np.ndarray, " shots"]:
        found = answers(decoder, bits[:, :detectors], Wanted(warnings=False))
        return np.any(found.observables != bits[:, detectors:], axis=1)

    effects = sparse.vstack([checks, decoder.observable_matrix]).T
    flips = sparse.kron(effects, [[0], [1]], format="csr")
    detector_bits = sparse.eye_array(detectors, flips.shape[1], format="csr")
    return from_tables(np.stack([1 - chances, chances], axis=1), flips, detector_bits, is_failure)


def from_tables(
    tables: Float[np.ndarray, "sites states"],
    flips: sparse.csr_array,
    checks: sparse.csr_array,
    is_failure: Any,
) -> FailureTest:
    """An experiment from each site's probabilities of its states.

    `flips` has the bits of each entry of `tables`, and `checks` takes bits to the syndrome. A fault is any
    possible state but the likeliest. As states combine by XOR, it flips the bits of the XOR of those two.
    """
    sites, states = tables.shape
    likeliest = tables.argmax(axis=1)
    site, state = np.nonzero((tables > 0) & (np.arange(states) != likeliest[:, None]))
    energy = np.log(tables[site, likeliest[site]]) - np.log(tables[site, state])
    flips = mod_2(flips)
    baseline = flips[states * np.arange(sites) + likeliest].sum(axis=0).astype(np.uint8) & 1
    flips = flips[states * site + (state ^ likeliest[site])]
    return FailureTest(Faults(site, energy, mod_2(flips @ checks.T)), flips, baseline, is_failure)
