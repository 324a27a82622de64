"""What a Slurm job sees, without Slurm: its variables, and an `srun` that starts one task."""

import os
import sys
from pathlib import Path

import pytest
from app_support import DISPATCH, run_process, summary_of, the_error, write

SCRIPT = Path(__file__).parents[2] / "launch" / "slurm.sbatch"
FIRST = ["--set=problem.demand=900", "--set", "faults={link_failure: 0.1}", "--set=graph.file=edges.txt"]


def test_a_job_submitted_again_takes_its_settings_along(dadmm):
    def submit(*words):
        srun = write("bin/srun", '#!/bin/sh\nshift\nexec "$@" --ranks 1\n')
        srun.chmod(0o755)
        path = os.pathsep.join(map(str, [srun.parent.absolute(), Path(sys.executable).parent, os.defpath]))
        return run_process("c.yaml", "out", *words, program=["bash", SCRIPT], env=os.environ | {"PATH": path})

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
