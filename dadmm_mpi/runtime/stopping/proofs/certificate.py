"""The proof behind `converged`: the constraints hold, and weak duality leaves no room for a lower cost.

It reads the problem's data and the present points, and nothing else. docs/statuses.md states it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.point import Point
from dadmm_mpi.problems.proofs.flow_pricing import FlowPricing
from dadmm_mpi.problems.proofs.pricing import Pricing
from dadmm_mpi.problems.proofs.region import cost_range, radius
from dadmm_mpi.program.evaluate import relative_violation
from dadmm_mpi.program.matrices import entries
from dadmm_mpi.program.stacks import inner, weighted_rows
from dadmm_mpi.runtime.agents.group import Deferred
from dadmm_mpi.runtime.stopping.conditions.base import Balance, Conditions, Miss
from dadmm_mpi.runtime.stopping.thresholds import Proof
from dadmm_mpi.solvers.choose import complete


class Certificate(NamedTuple):
    """The same at every agent. The run has converged if both errors are within the allowance."""

    violation: float
    """The largest miss of any constraint or tie, over the size of its terms."""
    gap: float = np.nan
    """How far the objective may be from the optimum, over its size. NaN where the constraints fail."""
    bound: float = np.nan

    def holds(self, tolerance: float) -> bool:
        """Whether it proves the points to be a solution."""
        allowed = Proof.ALLOWANCE * tolerance
        return self.violation <= allowed and self.gap <= allowed


class Certification:
    """A certificate in the making. Its first sum is queued, and so can travel with that of a check."""

    def __init__(self, conditions: Conditions, points: Sequence[Point], balances: Sequence[Balance]) -> None:
        self._group = group = conditions.group
        self._points = points
        self._balances = balances
        x = [point.x for point in points]
        self.violation = largest_violation(conditions, x, [balance.met for balance in balances])
        self._ranges = group.queue_total(map(_cost_terms, group.agents, x))

    def certificate(self, objective: float, tolerance: float) -> Certificate:
        """The points' certificate, given their total cost. An agent whose step is wrong is told so."""
        group = self._group
        allowed = Proof.ALLOWANCE * tolerance
        violation = self.violation()
        if not violation <= allowed:
            for agent, point in zip(group.agents, self._points, strict=True):
                is_exact = not (agent.soft_rows or agent.batch)
                if is_exact and relative_violation(agent.program, point.x) > allowed:
                    agent.distrust_solver()
            return Certificate(violation)
        size = abs(objective)
        if size < 1:
            (whole_range,), _ = group.await_total(self._ranges)
            if not whole_range:  # with no cost, any feasible point is optimal
                return Certificate(violation, 0.0, objective)
            size = max(size, min(Proof.ZERO_COST * whole_range, 1.0))
        steps = [
            _Steps(*parts, size) for parts in zip(group.agents, self._points, self._balances, strict=True)
        ]
        gap, slack = group.total(step.sums() for step in steps)[0]
        if not gap <= allowed * size:
            for member, step in zip(group.members, steps, strict=True):
                if member.is_present:
                    step.tighten(allowed * size / (2 * group.size), allowed * size)
            gap, slack = group.total(step.sums() for step in steps)[0]
        return Certificate(violation, gap / size, objective - slack)


def largest_violation(conditions: Conditions, x: Sequence[Array], met: Sequence[Array]) -> Deferred[float]:
    """Returns the largest miss of a tie or an agent's constraint, which must hold for its copies too."""
    group = conditions.group
    shares = []
    for agent, member_x, miss in zip(group.agents, x, conditions.misses(x, met), strict=True):
        spread = _spread(agent, miss) if conditions.has_copies else None
        ties = miss.amount / np.maximum(miss.terms, 1)
        shares.append(
            [np.max(relative_violation(agent.program, member_x, spread), initial=ties.max(initial=0))]
        )
    reduction = group.queue_total(maxima=shares)
    return lambda: float(group.await_total(reduction)[1][0])


def _cost_terms(agent: Agent, x: Array) -> Array:
    has_link_costs = any(not link.is_set for link in agent.interface.links)
    span = cost_range(agent.program, x)
    return agent.columns(np.where((span == 0) & has_link_costs, 1.0, span))


def _spread(agent: Agent, miss: Miss) -> Array | None:
    """How far each variable is from its copies at the neighbours."""
    A = agent.interface.A
    if agent.program.G is None and agent.program.E is None:
        return None
    if A is None:
        return miss.amount
    rows, columns, values = entries(A)
    is_copy = np.bincount(rows)[rows] == 1
    spread = np.zeros((agent.program.size, *agent.batch))
    np.maximum.at(
        spread, columns[is_copy], (agent.flat(miss.amount)[..., rows[is_copy]] / np.abs(values[is_copy])).T
    )
    return spread.T


class _Steps:
    """A member's pricing steps: that of its own program, and that of its links if they need one."""

    def __init__(self, agent: Agent, point: Point, balance: Balance, cost_size: float) -> None:
        self._agent = agent
        self._point = point
        self._balance = balance
        A = agent.interface.A
        prices = np.abs(balance.prices)
        force_sizes = prices if A is None else weighted_rows(agent.flat(prices), abs(A))
        self._radius = radius(agent.program, point.x, force_sizes, cost_size)
        step = agent.program, point.x, agent.forces(balance.prices), self._radius
        flows = agent.interface.flows
        self._pricings: list[Pricing | FlowPricing] = [FlowPricing(flows, *step) if flows else Pricing(*step)]
        if balance.link_prices is not None:
            rows, prices = balance.link_prices
            program = agent.link_costs.program
            x = complete(program, rows.ravel())
            forces = np.pad(prices.ravel(), (0, program.size - prices.size))
            self._pricings.append(Pricing(program, x, forces, radius(program, x, np.abs(forces), cost_size)))

    def sums(self) -> Array:
        """Each agent's share of the gap, and of the objective less the bound."""
        gains = [pricing.gains.reshape(self._agent.batch) for pricing in self._pricings]
        return self._agent.columns(
            self._balance.worth + sum(map(np.abs, gains)), self._balance.slack + sum(gains)
        )

    def tighten(self, enough: float, allowed: float) -> None:
        """Tightens the bounds, and distrusts the solver if they show that its step was wrong."""
        for pricing in self._pricings:
            pricing.tighten(enough)
        change = self._agent.forces(self._balance.prices + self._point.subgradient)
        if np.all(self._pricings[0].better_by > allowed + 2 * inner(np.abs(change), self._radius)):
            self._agent.distrust_solver()
