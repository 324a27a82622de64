"""The optimality conditions of each problem form, evaluated on the agents' points."""

from dadmm_mpi.runtime.stopping.conditions.base import Conditions
from dadmm_mpi.runtime.stopping.conditions.consensus import Consensus
from dadmm_mpi.runtime.stopping.conditions.coupled import Coupled
from dadmm_mpi.runtime.stopping.conditions.network import Network
from dadmm_mpi.runtime.stopping.conditions.shared import Blocks, Shared

CONDITIONS: dict[str, type[Conditions]] = {
    "consensus": Consensus,
    "coupled": Coupled,
    "network": Network,
    "shared": Shared,
    "blocks": Blocks,
}
