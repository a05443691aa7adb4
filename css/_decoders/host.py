"""Decoders of batches in NumPy, and the one adapter that makes them callable under `jit` and `vmap`."""

import abc
import functools
import math
import pickle
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.buffer_callback import buffer_callback

import fgraph
from css._decoders.batches import decode_in_slices
from css._problem.shots import Answers, Shots, Wanted


class HostDecoder(abc.ABC):
    """To JAX it is a constant: a pytree with no leaves."""

    # About the memory that a shot takes, with neither an error nor a prior of its own.
    bytes_per_shot: int

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_static(cls)

    @abc.abstractmethod
    def decode(self, shots: Shots, wanted: Wanted) -> Answers: ...


@functools.partial(fgraph.bounded_jit, static=4, per_device=True)
def decode_traced(
    events: Any,
    prior: Any,
    erased: Any,
    decoder: HostDecoder,
    wanted: Wanted,
    like: Answers,
    uses_engine: bool,
) -> Answers:
    """Decode one traced shot through a callback, which `jax.vmap` turns into one call for the whole batch.

    `like` has the shapes and the types of its answers. A shot with a bad value comes back as not converged.
    """
    events, prior, erased = jax.lax.stop_gradient((events, prior, erased))
    is_valid = ((events == 0) | (events == 1)).all()
    if erased is not None:
        is_valid &= ((erased == 0) | (erased == 1)).all()
    if prior is not None:
        is_chance = (prior >= 0) & (prior <= 1) & (prior.ndim == 1 or prior.any((-2, -1), keepdims=True))
        is_valid, prior = is_valid & is_chance.all(), jnp.where(is_chance, prior, 0.25).astype(float)
        # The callback's thread does not see `jax.enable_x64`, and would round 64-bit numbers.
        prior = jax.lax.bitcast_convert_type(prior, jnp.uint32)
    sent = ((events == 1) & is_valid).astype(jnp.uint8), prior, None if erased is None else erased == 1
    in_float64 = jax.config.read("jax_enable_x64")
    decode = functools.partial(_decode_mapped, decoder, wanted, in_float64)
    # The engine cannot run inside a callback whose callers hold the device, or all of XLA's threads.
    if uses_engine and (jax.default_backend() != "cpu" or jax.local_device_count() > 1):
        decode = functools.partial(_decode_in_worker, pickle.dumps(decode), in_float64)

    def decode_into(context: Any, out: Answers, *arrays: Any) -> None:
        jax.tree.map(lambda buffer, array: np.copyto(np.asarray(buffer), array), out, decode(*arrays))

    # On a CPU, `pure_callback` copies large arguments in a thread pool, and with one core waits for itself.
    if jax.default_backend() == "cpu":
        answers = buffer_callback(decode_into, like, vmap_method="expand_dims")(*sent)
    else:
        answers = jax.pure_callback(decode, like, *sent, vmap_method="expand_dims")
    # The `where` also tells `jax.shard_map` that the answers vary over the same devices as the shot.
    answers = jax.tree.map(lambda array: jnp.where(is_valid, array, jnp.zeros_like(array)), answers)
    gap = None if answers.gap is None else jnp.where(is_valid, answers.gap, -jnp.inf)
    return answers._replace(gap=gap)


def _decode_mapped(decoder: HostDecoder, wanted: Wanted, in_float64: bool, *arrays: Any) -> Answers:
    """Each vmap has put an axis in front of every array. It has length 1 where the array is not mapped."""
    events, prior, erased = given = jax.tree.map(np.asarray, arrays)
    batch = np.broadcast_shapes(*(each.shape[: events.ndim - 1] for each in given if each is not None))
    if prior is not None:
        prior = (prior.view(np.float64)[..., 0] if in_float64 else prior.view(np.float32)).astype(float)
    events = np.broadcast_to(events, batch + events.shape[-1:])
    shots = Shots(*(_by_shot(each, batch) for each in (events, prior, erased)))
    with jax.enable_x64(in_float64):
        answers = decode_in_slices(decoder, shots, wanted)
    return jax.tree.map(lambda array: array.reshape(batch + array.shape[1:]), answers)


def _decode_in_worker(pickled: bytes, in_float64: bool, *arrays: Any) -> Answers:
    return _worker().submit(_call_pickled, pickled, in_float64, jax.tree.map(np.asarray, arrays)).result()


@functools.cache
def _worker() -> Any:
    import loky

    return loky.ProcessPoolExecutor(1, env={"JAX_PLATFORMS": "cpu"})


def _call_pickled(pickled: bytes, in_float64: bool, arrays: tuple[Any, ...]) -> Answers:
    with jax.enable_x64(in_float64):
        return _unpickled(pickled)(*arrays)


_unpickled = functools.lru_cache(maxsize=4)(pickle.loads)


def _by_shot(array: np.ndarray | None, batch: tuple[int, ...]) -> Any:
    """The array with one axis in place of those of `batch`: of length 1 if the shots share it."""
    if array is None:
        return None
    rest = array.shape[len(batch) :]
    if math.prod(array.shape[: len(batch)]) == 1:
        return array.reshape(1, *rest)
    return np.broadcast_to(array, batch + rest).reshape(math.prod(batch), *rest)
