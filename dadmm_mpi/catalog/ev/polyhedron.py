"""A vehicle as in equation 16 of Falsone et al.: with slacks of its own, and all its limits in Gx ≤ h.

The solution is the same. Only `pdc-admm` takes another path to it, as it leaves every row of G soft.
"""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.local import Coupling, LocalProblem
from dadmm_mpi.program.compose import box, combine
from dadmm_mpi.program.matrices import from_entries
from dadmm_mpi.program.program import Program


def as_polyhedron(vehicle: Program, share: Array) -> LocalProblem:
    """The vehicle over its powers and then its slacks, with the charger's rows scaled by its full power."""
    slots = vehicle.size
    limit = box(vehicle)[1]
    powers = np.arange(slots)
    slacks = np.arange(slots, 2 * slots)
    ones = np.ones(slots)
    unit = ones / (limit.max() or 1.0)
    rows = from_entries(
        np.arange(3 * slots),
        np.concatenate([powers, powers, slacks]),
        np.concatenate([unit, -unit, -ones]),
        (3 * slots, 2 * slots),
    )
    limits = Program(2 * slots, G=rows, h=np.concatenate([unit * limit, np.zeros(2 * slots)]))
    energy = Program(slots, q=vehicle.q, G=vehicle.G, h=vehicle.h, E=vehicle.E, e=vehicle.e)
    program = combine(2 * slots, [(energy, powers), (limits, np.arange(2 * slots))])
    total = from_entries(np.tile(powers, 2), np.arange(2 * slots), np.ones(2 * slots), (slots, 2 * slots))
    return LocalProblem(program, (slots,), Coupling(total, share, np.zeros(slots, bool)))
