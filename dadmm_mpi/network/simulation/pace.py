"""Whether waiting for every message is quicker than going on without, judged by the rates and the graph."""

import math

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.network.draws import edge_keys
from dadmm_mpi.network.faults import Faults
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.network.simulation.outages import Outages
from dadmm_mpi.network.simulation.silence import recovery_rates, watched_edges

_GAIN = 4.0  # in steps, from the acceleration, which needs a synchronizer
_SLOWING = 0.85  # without one, a run is slower by this power of the ticks per message that arrives
_HOPELESS = 0.15  # a watched link that passes less is soon given up, and then holds nobody back
_MOST_PAIRS = 1000  # are looked at
_LONGEST_WAIT = 12  # mean outages; longer waits add nothing to the mean
_GRID = 200  # points at which the waiting time's distribution is summed


def favors_synchronizer(faults: Faults, graph: Graph) -> bool:
    """Whether an accelerated rule under a synchronizer should take fewer ticks than one that goes on."""
    pairs = graph.pairs(np.arange(graph.size))
    pairs = pairs[:: len(pairs) // _MOST_PAIRS + 1]
    chances, recoveries = recovery_rates(faults, pairs)
    watched = [edge_keys(*edge) for edge in watched_edges(faults, graph)]
    is_watched = np.isin(edge_keys(*pairs.T), watched)
    scripted = np.where(is_watched, 1.0, _scripted_share(faults, pairs))
    counts = chances > np.where(is_watched, _HOPELESS, 0.0)
    if not counts.any():
        return True
    chances = (chances * scripted)[counts]
    ticks = _ticks_per_step(chances, (recoveries * scripted)[counts], graph.size)
    return bool(ticks <= _GAIN / chances.mean() ** _SLOWING)


def _ticks_per_step(chances: Array, recoveries: Array, agents: int) -> float:
    """A delay spreads, so that a step takes about as long as the slowest of 2 log₂(agents) messages."""
    messages = 2 * math.log2(agents)
    spacing = max(_LONGEST_WAIT / recoveries.min() / _GRID, 1.0)
    waits = spacing * np.arange(_GRID)[:, None]
    is_late = (1 - chances) * (1 - recoveries) ** waits
    all_arrived = np.prod((1 - is_late) ** (messages / len(chances)), axis=1)
    slowest_link = 1 + ((1 - chances) / recoveries).max()
    return float(max(1 + spacing * (1 - all_arrived).sum(), slowest_link))


def _scripted_share(faults: Faults, pairs: Array) -> Array | float:
    if not faults.script:
        return 1.0
    outages = Outages(faults, 0, np.unique(pairs[:, 0]), pairs)
    return sum(outages.by_script(step).through.astype(float) for step in faults.script) / len(faults.script)
