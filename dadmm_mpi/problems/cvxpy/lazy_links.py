"""The costs on an agent's links, from the user's function `link(mine, theirs, j)`."""

import pickle
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import cvxpy as cp
import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.cvxpy.arguments import cost_and_sense
from dadmm_mpi.problems.cvxpy.compile import compile_model
from dadmm_mpi.problems.links import Link, OwnCost
from dadmm_mpi.problems.ties.records import Slot
from dadmm_mpi.program import evaluate
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.choose import complete


class LazyLinks(Mapping[int, Link]):
    """Compiles each neighbour's link when it is first asked for, and equal links only once."""

    def __init__(
        self,
        link: Callable[..., object],
        shape: tuple[int, ...],
        own_ids: set[int],
        slots: Mapping[str, Slot] | None = None,
    ) -> None:
        if not callable(link):
            raise InputError("link must be a function of (mine, theirs, j)")
        self._link, self._shape, self._own_ids = link, shape, own_ids
        self._slots = slots
        self._by_neighbor: dict[int, Link] = {}
        self._by_structure: dict[bytes, Link] = {}

    def __getitem__(self, j: int) -> Link:
        if j not in self._by_neighbor:
            self._by_neighbor[j] = self._compile(j)
        return self._by_neighbor[j]

    def _compile(self, j: int) -> Link:
        ends = [cp.Variable(self._shape, name=name) for name in ("mine", "theirs")]
        try:
            cost, _ = cost_and_sense(self._link(*map(self._as_given, ends), j))
        except KeyError as error:  # which a Mapping's reader would take for "no link"
            raise InputError(f"the link to neighbour {j} raised KeyError: {error}") from error
        if any(variable.id in self._own_ids for variable in cost.variables()):
            raise InputError(f"the link to neighbour {j} uses the model's variables; use `mine` and `theirs`")
        structure = _structure(cost, [end.id for end in ends])
        if structure not in self._by_structure:
            try:
                program, _ = compile_model(ends, cost, [], [])
            except InputError as error:
                raise InputError(f"in the link to neighbour {j}, {error}") from error
            is_plain = not cost.parameters() and {v.id for v in cost.variables()} <= {end.id for end in ends}
            value = partial(_least_cost, program, cost if is_plain else None, ends)
            self._by_structure[structure] = OwnCost(program, value)
        return self._by_structure[structure]

    def _as_given(self, end: cp.Variable) -> object:
        if self._slots is None:
            return end
        return {name: cp.reshape(end[slot.span], slot.shape, order="C") for name, slot in self._slots.items()}

    def __iter__(self) -> Iterator[int]:
        return iter(self._by_neighbor)

    def __len__(self) -> int:
        return len(self._by_neighbor)

    def __bool__(self) -> bool:
        return True


def _structure(expression: cp.Expression, ends: list[int]) -> bytes:
    """A key that two expressions share only if they are the same function of the ends."""
    if isinstance(expression, cp.Variable):
        return pickle.dumps(("end", ends.index(expression.id)) if expression.id in ends else expression.id)
    if isinstance(expression, cp.Constant | cp.Parameter):
        return pickle.dumps(expression.value)
    if not isinstance(expression, cp.atoms.atom.Atom):
        return np.random.default_rng().bytes(16)  # an indicator, say: never taken for another
    data = [getattr(item, "value", item) for item in expression.get_data() or ()]
    return pickle.dumps((type(expression).__name__, data, [_structure(arg, ends) for arg in expression.args]))


def _least_cost(
    program: Program, cost: cp.Expression | None, ends: list[cp.Variable], *values: Array
) -> float:
    """Where the program's private variables are only CVXPY's own, the `cost` as written needs no solver."""
    head = np.concatenate(values, axis=None)
    if cost is not None and len(head) < program.size:
        for end, value in zip(ends, values, strict=True):
            end.save_value(np.reshape(value, end.shape))
        with np.errstate(all="ignore"):
            if np.isfinite(value := cost.value):  # otherwise the ends lie outside the cost's domain
                return float(np.sum(value))
    return evaluate.cost(program, complete(program, head))
