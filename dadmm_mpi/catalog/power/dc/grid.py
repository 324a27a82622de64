"""The DC model of a power grid, in per unit and radians."""

from functools import cached_property
from typing import Literal

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.power.generating_units import loads
from dadmm_mpi.catalog.power.network import PowerNetwork, median_magnitude
from dadmm_mpi.readers.matpower import case as mp

_NO_REACTANCE = 1e-9  # stands in for 0, where angle limits are divided by it

Convention = Literal["matpower", "powermodels"]


class DcGrid(PowerNetwork):
    """Each line has one variable t in [lower, upper], with  θ_from − θ_to = reactance·t + shift.

    It is the line's flow, unless the line `carries` none.
    """

    def __init__(self, case: mp.Case, convention: Convention) -> None:
        super().__init__(case)
        self.load = loads(self.bus)
        ratings = self.branch[:, mp.RATE_A]
        self.reactance, self.shift, self.carries = _line_model(self.branch, convention)
        self.reversed_transformers = _reversed_transformers(case)[self.rows] & (convention == "powermodels")
        self.reactance *= np.where(self.reversed_transformers, self.branch[:, mp.TAP] ** 2, 1)
        self.rating = np.where((ratings > 0) & self.carries, ratings, np.inf)
        self.lower, self.upper = self._limits()
        self.stated_angle = np.radians(self.bus[:, mp.VA]) * self.is_reference * (convention == "matpower")

    @cached_property
    def usual_reactance(self) -> float:
        return median_magnitude(self.reactance)

    def _limits(self) -> tuple[Array, Array]:
        angles = self.angle_limits() - self.shift[:, None]
        limits = angles / np.where(self.reactance == 0, _NO_REACTANCE, self.reactance)[:, None]
        lower, upper = np.where(self.reactance[:, None] < 0, limits[:, ::-1], limits).T
        return np.maximum(lower, -self.rating / self.base), np.minimum(upper, self.rating / self.base)


def _reversed_transformers(case: mp.Case) -> Array:
    """Per branch, whether it has a tap and is turned round to run the same way as a parallel branch.

    PowerModels then moves the tap to the other end, which multiplies r and x by tap². Which of the two
    directions it keeps depends on the order of a hash table. Keeping the one from the lower bus number
    reproduces PGLib's baseline.
    """
    ends = case.branch[:, [mp.F_BUS, mp.T_BUS]].tolist()
    directions = set(map(tuple, ends))
    is_reversed = np.array([start > end and (end, start) in directions for start, end in ends], bool)
    return is_reversed & ~np.isin(case.branch[:, mp.TAP], (0, 1))


def _line_model(lines: Array, convention: Convention) -> tuple[Array, Array, Array]:
    """Each line's reactance and phase shift, and whether it carries a flow."""
    r = lines[:, mp.BR_R]
    x = lines[:, mp.BR_X]
    tap = lines[:, mp.TAP]
    if convention == "matpower":
        return x * np.where(tap == 0, 1, tap), np.radians(lines[:, mp.SHIFT]), np.ones(len(lines), bool)
    carries = x != 0  # the susceptance x / (r² + x²) of the others is 0
    return np.divide(r**2 + x**2, x, out=np.ones(len(lines)), where=carries), np.zeros(len(lines)), carries
