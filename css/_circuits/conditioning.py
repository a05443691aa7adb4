"""Decoding given the heralds: they leave the graph, and set each shot's prior instead.

The decoder runs on a *reduced* model, which has neither the heralds' detectors nor their outcomes. A herald
that fires adds its *flips* to the prior of the reduced mechanisms with the same effects: independent errors
whose sum has exactly the distribution of its outcomes. For an erasure they are all at a half.

Some distributions are no such sum. Such a herald stays in the reduced model with its outcomes, which are
impossible unless it fires, and then so rare that only one of them at a time counts.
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

Effect = frozenset[int]

# The most effects that the outcomes of one herald may add up to: those of the Paulis on three qubits.
_MOST_EFFECTS = 64
# The chances of the outcomes that stay are scaled by this, so three of them together are 1e-8 of one.
_RARE = 1e-4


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
    # The first reduced mechanisms are these of the full model. `is_plain` says which of all need no herald.
    kept_mechanisms: Int[Any, " kept"]
    is_plain: Bool[Any, " reduced"]
    prior: Weights  # of the full model
    flips: HeraldedFlips
    # For each detector, where its outcomes start, or -1; and the full model's mechanism for each outcome.
    starts: Int[Any, " detectors"]
    outcomes: Int[Any, " outcomes"]
    # (reduced, reduced + flips): each mechanism with its flips. Or for erasures, (reduced, detectors).
    merging: BinaryMatrix
    are_erasures: bool = eqx.field(static=True)

    def reduce(self, shots: Detections) -> Detections:
        """The outcomes of a herald keep their shares, whatever prior a call gives them."""
        xp = shots.events.__array_namespace__()
        events, is_plain = shots.events, xp.asarray(self.is_plain)
        source = xp.pad(xp.asarray(self.kept_mechanisms), (0, len(is_plain) - len(self.kept_mechanisms)))
        weights = xp.asarray(self.prior.rounded() if shots.weights is None else shots.weights)
        weights = xp.where(is_plain[:, None], weights[..., source, :], xp.asarray([1, 0], weights.dtype))
        erased = None if shots.erased is None else xp.asarray(shots.erased)[..., source] * is_plain
        if self.are_erasures:  # Bits travel faster than a prior for each shot does.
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
        """The full model's error, and whether it has the same effect: of a batch, or one shot in JAX."""
        if isinstance(error, np.ndarray):
            return _restore(jax.tree.map(np.asarray, self), (events, error))
        like = jax.ShapeDtypeStruct(self.prior.single.shape[:1], np.uint8), jax.ShapeDtypeStruct((), bool)
        return on_host(_restore, self, (events, error), like)


def _restore(tables: Conditioning, given: tuple[Shaped[np.ndarray, "#shots _"], ...]) -> tuple[Any, Any]:
    """A flipped mechanism is put down to a herald that has fired, if one can explain it."""
    shots = max(map(len, given)) if len(given[1]) else 0
    events, left = (np.broadcast_to(array, (shots, array.shape[1])).astype(np.uint8) for array in given)
    flips, is_removed, kept = tables.flips, tables.starts >= 0, len(tables.kept_mechanisms)
    shot, flip = np.nonzero(events[:, flips.herald] * is_removed[flips.herald])
    mechanism = flips.mechanism[flip]
    # Start from what is likelier than not, and then let one flip of each mechanism make up the difference.
    usual = tables.is_plain[:kept] & (tables.prior.single[tables.kept_mechanisms, 1] > 0.5)
    is_on, left[:, :kept] = flips.chance[flip] > 0.5, left[:, :kept] ^ usual
    np.bitwise_xor.at(left, (shot[is_on], mechanism[is_on]), 1)
    able = np.flatnonzero(left[shot, mechanism] & (flips.chance[flip] < 1))
    chosen = able[np.unique(shot[able] * left.shape[1] + mechanism[able], return_index=True)[1]]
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
    """The reduced model, whose probabilities are averages over the shots, and the way to it and back."""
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
        if (found := _independent([effects[m] - {herald} for m in own], shares)) is None:
            kept += own.tolist()
            flips += [(herald, effects[m], _RARE * share, 0) for m, share in zip(own, shares, strict=True)]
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
    is_plain = np.pad(herald_of[kept] < 0, (0, count - len(kept)))
    are_erasures = bool((table.chance == 0.5).all())
    if are_erasures:
        merging = from_ones(table.mechanism, table.herald, (count, detectors))
    else:
        members = np.append(np.arange(count), table.mechanism)
        merging = from_ones(members, np.arange(len(members)), (count, len(members)))
    conditioning = Conditioning(
        kept_detectors,
        np.array(kept, int),
        is_plain,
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
    plain = np.pad(rates[kept], (0, count - len(kept))) * is_plain
    heralded = np.minimum(
        np.bincount(table.mechanism, (full.checks @ rates)[table.herald] * table.chance, count), 0.5
    )
    matrix = matrix.astype(np.uint8)
    return Mechanisms(
        matrix[kept_detectors], matrix[detectors:], plain + heralded - 2 * plain * heralded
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


def _independent(
    effects: list[Effect], shares: Float[np.ndarray, " outcomes"]
) -> tuple[list[Effect], list[int], Float[np.ndarray, " span"]] | None:
    """All sums of these effects, the place of each effect among them, and the chance of each flip."""
    span = [Effect()]
    for effect in effects:
        if effect not in span:
            span += [each ^ effect for each in span]
        if len(span) > _MOST_EFFECTS:
            return None
    codes = [span.index(effect) for effect in effects]
    chances = as_independent_flips(tuple(np.bincount(codes, shares, len(span))))
    return None if chances is None else (span, codes, chances)
