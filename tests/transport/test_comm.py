"""`comm=`, and ranks that do not do the same."""

import json
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).with_name("parting_ways.py")


@pytest.fixture(scope="module")
def survey(mpiexec):
    done = mpiexec(2, sys.executable, SCRIPT, "survey")
    assert done.returncode == 0, done.stderr
    first, second = json.loads(done.stdout)
    assert first == second
    return first | {"stderr": done.stderr}


def test_ranks_solve_their_own_problems_alone_and_in_groups(mpiexec):
    done = mpiexec(4, sys.executable, SCRIPT, "own_problems")
    assert (done.returncode, done.stderr) == (0, "")
    for rank, found in enumerate(json.loads(done.stdout)):
        assert found["alone"] == [0, pytest.approx(10 * rank, abs=1e-4)]
        assert found["in half"] == [rank % 2, pytest.approx(rank // 2 + 1, abs=1e-4), [rank % 2]]
        assert "has been freed" in found["freed"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("tolerance", "stop.tolerance is 1e-06 on rank 0, but 0.01 on rank 1"),
        ("seed", "seed is 0 on rank 0, but 1 on rank 1"),
        ("rule", "algorithm.name is not given on rank 0, but 'extra' on rank 1"),
        ("data", "problem.generators differs between ranks 0 and 1"),
        ("problems", "rank 0 calls solve of problem 1, but rank 1 solve of problem 2"),
        ("calls", "rank 0 calls solve of problem 1, but rank 1 solve."),
        ("no communicator", "comm: must be a communicator"),
        ("null", "COMM_NULL"),
    ],
)
def test_all_ranks_refuse_what_differs(survey, name, words):
    assert words in survey["differences"][name] and "comm" in survey["differences"][name]


def test_a_default_that_is_written_out_is_no_difference(survey):
    assert survey["differences"]["a default"] is None


def test_models_with_other_data_get_one_note_unless_comm_is_given(survey):
    (note,) = survey["stderr"].splitlines()
    assert note.startswith("note: the model's `target` is 0 on rank 0, but 10 on rank 1") and "comm=" in note


def test_a_gather_too_large_for_one_call_goes_in_pieces(survey):
    assert survey["gather_in_pieces"] == [[0], list(range(201))]


def test_free_running_components_keep_their_messages_apart(survey):
    assert survey["latest_of_far_components"] == [[30_007.5] * 2, [7.5] * 2]


def test_a_signal_to_one_rank_ends_the_loop_on_all(survey):
    assert survey["signal_to_one_rank"] == 143


@pytest.mark.parametrize(
    ("scenario", "status", "words"),
    [
        ("one_rank_calls", 1, ["rank 1 has ended its script", "comm=MPI.COMM_SELF"]),
        ("one_rank_exits_on_another_host", 1, ["rank 1 has ended its script", "sensor lost"]),
        ("one_rank_is_elsewhere", 1, ["warning: some ranks have called solve", "have not come for 0.7 s"]),
        ("one_rank_has_bad_input", 2, ["on rank 1: stop.tolerance"]),
    ],
)
def test_a_rank_that_stays_away_ends_the_job_with_one_message(mpiexec, scenario, status, words):
    done = mpiexec(2, sys.executable, SCRIPT, scenario, timeout=30)
    assert (done.returncode, done.stderr.count("error: ")) == (status, 1), done.stderr
    assert all(text in done.stderr for text in words) and "Traceback" not in done.stderr


def test_after_slurms_sigterm_a_task_does_not_wait_for_a_dead_one(mpiexec):
    done = mpiexec(2, sys.executable, SCRIPT, "one_task_is_dead", timeout=30)
    assert done.returncode != 0 and done.stderr.count("may have died") == 1
