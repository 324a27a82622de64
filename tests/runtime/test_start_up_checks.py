"""Agents whose problems do not fit together are refused before anything runs."""

import cvxpy as cp
import networkx as nx
import pytest

import dadmm_mpi as dadmm


def model(size=2, **ties):
    x = cp.Variable(size)
    return dadmm.from_cvxpy(x, cp.sum_squares(x), **{key: tie(x) for key, tie in ties.items()})


def sharing(node, rows=2, extra=(), **more):
    return model(shared=lambda x: dict.fromkeys((*node.neighbors, *extra), x[:rows]), **more)


@pytest.mark.parametrize(
    ("usual", "odd", "cause"),
    [
        (lambda n: model(), lambda n: model(3), "agent 2 has 3 entries, but that of agent 0 has 2"),
        (lambda n: model(), lambda n: model(coupling=lambda x: x == 1), "agent 2 .* coupled .* consensus"),
        (lambda n: model(coupling=lambda x: x == 1), lambda n: model(coupling=lambda x: x[0] == 1), "1 rows"),
        (
            lambda n: model(coupling=lambda x: x == 1),
            lambda n: model(coupling=lambda x: x <= 1),
            "which rows",
        ),
        (sharing, lambda n: sharing(n, rows=1), "agent 1 shares 2 numbers with agent 2, which shares back 1"),
        (sharing, lambda n: sharing(n, extra=[0]), "agent 2 shares with agent 0, which is not its neighbour"),
        (sharing, lambda n: sharing(n, sets=lambda x: {1: {"kind": "sum", "value": 1}}), "agents 1 and 2"),
        (lambda n: model(), lambda n: None, "agent 2"),
    ],
)
def test_a_misfit_is_named(usual, odd, cause):
    with pytest.raises(dadmm.InputError, match=cause):
        dadmm.solve(lambda node: odd(node) if node.index == 2 else usual(node), nx.path_graph(3))


def test_a_disconnected_graph_is_refused_with_its_components():
    with pytest.raises(dadmm.InputError, match=r"not connected.*\{0, 2\}, \{1, 3\}"):
        dadmm.solve(lambda node: model(), nx.Graph([(0, 2), (1, 3)]))
