"""Each preset exactly as users compile it: batches go stage by stage, and traced calls through a callback."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import css

pytestmark = pytest.mark.as_users


def assert_same(one, other):
    jax.tree.map(np.testing.assert_array_equal, one, other)


@pytest.mark.parametrize("preset", ["fast", "accurate"])
def test_a_preset_on_a_code_gives_the_same_answers_in_a_batch_and_under_jit_and_vmap(preset):
    code, prior = css.codes.get("bb72"), css.depolarizing(0.08)
    x, z = css.sample(prior, code.n, 150, seed=0)
    decoder, syndromes = css.compile(code, prior, preset=preset), code.syndrome(x, z)
    out = decoder.decode_batch(syndromes)
    np.testing.assert_array_equal(code.syndrome(out.x, out.z), syndromes)
    assert code.is_stabilizer(out.x ^ x, out.z ^ z).mean() > 0.7
    assert_same(jax.jit(jax.vmap(decoder))(syndromes), out)


@pytest.mark.parametrize("preset", ["fast", "accurate"])
def test_a_preset_on_the_engine_gives_a_circuits_shot_one_answer_whatever_its_batch(preset):
    pytest.importorskip("stim")
    hamming = np.arange(1, 8) >> np.arange(3)[:, None] & 1
    circuit = css.memory_circuit(css.Code(hamming, hamming), 0.003, rounds=2)
    events, actual = circuit.compile_detector_sampler(seed=0).sample(600, separate_observables=True)
    decoder = css.compile_dem(circuit, preset=preset, schedule="layered")
    out = decoder.decode_batch(events)
    least = (
        1 - css.compile_dem(circuit, preset="accurate", confidence=True).decode_batch(events).probability
    ).sum()
    assert (
        out.converged.all() and (out.observables != actual).sum() < least + 3 * least**0.5 < actual.sum() / 2
    )
    for shot in np.argsort(out.iterations)[-5:]:
        assert_same(decoder.decode_batch(events[[shot]]), jax.tree.map(lambda a, s=shot: a[[s]], out))
    if preset == "fast":
        assert_same(jax.vmap(decoder)(events), out)


def test_the_third_digit_of_a_uniform_prior_hardly_changes_which_shots_fail():
    code = css.codes.get("toric:8")
    x, z = css.sample(css.pauli(0.09, 0, 0), code.n, 1500, seed=0)
    decoder = css.compile(code, css.pauli(0.09, 0, 0), max_iter=20, osd=css.OSD(order=10))
    answers = [decoder.decode_batch(code.syndrome(x, z), prior=css.pauli(p, 0, 0)) for p in (0.09, 0.0901)]
    one, other = (~code.is_stabilizer(out.x ^ x, out.z ^ z) for out in answers)
    assert one.sum() > 150 and (one != other).sum() < 0.05 * one.sum()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs to be pinned to one core")
def test_on_one_core_a_jitted_decoder_with_osd_takes_a_large_batch_straight_from_another_jitted_function():
    script = """
import os
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import css, jax, numpy as np
code, prior = css.codes.get("bb72"), css.depolarizing(0.05)
decoder = css.compile(code, prior, max_iter=5, osd=css.OSD(order=2))
syndromes = code.syndrome(*css.sample(prior, code.n, 5000, seed=0))
before = jax.jit(lambda bits: jax.numpy.sin(1.0 * bits) @ np.eye(72) > 0.5)
decode = jax.jit(jax.vmap(decoder))
for _ in range(3):
    assert (decode(before(syndromes)).x == decoder.decode_batch(syndromes).x).all()
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
