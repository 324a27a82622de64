"""The optimality conditions of each problem form, evaluated on the agents' points."""

from dadmm_mpi.runtime.conditions.base import Conditions
from dadmm_mpi.runtime.conditions.consensus import Consensus
from dadmm_mpi.runtime.conditions.coupled import Coupled
from dadmm_mpi.runtime.conditions.network import Network
from dadmm_mpi.runtime.conditions.shared import Blocks, Shared

CONDITIONS: dict[str, type[Conditions]] = {
    "consensus": Consensus,
    "coupled": Coupled,
    "network": Network,
    "shared": Shared,
    "blocks": Blocks,
}
