"""The pricing step of an agent with flows. It first relaxes their balance, which leaves its own program.

With any multiplier λ of the balance  A x − b − Σ ± flows,  the Lagrangian is below the cost on the set. The
flows' own prices suggest a λ at which they have next to nothing to gain.
"""

from functools import cached_property

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.local import Origin
from dadmm_mpi.problems.proofs.pricing import Pricing
from dadmm_mpi.problems.ties.link_entries import is_flow, own_variables, sum_by_source
from dadmm_mpi.program.numbers.huge_bounds import INFINITE, without_bounds_from
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.stacks import times, weighted_rows


class FlowPricing:
    """As `Pricing` of the lowered `program`, which it falls back on where the relaxation is too weak."""

    better_by = 0.0

    def __init__(self, origin: Origin, program: Program, x: Array, forces: Array, radius: Array) -> None:
        self._origin = origin
        self._program = program
        self._x = x
        self._forces = forces
        self._radius = radius

    @cached_property
    def gains(self) -> Array:
        """For the agent, or for each of a stack."""
        origin, entries = self._origin, self._origin.entries
        assert entries is not None
        flows = np.flatnonzero(is_flow(origin))
        variables = entries.variable[flows]
        sources = entries.source[flows]
        signs = entries.sign[..., flows]
        size = origin.program.size
        rows = len(origin.ties.inequality)
        count = int(entries.source.max()) + 1

        flow_prices = sum_by_source(signs * self._forces[..., variables], sources, count)
        multipliers = flow_prices / np.maximum(np.bincount(sources, minlength=count), 1)
        own = np.where(
            origin.ties.inequality, np.maximum(multipliers[..., :rows], 0), multipliers[..., :rows]
        )
        multipliers[..., :rows] = own

        x = own_variables(origin, self._x)
        imbalance = -sum_by_source(signs * self._x[..., variables], sources, count)
        imbalance[..., :rows] += times(origin.ties.A, x) - origin.ties.b
        charge = np.where(multipliers != 0, multipliers * imbalance, 0.0).sum(axis=-1)

        forces = self._forces.copy()
        forces[..., :size] += weighted_rows(own, origin.ties.A)
        forces[..., variables] -= signs * multipliers[..., sources]
        of_flows = (np.abs(forces[..., size:]) * self._radius[..., size:]).sum(axis=-1)
        program = origin.program if origin.program.batch else without_bounds_from(INFINITE, origin.program)
        pricing = Pricing(program, x, own_variables(origin, forces), own_variables(origin, self._radius))
        gains = pricing.gains + of_flows - charge
        return np.where(np.isnan(gains), np.inf, gains)

    def tighten(self, enough: float) -> None:
        """For each agent whose gain is above `enough`."""
        is_loose = np.abs(self.gains) > enough
        if is_loose.any():
            whole = Pricing(self._program, self._x, self._forces, self._radius)
            whole.tighten(enough)
            self.gains[is_loose] = whole.gains[is_loose]
            self.better_by = whole.better_by
