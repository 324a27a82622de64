"""With --restarts, a job whose rank dies at any moment ends as an unbroken one does."""

import os
import random
import signal
from pathlib import Path

import pytest
from app_support import (
    DADMM,
    SLOW_CONSENSUS,
    is_alive,
    ranks_in,
    running,
    snapshot,
    summary_of,
    the_error,
    write,
)

from benchmarks.restarts.trials import Command, Wire, differences, tripwires
from dadmm_mpi import InputError, solve
from dadmm_mpi.cli.examples import examples
from dadmm_mpi.cli.launch.recovery import Recovery

RUN = ["run", "c.yaml", "--out=out"]
SUMMARY, CHECKPOINT = "os.rename .*partial .*summary.json", "os.rename .*iteration{}-"
ON_TWO_RANKS = pytest.param(2, marks=pytest.mark.mpi)

RULE = """\
from dadmm_mpi.algorithms.consensus.relaxed_admm import RelaxedAdmm

class Brittle(RelaxedAdmm):
    def step(self, agent, state):
        if agent.index == 1 and agent.iteration == 5:
            raise KeyError("out of order")
        return (yield from super().step(agent, state))
"""


@pytest.fixture(autouse=True)
def config(in_empty_folder):
    return write("c.yaml", SLOW_CONSENSUS.replace("1000000000", "200"))


@pytest.fixture
def tripping(dadmm, monkeypatch):
    """Runs the command with as many restarts as there are wires, all of which must trip."""

    def run(wires, *words):
        for name, value in tripwires(Path("wires"), *wires).items():
            monkeypatch.setenv(name, value)
        done = dadmm(words[0], f"--restarts={len(wires)}", *words[1:])
        assert os.listdir("wires") == [], done.stderr
        return done

    return run


@pytest.fixture
def differs(dadmm):
    def compare(*settings, folder="out", config="c.yaml"):
        dadmm("run", config, "--out=unbroken", "--ranks=1", *settings)
        return differences(Path(folder), Path("unbroken"))

    return compare


@pytest.mark.mpi
def test_either_rank_may_die_as_it_starts_or_saves(tripping, differs):
    wires = [Wire("socket.connect", 1), Wire(CHECKPOINT.format(100), 0), Wire(CHECKPOINT.format(200), 1)]
    done = tripping(wires, *RUN, "--ranks=2")
    assert (done.returncode, differs()) == (0, [])
    points = [line.rpartition(". ")[2] for line in done.stderr.splitlines()]
    assert points == [
        "Restart 1 of 3, from the beginning",
        "Restart 2 of 3, from the checkpoint of iteration 50",
        "Restart 3 of 3, from the checkpoint of iteration 150",
    ]
    assert done.stdout.count("3 agents") == 1


@pytest.mark.mpi
@pytest.mark.parametrize("seed", range(2))
def test_a_random_rank_at_a_random_moment(differs, seed):
    rng, longer = random.Random(seed), "--set=stop.max_iterations=500"
    command = Command([*RUN, "--ranks=2", "--restarts=1", longer], Path())
    command.kill_a_rank(rng.uniform(0, 0.8), rng)
    assert (command.end()[0], differs(longer)) == (0, [])


def test_the_run_that_is_replaced_is_never_taken_for_the_new_one(dadmm, tripping, differs):
    dadmm(*RUN, "--ranks=1", "--set=stop.max_iterations=60", "--set=seed=1")
    wires = [Wire(SUMMARY), Wire(CHECKPOINT.format(0)), Wire("os.rename .*solution.csv")]
    assert (tripping(wires, *RUN, "--ranks=1", "--force").returncode, differs()) == (0, [])


def test_a_numbered_folder_is_kept_and_so_are_a_problems_own_files(tripping, differs):
    config, short = examples()["denoise"], "--set=stop.max_iterations=2"
    done = tripping([Wire(SUMMARY), Wire("os.rename .*solution.csv")], "run", config, "--ranks=1", short)
    (folder,) = Path("runs").iterdir()
    assert (done.returncode, differs(short, folder=folder, config=config)) == (3, [])


