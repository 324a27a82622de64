"""The quadratic model of a step on some of its variables, and a move that lowers it within bounds."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.solvers.numerics.positive_definite import conjugate_gradients, factor
from dadmm_mpi.solvers.projected_newton.separable_part import SeparablePart
from dadmm_mpi.solvers.projected_newton.smooth_part import SmoothPart
from dadmm_mpi.solvers.thresholds import FORCING, ROUNDING, TINIEST

_MOST_FACTORED = 1200  # free variables, above which conjugate gradients beat a Cholesky factor
_MOST_PINS = 150  # each costs a solve, so beyond them a new model is cheaper
_MOST_HALVINGS = 30  # of a projected step, until the model falls


class QuadraticModel:
    """The Hessian on the `chosen` variables: factored, or an operator if they are many."""

    def __init__(
        self, smooth: SmoothPart, separable: SeparablePart, chosen: Array, x: Array, t: Array, ridge: float
    ) -> None:
        """`x` gives the groups their curvature, so it is nonzero on each chosen one.

        `ridge` keeps a singular model solvable; a bound or the line search then cuts the move short.
        """
        self.chosen = chosen
        self.free = chosen.nonzero()[0]
        self.active = t > smooth.floor
        free = self.free
        curvatures = smooth.curvatures(t)
        self.block = smooth.columns[free]
        self._ridge = ridge * smooth.curvature_bound[free]
        self._groups = separable.group[free]
        self._has_groups = separable.has_groups
        self._across = self._axes = np.zeros(len(free))
        if separable.has_groups:  # a norm has curvature only across its direction
            lengths = separable.lengths(x)[free] + TINIEST
            self._across = separable.weights[free] / lengths
            self._axes = x[free] / lengths * np.sqrt(self._across)
            self._ridge = self._ridge + ROUNDING * self._across  # or rounding could make it concave
        self.is_factored = len(free) <= _MOST_FACTORED
        if self.is_factored:
            H = smooth.hessian(free, self.block, curvatures)
            H.flat[:: len(H) + 1] += self._ridge + self._across
            if self._has_groups:
                H -= self._axes * self._axes[:, None] * (self._groups == self._groups[:, None])
            self._solve = factor(H)
        else:
            self._times, self._diagonal = smooth.operator(free, self.block, curvatures)

    def move(self, slope: Array, down: Array, up: Array, x: Array) -> Array:
        """A move between `down` and `up`. It follows Newton's step, and pins a variable at its limit.

        A group is pinned at zero when the move would turn it around.
        """
        if not self.is_factored:
            return self._projected_move(slope, down, up)
        goal = self._solve(-slope)
        move = np.zeros(len(goal))
        pins = np.empty((min(len(goal), _MOST_PINS), len(goal)))
        count = 0
        while True:
            limited = np.minimum(np.maximum(goal, down), up)
            over = (limited != goal).nonzero()[0]
            shares = (limited[over] - move[over]) / (goal[over] - move[over])
            if self._has_groups:
                turned, passing = self._turned(x + move, x + goal, down < up)
                limited[turned] = -x[turned]
                over = np.concatenate([over, turned])
                shares = np.concatenate([shares, passing])
            if not len(over):
                return goal
            share = shares.min()
            move += share * (goal - move)
            for k in over[shares <= share]:
                if count == len(pins):
                    return np.minimum(np.maximum(move, down), up)
                unit = np.zeros(len(goal))
                unit[k] = 1
                column = self._solve(unit) - pins[:count, k].dot(pins[:count])
                if column[k] > 0:
                    goal += column * ((limited[k] - goal[k]) / column[k])
                    pins[count] = column / np.sqrt(column[k])
                else:
                    pins[count] = 0
                move[k] = down[k] = up[k] = limited[k]
                count += 1
            goal = np.where(down == up, down, goal)

    def _turned(self, start: Array, end: Array, movable: Array) -> tuple[Array, Array]:
        """The variables of the groups that pass zero from `start` to `end`, and at what share of the way."""
        now, then = (np.bincount(self._groups, self._axes * x)[self._groups] for x in (start, end))
        turned = ((then < 0) & movable).nonzero()[0]
        now = np.maximum(now[turned], 0)
        return turned, now / (now - then[turned])

    def _projected_move(self, slope: Array, down: Array, up: Array) -> Array:
        movable = down < up

        def times(d: Array) -> Array:
            product = self._times(d) + (self._ridge + self._across) * d
            if self._has_groups:
                product -= self._axes * np.bincount(self._groups, self._axes * d)[self._groups]
            return product * movable

        scales = self._diagonal + self._ridge + self._across
        side = -slope * movable
        enough = FORCING**2 * side.dot(side / scales)
        goal = conjugate_gradients(
            times, lambda r: r / scales, side, lambda r: not r.dot(r / scales) > enough
        )
        for _ in range(_MOST_HALVINGS):
            move = np.minimum(np.maximum(goal, down), up)
            if move.dot(slope + times(move) / 2) < 0:
                break
            goal /= 2
        return move
