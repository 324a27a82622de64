"""One agent's matrices and vectors, from the config or from a file, checked as they are taken."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.errors import InputError, suggest
from dadmm_mpi.readers.documents.named_arrays import sparse_from_parts

_MATRICES = ("P", "G", "A")
_VECTORS = ("q", "l1", "lower", "upper")
_KEYS = (*_MATRICES, *_VECTORS, "h", "b", "constant", "shared", "block")
# The names that other solvers use, for suggestions.
_SYNONYMS = {"lb": "lower", "ub": "upper", "p": "P", "Q": "P", "H": "P", "c": "q", "f": "q"}
_UNLIMITED = {"lower": -np.inf, "upper": np.inf, "h": np.inf}
_ROUNDING = 1e-8  # of P's entries, once its diagonal is scaled to 1
_ASYMMETRY = 1e2 * _ROUNDING
_SMALL_DIAGONAL, _SMALL_ENTRY = 1e-6, 1e-16  # of the largest; noise is not scaled up beyond these


class AgentArrays:
    """One agent's arrays by key, with S_ij under `shared.j`. `refusal_of(key, cause)` makes an error."""

    def __init__(self, values: Mapping[str, Any], refusal_of: Callable[[str, str], InputError]) -> None:
        self.refusal_of = refusal_of
        self.block = values.get("block")
        self.arrays: dict[str, Matrix] = {}
        self.shared: dict[int, str] = {}
        shared = {} if values.get("shared") is None else values["shared"]
        if not isinstance(shared, Mapping):
            raise refusal_of("shared", "expected a matrix for each neighbour, such as {1: [[1, 0]]}")
        flat = {**values, **{f"shared.{j}": matrix for j, matrix in shared.items()}}
        for key, value in flat.items():
            if shared_key := re.fullmatch(r"shared[._/](\d{1,9})", str(key)):  # .npz and .mat files are flat
                self.shared[int(shared_key[1])] = key
            elif str(key).startswith("shared."):
                raise refusal_of(key, "expected a neighbour's number")
            elif key not in _KEYS:
                raise refusal_of(key, f"unknown key; {suggest(_SYNONYMS.get(key, key), _KEYS)}")
            if key not in ("shared", "block") and (value is not None or shared_key):
                array = self._numbers(key, value)
                if key == "l1" and array.shape == (1,):
                    array = array.reshape(())
                if 0 not in array.shape or shared_key:  # MATLAB writes [] for what is absent
                    self.arrays[key] = array

    def _numbers(self, key: str, value: Any) -> Matrix:
        try:
            if isinstance(value, Mapping):
                value = sparse_from_parts(value)
            if key in _UNLIMITED and isinstance(value, list):  # JSON has null, but no infinity
                value = [_UNLIMITED[key] if item is None else item for item in value]
            array: Matrix = value if is_sparse(value) else np.asarray(value)
            if array.dtype.kind == "c":
                raise TypeError
            array = array.astype(float)
        except InputError as error:
            raise self.refusal_of(key, str(error)) from None
        except (TypeError, ValueError, OverflowError):
            raise self.refusal_of(key, "expected real numbers, in rows of equal length") from None
        if is_sparse(array):
            array = array.tocsr()
        stored = array.data if is_sparse(array) else array
        bad = ~np.isfinite(stored) & (stored != _UNLIMITED.get(key, 0))
        if bad.any():
            raise self.refusal_of(key, f"holds {stored[bad].flat[0]}, where a finite number is needed")
        if array.ndim > 2:
            raise self.refusal_of(key, f"has {array.ndim} dimensions")
        return array

    @property
    def size(self) -> int | None:
        """The length of x, if anything here tells it."""
        for key in ("P", *_VECTORS, "G", "A", *self.shared.values()):
            shape = self.arrays[key].shape if key in self.arrays else ()
            if key in _VECTORS and shape:
                return max(shape)
            if key in self.arrays and key not in _VECTORS:
                return shape[-1] if shape else 1
        return None

    @property
    def coupling_rows(self) -> int | None:
        """The number of coupling rows, if `A` or `b` tells it."""
        if "A" in self.arrays:
            return self.arrays["A"].shape[0] if self.arrays["A"].ndim == 2 else 1
        return max(self.arrays["b"].shape, default=None) if "b" in self.arrays else None

    def vector(self, key: str, length: int) -> Array | None:
        """The vector under a key, if any. It may be a row, a column, or one number for all entries."""
        if key not in self.arrays:
            return None
        array = self.arrays[key]
        if array.ndim and array.shape not in ((length,), (length, 1), (1, length)):
            raise self.refusal_of(key, f"has shape {array.shape}, but should have length {length}")
        return np.broadcast_to((array.toarray() if is_sparse(array) else array).ravel(), length).copy()

    def matrix(self, key: str, columns: int) -> Matrix | None:
        """The matrix under a key, if any. A flat list counts as one row."""
        if key not in self.arrays:
            return None
        array = self.arrays[key]
        matrix = array if array.ndim == 2 else array.reshape(1, -1)
        if matrix.shape[1] != columns:
            raise self.refusal_of(key, f"has shape {array.shape}, but x has length {columns}")
        return matrix

    def curvature(self, size: int) -> Matrix | None:
        """P, which must be symmetric and positive semidefinite."""
        P = self.matrix("P", size)
        if P is None:
            return None
        if P.shape[0] != size:
            raise self.refusal_of("P", f"has shape {self.arrays['P'].shape}, but must be square")
        diagonal = np.abs(P.diagonal())
        floored = np.maximum(diagonal, _SMALL_DIAGONAL * diagonal.max()) + _SMALL_ENTRY * abs(P).max()
        scale = 1 / np.sqrt(floored + 1e-300)
        scaled = P * scale * scale[:, None]
        if abs(scaled - scaled.T).max() > _ASYMMETRY:
            raise self.refusal_of("P", "is not symmetric; give the whole matrix, such as (P + Pᵀ)/2")
        if not _is_semidefinite((scaled + scaled.T) / 2):
            raise self.refusal_of("P", "is not positive semidefinite, so the cost is not convex")
        return (P + P.T) / 2


def is_sparse(matrix: object) -> bool:
    """Whether it is one of SciPy's sparse matrices, found without importing SciPy."""
    return hasattr(matrix, "tocsr")


def _is_semidefinite(matrix: Matrix) -> bool:
    size = matrix.shape[0]
    try:
        if not is_sparse(matrix):
            return bool(np.isfinite(np.linalg.cholesky(matrix + _ROUNDING * np.eye(size))).all())
        from scipy import sparse
        from scipy.sparse.linalg import splu

        shifted = sparse.csc_array(matrix + _ROUNDING * sparse.eye_array(size))
        # Without pivoting, the pivots of a symmetric matrix have the signs of its eigenvalues.
        factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())
    except (np.linalg.LinAlgError, RuntimeError):
        return False
