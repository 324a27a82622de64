"""A conic program whose solution is nearly known, by Newton's method: exact, and far cheaper than anew."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.solvers.conic import Block
from dadmm_mpi.solvers.matrices import compact, entries

KINDS = ("zero", "nonnegative", "second-order")

_REGULARIZATION = 1e-8  # keeps the system solvable on degenerate faces; the next steps remove its effect
_ACCURACY = 1e-12
_MOST_FACTORIZATIONS = 8
_MOST_STEPS = 40
_SLOW = 0.1  # on a curved face, factors are kept while each step with them cuts the error by this much


class Face:
    """Minimizes yᵀPy/2 + qᵀy with the slack s = offset − matrix @ y in cones of the `KINDS`.

    A point is (y, v), where v = z − s holds both slack and multipliers: z is v's projection on the dual cone.
    What is left to solve is  Py + q + matrixᵀz = 0  and  matrix @ y + s = offset.
    """

    def __init__(self, P: Matrix, matrix: Matrix, blocks: Sequence[Block]) -> None:
        import scipy.sparse

        self._width, height = P.shape[0], matrix.shape[0]
        self._system = compact(scipy.sparse.block_array([[P, matrix.T], [matrix, None]], format="csr"))
        self._magnitudes, self._matrix = abs(self._system), compact(matrix)
        self._squares, self._terms = entries(P), entries(matrix)
        self._floor = np.full(self._width + height, -np.inf)
        for block in blocks:
            self._floor[self._width :][block.rows] = 0 if block.kind == "nonnegative" else -np.inf
        round_ = [block.rows for block in blocks if block.kind == "second-order"]
        self._heads = self._width + np.array([rows.start for rows in round_], dtype=np.intp)
        tails = [np.arange(rows.start + 1, rows.stop) for rows in round_]
        self._tails = self._width + np.concatenate([np.empty(0, np.intp), *tails])
        self._cone = np.repeat(np.arange(len(tails)), [len(tail) for tail in tails]).astype(np.intp)
        self._face: Array | None = None

    def forget(self) -> None:
        """Drops the factors, which depend on the steps before."""
        self._face = None

    def solve(self, q: Array, offset: Array, start: Array) -> Array | None:
        """The solution, or None if `start` is too far from it."""
        side, point, width = np.concatenate([-q, offset]), start.copy(), self._width
        factorizations, last_error = 0, np.inf
        for count in range(_MOST_STEPS):
            projected, face = self._project(point)
            slack = projected - point
            residual = side - self._system @ projected - slack
            terms = self._magnitudes @ np.abs(projected) + np.abs(side) + 1e-3
            error = (np.abs(residual) / terms).max()
            if error <= (_ACCURACY if count else 1e-15):
                return point
            if self._is_stale(face, point, error > _SLOW * last_error):
                factorizations += 1
                if factorizations > _MOST_FACTORIZATIONS or not self._factor(point):
                    break
                self._face = face
            used, last_error = self._used, error
            self._side[: len(used)] = residual[used]
            point[used] += self._factors.solve(self._side)[: len(used)]
            point[width + self._idle] = (self._matrix @ point[:width] - offset)[self._idle]
            if not np.abs(point).max() < 1e50:
                break
        return None

    def _is_stale(self, face: Array, point: Array, is_slow: bool) -> bool:
        """Whether new factors are due. A row that changes sides by mere rounding does not call for them."""
        if self._face is None or (is_slow and len(self._heads)):
            return True
        changed = point[face != self._face]
        return bool(len(changed)) and (is_slow or np.abs(changed).max() > _REGULARIZATION)

    def _project(self, point: Array) -> tuple[Array, Array]:
        """(y, z), and marks that tell which face z lies on."""
        projected, face = np.maximum(point, self._floor), point > self._floor
        if len(self._heads):
            head, tail, lengths, kept = self._split(point)
            projected[self._heads] = np.where(kept == 1, head, kept * lengths)
            projected[self._tails] = kept[self._cone] * tail
            face[self._heads], face[self._tails] = kept > 0, (kept == 1)[self._cone]
        return projected, face

    def _split(self, point: Array) -> tuple[Array, Array, Array, Array]:
        """The second-order cones' heads, tails and tails' lengths, and the share of a tail that z keeps."""
        head, tail = point[self._heads], point[self._tails]
        lengths = np.sqrt(np.bincount(self._cone, tail * tail, len(head))) + 1e-150
        return head, tail, lengths, np.minimum(np.maximum(0.5 + 0.5 * head / lengths, 0), 1)

    def _derivative(self, point: Array) -> tuple[Array, Array, Array, Array, Array]:
        """The projection's derivative: a diagonal, plus for each cone on its boundary a term of rank 2.

        That term is  e aᵀ + u bᵀ,  with e on the head and the unit vector u on the tail. Gives the diagonal,
        and for each entry of the point its column of (e, u), its value there, and its entries of a and b.
        """
        diagonal = (point > self._floor).astype(float)
        column, (left, a, b) = np.zeros(len(point), np.intp), np.zeros((3, len(point)))
        if len(self._heads):
            heads, tails, cone = self._heads, self._tails, self._cone
            _, tail, lengths, kept = self._split(point)
            bent = (kept > 0) & (kept < 1)
            unit = tail * (bent / lengths)[cone]
            diagonal[heads], diagonal[tails] = np.where(bent, 0.5, kept), kept[cone]
            column[heads], column[tails] = 2 * np.arange(len(heads)), 2 * cone + 1
            left[heads], left[tails] = bent, unit
            a[tails], b[heads], b[tails] = unit / 2, bent / 2, (0.5 - kept[cone]) * unit
        return diagonal, column, left, a, b

    def _factor(self, point: Array) -> bool:
        """Newton's system without the idle rows, and with two more unknowns per cone that keep it sparse."""
        import scipy.sparse.linalg

        diagonal, column, left, a, b = self._derivative(point)
        size, extra = len(point), 2 * len(self._heads)
        used, more = diagonal.nonzero()[0], size + np.arange(extra)
        row, variable, value = self._terms
        row = row + self._width
        row, variable, value = (array[diagonal[row] > 0] for array in (row, variable, value))
        shift = np.where(used < self._width, _REGULARIZATION, diagonal[used] * (1 - _REGULARIZATION) - 1)
        bent, first = np.concatenate([self._heads, self._tails]), size + column // 2 * 2
        pieces = [
            self._squares,
            (used, used, shift),
            (row, variable, value),
            (variable, row, value * diagonal[row]),
            (variable, size + column[row], value * left[row]),
            (bent, size + column[bent], left[bent] * (1 - _REGULARIZATION)),
            (first[bent], bent, a[bent]),
            (first[bent] + 1, bent, b[bent]),
            (more, more, -np.ones(extra)),
        ]
        rows, columns, values = map(np.concatenate, zip(*pieces, strict=True))
        place, count, present = np.zeros(size + extra + 1, np.intc), len(used) + extra, values != 0
        place[np.concatenate([used, more])] = np.arange(count)
        system = scipy.sparse.csc_array(
            (values[present], (place[rows[present]], place[columns[present]])), shape=(count, count)
        )
        self._face = None
        try:
            self._factors = scipy.sparse.linalg.splu(system)
        except RuntimeError:
            return False
        self._used, self._side = used, np.zeros(count)
        self._idle = (diagonal[self._width :] == 0).nonzero()[0]
        return True
