"""A status says what is true of the problem, whatever the rule and the penalty."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from qp_problems import GRAPHS, optimum, qp_problem

import dadmm_mpi as dadmm
from benchmarks.pglib import path_of, problem_of, tightened
from benchmarks.tuning import study
from benchmarks.tuning.suite import power_case

RING = nx.cycle_graph(4)
COUPLED_RULES = ["relaxed-dc-admm", "dc-admm", "pdc-admm", "tracking-admm", "tree-admm"]
CONSENSUS_RULES = ["relaxed-admm", "async-admm", "jacobi-admm", "parallel-admm", "sequential-admm"]
UNITS = [{"pmin": 10, "pmax": 100, "c2": 0.01 * k, "c1": 5 + k} for k in range(4)]
DROPOUT = {"agent_activity": 0.8, "link_failure": 0.2}


def qp(form, *agents, **keys):
    return {"kind": "qp", "form": form, "agents": list(agents)} | keys


def assert_ends_soon(result, status, *words):
    assert (result.status, result.iterations <= 1500) == (status, True), result.message
    assert all(word in result.message for word in words), result.message


@pytest.mark.parametrize("rule", COUPLED_RULES)
@pytest.mark.parametrize("demand", [1000, 401, 39])
def test_demand_outside_the_capacity_is_infeasible(rule, demand):
    result = dadmm.solve({"kind": "dispatch", "generators": UNITS, "demand": demand}, RING, algorithm=rule)
    assert_ends_soon(result, "infeasible", "coupling")


@pytest.mark.parametrize("demand", [400, 399.9, 40])
def test_demand_at_the_very_capacity_is_met(demand):
    result = dadmm.solve({"kind": "dispatch", "generators": UNITS, "demand": demand}, RING)
    assert (result.status, np.sum(result.x)) == ("converged", pytest.approx(demand, rel=1e-5))


@pytest.mark.parametrize("settings", [{"faults": DROPOUT}, {"algorithm": {"penalty": 3}}])
def test_infeasibility_shows_under_dropout_and_with_a_fixed_penalty(settings):
    result = dadmm.solve({"kind": "dispatch", "generators": UNITS, "demand": 500}, RING, **settings)
    assert_ends_soon(result, "infeasible")


@pytest.mark.parametrize("convention", ["matpower", "powermodels"])
def test_a_grid_whose_angle_limits_cannot_hold_is_infeasible(convention):
    case = power_case("sad/pglib_opf_case5_pjm__sad")
    result = dadmm.solve({"kind": "dc-opf", "case": case, "areas": 2, "convention": convention})
    assert_ends_soon(result, "infeasible")


def test_so_is_one_whose_areas_creep_towards_their_limits():
    assert_ends_soon(dadmm.solve(problem_of(path_of("case14_ieee__sad"), 4)), "infeasible")


@pytest.mark.parametrize(("share", "status"), [(0.95, "infeasible"), (1.05, "converged")])
@pytest.mark.parametrize(("name", "areas"), [("case30_ieee", 3), ("case57_ieee", 5)])
def test_line_limits_on_either_side_of_the_least_that_serve(name, areas, share, status, tmp_path):
    assert_ends_soon(dadmm.solve(problem_of(tightened(name, share, tmp_path), areas)), status)


@pytest.mark.parametrize("rule", CONSENSUS_RULES)
def test_sets_that_do_not_meet_are_infeasible(rule):
    boxes = [{"P": [[1]], "lower": low, "upper": low + 2} for low in (0, 0, 2.5, 0)]
    assert_ends_soon(dadmm.solve(qp("consensus", *boxes), RING, algorithm=rule), "infeasible", "agent 2")


def test_ends_of_a_link_that_cannot_meet_are_named():
    agents = [{"q": [1], "lower": 0, "upper": 1, "shared": {j: [[1]] for j in RING[i]}} for i in RING]
    clash = {"edge": [1, 2], "kind": "sum", "value": 3}
    assert_ends_soon(dadmm.solve(qp("shared", *agents, links=[clash]), RING), "infeasible", "1 and 2")


@pytest.mark.parametrize("rule", COUPLED_RULES)
def test_an_agent_whose_own_set_is_empty_is_named(rule):
    agents = [{"P": np.eye(2).tolist(), "A": [[1, 1]], "b": [1]} for _ in RING]
    agents[2] |= {"G": [[1, 1], [-1, -1]], "h": [1, -2]}
    assert_ends_soon(dadmm.solve(qp("coupled", *agents), RING, algorithm=rule), "infeasible", "agent 2")


WITHOUT_FLOOR = [
    qp("consensus", *({"P": [[1, 0], [0, 0]], "q": [k, k - 1]} for k in RING)),
    qp("coupled", *({"q": [k], "A": [[1]], "b": [1]} for k in RING)),
    qp("coupled", *({"q": [0, -(k == 1)], "A": [[1, 0]], "b": [1]} for k in RING)),
    qp("network", *({"q": [k - 1.5]} for k in RING), link={"kind": "l1", "weight": 0.1}),
    qp("network", *({"q": [k]} for k in RING), link={"kind": "squared-difference", "weight": 1}),
    qp("shared", *({"q": [i], "shared": {j: [[1]] for j in RING[i]}} for i in RING)),
]


@pytest.mark.parametrize("problem", WITHOUT_FLOOR)
def test_a_cost_without_a_floor_is_unbounded(problem):
    assert_ends_soon(dadmm.solve(problem, RING), "unbounded", "agent")


@pytest.mark.parametrize("problem", WITHOUT_FLOOR[:4])
def test_it_is_so_under_dropout(problem):
    assert_ends_soon(dadmm.solve(problem, RING, faults=DROPOUT), "unbounded", "agent")


@pytest.mark.parametrize("problem", WITHOUT_FLOOR[4:])
def test_where_dropout_blurs_the_way_down_the_run_still_ends_and_names_the_cause(problem):
    result = dadmm.solve(problem, RING, faults=DROPOUT, stop={"max_iterations": 5000})
    assert result.status in ("unbounded", "diverged") and "bound" in result.message.lower().split(". ")[1]


def test_an_optimum_far_away_is_not_unbounded():
    agents = [{"P": [[1e-7 * (k == 0)]], "q": [-1]} for k in RING]
    result = dadmm.solve(qp("consensus", *agents), RING)
    assert (result.status, result.x[0][0]) == ("converged", pytest.approx(4e7, rel=1e-5))


def test_a_step_that_is_too_long_diverges():
    result = dadmm.solve({"kind": "sensing"}, algorithm={"name": "gradient-tracking", "step": 100})
    assert_ends_soon(result, "diverged", "auto")


@pytest.mark.parametrize("name", ["smooth consensus", "equality coupling", "squared links", "equal ends"])
@pytest.mark.parametrize("penalty", [1e6, 1e12, 1e-8])
def test_a_penalty_at_which_the_agents_barely_move_does_not_converge(name, penalty):
    stop = {"max_iterations": 300}
    result = dadmm.solve(qp_problem(name, RING), RING, algorithm={"penalty": penalty}, stop=stop)
    assert result.status == "max_iterations" and "Try penalty: auto" in result.message


def test_an_easy_problem_stops_early_whatever_its_limit():
    problem = qp_problem("smooth consensus", GRAPHS["random"])
    result = dadmm.solve(problem, GRAPHS["random"], stop={"max_iterations": 10**12})
    assert result.status == "converged" and result.iterations <= 100
    assert result.objective == pytest.approx(optimum(problem, GRAPHS["random"])[0], rel=1e-6)


@pytest.mark.parametrize("coupled", [False, True])
def test_a_zero_optimum_with_a_zero_price_converges(coupled):
    def agent(node):
        x = cp.Variable(2)
        tie = {"coupling": cp.sum(x) <= 1} if coupled else {}
        return dadmm.from_cvxpy(x, (1 + node.index) * cp.sum_squares(x), [x >= -1 - node.index], **tie)

    result = dadmm.solve(agent, RING)
    assert result.status == "converged" and np.abs(result.x).max() < 1e-6


HARD_SEEDS = {
    162: "no agent has a cost, so the slopes say nothing about the penalty",
    281: "the penalty drifts unless single entries fall back to their units",
    530: "the first penalty drowns the cost, and the slopes seem to confirm it",
    399: "the first target is rounding error, beside which the bounds look infinite",
    470: "only the links have a cost, so the units must come from them",
    487: "an agent's target is rounding error in mid-run",
    625: "the ties hold exactly, so an ever harder pull would turn the prices into rounding error",
    628: "the mean Hessian is singular, and the cost is linear along its null space",
    760: "as in 530, under another rule",
    1826: "links with costs are no ties, so a primal residual of zero must not hold the penalty down",
    2626: "the optimum is zero, and values far from zero are worth far more than any cost that was reached",
}


@pytest.mark.parametrize("seed", [*range(44), *HARD_SEEDS])
def test_a_slice_of_the_study(seed):
    finding, sections = study.examine(seed), study.trial(seed).sections
    assert not finding.is_false
    assert finding.status == "converged" or sections["algorithm"]["penalty"] != "auto"
