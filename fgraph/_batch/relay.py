"""Relay: belief propagation with a memory, run in legs of random memory strengths."""

import dataclasses
import numbers
from collections.abc import Mapping, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from fgraph._batch.lane_state import Counters
from fgraph._numerics.validation import boolean, whole_number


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

    _: dataclasses.KW_ONLY
    legs: int = eqx.field(static=True, default=100)
    leg_iter: int = eqx.field(static=True, default=50)
    solutions: int = eqx.field(static=True, default=1)
    first_strength: float = eqx.field(static=True, default=0.1)
    strengths: Sequence[float] = eqx.field(static=True, default=(-0.2, 0.6))
    seed: int = eqx.field(static=True, default=0)
    restart: bool = eqx.field(static=True, default=False)
    confirmations: int | None = eqx.field(static=True, default=None)

    def __post_init__(self) -> None:
        self.legs = whole_number(self.legs, "legs")
        self.leg_iter = whole_number(self.leg_iter, "leg_iter", 1)
        self.solutions = whole_number(self.solutions, "solutions", 1)
        self.seed = whole_number(self.seed, "seed")
        self.restart = boolean(self.restart, "restart")
        if self.confirmations is not None:
            self.confirmations = whole_number(self.confirmations, "confirmations")
        ends = self.strengths
        if np.shape(ends) != (2,) or not all(map(_is_strength, ends)) or ends[0] > ends[1]:
            raise ValueError(f"strengths must be (low, high) with -1 <= low <= high <= 1, not {ends!r}")
        if not _is_strength(self.first_strength):
            raise ValueError(f"first_strength must be from -1 to 1, not {self.first_strength!r}")
        self.first_strength, self.strengths = float(self.first_strength), tuple(map(float, ends))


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
    was_last = (at.attempts >= relay.solutions) | _confirmed(relay, at) if relay.restart else True
    return at, attempt_over & was_last


def _confirmed(relay: Relay, at: Counters) -> Bool[Array, " lanes"] | bool:
    return relay.confirmations is not None and (at.found > 0) & (at.confirmed >= relay.confirmations)


def strengths(
    relay: Relay, counts: Mapping[int, int], leg: Int[Array, " lanes"]
) -> dict[int, Float[Array, "_ lanes"]]:
    """The memory strengths in each lane's leg. `counts` has each group's number of tables or variables."""
    drawn, first = {}, 0
    for group, count in counts.items():
        drawn[group] = _drawn(relay, first, count, leg)
        first += count
    return drawn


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
