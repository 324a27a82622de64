"""An agent's share of the costs on its links:  Σ_j g_ij(y, z_j),  over the rows (y, z_1, ..., z_d).

A cost that both ends hold is charged half to each.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.links import (
    L1Difference,
    L2Difference,
    Link,
    OwnCost,
    SquaredDifference,
    cost_at_one_end,
)
from dadmm_mpi.problems.proofs.rays import FAR, steepest_ray
from dadmm_mpi.program import evaluate
from dadmm_mpi.program.compose import combine, has_set
from dadmm_mpi.program.matrices import dense, selection
from dadmm_mpi.program.metric import Metric, Weight, diagonal
from dadmm_mpi.program.numbers.scale import has_cost
from dadmm_mpi.program.program import Program
from dadmm_mpi.program.recession import recession
from dadmm_mpi.program.stacks import add_rows
from dadmm_mpi.solvers.base import Solver
from dadmm_mpi.solvers.choose import make_solver
from dadmm_mpi.solvers.closed_form.separable import ball_multiplier

_MOST_STEPS = 50  # of Newton's method for Euclidean norms, which needs a handful
_ROUNDING = 1e-14  # of the targets: a smaller imbalance is rounding error
_LEAST_RADIUS = 1e-100  # stands for a weight of 0, which could not divide


class LinkCosts:
    """Any mix of links, as one program for a general solver."""

    solver: Solver | None = None

    def __init__(self, links: Sequence[Link], width: int) -> None:
        self.links = links
        self.width = width
        self._weights: tuple[Weight | None, Weight] = (None, 1.0)

    def cost(self, rows: Array) -> Any:
        """The agent's share at these rows."""
        return sum(
            link.value(rows[0], theirs)
            if isinstance(link, OwnCost)
            else link.cost(np.array([rows[0], theirs])) / 2
            for link, theirs in zip(self.links, rows[1:], strict=True)
        )

    def gradient(self, rows: Array) -> Array:
        """The gradient of `cost`; at a kink, a subgradient."""
        return evaluate.subgradient(self.program, rows.ravel()).reshape(rows.shape)

    @cached_property
    def lipschitz(self) -> float:
        """The Lipschitz constant of `gradient`."""
        return evaluate.lipschitz(self.program)

    @cached_property
    def is_steep(self) -> bool:
        """Whether some cost may grow faster than linearly as the ends move apart."""
        return any(
            has_set(recession(link.program))
            if isinstance(link, OwnCost)
            else isinstance(link, SquaredDifference) and link.weight > 0
            for link in self.links
        )

    def slope(self, rows: Array) -> Any:
        """How much the cost rises per step, far out along these rows."""
        far = recession(self.program)
        return steepest_ray(far, selection(np.arange(rows.size), far.size), None, rows.ravel()).slope

    def solve(self, weight: Weight, targets: Array) -> tuple[Array, Array]:
        """The proximal point of `targets`, and a subgradient there."""
        if self._weights[0] is not weight:
            self._weights = weight, Metric(np.broadcast_to(diagonal(weight), targets.shape).ravel())
        rows = self.prepare().solve(self._weights[1], targets.ravel())[: targets.size].reshape(targets.shape)
        return rows, weight * (targets - rows)

    def prepare(self) -> Solver:
        """The solver of the proximal step, which is made on first use."""
        if self.solver is None:
            shared = np.arange((1 + len(self.links)) * self.width)
            self.solver = make_solver(self.program, selection(shared, self.program.size))
        return self.solver

    @cached_property
    def program(self) -> Program:
        """The costs over the rows, one after the other, and then the links' private variables."""
        mine = np.arange(self.width)
        size = (1 + len(self.links)) * self.width
        terms = []
        for k, link in enumerate(self.links, 1):
            term = cost_at_one_end(link, self.width)
            private = np.arange(size, size + term.size - 2 * self.width)
            terms.append((term, np.concatenate([mine, mine + k * self.width, private])))
            size += len(private)
        return combine(size, terms)


class DifferenceCosts(LinkCosts):
    """Links of one built-in kind, for the targets (a, b_1, ..., b_d).

    Eliminating each z_j leaves  y − a + Σ shift_j(y − b_j) = 0.  There shift_j = z_j − b_j is a subgradient
    of link j's cost, divided by the penalty.
    """

    def __init__(self, links: Sequence[Any], shape: tuple[int, ...]) -> None:
        """`shape` is that of the variable. In a batch, all agents have the same links."""
        super().__init__(links, shape[-1])
        self.halves = np.array([link.weight / 2 for link in links]).reshape(-1, *[1] * len(shape))
        self._norm = links[0].norm if links else SquaredDifference(0.0).norm

    def cost(self, rows: Array) -> Any:
        return add_rows(self.halves[..., 0] * self._norm(rows[0] - rows[1:]))

    def slope(self, rows: Array) -> Any:
        return self.cost(FAR * rows) / FAR

    def solve(self, weight: Weight, targets: Array) -> tuple[Array, Array]:
        penalty = diagonal(weight)
        theirs = targets[1:]
        center, shifts = self.balance(penalty, targets[0], theirs)
        slopes = penalty * np.concatenate([add_rows(shifts)[None], -shifts])
        return np.concatenate([center[None], theirs + shifts]), slopes

    def balance(self, penalty: float | Array, a: Array, b: Array) -> tuple[Array, Array]:
        """The y that solves the equation above, and each shift there."""
        raise NotImplementedError


