import subprocess
import sys

import numpy as np
import pytest

import css
import fgraph


def test_every_public_name_is_listed_and_documented():
    assert "Code" in dir(css)
    assert [name for name in css.__all__ if not getattr(css, name).__doc__] == []
    with pytest.raises(AttributeError, match="attribute Codes"):
        _ = css.Codes


def test_codes_and_priors_work_without_loading_jax():
    script = "import css, sys; css.codes.get('gross').k; css.depolarizing(0.1); css.load"
    script += "; print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


CODE, PRIOR = css.codes.get("surface:3"), css.depolarizing(0.1)


def test_both_packages_raise_one_file_error(tmp_path):
    for read in css.load, fgraph.read_uai:
        with pytest.raises(css.FileError, match="missing.npz"):
            read(tmp_path / "missing.npz")
    assert css.FileError is fgraph.FileError


@pytest.mark.parametrize(
    "call",
    [
        lambda **more: css.compile(code=CODE, prior=PRIOR, **more),
        lambda **more: css.simulate(code=CODE, p=0.1, shots=1, **more),
        lambda **more: css.rare_failures(code="surface:3", prior=PRIOR, **more),
        lambda **more: css.SinterDecoder(**more),
    ],
)
@pytest.mark.parametrize("caught", [TypeError, ValueError])
def test_an_unknown_setting_is_the_same_error_everywhere(call, caught):
    with pytest.raises(caught, match="max_iters"):
        call(max_iters=3)


def test_a_seed_is_a_number_or_a_generator_or_none_everywhere():
    def seeded(seed):
        circuit = css.memory_circuit(CODE, 0.01, rounds=1, schedule="search", seed=seed)
        found = css.distance(code="surface:3", trials=3, seed=seed)
        return str(circuit), found.upper, css.sample(PRIOR, 9, 50, seed=seed)[0].tobytes()

    assert seeded(np.random.default_rng(1)) == seeded(np.random.default_rng(1)) != seeded(None)
    assert css.sample(PRIOR, 9, 50)[0].tobytes() != css.sample(PRIOR, 9, 50)[0].tobytes()
