"""Pauli channels as tables Q[x, z], and their validation.

The tables are float64 NumPy arrays, unless an argument is a JAX array: then they are computed with
`jax.numpy`, so that they can be traced and differentiated. `xp` is whichever of the two modules is in use.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from css._binary.arrays import as_bits, check_plain
from css._support.tracing import is_traced

_ROUNDING = 1e-6  # how far from 1 a sum of float32 probabilities can be
_ONES = np.ones(4)

Prior = Float[Any, "*qubits 2 2"]


def pauli(px: Any, py: Any, pz: Any) -> Prior:
    """X, Y and Z errors with these probabilities, each a number or one for each qubit."""
    xp, (px, py, pz) = _parameters(px=px, py=py, pz=pz)
    total = px + py + pz
    _check_range(total, "px + py + pz", 1 + _ROUNDING)
    return _table(xp, xp.where(total > 1, 0, 1 - total), px, py, pz)


def depolarizing(p: Any) -> Prior:
    """X, Y and Z errors with probability p / 3 each. `p` is a number or one for each qubit."""
    xp, (p,) = _parameters(p=p)
    return _table(xp, 1 - p, p / 3, p / 3, p / 3)


def biased(p: Any, eta: Any) -> Prior:
    """Errors of total probability `p`, with px = py and the bias `eta` = pz / (px + py).

    `eta=0.5` is depolarizing noise, and `eta=math.inf` is pure dephasing.
    """
    xp, (p, eta) = _parameters(p=p, eta=eta)
    infinite = xp.isinf(eta)
    eta = xp.where(infinite, 0, eta)  # keeps inf / inf out of values and gradients
    px = xp.where(infinite, 0, p / (2 + 2 * eta))
    return _table(xp, 1 - p, px, px, xp.where(infinite, p, p * eta / (1 + eta)))


def independent(px: Any, pz: Any) -> Prior:
    """Independent flips of the X and Z components, so that Y has probability px * pz."""
    xp, (px, pz) = _parameters(px=px, pz=pz)
    return _table(xp, (1 - px) * (1 - pz), px * (1 - pz), px * pz, (1 - px) * pz)


def erasure(erased: Any, prior: Any = None) -> Prior:
    """The prior of shape (..., n, 2, 2) for heralded erasures, marked by bits of shape (..., n).

    An erased qubit is I, X, Y or Z with equal probability. The others follow `prior`, of shape (2, 2) or
    (n, 2, 2); by default they have no error.
    """
    xp = _namespace(erased, prior)
    if not np.ndim(erased):
        raise ValueError("erased must hold a bit for each qubit, but is a single value")
    n = np.shape(erased)[-1]
    if not is_traced(erased):
        erased = as_bits(erased, "erased", n)
    prior = as_prior(depolarizing(0) if prior is None else prior, n)
    if xp is not np:
        return xp.where(erased[..., None, None], 0.25, prior)
    # Copying whole shots is several times faster in NumPy than a `where` over axes of length 2.
    tables = np.tile(np.broadcast_to(prior, (n, 2, 2)).ravel(), (*erased.shape[:-1], 1))
    tables.reshape(-1, 4)[np.flatnonzero(erased)] = 0.25
    return tables.reshape(*erased.shape, 2, 2)


def as_prior(prior: Any, n: int, *, shots: int | None = None) -> Prior:
    """`prior`, checked, as float64 NumPy; a tracer is returned as it is, with only its shape checked.

    The shape is kept. It is (2, 2) or (n, 2, 2), or (shots, n, 2, 2) if `shots` is given.
    """
    traced = is_traced(prior)
    prior = prior if traced else _as_floats(prior, "prior")
    shapes = [(2, 2), (n, 2, 2)] + ([] if shots is None else [(shots, n, 2, 2)])
    if prior.shape not in shapes:
        raise ValueError(
            f"prior must be a table Q[x, z] of shape {' or '.join(map(str, shapes))}, but has shape "
            f"{prior.shape}; css.depolarizing(p) and css.pauli(px, py, pz) make one from error rates"
        )
    if traced:
        return prior
    tables = prior.reshape(-1, 4)
    if tables.min(initial=0) >= 0 and np.abs(tables @ _ONES - 1).max(initial=0) <= _ROUNDING:
        return prior
    if not tables.min(initial=0) >= 0:
        wrong, fault = ~(tables >= 0).all(axis=1), "must hold no negative number or NaN"
    else:
        wrong, fault = np.abs(tables @ _ONES - 1) > _ROUNDING, "must sum to 1"
    shot, qubit = divmod(int(wrong.argmax()), n)
    owner = ["", f" of qubit {qubit}", f" of qubit {qubit} in shot {shot}"][prior.ndim - 2]
    raise ValueError(f"the prior{owner} {fault}, but is {tables[wrong.argmax()].reshape(2, 2).tolist()}")


def as_probabilities(value: Any, name: str, shape: tuple[int, ...]) -> Float[Any, "..."]:
    """Probabilities, checked unless they are traced, and broadcast to `shape`."""
    array = value if is_traced(value) else _as_floats(value, name)
    if array.shape not in [shape[i:] for i in range(len(shape) + 1)]:
        raise ValueError(f"{name} must be a number or have shape {shape}, but has shape {array.shape}")
    if not is_traced(value) and (wrong := ~((array >= 0) & (array <= 1))).any():
        place = [int(i) for i in np.unravel_index(wrong.argmax(), wrong.shape)] or ""
        raise ValueError(f"{name}{place} must be between 0 and 1, but is {array[wrong][0]}")
    return _namespace(array).broadcast_to(array, shape)


def _table(xp: Any, pi: Any, px: Any, py: Any, pz: Any) -> Prior:
    return xp.stack([xp.stack([pi, pz], axis=-1), xp.stack([px, py], axis=-1)], axis=-2)


def _parameters(**named: Any) -> tuple[Any, list[Any]]:
    """The namespace to compute in, and the arguments in it, checked and broadcast together."""
    xp = _namespace(*named.values())
    for name, value in named.items():
        _check_range(value, name, np.inf if name == "eta" else 1)
    arrays = [xp.asarray(value, dtype=float) for value in named.values()]
    try:
        return xp, list(xp.broadcast_arrays(*arrays))
    except (ValueError, TypeError):
        shapes = ", ".join(f"{name} has shape {each.shape}" for name, each in zip(named, arrays, strict=True))
        raise ValueError(f"each argument must be a number or one for each qubit, but {shapes}") from None


def _check_range(value: Any, name: str, most: float) -> None:
    if is_traced(value):
        return
    array = _as_floats(value, name)
    if (wrong := ~((array >= 0) & (array <= most))).any():
        qubit = f" for qubit {wrong.argmax() % array.shape[-1]}" if array.ndim else ""
        raise ValueError(f"{name} must be between 0 and {most:.0f}, but is {array[wrong][0]}{qubit}")


def _as_floats(value: Any, name: str) -> np.ndarray:
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    try:
        array = np.asarray(value).astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        expected = "a real number or one array of them"
        raise ValueError(f"{name} must be {expected}, but got {value!r:.80}") from None
    check_plain(value, name, array.ndim)
    return array


def _namespace(*values: Any) -> Any:
    spaces = (value.__array_namespace__() for value in values if hasattr(value, "__array_namespace__"))
    return next((space for space in spaces if space is not np), np)
