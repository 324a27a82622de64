"""The papers' generated problems, and denoising."""

import cvxpy as cp
import networkx
import numpy as np
import pytest
from catalog_tools import agents, optimum, plan, run
from PIL import Image

from dadmm_mpi.errors import InputError
from dadmm_mpi.problems.local import Node
from dadmm_mpi.readers.images import read_image

FOUR = {"kind": "ring", "agents": 4}


def least(objective, constraints=()):
    return pytest.approx(cp.Problem(cp.Minimize(objective), list(constraints)).solve("CLARABEL"), rel=1e-5)


@pytest.mark.parametrize(
    "kind",
    [
        "ev-charging",
        "multitask",
        "sensing",
        "constrained-lasso",
        "basis-pursuit",
        "load-control",
        "network-flow",
        "monotone-fit",
    ],
)
def test_data_depends_on_the_seed_and_the_agent_alone(kind):
    def alone(seed):
        return repr(plan(kind, graph=FOUR, seed=seed).problem.local(Node(2, 4, (1, 3), seed)))

    assert repr(agents(kind, graph=FOUR, seed=5)[2]) == alone(5) != alone(6)


def test_sensing_is_the_mean_of_the_squares():
    rngs = [Node(i, 9, ()).rng for i in range(9)]
    M, y = np.array([rng.standard_normal(2) for rng in rngs]).T
    estimate = M @ y / (M @ M)
    assert optimum("sensing").objective == pytest.approx(np.mean((M * estimate - y) ** 2) / 2)


def test_constrained_lasso_is_changs_equation_2():
    keys = {"graph": FOUR, "dimension": 6, "samples": 5, "constraints": 3, "l1": 2}
    problems, x = agents("constrained-lasso", **keys), cp.Variable((4, 6))
    residual = sum(p.coupling.A[:, :6] @ x[i] - p.coupling.b for i, p in enumerate(problems))
    polyhedra = [p.program.G[:, :6] @ x[i] <= p.program.h for i, p in enumerate(problems)]
    expected = least(cp.sum_squares(residual) + 2 * cp.sum(cp.abs(x)), polyhedra)
    assert optimum("constrained-lasso", **keys).objective == expected


@pytest.mark.parametrize("group_size", [1, 3])
def test_basis_pursuit_finds_the_planted_signal(tmp_path, group_size):
    _, _, picture = run(tmp_path, "basis-pursuit", FOUR, nonzeros=2, group_size=group_size)
    assert np.count_nonzero(picture["planted"]) == 2 * group_size
    assert picture["weights"] == pytest.approx(picture["planted"], abs=1e-4)


def test_the_options_of_constrained_lasso():
    keys = {"graph": FOUR, "dimension": 6, "samples": 4, "constraints": 3, "l1": 0.2}
    plain = agents("constrained-lasso", **keys)[1]
    keys |= {"normalize": True, "bounds": "uniform", "residual_agent": True}
    problems, x = agents("constrained-lasso", **keys), cp.Variable((4, 6))
    assert np.array_equal(problems[1].coupling.A, plain.coupling.A / 2)
    assert all(0 < d < 1 for p in problems[1:] for d in p.program.h)
    residual = sum(problems[i].coupling.A @ x[i] for i in (1, 2, 3)) - 4 * plain.coupling.b
    polyhedra = [problems[i].program.G @ x[i] <= problems[i].program.h for i in (1, 2, 3)]
    cost = cp.sum_squares(residual) + 0.2 * cp.sum(cp.abs(x[1:]))
    assert optimum("constrained-lasso", **keys).objective == least(cost, polyhedra)
    x.value = np.random.default_rng(0).normal(size=(4, 6))
    iterates = [np.ones((1, 4)), *x.value[1:, None]]
    measures = plan("constrained-lasso", **keys).problem.direct_measures(iterates)
    assert measures.cost == pytest.approx(cost.value)
    assert measures.excess == pytest.approx(np.mean([each.violation() for each in polyhedra]))


