"""Folders that released versions wrote still open, resume and give warm starts."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from app_support import DISPATCH_COST, snapshot

from dadmm_mpi import Result
from dadmm_mpi.experiment.sweep.curves import read_series
from dadmm_mpi.experiment.sweep.folder import SweepFolder

FORMATS = sorted(Path(__file__).parents[1].glob("stored/format-*"))
AFTER_TEN_ITERATIONS = {"consensus": -0.7546935719, "coupled": 3387.095, "network": -6.141468957}
OTHER_RUNS = ["shared", "cvxpy", "cvxpy-coupled", "link-cost", "projection", "delay", "script", "soft"]


@pytest.fixture(autouse=True, params=FORMATS, ids=lambda path: path.name)
def stored(request, in_empty_folder):
    shutil.copytree(request.param, ".", dirs_exist_ok=True)


@pytest.mark.parametrize("run", AFTER_TEN_ITERATIONS)
def test_a_run_opens_and_resumes(dadmm, run):
    before = Result.load(run)
    assert (before.status, before.iterations, len(before.x)) == ("max_iterations", 10, 3)
    assert before.objective == pytest.approx(AFTER_TEN_ITERATIONS[run])
    done = dadmm("resume", run, "--ranks", 1, "--set", "stop.max_iterations=2000")
    assert (done.returncode, done.stderr) == (0, "")
    assert Result.load(run).history[1]["seconds"] == before.history[1]["seconds"]  # not run again
    assert dadmm("verify", run).returncode == 0


@pytest.mark.parametrize("run", OTHER_RUNS)
def test_every_kind_of_run_resumes_twice_and_ends_at_the_optimum(dadmm, run):
    before = Result.load(run)
    for limit in 20, 5000:
        done = dadmm("resume", run, "--ranks", 1, "--set", f"stop.max_iterations={limit}")
    after = Result.load(run)
    assert (done.returncode, after.status) == (0, "converged"), done.stderr
    assert after.summary["acceleration"] == "none"  # as it began
    assert after.history[1]["seconds"] == before.history[1]["seconds"]  # not run again
    if run == "projection":  # all ends are at least 1, and the targets are 0, 1 and 2
        assert np.ravel(after.x) == pytest.approx([1, 1, 2], abs=1e-5)
    else:
        assert dadmm("verify", run).returncode == 0


@pytest.mark.parametrize(
    ("run", "file", "old", "new", "cause"),
    [
        ("cvxpy", "models.py", "cp.huber(A @ w - b)", "cp.huber(A @ w - b, 2)", "agent 0 has changed"),
        ("link-cost", "models.py", "weight=0.3", "weight=0.4", "agent 0 has changed"),
        ("cvxpy-coupled", "models.py", "cp.sum(rate) <= 2", "cp.sum(rate) <= 3", "agent 0 has changed"),
        ("cvxpy", "models.py", "(w, losses,", "(w, losses + 100,", "agent 0 has changed"),
        ("cvxpy", "models.py", "cp.abs(w) <= 5", "cp.abs(w) <= 6", "agent 0 has changed"),  # an idle limit
        ("projection", "models.py", "ends, 1.0", "ends, 0.5", "agent 0 has changed"),
        ("delay", "delay/config.yaml", "delay: 3", "delay: 2", "faults"),
        ("script", "script/config.yaml", "penalty: 1", "penalty: 2", "algorithm"),
    ],
)
def test_a_change_is_still_refused(dadmm, run, file, old, new, cause):
    Path(file).write_text(Path(file).read_text().replace(old, new))
    done = dadmm("resume", run, "--ranks", 1, "--set", "stop.max_iterations=20")
    assert done.returncode == 2 and cause in done.stderr


def test_a_sweep_of_models_runs_only_the_setting_that_it_had_mistaken_for_another(dadmm, draft_figures):
    runs = snapshot("model-sweep/runs")
    for _ in range(2):
        assert dadmm("sweep", "model-sweep.yaml", "--out", "model-sweep", "--ranks", 1).returncode == 0
        assert runs.items() <= snapshot("model-sweep/runs").items()
        assert len(list(Path("model-sweep/runs").iterdir())) == 3
    rows = list(csv.DictReader(Path("model-sweep/results.csv").read_text().splitlines()))
    assert float(rows[1]["objective"]) == pytest.approx(2)  # stiff links leave the targets' variance
    assert all(float(row["gap"]) < 1e-5 for row in rows)


@pytest.mark.parametrize("run", AFTER_TEN_ITERATIONS)
def test_a_run_gives_a_warm_start(dadmm, run):
    def history(out, *words):
        limit = "--set=stop.max_iterations=2000"
        dadmm("run", f"{run}/config.yaml", "--ranks=1", "--out", out, limit, *words)
        return Result.load(out).history["objective"]

    warm, cold = history("warm", "--set", f"warm_start={Path(run).resolve()}"), history("cold")
    assert warm[-1] == pytest.approx(cold[-1], rel=1e-5)
    assert abs(warm[0] - cold[-1]) < abs(cold[0] - cold[-1])


def test_a_sweep_is_reported_and_not_run_again(dadmm, draft_figures):
    runs = snapshot("sweep/runs")
    assert dadmm("report", "sweep").returncode == 0
    assert dadmm("sweep", "sweep.yaml", "--out", "sweep").returncode == 0
    assert snapshot("sweep/runs") == runs
    rows = list(csv.DictReader(Path("sweep/results.csv").read_text().splitlines()))
    assert [float(row["objective"]) for row in rows] == pytest.approx(2 * [DISPATCH_COST])
    drawn = read_series(SweepFolder.read(Path("sweep")))[0].runs[0].last("bytes")
    assert drawn == int(rows[0]["bytes"]) + int(rows[0]["control_bytes"]) > int(rows[0]["bytes"])
