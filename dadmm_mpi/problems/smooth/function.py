"""The user's function, as the solvers call it: flat, within its bounds, and infinite outside its domain."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError
from dadmm_mpi.tracebacks import describe

_OFF_EDGE = 1e-12
_OUTSIDE = (ArithmeticError, ValueError, AssertionError)  # how `math.log`, a factorization or a guard says so


@dataclass
class GivenFunction:
    """Hands the function its own copy of the variable, in the user's shape, and checks what comes back."""

    function: Callable[[Array], Any]
    shape: tuple[int, ...]
    lower: Array
    upper: Array
    is_symmetric: bool = False
    center: Array | None = None
    """If set, each point moves a hair's breadth towards it: x log x is then finite on all of x ≥ 0."""
    complaint: str = ""
    """Why the last point outside the domain was so."""
    type_precision: float = 0.0
    """The precision of the coarsest type of numbers in which it has returned a gradient."""

    def __call__(self, flat: Array) -> tuple[float, Array]:
        if not np.isfinite(flat).all():
            return self._outside("was given a point that is not finite")
        x = np.clip(flat, self.lower, self.upper)
        if self.center is not None:
            x += _OFF_EDGE * (self.center - x)
        x = self._symmetric(x.reshape(self.shape))
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                answer = self.function(x[()])
        except _OUTSIDE as error:
            return self._outside(f"raises {describe(error)}")
        value, gradient = self._numbers(answer)
        if not np.isfinite(value):
            return self._outside(f"returns the value {value}")
        if not np.isfinite(gradient).all():
            k = int(np.isfinite(gradient).argmin())
            return self._outside(f"returns {gradient.flat[k]} in the gradient{self.entry(k)}")
        return value, self._symmetric(gradient).ravel()

    def entry(self, k: int) -> str:
        """Where a flat index lies in the user's variable, as the end of a phrase."""
        return f" at entry {list(map(int, np.unravel_index(k, self.shape)))}" if self.shape else ""

    def _outside(self, complaint: str) -> tuple[float, Array]:
        self.complaint = complaint
        return np.inf, np.zeros(len(self.lower))

    def _symmetric(self, matrix: Array) -> Array:
        return (matrix + matrix.T) / 2 if self.is_symmetric else matrix

    def _numbers(self, answer: Any) -> tuple[float, Array]:
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            found = "nothing" if answer is None else type(answer).__name__
            found = f"{len(answer)} things" if isinstance(answer, tuple | list) else found
            raise InputError(f"smooth must return the pair (value, gradient), but returns {found}")
        value, gradient = (
            _real(part, name) for part, name in zip(answer, ("value", "gradient"), strict=True)
        )
        self.type_precision = max(self.type_precision, _precision_of_type(answer[1]))
        if value.size != 1:
            raise InputError(
                f"smooth returns a value of shape {value.shape}; return one number, then the gradient"
            )
        if not np.isfinite(value.item()):  # any gradient will do outside the domain
            return value.item(), gradient
        if gradient.squeeze().shape != tuple(length for length in self.shape if length != 1):
            raise InputError(
                f"smooth returns a gradient of shape {gradient.shape}, for a variable of shape {self.shape}"
            )
        return value.item(), gradient.reshape(self.shape)


def _precision_of_type(part: Any) -> float:
    """The precision of an array's type. It goes by the name, as NumPy, PyTorch and JAX differ."""
    name = str(getattr(part, "dtype", "")).rpartition(".")[2]
    return float(np.finfo(name).eps) if name in ("float16", "float32") else 0.0


def _real(part: Any, name: str) -> Array:
    """A copy, as a function may fill the same array in each call."""
    try:
        if np.iscomplexobj(part):
            return np.full(np.shape(part), np.nan)  # as Python's powers of a negative number are
        return np.array(part.toarray() if hasattr(part, "toarray") else part, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"the {name} that smooth returns must be numbers, not {type(part).__name__}"
        ) from None
