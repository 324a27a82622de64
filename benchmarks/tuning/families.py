"""Problems that are made to fool a stopping test, each from a plain sample.

The product gets the hard version. The judge gets a twin with the same solution and data of size 1.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag

import dadmm_mpi as dadmm
from benchmarks.tuning.judge import Judge, link_cost, model
from benchmarks.tuning.samples import Sample, Units, converted, converted_program, draw
from dadmm_mpi.arrays import Array
from dadmm_mpi.problems import links
from dadmm_mpi.problems.local import Coupling, LocalProblem, Node
from dadmm_mpi.program.compose import box, combine, without_cost
from dadmm_mpi.program.program import Loss, Program

Rng = np.random.Generator


class Instance(NamedTuple):
    twin: Sample
    agent: Callable[[Node], LocalProblem]
    stretch: Any = 1.0
    """An agent's variable is  stretch·(the twin's + shift)."""
    shift: Any = 0.0
    faults: dict[str, Any] | None = None


def plain(sample: Sample, units: Units, rng: Rng | None = None) -> Instance:
    return _of(sample, sample.in_units(units), units.variables)


def idle_bounds(sample: Sample, units: Units, rng: Rng) -> Instance:
    """1e6 to 1e300 stands for "no bound", in bounds and in a row. In a consensus one box is enough."""
    if sample.problems[0].form == "consensus":
        keeper = rng.integers(sample.graph.size)
        sample = _with_programs(
            sample, lambda i, own: own if i == keeper else replace(own, lower=None, upper=None)
        )
    huge, problems = 10.0 ** rng.choice([6, 7, 8, 9, 10, 12, 15, 18, 20, 30, 100, 300]), []
    huge *= rng.choice([1, rng.uniform(1, 10)])
    for problem in sample.in_units(units):
        program, stretch = problem.program, np.broadcast_to(units.variables, problem.program.size)
        idle = np.where(rng.random((2, program.size)) < 0.8, huge * np.maximum(stretch, 1), np.inf)
        lower, upper = box(program)
        program = replace(program, lower=np.maximum(lower, -idle[0]), upper=np.minimum(upper, idle[1]))
        if rng.random() < 0.3:
            program = _joined(program, G=rng.normal(size=(1, program.size)) / stretch, h=np.array([huge]))
        problems.append(replace(problem, program=program))
    return _of(sample, problems, units.variables)


def giant_agent(sample: Sample, units: Units, rng: Rng) -> Instance:
    """One agent's cost, and at times its part in the coupling, is 1e8 times the others'."""
    giant, in_coupling, problems = rng.integers(sample.graph.size), rng.random() < 0.5, []
    for i, problem in enumerate(sample.problems):
        small = converted(problem, Units(cost=1e-8, rows=1e-8 if in_coupling and problem.coupling else 1.0))
        problems.append(problem if i == giant else replace(small, links=problem.links))
    sample = replace(sample, problems=problems)
    if in_coupling and problems[0].coupling:  # scaling the parts has moved the planted point off the coupling
        sample = _with_couplings(sample, lambda own: replace(own, b=own.A @ sample.planted))
    return plain(sample, units._replace(cost=1e8 * units.cost))


def tiny_coordinate(sample: Sample, units: Units, rng: Rng) -> Instance:
    """A further variable, up to 1e8 times smaller, with a cost that is as small and a tie of its own."""
    tiny, count = 10 ** rng.uniform(-8, -3), sample.graph.size
    curvatures, targets, share = 10 ** rng.uniform(-2, 1, count), rng.uniform(1, 3, count), rng.uniform(1, 3)
    size, twins, problems = sample.problems[0].program.size, list[LocalProblem](), list[LocalProblem]()
    for problem, curvature, target in zip(sample.problems, curvatures, targets, strict=True):
        for factor, built in (1.0, twins), (tiny, problems):
            more = Program(1, P=np.array([[curvature]]), q=np.array([-curvature * target * factor]))
            program = _dense(
                combine(size + 1, [(problem.program, np.arange(size)), (more, np.array([size]))])
            )
            built.append(_with_one_more_tie(replace(problem, program=program), share * factor))
    stretch = np.append(np.ones(size), tiny)
    return _of(replace(sample, problems=twins, optimum=None), problems, stretch)


def redundant_equalities(sample: Sample, units: Units, rng: Rng) -> Instance:
    """Every agent states the same plane three times over, and the coupling repeats a row."""
    plane = rng.normal(size=len(sample.planted))

    def restated(i: int, program: Program) -> Program:
        E = np.outer([1, 1, rng.normal()], plane)
        return replace(program, E=E, e=E @ sample.planted)

    sample = _with_programs(sample, restated)
    if sample.problems[0].coupling:
        rows = [*range(sample.rows), 0]
        sample = _with_couplings(sample, lambda own: Coupling(own.A[rows], own.b[rows], own.inequality[rows]))
        units = units._replace(rows=np.broadcast_to(units.rows, sample.rows)[rows])
    return plain(sample, units)


def agents_without_cost(sample: Sample, units: Units, rng: Rng) -> Instance:
    """All but one or two only pass messages on, or hold constraints."""
    payers = rng.integers(sample.graph.size, size=2)
    return plain(_with_programs(sample, lambda i, own: own if i in payers else without_cost(own)), units)


def rare_activity(sample: Sample, units: Units, rng: Rng) -> Instance:
    activity = float(rng.choice([0.03, 0.05, 0.1, 0.3, 0.7]))
    burst = {"burst": float(rng.choice([40, 100, 300]))} if rng.random() < 0.6 else {}
    return plain(sample, units)._replace(faults={"agent_activity": activity} | burst)


def far_from_zero(sample: Sample, units: Units, rng: Rng) -> Instance:
    """The solution is moved by up to 1,000 times its size, and the costs stay as they are."""
    shift = 10 ** rng.uniform(1, 3) * rng.normal(size=len(sample.planted))
    moved = replace(sample, problems=[_shifted(problem, shift) for problem in sample.problems])
    return _of(sample, moved.in_units(units), units.variables)._replace(shift=shift)


def cones(sample: Sample, units: Units, rng: Rng) -> Instance:
    """A CVXPY model with a second-order, exponential, power or semidefinite cone at each agent."""
    planted, size = sample.planted, len(sample.planted)
    kinds, data = rng.integers(6, size=sample.graph.size), rng.normal(size=(sample.graph.size, 4, size + 1))

    def terms(i: int, x: Any) -> tuple[Any, list[Any]]:
        t = data[i, :, :-1] @ (x - planted)
        match kinds[i]:
            case 0:
                return cp.norm(t + data[i, :, -1]), [cp.norm(t[:2]) <= 1 + t[2] / 2]
            case 1:
                return cp.sum(cp.exp(t / 2)), []
            case 2:
                return -cp.sum(cp.log(2 + t)) + cp.sum_squares(t) / 10, []
            case 3:
                return cp.sum(cp.power(cp.abs(t + data[i, :, -1]), 1.5)), []
            case 4:
                return cp.log_sum_exp(cp.hstack([t, -t])), [cp.quad_over_lin(t[0], 1 + t[1]) <= 1]
        return 0, [cp.bmat([[1 + t[0], t[1]], [t[1], 1 + t[2]]]) >> 0]

    def agent(node: Node) -> LocalProblem:
        problem, x = sample.problems[node.index], cp.Variable(size)
        (cost, rules), (more, more_rules) = model(problem.program, x), terms(node.index, x)
        return dadmm.from_cvxpy(x, units.cost * (cost + more), rules + more_rules, **_ties(problem, x, units))

    return Instance(replace(sample, cones=terms, optimum=None), agent)


def barely_feasible(sample: Sample, units: Units, rng: Rng, side: int = 1) -> Instance:
    """One agent must go along some direction nearly as far as the ties allow; or a little further."""
    if sample.problems[0].form == "network":  # it has no ties
        sample = draw(str(rng.choice(["consensus", "coupled", "shared"])), "mixed", rng)
        units = Units(cost=units.cost)
    around = {"lower": sample.planted - 2, "upper": sample.planted + 2}
    sample = _with_programs(sample, lambda i, own: _joined(own, **around))
    k, direction = rng.integers(sample.graph.size), rng.normal(size=len(sample.planted))
    judge, margin = Judge(sample), side * 10 ** rng.uniform(-6, -1)
    row = {"G": direction[None], "h": np.array([judge.solve(direction @ judge.x[k]) + margin])}
    sample = _with_programs(sample, lambda i, own: _joined(own, **row) if i == k else own)
    return plain(replace(sample, optimum=None, is_feasible=side > 0), units)


def barely_infeasible(sample: Sample, units: Units, rng: Rng) -> Instance:
    return barely_feasible(sample, units, rng, side=-1)


FAMILIES = (
    idle_bounds,
    giant_agent,
    tiny_coordinate,
    redundant_equalities,
    agents_without_cost,
    rare_activity,
    far_from_zero,
    cones,
    barely_feasible,
    barely_infeasible,
)


def _of(twin: Sample, problems: list[LocalProblem], stretch: Any) -> Instance:
    return Instance(twin, lambda node: problems[node.index], stretch)


def _with_programs(sample: Sample, change: Callable[[int, Program], Program]) -> Sample:
    problems = [replace(p, program=change(i, p.program)) for i, p in enumerate(sample.problems)]
    return replace(sample, problems=problems)


def _with_couplings(sample: Sample, change: Callable[[Coupling], Coupling]) -> Sample:
    problems = [replace(p, coupling=p.coupling and change(p.coupling)) for p in sample.problems]
    return replace(sample, problems=problems)


def _joined(program: Program, **constraints: Any) -> Program:
    everything = np.arange(program.size)
    more = Program(program.size, **constraints)
    return _dense(combine(program.size, [(program, everything), (more, everything)]))


def _dense(program: Program) -> Program:
    return converted_program(program, 1.0, np.ones(program.size))


def _with_one_more_tie(problem: LocalProblem, share: float) -> LocalProblem:
    """On the last variable. Only a squared difference lets a link's cost fall apart by entries."""
    if own := problem.coupling:
        coupling = Coupling(block_diag(own.A, 1), np.append(own.b, share), np.append(own.inequality, False))
        return replace(problem, coupling=coupling)
    ties: dict[int, links.Link] = {}
    for j, link in (problem.links or {}).items():
        if isinstance(link, links.DifferenceCost):
            link = links.SquaredDifference(link.weight)
        elif isinstance(link, links.Sum | links.SumAtMost):
            link = replace(link, value=np.append(link.value, share))
        ties[j] = link
    shared = problem.shared and {j: block_diag(S, 1) for j, S in problem.shared.items()}
    return replace(problem, links=ties or None, shared=shared)


