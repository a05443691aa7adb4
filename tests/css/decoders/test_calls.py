"""The ways to call a decoder: they agree bit for bit, compile once, and refuse bad input."""

import copy
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

import css

pytestmark = pytest.mark.as_users
CODE, PRIOR = css.codes.get("kasai24"), css.depolarizing(0.12)
SHOTS = 65
SYNDROMES = CODE.syndrome(*css.sample(PRIOR, CODE.n, SHOTS, seed=0))
PRIORS = css.pauli(*np.random.default_rng(0).uniform(0.01, 0.08, (3, SHOTS, CODE.n)))
SETTINGS = {
    "plain": {},
    "relay_and_osd": {
        "max_iter": 3,
        "relay": css.Relay(legs=3, leg_iter=4, solutions=2),
        "osd": css.OSD(order=3),
    },
}


@pytest.fixture(scope="module")
def decoder():
    return css.compile(CODE, PRIOR)


def assert_same(first, second):
    jax.tree.map(lambda *pair: np.testing.assert_array_equal(*pair, strict=True), first, second)


def take(out, index):
    return jax.tree.map(lambda values: np.asarray(values)[index], out)


def stack(outs):
    return jax.tree.map(lambda *values: np.stack(values), *outs)


@pytest.mark.parametrize("name", SETTINGS)
def test_a_shot_gets_the_same_answer_however_it_is_called(name):
    decoder = css.compile(CODE, PRIOR, **SETTINGS[name])
    alone = stack(map(decoder, SYNDROMES))
    assert len(np.unique(alone.iterations)) > 3
    assert_same(jax.jit(jax.vmap(decoder))(SYNDROMES), alone)
    a, b = np.argsort(alone.iterations)[[-1, SHOTS // 2]]
    for order in np.arange(SHOTS), [a, b, a], [a], np.arange(0), np.random.default_rng(0).choice(SHOTS, 5000):
        assert_same(decoder.decode_batch(SYNDROMES[order]), take(alone, order))


def test_vmap_works_outside_jit_and_nested(decoder):
    expected = decoder.decode_batch(SYNDROMES)
    assert_same(jax.vmap(decoder)(SYNDROMES[:6]), take(expected, np.arange(6)))
    grid = np.arange(6).reshape(2, 3)
    assert_same(jax.vmap(jax.vmap(decoder))(SYNDROMES[grid]), take(expected, grid))


def test_a_prior_for_each_shot_acts_as_a_decoder_compiled_for_it(decoder):
    pairs = list(zip(SYNDROMES, PRIORS, strict=True))
    expected = stack(css.compile(CODE, prior)(syndrome) for syndrome, prior in pairs)
    assert (expected.x != decoder.decode_batch(SYNDROMES).x).any()
    assert_same(stack(decoder(syndrome, prior=prior) for syndrome, prior in pairs), expected)
    assert_same(decoder.decode_batch(SYNDROMES, prior=PRIORS), expected)
    assert_same(
        jax.vmap(lambda s, q: decoder(s, prior=q))(SYNDROMES[:4], PRIORS[:4]), take(expected, slice(4))
    )


def test_vmap_over_priors_shares_one_syndrome(decoder):
    out = jax.vmap(lambda prior: decoder(SYNDROMES[0], prior=prior))(PRIORS[:4])
    assert_same(out, stack(decoder(SYNDROMES[0], prior=prior) for prior in PRIORS[:4]))


def test_a_new_prior_or_batch_size_compiles_nothing(decoder, caplog):
    def use(decoder, shots):
        decoder(SYNDROMES[shots], prior=PRIORS[shots])
        decoder(SYNDROMES[shots])
        decoder.decode_batch(SYNDROMES[:shots])
        decoder.decode_batch(SYNDROMES[:shots], prior=PRIORS[:shots])

    use(decoder, 5)
    with jax.log_compiles():
        for shots in 0, 1, 2, 64:
            use(css.compile(CODE, css.biased(0.01 + shots / 1000, 3)), shots)
        assert caplog.text == ""
        jax.jit(lambda value: value + 1)(0)
        assert "Compiling" in caplog.text


def test_a_decoder_and_its_results_survive_pickling(decoder):
    expected = decoder.decode_batch(SYNDROMES)
    assert_same(pickle.loads(pickle.dumps(decoder)).decode_batch(SYNDROMES), expected)
    assert_same(pickle.loads(pickle.dumps(expected)), expected)


def test_converged_means_that_the_correction_reproduces_the_syndrome(decoder):
    out = decoder.decode_batch(SYNDROMES)
    np.testing.assert_array_equal(out.converged, (CODE.syndrome(out.x, out.z) == SYNDROMES).all(1))
    assert set(out.iterations[~out.converged]) == {100}
    assert isinstance(out.x, np.ndarray) and out.x.dtype == np.uint8 and out.measurement_errors is None


def test_with_no_iterations_the_answer_is_the_priors():
    out = css.compile(CODE, PRIOR, max_iter=0).decode_batch(SYNDROMES)
    assert not (out.x.any() or out.z.any() or out.iterations.any())
    np.testing.assert_array_equal(out.converged, ~SYNDROMES.any(1))


def test_matrices_and_syndromes_of_any_type_give_the_same_answer(decoder):
    expected, dense = decoder.decode_batch(SYNDROMES), CODE.hx.toarray()
    rows, columns = np.random.default_rng(0).permutation(np.argwhere(dense >= 0)).T
    shuffled_with_zeros = sparse.coo_array((dense[rows, columns], (rows, columns)))
    arrays = [dense.astype(kind) for kind in (bool, float, np.int32)]
    for hx in dense.tolist(), *arrays, sparse.csr_array(dense), sparse.lil_matrix(dense), shuffled_with_zeros:
        before = copy.deepcopy(hx)
        assert_same(css.compile((hx, CODE.hz), PRIOR).decode_batch(SYNDROMES), expected)
        assert repr(hx) == repr(before)
    for syndromes in (
        SYNDROMES.tolist(),
        SYNDROMES == 1,
        SYNDROMES * 1.0,
        jnp.asarray(SYNDROMES),
        sparse.csr_array(SYNDROMES),
    ):
        assert_same(decoder.decode_batch(syndromes), expected)


def test_a_traced_shot_with_bad_values_is_not_converged_and_spoils_no_other(decoder):
    syndromes, priors = np.zeros((4, 16), np.uint8), PRIORS[:4].copy()
    syndromes[0, 3], priors[1, 0, 0, 0], priors[2, 5, 1, 1] = 2, np.nan, -0.1
    out = jax.vmap(lambda s, q: decoder(s, prior=q))(syndromes, priors)
    assert out.converged.tolist() == [False, False, False, True]


@pytest.mark.parametrize("entry", [2, 0.5, np.nan])
def test_an_entry_that_is_no_bit_is_refused_by_name(decoder, entry):
    syndrome = [0, entry] + [0] * 14
    for call in decoder, decoder.beliefs:
        with pytest.raises(ValueError, match=rf"syndrome\[1\] is {entry}"):
            call(syndrome)
    with pytest.raises(ValueError, match=rf"syndromes\[0, 1\] is {entry}"):
        decoder.decode_batch([syndrome])
    with pytest.raises(ValueError, match=f"row 0, column 1 is {entry}"):
        css.compile(([syndrome], None), PRIOR)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d(np.zeros(15)), "16 bits"),
        (lambda d: d(SYNDROMES), "use decode_batch"),
        (lambda d: d.decode_batch(SYNDROMES[0]), r"\(shots, 16\)"),
        (lambda d: jax.vmap(d)(SYNDROMES[:, 1:]), r"shape \(16,\)"),
        (lambda d: jax.jit(lambda s: d.decode_batch(s))(SYNDROMES), "use jax.vmap"),
        (lambda d: d(SYNDROMES[0], prior=2 * PRIOR), "must sum to 1"),
        (lambda d: d.decode_batch(SYNDROMES, prior=PRIORS[:3]), "prior must be a table"),
        (lambda d: d.beliefs(SYNDROMES[0], iterations=-1), "iterations must be"),
    ],
)
def test_bad_calls_are_refused(decoder, call, message):
    with pytest.raises(ValueError, match=message):
        call(decoder)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("prior", 0.1),
        ("prior", np.full((2, 2), 0.3)),
        ("prior", PRIORS[0, 1:]),
        ("graph", "binary"),
        ("max_iter", -1),
        ("max_iter", 2.5),
        ("early_stop", "no"),
        ("rule", "minsum"),
        ("scale", 0),
        ("scale", np.nan),
        ("damping", 1),
        ("damping", -0.1),
        ("clip", 0),
        ("decision", "map"),
        ("schedule", "serial"),
        ("relay", True),
        ("osd", 10),
        ("measurement_error", 1.5),
        ("measurement_error", [0.1, 0.1]),
        ("rounds", 0),
    ],
)
def test_a_bad_keyword_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=name):
        css.compile(CODE, **{"prior": PRIOR, name: value})


def test_a_graph_past_the_size_limit_is_refused():
    with pytest.raises(ValueError, match="past the limit"):
        css.compile(CODE, PRIOR, rounds=10**9)


@pytest.mark.parametrize("graph", ["joint", "four_state"])
def test_relay_decoding_lowers_for_cuda_with_no_host_callback(graph):
    decoder = css.compile(css.codes.get("bb72"), css.depolarizing(0.05), graph=graph, relay=css.Relay())
    decode = jax.jit(lambda syndromes: jax.vmap(decoder)(syndromes).x)
    program = jax.export.export(decode, platforms=["cuda"])(jax.ShapeDtypeStruct((500, 72), bool))
    assert program.platforms == ("cuda",) and "custom_call" not in program.mlir_module()
