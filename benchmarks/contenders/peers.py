"""DeDe and mpi-sppy, as a script for an interpreter of their own: DeDe pins old CVXPY and NumPy.

It reads a task from a JSON file, and replaces it by the seconds and the iterate after each iteration.
"""

import json
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

Trace = list[tuple[float, Any]]
CROPS = range(3)


def allocation(speed: list[list[float]], capacity: float, rho: float, seconds: float) -> Trace:
    """DeDe on all cores. The time to start Ray is not counted."""
    ray = _local_ray()
    import cvxpy as cp
    import dede

    start, gains = time.perf_counter(), np.array(speed)
    X = dede.Variable(gains.shape, nonneg=True)
    resources = [X[:, j].sum() <= capacity for j in range(gains.shape[1])]
    demands = [X[i, :].sum() <= 1 for i in range(len(gains))]
    utility = sum(cp.log(gains[i] @ X[i, :]) for i in range(len(gains)))
    problem, trace = dede.Problem(dede.Maximize(utility), resources, demands), Trace()
    try:
        while not trace or trace[-1][0] < seconds:
            problem.solve(rho=rho, num_iter=1, solver=cp.ECOS)
            if not trace:
                actors = problem._subprob_cache.probs
                places = [
                    at for own in ray.get([a.get_solution_idx_d.remote() for a in actors]) for _, at in own
                ]
            found = np.zeros(gains.size)
            found[places] = problem.sol_d
            trace.append(
                (time.perf_counter() - start - ray.seconds, found.reshape(gains.shape, order="F").tolist())
            )
    except cp.SolverError:  # at a poor penalty; the run counts as far as it came
        pass
    finally:
        ray.shutdown()
    return trace


def _local_ray() -> Any:
    """On the loopback address, and without its API server, which asks for cloud metadata in any case."""
    os.environ |= {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    import ray
    from ray._private.node import Node

    Node.start_api_server = lambda *_, **__: None
    start_ray = partial(ray.init, address="local", include_dashboard=False, object_store_memory=2**28)

    def timed_start(**options: Any) -> None:
        start = time.perf_counter()
        start_ray(**options)
        ray.seconds = time.perf_counter() - start

    ray.init = timed_start
    return ray


def farmer(yields: list[list[float]], rho: float, seconds: float) -> Trace:
    """Progressive hedging in one process, on HiGHS. An iterate is the scenarios' mean plan."""
    from mpisppy.extensions.extension import Extension
    from mpisppy.opt.ph import PH

    start, trace = time.perf_counter(), Trace()

    class Recorder(Extension):
        def enditer(self) -> None:
            plans = [[own.land[crop].value for crop in CROPS] for own in self.opt.local_scenarios.values()]
            trace.append((time.perf_counter() - start, np.mean(plans, axis=0).tolist()))

    options = {"solver_name": "highs", "PHIterLimit": 10**6, "defaultPHrho": rho, "convthresh": 1e-7}
    options |= {"time_limit": seconds, "iter0_solver_options": {}, "iterk_solver_options": {}, "smoothed": 0}
    options |= dict.fromkeys(("verbose", "display_progress", "display_timing"), False)
    names = [f"scenario{k}" for k in range(len(yields))]
    PH(options, names, partial(_scenario, yields), extensions=Recorder).ph_main()
    return trace


def _scenario(yields: list[list[float]], name: str) -> Any:
    import pyomo.environ as pyo
    from mpisppy.utils.sputils import attach_root_node

    model, crop = pyo.ConcreteModel(name), yields[int(name.removeprefix("scenario"))]
    model.land = land = pyo.Var(CROPS, bounds=(0, 500))
    model.bought = bought = pyo.Var(range(2), within=pyo.NonNegativeReals)
    model.sold = sold = pyo.Var(range(4), within=pyo.NonNegativeReals)
    model.rules = pyo.ConstraintList()
    for k, feed in enumerate((200, 240)):
        model.rules.add(crop[k] * land[k] + bought[k] - sold[k] >= feed)
    for rule in sum(land.values()) <= 500, sold[2] + sold[3] <= crop[2] * land[2], sold[2] <= 6000:
        model.rules.add(rule)
    planting = 150 * land[0] + 230 * land[1] + 260 * land[2]
    trade = 238 * bought[0] + 210 * bought[1] - 170 * sold[0] - 150 * sold[1] - 36 * sold[2] - 10 * sold[3]
    model.cost = pyo.Objective(expr=planting + trade)
    attach_root_node(model, planting, [land])
    model._mpisppy_probability = 1 / len(yields)
    return model


if __name__ == "__main__":
    file = Path(sys.argv[1])
    task = json.loads(file.read_text())
    peers: dict[str, Callable[..., Trace]] = {"allocation": allocation, "farmer": farmer}
    file.write_text(json.dumps(peers[task.pop("name")](**task)))
