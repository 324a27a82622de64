"""A two-stage stochastic program

How much wind, solar and gas should a town build before it knows the weather? Each agent holds one scenario
and its dispatch, a linear program. All must agree on the capacities, which they share by name.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import dadmm_mpi as dadmm

SCENARIOS, HOURS = 12, 24
PLANTS = ["wind", "solar", "gas"]
BUILDING, FUEL, BLACKOUT = np.array([19, 11, 14]), np.array([0, 0, 70]), 500  # per MW and hour


def scenario(number: int, capacity: cp.Variable) -> tuple[cp.Expression, list]:
    rng, day = np.random.default_rng(number), np.linspace(0, 2 * np.pi, HOURS, endpoint=False)
    demand = rng.uniform(80, 120) * (1 - 0.25 * np.cos(day - 0.8))
    wind = rng.uniform(0.1, 0.7) * (1 + 0.4 * np.sin(day + rng.uniform(0, 6)))
    available = np.array([wind, rng.uniform(0.3, 1) * np.maximum(0, -np.cos(day)), np.ones(HOURS)])
    output, unserved = cp.Variable((3, HOURS), nonneg=True), cp.Variable(HOURS, nonneg=True)
    cost = BUILDING @ capacity + cp.mean(FUEL @ output + BLACKOUT * unserved)
    return cost, [output <= cp.diag(capacity) @ available, cp.sum(output, axis=0) + unserved == demand]


def agent(node: dadmm.Node) -> dadmm.LocalProblem:
    capacity = cp.Variable(3, nonneg=True)
    cost, rules = scenario(node.index, capacity)
    return dadmm.from_cvxpy({"capacity": capacity}, cost / SCENARIOS, rules, shared={"capacity": capacity})


result = dadmm.solve(agent, {"kind": "ties", "agents": SCENARIOS}, history={"iterates": True, "every": 1})

if result.rank == 0:
    capacity = cp.Variable(3, nonneg=True)
    costs, rules = zip(*(scenario(number, capacity) for number in range(SCENARIOS)), strict=True)
    best = cp.Problem(cp.Minimize(sum(costs) / SCENARIOS), sum(rules, [])).solve(cp.CLARABEL)
    print(f"{result.status} in {result.iterations} iterations")
    print(f"Expected cost {result.objective:.2f}, and {best:.2f} by CVXPY")
    print(f"MW of {', '.join(PLANTS)}: {result.x[0]['capacity'].round(1)}")
    assert result.status == "converged" and np.isclose(result.objective, best, rtol=1e-5)

    figure, panels = plt.subplots(1, 3, figsize=(8, 3.4), layout="constrained", sharey=True)
    for k, panel in enumerate(panels):
        for iterates in result.iterates:
            panel.semilogx(result.history["iteration"], iterates["capacity"][:, k], f"C{k}", linewidth=0.7)
        panel.axhline(capacity.value[k], color="black", linestyle=":", label="CVXPY")
        panel.set(title=PLANTS[k], xlabel="iteration")
    panels[0].set(ylabel="each scenario's proposal (MW)")
    panels[-1].legend()
    figure.savefig("stochastic_program.png")
