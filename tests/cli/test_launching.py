"""Real ranks, started by `dadmm run` itself and by the user's own mpiexec."""

import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from app_support import (
    DADMM,
    DISPATCH,
    DISPATCH_COST,
    run_process,
    solution_bits,
    summary_of,
    the_error,
    write,
)

from dadmm_mpi.environment import usable_cores

pytestmark = pytest.mark.mpi

MODEL = """\
import numpy as np
import dadmm_mpi as dadmm
from dadmm_mpi.algorithms.consensus.relaxed_admm import RelaxedAdmm

def agent(node, broken=None):
    print("hello from", node.index)
    if node.index == broken:
        raise ValueError("no data today")
    import cvxpy as cp
    x = cp.Variable()
    return dadmm.from_cvxpy(x, cost=(x - node.index) ** 2)

class Brittle(RelaxedAdmm):
    def step(self, agent, state):
        if agent.index == 1 and agent.iteration == 5:
            raise KeyError("out of order")
        return (yield from super().step(agent, state))
"""


@pytest.fixture(params=["own mpiexec", "user's mpiexec"])
def on_two_ranks(request, mpiexec):
    if request.param == "own mpiexec":
        return lambda *words: run_process(*words, "--ranks", 2)
    return lambda *words: mpiexec(2, *DADMM, *words)


def test_one_rank_per_agent_with_no_mpiexec_on_the_path_equals_any_other_way(dadmm, mpiexec):
    config = write("c.yaml", DISPATCH)
    done = run_process("run", config, "--out", "own", env=os.environ | {"PATH": os.defpath})
    assert (done.returncode, done.stderr) == (0, "")
    assert summary_of("own")["ranks"] == 3
    assert summary_of("own")["objective"] == pytest.approx(DISPATCH_COST, rel=1e-5)
    done = mpiexec(2, *DADMM, "run", config)
    assert (done.returncode, done.stdout.count("converged:")) == (0, 1)
    (theirs,) = Path("runs").iterdir()
    dadmm("run", config, "--out", "alone", "--ranks", 1)
    assert solution_bits("own") == solution_bits(theirs) == solution_bits("alone")


def test_many_agents_are_packed(monkeypatch, dadmm):
    monkeypatch.setattr("dadmm_mpi.cli.launch.execute.usable_cores", lambda: min(usable_cores(), 2))
    config = write("c.yaml", "problem: {kind: sensing}\ngraph: {agents: 65}\nstop: {max_iterations: 2}")
    done = dadmm("run", config, "--out", "out")
    assert done.returncode == 3 and "Packing 65 agents" in done.stdout
    assert summary_of("out")["ranks"] == min(usable_cores(), 2)


def test_more_ranks_than_agents(dadmm, mpiexec):
    config = write("c.yaml", DISPATCH)
    for done in (dadmm("run", config, "--ranks", 4), mpiexec(4, *DADMM, "run", config)):
        message = the_error(done, 2)
        assert "4 ranks" in message and "3 agents" in message
    assert not Path("runs").exists()


def test_bad_input_that_only_the_ranks_find_has_its_line(on_two_ranks):
    config = write("c.yaml", "algorithm:\n  name: dadmm\n" + DISPATCH)
    assert "c.yaml, line 2: algorithm.name" in the_error(on_two_ranks("run", config), 2)
    assert not Path("runs").exists()


def test_a_model_that_raises_while_loading(on_two_ranks):
    write("model.py", MODEL)
    text = "problem: {kind: python, model: model.py:agent, params: {broken: 1}}\ngraph: {agents: 2}"
    done = on_two_ranks("run", write("c.yaml", text), "--out", "out")
    message = the_error(done, 1)
    assert "agent 1" in message.lower() and "no data today" in message and "model.py, line 8" in message
    assert done.stdout.count("hello from") == 2
    assert summary_of("out")["status"] == "failed"


