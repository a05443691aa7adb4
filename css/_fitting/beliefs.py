"""The expectation step: how often BP believes that each mechanism occurred, corrected for BP's bias."""

from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Bool, Int

import fgraph
from css._engine.joint import joint_graph
from css._fitting.pooling import Values
from css._models.families import find_families
from css._models.stim_models import Mechanisms
from css._problem.problem import independent_problem
from css._settings.settings import Settings

Batch = Bool[np.ndarray, "shots detectors"]

# Rough beliefs do, since their bias is measured and removed.
_ITERATIONS = 2
# A batch has about this many beliefs.
_BATCH = 2**22
# The bias changes slowly, so each step keeps this share of the earlier steps' simulated counts.
_KEPT = 0.8
# In the estimate of a bias, that of the mechanism's copies counts as this many occurrences.
_BIAS_STRENGTH = 50


def graph_of(model: Mechanisms) -> tuple[fgraph.FactorGraph, dict[int, Int[np.ndarray, " detectors"]]]:
    """The joint graph, whose last variables are the mechanisms, and the detectors of each group of checks."""
    problem = independent_problem(model.checks, model.observables, model.probabilities, find_families(model))
    return joint_graph(problem, Settings(schedule="layered", sweeps=2))


def batch_size(model: Mechanisms) -> int:
    """A whole number of a runner's sets of lanes, of which there are 48 or 64."""
    return 192 * int(np.clip(_BATCH // (192 * max(model.checks.shape)), 1, 8))


class Beliefs:
    """Sum-product on one model's joint graph. It is compiled once, for any rates.

    Exact beliefs, averaged over shots of the model itself, would equal its rates. On a graph with cycles BP's
    are off by a few percent, and repeated steps would amplify that. So each step also simulates shots.
    """

    def __init__(self, model: Mechanisms, copies: Int[np.ndarray, " mechanisms"]) -> None:
        graph, self._detectors = graph_of(model)
        self._runner = fgraph.Runner(graph, max_iter=_ITERATIONS, parts=[slice(-len(copies), None)])
        self._model, self._copies, self._rng = model, copies, np.random.default_rng(0)
        # The counts that the simulated shots should have given, and those that BP gave.
        self._due, self._believed = np.zeros((2, len(copies)))

    def totals(self, rates: Values, batches: Iterable[Batch], shots: int) -> tuple[Values, Values]:
        """Each mechanism's expected count in the shots, and their Fisher information on its log-rate."""
        counts, information = self._biased(rates, batches)
        simulated = max(shots // 2, 1536)
        self._due = _KEPT * self._due + simulated * rates
        self._believed = _KEPT * self._believed + self._biased(rates, self._simulate(rates, simulated))[0]
        due, believed = (np.bincount(self._copies, each) + 10 for each in (self._due, self._believed))
        imagined = _BIAS_STRENGTH * (due / believed)[self._copies]
        return counts * (self._due + imagined) / (self._believed + _BIAS_STRENGTH), information

    def _biased(self, rates: Values, batches: Iterable[Batch]) -> tuple[Values, Values]:
        counts, information = np.zeros((2, len(rates)))
        prior = {0: np.stack([1 - rates, rates], axis=1)}
        for events in batches:
            syndromes = {group: events[:, detectors] for group, detectors in self._detectors.items()}
            beliefs = self._runner.marginals(prior | syndromes, part=0)[..., 1]
            total, squares = beliefs.sum(axis=0), np.einsum("sm,sm->m", beliefs, beliefs)
            counts += total
            # A belief minus its rate is the slope of the shot's log-likelihood. Its square is information.
            information += np.maximum(squares - 2 * rates * total + len(events) * rates**2, 0)
        return counts, information

    def _simulate(self, rates: Values, shots: int) -> Iterator[Batch]:
        for start in range(0, shots, size := batch_size(self._model)):
            draws = self._rng.random((len(rates), min(size, shots - start)), np.float32)
            yield (self._model.checks @ (draws < rates[:, None]).view(np.uint8)).T % 2 == 1
