"""An agent's problem, written in CVXPY. CVXPY is imported late, as built-in problems never need it."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.errors import InputError, suggest
from dadmm_mpi.problems.links import Distance, Equal, Link, OwnCost, Projection, Sum, SumAtMost
from dadmm_mpi.problems.local import Coupling, LocalProblem
from dadmm_mpi.program.compose import combine
from dadmm_mpi.program.evaluate import cost as program_cost
from dadmm_mpi.program.matrices import compact, stack
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.choose import complete

_SETS: dict[str, Any] = {"equal": Equal, "sum": Sum, "sum-at-most": SumAtMost, "distance": Distance}


def from_cvxpy(
    variable: Any,
    cost: Any = 0,
    constraints: Iterable[Any] = (),
    coupling: Any = None,
    link: Callable[[Any, Any, int], Any] | None = None,
    shared: Mapping[int, Any] | None = None,
    sets: Mapping[int, Any] | None = None,
) -> LocalProblem:
    """One agent's problem, from a convex CVXPY model. Parameters count at their present values.

    Args:
        variable: what the result reports. Other variables of the model are private to the agent.
        cost: a scalar convex expression.
        constraints: the agent's own constraints.
        coupling: an affine `==`, `<=` or `>=` constraint, or a list of them, that holds for the sum over all
            agents of each side. The price has CVXPY's sign, in row-major order.
        link: `link(mine, theirs, j)` is this agent's cost on its variable and neighbour j's.
        shared: for each neighbour, an affine expression that must equal the neighbour's counterpart.
        sets: for some neighbours in `shared`, another tie than equality: `{"kind": "sum", "value": 1}`
            (or `sum-at-most`, `distance`), or a function that projects the (2, m) array (mine, theirs).

    With none of `coupling`, `link` and `shared`, all agents agree on `variable`.
    """
    import cvxpy as cp

    from dadmm_mpi.problems.cvxpy.compile import compile_model

    if not isinstance(variable, cp.Variable):
        raise InputError(f"the first argument of from_cvxpy must be a cvxpy.Variable, not {_name(variable)}")
    if sum(tie is not None for tie in (coupling, link, shared)) > 1:
        raise InputError("give only one of coupling, link and shared")
    cost, constraints = _scalar(cost, "the cost"), _constraints(constraints, "constraints")
    rows = [] if coupling is None else [_coupling_row(c) for c in _constraints(coupling, "coupling")]
    if coupling is not None and not rows:
        raise InputError("coupling is empty; leave it out for the consensus form")
    ends = _shared_ends(shared, sets)
    program, maps = compile_model(
        [variable], cost, constraints, [row for row, _ in rows] or list(ends.values())
    )

    problem = LocalProblem(program, variable.shape)
    if any(not np.isfinite(offset).all() or not np.isfinite(matrix.sum()) for matrix, offset in maps):
        raise InputError(f"{'coupling' if rows else 'shared'} has an infinite number")
    if rows:
        A, b = compact(stack([matrix for matrix, _ in maps])), -np.concatenate([offset for _, offset in maps])
        inequality = np.concatenate([np.full(row.size, is_inequality) for row, is_inequality in rows])
        return replace(problem, coupling=Coupling(A, b, inequality))
    if link is not None:
        own = {v.id for piece in (variable, cost, *constraints) for v in piece.variables()}
        return replace(problem, links=_LazyLinks(link, variable.shape, own))
    if shared is not None:
        program, matrices = _without_offsets(program, maps)
        links = {int(j): _set(j, tie, ends[j].size) for j, tie in (sets or {}).items()}
        return LocalProblem(
            program, variable.shape, shared=dict(zip(ends, matrices, strict=True)), links=links
        )
    return problem


def _name(value: Any) -> str:
    return type(value).__name__


def _expression(value: Any, what: str) -> Any:
    import cvxpy as cp

    if isinstance(value, cp.Expression):
        return value
    if np.asarray(value).dtype.kind not in "iufc":
        raise InputError(f"{what} must be a CVXPY expression or a number, not {_name(value)}")
    return cp.Constant(np.asarray(value))


def _scalar(value: Any, what: str) -> Any:
    import cvxpy as cp

    expression = _expression(value.args[0] if isinstance(value, cp.Minimize) else value, what)
    if expression.size != 1:
        raise InputError(
            f"{what} has shape {expression.shape}, but must be a scalar; add it up with cvxpy.sum"
        )
    return expression


def _constraints(given: Any, what: str) -> list[Any]:
    import cvxpy as cp

    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, cp.Expression) else [given]
    for item in listed:
        if not isinstance(item, cp.Constraint):
            hint = "; a comparison of plain numbers needs cvxpy.Constant on one side" * isinstance(
                item, bool | np.bool_
            )
            raise InputError(f"{what} must hold CVXPY constraints, not {_name(item)}{hint}")
    return listed


def _coupling_row(constraint: Any) -> tuple[Any, bool]:
    """The expression whose sum is zero, or at most zero, and which of the two."""
    kind = _name(constraint)
    if kind not in ("Equality", "Zero", "Inequality", "NonPos", "NonNeg") or not constraint.expr.is_affine():
        raise InputError(
            "coupling must be an affine ==, <= or >= constraint; bound a convex term by a new variable"
        )
    return -constraint.expr if kind == "NonNeg" else constraint.expr, kind not in ("Equality", "Zero")


def _shared_ends(shared: Any, sets: Any) -> dict[int, Any]:
    for name, given in (("shared", shared), ("sets", sets)):
        if given is not None and not (
            isinstance(given, Mapping) and all(isinstance(j, Integral) for j in given)
        ):
            raise InputError(f"{name} must be a dict whose keys are the neighbours' numbers")
    ends = {int(j): _expression(end, f"shared[{j}]") for j, end in (shared or {}).items()}
    for j, end in ends.items():
        if not end.is_affine():
            raise InputError(f"shared[{j}] must be affine")
    for j in sets or {}:
        if j not in ends:
            raise InputError(f"sets[{j}] has no shared[{j}] to apply to")
    return ends


def _without_offsets(program: Program, maps: list[tuple[Matrix, Array]]) -> tuple[Program, list[Matrix]]:
    """Constants in shared expressions become multiples of a last variable, which is fixed at 1."""
    if not any(offset.any() for _, offset in maps):
        return program, [matrix for matrix, _ in maps]
    n, one = program.size, Program(1, lower=np.ones(1), upper=np.ones(1))
    longer = combine(n + 1, [(program, np.arange(n)), (one, np.array([n]))])
    return longer, [compact(stack([matrix.T, offset[None]]).T) for matrix, offset in maps]


def _set(j: int, tie: Any, length: int) -> Link:
    if callable(tie):
        return Projection(tie, length)
    if not isinstance(tie, Mapping):
        raise InputError(
            f"sets[{j}] must be a dict such as {{'kind': 'sum', 'value': 1}}, or a projection function"
        )
    kind = tie.get("kind")
    if not isinstance(kind, str) or kind not in _SETS:
        raise InputError(f"sets[{j}] has the unknown kind {kind!r}; {suggest(kind, _SETS)}")
    keys = ["kind"] if kind == "equal" else ["kind", "value"]
    if set(tie) != set(keys):
        raise InputError(f"sets[{j}] of kind '{kind}' must have exactly the keys {' and '.join(keys)}")
    if kind == "equal":
        return Equal()
    value = np.asarray(tie["value"]).ravel()
    is_valid = value.dtype.kind in "iuf" and value.size in (1, length) and np.isfinite(value).all()
    if kind == "distance" and not (is_valid and value.size == 1 and value[0] >= 0):
        raise InputError(f"sets[{j}] needs one distance of 0 or more")
    if not is_valid:
        raise InputError(f"sets[{j}] needs one finite value, or one for each of the {length} shared entries")
    return _SETS[kind](float(value[0]) if value.size == 1 else value.astype(float))


class _LazyLinks(Mapping[int, Link]):
    """Compiles each neighbour's link when it is first asked for, and equal links only once."""

    def __init__(self, link: Any, shape: tuple[int, ...], own_variables: set[int]) -> None:
        if not callable(link):
            raise InputError("link must be a function of (mine, theirs, j)")
        self._link, self._shape, self._own_variables = link, shape, own_variables
        self._by_neighbor: dict[int, Link] = {}
        self._by_structure: dict[bytes, Link] = {}

    def __getitem__(self, j: int) -> Link:
        if j not in self._by_neighbor:
            self._by_neighbor[j] = self._compile(j)
        return self._by_neighbor[j]

    def _compile(self, j: int) -> Link:
        import cvxpy as cp

        from dadmm_mpi.problems.cvxpy.compile import compile_model

        ends = [cp.Variable(self._shape, name=name) for name in ("mine", "theirs")]
        try:
            cost = _scalar(self._link(*ends, j), "the cost")
        except KeyError as error:  # which a Mapping's reader would take for "no link"
            raise InputError(f"the link to neighbour {j} raised KeyError: {error}") from error
        if any(variable.id in self._own_variables for variable in cost.variables()):
            raise InputError(f"the link to neighbour {j} uses the model's variables; use `mine` and `theirs`")
        structure = _structure(cost, [end.id for end in ends])
        if structure not in self._by_structure:
            try:
                program, _ = compile_model(ends, cost, [])
            except InputError as error:
                raise InputError(f"in the link to neighbour {j}, {error}") from error
            is_plain = not cost.parameters() and {v.id for v in cost.variables()} <= {end.id for end in ends}
            value = partial(_least_cost, program, (cost, ends) if is_plain else None)
            self._by_structure[structure] = OwnCost(program, value)
        return self._by_structure[structure]

    def __iter__(self) -> Iterator[int]:
        return iter(self._by_neighbor)

    def __len__(self) -> int:
        return len(self._by_neighbor)

    def __bool__(self) -> bool:
        return True


