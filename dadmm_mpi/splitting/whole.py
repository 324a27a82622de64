"""The user's centralized problem: compiled as one program, and given its values and duals after a run."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError, RunError
from dadmm_mpi.problems.cvxpy.compile import Compiler, Model
from dadmm_mpi.problems.cvxpy.constraint_duals import ConstraintDuals
from dadmm_mpi.problems.cvxpy.live.deferred_duals import DeferredDuals, DualValues, defer_dual
from dadmm_mpi.problems.cvxpy.reductions.multipliers import Multipliers
from dadmm_mpi.splitting.names import Names
from dadmm_mpi.splitting.partition import SHARED
from dadmm_mpi.splitting.terms import terms_of

_STATUS = {"converged": cp.OPTIMAL, "infeasible": cp.INFEASIBLE, "unbounded": cp.UNBOUNDED}
_REARRANGING = (
    "index",
    "special_index",
    "transpose",
    "reshape",
    "Hstack",
    "Vstack",
    "Concatenate",
    "diag_mat",
)


class WholeProblem:
    """`program`, its `terms` and their `names` are at the parameters' values of the last `refresh`."""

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
        self.compiler = Compiler(Model([], cost, list(problem.constraints), [zero]), may_lack_values=True)
        self._read_compiled()

    def refresh(self) -> bool:
        """Says whether a parameter has changed."""
        has_changed = self.compiler.refresh()
        if has_changed:
            self._read_compiled()
        return has_changed

    def _read_compiled(self) -> None:
        self.program = self.compiler.compiled.program
        self.terms = terms_of(self.program)
        in_x = self.compiler.compiled.variables.columns()
        self._columns: dict[int, Array] = {}
        """By a variable's id and in its shape: the columns of x that hold its entries, or −1.

        Those of the imaginary parts are multiplied by 1j, so that one slice picks both.
        """
        named: list[tuple[str, Array]] = []
        for start in self.compiler.starts:
            variable = start.variable
            columns = start.value(in_x)
            if variable.is_complex():
                named += [(f"Re {variable.name()}", columns.real), (f"Im {variable.name()}", columns.imag)]
            else:
                named.append((variable.name(), columns))
            self._columns[variable.id] = columns if variable.is_complex() else columns - 1j
        self.names = Names(named, self.terms.size)

    def owners(self, agents: Sequence[Any]) -> tuple[Array, Array]:
        """From each agent's variables or slices: an owner for each entry, and whether the lists give one."""
        owner = np.zeros(self.terms.size, dtype=np.intp)
        is_given = np.zeros(self.terms.size, dtype=bool)
        for agent, given in enumerate(agents):
            parts = given if isinstance(given, list | tuple) else [given]
            pairs = np.concatenate(
                [np.zeros(0), *(np.ravel(self._columns_of(part, agent)) for part in parts)]
            )
            columns = np.append(pairs.real, pairs.imag).astype(np.intp)
            columns = columns[columns >= 0]
            owner[columns] = np.where(is_given[columns], SHARED, agent)
            is_given[columns] = True
        return owner, is_given

    def _columns_of(self, part: Any, agent: int) -> Array:
        if isinstance(part, cp.Variable):
            if part.id not in self._columns:
                raise InputError(
                    f"agents[{agent}] lists the variable {part.name()}, which is not in the problem"
                )
            return self._columns[part.id]
        if not (isinstance(part, AffAtom) and type(part).__name__ in _REARRANGING):
            found = f"the expression {part}" if isinstance(part, cp.Expression) else type(part).__name__
            raise InputError(
                f"agents[{agent}] must list variables or slices of them, such as x[0], not {found}"
            )
        return np.asarray(part.numeric([self._columns_of(arg, agent) for arg in part.args]))

    def hand_back(
        self, status: str, objective: float, x: Array | None, multipliers: Callable[[], Multipliers] | None
    ) -> None:
        """Sets what CVXPY's own `solve` would. `multipliers` is called only if a dual is read."""
        entries = None if x is None else self.compiler.compiled.variables.entries_at(x)
        for start in self.compiler.starts:
            start.hand_back(entries)
        duals = multipliers and DeferredDuals(partial(_dual_values, self.compiler.duals, multipliers))
        for constraint in self.problem.constraints:
            defer_dual(constraint, duals)
        if status in ("infeasible", "unbounded"):
            objective = np.inf if (status == "infeasible") != self.maximize else -np.inf
        self.problem._status = _STATUS.get(status, cp.USER_LIMIT)
        self.problem._value = objective


def _dual_values(duals: ConstraintDuals, multipliers: Callable[[], Multipliers]) -> DualValues:
    try:
        return duals.invert(multipliers())
    except RunError as error:
        warnings.warn(str(error), RuntimeWarning, stacklevel=2)
        return {}
