"""`relaxed-admm`: the default for the consensus form, and for the shared form with equal ends."""

from typing import Any, ClassVar, NamedTuple, Self

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.messages import Exchange, Step
from dadmm_mpi.algorithms.options import AUTO, option
from dadmm_mpi.algorithms.rule import ANY_LOSS, FixedPoint, Rule, Traits
from dadmm_mpi.arrays import Array

_RELAXATION = 0.65  # with penalty: auto; smooth costs like more, and linear ones less


class State(NamedTuple):
    """What the agent shares, and a row z_ij per neighbour."""

    x: Array
    z: Array


class RelaxedAdmm(Rule):
    """Peaceman–Rachford splitting on the edges; survives lost and late messages.

        x_i ← argmin f_i(x) + (ρ/2) Σ_j ‖S_ij x − z_ij/ρ‖²            (S_ij = I for consensus)
        send q_ij = 2ρ S_ij x_i − z_ij
        for each q_ji that arrives:  z_ij ← (1 − α) z_ij + α q_ji

    ρ is `penalty` and α is `relaxation`. From Bastianello, Carli, Schenato and Todescato, "Asynchronous
    Distributed Optimization over Lossy Networks via Relaxed ADMM".
    """

    name = "relaxed-admm"
    forms: ClassVar[Any] = ("consensus", "shared")
    tolerates = ANY_LOSS
    penalty_shape = "matrix"

    relaxation: float = option(AUTO, above=0, below=1)
    clock: str = option("rounds", choices=("rounds", "free"))

    def init(self, agent: Agent) -> State:
        x, subgradient = agent.start
        multipliers = subgradient / agent.degree if agent.layout == "consensus" else subgradient
        return State(x, agent.per_neighbor(self.penalty * x + multipliers))

    def step(self, agent: Agent, state: State) -> Step[State]:
        x = agent.solve_edges(self.penalty, state.z / self.penalty)
        return State(x, (yield from self.reflect(x, state.z)))

    def reflect(self, x: Array, z: Array) -> Step[Array]:
        """Sends q, and gives the new z."""
        inbox = yield Exchange(2 * self.penalty * x - z)
        return inbox.where_arrived(z + self.relaxation * (inbox.values - z), z)

    def fixed_point(self, agent: Agent) -> FixedPoint:
        return FixedPoint({"z": 1 / self.penalty}, self.relaxation)

    def automatic_options(self, agent: Agent, tuning: bool) -> dict[str, Any]:
        return {"relaxation": _RELAXATION if tuning else 0.5}

    def after_retuning(self, agent: Agent, state: State, before: Self) -> State:
        # At a solution z_ij = ρ x_i + a multiplier, and the multiplier should stay.
        return State(state.x, state.z + self.penalty * state.x - before.penalty * state.x)

    @classmethod
    def misfit(cls, traits: Traits) -> str | None:
        if traits.form in cls.forms and "equal ends" in traits.lacks:
            return f"needs the two ends of each link to be equal, but {traits.lacks['equal ends']}"
        return super().misfit(traits)
