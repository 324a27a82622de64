"""A slow local step holds up neither the time limit nor a signal, and the summary says who was slow."""

import os
import signal
import time

import networkx as nx
import numpy as np
import pytest
from qp_problems import qp_problem

import dadmm_mpi as dadmm
from dadmm_mpi.cli.main import main
from dadmm_mpi.runtime.stopping import deadline
from dadmm_mpi.solvers.base import check_stop
from dadmm_mpi.solvers.prepared import PreparedSolver

RING = nx.cycle_graph(4)
PROBLEM = qp_problem("inequality coupling", RING)


@pytest.mark.parametrize("status", ["time_limit", "interrupted"])
@pytest.mark.parametrize("step", [1, 14])
def test_an_endless_step_is_abandoned_and_the_checkpoint_stands(status, step, tmp_path, monkeypatch):
    solve = PreparedSolver.solve

    def endless(solver, weight, target):
        if solver.steps == step - 1:
            if status == "interrupted":
                os.kill(os.getpid(), signal.SIGTERM)
            for _ in range(3000):
                check_stop()
                time.sleep(0.01)
            pytest.fail("the step was never asked to stop")
        return solve(solver, weight, target)

    with monkeypatch.context() as patch:
        patch.setattr(deadline, "_GRACE", 0.0)
        patch.setattr(PreparedSolver, "solve", endless)
        stop = {"time_limit": 1} if status == "time_limit" else {}
        result = dadmm.solve(PROBLEM, RING, stop=stop, out=tmp_path / "run")
    assert result.status == status and result.iterations < step
    assert main(["resume", str(result.folder), "--ranks", "1", "--set", "stop.time_limit=600"]) == 0
    np.testing.assert_array_equal(dadmm.Result.load(result.folder).x, dadmm.solve(PROBLEM, RING).x)


def test_the_summary_names_the_methods_and_the_slowest_agent(monkeypatch):
    solve = PreparedSolver.solve

    def slow_at_agent_two(solver, weight, target):
        time.sleep(0.02 * np.array_equal(solver.program.q, PROBLEM["agents"][2]["q"]))
        return solve(solver, weight, target)

    monkeypatch.setattr(PreparedSolver, "solve", slow_at_agent_two)
    summary = dadmm.solve(PROBLEM, RING, stop={"max_iterations": 10}).summary
    assert summary["local_methods"] == {"dense active set": {"steps": 40, "fallbacks": 0}}
    assert summary["slowest_agent"]["agent"] == 2 and summary["slowest_agent"]["seconds"] >= 0.2
