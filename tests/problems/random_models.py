"""Random convex CVXPY models, in many shapes and spellings. Each is built around a feasible point."""

import warnings

import cvxpy as cp
import numpy as np
import scipy.sparse

from dadmm_mpi.problems.cvxpy.expressions.trees import safe_to_copy

SHAPES = [(), (1,), (3,), (4,), (1, 1), (3, 1), (1, 3), (2, 3), (3, 3), (3, 3)]
MATRIX_ATTRIBUTES = ["symmetric", "PSD", "NSD", "diag", "hermitian"]


def value_of(expression):
    with warnings.catch_warnings(action="ignore"):  # of reading a sparse variable
        value = expression.value
    return np.asarray(value.toarray() if scipy.sparse.issparse(value) else value)


class RandomModel:
    """`problem` has a unique optimum in `variables`. `redraw` moves its parameters a little."""

    def __init__(self, seed):
        self.rng, self.parameters = np.random.default_rng(seed), []
        self.share_of_parameters = self.pick(0, 0, 0.3, 0.6)
        self.variables = [self.variable() for _ in range(self.pick(1, 2, 3))]
        cost = sum(self.scalar(self.convex(2)) for _ in range(self.pick(1, 2, 3)))
        for own in self.variables:
            gap = cp.vec(own - value_of(own) - 2 * self.numbers(own.shape), order="C")
            cost += cp.sum_squares(gap)
        constraints = [self.constraint() for _ in range(self.pick(0, 1, 2, 3))]
        self.problem = cp.Problem(cp.Minimize(cost), constraints)
        self._forget()

    def _forget(self):
        """CVXPY derives a start from the values, and fails if they are outside some domain."""
        for own in self.variables:
            own.save_value(None)

    def solve(self):
        """The optimum and the variables' values by CVXPY, whose cache would keep an old exponent."""
        self._forget()
        cost, *constraints = safe_to_copy([self.problem.objective.expr, *self.problem.constraints])
        fresh = cp.Problem(cp.Minimize(cost), constraints)
        with warnings.catch_warnings(action="ignore"):
            fresh.solve(cp.CLARABEL, ignore_dpp=True)
        values = list(map(value_of, self.variables))
        self._forget()
        return fresh.status, fresh.solution.opt_val, values

    def redraw(self):
        for parameter in self.parameters:
            parameter.value = parameter.value * self.rng.uniform(0.9, 1.1, parameter.shape)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def one_of(self, *makers):
        return self.pick(*makers)()

    def variable(self):
        shape = self.pick(*SHAPES)
        choices = [{}] * 5 + [{"nonneg": True}, {"nonpos": True}, {"bounds": [-1, 2]}, {"complex": True}]
        if shape == (3, 3):
            choices += [{name: True} for name in MATRIX_ATTRIBUTES] + [{"sparsity": ([0, 1, 2], [1, 0, 1])}]
        variable = cp.Variable(shape, **self.pick(*choices))
        with warnings.catch_warnings(action="ignore"):
            value = variable.project(self.numbers(shape, variable.is_complex()))
        variable.save_value(value.toarray() if scipy.sparse.issparse(value) else np.asarray(value))
        return variable

    def numbers(self, shape, is_complex=False):
        real = np.asarray(self.rng.normal(size=shape))
        return np.asarray(real + 1j * self.rng.normal(size=shape)) if is_complex else real

    def datum(self, value, **attributes):
        """A constant or a parameter."""
        if self.rng.random() >= self.share_of_parameters:
            return cp.Constant(value)
        parameter = cp.Parameter(np.shape(value), value=value, complex=np.iscomplexobj(value), **attributes)
        self.parameters.append(parameter)
        return parameter

    def weight(self, shape=()):
        return self.datum(self.rng.uniform(0.3, 1.5, shape), pos=True)

    def beside(self, shape):
        """A shape that broadcasts with this one, and may be larger."""
        choices = [(), shape, shape]
        if len(shape) == 2:
            choices += [(1, shape[1]), (shape[0], 1), tuple(2 if side == 1 else side for side in shape)]
        return self.pick(*choices, *[(4,)] * 2 * (shape in ((), (1,))))

    def axis(self, e):
        axis = self.pick(None, *range(e.ndim))
        return {"axis": axis, "keepdims": axis is not None and e.ndim > 1 and self.pick(False, True)}

    def order(self):
        return self.pick("C", "F")

    def rearranged(self, e):
        """Keeps the curvature."""
        makers = [lambda: e, lambda: e.T, lambda: cp.vec(e, order=self.order())]
        makers += [lambda: cp.reshape(e, e.shape[::-1], order=self.order())]
        makers += [lambda: cp.multiply(self.weight(self.beside(e.shape)), e), lambda: e / self.weight()]
        makers += [lambda: e + self.datum(self.numbers(self.beside(e.shape)))]
        if e.ndim:
            makers += [lambda: e[::-1], lambda: e[self.rng.integers(e.shape[0], size=3)], lambda: e[-1]]
            makers += [lambda: cp.sum(e, **self.axis(e)), lambda: self.weight((2, e.shape[0])) @ e]
            makers += [lambda: cp.hstack([e, 2 * e]), lambda: cp.vstack([e, e / 2])]
        return self.one_of(*makers)

    def affine(self, may_be_complex=False):
        e = self.pick(*self.variables)
        e = np.eye(3) @ e if e.attributes["diag"] else e  # or its value could not be indexed
        for _ in range(self.pick(0, 0, 1, 2)):
            e = self.rearranged(e)
        if e.is_complex() and self.pick(True, False):
            e = cp.multiply(self.datum(self.numbers(e.shape, True)), cp.conj(e))
        if e.is_complex() and not may_be_complex:
            e = self.pick(cp.real, cp.imag)(e)
        return self.one_of(lambda: e, lambda: e, lambda: -e, lambda: e - self.datum(self.numbers(e.shape)))

    def shaped(self, shape):
        """A real affine expression."""
        e = cp.vec(self.affine(), order="C")
        mixed = self.numbers((int(np.prod(shape)), e.size)) @ e / np.sqrt(e.size)
        return cp.reshape(mixed, shape, order="C")

    def positive(self, e=None):
        e = self.affine() if e is None else e
        return e + np.maximum(1 - value_of(e), 0)

    def definite(self):
        e = self.shaped((2, 2))
        return (e + e.T) / 2 + (1 + np.linalg.norm(value_of(e))) * np.eye(2)

    def convex(self, depth):
        if depth and self.rng.random() < 0.6:
            e = self.convex(depth - 1)
            return self.one_of(
                *[lambda: self.rearranged(e)] * 6,
                lambda: e + self.shaped(self.beside(e.shape)),
                lambda: cp.maximum(e, self.shaped(self.beside(e.shape))),
                lambda: cp.square(cp.pos(e)) / (1 + value_of(e).max() ** 2),
                lambda: -(2 * -e),
            )
        return self.one_of(self.entrywise, self.entrywise, self.concave, self.reduction, self.of_a_matrix)

    def entrywise(self):
        t, z = self.affine(), self.affine(may_be_complex=True)
        other = self.one_of(
            lambda: self.shaped(self.beside(t.shape)), lambda: self.weight(self.beside(t.shape))
        )
        like = self.pick(self.shaped, self.weight)(self.pick((), t.shape))
        pair = self.pick(lambda a, b: (a, b), lambda a, b: (b, a))
        return self.one_of(
            lambda: cp.abs(z),
            lambda: self.pick(cp.square, cp.pos, cp.neg, cp.logistic)(t),
            lambda: cp.exp(t - value_of(t)),
            lambda: cp.huber(t, self.weight()),
            lambda: cp.maximum(*pair(t, other)),
            lambda: cp.square(cp.maximum(*pair(t, np.zeros(self.beside(t.shape))))),
            lambda: cp.power(cp.abs(z) / 3, self.pick(1.5, 2, 3)),
            lambda: cp.power(t / 3, self.pick(4, 6)),
            lambda: cp.power(self.positive(t) / 2, self.pick(-2, -1, 1.5, 3)),
            lambda: self.pick(cp.kl_div, cp.rel_entr)(*pair(self.positive(t), self.positive(like))),
        )

    def concave(self):
        """Minus a concave expression."""
        t = self.affine()
        e = self.one_of(
            lambda: self.pick(cp.log, cp.log1p, cp.entr, cp.sqrt)(self.positive(t)),
            lambda: cp.minimum(t, self.shaped(self.beside(t.shape))),
            lambda: cp.minimum(self.datum(self.numbers(self.beside(t.shape))), t),
            lambda: cp.min(t, **self.axis(t)),
            lambda: cp.geo_mean(self.positive(self.shaped((3,)))),
        )
        return -self.rearranged(e)

    def reduction(self):
        t, z = self.affine(), self.affine(may_be_complex=True)
        flat = cp.vec(t, order=self.order())
        root = self.numbers((2, t.size)) / 2
        return self.one_of(
            lambda: self.pick(cp.norm1, cp.norm_inf, cp.pnorm)(z, **self.axis(z)),
            lambda: cp.pnorm(z, 2, **self.axis(z)),
            lambda: self.pick(cp.max, cp.log_sum_exp)(t, **self.axis(t)),
            lambda: cp.pnorm(t, 2) ** 2,
            lambda: cp.pnorm(flat, 3),
            lambda: cp.quad_over_lin(self.pick(cp.vec(z, order="F"), t, cp.pos(t)), self.weight()),
            lambda: cp.quad_over_lin(t, self.positive(self.shaped(()))),
            lambda: cp.quad_form(flat, root.T @ root + np.eye(t.size)),
        )

    def of_a_matrix(self):
        return self.one_of(
            lambda: cp.normNuc(self.shaped(self.pick((2, 3), (3, 2), (2, 2)))),
            lambda: -cp.log_det(self.definite()),
            lambda: cp.lambda_max(self.definite()),
            self.reduction,
            self.reduction,
        )

    def scalar(self, e):
        return self.one_of(
            lambda: cp.sum(e),
            lambda: self.weight() * cp.sum(e) / e.size,
            lambda: self.weight((e.size,)) @ cp.vec(e, order=self.order()),
            lambda: cp.sum(cp.multiply(e, self.rng.integers(3, size=e.shape))),
        )

    def limited(self, e):
        """By a constant or an affine expression, which may have more entries than `e`, or fewer."""
        shape = self.beside(e.shape)
        limit = self.one_of(
            lambda: self.weight(shape), lambda: self.weight(shape), lambda: self.shaped(shape)
        )
        limit = limit + float(np.max(value_of(e) - value_of(limit))) + 0.3
        return self.one_of(lambda: e <= limit, lambda: limit >= e, lambda: cp.NonNeg(limit - e))

    def constraint(self):
        z = self.affine(may_be_complex=True)
        root = self.shaped(())
        return self.one_of(
            *[lambda: self.limited(self.convex(1))] * 3,
            lambda: self.limited(self.affine()),
            lambda: self.limited(cp.abs(z)),
            lambda: self.limited(cp.norm_inf(z, **self.axis(z))),
            lambda: self.limited(cp.pnorm(z, 2)),
            lambda: cp.sum(z) == value_of(z).sum(),
            lambda: self.definite() >> np.eye(2) / 2,
            lambda: cp.PowCone3D(
                self.positive(self.shaped(())),
                self.positive(self.shaped(())),
                root - value_of(root) + 0.7,
                self.datum(self.rng.uniform(0.3, 0.7), pos=True),
            ),
        )
