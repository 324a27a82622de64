"""One-off questions to an agent's problem, for telling why a run finds no solution.

They leave the agent's own solver untouched, and answer cautiously when theirs fails.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.interface import Interface, interface_of
from dadmm_mpi.problems.links import OwnCost
from dadmm_mpi.program.compose import add, box, or_zeros, without_cost
from dadmm_mpi.program.losses import all_losses
from dadmm_mpi.program.matrices import identity, positive, stack
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.stacks import inner
from dadmm_mpi.solvers.base import Abandoned, Infeasible, SolverError
from dadmm_mpi.solvers.choose import minimize

_FALLING = ("log", "power", "log-sum-exp", "log-det")  # the losses that may have no lower bound


def is_empty(program: Program) -> bool:
    """Whether the program's set is proven to hold no point."""
    try:
        minimize(without_cost(program))
    except (SolverError, Abandoned) as error:
        return isinstance(error, Infeasible)
    return False


def is_bounded_below(interface: Interface) -> bool:
    """Whether the agent's cost is plainly bounded below. If all agents' are, no probe need look far away."""
    program, (lower, upper) = interface.program, box(interface.program)
    q = or_zeros(program.q, program.size)
    is_held = (np.abs(q) <= or_zeros(program.l1, program.size)) | np.isfinite(np.where(q > 0, lower, upper))
    has_own_links = interface.layout == "network" and any(isinstance(k, OwnCost) for k in interface.links)
    may_fall = bool(program.smooth) or any(loss.kind in _FALLING for loss in all_losses(program))
    return bool(is_held.all()) and not (may_fall or has_own_links)


def support(interface: Interface, direction: Array, center: Array, reach: Array) -> float | Array:
    """The most that direction·(A x) can be on each agent's set, with A x within `reach` of `center`."""
    if not direction.any():
        return 0.0
    if interface.program.batch:
        return _supports(interface, direction, center, reach)
    size = interface.program.size
    A = identity(size) if interface.A is None else interface.A
    gain = A.T @ direction
    if not np.isfinite(gain).all():
        return np.inf
    program = replace(without_cost(interface.program), q=-gain / (np.abs(gain).max() or 1.0))
    near = Program(size, G=stack([A, -A]), h=np.concatenate([reach + center, reach - center], axis=None))
    for candidate in program, add(program, near):
        try:
            return float(gain @ minimize(candidate))
        except (SolverError, Abandoned):
            continue
    return np.inf


def _supports(interface: Interface, directions: Array, centers: Array, reaches: Array) -> Array:
    """All at once where the sets are bounded, and else one by one."""
    gains = directions if interface.A is None else directions @ interface.A
    if np.isfinite(box(interface.program)).all() and np.isfinite(gains).all():
        costs = -gains / positive(np.abs(gains).max(axis=1, keepdims=True))
        with suppress(SolverError, Abandoned):
            return inner(gains, minimize(replace(without_cost(interface.program), q=costs)))
    own = (interface_of(interface, k) for k in range(len(gains)))
    return np.array(list(map(support, own, directions, centers, reaches)))
