"""OSD as the post-processor of a code's graph, or of a bare matrix's."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int, Int32, Shaped

from css._decoding.post_processor import AbstractPostProcessor, Assignments, Errors, Inputs, Reports
from css._decoding.posterior import Posterior
from css._decoding.stop_rules import Decision
from css._postprocessing import osd
from css._postprocessing.costs import Costs, ratios_of_odds
from css._postprocessing.osd import Solver


class CodeOSD(AbstractPostProcessor):
    """Translates between the graph's variables and weights, and the solver's bits and costs."""

    decision: Decision
    solver: Solver
    # For each row of the check matrix, its position once the groups of checks are concatenated.
    row_positions: Int32[np.ndarray, " checks"]
    # The rows of each family of checks (X or Z), and twice its largest column weight: two flipped bits fire
    # at most that many checks.
    families: tuple[Int32[np.ndarray, " _"], ...]
    few_fired: Int32[np.ndarray, " families"]
    checks: tuple[int, ...] = eqx.field(static=True)
    finishes_solutions: bool = eqx.field(static=True)

    def __init__(
        self,
        decision: Decision,
        solver: Solver,
        posterior: Posterior,
        rows: Int[np.ndarray, " checks"],
        *,
        marginal_first: bool,
    ) -> None:
        """`rows` lists the rows of the check matrix in the order of the graph's groups of checks.

        With `marginal_first`, the solver's option of that name is set for each shot in which no family has
        more than `few_fired` fired checks.
        """
        self.finishes_solutions = False
        self.decision, self.solver, self.checks = decision, solver, decision.checks
        self.row_positions = np.argsort(rows).astype(np.int32)
        self.families = tuple(family.astype(np.int32) for family in posterior.families if marginal_first)
        widest = [
            np.bincount(posterior.checks[family].indices, minlength=1).max() for family in self.families
        ]
        self.few_fired = 2 * np.array(widest, np.int32)

    def load_kernels(self) -> None:
        osd.load_kernel()

    def solve(
        self, inputs: Inputs, assignments: Assignments, reports: Reports
    ) -> tuple[Assignments, Bool[np.ndarray, " shots"]]:
        syndromes, marginal_first = self.syndromes(inputs, len(reports))[:, self.row_positions], None
        if self.families:
            fired = np.stack([syndromes[:, family].sum(1) for family in self.families], axis=1)
            marginal_first = np.asarray((fired <= np.asarray(self.few_fired)).all(1))
        bits, solved = self.solver(syndromes, self.beliefs(reports), self.costs(inputs), marginal_first)
        return self.assignments(bits), solved

    def beliefs(self, reports: Reports) -> Float[np.ndarray, "shots bits"]:
        return ratios_of_odds(reports)

    def errors(self, assignments: Assignments, costs: Costs) -> Errors:
        return np.hstack(self.decision.bits(assignments))

    def assignments(self, errors: Errors) -> Assignments:
        return self.decision.labels(errors.view(np.uint8))

    def costs(self, inputs: Inputs) -> Costs:
        decision = self.decision
        lone = inputs.weights(decision.lone_prior) if decision.lone else np.zeros((1, 0, 2))
        if not decision.qubits:
            return Costs.of_weights(np.zeros((len(lone), 0, 2, 2)), lone)
        # `paulis` takes the states first and the shots last.
        weights: Any = np.moveaxis(inputs.weights(0), (1, 0), (-2, -1)).astype(float)
        i, x, z, y = decision.paulis(weights, np.multiply)
        tables: Shaped[np.ndarray, "2 2 qubits shots"] = np.array([[i, z], [x, y]])
        return Costs.of_weights(tables.transpose(3, 2, 0, 1), lone)
