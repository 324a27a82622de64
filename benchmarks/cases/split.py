"""Splitting 100,000 variables for 8 agents, beside CVXPY's own compilation for Clarabel, in CPU time."""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial

import cvxpy as cp
import numpy as np
import scipy.sparse

import dadmm_mpi as dadmm
from benchmarks.bench import Bench, require
from benchmarks.figures import Figure, ratios

_AGENTS = 8
_CHECKED = 200  # variables of the instance that is also solved
_split = partial(dadmm.split, agents=_AGENTS)
Draws = np.random.Generator


def measure(bench: Bench) -> Iterator[Figure]:
    size = bench.size(100_000, _CHECKED)
    for model in bench.size((chain, image, flow, allocation, two_stage, sparse_lasso), (chain,)):
        small = model(np.random.default_rng(0), _CHECKED)
        optimum = small.solve(cp.CLARABEL)
        require("split", abs(_split(small).solve().objective / optimum - 1), 1e-4)
        fresh = partial(_seconds, model, size)
        turns = [
            (fresh(_split), fresh(lambda own: own.get_problem_data(cp.CLARABEL)))
            for _ in range(bench.repeats)
        ]
        ours, theirs = zip(*turns, strict=True)
        name = model.__name__.replace("_", " ")
        yield Figure(f"{name}: split", ours, "s")
        yield Figure(f"{name}: split / CVXPY's compilation", ratios(ours, theirs), at_most=3)


def _seconds(
    model: Callable[[Draws, int], cp.Problem], size: int, work: Callable[[cp.Problem], object]
) -> float:
    problem, start = model(np.random.default_rng(0), size), time.process_time()
    work(problem)
    return time.process_time() - start


def chain(rng: Draws, size: int) -> cp.Problem:
    x = cp.Variable(size)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - rng.normal(size=size)) + cp.tv(x)))


def image(rng: Draws, size: int) -> cp.Problem:
    U = cp.Variable((math.isqrt(size) + 1, math.isqrt(size)))
    return cp.Problem(cp.Minimize(cp.sum_squares(U - rng.normal(size=U.shape)) + cp.tv(U)))


def flow(rng: Draws, size: int) -> cp.Problem:
    side = math.isqrt(size // 2) + 1
    line, eye = scipy.sparse.diags([1.0, -1.0], [0, 1], (side - 1, side)), scipy.sparse.eye(side)
    incidence = scipy.sparse.vstack([scipy.sparse.kron(line, eye), scipy.sparse.kron(eye, line)]).T.tocsr()
    f, supply = cp.Variable(incidence.shape[1]), rng.normal(size=side**2)
    cost = rng.random(f.size) @ f + cp.sum_squares(f)
    return cp.Problem(cp.Minimize(cost), [incidence @ f == supply - supply.mean(), cp.abs(f) <= 5])


def allocation(rng: Draws, size: int) -> cp.Problem:
    resources = math.isqrt(size // 40)
    X = cp.Variable((size // resources, resources), nonneg=True)
    utility = cp.sum(cp.log(cp.sum(cp.multiply(rng.uniform(1, 2, X.shape), X), axis=1)))
    return cp.Problem(cp.Maximize(utility), [cp.sum(X, axis=0) <= 20, cp.sum(X, axis=1) <= 1])


def two_stage(rng: Draws, size: int) -> cp.Problem:
    count = size // 20
    order, sold = cp.Variable(20, nonneg=True), cp.Variable((count, 20), nonneg=True)
    rules = [sold <= rng.random(sold.shape), sold <= np.ones((count, 1)) @ order[None, :]]
    profit = cp.sum(sold @ rng.uniform(2, 4, 20)) / count - cp.sum(order)
    return cp.Problem(cp.Maximize(profit), [*rules, cp.sum(sold, axis=1) <= 5, cp.sum(order) <= 9])


def sparse_lasso(rng: Draws, size: int) -> cp.Problem:
    rows = max(size // 50, 20)
    A, x = scipy.sparse.random(rows, size, 4 / rows, "csr", random_state=rng), cp.Variable(size)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - rng.normal(size=rows)) + cp.norm1(x)))
