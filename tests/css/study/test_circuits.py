"""Circuits in studies: the circuit channel, and circuits or models in place of codes."""

import dataclasses
import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import css
from css.__main__ import main
from css._experiments.named_codes import given_circuit, named_codes

stim = pytest.importorskip("stim")

CODE = css.Code(None, [[1, 1, 0], [0, 1, 1]])
BP = "max_iter=10"
# Belief propagation cannot break the tie between the last two.
MODEL = "error(0.2) D0 L0\nerror(0.1) D0 D1\nerror(0.3) D1\nerror(0.1) D2 L0\nerror(0.1) D2\n"


def simulate(codes=CODE, p=0.03, **options):
    fixed = {"channels": "circuit", "rounds": 2, "decoders": BP, "seed": 1, "workers": 1, "progress": False}
    return css.simulate(codes, p, **fixed | {"shots": 300} | options)


def memory(p, rounds=2):
    return css.memory_circuit(CODE, p, rounds=rounds)


@pytest.fixture
def planned(monkeypatch):
    """Nothing is decoded, so the rows show only what would be run."""
    monkeypatch.setattr("css._study.dispatch.Study.run", lambda *_: None)


def counted(row, failures, shots=1000):
    return dataclasses.replace(row, shots=shots, logical=failures)


def test_the_rates_of_a_model_match_an_enumeration_of_its_errors(save):
    decoder = css.compile_dem(stim.DetectorErrorModel(MODEL), max_iter=10)
    errors = np.array(list(itertools.product([0, 1], repeat=5)))
    weights = np.where(errors, decoder.probabilities, 1 - decoder.probabilities).prod(axis=1)
    out = decoder.decode_batch(errors @ decoder.check_matrix.T % 2)
    wrong = (out.observables != errors @ decoder.observable_matrix.T % 2).any(axis=1)
    (row,) = simulate(save(MODEL, "m.dem"), None, shots=20_000)
    for count, chosen in (row.unsolved, ~out.converged), (row.logical, out.converged & wrong):
        assert count and stats.binomtest(count, row.shots, weights[chosen].sum()).pvalue > 1e-4


def test_the_circuit_channel_is_the_memory_circuit():
    events, flips = memory(0.03).compile_detector_sampler(seed=0).sample(20_000, separate_observables=True)
    decoder = css.compile_dem(memory(0.03), max_iter=10)
    out = decoder.decode_batch(events)
    failures = (~out.converged | (out.observables != flips).any(axis=1)).sum()
    (row,) = simulate(shots=20_000)
    assert stats.fisher_exact([[count, 20_000 - count] for count in (failures, row.failures)]).pvalue > 1e-4


def test_a_circuit_is_sampled_itself_and_not_its_approximate_model(save):
    circuit = "E(0.5) X0\nELSE_CORRELATED_ERROR(1) X1\nM 0 1\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-2]"
    ((_, given),) = named_codes(save(circuit, "c.stim"))
    events, flips = given.experiment.draw(0, 0, 100)
    assert (events != flips).all() and 20 < events.sum() < 80


@pytest.mark.parametrize("source", [memory(0.1), stim.DetectorErrorModel(MODEL)], ids=["circuit", "model"])
def test_a_shot_is_the_same_in_any_range_and_blocks_and_streams_differ(source):
    experiment = given_circuit(source).experiment
    for whole, part in zip(experiment.draw(7, 0, 900), experiment.draw(7, 255, 600), strict=True):
        np.testing.assert_array_equal(whole[255:600], part)
    blocks = [experiment.draw(*at)[0].tobytes() for at in [(7, 0, 256), (7, 256, 512), (8, 0, 256)]]
    assert len(set(blocks)) == 3


def test_a_study_resumes_on_other_workers_with_the_counts_of_a_whole_run(tmp_path):
    class Pickling(ThreadPoolExecutor):
        def submit(self, job):
            return super().submit(pickle.loads(pickle.dumps(job)))

    simulate(out=tmp_path / "r.csv")
    with Pickling(2) as executor:
        resumed = simulate(shots=9000, out=tmp_path / "r.csv", executor=executor, workers=2)
    assert resumed == simulate(shots=9000) == css.Results.read(tmp_path / "r.csv")
    assert resumed != simulate(shots=9000, seed=2)


