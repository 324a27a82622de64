"""The losses' values and derivatives. Outside its domain, a loss and its derivatives count as 0."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.matrices import from_entries, positive

_LARGEST_EXPONENT = 200.0  # beyond it e^t is held, so that its sums and squares stay finite
_OVERFLOW = 700.0  # a little beyond it, e^t is infinite


class Function(NamedTuple):
    """A convex function, a subgradient, and the second derivative."""

    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    curvature: Callable[[Array], Array] = np.zeros_like


def sigmoid(t: Array) -> Array:
    """1 / (1 + e^−t), accurate in both tails."""
    return 1 / (1 + np.exp(np.minimum(-t, _OVERFLOW)))


def softmax(t: Array) -> Array:
    """The softmax of each row."""
    powers = np.exp(t - t.max(axis=1, keepdims=True))
    return powers / powers.sum(axis=1, keepdims=True)


def _exp(t: Array) -> Array:
    return np.exp(np.minimum(t, _LARGEST_EXPONENT))


def _softplus(t: Array) -> Array:
    return np.maximum(t, 0) + np.log1p(np.exp(-np.abs(t)))


def _logistic_curvature(t: Array) -> Array:
    tail = sigmoid(-np.abs(t))
    return tail * (1 - tail)


def _on_positives(*parts: Callable[[Array], Array]) -> Function:
    def restricted(part: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda t: np.where(t > 0, part(np.where(t > 0, t, 1.0)), 0.0)

    return Function(*map(restricted, parts))


FUNCTIONS = {
    "squared": Function(lambda t: t * t / 2, lambda t: t, np.ones_like),
    "logistic": Function(_softplus, sigmoid, _logistic_curvature),
    "hinge": Function(lambda t: np.maximum(t, 0), lambda t: (t > 0).astype(float)),
    "absolute": Function(np.abs, np.sign),
    "huber": Function(
        lambda t: np.where(np.abs(t) < 1, t * t / 2, np.abs(t) - 0.5),
        lambda t: np.minimum(np.maximum(t, -1.0), 1.0),
        lambda t: 1 / np.maximum(np.abs(t), 1),  # of the parabola that touches it from above
    ),
    "squared-hinge": Function(
        lambda t: np.maximum(t, 0) ** 2 / 2, lambda t: np.maximum(t, 0), lambda t: (t >= 0).astype(float)
    ),
    "exp": Function(_exp, _exp, _exp),
    "log": _on_positives(lambda t: -np.log(t), lambda t: -1 / t, lambda t: t**-2.0),
    "entropy": _on_positives(lambda t: t * np.log(t), lambda t: np.log(t) + 1, lambda t: 1 / t),
}


def power(p: float) -> Function:
    """t^p for p < 0 or p > 1, and −t^p between."""
    sign = np.sign(p * (p - 1))
    return _on_positives(
        lambda t: sign * t**p, lambda t: sign * p * t ** (p - 1), lambda t: abs(p * (p - 1)) * t ** (p - 2)
    )


def absolute_power(p: float) -> Function:
    """|t|^p for p > 1."""
    _, slope, curvature = power(p)
    return Function(lambda t: abs(t) ** p, lambda t: np.sign(t) * slope(abs(t)), lambda t: curvature(abs(t)))


def _log_sum_exp(t: Array) -> Array:
    top = t.max(axis=1)
    return top + np.log(np.exp(t - top[:, None]).sum(axis=1))


def _norm_slope(t: Array) -> Array:
    return t / positive(np.linalg.norm(t, axis=1, keepdims=True))


def _nuclear_slope(t: Array) -> Array:
    left, values, right = np.linalg.svd(np.nan_to_num(t), full_matrices=False)
    return (left * np.sign(values)[:, None]) @ right


def _log_det(t: Array) -> Array:
    return FUNCTIONS["log"].value(np.linalg.eigvalsh((t + t.mT) / 2)).sum(axis=1)


def _log_det_slope(t: Array) -> Array:
    values, vectors = np.linalg.eigh((t + t.mT) / 2)
    return (vectors * FUNCTIONS["log"].slope(values)[:, None]) @ vectors.mT


def _if_finite(value: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """LAPACK raises on the iterates of a diverged run, where other terms give NaN."""
    return lambda t: value(t) if np.isfinite(t).all() else np.full(len(t), np.nan)


BLOCK_FUNCTIONS = {
    "norm": Function(lambda t: np.linalg.norm(t, axis=1), _norm_slope),
    "log-sum-exp": Function(_log_sum_exp, softmax),
    "nuclear": Function(_if_finite(lambda t: np.linalg.svdvals(t).sum(axis=1)), _nuclear_slope),
    "log-det": Function(_if_finite(_log_det), _log_det_slope),
}
"""Each takes a stack of blocks. "log-det" is −log det of the symmetric part."""


def triangle(length: int) -> tuple[Array, Array, Array]:
    """Where a semidefinite cone's entries lie in its matrix, and the factor that each carries."""
    rows, columns = np.tril_indices(int(np.sqrt(2 * length)))
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2))


def packing(side: int, count: int = 1) -> Matrix:
    """The map from `count` row-major square matrices to the `triangle`s of their symmetric parts."""
    length = side * (side + 1) // 2
    rows, columns, factors = triangle(length)
    starts = side * side * np.arange(count)[:, None]
    places = np.concatenate([starts + rows * side + columns, starts + columns * side + rows], axis=None)
    shape = (count * length, count * side * side)
    return from_entries(np.tile(np.arange(count * length), 2), places, np.tile(factors / 2, 2 * count), shape)
