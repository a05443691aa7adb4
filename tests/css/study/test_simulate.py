import itertools
import math
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import css
from css._experiments.channels import as_noise
from css._experiments.code_shots import CodeExperiment
from css._experiments.named_codes import named_codes
from css._settings.names import keywords
from css._settings.settings import Settings

pytestmark = pytest.mark.optimized
CODE = css.codes.get("toric:2")


def simulate(code=CODE, p=0.1, **options):
    return css.simulate(code, p, **{"seed": 1, "workers": 1, "progress": False} | options)


def draw(code, noise, stream, start, stop):
    return CodeExperiment(code, noise).draw(stream, start, stop)


def counts(results):
    return [(row.shots, row.unsolved, row.logical) for row in results]


def assert_plausible(hits, shots, probability):
    assert stats.binomtest(int(hits), shots, probability).pvalue > 1e-4


def test_unsolved_and_logical_rates_match_an_enumeration_of_all_errors():
    bits = np.array(list(itertools.product([0, 1], repeat=16)), np.uint8)
    x, z, prior = bits[:, :8], bits[:, 8:], css.depolarizing(0.1)
    weights = prior[x, z].prod(axis=1)
    syndromes, which = np.unique(CODE.syndrome(x, z), axis=0, return_inverse=True)
    out = css.compile(CODE, prior).decode_batch(syndromes)
    solved, right = out.converged[which], CODE.is_stabilizer(x ^ out.x[which], z ^ out.z[which])
    (row,) = simulate(shots=20_000, decoders="joint")
    assert row.unsolved and row.logical
    assert_plausible(row.unsolved, row.shots, weights[~solved].sum())
    assert_plausible(row.logical, row.shots, weights[solved & ~right].sum())


def test_the_grid_has_joint_beside_separate_and_no_point_twice():
    results = simulate([CODE, "toric:2"], [0.1, 0.2, 0.1], channels=["biased:3", "biased:3.0"], shots=10)
    assert [(row.p, row.decoder) for row in results] == list(
        itertools.product([0.1, 0.2], ["joint", "separate"])
    )


def test_decoders_see_the_same_errors_without_a_seed():
    # Under a product prior the two graphs are the same algorithm.
    joint, separate = counts(simulate(channels="independent", shots=9000, seed=None))
    assert joint == separate


def test_counts_do_not_depend_on_the_order_in_which_chunks_finish():
    class FirstIsLast(ThreadPoolExecutor):
        delays = iter([0.5])

        def submit(self, job):
            delay = next(self.delays, 0)
            return super().submit(lambda: time.sleep(delay) or job())

    expected = simulate(max_errors=5000)
    with FirstIsLast(3) as executor:
        assert simulate(max_errors=5000, executor=executor, workers=3) == expected
    assert all(5000 <= row.failures < 5000 + 4096 for row in expected)


def test_shots_end_a_study_that_sees_too_few_errors():
    assert counts(simulate(p=0, shots=5000, max_errors=1)) == [(5000, 0, 0)] * 2


def test_intervals_are_clopper_pearson_and_no_failure_is_an_upper_bound():
    results = simulate(p=[0, 0.1], shots=1000, decoders="joint")
    none, some = results
    assert none.interval() == pytest.approx((0, 1 - 0.025 ** (1 / 1000)))
    assert "< 3.68e-03" in str(results)
    for count in ("failures", "unsolved", "logical"):
        assert some.interval(count) == pytest.approx(
            stats.binomtest(getattr(some, count), 1000).proportion_ci()
        )


def test_a_shot_is_the_same_in_any_range():
    noise = as_noise("depolarizing", 0.1, 3, 0.2)
    for whole, part in zip(draw(CODE, noise, 7, 0, 900), draw(CODE, noise, 7, 255, 600), strict=True):
        np.testing.assert_array_equal(whole[255:600], part)


@pytest.mark.parametrize(
    ("channel", "xyz"),
    [
        ("depolarizing", (0.1, 0.1, 0.1)),
        ("biased:2", (0.05, 0.05, 0.2)),
        ("biased:inf", (0, 0, 0.3)),
        ("independent", (0.21, 0.09, 0.21)),
        ("pauli:1:2:3", (0.05, 0.1, 0.15)),
        ("erasure", (0.075,) * 3),
        ("erasure:0.3", (0.145,) * 3),
    ],
)
def test_channels_draw_their_paulis(channel, xyz):
    shots = draw(CODE, as_noise(channel, 0.3), 0, 0, 4000)
    for (x, z), probability in zip([(1, 0), (1, 1), (0, 1)], xyz, strict=True):
        assert_plausible(((shots.x == x) & (shots.z == z)).sum(), shots.x.size, probability)


