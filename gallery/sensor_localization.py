"""Sensor localization

Sensors find their places from noisy ranges to their neighbours, and to beacons along the fence. In this
convex relaxation a range costs only when it is overstretched, so it needs beacons around the sensors.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import networkx
import numpy as np

import dadmm_mpi as dadmm

SENSORS, REACH = 20, 0.6
rng, angles = np.random.default_rng(1), np.linspace(0, 2 * np.pi, 12, endpoint=False)
beacons = np.c_[np.cos(angles), np.sin(angles)]
truth = rng.uniform(-0.65, 0.65, (SENSORS, 2))
graph = networkx.random_geometric_graph(SENSORS, REACH, pos=dict(enumerate(truth)))
for i, j in graph.edges:
    graph[i][j]["range"] = np.linalg.norm(truth[i] - truth[j]) * rng.normal(0.98, 0.02)
to_beacons = np.linalg.norm(truth[:, None] - beacons, axis=2) * rng.normal(0.98, 0.02, (SENSORS, 12))


def stretch(one: cp.Expression, other: cp.Expression, measured: float) -> cp.Expression:
    return cp.square(cp.pos(cp.norm(one - other) - measured))


def beacon_cost(i: int, place: cp.Expression) -> cp.Expression:
    return sum(stretch(place, beacons[k], to_beacons[i, k]) for k in np.flatnonzero(to_beacons[i] < REACH))


def sensor(node: dadmm.Node) -> dadmm.LocalProblem:
    i, place = node.index, cp.Variable(2)

    def link(mine: cp.Expression, theirs: cp.Expression, j: int) -> cp.Expression:
        return stretch(mine, theirs, graph[i][j]["range"]) / 2  # the other end adds the other half

    return dadmm.from_cvxpy(place, beacon_cost(i, place), link=link)


result = dadmm.solve(sensor, graph)

if result.rank == 0:
    places, found = cp.Variable((SENSORS, 2)), np.array(result.x)
    cost = sum(beacon_cost(i, places[i]) for i in graph)
    cost += sum(stretch(places[i], places[j], measured) for i, j, measured in graph.edges(data="range"))
    best = cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    print(f"{result.status} in {result.iterations} iterations")
    print(f"Cost {result.objective:.6f}, and {best:.6f} by CVXPY")
    print(f"The median sensor is {np.median(np.linalg.norm(found - truth, axis=1)):.3f} from its true place")
    assert result.status == "converged" and np.isclose(result.objective, best, rtol=1e-4)

    figure, axes = plt.subplots(figsize=(8, 3.4), layout="constrained")
    networkx.draw_networkx_edges(graph, truth, edge_color="lightgrey", ax=axes)
    axes.plot(*beacons.T, "^", color="black", label="beacon")
    axes.plot(*truth.T, "o", markersize=9, fillstyle="none", label="true place")
    axes.plot(*found.T, ".", label="found")
    axes.set(aspect="equal")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig("sensor_localization.png")
