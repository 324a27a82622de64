"""Whether a CVXPY problem's values and duals meet the KKT conditions, by CVXPY alone."""

import cvxpy as cp
import numpy as np


def inner(dual, expression):
    product = cp.sum(cp.multiply(np.conj(np.reshape(dual, expression.shape)), expression))
    return cp.real(product) if product.is_complex() else product


def charge_and_dual_miss(constraint):
    """The constraint's term in the Lagrangian, and how far its dual lies outside the dual cone."""
    dual, args = constraint.dual_value, constraint.args
    if isinstance(constraint, cp.constraints.Equality | cp.Zero):
        return inner(dual, constraint.expr), 0.0
    if isinstance(constraint, cp.constraints.Inequality):
        return inner(np.maximum(dual, 0), constraint.expr), -np.min(dual)
    if isinstance(constraint, cp.NonNeg):
        return inner(np.maximum(dual, 0), -args[0]), -np.min(dual)
    if isinstance(constraint, cp.constraints.PSD):
        return -inner(dual, args[0]), -np.linalg.eigvalsh(dual).min()
    return -sum(map(inner, dual, args)), np.max(constraint.dual_residual)


def kkt_error(problem):
    """The largest miss in dual feasibility, complementarity and stationarity."""
    charges, misses = zip(*map(charge_and_dual_miss, problem.constraints), strict=True)
    gap = sum(abs(charge.value) for charge in charges) / max(abs(problem.value), 1)
    cost = problem.objective.expr * (1 if isinstance(problem.objective, cp.Minimize) else -1)
    # x minimizes the Lagrangian if and only if a proximal step from x stays there.
    values = {x: x.value for x in problem.variables()}
    steps = [x - value for x, value in values.items()]
    proximal = cp.Problem(cp.Minimize(cost + sum(charges) + sum(map(cp.sum_squares, steps))))
    proximal.solve(cp.CLARABEL, ignore_dpp=True, tol_gap_abs=1e-10, tol_gap_rel=1e-10, max_step_fraction=0.8)
    longest = max(np.abs(step.value).max() for step in steps)
    for x, value in values.items():
        x.save_value(value)
    return max(gap, *misses, longest)
