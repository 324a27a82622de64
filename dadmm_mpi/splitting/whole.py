"""The user's centralized problem: compiled as one program, and given its values after a run."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.cvxpy.compile import Compiler, Model
from dadmm_mpi.problems.cvxpy.live.deferred_duals import DeferredDuals, DualValues, defer_dual
from dadmm_mpi.problems.cvxpy.live.duals import OwnProblem
from dadmm_mpi.problems.cvxpy.live.parameters import holding
from dadmm_mpi.splitting.names import Names
from dadmm_mpi.splitting.partition import SHARED
from dadmm_mpi.splitting.terms import terms_of

_STATUS = {"converged": cp.OPTIMAL, "infeasible": cp.INFEASIBLE, "unbounded": cp.UNBOUNDED}
_MOVING = ("index", "special_index", "transpose", "reshape", "Hstack", "Vstack", "Concatenate", "diag_mat")


class Whole:
    """`terms` are at the parameters' values of the last `refresh`."""

    def __init__(self, problem: cp.Problem) -> None:
        if not isinstance(problem, cp.Problem):
            raise InputError(
                f"the first argument of split must be a cvxpy.Problem, not {type(problem).__name__}"
            )
        if not problem.variables():
            raise InputError("the problem has no variables, so there is nothing to split")
        self.problem = problem
        self.maximize = isinstance(problem.objective, cp.Maximize)
        if self.maximize and not problem.objective.is_dcp():
            raise InputError("the objective is not concave by CVXPY's rules (DCP), so it cannot be maximized")
        cost = -problem.objective.expr if self.maximize else problem.objective.expr
        zero = cp.Constant(0.0)  # CVXPY compiles no problem without a constraint, which an output becomes
        self.compiler = Compiler(Model([], cost, list(problem.constraints), [zero]))
        self._take()

    def refresh(self) -> bool:
        """Says whether a parameter has changed."""
        if has_changed := self.compiler.refresh():
            self._take()
        return has_changed

    def _take(self) -> None:
        compiled = self.compiler.compiled
        self.terms = terms_of(compiled.program)
        # The compiler turns x into the user's entries. Distinct numbers show which are in x as they are.
        marks = np.random.default_rng(0).uniform(1, 2, self.terms.size).cumsum()
        shown = compiled.entries_at(marks)
        at = np.minimum(np.searchsorted(marks, shown), len(marks) - 1)
        flat = np.where(marks[at] == shown, at, -1)
        self._columns: dict[int, Array] = {}
        """Of each variable's real parts, plus 1j times those of its imaginary parts; −1 for none."""
        parts: list[tuple[str, Array]] = []
        for own in self.compiler.starts:
            columns = own.value(flat)
            name = own.variable.name()
            if own.variable.is_complex():
                parts += [(f"Re {name}", columns.real), (f"Im {name}", columns.imag)]
            else:
                parts.append((name, columns))
            self._columns[own.variable.id] = columns if own.variable.is_complex() else columns - 1j
        variable = np.full(len(marks) + 1, -1)
        position = np.zeros(len(marks) + 1, dtype=np.intp)
        for k, (_, columns) in reversed(list(enumerate(parts))):
            at = columns.ravel().astype(np.intp)
            variable[at] = k
            position[at] = np.arange(len(at))
        self.names = Names([name for name, _ in parts], variable[:-1], position[:-1])

    def owners(self, agents: Sequence[Any]) -> tuple[Array, Array]:
        """From each agent's variables or slices: an owner for each entry, and whether the lists give one."""
        owner = np.zeros(self.terms.size, dtype=np.intp)
        is_given = np.zeros(self.terms.size, dtype=bool)
        for i, given in enumerate(agents):
            parts = given if isinstance(given, list | tuple) else [given]
            at = np.concatenate([np.zeros(0), *(np.ravel(self._entries(part, i)) for part in parts)])
            at = np.append(at.real, at.imag)
            at = at[at >= 0].astype(np.intp)
            owner[at] = np.where(is_given[at], SHARED, i)
            is_given[at] = True
        return owner, is_given

    def _entries(self, part: Any, agent: int) -> Array:
        if isinstance(part, cp.Variable):
            if part.id not in self._columns:
                raise InputError(
                    f"agents[{agent}] lists the variable {part.name()}, which is not in the problem"
                )
            return self._columns[part.id]
        if not (isinstance(part, AffAtom) and type(part).__name__ in _MOVING):
            found = f"the expression {part}" if isinstance(part, cp.Expression) else type(part).__name__
            raise InputError(
                f"agents[{agent}] must list variables or slices of them, such as x[0], not {found}"
            )
        return np.asarray(part.numeric([self._entries(arg, agent) for arg in part.args]))

    def hand_back(self, status: str, objective: float, x: Array | None) -> None:
        """Sets what CVXPY's own `solve` would. Without a solution, `x` is None."""
        compiled = self.compiler.compiled
        problem = self.problem
        entries = None if x is None else compiled.entries_at(x)
        for start in self.compiler.starts:
            start.hand_back(entries)

        def compute() -> DualValues:
            with holding(self.compiler.parameters, compiled.values):
                return self._for_duals.duals([], [])

        duals = DeferredDuals(compute)
        if is_partial := x is not None and np.isnan(x).any():  # agents are absent
            objective = np.nan
        for constraint in problem.constraints:
            defer_dual(constraint, duals if status == "converged" and not is_partial else None)
        endless = np.inf if (status == "infeasible") != self.maximize else -np.inf
        problem._status = _STATUS.get(status, cp.USER_LIMIT)
        problem._value = endless if status in ("infeasible", "unbounded") else objective

    @cached_property
    def _for_duals(self) -> OwnProblem:
        return OwnProblem(self.compiler.model)
