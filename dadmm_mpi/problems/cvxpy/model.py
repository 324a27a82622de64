"""An agent's problem, written in CVXPY. CVXPY is imported late, as built-in problems never need it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.cvxpy.reductions.rotated_cones import balance_cones
from dadmm_mpi.problems.local import Coupling, LocalProblem
from dadmm_mpi.problems.source import may_be_checked, may_lack_values, needs_unsimplified
from dadmm_mpi.problems.ties.records import UNNAMED, Key, Shape
from dadmm_mpi.problems.ties.uses import called
from dadmm_mpi.program.compose import combine
from dadmm_mpi.program.matrices import compact, stack
from dadmm_mpi.program.program import Program

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression, Maximize, Minimize, Variable

    from dadmm_mpi.problems.cvxpy.arguments import CouplingRow


def from_cvxpy(
    variable: Variable | Mapping[str, Variable],
    cost: Expression | Minimize | Maximize | float = 0,
    constraints: Iterable[Constraint] = (),
    coupling: Constraint | Iterable[Constraint] | Mapping[str, Constraint] | None = None,
    link: Callable[[Any, Any, int], Expression] | None = None,
    shared: Mapping[int, Expression] | Mapping[str, Expression] | Mapping[Key, Expression] | None = None,
    sets: Mapping[int, Mapping[str, object] | Callable[[Array], Array]] | None = None,
    smooth: Callable[[Array], tuple[float, Array]] | None = None,
) -> LocalProblem:
    """One agent's problem, from a convex CVXPY model. A `Problem` follows its parameters as they change.

    With none of `coupling`, `link` and `shared`, all agents agree on `variable`. Any of them may be given
    together.

    Args:
        variable: What the result reports: one variable, or a dict of them by name. Other variables of the
            model are private to the agent.
        cost: A scalar convex expression, or a `cvxpy.Minimize`; or at all agents, a `cvxpy.Maximize`.
        constraints: The agent's own constraints.
        coupling: Constraints by name. Each holds for the sum of each side over the agents that use its name.
            The smaller side of an inequality may be convex. One constraint without a name, or a list of
            them, holds for the sum over all agents.
        link: `link(mine, theirs, j)` is this agent's cost on its variable and neighbour j's.
        shared: Affine expressions by name: all agents that use a name agree on its value. Under a whole
            number, one that must equal the counterpart at that neighbour.
        sets: For some neighbours in `shared`, another tie than equality: `{"kind": "sum", "value": 1}`
            (or `sum-at-most`, `distance`), or a function that projects the (2, m) array (mine, theirs).
        smooth: A further convex, differentiable cost of `variable`: a function from its value to the pair
            (cost, gradient). The gradient is checked once.

    Returns:
        The compiled problem, for your model to return to `solve`.

    Raises:
        InputError: If the model is not convex by CVXPY's rules, has integer variables, has data that
            are missing or not finite, or if an argument has the wrong form.

    Example:
        Two generators meet a demand of 90. The second costs twice as much, and so makes half as much.

        >>> import cvxpy as cp
        >>> import networkx
        >>> import dadmm_mpi as dadmm
        >>> def generator(node):
        ...     power = cp.Variable()
        ...     cost = (1 + node.index) * power**2
        ...     return dadmm.from_cvxpy({"power": power}, cost, coupling={"demand": power == 45})
        >>> result = dadmm.solve(generator, graph=networkx.path_graph(2))
        >>> result.status, [round(float(x["power"]), 1) for x in result.x]
        ('converged', [60.0, 30.0])
        >>> round(float(result.prices["demand"]))
        -120
    """
    import cvxpy as cp

    from dadmm_mpi.problems.cvxpy import arguments
    from dadmm_mpi.problems.cvxpy.compile import Compiled, Compiler, Model, real_size
    from dadmm_mpi.problems.cvxpy.expressions.written import WrittenModel, present_values
    from dadmm_mpi.problems.cvxpy.lazy_links import LazyLinks
    from dadmm_mpi.problems.cvxpy.live.source import CvxpySource
    from dadmm_mpi.problems.smooth.term import with_smooth

    variables, slots = arguments.variables_of(variable)
    if smooth is not None and len(variables) != 1:
        raise InputError(f"smooth is a cost of one variable, but the first argument has {len(variables)}")
    if smooth is not None and variables[0].is_complex():
        raise InputError("smooth is a cost of a real variable, but the first argument is complex")
    minimized, maximize = arguments.cost_and_sense(cost)
    constraints = stated = arguments.constraint_list(constraints, "constraints")
    rows = arguments.coupling_rows(coupling)
    ends = arguments.shared_ends(shared, sets)
    if both := sorted(rows.keys() & ends.keys(), key=str):
        raise InputError(f"the name {both[0]!r} is in both coupling and shared; give each tie its own")
    shape = variables[0].shape if slots is None else (sum(map(real_size, variables)),)
    if not variables:  # an agent that only relays; CVXPY needs a variable all the same
        variables = [cp.Variable()]
        constraints = [*constraints, variables[0] == 0]
    all_rows = [row for named_rows in rows.values() for row in named_rows]
    constraints = constraints + [bound for row in all_rows for bound in row.bounds]
    outputs = [*(row.expression for row in all_rows), *ends.values()]
    compiler = Compiler(Model(variables, minimized, constraints, outputs), may_lack_values())
    link_costs = None
    if link is not None:
        own_ids = {v.id for piece in (*variables, minimized, *constraints) for v in piece.variables()}
        link_costs = LazyLinks(link, shape, own_ids, slots)
    has_other_ties = coupling is not None or shared is not None
    on_links: dict[str, Any] = {"link_costs" if has_other_ties else "links": link_costs}
    if shared is not None:
        on_links["links"] = {
            int(j): arguments.link_set(j, tie, ends[j].size) for j, tie in (sets or {}).items()
        }
    is_checked = False  # the gradient of `smooth`

    def finish(compiled: Compiled, simplifies: bool = True) -> LocalProblem:
        """The problem of a compiled model. It is called again whenever a parameter has changed."""
        nonlocal is_checked
        program = compiled.program
        if smooth is not None:
            program = with_smooth(program, smooth, variables[0], compiled.outputs, is_checked)
            is_checked |= bool(program.smooth)
        problem = LocalProblem(program, shape, variables=slots, maximize=maximize, **on_links)
        problem = _with_ties(problem, rows, ends, compiled.outputs)
        if program.cones and simplifies:
            balanced, _ = balance_cones(problem.program, list(problem.all_couplings.values()))
            problem = replace(problem, program=balanced)
        if isinstance(coupling, Mapping) and problem.couplings is None:
            problem = replace(problem, couplings={})
        if shared is not None and not problem.shared:
            problem = replace(problem, shared={})
        return problem

    source = CvxpySource(compiler, finish, rows, list(ends))
    if needs_unsimplified():
        source.as_in_format_1 = finish(Compiler(compiler.model, simplifies=False).compiled, simplifies=False)
    if may_be_checked():
        written = WrittenModel(
            variables=dict(variable) if isinstance(variable, Mapping) else {UNNAMED: variable},
            cost=cost,
            constraints=stated,
            couplings={name: [row.constraint for row in named_rows] for name, named_rows in rows.items()},
            shared=dict(zip(ends, (shared or {}).values(), strict=True)),
            links={} if link_costs is None else link_costs.written,
            values_at=compiler.values_at,
        )
        source.written = written._replace(parameter_values=present_values(written.pieces))
    return replace(source.problem, source=source)


def _with_ties(
    problem: LocalProblem,
    rows: Mapping[str, list[CouplingRow]],
    ends: Mapping[Key, Expression],
    maps: list[tuple[Matrix, Array]],
) -> LocalProblem:
    """The problem with its ties. `maps` has an affine map per coupling row, then per shared value."""
    keys: list[Key] = [*(name for name, named_rows in rows.items() for _ in named_rows), *ends]
    for key, (matrix, offset) in zip(keys, maps, strict=True):
        if not np.isfinite(offset).all() or not np.isfinite(matrix.sum()):
            if key in ends:
                raise InputError(f"shared[{key!r}] has an infinite number")
            tie = called(str(key)) if key else "coupling"
            raise InputError(f"{tie} has an infinite number")
    count = len(maps) - len(ends)
    program, matrices = _without_offsets(problem.program, maps[count:])
    couplings = {}
    remaining = iter(maps)
    for name, named_rows in rows.items():
        parts, offsets = zip(*islice(remaining, len(named_rows)), strict=True)
        A = stack(parts)
        if program.size > A.shape[1]:
            A = stack([A.T, np.zeros((1, A.shape[0]))]).T
        inequality = np.concatenate([np.full(row.expression.size, row.is_inequality) for row in named_rows])
        couplings[name] = Coupling(compact(A), -np.concatenate(offsets), inequality)
    shapes: dict[Key, Shape] = {
        name: named_rows[0].expression.shape for name, named_rows in rows.items() if name != UNNAMED
    }
    shared_maps = list(zip(ends, matrices, strict=True))
    return replace(
        problem,
        program=program,
        coupling=couplings.pop(UNNAMED, None),
        couplings=couplings or None,
        shared={j: matrix for j, matrix in shared_maps if isinstance(j, int)} or None,
        values={name: matrix for name, matrix in shared_maps if isinstance(name, str)} or None,
        shapes=shapes | {key: end.shape for key, end in ends.items()},
    )


def _without_offsets(program: Program, maps: list[tuple[Matrix, Array]]) -> tuple[Program, list[Matrix]]:
    """Constants in shared expressions become multiples of a last variable, which is fixed at 1."""
    if not any(offset.any() for _, offset in maps):
        return program, [matrix for matrix, _ in maps]
    n = program.size
    constant = Program(1, lower=np.ones(1), upper=np.ones(1))
    longer = combine(n + 1, [(program, np.arange(n)), (constant, np.array([n]))])
    return longer, [compact(stack([matrix.T, offset[None]]).T) for matrix, offset in maps]
