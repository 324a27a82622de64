"""The Euclidean norm, and the constraints that −t lies in a second-order, exponential or power cone.

Where a projection lands on a cone's curved boundary, it follows a move along the ray through that point
fully, one along the normal not at all, and one across both in part.
"""

from abc import abstractmethod

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program.losses import sigmoid
from dadmm_mpi.solvers.conic.form import ConicForm
from dadmm_mpi.solvers.conic.terms.base import Jacobian, Response, Term, Weighted, root
from dadmm_mpi.solvers.thresholds import TINY

_NEGLIGIBLE = 1e-40  # beside a vector of length 1
_LOG_RANGE = 120.0  # of the ratio of two entries that are not negligible


def _lengths(v: Array) -> Array:
    return np.sqrt((v * v).sum(axis=-1, keepdims=True)) + TINY


class Norm(Weighted):
    """weight · ‖t‖₂. The response is the projection on the ball of that radius."""

    rank = 1
    is_homogeneous = True

    def respond(self, u: Array, sigma: Array) -> Response:
        norm = _lengths(u)
        kept = np.minimum(self.weight / norm, 1.0)
        return kept * u, lambda: Jacobian(kept.repeat(u.shape[1], 1), -kept * (kept < 1), (u / norm)[:, None])

    def add_to(self, form: ConicForm, t: Array) -> None:
        rows = form.rows("second-order", len(t), 1 + self.length)
        form.put(rows, np.hstack([form.variables(self.weight), t]))


class SecondOrder(Term):
    """The constraint that ‖t[1:]‖₂ ≤ −t[0]."""

    rank = 2
    is_homogeneous = True

    def __init__(self, length: int) -> None:
        self.length = length

    def respond(self, u: Array, sigma: Array) -> Response:
        head = u[:, :1]
        lengths = _lengths(u[:, 1:])
        kept = 0.5 + 0.5 * np.minimum(np.maximum(head, -lengths), lengths) / lengths
        f = kept * u
        f[:, :1] = np.maximum(head, kept * lengths)

        def jacobian() -> Jacobian:
            directions = (u / lengths * 0.5**0.5)[:, None].repeat(2, 1)
            directions[:, :, 0] = 0.5**0.5, -(0.5**0.5)
            is_on_boundary = (kept > 0) & (kept < 1)
            strengths = ((1.0, 0.0) - kept) * is_on_boundary
            return Jacobian(kept.repeat(self.length, 1), strengths, directions * is_on_boundary[:, None])

        return f, jacobian

    def add_to(self, form: ConicForm, t: Array) -> None:
        form.put(form.rows("second-order", *t.shape), t, -1.0)


class _Triples(Term):
    """A cone of three entries. The response to u = −v is the step from v to its projection."""

    length = 3
    rank = 2
    is_homogeneous = True

    def __init__(self, count: int) -> None:
        self._roots = np.zeros(count)

    def forget(self) -> None:
        self._roots[:] = 0

    def respond(self, u: Array, sigma: Array) -> Response:
        sizes = _lengths(u)
        v = -u / sizes
        lost, is_curved = self._flat_parts(v)
        f = lost * u
        at = is_curved.nonzero()[0]
        if len(at):
            step, ray, normal, axis, denominator = self._curved_part(v[at].T, at)
            f[at] = step.T * sizes[at]

        def jacobian() -> Jacobian:
            strengths = np.zeros((len(u), 2))
            directions = np.zeros((len(u), 2, 3))
            if len(at):
                pair = np.array([ray, normal]).transpose(2, 0, 1)
                directions[at] = pair = pair / _lengths(pair)
                r = pair[:, 0].T
                n = pair[:, 1].T
                # The axis has no third entry, so two entries of r × n will do.
                across = r[1] * n[2] - r[2] * n[1], r[2] * n[0] - r[0] * n[2]
                curvature = (across[0] * axis[0] + across[1] * axis[1]) ** 2
                lost[at] = share = (curvature / (curvature + denominator + TINY))[:, None]
                strengths[at] = (0.0, 1.0) - share
            return Jacobian(lost, strengths, directions)

        return f, jacobian

    @abstractmethod
    def _flat_parts(self, v: Array) -> tuple[Array, Array]:
        """Marks of the entries that the projection sets to 0, and of the points that meet the curved part."""

    @abstractmethod
    def _curved_part(self, v: Array, at: Array) -> tuple[Array, ...]:
        """The step, the ray, the normal, and curvature times distance as  axis axisᵀ / denominator."""


