"""Functions of a matrix's eigenvalues or singular values. One decomposition gives the proximal map."""

from abc import abstractmethod

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.losses import triangle
from dadmm_mpi.solvers.conic.form import ONE, ConicForm
from dadmm_mpi.solvers.conic.terms.base import Jacobian, Response, Term
from dadmm_mpi.solvers.conic.terms.half_line import log_response
from dadmm_mpi.solvers.numerics.positive_definite import Map
from dadmm_mpi.solvers.thresholds import TINY


class Rotated(Jacobian):
    """A Jacobian whose directions are a whole basis, reached by rotations that cost far less than its matrix.

    `into` and `back` act on arrays of the shape (blocks, vectors, length).
    """

    def __init__(self, strengths: Array, into: Map, back: Map) -> None:
        super().__init__(np.zeros(strengths.shape), strengths)
        self.into = into
        self.back = back

    def directions(self) -> Array:
        return self.back(np.eye(self.diagonal.shape[1])[None])

    def along(self, blocks: Array) -> Array:
        return self.into(blocks.mT).mT

    def times(self, v: Array) -> Array:
        return self.back((self.strengths * self.into(v[:, None])[:, 0])[:, None])[:, 0]


class _OfEigenvalues(Term):
    """A function of the eigenvalues of a symmetric matrix, which is given as its `triangle`."""

    def __init__(self, length: int) -> None:
        self.length = self.rank = length
        self._rows, self._columns, self._factors = triangle(length)
        self.side = int(self._rows[-1]) + 1
        self._places = np.zeros((self.side, self.side), dtype=np.intp)
        self._places[self._rows, self._columns] = self._places[self._columns, self._rows] = np.arange(length)

    def _unpack(self, v: Array) -> Array:
        return (v / self._factors)[..., self._places]

    def _pack(self, matrices: Array) -> Array:
        return matrices[..., self._rows, self._columns] * self._factors

    def respond(self, u: Array, sigma: Array) -> Response:
        values, vectors = np.linalg.eigh(self._unpack(u))
        images, spreads = self._on_eigenvalues(values, sigma[:, :1])

        def jacobian() -> Jacobian:
            i = self._rows
            j = self._columns
            turn = vectors[:, None]
            return Rotated(
                np.abs(images[:, i] + images[:, j]) / (spreads[:, i] + spreads[:, j] + TINY),
                lambda v: self._pack(turn.mT @ self._unpack(v) @ turn),
                lambda v: self._pack(turn @ self._unpack(v) @ turn.mT),
            )

        return self._pack((vectors * images[:, None]) @ vectors.mT), jacobian

    @abstractmethod
    def _on_eigenvalues(self, values: Array, sigma: Array) -> tuple[Array, Array]:
        """Their images f, and the r for which the divided differences are |f_i + f_j| / (r_i + r_j)."""


class Semidefinite(_OfEigenvalues):
    """The constraint that −t is positive semidefinite."""

    is_homogeneous = True

    def _on_eigenvalues(self, values: Array, sigma: Array) -> tuple[Array, Array]:
        return np.maximum(values, 0), np.abs(values)

    def add_to(self, form: ConicForm, t: Array) -> None:
        form.put(form.rows("semidefinite", *t.shape), t, -1.0)


class LogDet(_OfEigenvalues):
    """−weight · log det t."""

    def __init__(self, weight: Array, length: int) -> None:
        super().__init__(length)
        self.weight = weight[:, None]

    def _on_eigenvalues(self, values: Array, sigma: Array) -> tuple[Array, Array]:
        return log_response(values, sigma * self.weight)

    def add_to(self, form: ConicForm, t: Array) -> None:
        """The most of Σ log L_ii over triangular L for which  [[t, L], [Lᵀ, diag L]]  is semidefinite."""
        n = self.side
        i = self._rows
        j = self._columns
        rows = form.rows("semidefinite", len(t), n * (2 * n + 1))
        L = form.variables(np.zeros(t.shape))
        pivots = L[:, i == j]
        last = n + np.arange(n)
        form.put(rows[:, : self.length], t)
        form.put(rows[:, _place(n + j, i)], L, 2**0.5)
        form.put(rows[:, _place(last, last)], pivots)
        form.triples("exponential", form.variables(-self.weight.repeat(n, 1)), ONE, pivots)


class Nuclear(Term):
    """weight · the sum of the singular values, of a row-major matrix that is no wider than it is high."""

    is_homogeneous = True

    def __init__(self, weight: Array, height: int, width: int) -> None:
        self.weight = weight[:, None]
        self.shape = (height, width)
        self.length = self.rank = height * width
        self._mix = np.where(np.eye(width), 0.5, 0.5**0.5)
        self._signs = np.where(np.tri(width), 1.0, -1.0)

    def respond(self, u: Array, sigma: Array) -> Response:
        matrices = u.reshape(-1, *self.shape)
        width = self.shape[1]
        left, values, right = np.linalg.svd(matrices)
        images = np.minimum(values, self.weight)

        def jacobian() -> Jacobian:
            """The directions: the symmetric and the skew pairs of the top square, and the entries below."""
            s = values[:, None] + TINY
            f = images[:, None] + TINY
            above = np.maximum(s, s.mT)
            below = np.minimum(s, s.mT)
            symmetric = np.clip((self.weight[:, None] - below) / (above - below + TINY), 0, 1)
            strengths = (f / s).repeat(self.shape[0], 1)
            strengths[:, :width] = np.where(self._signs > 0, symmetric, (f + f.mT) / (s + s.mT))
            U = left[:, None]
            Vt = right[:, None]

            def stacked(v: Array) -> Array:
                return v.reshape(*v.shape[:2], *self.shape).copy()

            def flat(v: Array) -> Array:
                return v.reshape(*v.shape[:2], -1)

            return Rotated(
                strengths.reshape(u.shape),
                lambda v: flat(self._pair(U.mT @ stacked(v) @ Vt.mT)),
                lambda v: flat(U @ self._pair(stacked(v)) @ Vt),
            )

        return ((left[:, :, :width] * images[:, None]) @ right).reshape(u.shape), jacobian

    def _pair(self, matrices: Array) -> Array:
        """Mirrored entries become their sum, below the diagonal, and their difference; and back again."""
        square = matrices[..., : self.shape[1], :]
        square[:] = (self._signs * square + square.mT) * self._mix
        return matrices

    def add_to(self, form: ConicForm, t: Array) -> None:
        """The least half trace of a semidefinite  [[V, tᵀ], [t, U]]."""
        width = self.shape[1]
        side = sum(self.shape)
        rows = form.rows("semidefinite", len(t), side * (side + 1) // 2)
        i, j, _ = triangle(rows.shape[1])
        is_corner = (i >= width) & (j < width)
        form.put(rows[:, is_corner], t, 2**0.5)
        form.put(rows[:, ~is_corner], form.variables(self.weight / 2 * (i == j)[~is_corner]))


def _place(row: Array, column: Array) -> Array:
    return row * (row + 1) // 2 + column
