"""Which subproblems each general solver is the quickest for. The limits are in `thresholds.py`."""

from dataclasses import replace

from dadmm_mpi.program.compose import has_set, without_rows
from dadmm_mpi.program.matrices import nonzeros
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.terms.kinds import KINDS
from dadmm_mpi.solvers import thresholds
from dadmm_mpi.solvers.base import Subproblem
from dadmm_mpi.solvers.closed_form.separable import has_simple_prox

_SMOOTH = {"squared", "logistic"}  # the losses that projected Newton knows


def has_given_function(subproblem: Subproblem) -> bool:
    """Whether a part of the cost is known only by its values and gradients."""
    return bool(subproblem.program.smooth)


def is_smooth_with_simple_prox(subproblem: Subproblem) -> bool:
    """A smooth loss with a box, l1 or group norms, which is large unless it has group norms."""
    program = subproblem.program
    kinds = _loss_kinds(program)
    if not kinds <= _SMOOTH or program.balls or not has_simple_prox(program):
        return False
    if program.groups:
        return True
    if not _is_nonsmooth(subproblem):
        return bool(kinds) and program.size > thresholds.SMALL_SMOOTH
    small = thresholds.SMALL_LOGISTIC if "logistic" in kinds else thresholds.SMALL
    return program.size > small and (bool(kinds) or _is_small_or_dense(subproblem))


def is_dense_with_norms(subproblem: Subproblem) -> bool:
    """A large dense smooth loss with l1 or group norms, on a polyhedron."""
    program = subproblem.program
    if program.size <= thresholds.SMALL or not _loss_kinds(program) <= _SMOOTH or program.balls:
        return False
    return _has_norms(program) and _is_small_or_dense(subproblem) and has_simple_prox(without_rows(program))


def is_large_sparse_qp(subproblem: Subproblem) -> bool:
    """An LP or QP on which dense linear algebra would not pay."""
    program = subproblem.program
    has_few_directions = program.e is not None and program.size - len(program.e) <= thresholds.FEW_FREE
    if has_few_directions and program.size <= thresholds.MEDIUM:
        return False
    return _is_qp(program) and not _is_small_or_dense(subproblem)


def is_equality_qp(subproblem: Subproblem) -> bool:
    """A quadratic cost with no constraints but equalities."""
    return _is_qp(subproblem.program) and not _is_nonsmooth(subproblem)


def is_qp_with_few_kinks(subproblem: Subproblem) -> bool:
    """An LP or QP in which an active-set method can pivot past each kink."""
    program = subproblem.program
    kinks = sum(len(loss.offset) for loss in program.losses if loss.traits.slopes)
    is_tall = kinks > thresholds.TALL * program.size and kinks * program.size >= thresholds.MANY_KINKS
    return _is_qp(program) and not is_tall


def _loss_kinds(program: Program) -> set[str]:
    return {loss.kind for loss in program.all_losses}


def _is_qp(program: Program) -> bool:
    """Whether it is an LP or a QP, which may have l1, hinge and absolute terms."""
    return all(term.traits.slopes or term.traits is KINDS["squared"] for term in program.terms)


def _has_norms(program: Program) -> bool:
    return program.l1 is not None or bool(program.groups)


def _is_nonsmooth(subproblem: Subproblem) -> bool:
    """Whether the step has a kink or an inequality."""
    program = subproblem.program
    has_inequalities = subproblem.one_sided is not None or has_set(replace(program, E=None, e=None))
    return has_inequalities or _has_norms(program) or not _loss_kinds(program) <= _SMOOTH


def _is_small_or_dense(subproblem: Subproblem) -> bool:
    """Whether the program is small, or full enough for dense linear algebra to pay."""
    program = subproblem.program
    if not thresholds.SMALL < program.size <= thresholds.LARGE:
        return program.size <= thresholds.SMALL
    matrices = (program.P, program.G, program.E, subproblem.A, *(loss.matrix for loss in program.losses))
    return sum(nonzeros(M) for M in matrices if M is not None) >= thresholds.DENSE * program.size**2
