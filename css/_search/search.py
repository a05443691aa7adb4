"""All that one thread needs to decode one shot after another. Every stage takes it as its argument.

A `Struct` is a dataclass that Numba can read. An `IndexSet` is a set of small integers, with the functions
`add`, `members` and `clear`. `row(rows, i)` lists the ones in a row of a sparse matrix.
"""

import numpy as np
from jaxtyping import Bool, Float32, Float64, Int32, Int64, UInt8

from css._bp.local import Leg
from css._bp.state import State, sleep_satisfied
from css._native.compiling import inlined
from css._native.containers import IndexSet
from css._native.structs import Struct
from css._search.clusters import Clusters
from css._search.regions import Region
from css._search.solutions import Solutions
from css._search.steps import Steps
from css._search.trellis import Trellis

TRUST = ("all", "light", "none")
TRUST_ALL, TRUST_LIGHT = TRUST.index("all"), TRUST.index("light")
NO_TASK = 0  # for a stage that takes no number
# The tasks that the post-processor is given.
UNSOLVED = 0  # Solve the required checks that are unsatisfied.
SKIPPED_FAMILY = 1  # Solve those of the family that is not required.
IMPROVE = 2  # Look for a better solution around each event.
OVER_FAULTS = 3  # Solve with the faults that can occur, in place of bits.


class Stages(Struct):
    """The functions that the settings have chosen, each as its address, or as 0 if there is none.

    `call(stages.bp, search, number)` is compiled code's way to write `stages.bp(search, number)`.
    """

    goal: int  # `find_likeliest_error` in driver.py, or with a class sum `find_likeliest_class` in rivals.py
    attempt: int  # `make_attempt` in attempt.py
    bp: int  # `run_local_bp` in attempt.py, or `load_engine_bp` in from_engine.py
    post_processor: int  # `osd` in osd.py
    class_sum: int  # `sum_regions` in classes.py
    confidence: int  # `weigh_classes` in rivals.py


class Options(Struct):
    """The settings, as numbers. `Settings` and `Relay` describe those of the same names."""

    is_local: bool
    max_iter: int
    sweeps: int
    legs: int
    leg_iter: int
    first_strength: float
    low_strength: float
    high_strength: float
    attempts: int
    confirmations: int
    trust: int
    # The checks of this family and any later are *required*: an answer must satisfy them. It is 1 if no bit
    # of family 0 can flip an observable, and `stop` lets that family merely advise the other. Or else 0.
    first_required: int
    is_graphlike: bool  # whether no bit has more than two checks
    few_events: int  # the most that two faults in each family can cause
    needs_faults: bool  # whether the outputs depend on which faults give the bits


class EngineAttempts(Struct):
    """What BP on the JAX engine ended with, in each attempt that it has made at each shot."""

    bits: UInt8[np.ndarray, "shots attempts bits"]
    iterations: Int32[np.ndarray, "shots attempts"]
    # A shot that is unsolved or not trusted has a report: P(1) / P(0) for each bit's belief, and on a
    # circuit's joint graph then for its coupled prior.
    has_report: Bool[np.ndarray, "shots attempts"]
    reports: Float32[np.ndarray, "shots attempts _"]


class ClassSum(Struct):
    states: int
    steps: Steps
    trellis: Trellis
    rivals: IndexSet  # the checks on which a rival differs from the best solution
    troubled: IndexSet  # those where only more attempts are wanted
    old_rivals: IndexSet  # the rivals of all the tiers so far
    # The likeliest classes of the pieces so far, with labels relative to the best solution's, and their
    # probabilities. The second row is scratch space.
    labels: Int64[np.ndarray, "2 classes"]
    chances: Float64[np.ndarray, "2 classes"]
    count: int = 0


class Search(Struct):
    stages: Stages
    options: Options
    state: State
    leg: Leg
    engine_attempts: EngineAttempts
    clusters: Clusters
    solutions: Solutions
    region: Region
    sums: ClassSum
    doubt: IndexSet  # the checks around which another attempt is wanted
    disputed: IndexSet  # where the latest attempt and the best solution differ in class
    # For each shot, the label of the class to weigh. With none, the best class is weighed.
    asked: Int64[np.ndarray, " shots"]

    # Of the present shot.
    shot: int = 0
    first_required: int = 0  # as in `Options`, but a prior with zeros makes it 0
    wants_faults: bool = False  # whether bits must be turned into the likeliest faults that give them
    attempts: int = 0
    iterations: int = 0
    is_trusted: bool = False  # whether a solution of BP's is taken as it is
    is_solved: bool = False  # whether the best solution is one
    confirmed: int = 0  # how many attempts have matched the best solution since it was found
    waits_for_engine: bool = False  # whether it wants an attempt that the engine has not made yet
    gap: float = 0.0
    probability: float = 0.0


@inlined
def is_satisfied(search: Search) -> bool:
    """Whether the hard decision satisfies the required checks. Those that it does satisfy go to sleep."""
    return sleep_satisfied(search.state, 1) and (
        search.first_required == 1 or sleep_satisfied(search.state, 0)
    )