def test_the_commands_go_from_a_code_or_circuits_to_a_plot_per_round(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    css.save(CODE, "code.npz")
    memory(0.02).to_file("a.stim")
    memory(0.03).to_file("b.stim")
    common = f"--rounds 2 --decoder {BP} --shots 300 --seed 1 --workers 1 -q --out r.csv"
    assert main(f"simulate code.npz --name mine --channel circuit --p 0.03 {common}".split()) == 0
    assert main(f"simulate a.stim b.stim --name files --per-round {common}".split()) == 0
    assert main(["plot", "r.csv", "--per-round"]) == 0 and (tmp_path / "r.png").exists()
    rows, printed = css.Results.read("r.csv"), capsys.readouterr().out
    assert [(row.code, row.p) for row in rows] == [("mine", 0.03), ("files", 0.02), ("files", 0.03)]
    assert rows[0] == simulate({"mine": CODE})[0]
    assert all(f"{1 - (1 - row.rate) ** 0.5:.2e}" in printed for row in rows)


def test_the_default_is_the_fast_preset_and_what_it_chose_is_in_the_key(planned):
    (row,) = simulate(decoders=None)
    chosen = css.compile_dem(memory(0.03), preset="fast").settings
    assert row.decoder == "fast" and row.metadata["settings"]["max_iter"] == chosen["max_iter"] != 100


def test_the_basis_and_the_schedule_tell_rows_apart(planned):
    z, x = simulate(channels=["circuit", "circuit:Z", "circuit:x"])
    assert (z.channel, x.channel) == ("circuit", "circuit:X")
    assert z.metadata["circuit"] != x.metadata["circuit"]
    assert "general schedule" in str(css.Results([z])) and "general" not in str(simulate("surface:2"))


def test_the_rate_per_round_compounds_to_the_rate_of_a_shot(planned):
    row = counted(simulate(rounds=3)[0], 271)  # 1 - 0.9^3
    assert row.rate_per_round == pytest.approx(0.1)
    assert [1 - (1 - end) ** 3 for end in row.interval(per_round=True)] == pytest.approx(row.interval())
    assert counted(row, 1000).rate_per_round == 1 and counted(row, 0).interval(per_round=True)[0] == 0
    results = css.Results([row])
    assert "2.71e-01" in str(results) and "1.00e-01" in str(results)
    assert "2.71e-01" not in results.table(per_round=True) and "1.00e-01" in results.table(per_round=True)
    (axes,) = results.plot(per_round=True).axes
    assert axes.lines[1].get_ydata() == pytest.approx([0.1]) and "per round" in axes.get_ylabel()


def test_circuits_with_one_name_are_a_curve_unless_they_share_a_p(planned):
    circuits = {"a": [memory(0.01), memory(0.02)]}
    curve = css.Results(counted(row, 10) for row in simulate(circuits, None))
    assert curve.plot().axes[0].lines[1].get_xydata().tolist() == [[0.01, 0.01], [0.02, 0.01]]
    with pytest.warns(UserWarning, match="only labels 'a', whose own noise is all at 0.02"):
        assert str(simulate(circuits, 0.01)).count("a#") == 2


def test_a_model_with_no_labels_is_a_level_with_no_rate_per_round(planned):
    (row,) = simulate(stim.DetectorErrorModel(MODEL), None, rounds=None)
    results = css.Results([counted(row, 10)])
    assert row.p is None and "per round" not in str(results)
    assert list(results.plot().axes[0].lines[0].get_ydata()) == [0.01, 0.01]
    with pytest.raises(ValueError, match="how many rounds"):
        results.plot(per_round=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rounds": None}, "needs rounds"),
        ({"rounds": 10**8}, "past the limit"),
        ({"p": 0.9}, "at most 0.75"),
        ({"p": None}, "a code needs physical error rates"),
        ({"channels": "circuit:Y"}, "circuit:X"),
        ({"measurement_error": 0.1}, "leave out"),
        ({"decoders": "separate"}, "graph of a circuit"),
        ({"decision": "marginal"}, "decision is not a setting"),
        ({"codes": "five_qubit"}, "needs a CSS code"),
        ({"codes": [CODE, memory(0.03)]}, "not both"),
        ({"codes": memory(0.03), "p": [0.1, 0.2]}, "p only labels it"),
        ({"codes": memory(0.03), "channels": "erasure"}, "has its own noise"),
        ({"codes": memory(0)}, "no noise"),
        ({"codes": stim.DetectorErrorModel("error(0.1) D0")}, "no observable"),
        ({"codes": "missing.stim"}, "missing.stim: No such file"),
    ],
)
def test_a_bad_study_is_refused_before_its_file_is_made(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        simulate(out=tmp_path / "out.csv", **options)
    assert not list(tmp_path.iterdir())
