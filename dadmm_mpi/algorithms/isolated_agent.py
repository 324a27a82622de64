"""The rule of an agent with no neighbour."""

from typing import NamedTuple

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.messages import Step
from dadmm_mpi.algorithms.rule import FixedPoint, Rule
from dadmm_mpi.arrays import Array
from dadmm_mpi.program.metric import Weight

_STIFFNESS = 100.0  # times the curvature: with nobody to agree with, a higher penalty only helps


class State(NamedTuple):
    """The multiplier of the coupling, if there is one."""

    price: Array


class Isolated(Rule):
    """What an agent with no neighbour does, whatever rule was chosen: it solves its whole problem.

    A coupling constraint takes a few steps of the method of multipliers, which also give its price.
    """

    penalty_shape = "diagonal"

    def init(self, agent: Agent) -> State:
        return State(-agent.start.subgradient)

    def step(self, agent: Agent, state: State) -> Step[State]:
        yield from ()
        if agent.layout != "coupled":
            agent.minimize(or_any_point=False)
            return state
        usage = agent.solve(self.penalty, agent.b - state.price / self.penalty)
        return State(state.price + self.penalty * (usage - agent.b))

    def fixed_point(self, agent: Agent) -> FixedPoint:
        return FixedPoint({})  # it waits for nobody, so there is nothing to accelerate

    def automatic_penalty(self, agent: Agent, curvature: Weight) -> Weight:
        return curvature * _STIFFNESS