def _structure(expression: Any, ends: list[int]) -> bytes:
    """A key that two expressions share only if they are the same function of the ends."""
    import cvxpy as cp

    if isinstance(expression, cp.Variable):
        return pickle.dumps(("end", ends.index(expression.id)) if expression.id in ends else expression.id)
    if isinstance(expression, cp.Constant | cp.Parameter):
        return pickle.dumps(expression.value)
    if not isinstance(expression, cp.atoms.atom.Atom):
        return np.random.default_rng().bytes(16)  # an indicator, say: never taken for another
    data = [getattr(item, "value", item) for item in expression.get_data() or ()]
    return pickle.dumps((_name(expression), data, [_structure(arg, ends) for arg in expression.args]))


def _least_cost(program: Program, written: tuple[Any, list[Any]] | None, mine: Array, theirs: Array) -> float:
    """Where the program's private variables are only CVXPY's own, the cost as `written` needs no solver."""
    head = np.concatenate([np.ravel(mine), np.ravel(theirs)])
    if written is not None and len(head) < program.size:
        cost, ends = written
        for end, value in zip(ends, (mine, theirs), strict=True):
            end.save_value(np.reshape(value, end.shape))
        with np.errstate(all="ignore"):
            if np.isfinite(value := cost.value):  # otherwise the ends lie outside the cost's domain
                return float(np.sum(value))
    return program_cost(program, complete(program, head))
