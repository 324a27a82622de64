"""Where the areas of the relaxed AC model meet, and the first penalties there."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.power.network import median_magnitude
from dadmm_mpi.catalog.power.soc.grid import AcGrid
from dadmm_mpi.problems.local import Scale

# A factor of three on any of these changes the iterations by about a tenth.
_ACTIVE = 0.1  # of the usual price over the usual load: without a law on angles, power moves freely
_REACTIVE = 0.3  # of the curvature for active power
_LINES_DEEP = 3.0  # the impedance behind a port is about that of so many lines


class Ports:
    """A port is a `bus` of the area `host`, at which lines of the area `guest` end.

    Each pair of buses has an `owner`. Of a tie's two ends, the port is the one with more ties, so that there
    are few ports; or else the one with the stiffer lines.
    """

    def __init__(self, grid: AcGrid, area_of: Array) -> None:
        self._grid = grid
        self.area_of = area_of
        ends = grid.pairs.ends
        admittance = 1 / np.abs(grid.pairs.impedance)
        is_tie = area_of[ends[:, 0]] != area_of[ends[:, 1]]
        ties = np.bincount(ends[is_tie].ravel(), minlength=len(area_of))
        stiffness = np.bincount(ends.ravel(), admittance.repeat(2), len(area_of))
        rank = np.lexsort((stiffness, ties)).argsort()
        near, far = np.take_along_axis(ends, rank[ends].argsort(axis=1), axis=1).T
        self.owner = area_of[near]
        ports, of_tie = np.unique(np.column_stack([far, self.owner])[is_tie], axis=0, return_inverse=True)
        self.bus, self.guest = ports.T
        self.host = area_of[self.bus]
        port_admittance = np.bincount(of_tie.ravel(), admittance[is_tie], len(ports))
        self._impedance = _LINES_DEEP / np.sqrt(port_admittance * median_magnitude(admittance))

    def scale(self, ports: Array, dc_lines: int) -> Scale:
        """The scale of these ports' active powers, reactive powers and squared voltages, and of the DC flows.

        Reactive power Q moves |V|² by 2Q times the impedance, and their penalties are matched to that.
        """
        load = self._grid.usual_load
        ones = np.ones(len(ports))
        active = _ACTIVE * self._grid.usual_price / load
        drop = 2 * self._impedance[ports]
        curvature = [
            active * ones,
            _REACTIVE * active * ones,
            _REACTIVE * active / drop**2,
            [active] * dc_lines,
        ]
        return Scale(
            np.concatenate(curvature),
            np.concatenate([load * ones, load * ones, load * drop, [load] * dc_lines]),
        )
