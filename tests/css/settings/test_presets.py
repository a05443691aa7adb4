"""What the presets choose, and small cases on which belief propagation stops at a heavy solution."""

import itertools

import numpy as np
import pytest

import css
from css._decoders.code_decoder import settings_for
from css._settings.names import keywords

HAMMING = np.arange(1, 8) >> np.arange(3)[:, None] & 1
STEANE, PRIOR = css.Code(HAMMING, HAMMING), css.depolarizing(0.001)


def golay():
    """Checks in systematic form: column j is x^j modulo the generator polynomial."""
    columns = itertools.accumulate(range(22), lambda c, _: min(2 * c, 2 * c ^ 0b110001110101), initial=1)
    checks = np.array(list(columns)) >> np.arange(11)[:, None] & 1
    return css.Code(checks, checks)


def one_by_one(decoder, syndromes):
    """A single call is the quickest to compile."""
    return np.array([(out.x, out.z) for out in map(decoder, syndromes)]).swapaxes(0, 1)


@pytest.mark.parametrize(
    ("code", "preset", "weight", "paulis"),
    [
        (STEANE, "fast", 1, [1, 2, 3]),
        (css.codes.five_qubit(), "fast", 1, [1, 2, 3]),
        (golay(), "accurate", 2, [1]),
        (golay(), "accurate", 2, [3]),
    ],
    ids=["steane", "five_qubit", "golay_x", "golay_y"],
)
def test_every_light_error_is_corrected(code, preset, weight, paulis):
    supports = np.eye(code.n, dtype=int)[list(itertools.combinations(range(code.n), weight))]
    labels = (np.array(list(itertools.product(paulis, repeat=weight))) @ supports).reshape(-1, code.n)
    x, z = labels & 1, labels >> 1
    found = css.compile(code, PRIOR, preset=preset).decode_batch(code.syndrome(x, z))
    assert code.is_stabilizer(x ^ found.x, z ^ found.z).all()


def test_a_heavy_first_solution_is_not_trusted():
    matrix = [[1, 0, 0, 0], [1, 1, 1, 0], [1, 1, 1, 0], [0, 1, 1, 1], [0, 0, 0, 1]]
    assert css.compile_matrix(matrix, 0.1, preset="fast")([1] * 5).error.tolist() == [1, 0, 0, 1]


def test_under_pure_y_noise_osd_gives_an_error_that_can_occur():
    code, prior = css.codes.get("toric:4"), css.pauli(0, 0.2, 0)
    syndromes = code.syndrome(*css.sample(prior, code.n, 40, seed=0))
    x, z = one_by_one(css.compile(code, prior, preset="fast", max_iter=0), syndromes)
    np.testing.assert_array_equal(code.syndrome(x, z), syndromes)
    np.testing.assert_array_equal(x, z)


def test_a_preset_chooses_by_structure_and_shows_it():
    chosen = {
        n: css.compile(css.codes.get(n), PRIOR, preset="fast").settings
        for n in ("toric:3", "toric:8", "bb72")
    }
    assert chosen["toric:3"] == chosen["toric:8"] and chosen["toric:3"]["relay"] is None
    assert chosen["bb72"]["relay"] and chosen["bb72"]["osd"]


def test_keywords_override_a_preset_even_with_their_defaults():
    code = css.codes.get("toric:3")
    chosen = css.compile(code, PRIOR, preset="accurate", max_iter=100, osd=None).settings
    assert chosen["max_iter"] == 100 and chosen["osd"] is None and chosen["relay"].solutions > 1


def test_a_preset_is_stored_with_what_it_chose_and_named_without():
    def settings(name):
        return settings_for(STEANE, keywords(name, {}))

    fast, changed = settings("fast"), settings("fast+relay_legs=3+osd5")
    assert (fast.name, changed.name) == ("fast", "fast+osd5+relay_legs=3")
    assert changed.stored() == fast.stored() | {"relay_legs": 3, "osd": 5} != fast.stored()


def test_an_unknown_preset_is_refused():
    with pytest.raises(ValueError, match="preset must be 'fast' or 'accurate'"):
        css.compile(STEANE, PRIOR, preset="best")


def test_a_preset_takes_relay_where_osd_would_not_fit_in_memory():
    chosen = settings_for(css.codes.toric(20), {"preset": "fast"}, rounds=300)
    assert chosen.osd is None and chosen.relay.legs


@pytest.mark.parametrize("preset", ["fast", "accurate"])
def test_a_preset_begins_with_plain_bp_and_so_solves_all_that_that_does(preset):
    for name in "gross", "kasai9216":
        chosen = settings_for(css.codes.get(name), {"preset": preset})
        assert chosen.relay.first_strength == 0 and chosen.max_iter >= 100
        assert (chosen.rule, chosen.scale, chosen.schedule) == ("sum_product", 1, "flooding")
    code, prior = css.codes.get("bb72"), css.depolarizing(0.09)
    x, z = css.sample(prior, code.n, 400, seed=0)
    plain, better = (
        css.compile(code, prior, preset=each).decode_batch(code.syndrome(x, z)) for each in (None, preset)
    )
    assert better.converged.all() and not plain.converged.all()
    fails = [(~code.is_stabilizer(out.x ^ x, out.z ^ z)).sum() for out in (plain, better)]
    assert fails[1] < fails[0]


def test_trust_none_survives_in_a_name():
    assert settings_for(STEANE, keywords("joint+osd2+trust=none", {})).name == "joint+osd2+trust=none"
