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

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from scipy import sparse

from css._binary.arrays import from_ones
from css._circuits.cuts import merged
from css._circuits.model_decoder import Detections
from css._decoding.binary_matrix import BinaryMatrix
from css._decoding.compiled import Weights
from css._decoding.graphs import flip_weights
from css._decoding.on_host import on_host
from css._models.heralds import as_independent_flips
from css._models.stim_models import Mechanisms

# The detectors and observables that an error flips, as rows of the model.
Effect = frozenset[int]

# The most distinct sums that the outcomes of one herald may have: as many as the Paulis on three qubits.
_MOST_EFFECTS = 64
# The probabilities of outcomes that stay in the model are scaled by this. A fired herald needs an odd number
# of them, and three are then about 1e-8 times as likely as one.
_OUTCOME_SCALE = 1e-4


class HeraldedFlips(NamedTuple):
    """For each flip: its herald, its reduced mechanism, and its probability once the herald has fired.

    The outcome that some flips of one herald add up to is `outcomes[start + the XOR of their codes]`.
    """

    herald: Int[Any, " flips"]
    mechanism: Int[Any, " flips"]
    chance: Float[Any, " flips"]
    code: Int[Any, " flips"]


class Conditioning(eqx.Module):
    """Turns shots of the full model into shots of the reduced one, and their errors back."""

    kept_detectors: Int[Any, " reduced_detectors"]
    # The first reduced mechanisms are these of the full model. The others exist only for flips.
    kept_mechanisms: Int[Any, " kept"]
    # Which reduced mechanisms can occur when no herald fires.
    is_unheralded: Bool[Any, " reduced"]
    prior: Weights  # of the full model
    flips: HeraldedFlips
    # For each detector, its first entry in `outcomes`, or -1 if it stays in the reduced model. And for each
    # outcome, its mechanism in the full model.
    starts: Int[Any, " detectors"]
    outcomes: Int[Any, " outcomes"]
    # Of shape (reduced, reduced + flips), it joins each mechanism with its flips. If all the heralds are
    # erasures it is (reduced, detectors) instead, and marks the mechanisms that each herald erases.
    merging: BinaryMatrix
    are_erasures: bool = eqx.field(static=True)

    def reduce(self, shots: Detections) -> Detections:
        """The reduced model's shots. A call's prior does not change the odds among a herald's outcomes."""
        xp = shots.events.__array_namespace__()
        events, is_unheralded = shots.events, xp.asarray(self.is_unheralded)
        source = xp.pad(xp.asarray(self.kept_mechanisms), (0, len(is_unheralded) - len(self.kept_mechanisms)))
        weights = xp.asarray(self.prior.rounded() if shots.weights is None else shots.weights)
        weights = xp.where(is_unheralded[:, None], weights[..., source, :], xp.asarray([1, 0], weights.dtype))
        erased = None if shots.erased is None else xp.asarray(shots.erased)[..., source] * is_unheralded
        if self.are_erasures:  # Erasure bits are faster to pass to the runner than a prior for each shot.
            heralded = self.merging.sums(events.astype(xp.float32)) > 0
            erased = heralded if erased is None else xp.maximum(erased, heralded)
        else:
            chances = events[..., xp.asarray(self.flips.herald)] * xp.asarray(
                self.flips.chance, weights.dtype
            )
            weights = xp.broadcast_to(weights, (*events.shape[:-1], *weights.shape[-2:]))
            weights = merged(self.merging, xp.concat([weights, flip_weights(chances)], axis=-2))
        return Detections(events[..., xp.asarray(self.kept_detectors)], weights, erased)

    def restore(self, events: Any, error: Any) -> tuple[Any, Bool[Any, "*shots"]]:
        """The full model's error for a reduced one, and whether it has the same effect."""
        if isinstance(error, np.ndarray):
            return _restore(jax.tree.map(np.asarray, self), (events, error))
        like = jax.ShapeDtypeStruct(self.prior.single.shape[:1], np.uint8), jax.ShapeDtypeStruct((), bool)
        return on_host(_restore, self, (events, error), like)


