"""Picks the method for a linear or quadratic program, which may have l1, hinge and absolute terms."""

from dataclasses import replace

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.solvers.active_set import ActiveSet
from dadmm_mpi.solvers.compose import has_set
from dadmm_mpi.solvers.factored import Factored
from dadmm_mpi.solvers.matrices import nonzeros
from dadmm_mpi.solvers.prepared import Prepared
from dadmm_mpi.solvers.program import Program
from dadmm_mpi.solvers.sparse_active_set import SparseActiveSet

_SMALL = 200  # variables up to which dense methods win, even on sparse data
_MEDIUM, _FEW_FREE = 300, 60  # the same where the equalities leave only so many directions
_LARGE = 2000  # variables above which no dense square matrix is formed
_DENSE = 0.05  # the share of a square matrix that the data must fill to count as dense


def polyhedral_solver(program: Program, A: Matrix | None, one_sided: Array | None) -> Prepared:
    """The solver of a program without cones, balls, group norms or smooth losses other than squares."""
    size = program.size
    matrices = (program.P, program.G, program.E, A, *(loss.matrix for loss in program.losses))
    stored = sum(nonzeros(M) for M in matrices if M is not None)
    is_narrow = size <= _MEDIUM and program.e is not None and size - len(program.e) <= _FEW_FREE
    if not (size <= _SMALL or is_narrow or (size <= _LARGE and stored >= _DENSE * size**2)):
        return SparseActiveSet(program, A, one_sided)
    has_kinks = program.l1 is not None or any(loss.kind != "squared" for loss in program.losses)
    has_faces = has_kinks or one_sided is not None or has_set(replace(program, E=None, e=None))
    return (ActiveSet if has_faces else Factored)(program, A, one_sided)