def _shifted(problem: LocalProblem, shift: Array) -> LocalProblem:
    own, coupling = problem.program, problem.coupling
    P, q = np.zeros((own.size,) * 2) if own.P is None else own.P, 0 * shift if own.q is None else own.q
    losses = [*own.losses, *([] if own.l1 is None else [Loss("absolute", np.diag(own.l1), 0 * shift)])]
    program = replace(
        own,
        q=q - P @ shift,
        constant=float(shift @ P @ shift / 2 - q @ shift),
        l1=None,
        losses=tuple(replace(loss, offset=loss.offset - loss.matrix @ shift) for loss in losses),
        lower=None if own.lower is None else own.lower + shift,
        upper=None if own.upper is None else own.upper + shift,
        h=None if own.G is None else own.h + own.G @ shift,
    )
    ties = {
        j: replace(link, value=link.value + 2 * (problem.shared or {})[j] @ shift)
        if isinstance(link, links.Sum | links.SumAtMost)
        else link
        for j, link in (problem.links or {}).items()
    }
    coupling = coupling and replace(coupling, b=coupling.b + coupling.A @ shift)
    return replace(problem, program=program, coupling=coupling, links=ties or None)


def _ties(problem: LocalProblem, x: Any, units: Units) -> dict[str, Any]:
    """The arguments of `from_cvxpy` for the problem's ties."""
    if own := problem.coupling:
        rows = zip(own.A, own.b, own.inequality, strict=True)
        return {"coupling": [a @ x <= b if is_inequality else a @ x == b for a, b, is_inequality in rows]}
    ties, kinds = problem.links or {}, {links.Sum: "sum", links.SumAtMost: "sum-at-most"}
    if problem.form == "network":
        return {"link": lambda mine, theirs, j: units.cost * link_cost(ties[j], mine - theirs) / 2}
    if problem.shared is None:
        return {}
    sets = {j: {"kind": kinds[type(link)], **vars(link)} for j, link in ties.items() if type(link) in kinds}
    return {"shared": {j: S @ x for j, S in problem.shared.items()}, "sets": sets}
