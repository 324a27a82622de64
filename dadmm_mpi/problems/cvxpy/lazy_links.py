"""The costs on an agent's links, from the user's function `link(mine, theirs, j)`."""

import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.suppfunc import SuppFuncAtom

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.cvxpy.arguments import cost_and_sense
from dadmm_mpi.problems.cvxpy.compile import Compiled, Compiler, Model
from dadmm_mpi.problems.cvxpy.expressions.complex_parts import as_complex
from dadmm_mpi.problems.cvxpy.expressions.written import WrittenLink, present_values
from dadmm_mpi.problems.cvxpy.live.parameters import holding, values_of
from dadmm_mpi.problems.cvxpy.live.reachable import parameters_near
from dadmm_mpi.problems.links import Link, OwnCost
from dadmm_mpi.problems.source import may_be_checked, may_change, may_lack_values, needs_unsimplified
from dadmm_mpi.problems.ties.records import UNNAMED, Slot
from dadmm_mpi.program import evaluate
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.choose import complete


class LazyLinks(Mapping[int, Link]):
    """Compiles each neighbour's link when it is first asked for, and equal links only once.

    By then a parameter may have changed, so those that the function is seen to use are held at first values.
    """

    def __init__(
        self,
        link: Callable[..., object],
        shape: tuple[int, ...],
        own_ids: set[int],
        slots: Mapping[str, Slot] | None = None,
    ) -> None:
        if not callable(link):
            raise InputError("link must be a function of (mine, theirs, j)")
        self._link = link
        self._shape = shape
        self._own_ids = own_ids
        self._slots = slots
        self._held = [parameter for parameter in parameters_near(link) if parameter._value is not None]
        self._first_values = values_of(self._held)
        self.written: dict[int, WrittenLink] = {}
        """The links as the user wrote them, for those that were asked for outside a run."""
        self._by_neighbor: dict[int, _LinkCost] = {}
        self._by_structure: dict[bytes, _LinkCost] = {}

    def __getitem__(self, j: int) -> Link:
        if j not in self._by_neighbor:
            with holding(self._held, self._first_values):
                self._by_neighbor[j] = self._compile(j)
        return self._by_neighbor[j].link

    def _compile(self, j: int) -> "_LinkCost":
        ends = [cp.Variable(self._shape, name=name) for name in ("mine", "theirs")]
        cost = self._cost(ends, j)
        if any(variable.id in self._own_ids for variable in cost.variables()):
            raise InputError(f"the link to neighbour {j} uses the model's variables; use `mine` and `theirs`")
        structure = _structure(cost, [end.id for end in ends])
        if structure not in self._by_structure:
            with _blaming(j):
                self._by_structure[structure] = _LinkCost(cost, ends)
        if may_be_checked():
            self.written[j] = WrittenLink(cost, ends, present_values([cost]))
        return self._by_structure[structure]

    def cost_between(self, mine: cp.Expression, theirs: cp.Expression, j: int) -> cp.Expression:
        """The link's cost, of two vectors that hold the ends in row-major order."""
        return self._cost([cp.reshape(end, self._shape, order="C") for end in (mine, theirs)], j)

    def _cost(self, ends: Sequence[cp.Expression], j: int) -> cp.Expression:
        try:
            return cost_and_sense(self._link(*map(self._as_given, ends), j))[0]
        except KeyError as error:  # which a Mapping's reader would take for "no link"
            raise InputError(f"the link to neighbour {j} raised KeyError: {error}") from error

    def refresh(self) -> None:
        """Give the links the parameters' present values."""
        for j, cost in self._by_neighbor.items():
            with _blaming(j):
                cost.refresh()

    @property
    def is_dpp(self) -> bool:
        """Whether `refresh` needs no new compilation."""
        return all(cost.compiler is None or cost.compiler.is_dpp for cost in self._by_structure.values())

    @property
    def parameters(self) -> list[cp.Parameter]:
        """The parameters of the links that have been asked for."""
        return [parameter for cost in self._by_structure.values() for parameter in cost.parameters]

    @property
    def parameter_values(self) -> list[Array]:
        """The values of those parameters, as the links have them."""
        return [value for cost in self._by_structure.values() for value in cost.values]

    def _as_given(self, end: cp.Expression) -> object:
        if self._slots is None:
            return end
        named = {name: _in_slot(end, slot) for name, slot in self._slots.items()}
        return named.get(UNNAMED, named)

    def __iter__(self) -> Iterator[int]:
        return iter(self._by_neighbor)

    def __len__(self) -> int:
        return len(self._by_neighbor)

    def __bool__(self) -> bool:
        return True


def _in_slot(end: cp.Expression, slot: Slot) -> cp.Expression:
    if slot.is_complex:
        return as_complex(end[slot.span], slot.shape[:-1])
    return cp.reshape(end[slot.span], slot.shape, order="C")


class _LinkCost:
    """One compiled cost, which may serve several links."""

    link: OwnCost

    def __init__(self, cost: cp.Expression, ends: list[cp.Variable]) -> None:
        compiler = Compiler(Model(ends, cost, [], []), may_lack_values())
        self.parameters = compiler.parameters
        self._ends = ends
        self.compiler = compiler if self.parameters and may_change() else None
        is_plain = not self.parameters and {v.id for v in cost.variables()} <= {end.id for end in ends}
        self._take(compiler.compiled, cost if is_plain else None)
        if needs_unsimplified():
            unsimplified = Compiler(compiler.model, simplifies=False).compiled.program
            self.link = replace(self.link, unsimplified=unsimplified)

    def refresh(self) -> None:
        if self.compiler is not None and self.compiler.refresh():
            self._take(self.compiler.compiled, None)

    def _take(self, compiled: Compiled, cost: cp.Expression | None) -> None:
        self.link = OwnCost(compiled.program, partial(_least_cost, compiled.program, cost, self._ends))
        self.values = compiled.values


@contextmanager
def _blaming(j: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"in the link to neighbour {j}, {error}") from error


def _structure(expression: cp.Expression, ends: list[int]) -> bytes:
    """A key that two expressions share only if they are the same function of the ends."""
    if isinstance(expression, cp.Variable):
        return pickle.dumps(("end", ends.index(expression.id)) if expression.id in ends else expression.id)
    if isinstance(expression, cp.Parameter):
        return pickle.dumps(("parameter", expression.id, expression._value))
    if isinstance(expression, cp.Constant):
        return pickle.dumps(expression.value)
    if not isinstance(expression, Atom) or isinstance(expression, cp.perspective | SuppFuncAtom):
        return np.random.default_rng().bytes(16)  # its arguments do not tell it: never taken for another
    data = [
        _structure(item, ends) if isinstance(item, cp.Expression) else item
        for item in expression.get_data() or ()
    ]
    args = [_structure(arg, ends) for arg in expression.args]
    return pickle.dumps((type(expression).__name__, expression.shape, data, args))


def _least_cost(
    program: Program, cost: cp.Expression | None, ends: list[cp.Variable], *values: Array
) -> float:
    """The link's cost at these values of its ends, minimized over its private variables.

    Where those are only CVXPY's own, the `cost` as written needs no solver.
    """
    head = np.concatenate(values, axis=None)
    if cost is not None and len(head) < program.size:
        for end, value in zip(ends, values, strict=True):
            end.save_value(np.reshape(value, end.shape))
        with np.errstate(all="ignore"):
            as_written = cost.value
            if np.isfinite(as_written):  # otherwise the ends lie outside the cost's domain
                return float(np.sum(as_written))
    return evaluate.cost(program, complete(program, head))