def test_a_run_that_keeps_no_checkpoints_begins_again(tripping, differs):
    none = "--set=checkpoint.every=0"
    done = tripping([Wire("os.rename .*solution.npz")], *RUN, "--ranks=1", none)
    assert (done.returncode, differs(none)) == (0, [])


def test_resume_restarts_too_and_gives_up_after_the_last(dadmm, tripping, differs):
    dadmm(*RUN, "--ranks=1", "--set=stop.max_iterations=50")
    wires, longer = (
        [Wire(CHECKPOINT.format(100)), Wire(CHECKPOINT.format(150))],
        "--set=stop.max_iterations=200",
    )
    message = the_error(tripping(wires, "resume", "out", "--ranks=1", "--restarts=1", longer), 1)
    assert "after 1 restart, rank 0" in message and "dadmm resume out" in message
    assert summary_of("out")["status"] == "failed"
    assert (dadmm("resume", "out", "--ranks=1").returncode, differs()) == (0, [])


@pytest.mark.parametrize("ranks", [1, ON_TWO_RANKS])
def test_a_frozen_rank_counts_as_dead(tripping, differs, monkeypatch, ranks):
    if ranks == 1:  # which has no neighbour to miss it
        monkeypatch.setattr("dadmm_mpi.cli.launch.supervisor._WATCHDOG_LEAD", 1)
    limit, wire = "--set=stop.stall_limit=2", Wire(CHECKPOINT.format(100), ranks - 1, signal=signal.SIGSTOP)
    done = tripping([wire], *RUN, f"--ranks={ranks}", limit)
    assert (done.returncode, differs(limit)) == (0, [])
    assert ("no sign of life", "and gives up")[ranks - 1] in done.stderr


@pytest.mark.parametrize("ranks", [1, ON_TWO_RANKS])
def test_an_exception_in_a_model_is_not_retried(dadmm, ranks):
    rule = f"--set=algorithm.name={write('rule.py', RULE)}:Brittle"
    message = the_error(dadmm(*RUN, f"--ranks={ranks}", "--restarts=3", rule), 1)
    assert "out of order" in message and "Restart" not in message
    assert summary_of("out")["status"] == "failed"


def test_bad_input_is_not_retried_and_changes_nothing_even_after_a_death(tripping):
    unfit = "--set=algorithm.name=dc-admm"
    before = snapshot(".")
    done = tripping([Wire("os.rename .*graph.npz")], *RUN, "--ranks=1", "--restarts=3", unfit)
    assert the_error(done, 2).count("Restart") == 1
    assert snapshot(".") == before and not Path("out").exists()


def test_ctrl_c_is_not_retried_even_if_a_rank_dies_of_it():
    endless = [*DADMM, *RUN, "--ranks=1", "--restarts=3", "--set=stop.max_iterations=1000000000"]
    with running(endless, "out") as (job, family):
        (rank,) = ranks_in(family)
        rank.suspend()
        job.send_signal(signal.SIGINT)
        assert any("Saving and stopping" in line for line in job.stdout)
        rank.kill()
        _, errors = job.communicate(timeout=30)
        assert not any(map(is_alive, family))
    assert job.returncode == 1 and "Restart" not in errors and "dadmm resume out" in errors


def test_under_another_launcher_it_is_refused(dadmm, monkeypatch):
    assert "at least 0" in dadmm(*RUN, "--restarts=-1").stderr
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "1")
    assert "slurm.sbatch" in the_error(dadmm(*RUN, "--restarts=1"), 2)
    assert not Path("out").exists()


def test_no_other_run_can_take_the_folder_between_two_starts(tripping, differs, monkeypatch):
    prepare, refusals = Recovery.prepare_restart, []

    def with_intruder(recovery, opening):
        restart = prepare(recovery, opening)
        with pytest.raises(InputError, match="another run is writing") as refusal:
            solve({"kind": "sensing"}, out="out", force=True)
        refusals.append(refusal)
        return restart

    monkeypatch.setattr(Recovery, "prepare_restart", with_intruder)
    done = tripping([Wire(CHECKPOINT.format(100))], *RUN, "--ranks=1")
    assert (done.returncode, len(refusals), differs()) == (0, 1, [])
