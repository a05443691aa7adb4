"""The compiled loops, with Numba's check on every index."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import numba, numpy as np, css
assert numba.config.BOUNDSCHECK
rng = np.random.default_rng(0)
circuit = css.memory_circuit(css.codes.get("bb72"), 0.008, rounds=2)
events = circuit.compile_detector_sampler(seed=0).sample(60)
for settings in {"preset": "fast"}, {"preset": "accurate", "confidence": True}:
    decoder = css.compile_dem(circuit, **settings)
    assert decoder.decode_batch(events).iterations.max() > 10
    shares = [0.3, 0.001, 0.002, 0.001, 0.696]
    prior = rng.choice([0, 1, 0.5, 0.9, 1e-3], len(decoder.probabilities), p=shares)
    errors = rng.random((10, len(prior))) < prior
    assert decoder.decode_batch(errors @ decoder.check_matrix.T % 2, prior=prior).converged.all()
    for code in css.codes.get("toric:6"), css.Code(None, [[1, 1, 0], [0, 1, 1]]):
        for prior in css.depolarizing(0.15), css.pauli(0, 0.2, 0), css.pauli(0.5, 0.2, 0.2):
            syndromes = code.syndrome(*css.sample(prior, code.n, 30, seed=0))
            decoder = css.compile(code, prior, schedule="local", **settings)
            assert decoder.decode_batch(syndromes).converged.all()
"""


@pytest.mark.slow  # It compiles all the loops again.
def test_no_index_is_out_of_bounds(tmp_path):
    pytest.importorskip("stim")
    env = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", SCRIPT], env=env, check=True)
