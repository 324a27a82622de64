"""However a job ends, `dadmm resume` gives bit for bit the result of an unbroken run."""

import os
import random
import shutil
import signal
import time
from pathlib import Path

import pytest
from app_support import (
    DADMM,
    SLOW_CONSENSUS,
    is_alive,
    ranks_in,
    running,
    snapshot,
    solution_bits,
    summary_of,
    the_error,
    wait_until,
    write,
)

from dadmm_mpi import Result
from dadmm_mpi.cli.launch.mpiexec import find_mpiexec

KILLS = int(os.environ.get("DADMM_TEST_KILLS", 2))
RUN = ["run", "c.yaml", "--out", "out"]


@pytest.fixture(autouse=True)
def config(in_empty_folder):
    return write("c.yaml", SLOW_CONSENSUS)


@pytest.fixture
def resumes_exactly(dadmm):
    def check(*settings):
        reached = Result.load("out").history[-1]["iteration"]
        limit = f"--set=stop.max_iterations={max(reached, summary_of('out')['iterations']) + 150}"
        done = dadmm("resume", "out", "--ranks=1", limit)
        assert done.returncode == 0, done.stderr
        dadmm("run", "c.yaml", "--out=unbroken", "--ranks=1", limit, *settings)
        resumed, unbroken = Result.load("out"), Result.load("unbroken")
        assert len(set(resumed.history["iteration"])) == len(resumed.history)
        assert resumed.summary["messages"] == unbroken.summary["messages"]
        return solution_bits("out") == solution_bits("unbroken")

    return check


def test_fifty_iterations_and_then_more(dadmm, resumes_exactly):
    dadmm(*RUN, "--ranks=1", "--set=stop.max_iterations=50")
    assert resumes_exactly()


def test_a_run_killed_before_its_first_checkpoint_starts_afresh(dadmm, resumes_exactly):
    dadmm(*RUN, "--ranks=1", "--set=stop.max_iterations=50")
    shutil.rmtree("out/checkpoints")
    assert resumes_exactly()


def test_a_damaged_newest_checkpoint_falls_back_to_the_one_before(dadmm, resumes_exactly):
    dadmm(*RUN, "--ranks=1", "--set=stop.max_iterations=200")
    newest = max(Path("out/checkpoints").rglob("*.*"), key=lambda path: path.stat().st_mtime_ns)
    newest.write_bytes(newest.read_bytes()[:100])
    assert resumes_exactly()


@pytest.mark.parametrize(
    ("old", "new"),
    [("-4", "-5"), ("seed: 0", "seed: 1"), ("link_failure: 0.2", "link_failure: 0.3"), ("10000.0", "5")],
)
def test_resuming_after_a_change_is_refused_and_harms_nothing(dadmm, old, new):
    dadmm(*RUN, "--ranks=1", "--set=stop.max_iterations=50")
    write("out/config.yaml", Path("out/config.yaml").read_text().replace(old, new))
    before = snapshot("out")
    assert "changed" in the_error(dadmm("resume", "out", "--ranks=1", "--set=stop.max_iterations=99"), 2)
    assert snapshot("out") == before


def test_resume_changes_only_limits_and_cadences(dadmm):
    dadmm(*RUN, "--ranks=1", "--set=stop.max_iterations=50")
    assert "warm_start" in the_error(dadmm("resume", "out", "--set=algorithm.penalty=1"), 2)


@pytest.mark.parametrize(
    ("ranks", "send", "number"),
    [
        (1, os.kill, signal.SIGINT),
        pytest.param(2, os.killpg, signal.SIGINT, marks=pytest.mark.mpi),
        pytest.param(2, os.kill, signal.SIGTERM, marks=pytest.mark.mpi),
    ],
)
def test_a_signal_saves_and_ends_interrupted(resumes_exactly, ranks, send, number):
    with running([*DADMM, *RUN, "--ranks", ranks], "out") as (job, family):
        send(job.pid, number)
        output, errors = job.communicate(timeout=30)
        assert not any(map(is_alive, family))
    assert (job.returncode, errors) == (3, "")
    assert "dadmm resume out" in output
    assert summary_of("out")["status"] == "interrupted"
    assert resumes_exactly()


@pytest.mark.mpi
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_users_own_mpiexec(resumes_exactly, number):
    launcher = find_mpiexec()
    with running([*launcher.command(2), *DADMM, *RUN], "out") as (job, family):
        job.send_signal(number)
        job.communicate(timeout=30)
        wait_until(lambda: not any(map(is_alive, family)), 10)
    if not launcher.is_open_mpi:  # which may kill the ranks before they have saved
        assert (job.returncode, summary_of("out")["status"]) == (3, "interrupted")
    assert resumes_exactly()


@pytest.mark.mpi
def test_ranks_save_and_end_when_the_launcher_is_killed(resumes_exactly, monkeypatch, tmp_path_factory):
    monkeypatch.setenv("TMPDIR", str(scratch := tmp_path_factory.mktemp("t")))
    with running([*DADMM, *RUN, "--ranks", 2], "out") as (job, family):
        job.kill()
        wait_until(lambda: not any(map(is_alive, family)), 15)
    assert list(scratch.glob("dadmm*")) == []
    assert summary_of("out")["status"] == "interrupted"
    assert resumes_exactly()


@pytest.mark.mpi
@pytest.mark.parametrize("seed", range(KILLS))
def test_a_killed_rank_ends_the_job_and_loses_no_work(resumes_exactly, seed):
    rng = random.Random(seed)
    cadence = f"--set=checkpoint.every={(1, 50)[seed % 2]}"  # at 1, a rank is nearly always saving
    with running([*DADMM, *RUN, cadence], "out") as (job, family):
        time.sleep(rng.uniform(0, 0.3))
        rng.choice(ranks_in(family)).kill()
        _, errors = job.communicate(timeout=10)
        assert not any(map(is_alive, family))
    assert job.returncode == 1
    assert errors.count("\n") == 1 and "killed" in errors and "dadmm resume out" in errors
    assert summary_of("out")["status"] == "failed"
    assert resumes_exactly(cadence)
