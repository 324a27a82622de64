"""Small random problems whose data are of size 1, and the same problems in other units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems import links
from dadmm_mpi.problems.local import Coupling, LocalProblem
from dadmm_mpi.program.matrices import dense
from dadmm_mpi.program.program import Loss, Program

FORMS = ("consensus", "coupled", "network", "shared")
COSTS = (
    "quadratic",
    "flat quadratic",
    "linear",
    "degenerate",
    "lasso",
    "logistic",
    "kinked",
    "mixed",
    "zero cost",
    "zero optimum",
    "zero price",
)
_MIXED = ("quadratic", "flat quadratic", "linear", "lasso", "zero cost")
_NEED_BOUNDS = ("flat quadratic", "linear", "degenerate", "mixed")


class Units(NamedTuple):
    """Factors on the costs, on each variable's values, and on each coupling row or shared entry."""

    cost: float = 1.0
    variables: Any = 1.0
    rows: Any = 1.0


@dataclass(frozen=True)
class Sample:
    graph: Graph
    problems: list[LocalProblem]
    rows: int
    planted: Array
    optimum: float | None = None
    """Where the construction tells it exactly."""
    is_feasible: bool = True
    cones: Callable[[int, Any], tuple[Any, list[Any]]] | None = None
    """An agent's further cost and constraints, at a CVXPY variable."""

    def in_units(self, units: Units) -> list[LocalProblem]:
        return [converted(problem, units) for problem in self.problems]


def draw(form: str, cost: str, rng: np.random.Generator) -> Sample:
    """Feasible by construction: every set and every tie holds at one planted point."""
    agents, size, rows = int(rng.integers(2, 8)), int(rng.integers(1, 5)), int(rng.integers(1, 4))
    tree = [(int(rng.integers(max(0, i - 2), i)), i) for i in range(1, agents)]
    extra = [(i, j) for j in range(agents) for i in range(j) if rng.random() < 0.2]
    graph = Graph(agents, sorted({*tree, *extra}))
    whole = cost == "degenerate"
    planted = _numbers(rng, whole, size) * (cost != "zero optimum")
    spread = rng.choice([0, 0, 1.5])  # of the agents' costs, in powers of ten
    programs = []
    for _ in range(agents):
        own = _cost(str(rng.choice(_MIXED)) if cost == "mixed" else cost, planted, rng)
        own = converted_program(own, 10 ** rng.uniform(-spread, spread), np.ones(size))
        programs.append(replace(own, **_set(planted, cost in _NEED_BOUNDS, whole, rng)))

    problems = [LocalProblem(program) for program in programs]
    if form == "coupled":
        inequality = rng.random(rows) < 0.5
        maps = _numbers(rng, whole, agents, rows, size) * (rng.random((agents, rows, size)) < 0.8)
        shifts = _numbers(rng, whole, agents, rows) * rng.integers(2)
        shifts += rng.integers(2) * inequality - np.roll(shifts, 1, axis=0)
        couplings = [Coupling(A, A @ planted + b, inequality) for A, b in zip(maps, shifts, strict=True)]
        problems = [replace(p, coupling=c) for p, c in zip(problems, couplings, strict=True)]
    elif form == "network":
        kind = (links.SquaredDifference, links.L1Difference, links.L2Difference)[rng.integers(3)]
        link = kind(10 ** rng.uniform(-1.5, 1))
        problems = [replace(p, links=dict.fromkeys(graph.neighbors[i], link)) for i, p in enumerate(problems)]
    elif form == "shared":
        problems = _with_shared(problems, graph, planted, rows, whole, rng)
    return Sample(graph, problems, rows, planted, 0.0 if cost.startswith("zero") else None)


def _numbers(rng: np.random.Generator, whole: bool, *shape: int) -> Array:
    """Small whole numbers give ties and corners where more constraints meet than need to."""
    return rng.integers(-1, 2, shape).astype(float) if whole else rng.normal(size=shape)


