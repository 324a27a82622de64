"""An agent's problem, written in CVXPY. CVXPY is imported late, as built-in problems never need it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.local import Coupling, LocalProblem
from dadmm_mpi.program.compose import combine
from dadmm_mpi.program.matrices import compact, stack
from dadmm_mpi.program.program import Program

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression, Variable


def from_cvxpy(
    variable: Variable,
    cost: Expression | float = 0,
    constraints: Iterable[Constraint] = (),
    coupling: Constraint | Iterable[Constraint] | None = None,
    link: Callable[[Variable, Variable, int], Expression] | None = None,
    shared: Mapping[int, Expression] | None = None,
    sets: Mapping[int, Mapping[str, object] | Callable[[Array], Array]] | None = None,
) -> LocalProblem:
    """One agent's problem, from a convex CVXPY model. Parameters count at their present values.

    With none of `coupling`, `link` and `shared`, all agents agree on `variable`. Give at most one of them.

    Args:
        variable: What the result reports. Other variables of the model are private to the agent.
        cost: A scalar convex expression.
        constraints: The agent's own constraints.
        coupling: An affine `==`, `<=` or `>=` constraint, or a list of them, that holds for the sum over all
            agents of each side. The price has CVXPY's sign, in row-major order.
        link: `link(mine, theirs, j)` is this agent's cost on its variable and neighbour j's.
        shared: For each neighbour, an affine expression that must equal the neighbour's counterpart.
        sets: For some neighbours in `shared`, another tie than equality: `{"kind": "sum", "value": 1}`
            (or `sum-at-most`, `distance`), or a function that projects the (2, m) array (mine, theirs).

    Returns:
        The compiled problem, for your model to return to `solve`.

    Raises:
        InputError: If the model is not convex by CVXPY's rules, has integer or complex parts, has data that
            are missing or not finite, or if an argument has the wrong form.

    Example:
        Two generators meet a demand of 90. The second costs twice as much, and so makes half as much.

        >>> import cvxpy as cp
        >>> import networkx
        >>> import dadmm_mpi as dadmm
        >>> def generator(node):
        ...     power = cp.Variable()
        ...     cost = (1 + node.index) * power**2
        ...     return dadmm.from_cvxpy(power, cost, [power >= 0], coupling=power == 90 / node.count)
        >>> result = dadmm.solve(generator, graph=networkx.path_graph(2))
        >>> result.status, [round(float(power), 1) for power in result.x]
        ('converged', [60.0, 30.0])
    """
    from dadmm_mpi.problems.cvxpy import arguments
    from dadmm_mpi.problems.cvxpy.compile import compile_model
    from dadmm_mpi.problems.cvxpy.lazy_links import LazyLinks

    arguments.require_variable(variable)
    if sum(tie is not None for tie in (coupling, link, shared)) > 1:
        raise InputError("give only one of coupling, link and shared")
    cost, constraints = arguments.scalar_cost(cost), arguments.constraint_list(constraints, "constraints")
    rows = [] if coupling is None else arguments.coupling_rows(coupling)
    ends = arguments.shared_ends(shared, sets)
    outputs = [row for row, _ in rows] or list(ends.values())
    program, maps = compile_model([variable], cost, constraints, outputs)

    problem = LocalProblem(program, variable.shape)
    if any(not np.isfinite(offset).all() or not np.isfinite(matrix.sum()) for matrix, offset in maps):
        raise InputError(f"{'coupling' if rows else 'shared'} has an infinite number")
    if rows:
        A, b = compact(stack([matrix for matrix, _ in maps])), -np.concatenate([offset for _, offset in maps])
        inequality = np.concatenate([np.full(row.size, is_inequality) for row, is_inequality in rows])
        return replace(problem, coupling=Coupling(A, b, inequality))
    if link is not None:
        own = {v.id for piece in (variable, cost, *constraints) for v in piece.variables()}
        return replace(problem, links=LazyLinks(link, variable.shape, own))
    if shared is not None:
        program, matrices = _without_offsets(program, maps)
        links = {int(j): arguments.link_set(j, tie, ends[j].size) for j, tie in (sets or {}).items()}
        shared = dict(zip(ends, matrices, strict=True))
        return LocalProblem(program, variable.shape, shared=shared, links=links)
    return problem


def _without_offsets(program: Program, maps: list[tuple[Matrix, Array]]) -> tuple[Program, list[Matrix]]:
    """Constants in shared expressions become multiples of a last variable, which is fixed at 1."""
    if not any(offset.any() for _, offset in maps):
        return program, [matrix for matrix, _ in maps]
    n, one = program.size, Program(1, lower=np.ones(1), upper=np.ones(1))
    longer = combine(n + 1, [(program, np.arange(n)), (one, np.array([n]))])
    return longer, [compact(stack([matrix.T, offset[None]]).T) for matrix, offset in maps]
