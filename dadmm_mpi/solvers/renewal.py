"""What a solver can pass on to the solver of the same agent's next program.

A new program comes from the user's function and from presolve, so no caller knows what has changed. This file
finds out, and then asks the solver to `update_vectors`, or a new one to `take_warm_start`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.program.compose import box, or_zeros
from dadmm_mpi.program.matrices import is_dense
from dadmm_mpi.program.numbers.magnitudes import are_alike, magnitudes
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.terms.base import OnRows
from dadmm_mpi.solvers.base import Solver, Subproblem
from dadmm_mpi.solvers.prepared import PreparedSolver

_ALIKE = 30.0  # data that have grown or shrunk by more get a new solver, in new units


def renewed(
    earlier: Solver | None, new: Subproblem, choose: Callable[[Subproblem], PreparedSolver]
) -> Solver:
    """The `earlier` solver if it can take the new data; or one by `choose`, with the earlier warm start."""
    solver = _from_earlier(earlier, new, choose) if isinstance(earlier, PreparedSolver) else choose(new)
    solver.chosen_for = new
    return solver


def _from_earlier(
    earlier: PreparedSolver, new: Subproblem, choose: Callable[[Subproblem], PreparedSolver]
) -> PreparedSolver:
    old = earlier.chosen_for
    if old is None or new.program.smooth or _layout(new) != _layout(old):  # a function's data change unseen
        return choose(new)
    if earlier.magnitudes is None:
        earlier.magnitudes = magnitudes(old.program)
    if not are_alike(magnitudes(new.program), earlier.magnitudes, _ALIKE):
        return choose(new)
    if _are_equal([new.A, *_fixed(new.program)], [old.A, *_fixed(old.program)]) and (
        _are_equal(_vectors(new.program), _vectors(old.program)) or earlier.update_vectors(new.program)
    ):
        earlier.forget_usage()
        return earlier
    solver = choose(new)
    if type(solver) is type(earlier):
        solver.take_warm_start(earlier)
        solver.magnitudes = earlier.magnitudes
    return solver


def _layout(subproblem: Subproblem) -> list[Any]:
    """Where this is the same, the variables, the rows and the kinks correspond one to one."""
    program, A, one_sided = subproblem
    lower, upper = box(program)
    has_kink = or_zeros(program.l1, program.size) > 0
    kinds = [lower == upper, lower > -np.inf, upper < np.inf, has_kink & (lower < 0) & (upper > 0), has_kink]
    return [
        np.array(kinds).tobytes(),
        None if one_sided is None else one_sided.tobytes(),
        [None if matrix is None else matrix.shape for matrix in (A, program.P)],
        [term.layout for term in program.terms],
    ]


def _fixed(program: Program) -> list[Any]:
    """All of the program's data that `update_vectors` cannot change."""
    of_terms = [value for term in program.terms for name, value in vars(term).items() if name != "offset"]
    return [program.P, program.l1, *of_terms]


def _vectors(program: Program) -> list[Array | None]:
    offsets = [term.offset for term in program.terms if isinstance(term, OnRows)]
    return [program.q, program.lower, program.upper, *offsets]


def _are_equal(these: list[Any], those: list[Any]) -> bool:
    return len(these) == len(those) and all(map(_is_equal, these, those))


def _is_equal(a: Matrix | None, b: Matrix | None) -> bool:
    if a is b or a is None or b is None:
        return a is b
    if hasattr(a, "nnz") or hasattr(b, "nnz"):
        return not (is_dense(a) or is_dense(b)) and a.shape == b.shape and not (a != b).nnz
    return np.array_equal(a, b)
