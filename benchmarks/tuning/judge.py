"""The study's judge: a sample written out in CVXPY. It shares no arithmetic with the product."""

import warnings
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from benchmarks.tuning.samples import Sample
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems import links
from dadmm_mpi.program.program import Program

_TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
_VERTEX = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_REFERENCE_ERROR = 1e-9
_LOSSES = {"squared": lambda t: t**2 / 2, "logistic": cp.logistic, "hinge": cp.pos, "absolute": cp.abs}


def model(program: Program, x: Any) -> tuple[Any, list[Any]]:
    """The program's cost and constraints at the CVXPY expression x."""
    cost, rules = cp.Constant(program.constant), []
    if program.P is not None:
        cost += cp.quad_form(x, cp.psd_wrap(program.P)) / 2
    if program.q is not None:
        cost += program.q @ x
    if program.l1 is not None:
        cost += program.l1 @ cp.abs(x)
    for loss in program.losses:
        cost += cp.sum(cp.multiply(loss.weight, _LOSSES[loss.kind](loss.matrix @ x + loss.offset)))
    for sign, bound in (-1, program.lower), (1, program.upper):
        if bound is not None and (finite := np.isfinite(bound)).any():
            rules.append(sign * x[finite] <= sign * bound[finite])
    if program.G is not None:
        rules.append(program.G @ x <= program.h)
    if program.E is not None:
        rules.append(program.E @ x == program.e)
    return cost, rules


class Judge:
    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.x = [cp.Variable(problem.program.size) for problem in sample.problems]
        self.costs, self.rules = [], list(self._ties())
        for i, (problem, x) in enumerate(zip(sample.problems, self.x, strict=True)):
            cost, rules = model(problem.program, x)
            more, more_rules = sample.cones(i, x) if sample.cones else (0, [])
            self.costs.append(cost + more)
            self.rules += rules + more_rules
        self.cost: Any = sum(self.costs) + sum(self._link_costs())

    def solve(self, cost: Any = None) -> float:
        """The least of the cost, or of another, on the constraints; the variables take the minimizer."""
        problem = cp.Problem(cp.Minimize(self.cost if cost is None else cost), self.rules)
        with warnings.catch_warnings(action="ignore"):
            if (
                problem.objective.expr.is_pwl() and problem.is_qp()
            ):  # a vertex is exact, however the data scale
                return float(problem.solve(cp.HIGHS, **_VERTEX))
            try:
                return float(problem.solve(cp.CLARABEL, **_TIGHT))
            except cp.SolverError:
                return float(problem.solve(cp.SCS, eps=1e-11, warm_start=False))

    def error(self, found: Sequence[Array], extent: float = 0.0) -> float:
        """The larger of the relative gap and violation. Near a zero optimum the gap counts against the
        agents' own costs; if those vanish too, against 1e-4, unless the point is the minimizer
        itself. `extent` is the least size of the values."""
        if not self.sample.is_feasible:
            return self._violation(found) / max(1, *(np.abs(x).max() for x in found))
        optimum = self.solve()
        own = sum(abs(float(cost.value)) for cost in self.costs)
        extent = max(1, extent, *(np.abs(x.value).max() for x in self.x if x.value is not None))
        size = max(abs(optimum), 1e-2 * own) if own > 1e-4 else 1e-4
        optimum = optimum if self.sample.optimum is None else self.sample.optimum
        distance = max(
            np.abs(x.value - y).max() for x, y in zip(self.x, found, strict=True) if x.value is not None
        )
        violation = self._violation(found)
        excess = (
            float(self.cost.value) - optimum
        )  # a feasible point below the optimum shows the judge's error
        gap = max((abs(excess) if violation else excess) - _REFERENCE_ERROR * max(own, 1), 0)
        return float(np.max([gap / size if own > 1e-4 else min(gap / size, distance), violation / extent]))

    def _violation(self, found: Sequence[Array]) -> float:
        for x, value in zip(self.x, found, strict=True):
            x.value = value
        return max((float(np.max(rule.violation())) for rule in self.rules), default=0.0)

    def _ties(self) -> Any:
        problems, x = self.sample.problems, self.x
        if coupling := problems[0].coupling:
            parts = [
                p.coupling.A @ own - p.coupling.b for p, own in zip(problems, x, strict=True) if p.coupling
            ]
            for row, is_inequality in enumerate(coupling.inequality):
                yield sum(parts)[row] <= 0 if is_inequality else sum(parts)[row] == 0  # type: ignore[index]
        for i, j in self.sample.graph.edges:
            if problems[0].form == "consensus":
                yield x[i] == x[j]
            elif problems[0].form == "shared":
                mine, theirs = ((problems[a].shared or {})[b] @ x[a] for a, b in ((i, j), (j, i)))
                match (problems[i].links or {})[j]:
                    case links.Sum(value):
                        yield mine + theirs == value
                    case links.SumAtMost(value):
                        yield mine + theirs <= value
                    case _:
                        yield mine == theirs

    def _link_costs(self) -> Any:
        for i, j in self.sample.graph.edges if self.sample.problems[0].form == "network" else ():
            yield link_cost((self.sample.problems[i].links or {})[j], self.x[i] - self.x[j])


def link_cost(link: Any, gap: Any) -> Any:
    atoms = {
        links.SquaredDifference: cp.sum_squares,
        links.L1Difference: cp.norm1,
        links.L2Difference: cp.norm,
    }
    return link.weight * atoms[type(link)](gap)
