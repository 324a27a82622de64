"""Flexible loads that follow a day's power supply, with one agent per customer.

    minimize  ‖Σ_i x_i − supply‖²    subject to  0 ≤ x_i ≤ limit_i,  least_i ≤ energy of x_i ≤ most_i

x_i is in kW per slot, and limit_i is zero outside the customer's window. This is equation 4 of Chang, "A
Proximal Dual Consensus ADMM Method for Multi-Agent Constrained Optimization", with a quadratic cost.
"""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import ProblemKind, Section, Solution
from dadmm_mpi.catalog.common.keys import Count
from dadmm_mpi.catalog.common.seeded_data import check_size, common_rng
from dadmm_mpi.catalog.synthetic.coupled_least_squares import with_residual
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.program.program import Program


class LoadControl(ProblemKind):
    """The kind `load-control`: each customer's window, rate and energy are drawn from the seed."""

    class Settings(Section):
        """The keys under `problem`; docs/problems.md describes them."""

        slots: Count = 24

    default_agents = 10
    is_public = True
    entry_columns = ("customer", "slot", "power_kw")

    def supply(self, customers: int) -> Array:
        """The supply in each slot, in kW: a base, sunshine around noon, and gusts of wind."""
        slots = self.settings.slots
        sun = np.maximum(-np.cos(2 * np.pi * (np.arange(slots) + 0.5) / slots), 0)
        return customers * (0.2 + 1.2 * sun + common_rng(self.seed).uniform(0, 0.3, slots))

    def local(self, node: Node) -> LocalProblem:
        slots = self.settings.slots
        rng = node.rng
        check_size(2 * slots**2)
        window = (np.arange(slots) - rng.integers(slots)) % slots < slots * rng.uniform(0.3, 0.7)
        limit = rng.uniform(2, 4) * window
        energy = np.full(slots, 24 / slots)
        least = rng.uniform(0.4, 0.6) * (energy @ limit)
        G = np.array([-energy, energy])
        h = np.array([-least, 1.2 * least])
        program = Program(slots, lower=np.zeros(slots), upper=limit, G=G, h=h)
        return with_residual(program, np.eye(slots), self.supply(node.count), node)

    def picture(self, solution: Solution) -> dict[str, Array]:
        """`power` (customers × slots), their sum `load` and the `supply`, in kW; slots' bounds in `hours`."""
        power = np.array(solution.x)
        hours = np.linspace(0, 24, self.settings.slots + 1)
        return {
            "power": power,
            "load": np.nansum(power, axis=0),
            "supply": self.supply(len(power)) * solution.is_present.mean(),
            "hours": hours,
        }
