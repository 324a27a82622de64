"""`dadmm verify` bears out true statuses and refutes false ones, in any units."""

import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from app_support import DISPATCH, DISPATCH_COST, summary_of, the_error, write

from dadmm_mpi import Result

STORED = Path(__file__).parents[1] / "stored" / "format-1"
UNITS = "pmin,pmax,c2,c1,c0\n0,90,0.1,1,0\n0,90,0.1,2,0\n0,90,0.2,3,0\n"
MODEL = """\
from pathlib import Path
import cvxpy as cp
import dadmm_mpi as dadmm

def agent(node):
    x = cp.Variable()
    return dadmm.from_cvxpy(x, (x - float(Path(__file__).with_name(f"aim{node.index}.txt").read_text())) ** 2)
"""


@pytest.fixture
def run(dadmm):
    def solve(config, *words):
        text = config if isinstance(config, str) else json.dumps(config)
        return dadmm("run", write("c.yaml", text), "--ranks=1", "--out=out", "--force", *words).returncode

    return solve


@pytest.fixture
def verdict(dadmm):
    def judge(status, folder="out"):
        done = dadmm("verify", folder)
        assert (done.returncode, done.stderr) == (status, ""), done.stdout
        return done.stdout[re.search("(?m)^[A-Z]", done.stdout).start() :]

    return judge


def claim(status, x=None, **figures):
    """Make the run in out/ say something else than it found."""
    write("out/summary.json", json.dumps(summary_of("out") | {"status": status} | figures))
    if x is not None:
        np.savez("out/solution.npz", **{f"x_{i}": np.array(own, float) for i, own in enumerate(x)})


def qp(*agents, **keys):
    return {"problem": {"kind": "qp", "agents": agents} | keys}


def test_the_figures_are_those_of_the_stored_solution(run, dadmm):
    def figure(name):
        return float(re.search(rf"{name} +(\S+)", done.stdout)[1])

    run(DISPATCH)
    done = dadmm("verify", "out")
    assert done.returncode == 0 and "Verified" in done.stdout
    assert figure("centralized optimum") == pytest.approx(DISPATCH_COST, rel=1e-6)
    assert abs(figure("relative gap")) < 1e-5 and figure("violation") < 1e-2
    claim("converged", [[400.0], [300.0], [100.0]])
    done = dadmm("verify", "out")
    assert done.returncode == 1 and "miss the coupling" in done.stdout
    assert figure("violation") == pytest.approx(50)


@pytest.mark.parametrize("no_bound", [1e7, 1e20, 1e30, 1e300])
@pytest.mark.parametrize(("unit", "cost"), [(1.0, 1.0), (1e-7, 1e-9), (1e5, 1e9)])
def test_neither_units_nor_idle_bounds_excuse_an_error(run, verdict, no_bound, unit, cost):
    """The least of x² − 2x + y and x² − 6x + y, with y ≥ 0 and x − y ≤ 1, is −6.5 at (1.5, 0.5)."""
    P, far = [[2 * cost / unit**2, 0], [0, 0]], min(no_bound * max(unit, 1), 1e300)
    first = {"P": P, "q": [-2 * cost / unit, cost / unit], "lower": [-far, 0], "upper": far}
    second = {"P": P, "q": [-6 * cost / unit, cost / unit], "G": [[1, -1], [1, 1]], "h": [unit, far]}
    run(qp(first, second), "--set=stop.max_iterations=1")
    for x, status, words in [
        ([[1.5, 0.5], [1.5, 0.5]], 0, "Verified"),
        ([[1.65, 0.65], [1.65, 0.65]], 1, f"where the optimum is {-6.5 * cost:.7g}"),
        ([[1.5, 0.25], [1.5, 0.75]], 1, "agents 0 and 1 disagree"),  # at the optimum's cost
        ([[1.5, 0.4], [1.5, 0.4]], 1, "agent 1 violates its own constraints"),
    ]:
        claim("converged", unit * np.array(x), objective=-6.5 * cost)
        assert words in verdict(status)


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_a_zero_optimum(run, verdict, unit):
    assert run(qp(*({"P": [[p]], "q": [q * unit]} for p, q in [(1, 1), (2, -3), (3, 2)]))) == 0
    assert "Verified" in verdict(0)
    claim("converged", [[0.1 * unit]] * 3)
    assert "WRONG" in verdict(1)