def test_the_least_norm_solution_is_the_pseudo_inverses(tmp_path):
    couplings = [p.coupling for p in agents("basis-pursuit", graph=FOUR, least_norm=True)]
    expected = np.linalg.pinv(np.hstack([c.A for c in couplings])) @ sum(c.b for c in couplings)
    _, _, picture = run(tmp_path, "basis-pursuit", FOUR, least_norm=True)
    assert picture["weights"].ravel() == pytest.approx(expected, abs=1e-4)


def test_monotone_fit_comes_near_the_signal_with_curves_that_never_rise(tmp_path):
    result, _, picture = run(tmp_path, "monotone-fit", FOUR)
    misfit = picture["curves"].sum(axis=0) - picture["signal"]
    assert result.objective == pytest.approx(misfit @ misfit + 0.1 * np.abs(result.x).sum(), rel=1e-3)
    assert np.diff(picture["curves"]).max() < 1e-3 and misfit.std() < 0.15


def test_power_control_against_a_geometric_program(tmp_path):
    radios, p = plan("power-control", graph=FOUR).problem, cp.Variable(4, pos=True)
    heard = [0.05 + sum(radios.leak(i, j % 4) * p[j % 4] for j in (i - 1, i + 1)) for i in range(4)]
    cost = sum(0.2 * p[i] + heard[i] / (radios.gain(i) * p[i]) for i in range(4))
    cp.Problem(cp.Minimize(cost), [p <= 1]).solve("CLARABEL", gp=True)
    assert run(tmp_path, "power-control", FOUR)[2]["power"] == pytest.approx(p.value, abs=1e-3)


def test_a_fleet_as_polyhedra_has_the_same_optimum_and_prices():
    plain, written_out = (optimum("ev-charging", graph=FOUR, polyhedron=each) for each in (False, True))
    assert written_out.objective == pytest.approx(plain.objective, rel=1e-6)
    assert written_out.price == pytest.approx(plain.price, abs=1e-6)


def test_load_control_pays_for_the_imbalance(tmp_path):
    result, _, picture = run(tmp_path, "load-control", FOUR, slots=8)
    assert result.objective == pytest.approx(np.sum((picture["load"] - picture["supply"]) ** 2), rel=1e-4)
    assert result.objective > 0.1


def test_network_flow_against_the_network_simplex(tmp_path):
    result, _, picture = run(tmp_path, "network-flow", {"kind": "ring", "agents": 6})
    graph, whole = networkx.DiGraph(), lambda values: np.rint(1e7 * values).astype(int).tolist()
    supply = whole(picture["supply"])
    supply[0] -= sum(supply)
    graph.add_nodes_from((i, {"demand": -amount}) for i, amount in enumerate(supply))
    for ends, capacity, cost in zip(
        picture["ends"], whole(picture["limit"]), whole(picture["cost"]), strict=True
    ):
        graph.add_edge(*ends.tolist(), capacity=capacity, weight=cost)
    assert result.objective == pytest.approx(networkx.min_cost_flow_cost(graph) / 1e14, rel=1e-4)


@pytest.mark.parametrize("shape", [(3, 4), (2, 3, 3)])
def test_denoise_is_total_variation(tmp_path, shape):
    pixels = np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)
    Image.fromarray(pixels).save(tmp_path / "noisy.png")
    cost = 0
    for channel in np.atleast_3d(pixels / 255).transpose(2, 0, 1):
        x = cp.Variable(channel.shape)
        cost += cp.sum_squares(x - channel) / 2 + 0.1 * sum(
            cp.sum(cp.abs(cp.diff(x, axis=k))) for k in (0, 1)
        )
    result, _, picture = run(tmp_path, "denoise", image=tmp_path / "noisy.png")
    assert result.objective == least(cost)
    assert read_image(tmp_path / "run" / "denoised.png") == pytest.approx(picture["after"], abs=1 / 255)


def test_sizes_past_the_limits_are_refused(tmp_path):
    Image.new("L", (2100, 2000)).save(tmp_path / "large.png")
    with pytest.raises(InputError, match="2100 × 2000 pixels need 4,200,000 agents"):
        plan("denoise", image=tmp_path / "large.png")
    with pytest.raises(InputError, match="the limit is"):
        agents("constrained-lasso", dimension=10**9)
