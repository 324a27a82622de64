"""The compiler against CVXPY, on random model texts. To search further, widen `SEEDS`."""

import cvxpy as cp
import numpy as np
import pytest
from random_models import RandomModel, value_of

from dadmm_mpi.centralized.solve import solve_centrally
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.problems.cvxpy.compile import Compiler, Model
from dadmm_mpi.problems.local import LocalProblem

SEEDS = range(20)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_compiled_optimum_is_the_models(seed):
    """Clarabel solves the program, so that no local solver has a part in it."""
    model = RandomModel(seed)
    cost, constraints = model.problem.objective.expr, model.problem.constraints
    compiler = Compiler(Model(model.variables[: seed % 3], cost, constraints, [cp.Constant(0.0)]))
    for _ in range(2 if model.parameters else 1):
        status, best, values = model.solve()
        compiler.refresh()
        found = solve_centrally([LocalProblem(compiler.compiled.program)], Graph(1, []))
        assert found.status == status == "optimal"
        for start in compiler.starts:
            start.hand_back(compiler.compiled.variables.entries_at(found.point))
        assert found.objective == pytest.approx(best, rel=1e-5, abs=1e-5)
        for variable, value in zip(model.variables, values, strict=True):
            np.testing.assert_allclose(value_of(variable), value, atol=3e-3)
        model.redraw()
