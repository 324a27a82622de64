"""`relaxed-admm`: the default for the consensus form, for equal ends, and wherever messages are lost."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.consensus.affine_steps import affine_steps
from dadmm_mpi.algorithms.messages import Exchange, Step, Wire
from dadmm_mpi.algorithms.options import AUTO, Compression, option
from dadmm_mpi.algorithms.rule import ANY_LOSS, FixedPoint, Rule, Traits
from dadmm_mpi.arrays import Array
from dadmm_mpi.program.metric import Weight

_RELAXATION = 0.65  # with penalty: auto; smooth costs like more, and linear ones less
_ENOUGH_KEPT = 0.2  # of the entries; the others come late, and with fewer that needs shorter steps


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
    Distributed Optimization over Lossy Networks via Relaxed ADMM". Where a link has a cost or another set
    than equality, q_ji gives way to the agent's half of the reflection of (q_ij, q_ji) in that link.
    """

    name = "relaxed-admm"
    forms: ClassVar[Any] = ("consensus", "network", "shared")
    tolerates = ANY_LOSS
    penalty_shape = "matrix"
    batched = True
    sends_shared_rows = True
    takes_events = True

    relaxation: float = option(AUTO, above=0, below=1)
    clock: str = option("rounds", choices=("rounds", "free"))
    compress: Any = Compression(None)

    def init(self, agent: Agent) -> State:
        x, subgradient = agent.start
        multipliers = subgradient / agent.degree if agent.layout == "consensus" else subgradient
        return State(x, agent.per_neighbor(self.penalty * x + multipliers))

    def step(self, agent: Agent, state: State) -> Step[State]:
        rho = self.penalty
        z = state.z
        x = self.update_x(agent, z)
        q = 2 * rho * x - z
        inbox = yield Exchange(q)
        reflected = agent.reflect(rho, q, inbox.values)
        return State(x, inbox.where_arrived(z + self.relaxation * (reflected - z), z))

    def update_x(self, agent: Agent, z: Array) -> Array:
        return agent.solve_weighted(self.penalty, z)

    def fixed_point(self, agent: Agent) -> FixedPoint:
        return FixedPoint({"z": 1 / self.penalty}, self.relaxation)

    def fused_steps(self, agent: Agent, state: State, wire: Wire, count: int) -> State | None:
        z = affine_steps(agent, self.penalty, self.relaxation, state.z, wire, count)
        return None if z is None else State(state.x, z)

    def automatic_options(self, agent: Agent, tuning: bool) -> dict[str, Any]:
        keep = (self.compress or {}).get("keep", 1.0)
        return {"relaxation": (_RELAXATION if tuning else 0.5) * min(1.0, keep / _ENOUGH_KEPT) ** 0.5}

    def after_retuning(self, agent: Agent, state: State, before: Self) -> State:
        # At a solution z_ij = ρ x_i + a multiplier, and the multiplier should stay.
        return State(state.x, state.z + self.penalty * state.x - before.penalty * state.x)

    def at_solution(self, agent: Agent, state: State, edges: Array) -> State:
        return State(state.x, self.penalty * state.x + edges)

    def message_weights(self) -> Sequence[Weight]:
        return (1 / self.penalty,)

    @classmethod
    def misfit(cls, traits: Traits) -> str | None:
        if traits.form in cls.forms and "links" in traits.lacks:
            return f"needs ties between two agents each, but {traits.lacks['links']}"
        return super().misfit(traits)
