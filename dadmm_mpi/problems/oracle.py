"""The operations that an update rule may ask of its agent's problem.

Each one leaves a `Point` behind: a value with a subgradient of the cost there. Whether such points solve the
whole problem can be told without knowing the rule, the penalty or what the network lost.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from math import prod
from typing import Any, Literal, TypeAlias

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.interface import Interface
from dadmm_mpi.problems.link_costs import LinkCosts, make_link_costs
from dadmm_mpi.problems.links import Equal
from dadmm_mpi.problems.own_minimum import own_minimum
from dadmm_mpi.problems.point import Point, Start
from dadmm_mpi.problems.step_guard import StepGuard
from dadmm_mpi.problems.ties.solver import WithoutFlows
from dadmm_mpi.program import evaluate
from dadmm_mpi.program.compose import has_set, without_cost
from dadmm_mpi.program.matrices import median, positive, stack
from dadmm_mpi.program.metric import Metric, Weight, diagonal
from dadmm_mpi.program.numbers.scale import typical_sizes
from dadmm_mpi.program.stacks import add_rows, times, weighted_rows
from dadmm_mpi.solvers.base import Abandoned, Solver, SolverError
from dadmm_mpi.solvers.choose import make_responder, make_solver
from dadmm_mpi.solvers.last_resort import LastResort, minimize_somehow, minimize_unscaled
from dadmm_mpi.solvers.prepared import Subproblem
from dadmm_mpi.solvers.published_inner.method import InnerMethod

Operation: TypeAlias = Literal["step", "soft step", "gradient", "subgradient", "response"]

_ROUNDING = 2e-16  # of its terms: the error of a subgradient even after an exact step


class Oracle(StepGuard):
    """One agent's problem with its solver and its last point. Rules reach the problem only through it."""

    _last: Point | Callable[[], Point]
    """The point, or how to work it out."""
    _subproblem: Subproblem | None = None
    """The step, if the last resort can take it."""
    distrusts_solver = False

    def __init__(self, interface: Interface) -> None:
        self.interface = interface
        self.layout = interface.layout
        self.program = interface.program
        self.shape = interface.shape
        self.batch = self.program.batch
        """The shape of the agents' axis: (), unless this is a `Batch`."""
        self.size = prod(self.batch)
        """The number of agents: 1, unless this is a `Batch`."""
        self.b: Any = interface.b
        self.inequality: Any = interface.inequality
        self.block_members = interface.block_members
        self.soft_rows = 0
        self.start = Start(np.zeros(self.shape), np.zeros(self.shape))
        self.link_point: tuple[Array, Array] | None = None
        """Copies of the own and the neighbours' values, with a subgradient of the links' cost there."""
        self._shares_x = interface.A is None
        self._has_slack = self.inequality is not None and bool(self.inequality.any())
        self._soft_weights: tuple[Weight | None, Weight | None, Weight] = (None, None, 1.0)
        self._edge_weights: tuple[Weight | None, Weight] = (None, 1.0)
        self._responder: Callable[[Array], Array] | None = None
        self.solver: Solver | None = None
        self.point = Point(
            np.zeros((*self.batch, self.program.size)), *self.start, np.full(self.shape, np.inf)
        )

    def prepare(
        self, operation: Operation, method: InnerMethod | str | None = None, earlier: Solver | None = None
    ) -> None:
        """Set up the one solver that the rule will need, from what it can use of an `earlier` one."""
        program = self.program
        A = self.interface.A
        one_sided = self.inequality if self._has_slack else None
        if operation == "soft step" and program.h is not None:
            self.soft_rows = len(program.h)
            A = stack([A, program.G])
            program = replace(program, G=None, h=None)
            one_sided = np.concatenate([self.inequality, np.ones(self.soft_rows, dtype=bool)])
        if operation == "step" and self.interface.flows is not None:
            self.solver = WithoutFlows(self.interface.flows, self.shape, method, earlier)
        elif operation in ("step", "soft step"):
            self.solver = make_solver(program, A, one_sided, method, earlier)
        elif operation != "response" and has_set(program):
            self.solver = make_solver(without_cost(program), None)
        if operation in ("step", "soft step") and method is None and not (program.smooth or self.batch):
            self._subproblem = Subproblem(program, A, one_sided)

    def solve(self, weight: Weight, target: Array) -> Array:
        """The value A x at the argmin over the agent's set of  f(x) + (weight/2) ‖A x − target‖²."""
        flat = target
        if target.ndim != 1:
            flat = self.flat(target) if self.batch else target.ravel()
        if self._step(weight, flat):
            self._value = self.x if self._shares_x else self.expose(self.x)
            if self._has_slack:
                self._value = np.where(self.inequality, np.maximum(self._value, target), self._value)
            self._last = partial(self._point_of_step, weight, target)
        return self._value

    def solve_edges(self, weight: Weight, targets: Array) -> Array:
        """`solve` with one target per edge:  f(x) + (weight/2) Σ_j ‖S_j x − targets[j]‖²."""
        if targets.ndim == len(self.shape):
            return self.solve(weight, targets)
        return self.solve(weight * len(targets), add_rows(targets) / len(targets))

    def solve_weighted(self, weight: Weight, weighted: Array) -> Array:
        """`solve_edges` for targets that come multiplied by the `weight`, with one division for all."""
        if weighted.ndim > len(self.shape):
            if weight is not self._edge_weights[0]:  # a solver knows its weight soonest by identity
                self._edge_weights = weight, weight * len(weighted)
            weight = self._edge_weights[1]
            weighted = add_rows(weighted)
        return self.solve(weight, weighted / weight)

    def solve_softly(self, weight: Weight, target: Array, tau: Weight, z: Array) -> tuple[Array, Array]:
        """`solve` with  ‖max(Gx − h + τz, 0)‖²/2τ  in place of Gx ≤ h. Also gives Gx − h."""
        G = self.program.G
        h = self.program.h
        if G is None or h is None:
            return self.solve(weight, target), z
        if self._soft_weights[:2] != (weight, tau):
            both = np.broadcast_to(diagonal(weight), self.shape), np.broadcast_to(1 / diagonal(tau), h.shape)
            self._soft_weights = weight, tau, Metric(np.concatenate(both))
        stepped = self._step(self._soft_weights[2], np.concatenate([target, h - tau * z]))
        excess = G @ self.x - h
        if stepped:
            self._value = np.maximum(self.expose(self.x), np.where(self.inequality, target, -np.inf))
            shortfall = float(np.maximum(z + excess / tau, 0) @ np.abs(excess))
            self._last = partial(self._point_of_step, weight, target, shortfall)
        return self._value, excess

    def in_polyhedron_units(self, per_coupling_row: Weight) -> Weight:
        """A weight on the coupling rows, carried over to the rows of Gx ≤ h by their lengths."""
        if not self.soft_rows:
            return 1.0
        coupling, polyhedron = self._row_lengths
        level = median(diagonal(per_coupling_row) / positive(coupling, np.nan), 1.0)
        return Metric(level * positive(polyhedron))

    @cached_property
    def _row_lengths(self) -> list[Array]:
        """The squared lengths of the rows of A and of G, with each variable in its typical size."""
        sizes = typical_sizes(self.program, self.interface.A, self.b)
        squares = np.where(np.isnan(sizes), median(sizes, 1.0), sizes) ** 2
        return [rows**2 @ squares for rows in (self.interface.A, self.program.G) if rows is not None]

    def minimize(self, or_any_point: bool = True) -> Array:
        """The value at the least of the agent's own cost; if it has none, at any point of its set."""
        minimize = minimize_unscaled if self.distrusts_solver else minimize_somehow
        try:
            x, subgradient_error = own_minimum(self.program, or_any_point, minimize)
            errors = np.full(self.shape, subgradient_error)
            self.point = Point(x, self.expose(x), np.zeros(self.shape), errors)
        except SolverError as error:
            self.trouble = error
        except Abandoned:
            self.abandoned = True
        return self._value

    def gradient(self, x: Array) -> Array:
        """The cost's gradient; at a kink, a subgradient."""
        return evaluate.subgradient(self.program, x)

    def project(self, target: Array, weight: float = 1.0) -> Array:
        """The point of the agent's set nearest to `target`, which becomes the agent's x.

        `weight` is one over the size of the gradient step that led to `target`.
        """
        if self.solver is None and not self.idle:
            self.x = target
        elif not self._step(1.0, target):
            return self._value
        self._value = self.x
        self._last = partial(self._point_of_projection, weight, target)
        return self.x

    def respond(self, price: Array, share: float) -> Array:
        """A x at the least of  f(x) + priceᵀA x.  The agent's x moves this `share` of the way there."""
        if self.idle or self.trouble:
            return self._value
        try:
            self._responder = self._responder or make_responder(self.program)
            best = self._responder(price @ self.interface.A)
        except SolverError as error:
            self.trouble = SolverError(f"it has no best response to the price ({error}); use an ADMM rule")
            return self._value
        except Abandoned:
            self.abandoned = True
            return self._value
        self.x = self.x + share * (best - self.x)
        self._value = self.expose(self.x)
        self._last = partial(self._point_of_response, price, best)
        return self.expose(best)

    def solve_links(self, weight: Weight, targets: Array) -> Array:
        """argmin of  Σ_j g_ij(y, z_j) + (weight/2) ‖(y, z_1, ..., z_d) − targets‖²,  one row each."""
        self.link_point = self._attempt(self.link_costs.solve, weight, targets, self.link_point)
        return targets if self.link_point is None else self.link_point[0]

    def link_gradient(self, copies: Array) -> Array:
        """The gradient of  Σ_j g_ij(y, z_j)  at the rows (y, z_1, ..., z_d)."""
        self.link_point = copies, self.link_costs.gradient(copies)
        return self.link_point[1]

    def tie(self, row: int, weight: Weight, ends: Array) -> Array:
        """The projection of `ends` on the set of this row's link or block; for a cost, its proximal map."""
        if self.layout == "consensus":
            return Equal().prox(1.0, ends)
        tied = np.zeros(ends.shape)
        width = self.interface.widths[row]
        if width:
            penalty = np.broadcast_to(diagonal(weight), self.shape)[row, :width]
            tied[:, :width] = self.interface.links[row].prox(penalty, ends[:, :width])
        return tied

    def takes_part(self, row: int) -> bool:
        """Whether the agent shares anything on this row."""
        return self.layout == "consensus" or self.interface.widths[row] > 0

    def expose(self, x: Array) -> Array:
        """The value A x that the agent shares."""
        A = self.interface.A
        return x if A is None else A.dot(x).reshape(self.shape)

    def forces(self, prices: Array) -> Array:
        """Aᵀ·prices: what prices on the shared value charge for each variable."""
        A = self.interface.A
        return prices if A is None else weighted_rows(self.flat(prices), A)

    def terms(self, x: Array) -> Array:
        """|A|·|x|: the size of the terms that make up each entry of the shared value."""
        A = self.interface.A
        return np.abs(x) if A is None else self.unflat(times(abs(A), np.abs(x)))

    def flat(self, values: Array) -> Array:
        """`values` with the axes of the shared value, which come last, merged into one."""
        return values.reshape(*values.shape[: values.ndim - len(self.shape)], prod(self.shape))

    def unflat(self, vectors: Array) -> Array:
        """The inverse of `flat`."""
        return vectors.reshape(*vectors.shape[:-1], *self.shape)

    def sum_entries(self, values: Any) -> Array:
        """Each agent's sum over the entries of its shared value."""
        return np.ascontiguousarray(self.flat(values)).sum(axis=-1)

    def columns(self, *numbers: Any) -> Any:
        """Each agent's own numbers, as its vector for a sum over the network."""
        return numbers

    def first(self, values: Array) -> Array:
        """The part of `values` that belongs to the first agent of a batch."""
        return values

    def for_each(self, common: Array) -> Array:
        """Vectors that are `common` to all agents, repeated for each agent of a batch."""
        return common

    @cached_property
    def link_costs(self) -> LinkCosts:
        """The agent's share of the costs on its links."""
        return make_link_costs(self.interface.links, self.shape)

    @cached_property
    def lipschitz(self) -> float:
        """The Lipschitz constant of `gradient`."""
        return evaluate.lipschitz(self.program)

    @property
    def point(self) -> Point:
        """The last step's point. It is computed on demand, as most iterations are never checked."""
        if not isinstance(self._last, Point):
            self._last = self._last()
        return self._last

    @point.setter
    def point(self, point: Point) -> None:
        self.x = point.x
        self._value = point.value
        self._last = point

    def solvers(self) -> dict[str, Solver]:
        """Every solver that carries a warm start."""
        self._responder = None  # it has no memory to save, so it starts afresh whenever the others are saved
        solvers = {"step": self.solver}
        if self.layout == "network" and self.link_point is not None and type(self.link_costs) is LinkCosts:
            solvers["links"] = self.link_costs.prepare()
        return {name: solver for name, solver in solvers.items() if solver is not None}

    def _step(self, weight: Weight, target: Array) -> bool:
        if self.idle or self.trouble:
            return False
        if self.solver is None:
            raise TypeError('a rule that calls agent.solve must declare needs = "step"')
        self.x = self._attempt(self._solve_somehow, weight, target, self.x)
        return not (self.trouble or self.abandoned)

    def _solve_somehow(self, weight: Weight, target: Array) -> Array:
        assert self.solver is not None
        if not self.distrusts_solver:
            try:
                return self.solver.solve(weight, target)
            except SolverError:
                if self._subproblem is None:
                    raise
        assert self._subproblem is not None
        x = LastResort(self._subproblem).solve(weight, target)
        self.solver.error = 0.0
        self.solver.credit(LastResort.method, fell_back=True)
        return x

    def distrust_solver(self) -> None:
        """Have the last resort take all further steps, if it can, as the solver's were shown wrong."""
        self.distrusts_solver = self._subproblem is not None

    def _point_of_step(self, weight: Weight, target: Array, shortfall: float = 0.0) -> Point:
        assert self.solver is not None
        subgradient = weight * (target.reshape(self.shape) - self._value)
        terms = np.abs(subgradient) + diagonal(weight) * np.abs(self._value)
        if self._has_slack:  # a row with room to spare has no price, however large its limit
            terms = np.where(self.inequality & (subgradient == 0), 0.0, terms)
        return Point(self.x, self._value, subgradient, (self.solver.error + _ROUNDING) * terms, shortfall)

    def _point_of_projection(self, weight: float, target: Array) -> Point:
        subgradient = self.gradient(self.x) + weight * (target - self.x)
        return Point(self.x, self.x, subgradient, np.zeros(self.shape))

    def _point_of_response(self, price: Array, best: Array) -> Point:
        mean, least = (evaluate.cost(self.program, x) + price @ self.expose(x) for x in (self.x, best))
        return Point(self.x, self._value, -price, np.zeros(self.shape), abs(float(mean - least)))
