"""Decoding given the heralds, against the enumeration of what can really happen."""

import itertools

import jax
import numpy as np
import pytest

import css
from css._models.heralds import as_independent_flips, erasures_in, heralds_of
from css._models.stim_models import mechanisms

stim = pytest.importorskip("stim")


def erased_code(name, rate):
    """Each qubit may be erased between two perfect measurements of the checks and of a logical operator."""
    code, circuit = css.codes.get(name), stim.Circuit()
    operators = [("X", row) for row in code.hx.toarray()] + [("Z", row) for row in code.hz.toarray()]
    operators.append(("Z", code.lz.toarray()[0]))
    measure = "MPP " + " ".join(
        "*".join(f"{kind}{q}" for q in np.flatnonzero(row)) for kind, row in operators
    )
    n, m = code.n, len(operators)
    lines = [measure, f"HERALDED_ERASE({rate}) " + " ".join(map(str, range(n)))]
    lines += [f"DETECTOR rec[{q - n}]" for q in range(n)] + [measure]
    lines += [f"DETECTOR rec[{k - m}] rec[{k - 2 * m - n}]" for k in range(m - 1)]
    return code, circuit + stim.Circuit(
        "\n".join([*lines, f"OBSERVABLE_INCLUDE(0) rec[-1] rec[{-1 - m - n}]"])
    )


def assert_possible(decoder, out, events, heralds):
    """Exactly one outcome of each herald that fired, and none of any other."""
    np.testing.assert_array_equal(
        np.asarray(out.error, int) @ decoder.check_matrix[heralds].T, events[:, heralds]
    )
    np.testing.assert_array_equal(np.asarray(out.error) @ decoder.observable_matrix.T % 2, out.observables)


@pytest.mark.parametrize("preset", ["fast", "accurate"])
def test_under_erasure_alone_no_shot_that_can_be_decided_fails(preset):
    code, circuit = erased_code("surface:5", 0.35)
    events, actual = circuit.compile_detector_sampler(seed=0).sample(300, separate_observables=True)
    decoder = css.compile_dem(circuit, preset=preset)
    out = decoder.decode_batch(events)
    assert out.converged.all()
    assert_possible(decoder, out, events, np.arange(code.n))
    np.testing.assert_array_equal(decoder.predict(events), out.observables)

    def rank(matrix):
        rows, count = [int("0" + "".join(map(str, row)), 2) for row in matrix], 0
        while rows := [row for row in rows if row]:
            rows, count = [min(row, row ^ rows[0]) for row in rows], count + 1
        return count

    checks = np.vstack([code.hz.toarray(), code.lz.toarray()])
    is_decided = np.array([rank(checks[:, e]) == rank(checks[:-1, e]) for e in events[:, : code.n]])
    failed = (out.observables != actual).any(axis=1)
    assert not failed[is_decided].any() and failed.sum() > 5


# An erasure; a biased channel that is a sum of flips; one that is not; and one that always flips something.
OUTCOMES = [
    {"": 0.05, "D4 L0": 0.05, "D5": 0.05, "D4 D5 L0": 0.05},
    {"": 0.2, "D4": 0.05, "D5 L0": 0.02, "D4 D5 L0": 0.01},
    {"D4": 0.1, "D5": 0.12, "D4 D5": 0.09},
    {"D5 L0": 0.1, "D5": 0.03},
]
PLAIN = {"D4": 0.02, "D4 L0": 0.01, "D5 L0": 0.03}


@pytest.mark.parametrize("used", [[0], [0, 1, 2, 3]], ids=["erasure", "any"])
def test_the_probability_of_each_class_is_exactly_that_given_the_heralds(used):
    lines = [f"error({p}) D{h} {effect}" for h in used for effect, p in OUTCOMES[h].items()]
    model = stim.DetectorErrorModel(
        "\n".join(lines + [f"error({p}) {effect}" for effect, p in PLAIN.items()])
    )
    choices = [
        [(f"D{h} {e}", p) for e, p in OUTCOMES[h].items()] + [("", 1 - sum(OUTCOMES[h].values()))]
        for h in used
    ]
    table = np.zeros((2,) * 7)
    for happened in itertools.product(*choices, *([(e, p), ("", 1 - p)] for e, p in PLAIN.items())):
        words = " ".join(effect for effect, _ in happened).split()
        table[tuple(words.count(name) % 2 for name in [*(f"D{d}" for d in range(6)), "L0"])] += np.prod(
            [p for _, p in happened]
        )
    events = np.argwhere(table.sum(-1))
    expected = table[tuple(events.T)] / table[tuple(events.T)].sum(1, keepdims=True)

    decoder = css.compile_dem(
        model, heralds=used, preset="accurate", graph="mechanisms", max_iter=3, relay=None, confidence=True
    )
    for out in decoder.decode_batch(events), jax.vmap(decoder)(events):
        np.testing.assert_allclose(out.probability, expected.max(1), rtol=1e-4)
        np.testing.assert_array_equal(np.asarray(out.error) @ decoder.check_matrix.T % 2, events)
        assert_possible(decoder, out, events, used)
    assert decoder.beliefs(events[0], iterations=1).shape == (len(decoder.probabilities), 2)


