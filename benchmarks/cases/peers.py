"""`split` beside DeDe on a fair allocation and beside mpi-sppy on the farmer problem, to one true accuracy.

The peers run in the interpreter that PEERS_PYTHON names, each at the best of several penalties.
"""

import json
import os
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import dadmm_mpi as dadmm
from benchmarks.bench import Bench, Failure, require
from benchmarks.figures import Figure, ratios
from dadmm_mpi.arrays import Array

_SCRIPT = Path(__file__).parent.parent / "contenders" / "peers.py"
_ACCURACY = 1e-4  # relative, in the objective and in the constraints
_AGENTS = 4
_SECONDS = 20.0  # for each run of a peer


class Race(NamedTuple):
    peer: str
    task: dict[str, Any]
    penalties: tuple[float, ...]
    model: Callable[[], tuple[cp.Problem, cp.Variable]]
    judge: Callable[[Array], tuple[float, float]]
    """The true objective of the variable's value, and its relative violation."""


def measure(bench: Bench) -> Iterator[Figure]:
    if not (python := os.environ.get("PEERS_PYTHON")):
        print("  DeDe and mpi-sppy are left out; to have them, set PEERS_PYTHON as docs/split.md says.")
    for race in _allocation(*bench.size((60, 6), (8, 2))), _farmer(bench.size(30, 4)):
        yield from _race(bench, race, python)


def _race(bench: Bench, race: Race, python: str | None) -> Iterator[Figure]:
    optimum, name = race.model()[0].solve(cp.CLARABEL), race.task["name"]

    def error(value: Array) -> float:
        objective, violation = race.judge(np.array(value))
        return max(abs(objective / optimum - 1), violation)

    def ours() -> float:
        start, (problem, variable) = time.perf_counter(), race.model()
        dadmm.split(problem, _AGENTS, stop={"tolerance": _ACCURACY}).solve()
        seconds = time.perf_counter() - start
        require("dadmm-mpi", error(variable.value), _ACCURACY)
        return seconds

    def theirs(rho: float) -> tuple[bool, float, float]:
        """Whether it missed the accuracy, what sorts such runs, and the seconds."""
        trace = _trace(bench, str(python), race.task | {"rho": rho, "seconds": bench.size(_SECONDS, 1.0)})
        hits = [seconds for seconds, value in trace if error(value) <= _ACCURACY]
        if not trace:
            return True, np.inf, 0.0
        return (False, hits[0], hits[0]) if hits else (True, error(trace[-1][1]), trace[-1][0])

    ours()  # the peers' imports are not counted either
    if not python:
        yield Figure(f"{name}: split and solve", [ours() for _ in range(bench.repeats)], "s")
        return
    rho = min(race.penalties, key=theirs)
    own, runs = zip(*((ours(), theirs(rho)) for _ in range(bench.repeats)), strict=True)
    seconds, stopped = [run[2] for run in runs], any(run[0] for run in runs)
    yield Figure(f"{name}: split and solve", own, "s")
    yield Figure(f"{name}: {race.peer}, at its best penalty of {rho:g}", seconds, "s", is_bound=stopped)
    yield Figure(f"{name}: {race.peer} / ours", ratios(seconds, own), at_least=5, is_bound=stopped)


def _trace(bench: Bench, python: str, task: dict[str, Any]) -> list[tuple[float, Array]]:
    file = bench.folder / "peer.json"
    file.write_text(json.dumps(task))
    done = subprocess.run([python, "-P", _SCRIPT, file], capture_output=True, text=True, check=False)
    if done.returncode:
        raise Failure(f"the peer failed on the {task['name']}:\n{done.stderr[-2000:]}")
    return json.loads(file.read_text())


def _allocation(users: int, resources: int) -> Race:
    speed, capacity = np.random.default_rng(0).uniform(2, 8, (users, resources)), users / resources / 2

    def model() -> tuple[cp.Problem, cp.Variable]:
        X = cp.Variable(speed.shape, nonneg=True)
        utility = cp.sum(cp.log(cp.sum(cp.multiply(speed, X), axis=1)))
        return cp.Problem(cp.Maximize(utility), [cp.sum(X, axis=0) <= capacity, cp.sum(X, axis=1) <= 1]), X

    def judge(X: Array) -> tuple[float, float]:
        excess = max(X.sum(axis=0).max() / capacity - 1, X.sum(axis=1).max() - 1, -X.min())
        return np.log((speed * X).sum(axis=1)).sum(), excess

    task = {"name": "allocation", "speed": speed.tolist(), "capacity": capacity}
    return Race("DeDe", task, (1.0, 3.0, 10.0, 30.0), model, judge)


def _farmer(count: int) -> Race:
    """That of Birge and Louveaux, "Introduction to Stochastic Programming", with more scenarios."""
    yields = np.array([2.5, 3, 20]) * np.random.default_rng(0).uniform(0.8, 1.2, (count, 3))
    planting, buying, selling = np.array([150, 230, 260]), np.array([238, 210]), np.array([170, 150, 36, 10])
    feed = np.tile([200, 240], (count, 1))

    def model() -> tuple[cp.Problem, cp.Variable]:
        land, bought, sold = (cp.Variable(shape, nonneg=True) for shape in (3, (count, 2), (count, 4)))
        crop = yields @ cp.diag(land)
        rules = [cp.sum(land) <= 500, crop[:, :2] + bought - sold[:, :2] >= feed]
        rules += [sold[:, 2] + sold[:, 3] <= crop[:, 2], sold[:, 2] <= 6000]
        cost = planting @ land + cp.sum(bought @ buying - sold @ selling) / count
        return cp.Problem(cp.Minimize(cost), rules), land

    def judge(land: Array) -> tuple[float, float]:
        spare, beets = yields[:, :2] * land[:2] - feed, yields[:, 2] * land[2]
        sold = np.column_stack([np.maximum(spare, 0), np.minimum(beets, 6000), np.maximum(beets - 6000, 0)])
        trade = np.maximum(-spare, 0) @ buying - sold @ selling
        return planting @ land + trade.mean(), max(land.sum() / 500 - 1, -land.min() / 500)

    return Race(
        "mpi-sppy", {"name": "farmer", "yields": yields.tolist()}, (0.3, 1.0, 3.0, 10.0), model, judge
    )
