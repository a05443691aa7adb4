"""A call's arguments on their way to a decoder: checked once, made into `Shots`, and sliced if large."""

from typing import Any

import jax
import numpy as np
from jaxtyping import UInt8

from css._binary.arrays import as_bits
from css._noise.priors import as_probabilities
from css._problem.shots import Answers, Shots, Wanted
from css._support.tracing import is_traced

_SLICE_BYTES = 2**27
_NOT_CONCRETE = "decode_batch takes concrete arrays: under jit or vmap, use jax.vmap(decoder)"


def as_erased(erased: Any, width: int, shots: int | None = None) -> Any:
    """Validate any erasure bits: one row, or a row for each of `shots`. A tracer's values go unchecked."""
    if erased is None:
        return None
    erased = erased if is_traced(erased) else as_bits(erased, "erased", width)
    shapes = [(width,)] + ([] if shots is None else [(shots, width)])
    if erased.shape not in shapes:
        raise ValueError(
            f"erased must have shape {' or '.join(map(str, shapes))}, but has shape {erased.shape}"
        )
    return erased


def as_syndromes(syndromes: Any, shape: tuple[int, ...], *, batched: bool) -> Any:
    """Validate bits of this shape, after an axis of shots if `batched`. A tracer's values go unchecked."""
    if type(syndromes) is np.ndarray and syndromes.dtype == bool and syndromes.shape[batched:] == shape:
        return syndromes
    name = "syndromes" if batched else "syndrome"
    if is_traced(syndromes):
        if batched:
            raise ValueError(_NOT_CONCRETE)
    elif batched and isinstance(syndromes, list | tuple) and not syndromes:
        return np.zeros((0, *shape), bool)
    else:
        syndromes = as_bits(syndromes, name, shape[-1])
    if syndromes.shape[batched:] != shape:
        wanted = f"(shots, {', '.join(map(str, shape))})" if batched else shape
        is_batch = not batched and syndromes.ndim > len(shape)
        hint = "; for many shots use decode_batch or jax.vmap" if is_batch else ""
        raise ValueError(f"{name} must have shape {wanted}, but has shape {syndromes.shape}{hint}")
    return syndromes


def as_packed(events: Any, detectors: int) -> UInt8[np.ndarray, "shots bytes"]:
    events, width = np.asarray(events), -(-detectors // 8)
    if events.dtype != np.uint8 or events.shape[1:] != (width,):
        raise ValueError(
            f"{detectors} packed detectors must be uint8 of shape (shots, {width}), "
            f"but got {events.dtype} of shape {events.shape}"
        )
    return events


def as_column_prior(prior: Any, columns: int, shots: int | None = None) -> Any:
    """Validate any probabilities of a matrix's columns: one row, or a row for each of `shots`."""
    if prior is None:
        return None
    shape = (shots, columns) if shots is not None and np.ndim(prior) == 2 else (columns,)
    return as_probabilities(prior, "prior", shape)


def as_shots(
    events: np.ndarray, prior: Any, erased: Any, *, prior_axes: int = 1, is_packed: bool = False
) -> Shots:
    """The checked arguments of a batch. One shot's prior has so many axes."""
    if is_traced(prior) or is_traced(erased):
        raise ValueError(_NOT_CONCRETE)
    if prior is not None and prior.ndim == prior_axes:
        prior = prior[None]
    if erased is not None and erased.ndim == 1:
        erased = erased[None]
    return Shots(events.view(np.uint8), prior, erased, is_packed)


def decode_in_slices(decoder: Any, shots: Shots, wanted: Wanted) -> Answers:
    """Call `decoder.decode` on one slice of the shots after another, so that memory is bounded.

    It is a `HostDecoder`, such as the `NativeDecoder` of a circuit's preset, or an `Engine`.
    """
    count, size = len(shots.events), decoder.bytes_per_shot
    if count < 2:
        return decoder.decode(shots, wanted)
    for each, copies in (shots.prior, 4), (shots.erased, 16):  # Either becomes a few arrays of floats.
        size += 0 if each is None or len(each) < 2 else copies * each[0].nbytes
    step = 1 + _SLICE_BYTES // (size + 1)
    if count <= step:
        return decoder.decode(shots, wanted)
    whole: Any = None
    for start in range(0, count, step):
        part = decoder.decode(shots.take(slice(start, start + step)), wanted)
        part = part if wanted.status else Answers(part.observables, None, None)
        whole = whole or jax.tree.map(lambda array: np.empty((count, *array.shape[1:]), array.dtype), part)
        for array, new in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
            array[start : start + step] = new
    return whole
