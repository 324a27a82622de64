"""`dadmm sweep`, and the papers' experiments at their quick size."""

import csv
import fcntl
import os
import re
import shlex
import signal
import threading
from pathlib import Path

import pytest
from app_support import DADMM, DISPATCH, DISPATCH_COST, snapshot, solution_bits, the_error, write

from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.sweep.curves import read_series
from dadmm_mpi.experiment.sweep.design import design
from dadmm_mpi.experiment.sweep.folder import SweepFolder

pytestmark = pytest.mark.usefixtures("draft_figures")

PAPERS = sorted(Path(__file__).parents[2].glob("configs/papers/*.yaml"))
SWEEP = """
graph: {kind: ring}
sweep:
  grid: {faults.link_failure: [0, 0.3]}
  variants:
    default: {}
    "=<b>fixed</b>": {algorithm: {name: dc-admm, penalty: 30}}
  seeds: 2
"""
MODEL = """
import os
import cvxpy as cp
import dadmm_mpi as dadmm

def agent(node, fragile):
    if fragile and not os.path.exists("mended"):
        raise ValueError("broken on purpose")
    x = cp.Variable()
    return dadmm.from_cvxpy(x, (x - node.index) ** 2)
"""


def results(folder):
    with open(Path(folder, "results.csv"), newline="") as file:
        return list(csv.DictReader(file))


def test_every_combination_runs_once_and_is_judged_by_one_optimum(dadmm):
    config = write("study.yaml", DISPATCH + SWEEP)
    done = dadmm("sweep", config)
    assert done.returncode == 0 and "Runs: 8 converged." in done.stdout
    rows, page = results("runs/study"), Path("runs/study/report.html").read_text()
    assert len({(row["variant"], row["faults.link_failure"], row["seed"]) for row in rows}) == len(rows) == 8
    assert all(row["status"] == "converged" and float(row["gap"]) < 1e-5 for row in rows)
    assert float(rows[0]["optimum"]) == pytest.approx(DISPATCH_COST, rel=1e-6)
    assert len(list(Path("runs/study/optima").iterdir())) == 1
    assert rows[2]["variant"] == "'=<b>fixed</b>" and "<b>" not in page and "&lt;b&gt;fixed" in page

    before = snapshot("runs/study/runs")
    assert dadmm("sweep", config, "--set", "sweep.seeds=3").returncode == 0
    assert before.items() <= snapshot("runs/study/runs").items() and len(results("runs/study")) == 12


