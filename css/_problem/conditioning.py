"""Conditioning on heralds: they are taken out of the graph, and set each shot's prior instead.

A herald's *outcomes* are the mechanisms that fire it, of which exactly one occurs when it fires. The decoder
runs on a *reduced* model, which has neither the heralds' detectors nor their outcomes. In their place, a
herald that fires adds its *flips* to the prior of the reduced mechanisms with the same effects. The flips are
independent errors whose sum has exactly the distribution of the outcomes. For an erasure each has probability
1/2.

Some distributions cannot be written as such a sum. Such a herald stays in the reduced model with its
outcomes. They have probability 0 unless it fires, and are then made so rare that only one at a time matters.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt8
from scipy import sparse

from css._binary.arrays import from_ones
from css._models.heralds import as_independent_flips
from css._models.stim_models import Mechanisms
from css._problem.shots import Shots

# The detectors and observables that an error flips, as rows of the model.
Effect = frozenset[int]

# The most distinct sums that the outcomes of one herald may have: as many as the Paulis on three qubits.
_MOST_EFFECTS = 64
# The probabilities of outcomes that stay in the model are scaled by this. A fired herald needs an odd number
# of them, and three are then about 1e-8 times as likely as one.
_OUTCOME_SCALE = 1e-4


class HeraldedFlips(NamedTuple):
    """For each flip: its herald, its reduced mechanism, and its probability once the herald has fired.

    A herald numbers the sums of its outcomes so that the numbers add by XOR, which gives each flip a `code`.
    The outcome that some flips of one herald add up to is `outcomes[start + the XOR of their codes]`.
    """

    herald: Int[np.ndarray, " flips"]
    mechanism: Int[np.ndarray, " flips"]
    chance: Float[np.ndarray, " flips"]
    code: Int[np.ndarray, " flips"]


class Conditioning(NamedTuple):
    """Turns shots of the full model into shots of the reduced one, and their errors back."""

    probabilities: Float[np.ndarray, " mechanisms"]  # of the full model
    kept_detectors: Int[np.ndarray, " reduced_detectors"]
    # The first reduced mechanisms are these of the full model. The others exist only for flips.
    kept_mechanisms: Int[np.ndarray, " kept"]
    is_unheralded: Bool[np.ndarray, " reduced"]  # whether each can occur when no herald fires
    flips: HeraldedFlips
    # For each detector, its first entry in `outcomes`, or -1 if it stays in the reduced model. And for each
    # outcome, its mechanism in the full model.
    starts: Int[np.ndarray, " detectors"]
    outcomes: Int[np.ndarray, " outcomes"]
    certain: Int[np.ndarray, " _"]  # the heralds that fire in every shot

    def reduce(self, shots: Shots) -> Shots:
        """The reduced model's shots, from unpacked ones. A call's prior changes no herald's outcomes."""
        priors = with_flips(self.unheralded(shots.priors(self.probabilities)), shots.events, self.flips)
        events = shots.events[:, self.kept_detectors]
        return Shots(events, priors, readout=shots.readout, readout_errors=shots.readout_errors)

    def unheralded(self, full: Float[np.ndarray, "shots mechanisms"]) -> Float[np.ndarray, "shots reduced"]:
        """The reduced model's priors when no herald fires, from the full model's."""
        own = np.zeros((len(full), len(self.is_unheralded)))
        own[:, : len(self.kept_mechanisms)] = full[:, self.kept_mechanisms]
        return own * self.is_unheralded

    def restore(
        self, events: UInt8[np.ndarray, "shots detectors"], reduced: UInt8[np.ndarray, "shots reduced"]
    ) -> tuple[UInt8[np.ndarray, "shots mechanisms"], Bool[np.ndarray, " shots"]]:
        """The full model's error, which blames a fired herald wherever it can; and whether that worked."""
        flips, is_removed = self.flips, self.starts >= 0
        kept, left = len(self.kept_mechanisms), reduced.copy()
        shot, flip = np.nonzero(events[:, flips.herald] * is_removed[flips.herald])
        mechanism = flips.mechanism[flip]
        # Start with each flip and mechanism at its likelier value. Where a reduced mechanism then differs
        # from the decoder's answer, toggle one of its flips.
        usual = self.is_unheralded[:kept] & (self.probabilities[self.kept_mechanisms] > 0.5)
        is_on, left[:, :kept] = flips.chance[flip] > 0.5, left[:, :kept] ^ usual
        np.bitwise_xor.at(left, (shot[is_on], mechanism[is_on]), 1)
        candidates = np.flatnonzero(left[shot, mechanism] & (flips.chance[flip] < 1))
        places = shot[candidates] * left.shape[1] + mechanism[candidates]
        chosen = candidates[np.unique(places, return_index=True)[1]]
        is_on[chosen], left[shot[chosen], mechanism[chosen]] = ~is_on[chosen], 0

        error, codes = np.zeros((len(events), len(self.probabilities)), np.uint8), np.zeros_like(events)
        error[:, self.kept_mechanisms] = left[:, :kept] ^ usual
        on = flip[is_on]
        np.bitwise_xor.at(codes, (shot[is_on], flips.herald[on]), flips.code[on].astype(np.uint8))
        shot, herald = np.nonzero(events * is_removed)
        error[shot, self.outcomes[self.starts[herald] + codes[shot, herald]]] = 1
        return error, left[:, kept:].sum(axis=1) == 0


