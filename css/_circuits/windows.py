"""Compiling a circuit's windows: once for each shape that they have, on one graph if they can share it.

Windows have the same *shape* if they differ only in their probabilities and their place in the circuit.
"""

import dataclasses
import warnings
from collections.abc import Hashable

import numpy as np
from jaxtyping import Bool
from scipy import sparse

from css._circuits.cuts import Cut, cuts
from css._circuits.model_decoder import Model, ModelDecoder, SharedDecoder, compile_shared
from css._circuits.sliding import SlidingWindowDecoder, WindowIndices, WindowShape
from css._decoding.binary_matrix import BinaryMatrix
from css._decoding.compiled import Weights
from css._decoding.graphs import flip_weights
from css._decoding.matrix_decoder import MatrixDecoder
from css._decoding.presets import with_preset
from css._decoding.settings import Settings
from css._decoding.window import Window
from css._models.rounds import Rounds

# With more shapes than this, their programs push each other out of the cache.
_MAX_SHAPES = 12


@dataclasses.dataclass
class _ShapeGroup:
    """Collects the windows of one shape. Each distinct prior is kept once, with its number."""

    first: Cut
    number: int
    places: list[WindowIndices] = dataclasses.field(default_factory=list)
    priors: dict[bytes, int] = dataclasses.field(default_factory=dict)

    def add(self, cut: Cut) -> tuple[int, int, int]:
        """Record a window, and give its row of `SlidingWindowDecoder.order`."""
        prior = self.priors.setdefault(cut.model.probabilities.tobytes(), len(self.priors))
        tables = cut.targets, cut.members, cut.mechanisms, prior
        self.places.append(WindowIndices(*(np.asarray(table, np.int32) for table in tables)))
        return self.number, len(self.places) - 1, 0


def compile_windows(
    whole: Model, rounds: Rounds, window: Window, settings: Settings
) -> tuple[MatrixDecoder, SlidingWindowDecoder]:
    """The graph of the commonest shape, with the settings that all have, and the decoder."""
    binding, observables = _binding(whole, settings), whole.effects.shape[0] - whole.detectors
    found: dict[Hashable, _ShapeGroup] = {}
    order = [
        found.setdefault(_shape_of(cut), _ShapeGroup(cut, len(found))).add(cut)
        for cut in cuts(whole, rounds, binding, window)
    ]
    groups = list(found.values())
    _warn([group.first for group in groups], observables, window)
    # If only one family is binding, its bits determine all that a window commits, and they are quicker to
    # find than the mechanisms.
    by_bits = not binding.all()
    models = [
        group.first.model if by_bits else _own_detectors_only(group.first.model, observables)
        for group in groups
    ]
    by_count = sorted(range(len(groups)), key=lambda n: (-len(groups[n].places), -models[n].detectors))
    times = [rounds[groups[n].first.targets[: models[n].detectors]] for n in by_count]
    classes = [groups[n].first.model.effects[models[n].detectors :] for n in by_count]
    described, decoders = compile_shared(
        [models[n] for n in by_count], [t - t[:1] for t in times], classes, settings
    )
    shapes = tuple(
        _shape(group, decoders[by_count.index(group.number)], binding, by_bits) for group in groups
    )
    sliding = SlidingWindowDecoder(
        shapes, np.array(order, np.int32), binding[: whole.detectors], observables, len(whole.probabilities)
    )
    return described, sliding


def _binding(whole: Model, settings: Settings) -> Bool[np.ndarray, " targets"]:
    """The observables, and the detectors whose events must be reproduced."""
    # A preset's stop rule does not depend on the graphs, which are not known yet.
    if whole.sides is not None and with_preset(settings, [], coupled=True).stop == "observed":
        observed = np.isin(whole.sides, whole.sides[whole.detectors :])
        if observed[: whole.detectors].any():
            return observed
    return np.ones(whole.effects.shape[0], bool)


def _shape_of(cut: Cut) -> Hashable:
    """A key of all that determines a window's graph and what it commits."""
    effects, probabilities, detectors, sides = cut.model
    free = (probabilities > 0) & (probabilities < 1)
    arrays = effects.indptr, effects.indices, cut.merging.rows, cut.committed, free, sides
    return effects.shape, detectors, *(None if each is None else each.tobytes() for each in arrays)


def _own_detectors_only(model: Model, observables: int) -> Model:
    """The model with no effects outside the window's own detectors.

    Only committed columns have such effects, so with them a mixed mechanism might not equal the sum of its
    parts.
    """
    rows = model.detectors + observables
    effects = sparse.csc_array(model.effects[: model.detectors])
    effects.resize(rows, effects.shape[1])
    later = slice(model.detectors, model.effects.shape[0] - observables)
    return model._replace(
        effects=effects, sides=None if model.sides is None else np.delete(model.sides, later)
    )


def _shape(
    group: _ShapeGroup,
    decoder: ModelDecoder | SharedDecoder,
    binding: Bool[np.ndarray, " targets"],
    by_bits: bool,
) -> WindowShape:
    cut = group.first
    committed_flips = (
        np.flatnonzero(np.isin(decoder.mechanism_of_bit, cut.committed)) if by_bits else cut.committed
    )
    effects = cut.model.effects[:, decoder.mechanism_of_bit[committed_flips] if by_bits else committed_flips]
    return WindowShape(
        decoder,
        cut.merging,
        cut.committed,
        committed_flips,
        BinaryMatrix(effects.multiply(binding[cut.targets, None])),
        WindowIndices(*map(np.stack, zip(*group.places, strict=True))),
        Weights(flip_weights(np.frombuffer(b"".join(group.priors)))),
        cut.model.detectors,
        by_bits,
    )


def _warn(shapes: list[Cut], observables: int, window: Window) -> None:
    if any(len(cut.targets) > cut.model.detectors + observables for cut in shapes):
        warnings.warn(
            f"{window} commits mechanisms before it has seen all their detectors, and so decodes poorly; "
            "give it more overlap, or check the decoder's detector_rounds",
            stacklevel=6,
        )
    if len(shapes) > _MAX_SHAPES:
        warnings.warn(
            f"the windows have {len(shapes)} different shapes, which are compiled one by one, and again for "
            "each batch; if the circuit repeats, commit a multiple of its period",
            stacklevel=6,
        )
