"""The gallery's scripts run at a small size, and pass their own checks against a centralized answer."""

import ast
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NAMES = sorted(script.stem for script in ROOT.glob("gallery/*.py"))
SMALL = {  # lines that replace the script's own
    "compressed_messages": "AGENTS, IMAGES = 3, 90",
    "energy_market": "HOURS = 6",
    "federated_regression": "CLINICS = 3",
    "lossy_fleet": "VEHICLES, HOURS = 5, 6; LEAVES, JOINS = 20, 40",
    "own_rule": "AGENTS = 5",
    "power_flow": "CASE, AC_COST, SOC_GAP = 'case14_ieee', 2178.1, 0.0011",
    "predictive_control": "CARS, STEPS = 3, 4",
    "sensor_localization": "SENSORS, REACH = 4, 0.9",
    "smooth_cost": "LABS = 3",
    "split_problem": "SIDE, AGENTS = 10, 3",
    "stochastic_program": "SCENARIOS, HOURS = 3, 6",
}


def small(name):
    tree = ast.parse((ROOT / f"gallery/{name}.py").read_text(encoding="utf-8"))
    assigned = {ast.unparse(line.targets[0]): line for line in tree.body if isinstance(line, ast.Assign)}
    for line in ast.parse(SMALL[name]).body:
        assigned[ast.unparse(line.targets[0])].value = line.value
    return ast.unparse(tree)


def run(name, folder):
    with chdir(folder):
        exec(compile(small(name), name, "exec"), {"__name__": "__main__"})


@pytest.fixture(scope="module")
def process():
    """One for all scripts. They start MPI, after which a process may not be able to call mpiexec."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(autouse=True)
def no_window(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.mark.parametrize("name", NAMES)
def test_a_script_agrees_with_the_centralized_answer_and_draws(name, process, tmp_path):
    process.submit(run, name, tmp_path).result(timeout=300)
    assert [file.name for file in tmp_path.iterdir()] == [f"{name}.png"]


def test_a_script_runs_on_two_ranks_and_one_of_them_reports(mpiexec, tmp_path):
    job = mpiexec(2, sys.executable, "-c", small("predictive_control"), cwd=tmp_path, timeout=120)
    assert job.returncode == 0, job.stderr
    assert job.stdout.count("of CVXPY's") == 1 and (tmp_path / "predictive_control.png").exists()


def test_the_index_shows_every_script():
    index = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
    assert [name for name in NAMES if f"(gallery/{name}.png)](../gallery/{name}.py)" not in index] == []