def test_a_large_constant_in_the_cost_excuses_nothing(run, verdict):
    assert run(DISPATCH.replace("c0: 561", "c0: 1e12")) == 0
    assert "Verified" in verdict(0)
    claim("converged", [[600.0], [200.0], [50.0]])
    assert "WRONG" in verdict(1)


def test_a_broken_tie_is_named(run, verdict):
    agents = [{"P": [[1]], "q": [0], "shared": {j: [[1]] for j in near}} for near in ([1], [0, 2], [1])]
    assert (
        run(qp(*agents, form="shared", link={"kind": "sum", "value": 2}) | {"graph": {"kind": "line"}}) == 0
    )
    claim("converged", np.array(Result.load("out").x) * [[1], [1], [-1]])
    assert "agents 1 and 2 violate their tie" in verdict(1)


@pytest.mark.parametrize("tolerance", [1e-1, 1e-2, 1e-4, 1e-10])
def test_a_run_is_held_to_its_own_tolerance(run, verdict, tolerance):
    assert run(DISPATCH, f"--set=stop.tolerance={tolerance}") == 0
    assert "Verified" in verdict(0)


def test_claims_that_there_is_no_optimum(run, verdict):
    run(DISPATCH)
    for status in ("infeasible", "unbounded"):
        claim(status)
        assert f"WRONG: the run says {status}, but the problem has an optimum" in verdict(1)
    run(DISPATCH, "--set=problem.demand=5000")
    assert verdict(3).startswith("No solution")
    for status in ("converged", "unbounded"):
        claim(status)
        assert f"WRONG: the run says {status}, but the problem is infeasible" in verdict(3)


@pytest.mark.parametrize("folder", ["consensus", "coupled", "network", "shared", "link-cost"])
def test_an_unfinished_run_of_the_first_release_claims_nothing(verdict, folder):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)
    assert verdict(0, folder).startswith("Not solved")


def test_an_edited_file_is_named_and_a_moved_one_is_not(run, verdict, dadmm):
    units = write("units.csv", UNITS).absolute()
    run("problem: {kind: dispatch, generators: units.csv, demand: 100}")
    for edit in ("0.2001,3,0", "0.2,9,0", "0.2,3,0\n0,90,0.1,1,0"):
        write(units, UNITS.replace("0.2,3,0", edit))
        done = dadmm("verify", "out")
        assert (
            done.returncode and f"CHANGED: the run was of other data. Edited since: {units}." in done.stdout
        )
    write("out/moved.csv", UNITS)
    write("out/config.yaml", Path("out/config.yaml").read_text().replace(str(units), "moved.csv"))
    assert "Verified" in verdict(0)
    os.remove("out/moved.csv")
    assert "moved.csv" in the_error(dadmm("verify", "out"), 2)


def test_an_agent_edited_in_the_config_is_named(run, verdict):
    run(DISPATCH)
    write("out/config.yaml", Path("out/config.yaml").read_text().replace("7.85", "7.86"))
    assert re.search(r"Edited since: problem.generators.1 in \S*config.yaml\.", verdict(1))


@pytest.mark.parametrize("has_marks", [True, False])
def test_files_that_agents_read_for_themselves_are_named(run, verdict, has_marks):
    for i in range(2):
        write(f"aim{i}.txt", str(i))
        write(f"agent{i}.json", json.dumps({"P": [[1]], "q": [i]}))
    write("model.py", MODEL)
    for problem, edited, text in [
        ("{kind: python, model: 'model.py:agent'}", "aim1.txt", "5"),
        ("{kind: qp, agents: 'agent{i}.json'}", "agent1.json", json.dumps({"P": [[1]], "q": [5]})),
    ]:
        run(f"problem: {problem}\ngraph: {{agents: 2}}")
        claim("converged", **({} if has_marks else {"inputs": {}}))
        assert "Verified" in verdict(0)
        later = Path("out/summary.json").stat().st_mtime + 1
        os.utime(write(edited, text), (later, later))
        assert verdict(1).endswith(f"perhaps edited: {Path(edited).absolute()}\n")
