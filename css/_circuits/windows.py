"""Compiling a circuit's windows: once for each shape that they have, on one graph if they can share it."""

import dataclasses
import warnings
from collections.abc import Hashable

import numpy as np
from jaxtyping import Bool
from scipy import sparse

from css._circuits.cuts import Cut, cuts
from css._circuits.model_decoder import Model, ModelDecoder, SharedDecoder, compile_shared
from css._circuits.sliding import Places, Shape, SlidingWindowDecoder
from css._decoding.binary_matrix import BinaryMatrix
from css._decoding.compiled import Weights
from css._decoding.graphs import flip_weights
from css._decoding.matrix_decoder import MatrixDecoder
from css._decoding.presets import with_preset
from css._decoding.settings import Settings
from css._decoding.window import Window
from css._models.rounds import Rounds

# With more shapes than this, their programs push each other out of the cache.
_MANY = 12


@dataclasses.dataclass
class _Alike:
    """Windows of one shape, as they are met. Each distinct prior is kept once, with its number."""

    first: Cut
    number: int
    places: list[Places] = dataclasses.field(default_factory=list)
    priors: dict[bytes, int] = dataclasses.field(default_factory=dict)

    def add(self, cut: Cut) -> tuple[int, int, int]:
        prior = self.priors.setdefault(cut.model.probabilities.tobytes(), len(self.priors))
        tables = cut.targets, cut.members, cut.mechanisms, prior
        self.places.append(Places(*(np.asarray(table, np.int32) for table in tables)))
        return self.number, len(self.places) - 1, 0


def compile_windows(
    whole: Model, rounds: Rounds, window: Window, settings: Settings
) -> tuple[MatrixDecoder, SlidingWindowDecoder]:
    """The graph of the commonest shape, with the settings that all have, and the decoder."""
    binding, observables = _binding(whole, settings), whole.effects.shape[0] - whole.detectors
    found: dict[Hashable, _Alike] = {}
    order = [
        found.setdefault(_shape_of(cut), _Alike(cut, len(found))).add(cut)
        for cut in cuts(whole, rounds, binding, window)
    ]
    groups = list(found.values())
    _warn([group.first for group in groups], observables, window)
    # If one family alone binds, its bits say all that is handed on, and they are quicker to find.
    by_bits = not binding.all()
    models = [group.first.model if by_bits else _blind(group.first.model, observables) for group in groups]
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
    """All that the graph of a window depends on, and what it hands on."""
    effects, probabilities, detectors, sides = cut.model
    free = (probabilities > 0) & (probabilities < 1)
    arrays = effects.indptr, effects.indices, cut.merging.rows, cut.committed, free, sides
    return effects.shape, detectors, *(None if each is None else each.tobytes() for each in arrays)


def _blind(model: Model, observables: int) -> Model:
    """With no entries past its detectors. Only committed columns have those, so they would hide the parts."""
    rows = model.detectors + observables
    effects = sparse.csc_array(model.effects[: model.detectors])
    effects.resize(rows, effects.shape[1])
    later = slice(model.detectors, model.effects.shape[0] - observables)
    return model._replace(
        effects=effects, sides=None if model.sides is None else np.delete(model.sides, later)
    )


def _shape(
    group: _Alike, decoder: ModelDecoder | SharedDecoder, binding: Bool[np.ndarray, " targets"], by_bits: bool
) -> Shape:
    cut = group.first
    handed = np.flatnonzero(np.isin(decoder.alone, cut.committed)) if by_bits else cut.committed
    effects = cut.model.effects[:, decoder.alone[handed] if by_bits else handed]
    return Shape(
        decoder,
        cut.merging,
        cut.committed,
        handed,
        BinaryMatrix(effects.multiply(binding[cut.targets, None])),
        Places(*map(np.stack, zip(*group.places, strict=True))),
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
    if len(shapes) > _MANY:
        warnings.warn(
            f"the windows have {len(shapes)} different shapes, which are compiled one by one, and again for "
            "each batch; if the circuit repeats, commit a multiple of its period",
            stacklevel=6,
        )
