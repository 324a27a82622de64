"""A cost given as a function, by a proximal Newton method whose Hessians are differences of gradients.

Another solver takes each quadratic model, with the rest of the program, so every iterate is in the set.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program import smooth
from dadmm_mpi.program.compose import add, tidy
from dadmm_mpi.program.evaluate import cost, largest_eigenvalue
from dadmm_mpi.program.matrices import compact, entries, from_pieces, positive
from dadmm_mpi.program.program import Program, Smooth
from dadmm_mpi.program.smooth import Sample
from dadmm_mpi.solvers.base import SolverError, Subproblem, Unbounded, check_stop
from dadmm_mpi.solvers.numerics.anderson import Anderson
from dadmm_mpi.solvers.prepared import PreparedSolver, require_finite
from dadmm_mpi.solvers.thresholds import CANCELLING, FULL_HESSIAN, HALF_DIGITS, TINIEST

_ACCURACY = 1e-11  # of the gradient's terms
_VANISHED = 1e-6  # of the terms at a step's start: the least that an error is measured against
_NOISE = 1e-5  # an error below this that stops falling is the function's own rounding
_SLOW = 0.1  # a full Hessian is kept while each step with it cuts the error by this factor
_DIAGONAL_LASTS = 60  # steps, after which a diagonal model is fitted again
_MOST_STEPS = 500
_MOST_IDLE = 5  # steps in a row that do not halve the error
_DAMPINGS = 0.0, 1e-3, 1.0, 1e3  # of the models that are tried in turn after one has failed
_HISTORY = 20  # of Anderson's method
_DIVERGED = 1e15  # in sizes: only an unbounded cost leads there
_CLEARLY = 1e-3  # of a variable's size, and of a gradient: far above any rounding
# For a function with few digits: residuals, in multiples of a bound on its rounding error.
_EXACT = 0.125  # at which a step ends at once
_STALLED = 4.0  # at which it ends once it makes no progress
_KEPT = 30.0  # up to which a solver at rest keeps its model
_LEAVES_DOMAIN = (
    "the cost falls towards points at which its smooth function raises an error or is not finite. "
    "Keep the variable away from them by constraints"
)


class _Trial(NamedTuple):
    """The minimizer of the model with the linear term `linear`, and what it misses of being stationary."""

    linear: Array
    at: Sample
    residual: Array


class SmoothNewton(PreparedSolver):
    """Keeps a model's Hessian while it serves, and corrects its linear term by Anderson's method.

    A large variable gets a diagonal Hessian, and is solved only to the runtime's tolerance.

    A function with few digits is solved to its own precision. Its rounding would then shake the whole run for
    ever, so the solver comes to rest: it keeps one tangent, and steps exactly on that model.
    """

    method = "Newton on a given function"
    _is_at_rest = False

    def __init__(self, subproblem: Subproblem, solver_for: Callable[[Subproblem], PreparedSolver]) -> None:
        super().__init__(subproblem)
        self._terms = self.program.smooth
        self._rest = replace(self.program, smooth=())
        self._is_full = all(len(term.indices) <= FULL_HESSIAN for term in self._terms)
        self._given = subproblem
        self._solver_for = solver_for
        self._x = smooth.centered(self._terms, np.zeros(self.program.size))
        self._sizes = np.full(self.program.size, np.inf)
        for term in self._terms:
            self._sizes[term.indices] = term.sizes
        self._model: PreparedSolver | None = None

    def prepare(self) -> None:
        self._magnitudes = abs(self.rows)
        self._penalty_diagonal = self.row_weights @ self.rows**2

    def step(self, target: Array) -> Array:
        require_finite(target.dot(target))
        here = start = self._start()
        if self._model is None:
            self._fit(here)
        accuracy = _ACCURACY if self._is_full else max(self.tolerance, _ACCURACY)
        least_terms = max(_VANISHED * self._norm(self._terms_at(here, target)), TINIEST)
        history = Anderson(_HISTORY)
        error = best = np.inf
        age = idle = 0
        for count in range(_MOST_STEPS):
            check_stop()
            is_extrapolated = len(history) > 1
            try:
                linear = history.extrapolate() if is_extrapolated else self._tangent(here)
                trial = self._try(linear, target)
            except SolverError:
                trial = self._try_damped(here, target)
                is_extrapolated = False
                history = Anderson(_HISTORY)
            terms = max(self._norm(self._terms_at(here, target)), least_terms)
            miss = self._norm(trial.residual) / terms if trial.at.is_inside else np.inf
            roundings = self._in_roundings(trial)
            if not count:
                self._is_at_rest = roundings <= (_KEPT if self._is_at_rest else _EXACT)
            if self._is_at_rest or roundings <= (_STALLED if idle >= _MOST_IDLE else _EXACT):
                return self._settle(trial, start if self._is_at_rest else trial.at)
            if miss <= accuracy:
                here = trial.at
                error = miss
                break
            if is_extrapolated:
                moved = self._if_lower(here, trial, miss < best / 2)
            else:
                moved = self._descend(here, trial, target)
            idle = 0 if miss < best / 2 else idle + 1
            best = min(best, miss)
            age = age + 1
            is_full_step = moved is trial.at
            last_error = error
            if is_full_step:
                here = trial.at
                error = miss
                history.add(trial.linear + trial.residual, trial.residual * self._units())
            elif not is_extrapolated:
                error = self._norm(self._H @ (trial.at.x - here.x)) / terms
                here = moved or here
            if best < _NOISE and idle >= (_MOST_IDLE if self._is_full else _DIAGONAL_LASTS):
                break
            if moved is None and not is_extrapolated:
                break
            if np.abs(here.x / self._sizes).max() > _DIVERGED * (1 + np.abs(target).max(initial=0)):
                raise Unbounded("its cost falls without end")
            is_slow = miss > max(_SLOW * last_error, _NOISE) if self._is_full else age >= _DIAGONAL_LASTS
            if is_slow or not (is_full_step or is_extrapolated or best < _NOISE):
                self._fit(here)
                age = 0
            if not (age and is_full_step):
                history = Anderson(_HISTORY)
        if error > _CLEARLY and not trial.at.is_inside:
            raise SolverError(_LEAVES_DOMAIN)
        assert self._model is not None
        self._x = here.x
        self.error = max(min(error, 1.0), self._model.error)
        return here.x.copy()

    def _in_roundings(self, trial: _Trial) -> float:
        """The residual in multiples of a coarse function's rounding error; infinite for any other."""
        at = trial.at
        if at.precision <= _ACCURACY or not at.is_inside:
            return np.inf
        function_terms = np.abs(at.gradient) + self._diagonal * np.abs(at.x)
        return self._norm(trial.residual) / (at.precision * self._norm(function_terms) + TINIEST)

    def _settle(self, trial: _Trial, next_start: Sample) -> Array:
        """The step is exact for a function within rounding of the given one, so no error of ours counts."""
        assert self._model is not None
        self._x = next_start.x
        self.error = self._model.error
        return trial.at.x.copy()

    def _start(self) -> Sample:
        """Asked afresh in each step, as the function may look up data that change between solves."""
        for x in self._x, smooth.centered(self._terms, self._x):
            if (here := smooth.sample(self._terms, x)).is_inside:
                return here
        raise SolverError("its smooth function is no longer finite where it was at first")

    def _fit(self, here: Sample, damping: float = 0.0) -> None:
        size = self.program.size
        pieces = []
        for term in self._terms:
            at = term.indices
            x = here.x[term.indices]
            if self._is_full:
                rows, columns, values = entries(hessian := smooth.full_hessian(term, x))
                pieces += [
                    (at[rows], at[columns], values),
                    (at, at, smooth.ridge(term, here, hessian.diagonal(), damping)),
                ]
            else:
                diagonal = _majorant(term, x)
                pieces.append((at, at, diagonal + smooth.ridge(term, here, diagonal, damping)))
        self._H = compact(from_pieces(pieces, (size, size)))
        self._diagonal = self._H.diagonal()
        last = self._model
        model = tidy(add(self._rest, Program(size, P=self._H)))
        self._model = self._solver_for(self._given._replace(program=model))
        if last is not None and type(last) is type(self._model) and len(memory := last.memory()):
            self._model.restart(memory)

    def _tangent(self, at: Sample) -> Array:
        return at.gradient - self._H @ at.x

    def _try(self, linear: Array, target: Array) -> _Trial:
        assert self._model is not None
        self._model.extra_q = linear if self.extra_q is None else linear + self.extra_q
        self._model.tolerance = min(self.tolerance, _ACCURACY)
        at = smooth.sample(self._terms, self._model.solve(self.weight, target))
        return _Trial(linear, at, self._tangent(at) - linear)

    def _try_damped(self, here: Sample, target: Array) -> _Trial:
        """A model that fails is no verdict on the function: its Hessian may be stale, or far too flat.

        The last one pins the function's entries, so a failure of that one lies in the rest of the program.
        """

        def attempt(damping: float) -> _Trial:
            self._model = None  # its warm start may be what failed
            self._fit(here, damping)
            return self._try(self._tangent(here), target)

        for damping in _DAMPINGS[:-1]:
            with suppress(SolverError):
                return attempt(damping)
        return attempt(_DAMPINGS[-1])

    def _descend(self, here: Sample, trial: _Trial, target: Array) -> Sample | None:
        move = trial.at.x - here.x
        self._require_convex(here, trial.at)
        before = self._other_costs(here.x, target)
        after = self._other_costs(trial.at.x, target)
        found = before - after - here.gradient @ move - HALF_DIGITS * (abs(before) + abs(after))
        # This is less at a bound, but never lost in rounding.
        proven = move @ (self._H @ move) + self._penalty_gain(move)
        return smooth.backtrack(self._terms, here, trial.at, max(found, proven))

    def _other_costs(self, x: Array, target: Array) -> float:
        """The step's objective without the functions."""
        extra = 0.0 if self.extra_q is None else self.extra_q @ x
        return cost(self._rest, x) + extra + self.row_weights @ self.excess(x, target) ** 2 / 2

    def _if_lower(self, here: Sample, trial: _Trial, is_best: bool) -> Sample | None:
        """An extrapolated trial counts if its residual is the best by far, or its objective surely lower."""
        if not trial.at.is_inside:
            return None
        move = trial.at.x - here.x
        gain = smooth.above_tangent(trial.at, here) + self._penalty_gain(move)
        return trial.at if is_best or trial.residual @ move < gain else None

    def _require_convex(self, start: Sample, end: Sample) -> None:
        move = end.x - start.x
        change = end.gradient - start.gradient
        is_long = np.abs(move / np.maximum(self._sizes, np.abs(start.x))).max() > _CLEARLY
        rounding = _CLEARLY * (np.abs(start.gradient) + np.abs(end.gradient)) @ np.abs(move)
        if end.is_inside and is_long and change @ move < -rounding:
            again = smooth.sample(self._terms, start.x)
            if smooth.are_different_answers((start.value, start.gradient), (again.value, again.gradient)):
                raise SolverError(f"its smooth function {smooth.NOT_REPEATABLE}")
            raise SolverError("its smooth function is not convex: the slope falls along a line")

    def _penalty_gain(self, move: Array) -> float:
        """What the penalty's curvature adds over this move, at least."""
        return float((self.row_weights * ~self.one_sided) @ (self.rows @ move) ** 2 / 2)

    def _terms_at(self, at: Sample, target: Array) -> Array:
        penalty_terms = self.row_weights * (np.abs(self.rows @ at.x) + np.abs(self.excess(at.x, target)))
        return (
            np.abs(at.gradient)
            + penalty_terms @ self._magnitudes
            + CANCELLING * self._diagonal * np.abs(at.x)
        )

    def _units(self) -> Array:
        return 1 / np.sqrt(positive(self._diagonal + self._penalty_diagonal, np.inf))

    def _norm(self, gradient: Array) -> float:
        return float(np.linalg.norm(gradient * self._units()))

    def memory(self) -> Array:
        return np.append(self._x, [1.0] * self._is_at_rest)

    def restart(self, memory: Array) -> None:
        self._x = memory[: self.program.size].copy()
        self._is_at_rest = len(memory) > self.program.size
        self._model = None


def _majorant(term: Smooth, x: Array) -> Array:
    """A diagonal that is no less than the Hessian."""
    diagonal = smooth.diagonal_hessian(term, x)
    return diagonal * largest_eigenvalue(smooth.operator(term, x, positive(diagonal, np.inf) ** -0.5), len(x))
