"""Joins an agent's compiled problem to the user's CVXPY objects, without keeping those alive for nothing."""

import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import cvxpy as cp
import numpy as np

from dadmm_mpi.problems.cvxpy.arguments import CouplingRow
from dadmm_mpi.problems.cvxpy.compile import Compiled, Compiler, Start
from dadmm_mpi.problems.cvxpy.expressions.complex_parts import as_real
from dadmm_mpi.problems.cvxpy.expressions.written import WrittenModel
from dadmm_mpi.problems.cvxpy.lazy_links import LazyLinks
from dadmm_mpi.problems.cvxpy.live.deferred_duals import DeferredDuals, DualValues, defer_dual
from dadmm_mpi.problems.cvxpy.live.duals import OwnProblem, Priced
from dadmm_mpi.problems.cvxpy.live.parameters import holding
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.problems.source import Solved, may_change
from dadmm_mpi.problems.ties.records import Key

_T = TypeVar("_T")
_FIELDS = [field.name for field in fields(LocalProblem) if field.name != "source"]


class _WhileHeld(Generic[_T]):
    """Objects of the user's, each with a record that is kept only while someone else holds the object."""

    def __init__(self, pairs: Iterator[tuple[Any, _T]]) -> None:
        held: dict[int, tuple[weakref.ref[Any], _T]] = {}
        for k, (thing, record) in enumerate(pairs):
            held[k] = weakref.ref(thing, partial(held.pop, k)), record
        self._held = held

    def items(self) -> list[tuple[Any, _T]]:
        pairs = [(reference(), record) for reference, record in self._held.copy().values()]
        return [(thing, record) for thing, record in pairs if thing is not None]


class _Agent(NamedTuple):
    """All that the duals of an agent's constraints are worked out from, but for the solution."""

    problem: OwnProblem
    variables: list[cp.Variable]
    outputs: list[cp.Expression]
    rows: list[tuple[str, slice]]
    ends: list[Key]
    """What the outputs are: first entries of the couplings, and then shared values."""
    parameters: list[cp.Parameter]
    compiled: Callable[[], Compiled]


