"""A fleet on a lossy network

Vehicles plan a night's charging under one limit, while three messages in ten are lost and others come late.
In mid-run one vehicle drives off, and later another plugs in. The plan ends optimal for those that are there.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import networkx
import numpy as np

import dadmm_mpi as dadmm

VEHICLES, HOURS = 10, 12
LEAVES, JOINS = 150, 300  # the iterations at which vehicle 0 leaves and vehicle 1 joins
SHARE_KW = 2.2  # of the limit; a vehicle brings its share, and takes it away
tariff = 20 + 8 * np.cos(np.linspace(0, 5.5, HOURS))
needed = np.random.default_rng(0).uniform(1, 2, VEHICLES) * HOURS


def vehicle(node: dadmm.Node) -> dadmm.LocalProblem:
    power = cp.Variable(HOURS, bounds=[0, 7])
    cost = tariff @ power + 0.2 * cp.sum_squares(power)
    return dadmm.from_cvxpy(power, cost, [cp.sum(power) == needed[node.index]], coupling=power <= SHARE_KW)


faults = {"message_loss": 0.3, "delay": 2, "leave": {0: LEAVES}, "join": {1: JOINS}}
result = dadmm.solve(vehicle, networkx.circulant_graph(VEHICLES, [1, 2]), faults=faults)

if result.rank == 0:
    power, limit = cp.Variable((VEHICLES - 1, HOURS), bounds=[0, 7]), SHARE_KW * (VEHICLES - 1)
    cost = cp.sum(power @ tariff) + 0.2 * cp.sum_squares(power)
    rules = [cp.sum(power, axis=1) == needed[1:], cp.sum(power, axis=0) <= limit]
    best = cp.Problem(cp.Minimize(cost), rules).solve(cp.CLARABEL)
    print(f"{result.status} in {result.iterations} iterations")
    print(f"Cost {result.objective:.2f}, and {best:.2f} by CVXPY for the vehicles that are there at the end")
    assert result.status == "converged" and np.abs(result.x[1:] - power.value).max() < 1e-2

    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
    left.semilogy(result.history["iteration"], result.history["primal_residual"])
    left.axvline(LEAVES, color="C1", linestyle="--", label="one leaves")
    left.axvline(JOINS, color="C2", linestyle="--", label="one joins")
    left.set(xlabel="iteration", ylabel="primal residual")
    left.legend()
    for plan, top in zip(result.x[1:], np.cumsum(result.x[1:], axis=0), strict=True):
        right.bar(range(HOURS), plan, bottom=top - plan, color="C0", edgecolor="white")
    right.axhline(limit, color="black", linestyle=":", label="limit")
    right.set(xlabel="hour of the night", ylabel="charging, by vehicle (kW)", ylim=(0, 1.2 * limit))
    right.legend()
    figure.savefig("lossy_fleet.png")
