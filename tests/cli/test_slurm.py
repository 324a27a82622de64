"""What a Slurm job sees, without Slurm: its variables, and an `srun` that starts one task."""

import json
import os
import signal
import sys
from pathlib import Path

import pytest
from app_support import DISPATCH, SLOW_CONSENSUS, run_process, summary_of, the_error, write

from dadmm_mpi.cli import main

SCRIPT = Path(__file__).parents[2] / "launch" / "slurm.sbatch"
FIRST = ["--set=problem.demand=900", "--set", "faults={link_failure: 0.1}", "--set=graph.file=edges.txt"]


def submit(*words, step='exec "$@" --ranks 1', **variables):
    srun = write("bin/srun", f"#!/bin/sh\nshift\n{step}\n")
    srun.chmod(0o755)
    path = os.pathsep.join(map(str, [srun.parent.absolute(), Path(sys.executable).parent, os.defpath]))
    environment = os.environ | variables | {"PATH": path}
    return run_process("c.yaml", "out", *words, program=["bash", SCRIPT], env=environment)


def leave_a_run(status, *files):
    write("out/summary.json", json.dumps({"status": status}))
    for name in files:
        write(f"out/{name}", "")


@pytest.mark.parametrize(
    ("status", "files", "requeues", "command"),
    [
        ("running", ["history.csv", "checkpoints/a.bin"], "1", "resume out"),
        ("running", [], "0", "run c.yaml --out out --force"),
        ("running", ["history.csv"], "1", "run c.yaml --out out --force"),
        ("running", ["history.csv"], "0", "resume out"),
        ("converged", ["history.csv"], "1", "resume out"),
    ],
)
def test_a_requeued_job_goes_on_from_whatever_it_left(status, files, requeues, command):
    leave_a_run(status, *files)
    done = submit("--force", step='echo "$@"', SLURM_RESTART_COUNT=requeues)
    assert done.stdout.splitlines()[-1] == f"dadmm {command}"


def test_a_job_that_was_killed_as_it_replaced_its_own_run_begins_again(dadmm):
    dadmm("run", write("c.yaml", DISPATCH), "--ranks=1", "--out=old", "--set=checkpoint.every=0")
    Path("out").mkdir()
    Path("old").rename("out/.replaced")
    assert (submit().returncode, summary_of("out")["status"]) == (0, "converged")


@pytest.mark.parametrize(
    ("summary", "status", "starts"),
    [
        (None, 137, 3),
        ({"status": "running"}, 137, 3),
        ({"status": "failed", "message": "raise stop.stall_limit"}, 1, 3),
        ({"status": "failed", "message": "KeyError"}, 137, 1),
        ({"status": "interrupted"}, 137, 1),
        (None, 143, 1),
        (None, 2, 1),
    ],
)
def test_the_script_restarts_only_after_a_death(summary, status, starts):
    leave = f"mkdir -p out; echo '{json.dumps(summary)}' > out/summary.json" if summary else ""
    done = submit("--restarts", 2, step=f'echo "$@"\n{leave}\nexit {status}')
    assert (done.returncode, done.stdout.count("dadmm "), "--restarts" in done.stdout) == (
        status,
        starts,
        False,
    )


def test_a_job_submitted_again_takes_its_settings_along(dadmm):
    write("c.yaml", DISPATCH)
    write("edges.txt", "0 1\n1 2\n")
    assert submit(*FIRST, "--set", "stop.max_iterations=10").returncode == 3
    done = submit(*FIRST, "--force", "--set", "stop.max_iterations=20")
    assert (done.returncode, summary_of("out")["iterations"]) == (3, 20), done.stderr
    for change in (
        "problem.demand=901",
        "faults={link_failure: 0.2}",
        "graph.file=ges.txt",
        "fautls.delay=0",
    ):
        assert "can change only" in the_error(dadmm("resume", "out", "--set", change), 2)


@pytest.mark.parametrize("protocol", [{}, {"PMI_SIZE": "4", "PMI_RANK": "0"}, {"PMIX_RANK": "0"}])
def test_one_rank_runs_alone_in_the_shell_of_a_larger_step(dadmm, monkeypatch, protocol):
    for name, value in ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"} | protocol).items():
        monkeypatch.setenv(name, value)
    assert dadmm("run", write("c.yaml", DISPATCH), "--ranks=1", "--out=out").returncode == 0
    assert summary_of("out")["ranks"] == 1


def test_the_other_tasks_of_a_step_do_not_repeat_the_run(dadmm, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    monkeypatch.setenv("SLURM_PROCID", "1")
    assert "leave --ranks out" in the_error(dadmm("run", write("c.yaml", DISPATCH), "--ranks=1"), 2)
    assert not Path("runs").exists()


def test_sigterm_during_a_tasks_imports_ends_the_run_as_interrupted(dadmm, monkeypatch):
    parse = main._parse
    monkeypatch.setattr(main, "_parse", lambda words: os.kill(os.getpid(), signal.SIGTERM) or parse(words))
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "1")
    done = dadmm("run", write("c.yaml", SLOW_CONSENSUS), "--out=out")
    assert (done.returncode, summary_of("out")["status"]) == (3, "interrupted")
