"""A penalty that differs by direction, and still reads like a number in an update rule."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from dadmm_mpi.arrays import Array

_KEPT_MULTIPLES = 16  # a rule uses a few; one whose factor keeps changing must not fill the memory


class Metric:
    """A positive diagonal, or a positive definite matrix, that multiplies and divides vectors.

    `metric * x` and `x / metric` act on the last axis of x. Arithmetic with a number gives a Metric, and the
    same one each time, so that a solver can tell by identity that its factorization still holds.
    """

    __array_ufunc__ = None  # makes NumPy hand `array * metric` over to us
    __slots__ = ("_inverse", "_multiples", "dense", "values")

    def __init__(self, values: Array, dense: bool = False) -> None:
        self.values = values
        self.dense = dense
        self._multiples: dict[float, Metric] = {}
        self._inverse: Metric | None = None

    def __mul__(self, other: Any) -> Any:
        if type(other) is np.ndarray:
            if not self.dense:
                return other * self.values
            # Vector by vector, so that the last bits do not depend on how many there are.
            return (
                other.dot(self.values) if other.ndim == 1 else (other[..., None, :] @ self.values)[..., 0, :]
            )
        multiple = self._multiples.get(other)
        if multiple is None:
            if len(self._multiples) >= _KEPT_MULTIPLES:
                self._multiples.clear()
            multiple = self._multiples[other] = Metric(other * self.values, self.dense)
        return multiple

    __rmul__ = __mul__

    def __truediv__(self, number: float) -> Metric:
        return self * (1 / number)

    def __rtruediv__(self, other: Any) -> Any:
        if self._inverse is None:
            self._inverse = Metric(_invert(self.values) if self.dense else 1 / self.values, self.dense)
        return self._inverse * other


Weight: TypeAlias = float | Metric


def diagonal(weight: Weight) -> Any:
    """A weight's number, or its diagonal."""
    if not isinstance(weight, Metric):
        return weight
    return weight.values.diagonal() if weight.dense else weight.values


def _invert(matrix: Array) -> Array:
    scale = np.outer(*2 * [matrix.diagonal() ** -0.5])  # mixed units must not cost digits
    inverse = np.linalg.inv(matrix * scale) * scale
    return (inverse + inverse.T) / 2
