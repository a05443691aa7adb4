"""The probability that a circuit's prediction is right, from the class sum over all its rounds."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float32, UInt8

from css._circuits.model_decoder import Detections
from css._circuits.whole import AbstractCircuitDecoder
from css._decoding.compiled import Weights
from css._decoding.on_host import on_host_or_directly
from css._decoding.post_processor import Inputs
from css._decoding.probability import probabilities
from css._postprocessing.class_sum import ClassSum
from css._postprocessing.costs import Costs, log_ratios


class Judge(eqx.Module):
    """`decoder` gathers the evidence. Even if it works in windows, the final sum is over all rounds."""

    decoder: AbstractCircuitDecoder
    class_sum: ClassSum
    prior: Weights
    states: int = eqx.field(static=True)

    def __call__(self, shots: Detections, error: UInt8[Any, "*shots mechanisms"]) -> Float32[Any, "*shots"]:
        """The chance that `error` flips the right observables. For a batch in NumPy, or one shot in JAX."""
        evidence, own_error = self.decoder.evidence(shots)
        weights = self.prior.rounded() if shots.weights is None else shots.weights
        erased = {} if shots.erased is None else {0: shots.erased}
        inputs = Inputs.of({0: weights, 1: shots.events}, erased, {0: 2, 1: 1})
        like = jax.ShapeDtypeStruct((), jnp.float32)
        tables = self.class_sum, self.states
        return on_host_or_directly(_weigh, tables, inputs, (evidence, (error, own_error)), like)


def _weigh(tables: tuple[ClassSum, int], inputs: Inputs, found: Any) -> Any:
    prior = Costs.of_lone_bits(log_ratios(inputs.weights(0)))
    return probabilities(tables[0], int(tables[1]), inputs.values[1], prior, *found)
