"""Agents that step as a batch have the bits that they have one by one, however the batches fall."""

import dataclasses
import functools
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pytest
from PIL import Image
from test_checkpoints import assert_same, run

import dadmm_mpi as dadmm
from dadmm_mpi.algorithms.batch import Batch
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.runtime.setup import build, parts

RNG = np.random.default_rng(0)
UNITS = [{"pmax": RNG.uniform(50, 200), "c2": 0.05 * (k % 3), "c1": RNG.uniform(5, 30)} for k in range(14)]
PROBLEMS = {
    "sensing": {"kind": "sensing", "dimension": 3, "samples": 2},
    "scalar": {"kind": "sensing"},
    "dispatch": {"kind": "dispatch", "generators": UNITS, "demand": 900},
    "too much demand": {"kind": "dispatch", "generators": UNITS, "demand": 9000},
    "fleet": {"kind": "ev-charging", "slots": 12, "slot_minutes": 60},
    "image": {"kind": "denoise"},
}
LOSSY = {"agent_activity": 0.8, "message_loss": 0.1, "delay": 2}
DROPOUT = {"agent_activity": 0.8, "link_failure": 0.2}
EVENTS = {"leave": {3: 9, 8: 30}, "join": {3: 41, 11: 18}}


def unit(node):
    """All meet a demand, and agents 3 and 4 a limit too."""
    x = cp.Variable(2)
    cost = node.rng.uniform(1, 2) * cp.sum_squares(x) + node.rng.normal(size=2) @ x
    limit = {"line": x[0] <= 0.2} if node.index in (3, 4) else {}
    return dadmm.from_cvxpy(x, cost, [x >= 0, x <= 3], coupling={"demand": x == 1} | limit)


def thirds(node):
    """Every third agent shares a level and a limit, which the others must relay."""
    x = cp.Variable(2)
    cost = cp.sum_squares(x - node.rng.normal(size=2))
    if node.index % 3:
        return dadmm.from_cvxpy(x, cost, shared={})
    return dadmm.from_cvxpy(x, cost, shared={"level": x[0]}, coupling={"limit": x[1] <= -1})


def few_tied(ties):
    """Only agents 3 and 5 have a tie, which agent 4 relays."""

    def agent(node):
        x = cp.Variable(2)
        cost = cp.sum_squares(x - node.rng.normal(size=2))
        return dadmm.from_cvxpy(x, cost, [x <= 1], **(ties(x) if node.index in (3, 5) else {"coupling": {}}))

    return agent


def few_tied_fits(node):
    x = cp.Variable(2)
    cost = cp.sum_squares(node.rng.normal(size=(4, 2)) @ x - 1)
    return dadmm.from_cvxpy(x, cost, coupling={"limit": x[0] == 1} if node.index in (3, 5) else {})


def by_number(tie):
    def agent(node):
        x = cp.Variable(2)
        cost = cp.sum_squares(x - node.rng.normal(size=2))
        sets = dict.fromkeys(node.neighbors, tie) if tie else None
        return dadmm.from_cvxpy(x, cost, [x <= 1], shared=dict.fromkeys(node.neighbors, x), sets=sets)

    return agent


def compiled_once(model):
    compiled = functools.cache(model)
    return lambda node: compiled(node)


MODELS = {
    "partial coupling": unit,
    "relays": thirds,
    "fits": few_tied_fits,
    "one pair": few_tied(lambda x: {"coupling": {"limit": x[0] <= -1}}),
    "one name": few_tied(lambda x: {"shared": {"level": x}}),
    "equal ends": by_number(None),
    "near ends": by_number({"kind": "distance", "value": 0.2}),
    "bounded sums": by_number({"kind": "sum-at-most", "value": 0.1}),
}
PROBLEMS |= {name: {"kind": "python", "model": compiled_once(model)} for name, model in MODELS.items()}


