"""The quick way to new parameter values: where they move only vectors, they are compiled as variables.

Pinning those variables then takes one product with a sparse matrix, and leaves every matrix the same object.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.problems.cvxpy.assembly import Assembly
from dadmm_mpi.problems.cvxpy.reductions.multipliers import Multipliers
from dadmm_mpi.problems.cvxpy.reductions.presolve import Presolve, require_finite
from dadmm_mpi.program.compose import or_zeros
from dadmm_mpi.program.matrices import Entries, compact, entries, from_entries, stack_entries

_SIGNS = {"losses": 1.0, "block_losses": 1.0, "cones": -1.0}  # of the matrix beside each one's offset


class _PinningInverse(NamedTuple):
    pinned: int

    def invert(self, multipliers: Multipliers) -> Multipliers:
        """All rows have stayed, and the pinned variables had no bounds."""
        return multipliers._replace(bounds=np.pad(multipliers.bounds, (0, self.pinned)))


class Pinning:
    """An assembly as a function of the last `count` entries of its x."""

    def __init__(self, assembly: Assembly, count: int) -> None:
        program = assembly.program
        self._variables = assembly.variables
        self._conic_rows = assembly.conic_rows
        self._inverses = assembly.inverses
        self._free = n = program.size - count
        self._gains: list[Entries] = []
        self._bases: list[Array] = []
        q = or_zeros(program.q, program.size)
        P = program.P
        if P is None:
            P = scipy.sparse.csr_array((program.size, program.size))
        square = self._split(P[:n], q[:n], 1.0)
        self._split(P[n:], q[n:], 0.5)
        self._in_constant = np.union1d(self._gains[-1][0], np.flatnonzero(q[n:]))
        changes: dict[str, Any] = {"P": square if len(entries(square)[0]) else None}
        for name in ("l1", "lower", "upper"):
            changes[name] = None if (vector := getattr(program, name)) is None else vector[:n]
        self._sides = [side for side in ("h", "e") if getattr(program, side) is not None]
        for side in self._sides:
            left = "G" if side == "h" else "E"
            changes[left] = self._split(getattr(program, left), getattr(program, side), -1.0)
        for name, sign in _SIGNS.items():
            terms = getattr(program, name)
            changes[name] = tuple(replace(t, matrix=self._split(t.matrix, t.offset, sign)) for t in terms)
        self._matrices = [compact(self._split(matrix, offset, 1.0)) for matrix, offset in assembly.outputs]
        self._program = replace(program, size=n, **changes)
        self._presolve = Presolve(self._program, n)

        heights = list(map(len, self._bases))
        rows, columns, values = stack_entries(self._gains, heights)
        self._gain = scipy.sparse.csr_array((values, (rows, columns)), shape=(sum(heights), count))
        self._base = np.concatenate(self._bases)
        ends = np.cumsum([0, *heights]).tolist()
        self._spans = list(map(slice, ends, ends[1:]))
        del self._gains, self._bases

    def _split(self, matrix: Matrix, vector: Array, sign: float) -> Matrix:
        """Notes how the vector follows the pinned columns, and gives the others."""
        rows, columns, values = entries(matrix)
        n = self._free
        is_pinned = columns >= self._free
        self._gains.append((rows[is_pinned], columns[is_pinned] - n, sign * values[is_pinned]))
        self._bases.append(vector)
        return from_entries(rows[~is_pinned], columns[~is_pinned], values[~is_pinned], (len(vector), n))

    def apply(self, pinned: Array) -> Assembly:
        """The assembly over the other entries, with these values of the last ones."""
        numbers = self._base + self._gain @ pinned
        program = self._program
        vectors = (numbers[span] for span in self._spans)
        q = next(vectors)
        slopes = next(vectors)
        used = self._in_constant
        changes: dict[str, Any] = {"q": q, "constant": program.constant + float(slopes[used] @ pinned[used])}
        changes |= {side: next(vectors) for side in self._sides}
        for name in _SIGNS:
            changes[name] = tuple(replace(term, offset=next(vectors)) for term in getattr(program, name))
        program, presolved = self._presolve.apply(replace(program, **changes))
        if not np.isfinite(numbers).all():
            require_finite(program)
        outputs = list(zip(self._matrices, vectors, strict=True))
        inverses = [*self._inverses, _PinningInverse(len(pinned)), presolved]
        return Assembly(program, outputs, self._variables._replace(pinned=pinned), self._conic_rows, inverses)
