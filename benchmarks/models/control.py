"""Model predictive control in a closed loop: by a `dadmm.Problem`, and by CVXPY as one problem."""

import time
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import cvxpy as cp
import networkx as nx
import numpy as np

import dadmm_mpi as dadmm


class Plant(ABC):
    """Agents with a `state`, of which each plans its inputs over a horizon and applies the first."""

    graph: nx.Graph
    state: np.ndarray
    parts: list[dict[str, Any]]
    """Per agent, the arguments of `from_cvxpy`. Its variable is the inputs."""

    @abstractmethod
    def ties(self) -> list[Any]:
        """The constraints between agents, for the centralized controller."""

    @abstractmethod
    def measure(self, step: int) -> None:
        """Gives the parameters their values."""

    @abstractmethod
    def move(self, step: int, inputs: np.ndarray) -> None:
        """One step of the real plant, with a disturbance that the controller does not know of."""

    def agent(self, node: dadmm.Node) -> dadmm.LocalProblem:
        return dadmm.from_cvxpy(**self.parts[node.index])

    def central(self) -> Any:
        rules = [rule for part in self.parts for rule in part["constraints"]]
        return cp.Problem(cp.Minimize(sum(part["cost"] for part in self.parts)), rules + self.ties())

    def inputs(self) -> np.ndarray:
        return np.array([part["variable"].value[0] for part in self.parts])


class Platoon(Plant):
    """Errors of gap and speed. A car's gap moves with the speed of the car ahead, which the two agree on."""

    DT = 0.2

    def __init__(self, agents: int = 8, horizon: int = 20) -> None:
        self.graph, self.rng = nx.path_graph(agents), np.random.default_rng(1)
        self.state, self.starts = self.rng.normal(size=(agents, 2)), [cp.Parameter(2) for _ in range(agents)]
        self.parts = [self._car(i, horizon) for i in range(agents)]

    def _car(self, i: int, horizon: int) -> dict[str, Any]:
        gap, speed = cp.Variable(horizon + 1), cp.Variable(horizon + 1)
        push, ahead = cp.Variable(horizon), cp.Variable(horizon)
        rules = [
            gap[0] == self.starts[i][0],
            speed[0] == self.starts[i][1],
            cp.abs(push) <= 1.5,
            gap[1:] >= -3,
        ]
        rules += [
            speed[1:] == speed[:-1] + self.DT * push,
            gap[1:] == gap[:-1] + self.DT * (ahead - speed[:-1]),
        ]
        rules += [ahead == 0] * (i == 0)
        cost = cp.sum_squares(gap) + 0.5 * cp.sum_squares(speed) + 0.2 * cp.sum_squares(push)
        shared = {j: ahead if j < i else speed[:-1] for j in self.graph[i]}
        return {"variable": push, "cost": cost, "constraints": rules, "shared": shared}

    def ties(self) -> list[Any]:
        return [self.parts[i]["shared"][j] == self.parts[j]["shared"][i] for i, j in self.graph.edges]

    def measure(self, step: int) -> None:
        for start, state in zip(self.starts, self.state, strict=True):
            start.value = state

    def move(self, step: int, inputs: np.ndarray) -> None:
        speeds = self.state[:, 1]
        self.state = self.state + self.DT * np.c_[np.r_[0, speeds[:-1]] - speeds, inputs]
        self.state[:, 1] += 0.03 * self.rng.normal(size=len(speeds)) + 0.5 * (step % 25 == 24)


class Buildings(Plant):
    """Heat pumps behind one transformer, under a daily cycle of prices and of the weather."""

    def __init__(self, agents: int = 10, horizon: int = 24) -> None:
        self.graph, self.rng = nx.cycle_graph(agents), np.random.default_rng(2)
        self.state, self.starts = self.rng.uniform(19, 22, agents), [cp.Parameter() for _ in range(agents)]
        self.loss, self.gain = self.rng.uniform(0.04, 0.08, agents), self.rng.uniform(0.4, 0.6, agents)
        self.price, self.outside = cp.Parameter(horizon), cp.Parameter(horizon)
        self.parts = [self._building(i, horizon) for i in range(agents)]

    def _building(self, i: int, horizon: int) -> dict[str, Any]:
        power, inside = cp.Variable(horizon), cp.Variable(horizon + 1)
        warming = self.loss[i] * (self.outside - inside[:-1]) + self.gain[i] * power
        rules = [inside[0] == self.starts[i], inside[1:] == inside[:-1] + warming, power >= 0, power <= 4]
        cost = self.price @ power + 0.05 * cp.sum_squares(inside[1:] - 21) + 0.01 * cp.sum_squares(power)
        return {"variable": power, "cost": cost, "constraints": rules, "coupling": power <= 2.4}

    def ties(self) -> list[Any]:
        return [sum(part["coupling"].expr for part in self.parts) <= 0]

    def measure(self, step: int) -> None:
        hours = (step + np.arange(self.price.size)) % 24
        self.price.value = np.where((hours >= 16) & (hours < 21), 0.40, np.where(hours < 7, 0.12, 0.22))
        self.outside.value = 4 - 5 * np.cos(2 * np.pi * (hours - 3) / 24)
        for start, state in zip(self.starts, self.state, strict=True):
            start.value = state

    def move(self, step: int, inputs: np.ndarray) -> None:
        warming = self.loss * (self.outside.value[0] - self.state) + self.gain * inputs
        self.state = self.state + warming + 0.05 * self.rng.normal(size=len(inputs))


PLANTS = {"platoon": Platoon, "buildings": Buildings}


class Loops(NamedTuple):
    """Two closed loops side by side. Times are CPU seconds per step, without the first."""

    error: float
    """The largest difference between their inputs."""
    statuses: set[str]
    iterations: float
    seconds: float
    central_seconds: float


def close_loops(ours: Plant, theirs: Plant, steps: int, **sections: Any) -> Loops:
    """The plants must be new and alike. The times are of CVXPY's default solver; the inputs, of Clarabel."""
    problem, timed, exact = (
        dadmm.Problem(ours.agent, ours.graph, **sections),
        theirs.central(),
        theirs.central(),
    )
    results, seconds, error = [], np.zeros((steps, 2)), 0.0
    for step in range(steps):
        ours.measure(step)
        theirs.measure(step)
        began = time.process_time()
        result = problem.solve()
        between = time.process_time()
        timed.solve()
        seconds[step] = between - began, time.process_time() - between
        exact.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        results.append((result.status, result.iterations))
        error = max(error, np.abs(ours.inputs() - theirs.inputs()).max())
        ours.move(step, ours.inputs())
        theirs.move(step, theirs.inputs())
    statuses, iterations = zip(*results, strict=True)
    return Loops(error, set(statuses), float(np.mean(iterations[1:])), *seconds[1:].mean(axis=0))
