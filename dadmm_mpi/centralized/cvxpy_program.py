"""A Program in CVXPY, in units where its numbers are near 1. It shares no method with the agents' solvers."""

import warnings
from collections import defaultdict
from dataclasses import replace
from typing import Any, Literal, TypeAlias, cast, get_args

import cvxpy as cp
import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.errors import RunError
from dadmm_mpi.program.compose import box, with_domains
from dadmm_mpi.program.losses import triangle
from dadmm_mpi.program.matrices import positive, scaled, selection, stack
from dadmm_mpi.program.program import BlockLoss, Cone, Loss, Program

Status: TypeAlias = Literal["optimal", "infeasible", "unbounded"]

_ATTEMPTS = ((1e-12, 0.99), (1e-10, 0.8), (1e-8, 0.9))  # Clarabel's tolerance and its longest step, in turn
_TOLERANCES = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
_NEARLY = 100  # times the tolerance still counts as solved where Clarabel gets no further


def row_units(matrix: Matrix, side: Array, sizes: Array) -> Array:
    """The largest of each row's terms taken together, and its right-hand side."""
    return positive(np.maximum(abs(matrix) @ sizes, np.abs(side)))


def unit_set(program: Program, sizes: Array) -> Program:
    """The program's set over x / sizes, with rows of size 1 and with balls as cones."""
    program = with_domains(program)
    fields: dict[str, Any] = {}
    for left, right in (("G", "h"), ("E", "e")):
        matrix = getattr(program, left)
        side = getattr(program, right)
        if matrix is not None:
            units = row_units(matrix, np.zeros(len(side)), sizes)
            fields.update({left: scaled(matrix, 1 / units, sizes), right: side / units})
    cones = list(program.cones)
    for ball in program.balls:
        matrix = stack([np.zeros((1, program.size)), selection(ball.indices, program.size)])
        cones.append(Cone("second-order", matrix, np.append(ball.radius, ball.center)))
    for k, cone in enumerate(cones):
        unit = (abs(cone.matrix) @ sizes).max() or 1.0
        cones[k] = replace(cone, matrix=scaled(cone.matrix, 1 / unit, sizes), offset=cone.offset / unit)
    lower, upper = box(program)
    return Program(program.size, lower=lower / sizes, upper=upper / sizes, cones=tuple(cones), **fields)


def cost_of(program: Program, y: cp.Variable, sizes: Array, unit: float) -> cp.Expression:
    """The cost at x = sizes·y, without its constant and divided by `unit`."""
    total = cp.Constant(0.0) if program.q is None else (program.q * sizes / unit) @ y
    if program.P is not None:
        P = scaled(program.P, sizes / unit, sizes)
        total += cp.quad_form(y, (P + P.T) / 4, assume_PSD=True)
    if program.l1 is not None and len(at := np.flatnonzero(program.l1)):
        total += (program.l1 * sizes / unit)[at] @ cp.abs(y[at])
    for loss in program.losses:
        total += _loss(loss, y, sizes, unit)
    for term in program.block_losses:
        total += _block_loss(term, y, sizes, unit)
    by_length = defaultdict(list)
    for group in program.groups:
        by_length[len(group.indices)].append(group)
    for groups in by_length.values():
        at = np.array([group.indices for group in groups])
        lengths = sizes[at].max(axis=1)
        norms = cp.norm(cp.multiply(sizes[at] / lengths[:, None], y[at]), 2, axis=1)
        total += (np.array([group.weight for group in groups]) * lengths / unit) @ norms
    return total


def _loss(loss: Loss, y: cp.Variable, sizes: Array, unit: float) -> cp.Expression:
    """Each row is divided by its length where the loss allows that."""
    has_own_scale = loss.kind in ("logistic", "exp", "huber")
    lengths = np.ones(len(loss.offset)) if has_own_scale else row_units(loss.matrix, loss.offset, sizes)
    t = scaled(loss.matrix, 1 / lengths, sizes) @ y + loss.offset / lengths
    weights = loss.weight * lengths / unit
    if loss.kind in ("squared", "squared-hinge"):
        return (weights * lengths / 2) @ cp.square(t if loss.kind == "squared" else cp.pos(t))
    if loss.kind == "log":
        return -(weights / lengths) @ cp.log(t)
    if loss.kind == "entropy":
        return (weights * np.log(lengths)) @ t - weights @ cp.entr(t)
    if (p := loss.exponent) is not None:
        powers = cp.power(t if loss.kind == "power" else cp.abs(t), p)
        return (np.sign(p * (p - 1)) * weights * lengths ** (p - 1)) @ powers
    if loss.kind == "huber":
        return weights / 2 @ cp.huber(t)
    atoms = {"logistic": cp.logistic, "hinge": cp.pos, "absolute": cp.abs, "exp": cp.exp}
    return weights @ atoms[loss.kind](t)


