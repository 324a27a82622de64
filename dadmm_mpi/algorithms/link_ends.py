"""In the shared layout: the agent's own ends of its links, after each link's proximal map on both ends."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.interface import Interface
from dadmm_mpi.problems.links import DifferenceCost, Equal
from dadmm_mpi.program.metric import Weight, diagonal
from dadmm_mpi.program.stacks import add_rows


class LinkEnds:
    """Applies an agent's links to both ends. `is_second` marks the links where it is the second end.

    Only a projection tells its ends apart. A batch has none, and counts as the first end.
    """

    def __init__(self, interface: Interface, is_second: Sequence[bool]) -> None:
        self._interface = interface
        self._is_second = is_second
        links = interface.links
        self.unequal = [k for k, link in enumerate(links) if type(link) is not Equal and interface.widths[k]]
        is_one_cost = bool(links) and isinstance(links[0], DifferenceCost) and len(self.unequal) == len(links)
        is_full = all(width == interface.shape[-1] for width in interface.widths)
        are_alike = is_one_cost and is_full and all(link == links[0] for link in links)
        self._common = links[0] if are_alike else None
        """The cost of all links, if they have the same. It does not care which end is first."""

    def project(
        self, weight: Weight, mine: Array, theirs: Array, with_costs: bool = True
    ) -> tuple[Array, Any]:
        """The agent's ends after projection on the links' sets, and half of the links' costs there.

        Links with a cost take its proximal map, unless `with_costs` is false.
        """
        if self._common is not None:
            ends = np.array([mine, theirs])
            ends = self._common.prox(diagonal(weight), ends) if with_costs else ends
            return ends[0], add_rows(self._common.cost(ends)) / 2
        rows = (mine + theirs) / 2
        cost = 0.0
        for k in self.unequal:
            link = self._interface.links[k]
            width = self._interface.widths[k]
            end = int(self._is_second[k])
            ends = np.array([theirs[k], mine[k]] if end else [mine[k], theirs[k]])[..., :width]
            if link.is_set or with_costs:
                ends = link.prox(np.broadcast_to(diagonal(weight), mine.shape)[k, ..., :width], ends)
            rows[k, ..., :width] = ends[end]
            cost = cost + link.cost(ends) / 2
        return rows, cost