def test_erasures_are_heralded_to_the_decoder():
    # The Z part is found unless all three qubits are erased. Then ties go to I, which is right 1 time in 8.
    code = css.Code([[1, 1, 0], [0, 1, 1]], None)
    (row,) = simulate(code, 0.5, channels="erasure", shots=8000, decoders="joint")
    x_failures = (1 - 0.5**3) / 2  # no check sees X errors, and an odd number of them is logical
    assert_plausible(row.failures, row.shots, x_failures + 0.5**3 * (1 / 2) * (7 / 8))


def test_measurements_are_wrong_in_every_round_but_the_last():
    syndromes = draw(CODE, as_noise("depolarizing", 0, 3, 0.2), 0, 0, 2000).syndromes
    assert_plausible(syndromes[:, :2].sum(), syndromes[:, :2].size, 0.2)
    assert not syndromes[:, 2].any()


def test_errors_add_up_over_rounds():
    # Only the first qubit is checked, so a shot fails when the second ends up flipped.
    code = css.Code([[1, 0]], None)
    (row,) = simulate(
        code, channels="biased:inf", rounds=3, measurement_error="p", shots=8000, decoders="joint"
    )
    assert_plausible(row.failures, row.shots, (1 - 0.8**3) / 2)


def test_codes_come_as_names_paths_pairs_lists_and_dicts(tmp_path):
    css.save(CODE, tmp_path / "mine.npz")
    pair = [tmp_path / "torus_hx.mtx", tmp_path / "torus_hz.mtx"]
    css.save(CODE, *pair)
    dense = [CODE.hx.toarray().tolist(), CODE.hz.toarray().tolist()]
    assert named_codes(dense) == named_codes((CODE.hx, CODE.hz)) == [("[[8,2]]", CODE)]
    assert named_codes([dense, dense]) == [("[[8,2]]", CODE)] * 2
    assert named_codes({"a": pair}) == [("a", CODE)]
    assert named_codes([*pair, tmp_path / "mine.npz", "toric:2"]) == [
        (n, CODE) for n in ("torus", "mine", "toric:2")
    ]


@pytest.mark.parametrize(
    "name",
    [
        "joint",
        "four_state+osd0",
        "separate+min_sum+layered+relay+osd10+clip=1e+30+early_stop=false+relay_strengths=-0.1:0.5+scale=0.8",
    ],
)
def test_a_decoder_is_stored_under_the_name_that_makes_it(name):
    settings = Settings(**keywords(name, {}))
    assert settings.name == name
    assert Settings(**keywords(settings.stored(), {})) == settings


def test_a_decoder_overrides_the_shared_settings():
    shared = {"max_iter": 5, "relay": css.Relay(legs=3)}
    assert keywords("relay+max_iter=7", shared) == {"max_iter": 7, "relay": css.Relay(legs=3)}
    assert keywords("osd2+relay=none", shared) == {"max_iter": 5, "relay": None, "osd": css.OSD(order=2)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": None}, "give shots, max_errors or both"),
        ({"shots": 0}, "shots must be"),
        ({"shots": None, "max_errors": 1, "p": 0}, "never be reached"),
        ({"p": math.nan}, "p must be between"),
        ({"p": []}, "p is empty"),
        ({"channels": "biased"}, "biased:ETA"),
        ({"channels": "pauli:0:0:0"}, "not all 0"),
        ({"measurement_error": 0.1}, "2 or more rounds"),
        ({"channels": "erasure", "rounds": 2}, "one round only"),
        ({"decoders": "joint+magic"}, "'magic' is no part"),
        ({"maxiter": 3}, "no decoder setting is named 'maxiter'"),
        ({"damping": 2}, "damping"),
        ({"code": "five_qubit", "decoders": "joint"}, "not a CSS code"),
        ({"executor": "threads"}, "executor must be"),
    ],
)
def test_a_bad_study_is_refused_before_its_file_is_made(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        simulate(**{"shots": 10, "out": tmp_path / "out.csv"} | options)
    assert not list(tmp_path.iterdir())
