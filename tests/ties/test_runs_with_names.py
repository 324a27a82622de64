"""Names in the run folder, in the commands, and on several ranks."""

import csv
from pathlib import Path

import numpy as np
import pytest
from app_fixtures import dadmm, draft_figures, in_empty_folder  # noqa: F401
from app_support import DADMM, solution_bits, summary_of, write
from ties_support import assert_same

import dadmm_mpi
from benchmarks.models.model import Draws
from benchmarks.models.race import MODELS, SEED

MODEL = """\
import cvxpy as cp
import dadmm_mpi as dadmm

def home(node, limit=1.0):
    i, grid, level = node.index, cp.Variable((1, 2)), cp.Variable()
    gain = -cp.sum_squares(grid - node.rng.uniform(1, 3, (1, 2))) - (level - i) ** 2
    ties = {"coupling": {f"feeder/{i % 2}": grid <= limit}, "shared": {} if i % 4 else {"=level": level}}
    return dadmm.from_cvxpy({"level": level, "grid.kW": grid}, cp.Maximize(gain), [grid >= 0], **ties)
"""
CONFIG = "problem: {kind: python, model: 'model.py:home'}\ngraph: {kind: line, agents: 5}\n"


@pytest.fixture
def config():
    write("model.py", MODEL)
    return write("homes.yaml", CONFIG)


def test_the_folder_and_the_commands_use_the_names(dadmm, config, draft_figures):  # noqa: F811
    model = {"kind": "python", "model": "model.py:home"}
    solved = dadmm_mpi.solve(model, {"kind": "line", "agents": 5}, out="run", history={"iterates": True})
    loaded = dadmm_mpi.Result.load("run")
    for part in ("x", "iterates", "prices", "multipliers"):
        assert_same(getattr(loaded, part), getattr(solved, part), tolerance=0)
    assert list(loaded.x[0]) == ["level", "grid.kW"] and loaded.prices["feeder/1"].shape == (1, 2)
    assert loaded.multipliers[0]["=level"] == pytest.approx(-4, abs=1e-4) and loaded.objective < 0
    for table, name in (("solution", "level"), ("prices", "feeder/0"), ("multipliers", "'=level")):
        assert next(csv.DictReader(Path(f"run/{table}.csv").read_text().splitlines()))["name"] == name
    assert "Verified" in dadmm("verify", "run").stdout
    assert dadmm("report", "run").returncode == 0 and "feeder/1" in Path("run/report.html").read_text()
    assert dadmm("run", config, "--ranks", 1, "--out", "warm", "--set", "warm_start=run").returncode == 0
    assert summary_of("warm")["iterations"] <= 10 < loaded.iterations

    arrays = dict(np.load("run/solution.npz"))
    np.savez("run/solution.npz", **arrays | {"x_1.grid.kW": arrays["x_1.grid.kW"] + 1})
    assert "miss the coupling 'feeder/1'" in dadmm("verify", "run").stdout


def test_the_same_bits_on_three_ranks_and_across_a_resume(dadmm, config, mpiexec):  # noqa: F811
    assert dadmm("run", config, "--ranks", 1, "--out", "one").returncode == 0
    dadmm("run", config, "--ranks", 1, "--out", "three", "--set", "stop.max_iterations=20")
    done = mpiexec(3, *DADMM, "resume", "three", "--set", "stop.max_iterations=5000")
    assert done.returncode == 0, done.stderr
    assert summary_of("three")["ranks"] == 3 and solution_bits("three") == solution_bits("one")


@pytest.mark.parametrize("name", ["p2p", "distflow", "farmer", "transport", "multicommodity"])
def test_models_from_the_literature(name):
    model = MODELS[name](Draws(SEED))
    result, (problem, parts, ties) = dadmm_mpi.solve(model.agent, model.graph), model.assembled()
    problem.solve("CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    assert result.status == "converged" and result.objective == pytest.approx(problem.value, rel=1e-6)
    assert_same(result.x, [{key: variable.value for key, variable in p.variable.items()} for p in parts])
    if name == "distflow":
        found = {(i, key): own for i, ties in enumerate(result.multipliers) for key, own in ties.items()}
        assert_same(found, {key: tie.dual_value for key, tie in ties.items()})
    elif name == "p2p":  # a trade that does not take place has a range of prices
        made = [f"trade {i}-{4 + k}" for i in range(4) for k in np.flatnonzero(result.x[i]["sold"] > 1e-3)]
        assert_same({key: result.prices[key] for key in made}, {key: ties[key].dual_value for key in made})
    elif name == "transport":  # the prices are unique but for a constant
        assert np.ptp(result.prices["demand"] - ties["demand"].dual_value) < 1e-4