class CvxpySource:
    """The `Source` of a problem from `from_cvxpy`. `finish` makes that problem of what is compiled."""

    written: WrittenModel | None = None
    as_in_format_1: LocalProblem | None = None

    def __init__(
        self,
        compiler: Compiler,
        finish: Callable[[Compiled], LocalProblem],
        rows: Mapping[str, list[CouplingRow]],
        ends: Sequence[Key],
    ) -> None:
        model = compiler.model
        first = compiler.compiled
        self.problem = self._latest = finish(first)
        link_costs = self.problem.costs_on_links
        self._links = link_costs if isinstance(link_costs, LazyLinks) else None
        is_live = bool(compiler.parameters) and may_change()
        self._live = (compiler, finish) if is_live else None
        self._finished = first if is_live else None
        self._parts: list[object] = []
        """What `_refreshed` was made of."""
        self._refreshed = self.problem

        compiled = partial(getattr, compiler, "compiled") if is_live else _always(first)
        self._variables = _WhileHeld(
            (variable, (start, order, compiled)) for variable, start, order in compiler.starts
        )
        spans = [(name, span) for name, parts in rows.items() for span in _spans(parts)]
        given = (row.constraint for parts in rows.values() for row in parts)
        self._couplings = _WhileHeld(zip(given, spans, strict=True))
        agent = _Agent(
            OwnProblem(model),
            model.variables,
            model.outputs,
            spans,
            list(ends),
            compiler.parameters,
            compiled,
        )
        self._constraints = _WhileHeld((constraint, agent) for constraint in model.constraints)

    def __reduce__(self) -> tuple[Any, ...]:
        """A problem that is sent to another process leaves the user's objects behind."""
        return type(None), ()

    @property
    def may_change(self) -> bool:
        """Whether the problem has parameters, or a function with data of its own."""
        return bool(self._live or self.problem.program.smooth or (self._links and self._links.parameters))

    @property
    def is_dpp(self) -> bool:
        """Whether new values need no new compilation."""
        return (self._live is None or self._live[0].is_dpp) and (self._links is None or self._links.is_dpp)

    def written_as(self, problem: LocalProblem) -> WrittenModel | None:
        """The user's model, if it was kept and no field of its problem has been replaced."""
        is_intact = all(vars(problem)[key] is vars(self.problem)[key] for key in _FIELDS)
        return self.written if is_intact else None

    def refresh(self, problem: LocalProblem) -> LocalProblem:
        """At the parameters' present values. Fields that the user has replaced stay as they are."""
        if self._links is not None:
            self._links.refresh()
        if self._live is not None:
            compiler, finish = self._live
            compiler.refresh()
            if compiler.compiled is not self._finished:
                self._latest = finish(compiler.compiled)
                self._finished = compiler.compiled
        parts = [problem, self._latest, *(self._links.values() if self._links is not None else ())]
        if list(map(id, parts)) != list(map(id, self._parts)):
            self._parts = parts
            self._refreshed = self._with_fields_of(self._latest, problem)
        return self._refreshed

    def unsimplified(self, problem: LocalProblem) -> LocalProblem:
        """As checkpoints of format 1 know it. Fields that the user has replaced stay as they are."""
        return self._with_fields_of(self.as_in_format_1 or self.problem, problem)

    def _with_fields_of(self, other: LocalProblem, problem: LocalProblem) -> LocalProblem:
        kept = [key for key in _FIELDS if vars(problem)[key] is vars(self.problem)[key]]
        return replace(problem, **{key: vars(other)[key] for key in kept})

    def hand_back(self, solved: Solved | None) -> None:
        """Sets the variables' values and the constraints' duals; to None where there is no solution."""
        self._set_values(solved)
        for constraint, (name, span) in self._couplings.items():
            if solved is None:
                defer_dual(constraint, None)
            else:
                price = np.ravel(solved.prices[name])[span].copy()
                price = price if len(price) == constraint.size else price.view(complex)
                constraint.save_dual_value(price.reshape(constraint.shape))
        duals = None
        for constraint, agent in self._constraints.items():
            if solved is not None and duals is None:
                duals = self._duals(agent, solved)
            defer_dual(constraint, duals)

    def _set_values(self, solved: Solved | None) -> None:
        entries = None
        for variable, (start, order, compiled) in self._variables.items():
            if solved is not None and entries is None:
                entries = compiled().variables.entries_at(solved.x[: compiled().program.size])
            Start(variable, start, order).hand_back(entries)

    def _duals(self, agent: _Agent, solved: Solved) -> DeferredDuals:
        compiled = agent.compiled()
        links = self._links
        parameters = agent.parameters
        values = compiled.values
        if links is not None:
            parameters = [*parameters, *links.parameters]
            values = [*values, *links.parameter_values]
        for term in self._latest.program.smooth:  # at the solution, a function acts as its gradient does
            slope = term.function(solved.x[term.indices])[1]
            solved = solved._replace(
                of_variable=slope if solved.of_variable is None else solved.of_variable + slope
            )

        def compute() -> DualValues:
            with holding(parameters, values):  # as they were in this solve
                return agent.problem.duals(*_charges(agent, compiled, solved, links), solved.x)

        return DeferredDuals(compute)


def _always(compiled: Compiled) -> Callable[[], Compiled]:
    return lambda: compiled


def _spans(rows: Sequence[CouplingRow]) -> list[slice]:
    ends = np.cumsum([0, *(row.expression.size for row in rows)]).tolist()
    return list(map(slice, ends, ends[1:]))


def _charges(
    agent: _Agent, compiled: Compiled, solved: Solved, links: LazyLinks | None
) -> tuple[list[Priced], list[cp.Expression]]:
    """The agent's ties at their multipliers, and the costs of the links that it has taken on itself."""
    x = solved.x[: compiled.program.size]
    multipliers = [np.ravel(solved.prices[name])[span] for name, span in agent.rows]
    multipliers += [np.ravel(solved.multipliers.get(key, 0.0)) for key in agent.ends]
    values = [matrix @ x + offset for matrix, offset in compiled.outputs]
    ties = [
        Priced(output, np.broadcast_to(multiplier, output.size), value)
        for output, multiplier, value in zip(agent.outputs, multipliers, values, strict=True)
    ]
    mine = cp.hstack([cp.vec(as_real(variable), order="C") for variable in agent.variables])
    if solved.of_variable is not None:
        ties.append(Priced(mine, solved.of_variable, x[: len(solved.of_variable)]))
    costs = []
    for j, (value, multiplier) in solved.copies.items():
        assert links is not None
        theirs = cp.Variable(mine.size)
        ties.append(Priced(theirs, multiplier, value))
        costs.append(links.cost_between(mine, theirs, j))
    return ties, costs