def _restore(tables: Conditioning, given: tuple[Shaped[np.ndarray, "#shots _"], ...]) -> tuple[Any, Any]:
    """Attribute each flipped mechanism to a herald that fired, if one can explain it."""
    shots = max(map(len, given)) if len(given[1]) else 0
    events, left = (np.broadcast_to(array, (shots, array.shape[1])).astype(np.uint8) for array in given)
    flips, is_removed, kept = tables.flips, tables.starts >= 0, len(tables.kept_mechanisms)
    shot, flip = np.nonzero(events[:, flips.herald] * is_removed[flips.herald])
    mechanism = flips.mechanism[flip]
    # Start with each flip and mechanism at its likelier value. Where a reduced mechanism then differs from
    # the decoder's answer, toggle one of its flips.
    usual = tables.is_unheralded[:kept] & (tables.prior.single[tables.kept_mechanisms, 1] > 0.5)
    is_on, left[:, :kept] = flips.chance[flip] > 0.5, left[:, :kept] ^ usual
    np.bitwise_xor.at(left, (shot[is_on], mechanism[is_on]), 1)
    candidates = np.flatnonzero(left[shot, mechanism] & (flips.chance[flip] < 1))
    chosen = candidates[
        np.unique(shot[candidates] * left.shape[1] + mechanism[candidates], return_index=True)[1]
    ]
    is_on[chosen], left[shot[chosen], mechanism[chosen]] = ~is_on[chosen], 0

    error, codes = np.zeros((shots, len(tables.prior.single)), np.uint8), np.zeros(events.shape, np.uint8)
    error[:, tables.kept_mechanisms] = left[:, :kept] ^ usual
    np.bitwise_xor.at(
        codes, (shot[is_on], flips.herald[flip[is_on]]), flips.code[flip[is_on]].astype(np.uint8)
    )
    shot, herald = np.nonzero(events * is_removed)
    error[shot, tables.outcomes[tables.starts[herald] + codes[shot, herald]]] = 1
    return error, ~left[:, kept:].any(axis=1) & (events <= 1).all(axis=1)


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
            flips += [
                (herald, effects[m], _OUTCOME_SCALE * share, 0) for m, share in zip(own, shares, strict=True)
            ]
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
    reduced = reduced or [Effect()]  # A graph needs a variable: one that never flips stands in.
    columns = np.array([(herald, number[effect], chance, code) for herald, effect, chance, code in flips])
    herald, mechanism, chance, code = columns.reshape(-1, 4).T
    table = HeraldedFlips(herald.astype(int), mechanism.astype(int), chance, code.astype(int))

    count, kept_detectors = len(reduced), np.flatnonzero(starts < 0)
    is_unheralded = np.pad(herald_of[kept] < 0, (0, count - len(kept)))
    are_erasures = bool((table.chance == 0.5).all())
    if are_erasures:
        merging = from_ones(table.mechanism, table.herald, (count, detectors))
    else:
        members = np.append(np.arange(count), table.mechanism)
        merging = from_ones(members, np.arange(len(members)), (count, len(members)))
    conditioning = Conditioning(
        kept_detectors,
        np.array(kept, int),
        is_unheralded,
        Weights(flip_weights(rates)),
        table,
        starts,
        np.array(outcomes, int),
        BinaryMatrix(merging),
        are_erasures,
    )

    rows = [row for effect in reduced for row in effect]
    matrix = from_ones(
        rows, np.repeat(np.arange(count), list(map(len, reduced))), (by_column.shape[0], count)
    )
    unheralded = np.pad(rates[kept], (0, count - len(kept))) * is_unheralded
    heralded = np.minimum(
        np.bincount(table.mechanism, (full.checks @ rates)[table.herald] * table.chance, count), 0.5
    )
    matrix = matrix.astype(np.uint8)
    return Mechanisms(
        matrix[kept_detectors], matrix[detectors:], unheralded + heralded - 2 * unheralded * heralded
    ), conditioning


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

    Gives all the sums of the `effects`, the index of each effect among them, and each sum's probability as a
    flip.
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
