"""Seeded programs with any mix of parts, and their solutions by CVXPY."""

import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np
import scipy.sparse

from dadmm_mpi.program.evaluate import violation
from dadmm_mpi.program.metric import Metric
from dadmm_mpi.program.program import Ball, Cone, GroupNorm, Loss, Program

LOSSES = ("squared", "logistic", "hinge", "absolute")
COSTS = ("diagonal", "definite", "singular", "q", "l1", "groups", *LOSSES)
SETS = ("box", "fixed", "G", "E", "ball", "cone")
MAPS = ("identity", "dense", "selection", "stack", "one-sided", "one-sided identity", "zero rows")


def random_program(rng, parts, n):
    inside = rng.normal(size=n)
    fields = {}
    if "diagonal" in parts:
        fields["P"] = np.diag(rng.uniform(0.1, 2, n))
    for part, rank in (("definite", 2 * n), ("singular", n // 2)):
        if part in parts:
            root = rng.normal(size=(rank, n))
            fields["P"] = root.T @ root
    if "q" in parts:
        fields["q"] = rng.normal(size=n).round(int(rng.choice([0, 6])))  # whole numbers make ties
    if "l1" in parts:
        fields["l1"] = rng.uniform(0, 2, n) * (rng.random(n) < 0.8)
    if "groups" in parts:
        fields["groups"] = tuple(
            GroupNorm(at, rng.uniform(0.1, 3)) for at in np.array_split(np.arange(n), min(n, 2))
        )
    rows = rng.integers(3 * n + 10, size=4 * n + 10)  # some rows repeat
    fields["losses"] = tuple(
        Loss(kind, rng.normal(size=(len(rows), n))[rows], rng.normal(size=len(rows))[rows])
        for kind in LOSSES
        if kind in parts
    )
    if "box" in parts or "fixed" in parts:
        fields["lower"], fields["upper"] = inside - rng.uniform(0, 2, n), inside + rng.uniform(0, 2, n)
    if "fixed" in parts:
        fields["lower"][0] = fields["upper"][0] = inside[0]
    if "G" in parts:
        G = rng.normal(size=(n + 2, n)).round(int(rng.choice([0, 6])))
        h = G @ inside + rng.uniform(0.01, 1, len(G))
        fields.update(G=np.vstack([G, G[:1]]), h=np.append(h, h[0]))
    if "E" in parts:
        E = rng.normal(size=(max(n // 3, 1), n))
        E = np.vstack([E, 2 * E[:1]])
        fields.update(E=E, e=E @ inside)
    if "ball" in parts:
        at = np.arange(n // 2, n)
        fields["balls"] = (Ball(at, inside[at] + 0.1, 0.5 + 0.1 * n),)
    if "cone" in parts:
        matrix = rng.normal(size=(3, n))
        kind, point = [
            ("second-order", [2, 0.5, 1]),
            ("exponential", [0, 1, 2]),
            ("power", [1, 1, 0.3]),
            ("semidefinite", [1, 0.3, 1]),
        ][rng.integers(4)]
        fields["cones"] = (Cone(kind, matrix, matrix @ inside + point, 0.3),)
    return Program(n, **fields)


def random_map(rng, kind, n):
    """A and its one-sided rows."""
    if "identity" in kind:
        return None, np.ones(n, dtype=bool) if "one-sided" in kind else None
    if kind == "selection":
        return np.eye(n)[rng.permutation(n)[: n // 2 + 1]], None
    if kind == "stack":
        return np.vstack([np.eye(n), np.eye(n)[: n // 2]]), None
    A = rng.normal(size=(rng.integers(1, n + 3), n))
    if kind == "zero rows":
        A[0] = 0
    return A, rng.random(len(A)) < 0.6 if kind == "one-sided" else None


def random_weight(rng, rows, may_be_dense):
    kind = rng.integers(3 if may_be_dense else 2)
    if kind == 2:
        root = rng.normal(size=(rows + 2, rows))
        return Metric(root.T @ root + 0.1 * np.eye(rows), dense=True)
    return Metric(rng.uniform(0.2, 5, rows)) if kind else float(rng.uniform(0.2, 5))


def random_case(seed):
    """A program with a bounded step, its A and one-sided rows, and a weight."""
    rng = np.random.default_rng(seed)
    n, kind = int(rng.integers(1, 12)), MAPS[seed % len(MAPS)]
    parts = {*rng.choice(COSTS, rng.integers(4)), *rng.choice(SETS, rng.integers(3))}
    if "q" in parts or "logistic" in parts:
        parts |= (
            set() if kind in ("identity", "stack") or parts & {"diagonal", "definite", "squared"} else {"box"}
        )
    A, one_sided = random_map(rng, kind, n)
    rows = n if A is None else len(A)
    return rng, random_program(rng, parts, n), A, one_sided, random_weight(rng, rows, one_sided is None)


def as_sparse(program):
    changes = {name: scipy.sparse.csr_array(M) for name in "PGE" if (M := getattr(program, name)) is not None}
    losses = tuple(replace(loss, matrix=scipy.sparse.csr_array(loss.matrix)) for loss in program.losses)
    return replace(program, losses=losses, **changes)


def in_units(program, units, costs=1.0, rows=1.0):
    """The program over units·x with its cost and its rows multiplied. A group or ball has one unit."""

    def maybe(value, change):
        return None if value is None else change(value)

    def factors(count):
        return np.where(np.arange(count) % 2, rows, 1.0)

    return replace(
        program,
        P=maybe(program.P, lambda P: costs * P / np.outer(units, units)),
        q=maybe(program.q, lambda q: costs * q / units),
        l1=maybe(program.l1, lambda l1: costs * l1 / units),
        losses=tuple(Loss(s.kind, s.matrix / units, s.offset, costs * s.weight) for s in program.losses),
        groups=tuple(GroupNorm(g.indices, costs * g.weight / units[g.indices[0]]) for g in program.groups),
        balls=tuple(
            Ball(b.indices, b.center * units[b.indices], b.radius * units[b.indices[0]])
            for b in program.balls
        ),
        lower=maybe(program.lower, lambda lower: lower * units),
        upper=maybe(program.upper, lambda upper: upper * units),
        G=maybe(program.G, lambda G: factors(len(G))[:, None] * G / units),
        h=maybe(program.h, lambda h: factors(len(h)) * h),
        E=maybe(program.E, lambda E: factors(len(E))[:, None] * E / units),
        e=maybe(program.e, lambda e: factors(len(e)) * e),
        cones=tuple(
            replace(c, matrix=rows * c.matrix / units, offset=rows * c.offset) for c in program.cones
        ),
    )


def in_cvxpy(program, x):
    terms = {
        "squared": lambda t: cp.square(t) / 2,
        "logistic": cp.logistic,
        "hinge": cp.pos,
        "absolute": cp.abs,
    }
    cost = cp.Constant(program.constant) + sum(
        cp.sum(cp.multiply(s.weight, terms[s.kind](s.matrix @ x + s.offset))) for s in program.losses
    )
    cost += sum(group.weight * cp.norm(x[group.indices]) for group in program.groups)
    cost += 0 if program.P is None else cp.quad_form(x, program.P, assume_PSD=True) / 2
    cost += 0 if program.q is None else program.q @ x
    cost += 0 if program.l1 is None else program.l1 @ cp.abs(x)
    rules = [cp.norm(x[ball.indices] - ball.center) <= ball.radius for ball in program.balls]
    rules += [] if program.lower is None else [x >= program.lower]
    rules += [] if program.upper is None else [x <= program.upper]
    rules += [] if program.G is None else [program.G @ x <= program.h]
    rules += [] if program.E is None else [program.E @ x == program.e]
    for cone in program.cones:
        a, b, c = cone.offset - cone.matrix @ x
        rules.append(
            {
                "second-order": cp.norm(cp.hstack([b, c])) <= a,
                "exponential": cp.ExpCone(a, b, c),
                "power": cp.PowCone3D(a, b, c, 0.3),
                "semidefinite": cp.bmat([[a, b / 2**0.5], [b / 2**0.5, c]]) >> 0,
            }[cone.kind]
        )
    return cost, rules


def reference_step(program, A, one_sided, weight, target):
    """The step's minimizer, and the function that gives the step's objective at any x."""
    x = cp.Variable(program.size)
    cost, rules = in_cvxpy(program, x)
    gap = (x if A is None else A @ x) - target
    values = weight.values if isinstance(weight, Metric) else np.full(len(target), weight)
    if values.ndim == 2:
        cost += cp.sum_squares(np.linalg.cholesky(values).T @ gap) / 2
    elif one_sided is None:
        cost += values @ cp.square(gap) / 2
    else:
        cost += (values * one_sided) @ cp.square(cp.pos(gap)) / 2 + (values * ~one_sided) @ cp.square(gap) / 2
    problem = cp.Problem(cp.Minimize(cost + 0 * cp.sum(x)), rules)
    tight = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
    with warnings.catch_warnings(action="ignore"):
        try:
            problem.solve("CLARABEL", max_step_fraction=0.9, **tight)
        except cp.SolverError:  # shorter steps keep it clear of an exponential cone's boundary
            problem.solve("CLARABEL", max_step_fraction=0.6, warm_start=False, **tight)

    def objective(point):
        x.value = point
        return cost.value

    return x.value, objective


def assert_solves(x, program, A, one_sided, weight, target, accuracy=1e-7):
    """A feasible point that is as good as CVXPY's. The minimizer itself need not be unique."""
    expected, objective = reference_step(program, A, one_sided, weight, target)
    best = objective(expected)
    assert violation(program, x) < accuracy * (1 + np.abs(x).max())
    assert objective(x) - best < accuracy * (1 + abs(best))
