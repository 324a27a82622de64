"""`dadmm verify` judges the user's own expressions, and gives no false verdict of its own."""

import json
from dataclasses import replace

import numpy as np
import pytest
from app_support import write

from dadmm_mpi.centralized import assessment, solve
from dadmm_mpi.problems.cvxpy import arguments, lazy_links
from dadmm_mpi.problems.cvxpy.reductions import presolve

MODEL = """\
import cvxpy as cp
import numpy as np
import dadmm_mpi as dadmm

x, aim = cp.Variable(2, nonneg=True), cp.Parameter(2)  # all agents use the same objects

def agent(node, form, unit):
    aim.value, spare = np.array([3.0, 1.0 + node.index]) * unit, cp.Variable()
    cost = cp.sum_squares(x - aim) + (spare - unit) ** 2
    ties = {
        "consensus": {},
        "named": {"coupling": {"limit": cp.sum(x) <= 2 * unit}, "shared": {"first": x[0]}},
        "network": {"link": lambda mine, theirs, j: cp.sum_squares(mine - theirs) + aim[1] * mine[1]},
    }
    return dadmm.from_cvxpy(x, cost, [cp.norm_inf(x) <= 2 * unit, spare <= x[0] / 4], **ties[form])
"""


@pytest.fixture
def judged(dadmm):
    def judge(problem):
        write("model.py", MODEL)
        write("c.yaml", json.dumps({"problem": problem, "graph": {"kind": "line", "agents": 2}}))
        dadmm("run", "c.yaml", "--ranks=1", "--out=out")
        done = dadmm("verify", "out")
        assert done.stderr == "" and "could not solve" not in done.stdout
        return done.returncode, done.stdout

    return judge


def python(form, unit=1.0):
    return {"kind": "python", "model": "model.py:agent", "params": {"form": form, "unit": unit}}


@pytest.mark.parametrize(("form", "unit"), [("consensus", 1.0), ("named", 1e6), ("network", 1e-6)])
def test_a_right_run_is_verified(judged, form, unit):
    status, text = judged(python(form, unit))
    assert status == 0 and "Verified" in text


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda p: replace(p, upper=2 * p.upper), "violates its own constraints"),
        (lambda p: replace(p, upper=p.upper / 2), "where the optimum is 3"),
        (lambda p: replace(p, G=None, h=None), "the objective that it reports is 2.5"),
        (lambda p: replace(p, q=p.q / 2), "where the optimum is 3"),
        (lambda p: replace(p, constant=0.0), "the objective that it reports"),
        (lambda p: replace(p, lower=p.lower + 5), "says infeasible, but the problem has an optimum"),
    ],
)
def test_a_fault_in_the_compiled_program_shows(judged, monkeypatch, fault, words):
    monkeypatch.setattr(presolve, "without_near_misses", fault)
    status, text = judged(python("consensus"))
    assert status == 1 and words in text


def test_a_fault_in_a_compiled_coupling_shows(judged, monkeypatch):
    row = arguments._coupling_row
    monkeypatch.setattr(
        arguments, "_coupling_row", lambda rule, what: row(rule, what)._replace(expression=rule.expr - 1)
    )
    status, text = judged(python("named"))
    assert status == 1 and "miss the coupling 'limit'" in text


def test_a_fault_in_a_compiled_link_shows(judged, monkeypatch):
    compiled = lazy_links._LinkCost
    monkeypatch.setattr(lazy_links, "_LinkCost", lambda cost, ends: compiled(3 * cost, ends))
    status, text = judged(python("network"))
    assert status == 1 and "where the optimum is" in text


def test_private_variables_do_not_rest_on_a_local_solver(judged, monkeypatch):
    monkeypatch.setattr(assessment, "complete", lambda program, head: np.append(head, -7.0))
    status, text = judged(python("consensus"))
    assert status == 0 and "Verified" in text


@pytest.mark.parametrize("guess", [None, 1e-17, 1e17])
def test_no_guess_at_the_units_makes_a_false_optimum(judged, monkeypatch, guess):
    if guess:
        monkeypatch.setattr(solve, "typical_sizes", lambda program: np.full(program.size, guess))
    agent = {"q": [7, -9], "lower": 0, "G": [[1, -1], [1, 1]], "h": [0.1 + 0.2 - 0.3, 13]}
    _, text = judged({"kind": "qp", "agents": [agent, agent]})
    assert float(text.split("centralized optimum")[1].split()[0]) == pytest.approx(-234)


HARD_TO_MEASURE = """\
import cvxpy as cp
import numpy as np
import dadmm_mpi as dadmm

def glasso(node):
    X, S = cp.Variable((5, 5), symmetric=True), np.cov(np.random.default_rng(node.index).normal(size=(5, 20)))
    return dadmm.from_cvxpy(X, -cp.log_det(X) + cp.trace(S @ X) + 0.1 * cp.sum(cp.abs(X)))

def line(node):
    x, t = cp.Variable(2), node.rng.uniform(0, 86400, 30)
    readings = t / 8640 + node.rng.normal(size=30)
    return dadmm.from_cvxpy(x, cp.sum_squares(x[0] * (t + 1.7e9) + x[1] - readings))
"""


@pytest.mark.parametrize(
    ("model", "limit", "words"), [("glasso", 100, "Verified"), ("line", 20, "Not solved")]
)
def test_zero_entries_and_cancelling_squares_mislead_no_verdict(dadmm, model, limit, words):
    write("model.py", HARD_TO_MEASURE)
    problem, stop = {"kind": "python", "model": f"model.py:{model}"}, {"max_iterations": limit}
    write("c.yaml", json.dumps({"problem": problem, "graph": {"kind": "ring", "agents": 5}, "stop": stop}))
    dadmm("run", "c.yaml", "--ranks=1", "--out=out")
    assert words in dadmm("verify", "out").stdout
