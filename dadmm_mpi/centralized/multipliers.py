"""The multipliers of one program whose solution is known. Local solvers keep none, so Clarabel finds them."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.centralized.solve import solve_in_units
from dadmm_mpi.errors import RunError
from dadmm_mpi.problems.cvxpy.reductions.multipliers import Multipliers
from dadmm_mpi.program.compose import add, box, combine, or_zeros, tidy
from dadmm_mpi.program.matrices import median, positive, selection, sparse, stack
from dadmm_mpi.program.numbers.scale import curvatures, slopes, typical_sizes
from dadmm_mpi.program.program import Ball, Cone, Loss, Program

# In the program's units: enough to bound the cost, and too little to magnify an error in x. Now and then
# Clarabel stalls on one weight and not on another.
_PROXIMAL_WEIGHTS = (1e-6, 1e-4, 1e-2)
_IDLE = 1e3  # times the size of its terms: a limit so far away does not bind
_NOISE = 1e-6  # of the largest entry's cost: less may be the error in a price that should be zero


def multipliers_at(program: Program, x: Array) -> Multipliers:
    """`x` solves the program to a run's tolerance. Raises RunError if Clarabel fails.

    Inexact prices in the cost can make the program unbounded, so a small proximal term around x is added.
    """
    sizes = _sizes(program, np.abs(x))
    program = _without_idle_limits(program, sizes)
    costs = (slopes(program) + curvatures(program, sizes) * sizes) * sizes
    unit = median(costs[costs > _NOISE * costs.max()])

    def attempt(weight: float) -> Multipliers:
        weights = weight * unit / sizes**2
        proximal = Program(program.size, P=scipy.sparse.diags_array(weights), q=-weights * x)
        return _multipliers(add(program, proximal), sizes, unit)

    for weight in _PROXIMAL_WEIGHTS[:-1]:
        with suppress(RunError):
            return attempt(weight)
    return attempt(_PROXIMAL_WEIGHTS[-1])


def _sizes(program: Program, magnitudes: Array) -> Array:
    """Of the entries. Their `magnitudes` at the solution may be round-off, and guesses far too large."""
    guesses = typical_sizes(_without_idle_limits(program, magnitudes))
    largest = max(magnitudes.max(), median(guesses, 0.0)) or 1.0
    return np.clip(positive(guesses, largest), magnitudes, largest)


def _without_idle_limits(program: Program, sizes: Array) -> Program:
    """Limits far beyond all points of these sizes are dropped or drawn in, as they cost digits."""
    reach = _IDLE * sizes
    lower, upper = box(program)
    h = program.h
    if program.G is not None and h is not None:
        h = np.where(h > abs(program.G) @ reach, np.inf, h)
    lower = np.where(lower < -reach, -np.inf, lower)
    upper = np.where(upper > reach, np.inf, upper)
    balls = []
    for ball in program.balls:
        enough = float(np.linalg.norm(reach[ball.indices] + np.abs(ball.center)))
        balls.append(replace(ball, radius=min(ball.radius, enough)))
    return replace(program, lower=lower, upper=upper, h=h, balls=tuple(balls))


def _multipliers(program: Program, sizes: Array, unit: float) -> Multipliers:
    """Every constraint is stated as rows, since `solve_in_units` prices those."""
    lifted, definitions, offsets = _with_named_arguments(program)
    lower, upper = box(program)
    fixed = np.flatnonzero(lower == upper)
    floors = np.flatnonzero((lower > -np.inf) & (lower < upper))
    ceilings = np.flatnonzero((upper < np.inf) & (lower < upper))
    e = or_zeros(program.e, 0)
    h = or_zeros(program.h, 0)
    n = program.size
    rows = Program(
        lifted.size,
        E=_stacked([program.E, definitions, selection(fixed, n)], lifted.size),
        e=np.concatenate([e, -offsets, lower[fixed]]),
        G=_stacked([program.G, -selection(floors, n), selection(ceilings, n)], lifted.size),
        h=np.concatenate([h, -lower[floors], upper[ceilings]]),
    )
    argument_sizes = positive(abs(definitions[:, :n]) @ sizes + np.abs(offsets))
    status, _, prices = solve_in_units(lifted, rows, np.append(sizes, argument_sizes), unit)
    if status != "optimal":
        raise RunError(f"Clarabel finds it {status}")

    ends = np.cumsum([len(e), len(offsets), len(fixed), len(h), len(floors)])
    equal, of_arguments, of_fixed, below, of_floors, of_ceilings = np.split(prices, ends)
    bounds = np.zeros(n)
    bounds[fixed] = of_fixed
    bounds[floors] -= of_floors
    bounds[ceilings] += of_ceilings
    found = Multipliers.from_rows(program, np.concatenate([equal, below, of_arguments]), bounds)
    hinge_weights = np.concatenate([np.zeros(0), *(loss.row_weights for loss in _hinges(program))])
    return found._replace(hinges=np.clip(found.hinges / hinge_weights, 0, 1))


def _with_named_arguments(program: Program) -> tuple[Program, Matrix, Array]:
    """A program without rows and bounds, in which each hinge, ball and cone is on new variables of its own.

    It equals the given one where  definitions @ x + offsets = 0,  which are returned too. The prices of these
    equalities are those terms' multipliers.
    """
    n = program.size
    hinges = _hinges(program)
    arguments = [(loss.matrix, loss.offset) for loss in hinges]
    arguments += [(selection(ball.indices, n), -ball.center) for ball in program.balls]
    arguments += [(cone.matrix, -cone.offset) for cone in program.cones]
    ends = np.cumsum([n, *(len(offset) for _, offset in arguments)])
    size = int(ends[-1])
    places = iter(map(np.arange, ends, ends[1:]))

    def next_variables() -> Matrix:
        at = next(places)
        return scipy.sparse.csr_array((np.ones(len(at)), at, np.arange(len(at) + 1)), (len(at), size))

    on_new_variables = Program(
        size,
        losses=tuple(Loss("hinge", next_variables(), 0 * loss.offset, loss.weight) for loss in hinges),
        balls=tuple(Ball(next(places), 0 * ball.center, ball.radius) for ball in program.balls),
        cones=tuple(
            Cone(c.kind, next_variables(), np.zeros(len(c.offset)), c.exponent) for c in program.cones
        ),
    )
    losses = tuple(loss for loss in program.losses if loss.kind != "hinge")
    cost = replace(program, losses=losses, lower=None, upper=None, G=None, h=None, E=None, e=None)
    cost = replace(cost, balls=(), cones=())
    lifted = tidy(combine(size, [(cost, np.arange(n)), (on_new_variables, np.arange(size))]))
    definitions = _stacked([matrix for matrix, _ in arguments], size)
    definitions -= scipy.sparse.eye_array(size - n, size, k=n)
    return lifted, definitions, np.concatenate([np.zeros(0), *(offset for _, offset in arguments)])


def _hinges(program: Program) -> list[Loss]:
    return [loss for loss in program.losses if loss.kind == "hinge"]


def _stacked(matrices: list[Matrix | None], width: int) -> Matrix:
    """Those that are there, one below the other, with zero columns added up to `width`."""
    blocks = [sparse(matrix) for matrix in matrices if matrix is not None]
    widened = [scipy.sparse.csr_array((M.data, M.indices, M.indptr), (M.shape[0], width)) for M in blocks]
    return sparse(stack([np.zeros((0, width)), *widened]))