class SquaredCosts(DifferenceCosts):
    """Squared differences, whose shifts are linear."""

    def gradient(self, rows: Array) -> Array:
        slopes = 2 * self.halves * (rows[0] - rows[1:])
        return np.concatenate([add_rows(slopes)[None], -slopes])

    @cached_property
    def lipschitz(self) -> float:
        return 2 * float(self.halves.sum() + self.halves.max(initial=0))

    def balance(self, penalty: float | Array, a: Array, b: Array) -> tuple[Array, Array]:
        shares = self.halves / (self.halves + penalty / 2)
        center = (a + add_rows(shares * b)) / (1 + add_rows(shares))
        return center, shares * (center - b)


class L1Costs(DifferenceCosts):
    """Differences in the l1 norm, whose shifts are clipped entry by entry."""

    def gradient(self, rows: Array) -> Array:
        slopes = self.halves * np.sign(rows[0] - rows[1:])
        return np.concatenate([add_rows(slopes)[None], -slopes])

    def balance(self, penalty: float | Array, a: Array, b: Array) -> tuple[Array, Array]:
        """The left side is piecewise linear in each coordinate: find the piece with the root."""
        threshold = self.halves / penalty
        floor = -threshold
        kinks = np.concatenate([b - threshold, b + threshold])
        shifts_at_kinks = np.minimum(np.maximum(kinks - b[:, None], floor[:, None]), threshold[:, None])
        sides = kinks - a + add_rows(shifts_at_kinks)
        left = np.where(sides <= 0, kinks, -np.inf).max(axis=0)
        below, above = kinks.reshape(2, *b.shape) > left
        sloping = above & ~below
        total = add_rows(np.where(sloping, b, np.where(below, threshold, floor)))
        center = (a + total) / (1 + sloping.sum(axis=0))
        return center, np.minimum(np.maximum(center - b, floor), threshold)


class L2Costs(DifferenceCosts):
    """Differences in the Euclidean norm, whose shifts are projected on a ball."""

    def balance(self, penalty: float | Array, a: Array, b: Array) -> tuple[Array, Array]:
        """Newton's method; where that overshoots, the reweighted mean, which always descends."""
        center = (a + b.sum(axis=0)) / (1 + len(b))
        radii = np.maximum(self.halves, _LEAST_RADIUS)
        best = np.inf
        reweighted_mean = center
        enough = _ROUNDING * (np.abs(a) + np.abs(b).sum(axis=0))
        for _ in range(_MOST_STEPS):
            t = ball_multiplier(penalty, penalty * (center - b), radii)
            shares = np.broadcast_to(1 / (1 + t * penalty), b.shape)
            shifts = shares * (center - b)
            side = center - a + shifts.sum(axis=0)
            result = center, shifts
            if not (np.abs(side) > enough).any():
                break
            squared_residual = (penalty * side) @ side
            if squared_residual >= best:
                center = reweighted_mean
                best = np.inf
                continue
            jacobian_diagonal = 1 + shares.sum(axis=0)
            best = squared_residual
            reweighted_mean = center - side / jacobian_diagonal
            is_on_boundary = t[:, 0] > 0
            directions = (shares * penalty * shifts)[is_on_boundary]
            slopes = (penalty * shifts)[is_on_boundary]
            weighted = penalty * directions
            correction = (directions / (weighted * slopes).sum(axis=1, keepdims=True)).T @ weighted
            center = center - np.linalg.solve(np.diag(jacobian_diagonal) - correction, side)
        return result


def make_link_costs(links: Sequence[Link], shape: tuple[int, ...]) -> LinkCosts:
    """The quickest form of these links' costs, on variables of this shape."""
    norms = [_as_norm(link, shape[-1]) for link in links]
    if links and all(norms):
        return L2Costs(norms, shape)
    for kind, special in (SquaredDifference, SquaredCosts), (L1Difference, L1Costs), (L2Difference, L2Costs):
        if all(type(link) is kind for link in links):
            return special(links, shape)
    return LinkCosts(links, shape[-1])


def _as_norm(link: Link, width: int) -> L2Difference | None:
    """The built-in link whose half is this own cost, if that is just a multiple of ‖mine − theirs‖."""
    if not (isinstance(link, OwnCost) and link.program.size == 2 * width and link.program.block_losses):
        return None
    term, *others = link.program.block_losses
    rest = replace(link.program, block_losses=tuple(others))
    eye = np.eye(width)
    if (term.kind, term.matrix.shape[0], term.shape) != ("norm", width, (width,)) or term.offset.any():
        return None
    factor = dense(term.matrix)[0, 0]
    is_difference = (dense(term.matrix) == factor * np.hstack([eye, -eye])).all()
    is_alone = not (has_cost(rest) or has_set(rest) or rest.constant)
    return L2Difference(2 * abs(factor) * term.weight.item()) if is_difference and is_alone else None
