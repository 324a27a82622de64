"""A new kind of tie is one class and its entry in `SETS`."""

from dataclasses import dataclass
from typing import ClassVar

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import dadmm_mpi as dadmm
from dadmm_mpi.problems.links import SETS, LinkKey, OnDifference
from dadmm_mpi.program.matrices import stack
from dadmm_mpi.program.program import Program

BOX = {"kind": "box", "lower": -0.1, "upper": 0.3}


@dataclass(frozen=True)
class Box(OnDifference):
    stored_as = "Box"
    keys: ClassVar = dict.fromkeys(["lower", "upper"], LinkKey(is_per_entry=True))
    lower: float
    upper: float

    def shrink(self, penalty, gap):
        return np.clip(gap, self.lower, self.upper)

    def over_gap(self, gap, zeros):
        return Program(
            gap.shape[1], G=stack([gap, -gap]), h=np.append(zeros + self.upper, zeros - self.lower)
        )


def test_one_with_two_keys_that_tells_its_ends_apart(monkeypatch):
    def agent(node, box=BOX):
        x = cp.Variable()
        ends, sets = dict.fromkeys(node.neighbors, x), dict.fromkeys(node.neighbors, box)
        return dadmm.from_cvxpy(x, cp.square(x - targets[node.index]), shared=ends, sets=sets)

    monkeypatch.setitem(SETS, "box", Box)
    graph, targets, x = nx.cycle_graph(5), np.array([0, 3, -1, 2, 1]), cp.Variable(5)
    gaps = cp.hstack([x[min(edge)] - x[max(edge)] for edge in graph.edges])
    cp.Problem(cp.Minimize(cp.sum_squares(x - targets)), [gaps >= -0.1, gaps <= 0.3]).solve(cp.CLARABEL)
    result = dadmm.solve(agent, graph)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, x.value, atol=1e-4)
    with pytest.raises(dadmm.InputError, match="exactly the keys kind and lower and upper"):
        dadmm.solve(lambda node: agent(node, {"kind": "box", "value": 1}), graph)
