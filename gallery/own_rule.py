"""A rule of your own

Exact diffusion takes a gradient step, corrects it, and averages with the neighbours. Written as a `Rule`, it
gets ranks, stopping and checkpoints from the runtime. Here it meets two built-in rules on least squares.
"""

from typing import NamedTuple

import cvxpy as cp
import matplotlib.pyplot as plt
import networkx
import numpy as np

import dadmm_mpi as dadmm

AGENTS = 10
rng = np.random.default_rng(0)
A, b = rng.normal(size=(AGENTS, 8, 5)), rng.normal(size=(AGENTS, 8))


class State(NamedTuple):
    x: np.ndarray
    descended: np.ndarray  # where the last gradient step led


class ExactDiffusion(dadmm.Rule):
    needs = "gradient"
    penalty = None

    rate: float = 0.02  # an option, set like any other

    def init(self, agent: dadmm.Agent) -> State:
        return State(np.zeros(agent.shape), np.zeros(agent.shape))

    def step(self, agent: dadmm.Agent, state: State) -> dadmm.Step[State]:
        descended = state.x - self.rate * agent.gradient(state.x)
        corrected = descended + state.x - state.descended
        inbox = yield dadmm.Exchange(corrected)
        mean = agent.mix(corrected, inbox.values)
        x = agent.project(mean, 1 / self.rate)  # this makes x the agent's solution
        return State(x, descended)


def agent(node: dadmm.Node) -> dadmm.LocalProblem:
    x = cp.Variable(5)
    return dadmm.from_cvxpy(x, cp.sum_squares(A[node.index] @ x - b[node.index]))


rules = {
    "exact diffusion": {"name": ExactDiffusion, "rate": 0.015},
    "gradient tracking": {"name": "gradient-tracking"},
    "the default": {},
}
graph, history = networkx.circulant_graph(AGENTS, [1, 3]), {"iterates": True, "every": 2}
results = {name: dadmm.solve(agent, graph, algorithm=rule, history=history) for name, rule in rules.items()}

if all(result.rank == 0 for result in results.values()):
    best = np.linalg.lstsq(A.reshape(-1, 5), b.ravel())[0]
    figure, axes = plt.subplots(figsize=(8, 3.4), layout="constrained")
    for name, result in results.items():
        error = np.linalg.norm(result.iterates - best, axis=2).max(axis=0) / np.linalg.norm(best)
        print(f"{name}: {result.status} in {result.iterations} iterations, {error[-1]:.0e} from NumPy's fit")
        assert result.status == "converged" and error[-1] < 1e-4
        axes.semilogy(result.history["iteration"], error, label=name)
    axes.set(xlabel="iteration", ylabel="relative error of the worst agent")
    axes.legend()
    figure.savefig("own_rule.png")