def _block_loss(term: BlockLoss, y: cp.Variable, sizes: Array, unit: float) -> cp.Expression:
    count = len(term.weight)
    weights = term.weight / unit
    lengths = row_units(term.matrix, term.offset, sizes).reshape(count, -1).max(axis=1)
    shrink = (np.ones(count) if term.kind == "log-sum-exp" else 1 / lengths).repeat(np.prod(term.shape))
    flat = scaled(term.matrix, shrink, sizes) @ y + shrink * term.offset
    t = cp.reshape(flat, (count, np.prod(term.shape)), order="C")
    if term.kind == "log-sum-exp":
        return weights @ cp.log_sum_exp(t, axis=1)
    if term.kind == "norm":
        return (weights * lengths) @ cp.norm(t, 2, axis=1)
    blocks = [cp.reshape(t[k], term.shape, order="C") for k in range(count)]
    if term.kind == "nuclear":
        return (weights * lengths) @ cp.hstack([cp.normNuc(block) for block in blocks])
    return -weights @ cp.hstack([cp.log_det((block + block.T) / 2) for block in blocks])


def constraints_of(
    unit: Program, y: cp.Variable, reach: float = np.inf, slack: cp.Variable | None = None
) -> list[cp.Constraint]:
    """Of a `unit_set`, without the limits beyond `reach`. `slack` loosens its rows and second-order cones."""
    lower, upper = box(unit)
    fixed = lower == upper
    rules = []
    if fixed.any():
        rules.append(y[np.flatnonzero(fixed)] == lower[fixed])
    for sign, bound in ((1, upper), (-1, -lower)):
        if len(at := np.flatnonzero(~fixed & (bound < reach))):
            rules.append(sign * y[at] <= bound[at])
    room = 0 if slack is None else slack
    if unit.G is not None and unit.h is not None and len(at := np.flatnonzero(unit.h < reach)):
        rules.append(unit.G[at] @ y <= unit.h[at] + room)
    if unit.E is not None and unit.E.shape[0]:
        rules.append(unit.E @ y == unit.e if slack is None else cp.abs(unit.E @ y - unit.e) <= slack)
    alike = defaultdict(list)
    for cone in unit.cones:
        alike[cone.kind, len(cone.offset)].append(cone)
    for (kind, length), cones in alike.items():
        flat = np.concatenate([cone.offset for cone in cones]) - stack([cone.matrix for cone in cones]) @ y
        s = cp.reshape(flat, (len(cones), length), order="C")
        if kind == "second-order":
            rules.append(cp.SOC(s[:, 0] + room, s[:, 1:], axis=1) if length > 1 else s >= -room)
        elif kind == "exponential":
            rules.append(cp.ExpCone(s[:, 0], s[:, 1], s[:, 2]))
        elif kind == "power" and len(cones) == 1:  # CVXPY 1.6 refuses vectors of one entry
            rules.append(cp.PowCone3D(s[0, 0], s[0, 1], s[0, 2], cones[0].exponent))
        elif kind == "power":
            rules.append(cp.PowCone3D(s[:, 0], s[:, 1], s[:, 2], np.array([cone.exponent for cone in cones])))
        else:
            rows, columns, factors = triangle(length)
            at = np.zeros((rows[-1] + 1, rows[-1] + 1), dtype=int)
            at[rows, columns] = at[columns, rows] = np.arange(length)
            rules += [cp.multiply(s[k], 1 / factors)[at] >> 0 for k in range(len(cones))]
    return rules


def solve(problem: cp.Problem) -> Status:
    """Solves as tightly as Clarabel can."""
    for tolerance, step in _ATTEMPTS:
        settings = dict.fromkeys(_TOLERANCES, tolerance)
        settings |= {f"reduced_{name}": _NEARLY * tolerance for name in _TOLERANCES}
        try:
            with warnings.catch_warnings(action="ignore"):
                problem.solve(cp.CLARABEL, warm_start=False, max_step_fraction=step, **settings)
        except cp.SolverError as error:
            cause = str(error)
            continue
        cause = problem.status.removesuffix("_inaccurate")
        is_doubtful = problem.status in ("infeasible_inaccurate", "unbounded_inaccurate")
        if cause in get_args(Status) and (not is_doubtful or (tolerance, step) == _ATTEMPTS[-1]):
            return cast(Status, cause)
    raise RunError(f"the centralized solve failed: {cause}")
