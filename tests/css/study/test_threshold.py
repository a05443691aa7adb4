"""Thresholds of made-up studies, whose curves cross at a known p."""

import numpy as np
import pytest
from scipy.special import ndtr

import css
from css.__main__ import main
from css._results.csv_file import FORMAT, VERSION, open_store
from css._results.tally import Tally, key_of

RATES = np.linspace(0.08, 0.125, 6)


def scaling(p, d, crossing=0.1):
    return 0.75 * ndtr(-0.5 + 7 * (p - crossing) * d ** (2 / 3))


def study(
    rate=scaling, rates=RATES, sizes=(6, 10, 14), shots=10_000, seed=0, decoder="fast", rounds=lambda d: 1
):
    rng, rows = np.random.default_rng(seed), []
    for d in sizes:
        code = {"code": f"d{d}", "digest": str(d), "n": d * d, "k": 1, "rounds": rounds(d)}
        noise = {"channel": "depolarizing", "measurement_error": 0.0, "seed": seed, "float64": False}
        common = code | noise | {"format": FORMAT, "version": VERSION, "settings": {"name": decoder}}
        rows += [Tally(decoder, common | {"p": p}, shots, 0, rng.binomial(shots, rate(p, d))) for p in rates]
    return css.Results(rows)


def holds(found, p):
    return found.interval[0] < p < found.interval[1]


def test_rounds_are_chosen_as_the_table_names_them_and_schedules_are_kept_apart():
    both = css.Results(
        [*study(rounds=lambda d: 3), *study(lambda p, d: scaling(p, d, 0.11), rounds=lambda d: 5)]
    )
    assert both.threshold(channel="depolarizing x5").p == pytest.approx(0.11, abs=0.002)
    rows = list(study(sizes=(6, 10)))
    for row in rows[: len(RATES)]:
        row.metadata["cnot_schedule"] = "general"
    with pytest.raises(ValueError, match="general schedule"):
        css.Results(rows).threshold()


def test_circuits_under_different_noise_models_are_different_families():
    other = study(lambda p, d: scaling(p, d, 0.11))
    for row in other:
        row.metadata["noise"] = "si1000"
    with pytest.raises(ValueError, match="depolarizing si1000"):
        css.Results([*study(sizes=[6]), *other[-len(RATES) :]]).threshold()
    assert holds(css.Results([*study(), *other]).threshold(channel="depolarizing si1000"), 0.11)


def test_the_interval_holds_the_crossing_about_95_times_in_100():
    found = [study(seed=seed).threshold() for seed in range(100)]
    assert 88 <= sum(holds(each, 0.1) for each in found) < 100
    assert np.mean([each.p for each in found]) == pytest.approx(0.1, abs=3e-4)
    assert sum(each.drifts for each in found) <= 12


@pytest.mark.parametrize("rates", [np.linspace(0.06, 0.15, 4), np.linspace(0, 0.3, 25), [0.08, 0.105, 0.13]])
def test_points_that_are_far_apart_or_far_away_do_not_mislead_it(rates):
    found = study(rates=rates, shots=10**8).threshold()
    assert holds(found, 0.1) and found.p == pytest.approx(0.1, rel=0.01) and not found.drifts


def test_seeds_are_pooled_and_codes_may_come_in_any_order_with_their_own_rates():
    one = study(sizes=[14, 6]) + study(sizes=[10], rates=RATES + 0.002)
    four = css.Results(one + sum((study(seed=seed) for seed in (1, 2, 3)), ())).threshold()
    assert holds(four, 0.1) and np.ptp(four.interval) < 0.7 * np.ptp(css.Results(one).threshold().interval)


def test_a_crossing_that_moves_is_named_and_covered():
    shifts = {6: 0.1, 10: 0.1, 14: 0.102}
    found = study(lambda p, d: scaling(p, d, shifts[d]), shots=10**7).threshold()
    later = 0.1 + 0.002 / (1 - (10 / 14) ** (2 / 3))
    assert found.drifts and holds(found, 0.1) and holds(found, later) and "moves" in str(found)


def test_the_rates_of_one_round_can_be_crossed():
    results = study(lambda p, d: 1 - (1 - scaling(p, d) / 10) ** d, shots=10**6, rounds=lambda d: d)
    found = results.threshold(per_round=True)
    assert holds(found, 0.1) and np.ptp(found.interval) < 0.002


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rates": RATES / 2}, "do not cross .* 'd14' fails less than 'd6'.* add higher p"),
        ({"rates": RATES + 0.025}, "do not cross .* fails more .* below 0.105"),
        ({"rate": lambda p, d: p}, "do not cross .* cannot be told"),
        ({"rate": lambda p, d: 0}, "do not cross .* cannot be told"),
        ({"rate": lambda p, d: scaling(0.2 - p, d)}, "do not cross .* does not go from"),
        ({"rates": [0.08, 0.12]}, "seem to cross near .* three points"),
        ({"rates": [0.08]}, "no range of p"),
        ({"rates": [0]}, "no results"),
        ({"sizes": [6]}, "two sizes or more"),
    ],
)
def test_curves_with_no_crossing_get_a_plain_message(options, message):
    with pytest.raises(ValueError, match=message):
        study(**options).threshold()


def test_one_family_must_be_chosen():
    results = css.Results(study() + study(lambda p, d: scaling(p, d, 0.11), decoder="slow", shots=10**5))
    assert results.threshold(decoder="slow", codes=["d6", "d14"]).p == pytest.approx(0.11, abs=0.002)
    for choice, message in [
        ({}, "several: depolarizing, fast; depolarizing, slow"),
        ({"decoder": "quick"}, "there are 'fast', 'slow'"),
        ({"channel": "erasure"}, "no channel is named"),
        ({"decoder": "fast", "codes": "d6"}, "only 'd6'"),
    ]:
        with pytest.raises(ValueError, match=message):
            results.threshold(**choice)
    with pytest.raises(ValueError, match="'d6' has two curves"):
        css.Results(study() + study(rounds=lambda d: d)).threshold()


def test_the_plot_marks_the_crossing():
    found = study().threshold()
    (axes,) = found.plot().axes
    assert list(axes.lines[-1].get_xdata()) == [found.p] * 2
    assert tuple(axes.patches[0].get_bbox().intervalx) == pytest.approx(found.interval)


def test_the_command_takes_each_family_in_turn(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with open_store("r.csv") as store:
        store.save({key_of(row): row for row in study() + study(rates=RATES / 2, decoder="slow")})
    assert main(["threshold", "r.csv", "--out", "t.svg"]) == 1 and (tmp_path / "t.svg").exists()
    printed, error = capsys.readouterr()
    assert printed == f"{study().threshold()}\nwrote t.svg\n"
    assert error.startswith("depolarizing, slow: the curves do not cross")
    assert main(["threshold", "r.csv", "--decoder", "fast"]) == 0