@pytest.fixture
def batches(monkeypatch):
    """Sets the most agents in a batch, and gives the sizes of the batches that are made from then on."""
    job, init = Plan.job, Batch.__init__

    def limit(most):
        sizes = []
        monkeypatch.setattr(parts, "_LEAST_BATCH", most)
        monkeypatch.setattr(parts, "_BATCH_NUMBERS", 0)
        monkeypatch.setattr(Plan, "job", lambda plan: dataclasses.replace(job(plan), batches=most > 1))
        monkeypatch.setattr(Batch, "__init__", lambda *given: sizes.append(len(given[1])) or init(*given))
        return sizes

    return limit


def config_of(name, folder, algorithm, faults):
    config = {"problem": PROBLEMS[name], "algorithm": algorithm, "faults": faults}
    config["history"] = {"iterates": True, "ergodic": True}
    if name in ("relays", "one pair", "one name"):
        return config | {"graph": {"agents": 14, "kind": "ring"}}
    if name != "image":
        return config | {"graph": {"agents": 14, "kind": "random", "degree": 9 if name == "scalar" else 3}}
    Image.fromarray(np.random.default_rng(0).integers(256, size=(4, 4, 3), dtype=np.uint8)).save(
        folder / "a.png"
    )
    return config | {"problem": PROBLEMS[name] | {"image": str(folder / "a.png")}}


@pytest.mark.parametrize(
    ("name", "algorithm", "faults"),
    [
        ("sensing", {}, {}),
        ("sensing", {"acceleration": "halpern"}, {}),
        ("sensing", {"compress": {"bits": 3}}, LOSSY),
        ("sensing", {"name": "jacobi-admm"}, {"noise": 1e-6}),
        ("sensing", {"name": "gradient-tracking"}, {}),
        ("sensing", {"name": "extra"}, {}),
        ("scalar", {}, {}),
        ("scalar", {"name": "subgradient"}, DROPOUT),
        ("dispatch", {}, LOSSY),
        ("dispatch", {"name": "dc-admm"}, DROPOUT),
        ("fleet", {}, {}),
        ("fleet", {"name": "tracking-admm"}, DROPOUT),
        ("image", {}, {}),
        ("image", {"name": "relaxed-admm"}, {}),
        ("image", {"compress": {"keep": 0.5}}, LOSSY),
        ("partial coupling", {}, {}),
        ("partial coupling", {"compress": {"bits": 4}}, LOSSY | EVENTS),
        ("relays", {"penalty": 1}, {}),
        ("one pair", {}, {}),
        ("fits", {}, {}),
        ("one name", {}, LOSSY | {"leave": {9: 20}}),
        ("equal ends", {}, EVENTS),
        ("near ends", {}, {}),
        ("bounded sums", {}, LOSSY),
        ("sensing", {}, EVENTS),
        ("dispatch", {}, LOSSY | EVENTS),
        ("image", {}, EVENTS),
    ],
)
def test_batches_that_change_at_each_resume_change_nothing(tmp_path, batches, name, algorithm, faults):
    config, folder = config_of(name, tmp_path, algorithm, faults), tmp_path / "run"
    assert not batches(1)
    alone = run(config, 55)
    run(config, 12, folder)
    for most, limit in (99, 25), (2, 44), (1, 50), (3, 55):
        sizes = batches(most)
        result = run(config, limit, folder, "resume")
        assert most == 1 or 2 <= max(sizes) <= most
    assert_same(result, alone)
    assert result.summary["local_methods"] == alone.summary["local_methods"]
    for mine, theirs in zip(
        [result.price, *result.multipliers], [alone.price, *alone.multipliers], strict=True
    ):
        np.testing.assert_equal(mine, theirs)


@pytest.mark.parametrize("name", ["partial coupling", "relays", "near ends", "one pair", "one name", "fits"])
def test_the_shared_form_in_batches_has_the_same_proof(batches, name):
    endings = []
    for most in 1, 99:
        sizes = batches(most)
        result = dadmm.solve(MODELS[name], {"kind": "ring", "agents": 12})
        endings.append((result.status, result.iterations, result.objective, result.bound, str(result.prices)))
    assert endings[0] == endings[1] and endings[0][0] == "converged" and sum(sizes) >= 8


