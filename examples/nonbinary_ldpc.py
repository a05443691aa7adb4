"""Decode a (2, 4)-regular LDPC code over GF(16), sent bit by bit over a Gaussian channel."""

import numpy as np
import scipy.special

import fgraph

BITS, SYMBOLS, FRAMES = 4, 96, 64
ORDER = 2**BITS
rng = np.random.default_rng(0)

# Shifted identities whose differences are all distinct, so that no cycle is short; then random coefficients.
identity = np.eye(SYMBOLS // 4, dtype=int)
matrix = np.block([[identity] * 4, [np.roll(identity, shift, 1) for shift in (0, 1, 3, 9)]])
matrix *= rng.integers(1, ORDER, matrix.shape)
checks = fgraph.FieldSum(matrix, order=ORDER)
channel = fgraph.Table(np.arange(SYMBOLS)[:, None], np.ones(ORDER))
graph = fgraph.FactorGraph([ORDER] * SYMBOLS, [channel, checks])


def stop(lanes):
    symbols = lanes.keep(lanes.beliefs().argmax(0))
    return symbols, lanes.satisfies(1, symbols)


runner = fgraph.Runner(graph, stop, max_iter=30, lanes=8)
signals = 1 - 2 * (np.arange(ORDER)[:, None] >> np.arange(BITS) & 1)

failures = []
for decibels in 0.5, 1.5, 3.0:
    # Random words with their syndromes decode just as codewords do, and need no encoder.
    sent = rng.integers(ORDER, size=(FRAMES, SYMBOLS))
    syndromes = np.bitwise_xor.reduce(checks.products[matrix, sent[:, None]], axis=2)
    variance = 10 ** (-decibels / 10)  # At rate 1/2.
    received = signals[sent] + rng.normal(0, np.sqrt(variance), (FRAMES, SYMBOLS, BITS))
    weights = scipy.special.softmax(received @ signals.T / variance, axis=2)

    outcome = runner.run({0: weights, 1: syndromes})
    failures.append((outcome.assignment != sent).any(1).mean())
    print(
        f"Eb/N0 = {decibels} dB: {np.mean(weights.argmax(2) != sent):.1%} of symbols arrive wrong,"
        f" {failures[-1]:.1%} of frames fail, {outcome.iterations.mean():.1f} iterations a frame"
    )

assert failures[0] > failures[1] > failures[2] and failures[2] < 0.05