def _cost(kind: str, planted: Array, rng: np.random.Generator) -> Program:
    size = len(planted)
    M, y, q = rng.normal(size=(size + 3, size)), rng.normal(size=size + 3), 2 * rng.normal(size=size)
    match kind:
        case "quadratic":
            return Program(size, P=M.T @ M, q=q)
        case "flat quadratic":
            return Program(size, P=np.outer(M[0], M[0]), q=q)
        case "linear" | "degenerate":
            return Program(size, q=_numbers(rng, kind == "degenerate", size))
        case "lasso":
            return Program(size, l1=np.full(size, rng.uniform(0, 2)), losses=(Loss("squared", M, y),))
        case "logistic":
            return Program(size, P=0.1 * np.eye(size), losses=(Loss("logistic", M, y),))
        case "kinked":
            return Program(size, losses=(Loss("absolute", M, y), Loss("hinge", M[::-1], y)))
        case "zero optimum":
            return Program(size, P=M.T @ M, q=q, l1=1.2 * np.abs(q))
        case "zero price":
            return Program(size, losses=(Loss("squared", M, -M @ planted),))
    return Program(size)


def _set(planted: Array, bounded: bool, whole: bool, rng: np.random.Generator) -> dict[str, Any]:
    size, parts = len(planted), dict[str, Any]()

    def room(count: int) -> Array:
        return rng.integers(0, 3, count) if whole else rng.uniform(0.1, 2, count)

    if bounded or rng.random() < 0.5:
        width = 1 if bounded or rng.random() < 0.7 else 1e6  # a huge bound often stands for none
        parts.update(lower=planted - width * room(size), upper=planted + width * room(size))
    if rng.random() < 0.4:
        G = _numbers(rng, whole, 2, size)
        parts.update(G=G, h=G @ planted + room(2))
    return parts


def _with_shared(
    problems: list[LocalProblem],
    graph: Graph,
    planted: Array,
    rows: int,
    whole: bool,
    rng: np.random.Generator,
) -> list[LocalProblem]:
    maps: list[dict[int, Array]] = [{} for _ in problems]
    ties: list[dict[int, links.Link]] = [{} for _ in problems]
    kind = rng.choice(["equal", "equal", "sum", "sum-at-most"])
    for i, j in graph.edges:
        S = _numbers(rng, whole, rows, len(planted))
        if rng.random() < 0.5:
            S = np.eye(len(planted))[rng.integers(len(planted), size=rows)]
        value = 2 * S @ planted
        link = {"equal": links.Equal(), "sum": links.Sum(value), "sum-at-most": links.SumAtMost(value)}[kind]
        maps[i][j] = maps[j][i] = S
        ties[i][j] = ties[j][i] = link
    return [replace(p, shared=S, links=own) for p, S, own in zip(problems, maps, ties, strict=True)]


def converted(problem: LocalProblem, units: Units) -> LocalProblem:
    stretch = np.broadcast_to(units.variables, problem.program.size)
    rows, coupling = np.reshape(units.rows, (-1, 1)), problem.coupling
    return LocalProblem(
        converted_program(problem.program, units.cost, stretch),
        coupling=coupling and replace(coupling, A=rows * coupling.A / stretch, b=units.rows * coupling.b),
        links=problem.links and {j: _converted_link(link, units) for j, link in problem.links.items()},
        shared=problem.shared and {j: rows * S / stretch for j, S in problem.shared.items()},
    )


def _converted_link(link: links.Link, units: Units) -> links.Link:
    """A link's cost weighs all entries alike, so they must share one unit."""
    if isinstance(link, links.DifferenceCost):
        power = 2 if isinstance(link, links.SquaredDifference) else 1
        return replace(link, weight=link.weight * units.cost / float(units.variables) ** power)
    return (
        replace(link, value=link.value * units.rows)
        if isinstance(link, links.Sum | links.SumAtMost)
        else link
    )


def converted_program(program: Program, cost: float, stretch: Array) -> Program:
    factors = {"P": cost / np.outer(stretch, stretch), "q": cost / stretch, "l1": cost / stretch}
    factors |= {"lower": stretch, "upper": stretch, "G": 1 / stretch, "E": 1 / stretch}
    parts = {
        key: dense(part) * factors[key] for key in factors if (part := getattr(program, key)) is not None
    }
    losses = [
        replace(one, matrix=dense(one.matrix) / stretch, weight=one.weight * cost) for one in program.losses
    ]
    return replace(program, constant=cost * program.constant, losses=tuple(losses), **parts)
