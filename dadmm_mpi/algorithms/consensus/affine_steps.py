"""`relaxed-admm` for a rank's only agent, where its local step is an affine map.

Such a step takes microseconds, and calls between the layers would take longer than its arithmetic. These are
the rule's own operations in the rule's own order, so the bits are the same.
"""

import time
from typing import Any

import numpy as np

from dadmm_mpi.algorithms.agent import Agent
from dadmm_mpi.algorithms.messages import Wire
from dadmm_mpi.arrays import Array
from dadmm_mpi.program.metric import Metric, Weight
from dadmm_mpi.program.stacks import add_rows
from dadmm_mpi.solvers.closed_form.linear_system import LinearSystem


def affine_steps(
    agent: Agent, rho: Weight, relaxation: float, z: Array, wire: Wire, count: int
) -> Array | None:
    """Returns z after so many steps like the last one, or None if that was no affine map."""
    solver = agent.solver
    is_sound = not (agent.trouble or agent.abandoned or agent.distrusts_solver)
    is_plain = agent.layout == "consensus" and agent.interface.A is None
    if not (is_sound and is_plain and type(solver) is LinearSystem and solver.is_affine):
        return None
    gain, base = solver.affine_map
    weight = _spread(solver.weight, base.shape)
    twice_rho = _spread(2 * rho, base.shape)
    sent, received, transfer = wire.open(len(base))
    is_single = len(z) == 1
    if is_single:  # NumPy is quicker where it need not broadcast
        z, sent, received = z[0], sent[0], received[0]
    z = z.copy()
    alpha = _spread(relaxation, z.shape)
    began = time.perf_counter()
    solver.step(base)
    agent.step_seconds += count * (time.perf_counter() - began)  # a clock in the loop would slow it down
    solver.steps += count
    is_summing = True
    for _ in range(count):
        x = gain.dot((z if is_single else add_rows(z)) / weight)
        x += base
        np.subtract(twice_rho * x, z, sent)
        transfer()
        move = received - z
        move *= alpha
        z += move
        if is_summing:
            is_summing = wire.pass_on_sums()
    return z.reshape(-1, len(base))


def _spread(weight: Weight, shape: tuple[int, ...]) -> Any:
    """A number as an array, with which NumPy reckons sooner."""
    return weight if isinstance(weight, Metric) else np.full(shape, weight)
