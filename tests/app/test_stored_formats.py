"""Folders that released versions wrote still open, resume and give warm starts."""

import csv
import shutil
from pathlib import Path

import pytest
from app_support import DISPATCH_COST, snapshot

from dadmm_mpi import Result

FORMATS = sorted(Path(__file__).parents[1].glob("stored/format-*"))
AFTER_TEN_ITERATIONS = {"consensus": -0.7546935719, "coupled": 3387.095, "network": -6.141468957}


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


@pytest.mark.parametrize("run", AFTER_TEN_ITERATIONS)
def test_a_run_gives_a_warm_start(dadmm, run):
    def history(out, *words):
        dadmm(
            "run",
            f"{run}/config.yaml",
            "--ranks",
            1,
            "--out",
            out,
            "--set",
            "stop.max_iterations=2000",
            *words,
        )
        return Result.load(out).history["objective"]

    warm, cold = history("warm", "--set", f"warm_start={Path(run).resolve()}"), history("cold")
    assert warm[-1] == pytest.approx(cold[-1], rel=1e-5)
    assert abs(warm[0] - cold[-1]) < abs(cold[0] - cold[-1])


def test_a_sweep_is_reported_and_not_run_again(dadmm):
    runs = snapshot("sweep/runs")
    assert dadmm("report", "sweep").returncode == 0
    assert dadmm("sweep", "sweep.yaml", "--out", "sweep").returncode == 0
    assert snapshot("sweep/runs") == runs
    rows = list(csv.DictReader(Path("sweep/results.csv").read_text().splitlines()))
    assert [float(row["objective"]) for row in rows] == pytest.approx(2 * [DISPATCH_COST])