def test_a_rule_that_raises_at_iteration_five(on_two_ranks, monkeypatch, tmp_path_factory):
    monkeypatch.setenv("TMPDIR", str(scratch := tmp_path_factory.mktemp("t")))
    write("model.py", MODEL)
    text = "problem: {kind: sensing}\ngraph: {agents: 2}\nalgorithm: {name: model.py:Brittle}"
    done = on_two_ranks("run", write("c.yaml", text), "--out", "out")
    assert done.returncode == 1 and done.stderr.count("out of order'") == 1, done.stderr
    summary = summary_of("out")
    assert summary["status"] == "failed"
    for text in (done.stderr, summary["message"]):
        assert "agent 1" in text.lower() and "iteration 5" in text and "model.py, line 16" in text
    assert list(scratch.glob("dadmm*")) == []


def test_processes_that_each_believe_they_are_alone_write_nothing():
    """Slurm's variables without its wire-up are what `srun --mpi=none` gives."""
    environment = os.environ | {"SLURM_STEP_NUM_TASKS": "3", "SLURM_PROCID": "0"}
    done = run_process("run", write("c.yaml", DISPATCH), "--out", "out", env=environment)
    assert "started 3 processes, but each believes that it is alone" in the_error(done, 2)
    assert not Path("out").exists()


def test_doctor(dadmm):
    done = run_process("doctor")
    assert done.returncode == 0 and "2 ranks" in done.stdout


def test_a_terminal_gets_a_live_line_and_its_cursor_back():
    screen, terminal = pty.openpty()
    command = [*DADMM, "run", write("c.yaml", DISPATCH), "--ranks", "2"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=environment) as job:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert job.returncode == 0
    assert shown.index(b"starting 2 ranks") < shown.rindex(b"\x1b[?25h") < shown.index(b"converged")


SCRIPT = """\
import networkx, dadmm_mpi as dadmm
from dadmm_mpi.environment import launched_rank
graph = networkx.relabel_nodes(networkx.connected_watts_strogatz_graph(8, 4, 0.5), str)  # not seeded
result = dadmm.solve({{"kind": "sensing"}}, graph)
{then}
dadmm.solve({{"kind": "sensing"}}, graph, {settings})
"""


@pytest.mark.parametrize(
    ("then", "settings", "status", "words"),
    [
        ("assert result.status == 'converged'", "stop={'tolerance': -1}", 2, "stop.tolerance"),
        ("1 / (launched_rank() - 1)", "", 1, "ZeroDivisionError"),
        ("dadmm.solve({'kind': 'sensing'}, {'agents': 1})", "", 2, "2 ranks were started for 1 agent"),
        ("dadmm.solve({'kind': 'sensing'}, networkx.empty_graph(2))", "", 2, "{0}, {1}"),
        ("dadmm.solve(lambda node: [][0], graph)", "", 1, "script.py, line 5"),
        ("from model import Brittle", "algorithm=Brittle", 1, "iteration 5"),
    ],
)
def test_a_failing_script_ends_every_rank_with_one_message(mpiexec, then, settings, status, words):
    write("model.py", MODEL)
    done = mpiexec(2, sys.executable, write("script.py", SCRIPT.format(then=then, settings=settings)))
    assert (done.returncode, done.stderr.count(words)) == (status, 1), done.stderr


def test_a_rank_that_is_slow_to_exit_is_left_to_do_so():
    write(
        "slow.py",
        """\
import atexit, os, time
import cvxpy as cp
import dadmm_mpi as dadmm

def build(node):
    atexit.register(lambda: (time.sleep(0.5), open(f"left-{os.getpid()}", "w").close()))
    x = cp.Variable()
    return dadmm.from_cvxpy(x, (x - node.index) ** 2)
""",
    )
    config = write("c.yaml", "problem: {kind: python, model: 'slow.py:build'}\ngraph: {agents: 2}\n")
    done = run_process("run", config)
    assert (done.returncode, "TERMINAT" in done.stderr.upper()) == (0, False)
    assert len(list(Path().glob("left-*"))) == 2
