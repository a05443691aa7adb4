"""Small decoders around another one: for confidence, and for heralds; and one for a model with no faults."""

from typing import Any

import numpy as np

from css._binary.arrays import random_words
from css._decoders.host import HostDecoder
from css._problem.conditioning import Conditioning
from css._problem.shots import Answers, Shots, Wanted


class Judged(HostDecoder):
    """A decoder that sums no classes over the whole problem, and a `judge` that does, for confidence."""

    def __init__(self, decoder: Any, judge: Any) -> None:
        self.decoder, self.judge = decoder, judge
        self.bytes_per_shot = max(decoder.bytes_per_shot, judge.bytes_per_shot)

    def decode(self, shots: Shots, wanted: Wanted) -> Answers:
        answers = self.decoder.decode(shots, Wanted(wanted.error))
        if not wanted.confidence:
            return answers
        words = random_words(answers.observables.shape[1])  # as in `Graph.label`
        labels = np.bitwise_xor.reduce(answers.observables * words, axis=1)
        judged = self.judge.decode(shots, Wanted(confidence=True), labels)
        return answers._replace(gap=judged.gap, probability=judged.probability)


class Heralded(HostDecoder):
    """Sets each shot's prior from its heralds, and decodes the model that is left without them."""

    def __init__(self, decoder: Any, conditioning: Conditioning) -> None:
        self.decoder, self.conditioning = decoder, conditioning
        self.bytes_per_shot = decoder.bytes_per_shot + 64 * len(conditioning.probabilities)

    def decode(self, shots: Shots, wanted: Wanted) -> Answers:
        events = shots.unpacked(len(self.conditioning.starts))
        answers = self.decoder.decode(self.conditioning.reduce(shots._replace(events=events)), wanted)
        is_possible = events[:, self.conditioning.certain].all(axis=1)
        if answers.error is not None:
            error, is_same = self.conditioning.restore(events, answers.error)
            answers = answers._replace(error=error, converged=answers.converged & is_same)
        if answers.gap is not None and answers.probability is not None:
            answers.gap[~is_possible], answers.probability[~is_possible] = -np.inf, 0
        return answers._replace(converged=answers.converged & is_possible)


def unwrapped(decoder: Any) -> tuple[Any, Conditioning | None]:
    """The decoder inside any `Heralded` and `Judged`, and the conditioning on the heralds."""
    conditioning = None
    if isinstance(decoder, Heralded):
        decoder, conditioning = decoder.decoder, decoder.conditioning
    return decoder.decoder if isinstance(decoder, Judged) else decoder, conditioning


class Noiseless(HostDecoder):
    def __init__(self, observables: int, checks: int) -> None:
        self.observables, self.checks, self.bytes_per_shot = observables, checks, checks

    def decode(self, shots: Shots, wanted: Wanted, asked: Any = None) -> Answers:
        is_quiet, count = ~shots.unpacked(self.checks).any(axis=1), len(shots.events)
        sureness = np.where(is_quiet, np.inf, -np.inf).astype(np.float32), is_quiet.astype(np.float32)
        error = np.zeros((count, 0), np.uint8) if wanted.error else None
        flips, iterations = np.zeros((count, self.observables), np.uint8), np.zeros(count, np.int32)
        return Answers(flips, is_quiet, iterations, error, *(sureness if wanted.confidence else ()))
