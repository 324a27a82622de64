"""Picks the method for a linear or quadratic program, which may have l1, hinge and absolute terms."""

from dataclasses import replace

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import has_set
from dadmm_mpi.program.matrices import nonzeros
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.active_set.dense import ActiveSet
from dadmm_mpi.solvers.closed_form.factored import Factored
from dadmm_mpi.solvers.conic.solver import Interior
from dadmm_mpi.solvers.prepared import Prepared
from dadmm_mpi.solvers.sparse_active_set.solver import SparseActiveSet

SMALL = 200  # variables up to which dense methods win, even on sparse data
LARGE = 2000  # variables above which they lose, even on dense data
_MEDIUM, _FEW_FREE = 300, 60  # as SMALL, where the equalities leave only so many directions
_DENSE = 0.05  # the share of a square matrix that the data must fill to count as dense
_MANY_KINKS = 200_000  # entries of tall hinge and absolute losses, from which pivoting past each is too slow


def fits_dense(program: Program, A: Matrix | None) -> bool:
    """Whether the program is small, or full enough for dense linear algebra to pay."""
    size = program.size
    matrices = (program.P, program.G, program.E, A, *(loss.matrix for loss in program.losses))
    if not SMALL < size <= LARGE:
        return size <= SMALL
    return sum(nonzeros(M) for M in matrices if M is not None) >= _DENSE * size**2


def polyhedral_solver(program: Program, A: Matrix | None, one_sided: Array | None) -> Prepared:
    """The solver of a program without cones, balls, group norms or smooth losses other than squares."""
    size = program.size
    is_narrow = size <= _MEDIUM and program.e is not None and size - len(program.e) <= _FEW_FREE
    if not (is_narrow or fits_dense(program, A)):
        return SparseActiveSet(program, A, one_sided)
    kinks = sum(len(loss.offset) for loss in program.losses if loss.kind != "squared")
    if kinks > 2 * size and kinks * size >= _MANY_KINKS:
        return Interior(program, A, one_sided)
    has_faces = bool(kinks) or program.l1 is not None or one_sided is not None
    has_faces = has_faces or has_set(replace(program, E=None, e=None))
    return (ActiveSet if has_faces else Factored)(program, A, one_sided)