def test_it_goes_on_after_a_failed_run_and_tries_that_again(dadmm):
    write("model.py", MODEL)
    problem = "problem: {kind: python, model: 'model.py:agent'}\ngraph: {agents: 3}\n"
    config = write("study.yaml", problem + "sweep: {grid: {problem.params.fragile: [true, false]}}")
    assert dadmm("sweep", config, "--out", "out").returncode == 1
    failed, fine = results("out")
    assert (failed["status"], fine["status"]) == ("failed", "converged")
    assert (
        "broken on purpose" in failed["message"]
        and "broken on purpose" in Path("out/report.html").read_text()
    )
    write("mended", "")
    assert dadmm("sweep", config, "--out", "out").returncode == 0
    assert [float(row["objective"]) for row in results("out")] == pytest.approx([2, 2], rel=1e-5)


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ("", "sweep.*required"),
        ("sweep: {grid: {algorithm.penalty: [1, -1]}}", "penalty=-1.*above 0"),
        ("sweep: {grid: {stop.tolerence: [1]}}", "tolerence.*tolerance"),
        ("sweep: {grid: {algorithm.penalty: [1, 1]}}", "twice"),
        ("sweep: {seeds: 10000000}", "at most"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_run(dadmm, section, cause):
    assert re.search(cause, the_error(dadmm("sweep", write("study.yaml", DISPATCH + section)), 2))
    assert not Path("runs").exists()


@pytest.fixture
def without_figures(monkeypatch):
    monkeypatch.setattr("dadmm_mpi.experiment.report.page.Page.chart", lambda page, chart: None)


def test_the_quickest_setting_wins(dadmm, without_figures):
    sweep = "algorithm: {name: dc-admm}\nsweep: {grid: {algorithm.penalty: [3000, 30, 1]}}"
    done = dadmm("sweep", write("study.yaml", DISPATCH + sweep), "--out", "out")
    iterations = {row["setting"]: int(row["iterations"]) for row in results("out")}
    assert min(iterations, key=iterations.get) == "penalty=30"
    assert "Fewest iterations to an error of 0.0001: penalty=30 (" in done.stdout


def test_runs_go_on_without_an_optimum_that_fails(dadmm, without_figures, monkeypatch):
    monkeypatch.setattr("dadmm_mpi.experiment.sweep.running.solve_and_store", lambda config, path: 1 / 0)
    done = dadmm("sweep", write("study.yaml", DISPATCH + "sweep: {seeds: 1}"), "--out", "out")
    assert done.returncode == 0 and re.search("no optimum for .*ZeroDivisionError", done.stderr)
    assert [(row["status"], row["optimum"]) for row in results("out")] == [("converged", "")]


def test_a_signal_does_not_wait_for_the_centralized_solve(dadmm, monkeypatch):
    def endless(config, path):
        os.kill(os.getpid(), signal.SIGINT)
        waited_in_vain.append(not released.wait(30))

    released, waited_in_vain = threading.Event(), []
    monkeypatch.setattr("dadmm_mpi.experiment.sweep.running.solve_and_store", endless)
    done = dadmm("sweep", write("study.yaml", DISPATCH + "sweep: {seeds: 1}"), "--out", "out")
    released.set()
    assert done.returncode == 3 and "the same command goes on" in done.stdout and not any(waited_in_vain)
    assert [row["status"] for row in results("out")] == ["pending"]


def test_a_folder_in_use_or_with_a_bad_index_is_refused(dadmm):
    words = "sweep", write("study.yaml", DISPATCH + "sweep: {seeds: 1}"), "--out", "out"
    os.mkdir("out")
    other_sweep = os.open("out", os.O_RDONLY)
    fcntl.flock(other_sweep, fcntl.LOCK_EX)
    assert "another sweep is writing" in the_error(dadmm(*words), 2)
    os.close(other_sweep)
    for index, cause in [("{", "is damaged"), ('{"format_version": 2}', "newer format")]:
        write("out/sweep.json", index)
        assert cause in the_error(dadmm(*words), 2)


def test_under_mpiexec_it_gives_the_same_runs(dadmm, mpiexec, without_figures):
    config = write("study.yaml", DISPATCH + "sweep: {grid: {faults.message_loss: [0, 0.3]}}")
    assert dadmm("sweep", config, "--out", "one", "--no-optimum").returncode == 0
    assert mpiexec(2, *DADMM, "sweep", config, "--out", "two", "--no-optimum").returncode == 0
    one, two = ([solution_bits(Path(out, row["folder"])) for row in results(out)] for out in ("one", "two"))
    assert one == two and len(one) == 2


LASSO = """
problem: {kind: constrained-lasso, dimension: 4, samples: 3, constraints: 2, l1: 1}
graph: {kind: ring, agents: 3}
stop: {tolerance: 0, max_iterations: 150}
history: {every: 1, iterates: true}
sweep:
  variants: {"soft [1]": {algorithm: {name: pdc-admm, penalty: 0.5}}, default: {}}
  measure: acc_and_feas
  figures:
    race: {panels: {acc: [rounds, cpu_seconds], relative_violation: [iteration]}, settings: ["soft [1]"]}
    absent: {panels: {tracker_disagreement: [iteration]}}
"""


def test_the_config_chooses_the_measure_and_the_figures(dadmm):
    done = dadmm("sweep", write("study.yaml", LASSO))
    assert done.returncode == 0 and "Fewest iterations to |Acc| + Feas ≤ 0.0001" in done.stdout
    page = Path("runs/study/report.html").read_text()
    assert "First arrival" in page and "No run has what it takes to draw absent" in page
    assert Path("runs/study/report-figures/race.pdf").stat().st_size
    assert all(int(row["rounds"]) > int(row["iterations"]) for row in results("runs/study"))

    columns = read_series(SweepFolder.read(Path("runs/study")))[0].runs[0].columns
    assert columns["feas"] == pytest.approx(columns["local_violation"], abs=1e-12)  # the agents' own sum
    assert columns["acc"][0] != pytest.approx(columns["gap"][0]) and columns["acc"][-1] < 1e-4
    first = results("runs/study")[0]
    assert columns["bytes"][-1] == int(first["bytes"]) + int(first["control_bytes"]) > int(first["bytes"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("sweep.measure=gapp", "did you mean 'gap'"),
        ("history.iterates=false", "needs `history.iterates: true`"),
        ("sweep.figures.race.settings=[hard*]", "no setting matches 'hard*'"),
        ("sweep.figures.race.panels={gap: [round]}", "did you mean 'rounds'"),
        ("sweep.figures.race.draw=graphs", "give either `panels`"),
        ("sweep.figures={../up: {draw: graphs}}", "it names the figure's files"),
    ],
)
def test_a_figure_that_cannot_be_drawn_is_refused_before_any_run(dadmm, change, cause):
    assert cause in the_error(dadmm("sweep", write("study.yaml", LASSO), "--set", change), 2)
    assert not Path("runs").exists()


@pytest.mark.parametrize("config", PAPERS, ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_papers_experiment_at_its_quick_size(dadmm, config):
    assert design(Config.read(config))  # as written, its figures can be drawn
    assert dadmm("init", config.stem).returncode == 0
    done = dadmm(*shlex.split(re.search("# Quick: dadmm (.*)", config.read_text())[1]))
    assert done.returncode == 0, done.stderr
    rows = results(f"runs/{config.stem}")
    assert len(rows) > 1 and all(row["optimum"] and int(row["iterations"]) > 0 for row in rows)
    for figure in ("convergence", *SweepFolder.read(Path("runs", config.stem)).views.figures):
        assert Path(f"runs/{config.stem}/report-figures/{figure}.pdf").stat().st_size


def test_each_run_is_judged_by_the_optimum_of_its_own_agents(dadmm):
    sweep = "sweep: {grid: {faults.leave: [{}, {1: 5}]}}\n"
    dadmm("sweep", write("study.yaml", "problem: {kind: sensing}\nhistory: {iterates: true}\n" + sweep))
    assert [float(row["gap"]) < 1e-5 for row in results("runs/study")] == [True, True]
    series = read_series(SweepFolder.read(Path("runs/study")))
    assert all(own.median_last("distance") < 1e-4 for own in series)
