"""Functions of a nonnegative entry. Their proximal maps never leave the domain, as a gradient step would."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.solvers.conic.form import ONE, ConicForm
from dadmm_mpi.solvers.conic.terms.base import Jacobian, Response, Term, Weighted, root

_NEAR_ZERO = 1e-30  # where an even function is met in place of 0
_LOG_RANGE = 300.0  # of the point, within which its powers stay finite


class Log(Weighted):
    """−weight · log t."""

    def respond(self, u: Array, sigma: Array) -> Response:
        f, spread = log_response(u, sigma * self.weight)
        return f, lambda: Jacobian(-f / spread)

    def add_to(self, form: ConicForm, t: Array) -> None:
        form.triples("exponential", form.variables(-self.weight), ONE, t)


def log_response(u: Array, product: Array) -> tuple[Array, Array]:
    """The negative root of  f² − uf = product,  and its distance from the other."""
    spread = np.sqrt(u * u + 4 * product)
    larger = (np.abs(u) + spread) / 2
    return -np.where(u < 0, larger, product / larger), spread


class Entropy(Weighted):
    """weight · t log t."""

    def respond(self, u: Array, sigma: Array) -> Response:
        from scipy.special import wrightomega

        shift = np.log(sigma / self.weight) - 1
        omega = wrightomega(u / self.weight + shift)  # σs / weight
        f = np.where(omega < 1, u - self.weight * omega, self.weight * (np.log(np.maximum(omega, 1)) - shift))
        return f, lambda: Jacobian(1 / (1 + omega))

    def add_to(self, form: ConicForm, t: Array) -> None:
        form.triples("exponential", form.variables(-self.weight), t, ONE)


class Power(Term):
    """weight · t^p for p < 0 or p > 1, and its negative between."""

    def __init__(self, weight: Array, exponent: float) -> None:
        self.weight = weight[:, None]
        self.exponent = exponent
        self._log_limit = np.full(self.weight.shape, _LOG_RANGE / max(1.0, abs(exponent - 1)))
        self.forget()

    def forget(self) -> None:
        self._log = np.zeros(self.weight.shape)

    def respond(self, u: Array, sigma: Array) -> Response:
        """Solves  σs ± factor·s^(p − 1) = u  for log s, as the log of a ratio of positive sums."""
        degree = self.exponent - 1
        factor = abs(self.exponent) * self.weight
        above = np.maximum(u, 0)
        below = np.maximum(-u, 0)
        if degree > 0:
            above = np.where(u > 0, u, sigma + factor)  # for u ≤ 0, s is 0
            below = 0 * below

        def balance(log: Array) -> tuple[Array, Array]:
            linear = sigma * np.exp(log)
            slope = factor * np.exp(degree * log)
            if degree > 0:
                return np.log((linear + slope) / above), (linear + degree * slope) / (linear + slope)
            left = linear + below
            right = slope + above
            return np.log(left / right), linear / left - degree * slope / right

        self._log = root(balance, self._log, -self._log_limit, self._log_limit)
        linear = sigma * np.exp(self._log)
        slope = np.sign(degree) * factor * np.exp(degree * self._log)
        if degree > 0:
            linear = linear * (u > 0)
        f = np.where(linear > np.abs(slope), slope, u - linear)
        return f, lambda: Jacobian(degree * slope / (degree * slope + linear))

    def add_to(self, form: ConicForm, t: Array) -> None:
        p = self.exponent
        bound = form.variables(-self.weight if 0 < p < 1 else self.weight)
        if p > 1:
            form.triples("power", bound, ONE, t, exponent=1 / p)
            form.put(form.rows("nonnegative", 1, len(t)).T, t)
        elif p > 0:
            form.triples("power", t, ONE, bound, exponent=p)
        else:
            form.triples("power", t, bound, ONE, exponent=p / (p - 1))


class AbsolutePower(Power):
    """weight · |t|^p for p > 1."""

    def respond(self, u: Array, sigma: Array) -> Response:
        f, jacobian = super().respond(np.abs(u) + _NEAR_ZERO * sigma, sigma)
        return np.sign(u) * f, jacobian

    def add_to(self, form: ConicForm, t: Array) -> None:
        form.triples("power", form.variables(self.weight), ONE, t, exponent=1 / self.exponent)