def test_many_agents_that_step_one_by_one_get_a_note():
    def notes(agents, **sections):
        stop = {"max_iterations": 1}
        return dadmm.solve(
            PROBLEMS["sensing"], {"kind": "ring", "agents": agents}, stop=stop, **sections
        ).summary["notes"]

    assert notes(40) == notes(40, faults={"leave": {1: 1}}) == notes(8, algorithm="parallel-admm") == []
    assert notes(40, algorithm="parallel-admm") == [
        "40 of the 40 agents step one by one and not in batches, as parallel-admm does not take batches"
    ]


@pytest.mark.parametrize(
    ("ties", "cause"),
    [
        (lambda x, near: {"link": lambda a, b, j: cp.square(a - b)}, "costs of your own"),
        (
            lambda x, near: {
                "shared": dict.fromkeys(near, x),
                "sets": dict.fromkeys(near, lambda ends: np.maximum(ends, 0)),
            },
            "by a function",
        ),
        (lambda x, near: {"constraints": [cp.exp(x) <= 2]}, "no closed form"),
    ],
)
def test_the_note_names_the_cause(monkeypatch, ties, cause):
    def agent(node):
        x = cp.Variable()
        return dadmm.from_cvxpy(x, cp.square(x - 1), **ties(x, node.neighbors))

    monkeypatch.setattr(build, "_MANY_UNBATCHED", 3)
    (note,) = dadmm.solve(agent, {"kind": "ring", "agents": 3}, stop={"max_iterations": 1}).summary["notes"]
    assert cause in note


def test_a_batch_finds_that_there_is_no_solution(batches):
    endings = []
    for most in 1, 99:
        batches(most)
        result = dadmm.solve(PROBLEMS["too much demand"])
        endings.append((result.status, result.iterations, result.message))
    assert endings[0] == endings[1] and endings[0][0] == "infeasible"


@pytest.mark.parametrize("algorithm", ["relaxed-admm", "jacobi-admm"])
def test_batches_start_warm(tmp_path, batches, algorithm):
    batches(99)
    cold = dadmm.solve(PROBLEMS["sensing"], {"agents": 14}, out=tmp_path, stop={"tolerance": 1e-9})
    sizes = batches(3)
    assert (
        dadmm.solve(PROBLEMS["sensing"], {"agents": 14}, algorithm=algorithm, warm_start=cold).iterations == 1
    )
    assert max(sizes) == 3


def test_models_with_names_and_parameters_step_as_a_batch(batches):
    demand, made = cp.Parameter(value=1.0), []

    def unit(node):
        made.append(power := cp.Variable())
        return dadmm.from_cvxpy(
            {"power": power}, (1 + node.index) * power**2, coupling={"load": power == demand}
        )

    sizes, shares = batches(99), 1 / np.arange(1, 7)
    problem = dadmm.Problem(unit, {"kind": "ring", "agents": 6})
    for demand.value in 1.0, 3.0:
        result, best = problem.solve(), 6 * demand.value * shares / shares.sum()
        assert [x["power"] for x in result.x] == pytest.approx(best, rel=1e-5)
        assert [power.value for power in made] == pytest.approx(best, rel=1e-5)
    assert set(sizes) == {6}


@pytest.mark.parametrize("batched", [False, True])
def test_a_users_rule_gets_batches_only_if_it_asks(batched):
    seen = set()

    class State(NamedTuple):
        z: np.ndarray

    class Splitting(dadmm.Rule):
        def init(self, agent):
            seen.add(agent.shape)
            return State(np.zeros((agent.degree, *agent.shape)))

        def step(self, agent, state):
            x = agent.solve(self.penalty * agent.degree, agent.sum(state.z) / (self.penalty * agent.degree))
            inbox = yield dadmm.Exchange(2 * self.penalty * x - state.z)
            return State((state.z + inbox.values) / 2)

    Splitting.batched = batched
    result = dadmm.solve(PROBLEMS["sensing"], {"kind": "ring", "agents": 5}, algorithm=Splitting)
    assert result.status == "converged" and seen == {(5, 3) if batched else (3,)}
