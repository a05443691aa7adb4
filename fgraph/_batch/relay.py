"""Relay: belief propagation with a memory, run in legs of random memory strengths."""

import itertools
import numbers
from collections.abc import Mapping, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from fgraph._batch.lane_state import Counters
from fgraph._numerics.validation import whole_number


class Relay(eqx.Module):
    """Settings for relay, which gets stalled belief propagation moving.

    In each iteration a prior factor is replaced by `prior ** (1 - g) * belief ** g`. The first leg has
    `g = first_strength` everywhere, and runs for at most `max_iter` iterations. Up to `legs` more follow,
    of at most `leg_iter` iterations each. Each of them clears the messages, keeps the memory, and draws
    `g` for each factor from the interval `strengths`. The run ends once `solutions` legs have solved
    the shot, and the likeliest solution is returned. The draws depend on `seed` alone.

    With `restart`, it makes `solutions` attempts instead. Each starts from nothing, with strengths of its
    own, and has a first leg, up to `legs` more, and any rescue. With `confirmations`, a run also ends once
    that many later solutions have been exactly as likely as the best; with 0, at the first solution.
    """

    legs: int = eqx.field(static=True)
    leg_iter: int = eqx.field(static=True)
    solutions: int = eqx.field(static=True)
    first_strength: float = eqx.field(static=True)
    strengths: tuple[float, float] = eqx.field(static=True)
    seed: int = eqx.field(static=True)
    restart: bool = eqx.field(static=True)
    confirmations: int | None = eqx.field(static=True)

    def __init__(
        self,
        *,
        legs: int = 100,
        leg_iter: int = 50,
        solutions: int = 1,
        first_strength: float = 0.1,
        strengths: Sequence[float] = (-0.2, 0.6),
        seed: int = 0,
        restart: bool = False,
        confirmations: int | None = None,
    ) -> None:
        self.legs = whole_number(legs, "legs")
        self.leg_iter = whole_number(leg_iter, "leg_iter", 1)
        self.solutions = whole_number(solutions, "solutions", 1)
        self.seed = whole_number(seed, "seed")
        if not isinstance(restart, bool | np.bool_):
            raise ValueError(f"restart must be True or False, not {restart!r}")
        self.restart = bool(restart)
        self.confirmations = None if confirmations is None else whole_number(confirmations, "confirmations")
        if (
            np.shape(strengths) != (2,)
            or not all(map(_is_strength, strengths))
            or strengths[0] > strengths[1]
        ):
            raise ValueError(f"strengths must be (low, high) with -1 <= low <= high <= 1, not {strengths!r}")
        if not _is_strength(first_strength):
            raise ValueError(f"first_strength must be from -1 to 1, not {first_strength!r}")
        self.first_strength, self.strengths = (
            float(first_strength),
            (float(strengths[0]), float(strengths[1])),
        )


def count_solutions(
    at: Counters, solved: Bool[Array, " lanes"], cost: Int[Array, " lanes"] | None
) -> tuple[Counters, Bool[Array, " lanes"]]:
    """Count the new solutions. Also gives the lanes in which the new one is the best so far."""
    better = solved
    if cost is not None:
        better = solved & ((at.found == 0) | (cost - at.best < 0))
        confirmed = jnp.where(better, 0, at.confirmed + (solved & (cost == at.best)))
        at = at._replace(best=jnp.where(better, cost, at.best), confirmed=confirmed)
    return at._replace(found=at.found + solved), better


def ends_attempt(
    relay: Relay, at: Counters, solved: Bool[Array, " lanes"], timed_out: Bool[Array, " lanes"]
) -> Bool[Array, " lanes"]:
    """Whether this was the last iteration of an attempt. Without restarts, a shot has only one."""
    enough = solved if relay.restart else (at.found >= relay.solutions) | _confirmed(relay, at)
    return (solved | timed_out) & (enough | (at.attempt_leg >= relay.legs))


def advance_counters(
    relay: Relay, at: Counters, ended: Bool[Array, " lanes"], attempt_over: Bool[Array, " lanes"]
) -> tuple[Counters, Bool[Array, " lanes"]]:
    """Advance the counters past the legs and attempts that have ended. Also gives the finished lanes."""
    at = at._replace(
        step=jnp.where(ended, 0, at.step),
        leg=at.leg + ended,
        attempt_leg=jnp.where(attempt_over, 0, at.attempt_leg + ended),
        attempts=at.attempts + attempt_over,
    )
    return at, attempt_over & _is_last_attempt(relay, at)


def _is_last_attempt(relay: Relay, at: Counters) -> Bool[Array, " lanes"] | bool:
    """Whether the shot ends with the attempt that is just over."""
    return (at.attempts >= relay.solutions) | _confirmed(relay, at) if relay.restart else True


def _confirmed(relay: Relay, at: Counters) -> Bool[Array, " lanes"] | bool:
    return relay.confirmations is not None and (at.found > 0) & (at.confirmed >= relay.confirmations)


def strengths(
    relay: Relay, counts: Mapping[int, int], leg: Int[Array, " lanes"]
) -> dict[int, Float[Array, "_ lanes"]]:
    """The memory strengths in each lane's leg. `counts` has each group's number of tables or variables."""
    firsts = itertools.accumulate(counts.values(), initial=0)
    return {
        g: _drawn(relay, first, count, leg) for (g, count), first in zip(counts.items(), firsts, strict=False)
    }


def _drawn(relay: Relay, first: int, count: int, leg: Int[Array, " lanes"]) -> Float[Array, "count lanes"]:
    # A hash of the seed, factor and leg costs less than a table of draws, and is the same in any batch.
    seed = _scramble(jnp.uint32(relay.seed) + jnp.uint32(0x9E3779B9))
    factors = _scramble(jnp.arange(first, first + count, dtype=jnp.uint32) ^ seed)[:, None]
    draw = (factors ^ _scramble(leg.astype(jnp.uint32) + seed)) * jnp.uint32(0x9E3779B1)
    draw = ((draw ^ (draw >> 15)) * jnp.uint32(0x85EBCA77)) >> 8
    low, high = relay.strengths
    drawn = low + (high - low) / 2**24 * draw.astype(jnp.int32).astype(float)
    return jnp.where(leg == 0, relay.first_strength, drawn)


def _scramble(word: UInt32[Array, "*shape"]) -> UInt32[Array, "*shape"]:
    for multiplier in 0x85EBCA6B, 0xC2B2AE35:
        word = (word ^ (word >> 16)) * jnp.uint32(multiplier)
    return word ^ (word >> 16)


def _is_strength(value: object) -> bool:
    return isinstance(value, numbers.Real) and -1 <= float(value) <= 1
