"""Each mistake gets one message, with the agent and the name."""

import cvxpy as cp
import networkx as nx
import pytest

import dadmm_mpi as dadmm

MISTAKES = {
    r"the coupling 'c' has shape \(\) at agent 2, but \(2,\) at agent 0": lambda x: {
        "coupling": {"c": x[0] <= 1}
    },
    "the coupling 'c' is an equality at agent 2, but an inequality at agent 0": lambda x: {
        "coupling": {"c": x == 1}
    },
    "agent 2 has 'c' in `shared`, but agent 0 in `coupling`": lambda x: {"shared": {"c": x}},
    "agent 2: the name 'c' is in both": lambda x: {"shared": {"c": x}, "coupling": {"c": x <= 1}},
    "agent 2: the coupling 'c' is not convex: both sides": lambda x: {"coupling": {"c": x**2 == 1}},
    "agent 2: the coupling 'c' is not convex by CVXPY's rules": lambda x: {"coupling": {"c": x**2 >= 1}},
    "agent 2: the coupling 'c' has 2 constraints": lambda x: {"coupling": {"c": [x <= 1, x >= 0]}},
    "agent 2: the coupling 'c' must hold CVXPY constraints": lambda x: {"coupling": {"c": x}},
    "agent 2: the coupling 'c' has an infinite number": lambda x: {"coupling": {"c": x == float("inf")}},
    "agent 2: coupling has the key 3": lambda x: {"coupling": {3: x <= 1}},
    r"agent 2: shared\['v'\] must be affine": lambda x: {"shared": {"v": cp.abs(x)}},
    "agent 2: the variable 'n' is integer": lambda x: {"variable": {"n": cp.Variable(integer=True)}},
    "agent 2: the variable 'y' must be a cvxpy.Variable": lambda x: {"variable": {"y": 2 * x}},
    "agent 2: the objective in Maximize is not concave": lambda x: {"cost": cp.Maximize(cp.norm(x))},
    "agent 2 maximizes, but agent 0 minimizes": lambda x: {"cost": cp.Maximize(cp.sum(x))},
    "agent 1 has 2 entries, but that of agent 2 has 3; `link` needs one size": lambda x: {
        "variable": {"x": x, "y": cp.Variable()},
        "link": lambda mine, theirs, j: 0,
    },
    "agent 2 shares with agent 0, which is not its neighbour": lambda x: {"shared": {0: x}},
}


def model(mistake, usual=lambda x: {"coupling": {"c": x <= 1}}):
    def agent(node):
        x = cp.Variable(2)
        given = (mistake if node.index == 2 else usual)(x)
        return dadmm.from_cvxpy(**{"variable": {"x": x}, "cost": cp.sum_squares(x)} | given)

    return agent


@pytest.mark.parametrize("words", MISTAKES)
def test_a_mistake_names_the_agent_and_the_name(words):
    with pytest.raises(dadmm.InputError, match=words):
        dadmm.solve(model(MISTAKES[words]), nx.path_graph(3))


def test_agents_that_agree_on_their_variables_need_the_same_names():
    with pytest.raises(dadmm.InputError, match="agent 2 has the variable 'y', but agent 0 does not"):
        dadmm.solve(model(lambda x: {"variable": {"y": x}}, lambda x: {}), nx.path_graph(3))


def test_users_that_no_path_connects():
    with pytest.raises(dadmm.InputError, match="agents 0 and 1 use the coupling 'c', but no path"):
        dadmm.solve(model(lambda x: {}), {"agents": 3, "edges": [[1, 2]]})


def test_a_rule_that_cannot_take_the_names_says_which_can():
    with pytest.raises(dadmm.InputError, match="not all agents use them. These would fit: relaxed-admm"):
        dadmm.solve(model(lambda x: {}), nx.path_graph(3), algorithm="tracking-admm")


@pytest.mark.parametrize("users", [(0, 1, 2), (0, 2)])
def test_an_infeasible_run_names_the_tie(users):
    def agent(node):
        x = cp.Variable(3)
        ties = {"a": x[0] <= 1, "b": x[1:] == [1, 6]} if node.index in users else {}
        return dadmm.from_cvxpy(x, cp.sum_squares(x), [x >= 0, x <= 5], coupling=ties)

    result = dadmm.solve(agent, nx.path_graph(3))
    assert result.status == "infeasible" and "in entry 1 of the coupling 'b'" in result.message


def test_a_graph_from_the_ties_cannot_come_from_the_neighbours():
    def agent(node):
        x = cp.Variable()
        return dadmm.from_cvxpy(x, x**2, shared=dict.fromkeys(node.neighbors, x))

    with pytest.raises(dadmm.InputError, match="graph.kind: .*neighbors is empty at first; agent 0"):
        dadmm.solve(agent, {"kind": "ties", "agents": 3})
