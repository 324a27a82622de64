"""Chang's constrained LASSO on 2 ranks to |Acc| + Feas ≤ 1e-4, beside centralized solvers, which run once."""

from collections.abc import Iterator

import numpy as np

from benchmarks.bench import Bench, require
from benchmarks.figures import Figure
from benchmarks.instances import Lasso, for_iterations, load

_ACCURACY = 1e-4
_FASTEST_CENTRAL = "SCS", {"eps_abs": 1e-4, "eps_rel": 1e-4}


def measure(bench: Bench) -> Iterator[Figure]:
    agents, dimension, samples, constraints = bench.size((50, 500, 100, 250), (4, 10, 5, 5))
    sizes = {"dimension": dimension, "samples": samples, "constraints": constraints}
    config = {
        "problem": {"kind": "constrained-lasso", **sizes},
        "graph": {"kind": "small-world", "agents": agents},
    }
    problem = Lasso.of(load(config)[0])
    [(clarabel, best)] = bench.launch("with_cvxpy.lasso", 1, problem=problem, solver="CLARABEL", options={})
    optimum = problem.cost(best)
    require("Clarabel", problem.error(best, optimum), 1e-7)
    yield Figure("CVXPY with Clarabel at its defaults", [clarabel], "s")

    # A first run finds the check at which the accuracy is reached; the timed ones end there.
    scout = bench.run(config | {"stop": for_iterations(400), "history": {"iterates": True}}, 2).result
    errors = np.array([problem.error(x, optimum) for x in np.stack(scout.iterates, axis=1)])
    require("dadmm-mpi", errors.min(), _ACCURACY)
    needed, seconds = int(scout.history[np.argmax(errors <= _ACCURACY)]["iteration"]), []
    for _ in range(bench.repeats):
        run = bench.run(config | {"stop": for_iterations(needed)}, 2)
        require("dadmm-mpi", problem.error(np.array(run.result.x), optimum), _ACCURACY)
        seconds.append(run.loop_seconds + run.other_seconds)
    yield Figure(f"{scout.summary['algorithm']}: {needed} iterations and the set-up", seconds, "s")
    yield Figure("Clarabel / ours", [clarabel / own for own in seconds], at_least=15)

    solver, options = _FASTEST_CENTRAL
    [(central, x)] = bench.launch("with_cvxpy.lasso", 1, problem=problem, solver=solver, options=options)
    require(solver, problem.error(x, optimum), _ACCURACY)
    yield Figure(f"CVXPY with {solver} at matching accuracy", [central], "s")
    yield Figure(f"{solver} / ours", [central / own for own in seconds])
