import json
import re
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest
from app_support import besides_acceleration

import dadmm_mpi as dadmm

SCRIPT = Path(__file__).with_name("on_ranks.py")
GRAPH = nx.Graph([(0, 1), (1, 2), (2, 3), (1, 3)])
POINT_TO_POINT = {"Send_init", "Recv_init", "Issend", "Isend", "Irecv", "Improbe", "Iprobe"}


@pytest.fixture(scope="module")
def answers(mpiexec):
    def of(ranks, *scenario):
        if ranks == 1:
            done = subprocess.run(
                [sys.executable, SCRIPT, *scenario], capture_output=True, text=True, timeout=90
            )
        else:
            done = mpiexec(ranks, sys.executable, SCRIPT, *scenario, timeout=90)
        # MPI warns of any message or request that is left
        unexpected = re.sub(
            r"note: the link between .* was silent .*\n", "", besides_acceleration(done.stderr)
        )
        assert (done.returncode, unexpected) == (0, "")
        return json.loads(done.stdout)

    return of


@pytest.fixture(scope="module")
def watched(answers, tmp_path_factory):
    return answers(4, "watch", tmp_path_factory.mktemp("watched"))


def test_the_loop_uses_no_collective_and_sends_to_neighbours_only(watched):
    for rank, runs in enumerate(watched):
        for run in runs:
            assert {name for name, _ in run["calls"]} <= POINT_TO_POINT
            assert set() < {peer for _, peer in run["calls"]} - {None} <= set(GRAPH[rank])


def test_a_rank_builds_only_its_own_agent(watched):
    assert all(run["built"] == [rank] for rank, runs in enumerate(watched) for run in runs)


@pytest.mark.parametrize("kind", ["ring", "star"])
@pytest.mark.slow
def test_messages_of_a_megabyte_arrive_whole_under_dropout(answers, kind):
    found = answers(4, "large_messages", kind)[0]
    assert found == answers(1, "large_messages", kind)[0]
    assert all(size == 2**17 and least == most for run in found for size, least, most in run)


@pytest.mark.parametrize("ranks", [2, 4])
def test_a_free_clock_stops_soundly_while_the_others_keep_their_pace(answers, ranks):
    summaries = answers(ranks, "free_clock")
    exact = dadmm.solve({"kind": "sensing"}, GRAPH, stop={"tolerance": 1e-9})
    assert all(summary["objective"] == summaries[0]["objective"] for summary in summaries)
    assert summaries[0]["status"] == "converged"
    assert summaries[0]["objective"] == pytest.approx(exact.objective, rel=1e-4)
    assert summaries[0]["steps"][3] < min(summaries[0]["steps"][:3])


def test_components_that_share_ranks_give_the_same_bits(answers):
    assert answers(3, "components") == 3 * answers(1, "components")


def test_acceleration_gives_the_same_bits_and_rounds_on_one_rank_and_on_four(answers):
    [alone] = answers(1, "accelerated")
    assert answers(4, "accelerated") == 4 * [alone] and {status for status, *_ in alone} == {"converged"}


def test_a_bad_network_gives_the_same_bits_and_counts_on_one_rank_and_on_four(answers):
    assert answers(4, "bad_network") == 4 * answers(1, "bad_network")


def test_events_and_compression_give_the_same_bits_though_whole_ranks_are_absent(answers):
    assert answers(3, "changing") == 3 * answers(1, "changing")


def test_an_error_in_mid_run_ends_all_ranks_with_one_message(mpiexec):
    done = mpiexec(4, sys.executable, SCRIPT, "mishap", "raise", timeout=30)
    assert done.returncode == 1 and done.stderr.count("error: ") == 1 and "Traceback" not in done.stderr
    assert "agent 2 failed at iteration 5: ValueError: a mishap" in done.stderr
    assert 'raise ValueError("a mishap")' in done.stderr and "on_ranks.py, line" in done.stderr


def test_the_watchdog_names_the_stalled_neighbour_and_gives_up(mpiexec):
    done = mpiexec(4, sys.executable, SCRIPT, "mishap", "stall", timeout=30)
    lines = [line for line in done.stderr.splitlines() if "has waited" in line]
    assert done.returncode == 1 and all("for agent 2" in line for line in lines)
    assert "it gives up after 2 s" in lines[0] and any("and gives up" in line for line in lines)
