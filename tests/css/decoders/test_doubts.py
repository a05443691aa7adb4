"""The confidence and the beliefs of a circuit's decoder, on models small enough to work out."""

import jax
import numpy as np
import pytest

import css

stim, sinter = pytest.importorskip("stim"), pytest.importorskip("sinter")

# An event on D0 has two causes of nearly equal odds, and one on D1 has two that are 100 apart. Nothing
# explains D2. The confidence is negative where a rival is within a factor of 20.
MODEL = stim.DetectorErrorModel("""
    error(0.1) D0
    error(0.08) D0 L0
    error(0.1) D1
    error(0.001) D1 L0
    detector D2
""")
EVENTS = np.array([[0, 0, 0], [0, 1, 0], [1, 0, 0], [0, 0, 1]], bool)


def check(levels):
    quiet, clear, close, unsolved = np.asarray(levels)
    assert quiet > clear > 0 > close > unsolved == -np.inf


@pytest.mark.parametrize("graph", ["mechanisms", "joint"])
def test_a_close_rival_is_negative_and_an_unsolved_shot_is_lowest(graph):
    out = css.compile_dem(MODEL, graph=graph, confidence=True).decode_batch(EVENTS)
    check(out.confidence)
    assert not out.observables.any()
    odds = np.array([0.1, 0.08, 0.1, 0.001]) / np.array([0.9, 0.92, 0.9, 0.999])
    right, wrong = odds[0] + odds[1] * odds[2] * odds[3], odds[1] + odds[0] * odds[2] * odds[3]
    assert out.gap[2] == pytest.approx(np.log(right / wrong), rel=1e-4)


def test_a_window_keeps_the_doubts_of_those_before_it():
    model = MODEL + stim.DetectorErrorModel("shift_detectors 3") + MODEL
    decoder = css.compile_dem(
        model, window=css.Window(1, 1), detector_rounds=np.arange(6) // 3, confidence=True
    )
    for events in np.hstack([EVENTS, 0 * EVENTS]), np.hstack([0 * EVENTS, EVENTS]):
        check(decoder.decode_batch(events).confidence)


def test_sinter_discards_the_shots_below_the_level():
    plugin = css.SinterDecoder(discard_below=0)
    packed = np.packbits(EVENTS, axis=1, bitorder="little")
    out = plugin.compile_decoder_for_dem(dem=MODEL).decode_shots_bit_packed(
        bit_packed_detection_event_data=packed
    )
    np.testing.assert_array_equal(out, np.uint8([[0, 0], [0, 0], [0, 1], [0, 1]]), strict=True)
    with pytest.raises(ValueError, match="is for sinter.collect"):
        sinter.predict_observables(dem=MODEL, dets=EVENTS, decoder="it", custom_decoders={"it": plugin})


@pytest.mark.parametrize(
    "given",
    [
        {"confidence": True},
        {"discard_below": np.nan},
        {"discard_below": "0"},
        {"discard_below": 0, "confidence": False},
    ],
)
def test_sinter_refuses_confidence_without_a_level_and_the_reverse(given):
    with pytest.raises(ValueError, match="discard_below"):
        css.SinterDecoder(**given)


def test_beliefs_on_the_joint_graph_of_a_tree_are_the_posterior_of_the_mechanisms():
    model = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.2) D1\nerror(0.05) D0 D1 L0")
    found = jax.device_get(css.compile_dem(model, graph="joint").beliefs([1, 1], iterations=3))
    both, mixed = 0.1 * 0.2 * 0.95, 0.9 * 0.8 * 0.05
    np.testing.assert_allclose(
        found, np.array([[mixed, both], [mixed, both], [both, mixed]]) / (both + mixed), 1e-4
    )
