"""All that one thread needs to decode one shot after another. Every stage takes it as its argument."""

import numpy as np
from jaxtyping import Bool, Float32, Float64, Int32, Int64, UInt8

from css._bp.local import Leg
from css._bp.state import State, rest
from css._native.compiling import inlined
from css._native.containers import IndexSet
from css._native.structs import Struct
from css._search.clusters import Clusters
from css._search.regions import Region
from css._search.solutions import Solutions
from css._search.steps import Steps
from css._search.trellis import Trellis

TRUST = ("all", "light", "none")
TRUST_ALL, TRUST_LIGHT, TRUST_NONE = range(3)
# What the post-processor is asked to do: solve the required checks that are unsatisfied; solve those of the
# first family; look for a better solution around each event; solve with the faults that can occur, in place
# of bits.
UNSOLVED, FIRST_FAMILY, IMPROVE, OVER_FAULTS = range(4)


class Stages(Struct):
    """The addresses of functions that are compiled apart, for `call`; or 0 for one that is not needed."""

    goal: int  # seeks the likeliest error, or the likeliest class, by making attempts
    attempt: int
    bp: int  # runs local BP, or takes over what the engine has found
    post_processor: int
    class_sum: int
    confidence: int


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
    first_family: int  # 1 if the first family may be left unsolved, and otherwise 0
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
    count: int


class Search(Struct):
    stages: Stages
    options: Options
    state: State
    leg: Leg
    engine: EngineAttempts
    clusters: Clusters
    solutions: Solutions
    region: Region
    sums: ClassSum
    doubt: IndexSet  # the checks around which another attempt is wanted
    disputed: IndexSet  # where the latest attempt and the best solution differ in class
    asked: Int64[
        np.ndarray, " shots"
    ]  # for each shot, the label of the class to weigh; or none, for the best

    # Of the present shot.
    shot: int = 0
    first_family: int = 0
    wants_faults: bool = False
    attempts: int = 0
    iterations: int = 0
    is_trusted: bool = False  # whether a solution of BP's is taken as it is
    is_solved: bool = False  # whether the best solution is one
    confirmed: int = 0
    waits_for_engine: bool = False  # whether it wants an attempt that the engine has not made yet
    gap: float = 0.0
    probability: float = 0.0


@inlined
def is_satisfied(search: Search) -> bool:
    """Whether the hard decision reproduces the events that it must."""
    return rest(search.state, 1) and (search.first_family == 1 or rest(search.state, 0))