class Exponential(_Triples):
    """b e^(a/b) ≤ c.  Friberg, "Projection onto the exponential cone: a univariate root-finding problem"."""

    def _flat_parts(self, v: Array) -> tuple[Array, Array]:
        a, b, c = v.T
        log_a, log_b, log_c = np.log(np.abs(v.T) + TINY)
        is_inside = (b > _NEGLIGIBLE) & (c > 0) & (a <= b * (log_c - log_b))
        is_polar = (a > _NEGLIGIBLE) & (c < 0) & (b <= a * (1 + log_c - log_a))
        is_edge = np.maximum(a, b) <= _NEGLIGIBLE
        lost = np.array([is_polar, is_polar | is_edge, is_polar | (is_edge & (c < 0))], dtype=float).T
        return lost, ~(is_inside | is_polar | is_edge)

    def _curved_part(self, v: Array, at: Array) -> tuple[Array, ...]:
        """The unknown is the ratio a / b of the projection."""
        a, b, c = v
        low = np.where(a > _NEGLIGIBLE, 1 - b / np.maximum(a, _NEGLIGIBLE), -np.inf)
        high = np.where(b > _NEGLIGIBLE, a / np.maximum(b, _NEGLIGIBLE), np.inf)
        least = np.minimum(high, 0) - _LOG_RANGE
        most = np.maximum(low, 0) + _LOG_RANGE
        low = np.maximum(low, least)
        high = np.minimum(high, most)

        def parts(ratio: Array) -> tuple[Array, ...]:
            """The projection's and the step's lengths times `norm`, and e^ratio as `up` / `down`."""
            up = np.exp(np.minimum(ratio, 0))
            down = np.exp(np.minimum(-ratio, 0))
            return (ratio - 1) * a + b, a - ratio * b, ratio * (ratio - 1) + 1, up, down

        def balance(ratio: Array) -> tuple[Array, Array]:
            inner, outer, norm, up, down = parts(ratio)
            third = c * up * down
            up = up * up
            down = down * down
            value = inner * up - outer * down - norm * third
            slope = (inner + a) * up + (outer + b) * down - (2 * ratio - 1) * third
            return value, slope - np.sign(ratio) * value

        ratio = self._roots[at] = root(balance, self._roots[at], low, high)
        inner, outer, norm, up, down = parts(ratio)
        inner = np.maximum(inner, 0) / norm
        outer = np.maximum(outer, 0) / norm
        ray = np.array([ratio * down, down, up])
        normal = np.array([up, (1 - ratio) * up, -down])
        step = np.where(ratio > 0, -outer * normal, inner * ray - v)  # the one that cannot overflow
        return step, ray, normal, np.sqrt(outer) * np.array([np.ones(len(at)), -ratio]), inner

    def add_to(self, form: ConicForm, t: Array) -> None:
        form.put(form.rows("exponential", *t.shape), t, -1.0)


class PowerCone(_Triples):
    """a^α b^(1 − α) ≥ |c|.  Hien, "Differential properties of Euclidean projection onto power cone"."""

    def __init__(self, exponents: Array) -> None:
        super().__init__(len(exponents))
        self._shares = np.array([exponents, 1 - exponents])

    def _flat_parts(self, v: Array) -> tuple[Array, Array]:
        sides = v.T[:2]
        height = np.abs(v[:, 2])
        is_inside = (sides > 0).all(axis=0) & ((np.abs(sides) ** self._shares).prod(axis=0) >= height)
        polar_mean = (np.abs(sides / self._shares) ** self._shares).prod(axis=0)
        is_polar = (sides <= 0).all(axis=0) & (polar_mean >= height)
        return is_polar[:, None].repeat(3, 1).astype(float), ~(is_inside | is_polar)

    def _curved_part(self, v: Array, at: Array) -> tuple[Array, ...]:
        """The unknown is the log-odds of the share of |c| that the projection keeps."""
        sides = v[:2]
        height = np.maximum(np.abs(v[2]), _NEGLIGIBLE)
        shares = self._shares[:, at]

        def parts(odds: Array) -> tuple[Array, ...]:
            kept = sigmoid(odds)
            lost = sigmoid(-odds)
            product = shares * (height * height * kept * lost)
            spread = np.sqrt(sides * sides + 4 * product)
            larger = (np.abs(sides) + spread) / 2
            ends = np.where(sides > 0, larger, product / larger)
            return kept, lost, ends, product / ends, spread

        def balance(odds: Array) -> tuple[Array, Array]:
            kept, lost, ends, moves, spread = parts(odds)
            value = np.log(height * kept) - (shares * np.log(ends)).sum(axis=0)
            return value, lost - (lost - kept) * (shares * moves / spread).sum(axis=0)

        reach = np.full(len(at), _LOG_RANGE)
        odds = self._roots[at] = root(balance, self._roots[at], -reach, reach)
        kept, lost, ends, moves, _ = parts(odds)
        signed = np.copysign(height, v[2])
        step = np.vstack([moves, -lost * signed])
        axis = np.sqrt(moves / ends * shares[::-1]) * [[1], [-1]]
        return step, np.vstack([ends, kept * signed]), step, axis, np.ones(len(at))

    def add_to(self, form: ConicForm, t: Array) -> None:
        form.put(form.rows("power", len(t), 3, self._shares[0]), t, -1.0)
