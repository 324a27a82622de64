"""Ctrl-C and SIGTERM end a single call as `interrupted`, and a loop of calls by an exception."""

import os
import signal

import cvxpy as cp
import pytest

import dadmm_mpi as dadmm
from dadmm_mpi.runtime.loop import Loop

PAIR = {"agents": 2}
ENDINGS = [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]


@pytest.fixture
def send(monkeypatch):
    """`send(number)` has that signal arrive in the next run."""
    pending, proceed = [], Loop.proceed

    def signalled(loop):
        if pending:
            os.kill(os.getpid(), pending.pop())
        proceed(loop)

    monkeypatch.setattr(Loop, "proceed", signalled)
    return pending.append


@pytest.fixture(params=["solve", "Problem", "split"])
def plant(request):
    """A call, and a variable that it sets."""
    x = [cp.Variable(), cp.Variable()]

    def agent(node):
        return dadmm.from_cvxpy(x[node.index], (x[node.index] - node.index) ** 2)

    if request.param == "solve":
        return lambda: dadmm.solve(agent, PAIR), x[0]
    if request.param == "Problem":
        return dadmm.Problem(agent, PAIR).solve, x[0]
    whole = cp.Problem(cp.Minimize(x[0] ** 2 + (x[1] - 1) ** 2), [x[0] >= x[1]])
    return dadmm.split(whole, agents=2).solve, x[0]


def test_a_single_call_returns(plant, send):
    solve, x = plant
    send(signal.SIGTERM)
    assert solve().status == "interrupted" and x.value is not None
    assert solve().status == "converged"


@pytest.mark.parametrize(("number", "ending"), ENDINGS)
@pytest.mark.parametrize("signalled_step", [0, 1])
def test_a_loop_ends_and_applies_no_unsolved_step(plant, send, number, ending, signalled_step):
    (solve, x), applied = plant, []
    with pytest.raises(ending):
        for step in range(3):
            if step == signalled_step:
                send(number)
            applied.append(solve().status)
    assert applied == ["converged"] * signalled_step and x.value is None
    assert solve().status == "converged" and x.value == pytest.approx(0.5, abs=1e-4)


def test_a_problem_that_is_solved_again_counts_as_in_a_loop(send):
    problem = dadmm.Problem({"kind": "sensing"})
    problem.solve()
    send(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        problem.solve()


def test_the_users_own_handler_is_called(plant, send):
    (solve, x), heard = plant, []
    before = signal.signal(signal.SIGTERM, lambda number, frame: heard.append(number))
    try:
        send(signal.SIGTERM)
        while not heard:
            assert solve().status == "interrupted" and x.value is None
    finally:
        signal.signal(signal.SIGTERM, before)