def test_flips_add_up_to_the_outcomes_whenever_they_are_found():
    rng, found = np.random.default_rng(0), 0
    for _ in range(300):
        chances = rng.choice([0, 1, 1, 3, 20], 2 ** rng.integers(1, 4)) + 0.0
        if chances.any() and (flips := as_independent_flips(tuple(chances / chances.sum()))) is not None:
            total, found = np.eye(len(chances))[0], found + 1
            for outcome, p in enumerate(flips):
                total = (1 - p) * total + p * total[np.arange(len(total)) ^ outcome]
            np.testing.assert_allclose(total, chances / chances.sum(), atol=1e-9)
    assert 50 < found < 250


def test_heralds_halve_the_failures_of_a_memory_in_windows_too_and_in_a_study(tmp_path, heralded_memory):
    circuit = heralded_memory(3, 8, 0.02, 0.001)
    events, actual = circuit.compile_detector_sampler(seed=0).sample(600, separate_observables=True)
    decoder = css.compile_dem(circuit, preset="fast", window=css.Window(5, 3))
    out, heralds = decoder.decode_batch(events), heralds_of(circuit)
    assert len(heralds) == 8 * 48 and decoder.detector_rounds.max() == 8
    assert_possible(decoder, out, events, heralds)
    blind = actual.mean()
    assert (out.observables != actual).mean() < blind / 6
    (row,) = css.simulate(circuit, shots=300, seed=0, workers=1, progress=False)
    assert row.rate < blind / 6 and "heralds" in row.metadata


def test_the_erasures_of_a_circuit_are_recognised_in_its_model_and_nothing_else_is():
    _, circuit = erased_code("surface:3", 0.1)
    assert erasures_in(mechanisms(circuit)).tolist() == heralds_of(circuit).tolist() == list(range(9))
    repetition = stim.DetectorErrorModel("error(0.1) D0\nerror(0.1) D0 D1\nerror(0.1) D1 L0")
    assert not len(erasures_in(mechanisms(repetition)))
    # In a colour code under bit flips, the check at a corner has the four outcomes of an erasure.
    lines = [" ".join(f"D{bit}" for bit in range(3) if qubit >> bit & 1) for qubit in range(1, 8)]
    steane = stim.DetectorErrorModel("\n".join(f"error(0.1) {line}" for line in lines))
    assert not len(erasures_in(mechanisms(steane)))
    assert not len(
        erasures_in(mechanisms(steane + stim.DetectorErrorModel("error(0.1) D1 D3\nerror(0.1) D2 D4")))
    )


def test_sinters_sampler_is_told_the_heralds_and_discards_as_sinter_does():
    sinter = pytest.importorskip("sinter")
    # The herald says that qubit 0 has flipped, and only it can tell that from the likelier flip of qubit 1.
    circuit = stim.Circuit("""
        HERALDED_PAULI_CHANNEL_1(0, 0.1, 0, 0) 0
        X_ERROR(0.3) 1
        M 0 1
        DETECTOR rec[-3]
        DETECTOR rec[-1] rec[-2]
        OBSERVABLE_INCLUDE(0) rec[-2]
    """)
    sampler = css.SinterDecoder(osd=css.OSD()).sampler()
    task = sinter.Task(circuit=circuit, postselection_mask=np.uint8([2]))
    stats = sampler.compiled_sampler_for_task(task).sample(1000)
    assert isinstance(sampler, sinter.Sampler) and (stats.shots, stats.errors) == (1000, 0)
    assert 250 < stats.discards < 430


def test_osd_on_the_joint_graph_returns_no_error_of_probability_zero():
    # Only mixed mechanisms can occur, so the two families cannot be solved apart.
    circuit = css.memory_circuit(css.codes.get("surface:3"), 0.01, rounds=2)
    decoder = css.compile_dem(circuit, graph="joint", max_iter=1, osd=css.OSD(order=2))
    rng, count = np.random.default_rng(0), len(decoder.probabilities)
    possible = (rng.random((100, count)) < 0.15) & (decoder.check_matrix.sum(axis=0) > 2)
    events = (possible & (rng.random(possible.shape) < 0.5)) @ decoder.check_matrix.T % 2
    out = decoder.decode_batch(events, prior=possible / 2)
    np.testing.assert_array_equal(out.error @ decoder.check_matrix.T % 2, events)
    assert not out.error[~possible].any()


@pytest.mark.parametrize(
    ("heralds", "cause"),
    [([0, 1], "both of the heralds D0 and D1"), ([5], "only 2"), ([0.5], "numbers of"), (1, "numbers of")],
)
def test_heralds_that_do_not_fit_are_refused(heralds, cause):
    with pytest.raises(ValueError, match=cause):
        css.compile_dem(stim.DetectorErrorModel("error(0.1) D0 D1"), heralds=heralds)
