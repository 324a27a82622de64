"""Any two features either reach the centralized optimum together, or are refused as the table says."""

import itertools
import random
from functools import cache
from typing import NamedTuple

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import dadmm_mpi as dadmm
from dadmm_mpi.algorithms import compatibility as table
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.running import Destination, run_config

GRAPH = nx.circulant_graph(6, [1, 2])
TARGETS = np.random.default_rng(0).normal(size=(6, 2))
LEAVER = 2
DRAWN = 40  # of the pairs; those that are left have the mark `slow`


def link(mine, theirs, j):
    return 0.2 * cp.sum_squares(mine - theirs)


def link_costs(x):
    return sum(link(x[i], x[j], j) for i in x for j in GRAPH[i] if j in x)


def links_of(x):
    return [(x[i], x[j]) for i, j in GRAPH.edges if i in x and j in x]


NEAR = {"kind": "distance", "value": 0.3}
# Each agent's arguments of from_cvxpy, and the same as a cost and constraints on all present variables.
TIES = {
    "consensus": (lambda node, x: {}, lambda x: (0, [a == b for a, b in links_of(x)])),
    "coupling": (lambda node, x: {"coupling": x <= -0.5}, lambda x: (0, [sum(x.values()) <= -0.5 * len(x)])),
    "link": (lambda node, x: {"link": link}, lambda x: (link_costs(x), [])),
    "sets": (
        lambda node, x: {
            "shared": dict.fromkeys(node.neighbors, x),
            "sets": dict.fromkeys(node.neighbors, NEAR),
        },
        lambda x: (0, [cp.norm(a - b) <= NEAR["value"] for a, b in links_of(x)]),
    ),
    "partial names": (
        lambda node, x: {"coupling": {"c": x[0] == 1}} if node.index % 3 == 0 else {"shared": {"v": x[1]}},
        lambda x: (0, [x[0][0] + x[3][0] == 2, *(x[i][1] == x[1][1] for i in x if i % 3)]),
    ),
    "link and coupling": (
        lambda node, x: {"link": link, "coupling": {"c": x[0] == 1}},
        lambda x: (link_costs(x), [sum(own[0] for own in x.values()) == len(x)]),
    ),
}


class Use(NamedTuple):
    """How a test turns a feature on, and its row in the table if it has one."""

    section: str
    keys: dict
    row: object = None


FEATURES = {name: Use("ties", {"ties": name}) for name in TIES} | {
    "sleep": Use("faults", {"agent_activity": 0.8}, table.LOSSES[0]),
    "link failure": Use("faults", {"link_failure": 0.2}, table.LOSSES[1]),
    "loss": Use("faults", {"message_loss": 0.2}, table.LOSSES[2]),
    "delay": Use("faults", {"delay": 2}, table.LOSSES[3]),
    "noise": Use("faults", {"noise": 1e-11}, table.NOISE),
    "quantize": Use("faults", {"quantize": 1e-11}, table.QUANTIZE),
    "lossy link": Use("faults", {"links": [{"edge": [0, 1], "message_loss": 0.6}]}),
    "events": Use("faults", {"leave": {LEAVER: 12, 4: 5}, "join": {4: 20}}, table.EVENTS),
    "compress": Use("algorithm", {"compress": {"bits": 6}}, table.COMPRESS),
    "free clock": Use("algorithm", {"clock": "free"}, table.FREE_CLOCK),
    "anderson": Use("algorithm", {"acceleration": "anderson"}, table.ACCELERATION),
    "synchronizer": Use("algorithm", {"synchronize": True}),
    "no synchronizer": Use("algorithm", {"synchronize": False}),
    "fixed penalty": Use("algorithm", {"penalty": 1.0}),
    "ergodic": Use("history", {"ergodic": True, "iterates": True}),
    "resume": Use("start", {"start": "resume"}),
    "warm start": Use("start", {"start": "folder"}),
    "second call": Use("start", {"start": "call"}),
}
PAIRS = [
    (a, b) for a, b in itertools.combinations(FEATURES, 2) if not FEATURES[a].keys.keys() & FEATURES[b].keys
]
random.Random(0).shuffle(PAIRS)


def model(ties):
    def agent(node):
        x = cp.Variable(2)
        return dadmm.from_cvxpy(
            x, cp.sum_squares(x - TARGETS[node.index]), [x <= 2], **TIES[ties][0](node, x)
        )

    return agent


@cache
def optimum(ties, has_events):
    x = {i: cp.Variable(2) for i in GRAPH if not (has_events and i == LEAVER)}
    cost, constraints = TIES[ties][1](x)
    cost += sum(cp.sum_squares(own - TARGETS[i]) for i, own in x.items())
    return cp.Problem(cp.Minimize(cost), constraints + [own <= 2 for own in x.values()]).solve(cp.CLARABEL)


def solve(folder, ties, start=None, **sections):
    stop = {"tolerance": 1e-5, "max_iterations": 20_000}
    short = stop | {"max_iterations": 15}
    if start == "call":
        problem = dadmm.Problem(model(ties), GRAPH, **sections)
        problem.solve(stop=short)
        return problem.solve(stop=stop)
    if start == "folder":
        sections["warm_start"] = dadmm.solve(model(ties), nx.complete_graph(6), stop=short, out=folder)
    if start != "resume":
        return dadmm.solve(model(ties), GRAPH, stop=stop, **sections)
    config = sections | {
        "problem": {"kind": "python", "model": model(ties)},
        "graph": {"edges": list(GRAPH.edges)},
    }
    run_config(Config(config | {"stop": short}, folder), Destination(folder))
    return run_config(Config(config | {"stop": stop}, folder), Destination(folder, "resume"))


@pytest.mark.parametrize(
    "pair",
    [
        pytest.param(pair, id=" + ".join(pair), marks=[pytest.mark.slow] * (k >= DRAWN))
        for k, pair in enumerate(PAIRS)
    ],
)
def test_a_pair_works_or_is_refused_as_the_table_says(tmp_path, pair):
    sections = {}
    for name in pair:
        sections.setdefault(FEATURES[name].section, {}).update(FEATURES[name].keys)
    ties = sections.pop("ties", {"ties": random.Random(str(pair)).choice(list(TIES))})["ties"]
    sections |= sections.pop("start", {})
    rows = {FEATURES[name].row for name in pair}
    rows -= set(table.LOSSES)  # the synchronizer keeps them from the acceleration
    reasons = [conflict.reason for conflict in table.CONFLICTS if {conflict.first, conflict.second} == rows]
    if reasons:
        with pytest.raises(dadmm.InputError, match=reasons[0]):
            solve(tmp_path, ties, **sections)
        return
    result = solve(tmp_path, ties, **sections)
    assert result.status == "converged", result.message
    assert result.objective == pytest.approx(optimum(ties, "events" in pair), rel=2e-4)
    if "fixed penalty" not in pair:
        is_noted = any("not accelerated" in note for note in result.summary["notes"])
        assert is_noted == (result.summary["acceleration"] == "none")