def with_flips(
    priors: Float[Any, "#shots reduced"], events: UInt8[np.ndarray, "shots detectors"], flips: HeraldedFlips
) -> Float[np.ndarray, "shots reduced"]:
    """Each shot's prior, with the flips of the heralds that fired in it."""
    priors = np.broadcast_to(priors, (len(events), priors.shape[1])).copy()
    shot, flip = np.nonzero(events[:, flips.herald])
    # A mechanism flips if an odd number of its causes do, so their values of 1 - 2p multiply.
    places, place_of = np.unique(shot * priors.shape[1] + flips.mechanism[flip], return_inverse=True)
    biases = 1 - 2 * priors.ravel()[places]
    np.multiply.at(biases, place_of, 1 - 2 * flips.chance[flip])
    priors.ravel()[places] = (1 - biases) / 2
    return priors


def condition(full: Mechanisms, heralds: Int[np.ndarray, " heralds"]) -> tuple[Mechanisms, Conditioning]:
    """The reduced model, with probabilities averaged over the heralds, and its `Conditioning`."""
    detectors, rates = full.checks.shape[0], full.probabilities
    by_column = sparse.vstack([full.checks, full.observables], format="csc")
    effects = [Effect(rows.tolist()) for rows in np.split(by_column.indices, by_column.indptr[1:-1])]
    herald_of = _herald_of_each_mechanism(full.checks, heralds)
    kept = np.flatnonzero(herald_of < 0).tolist()
    starts, outcomes = np.full(detectors, -1), list[int]()
    flips: list[tuple[int, Effect, float, Any]] = []
    for herald in heralds.tolist():
        own = full.checks.indices[full.checks.indptr[herald] : full.checks.indptr[herald + 1]]
        if not len(own := own[rates[own] > 0]):
            continue
        shares = rates[own] / rates[own].sum()
        if (found := _as_flips([effects[m] - {herald} for m in own], shares)) is None:
            kept += own.tolist()
            chances = _OUTCOME_SCALE * shares
            flips += [(herald, effects[m], chance, 0) for m, chance in zip(own, chances, strict=True)]
            continue
        span, codes, chances = found
        starts[herald] = len(outcomes)
        outcomes += [own[codes.index(code)] if code in codes else own[0] for code in range(len(span))]
        flips += [(herald, span[code], chances[code], code) for code in np.flatnonzero(chances)]

    number = {effects[m]: place for place, m in enumerate(kept)}
    reduced = [effects[m] for m in kept]
    for _, effect, *_ in flips:
        if number.setdefault(effect, len(reduced)) == len(reduced):
            reduced.append(effect)
    columns = np.array([(herald, number[effect], chance, code) for herald, effect, chance, code in flips])
    herald, mechanism, chance, code = columns.reshape(-1, 4).T
    table = HeraldedFlips(herald.astype(int), mechanism.astype(int), chance, code.astype(int))

    count, kept_detectors = len(reduced), np.flatnonzero(starts < 0)
    is_unheralded = np.pad(herald_of[kept] < 0, (0, count - len(kept)))
    certain = heralds[full.checks[heralds] @ rates > 1 - 1e-9]
    tables = np.array(kept, int), is_unheralded, table, starts, np.array(outcomes, int)
    conditioning = Conditioning(rates, kept_detectors, *tables, certain)

    rows = [row for effect in reduced for row in effect]
    columns_of_rows = np.repeat(np.arange(count), list(map(len, reduced)))
    matrix = from_ones(rows, columns_of_rows, (by_column.shape[0], count)).astype(np.uint8)
    unheralded = np.pad(rates[kept], (0, count - len(kept))) * is_unheralded
    flip_rates = (full.checks @ rates)[table.herald] * table.chance
    heralded = np.minimum(np.bincount(table.mechanism, flip_rates, count), 0.5)
    averaged = unheralded + heralded - 2 * unheralded * heralded
    return Mechanisms(matrix[kept_detectors], matrix[detectors:], averaged, np.arange(count)), conditioning


def _herald_of_each_mechanism(checks: sparse.csr_array, heralds: Int[np.ndarray, " heralds"]) -> np.ndarray:
    places, mechanisms = checks[heralds].nonzero()
    if (shared := np.flatnonzero(np.bincount(mechanisms) > 1)).size:
        first, second = heralds[places[mechanisms == shared[0]][:2]]
        raise ValueError(
            f"one error fires both of the heralds D{first} and D{second}, but each herald must have "
            "errors of its own; name only one of them in heralds="
        )
    herald_of = np.full(checks.shape[1], -1)
    herald_of[mechanisms] = heralds[places]
    return herald_of


def _as_flips(
    effects: list[Effect], shares: Float[np.ndarray, " outcomes"]
) -> tuple[list[Effect], list[int], Float[np.ndarray, " span"]] | None:
    """Write a herald's outcomes as independent flips, or give None if that cannot be done.

    Gives all the sums of the `effects`, the index of each effect among them, and each sum's chance as a flip.
    """
    span = [Effect()]
    for effect in effects:
        if effect not in span:
            span += [each ^ effect for each in span]
        if len(span) > _MOST_EFFECTS:
            return None
    codes = [span.index(effect) for effect in effects]
    chances = as_independent_flips(tuple(np.bincount(codes, shares, len(span))))
    return None if chances is None else (span, codes, chances)
