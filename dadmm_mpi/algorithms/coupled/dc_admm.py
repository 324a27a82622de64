"""`dc-admm`: Chang's dual consensus ADMM."""

from typing import Any, NamedTuple

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.messages import Exchange, Step
from dadmm_mpi.algorithms.options import AUTO, Option, option
from dadmm_mpi.algorithms.rule import DROPOUT, Rule, Traits
from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import SettingError
from dadmm_mpi.program.metric import Weight
from dadmm_mpi.solvers.published_inner.method import InnerMethod


class State(NamedTuple):
    """A row t_ij per neighbour, and p_i."""

    t: Array
    p: Array
    z: Array  # the polyhedron's multipliers, in pdc-admm only


def inner_option(solvers: tuple[str, ...], parameter: str) -> Any:
    """The option `inner`: our local solver, or the paper's `solvers` with their `parameter` and test."""
    usual = {"solver": Option(AUTO, choices=(AUTO, *solvers)), "tolerance": Option(AUTO, above=0, below=1)}
    published = {
        "stop": Option("residual", choices=("residual", "published")),
        parameter: Option(1.0, above=0),
    }
    return option(dict.fromkeys(usual, AUTO), keys=usual | published)


class DcAdmm(Rule):
    """Consensus ADMM on the prices.

        w = 1/(2c d_i)        v = b_i + p_i − 2c Σ t_ij
        x_i ← argmin f_i(x) + (w/2) ‖A_i x − v‖²
        y_i ← w (A_i x_i − v)
        on each active link:  t_ij ← (y_i + y_j)/2,   p_i ← p_i + 2c (y_i − t_ij)

    c is `penalty`. Algorithm 2 of Chang, "A Proximal Dual Consensus ADMM Method for Multi-Agent Constrained
    Optimization", in the form of his Algorithm 3, which allows dropout.
    """

    name = "dc-admm"
    forms = ("coupled",)
    tolerates = DROPOUT
    penalty_shape = "matrix"
    batched = True

    inner: dict[str, Any] = inner_option(("admm",), "penalty")

    def init(self, agent: Agent) -> State:
        return State(
            agent.per_neighbor(-agent.start.subgradient), np.zeros(agent.shape), np.zeros(agent.soft_rows)
        )

    def at_solution(self, agent: Agent, state: State, edges: Array) -> State:
        return state._replace(p=agent.sum(edges))

    def step(self, agent: Agent, state: State) -> Step[State]:
        c = self.penalty
        w = 1 / (c * (2 * agent.degree))
        v = agent.b + state.p - 2 * c * agent.sum(state.t)
        usage, z = self.solve(agent, w, v, state.z)
        y = w * (usage - v)
        inbox = yield Exchange(y)
        t = inbox.where_arrived((y + inbox.values) / 2, state.t)
        return State(t, state.p + c * agent.sum(y - inbox.values), z)  # a silent link adds y − y

    def solve(self, agent: Agent, w: Weight, v: Array, z: Array) -> tuple[Array, Array]:
        return agent.solve(w, v), z

    def automatic_penalty(self, agent: Agent, curvature: Weight) -> Weight:
        return self.averaging_gain(agent) / 2 / curvature

    def inner_setting(self, key: str) -> Any:
        if key != "solver" or self.inner["solver"] == AUTO:
            return super().inner_setting(key)
        return InnerMethod(**{name: value for name, value in self.inner.items() if name != "tolerance"})

    def check(self, traits: Traits) -> None:
        inner = {key: value for key, value in self.inner.items() if value not in (AUTO, "residual")}
        if "solver" not in inner and (extra := sorted(inner.keys() - {"tolerance"})):
            raise SettingError(
                ("algorithm", "inner", extra[0]), "is for the paper's solver; name it as `solver`"
            )
        if "stop" in inner and "tolerance" not in inner:
            raise SettingError(("algorithm", "inner", "stop"), "published needs the paper's ε as `tolerance`")
