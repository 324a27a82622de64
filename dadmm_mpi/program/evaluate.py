"""A program's cost, derivatives and constraint violation at a point."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program import smooth
from dadmm_mpi.program.compose import box, with_domains
from dadmm_mpi.program.losses import MOST_CURVATURE, all_losses, function_of, row_weights, softmax, triangle
from dadmm_mpi.program.matrices import dense, gram, scaled
from dadmm_mpi.program.program import Cone, Program, Smooth
from dadmm_mpi.program.stacks import inner, times

_SMALL = 200  # variables up to which all eigenvalues cost less than Lanczos' method
_INVARIANT = 1e-10  # the share of a new vector below which the Krylov space is complete
_LANCZOS_STEPS = 40  # the largest eigenvalue is the first to converge
_NEAR = 3.0  # in sizes
_LARGEST_EXPONENT = 500.0  # beyond it e^t is held, so that a product with it stays finite


def cost(program: Program, x: Array) -> Any:
    """The cost, whether or not x is in the set; of a stack, each. A term outside its domain counts as 0."""
    total = program.constant + np.zeros(program.batch) if program.batch else program.constant
    if program.P is not None:
        total += inner(x, times(program.P, x)) / 2
    if program.q is not None:
        total += inner(program.q, x)
    if program.l1 is not None:
        total += inner(program.l1, np.abs(x))
    for loss in program.losses:
        total += (loss.weight * function_of(loss).value(times(loss.matrix, x) + loss.offset)).sum(axis=-1)
    for term in program.block_losses:
        total += term.weight.dot(function_of(term).value(term.blocks(x)))
    for group in program.groups:
        total += group.weight * np.linalg.norm(x[group.indices])
    for given in program.smooth:
        total += np.nan_to_num(given.function(x[given.indices])[0], posinf=0.0)
    return total if program.batch else float(total)


def cost_change(program: Program, x: Array, step: Array) -> Any:
    """From x to x + step. The quadratic's large terms, which cancel, never enter."""
    slope = np.zeros(x.shape) if program.P is None else times(program.P, x + step / 2)
    change = inner(slope if program.q is None else slope + program.q, step)
    if program.l1 is None and not (all_losses(program) or program.groups or program.smooth):
        return change
    rest = replace(program, P=None, q=None, constant=0.0)
    return change + cost(rest, x + step) - cost(rest, x)


def subgradient(program: Program, x: Array) -> Array:
    """A subgradient of the cost; each term at its kink adds 0."""
    total = np.zeros(x.shape) if program.P is None else times(program.P, x)
    if program.q is not None:
        total += program.q
    if program.l1 is not None:
        total += program.l1 * np.sign(x)
    for loss in program.losses:
        slopes = loss.weight * function_of(loss).slope(times(loss.matrix, x) + loss.offset)
        total += times(loss.matrix.mT if program.batch else loss.matrix.T, slopes)
    for term in program.block_losses:
        total += term.matrix.T.dot(row_weights(term) * function_of(term).slope(term.blocks(x)).ravel())
    for group in program.groups:
        if norm := np.linalg.norm(x[group.indices]):
            np.add.at(total, group.indices, group.weight / norm * x[group.indices])
    if program.smooth:
        at = smooth.sample(program.smooth, x)
        total += at.gradient if at.is_inside else np.nan
    return total


def is_smooth(program: Program) -> bool:
    """Whether the cost has a gradient everywhere, with a Lipschitz constant."""
    has_norms = (program.l1 is not None and program.l1.any()) or any(group.weight for group in program.groups)
    return not has_norms and all(loss.kind in MOST_CURVATURE for loss in all_losses(program))


def hessian(program: Program, x: Array) -> Array:
    """The dense Hessian of the cost's smooth part, without logarithms and powers: at 0 theirs misleads."""
    total = np.zeros((*program.batch, program.size, program.size))
    if program.P is not None:
        total += dense(program.P)
    for loss in program.losses:
        if loss.kind == "squared":
            total += dense(gram(loss.matrix, loss.weight))
        elif loss.kind in MOST_CURVATURE or loss.kind == "exp":
            curvatures = function_of(loss).curvature(loss.matrix.dot(x) + loss.offset)
            total += dense(gram(loss.matrix, loss.weight * curvatures))
    for term in program.block_losses:
        if term.kind == "log-sum-exp":
            shares = softmax(term.blocks(x))
            rows = dense(term.matrix).reshape(len(term.weight), -1, len(x))
            centered = (rows - shares[:, None] @ rows).reshape(-1, len(x))
            total += gram(centered, row_weights(term) * shares.ravel())
    for given in program.smooth:
        at = x[given.indices] if given.is_total else given.center
        total[np.ix_(given.indices, given.indices)] += smooth.full_hessian(given, at)
    return total


def lipschitz(program: Program) -> float:
    """The Lipschitz constant of the gradient of the cost's smooth part; of a stack, the largest."""
    given = sum(_largest_curvature(term) for term in program.smooth)
    roots = [
        scaled(loss.matrix, np.sqrt(MOST_CURVATURE[loss.kind] * row_weights(loss)))
        for loss in all_losses(program)
        if loss.kind in MOST_CURVATURE
    ]

    def bend(x: Array) -> Array:
        total = np.zeros_like(x) if program.P is None else program.P @ x
        return total + sum((root.mT if program.batch else root.T) @ (root @ x) for root in roots)

    if program.size <= _SMALL:
        return given + float(np.linalg.eigvalsh(bend(np.eye(program.size))).max(initial=0.0))
    return given + largest_eigenvalue(bend, program.size)


def _largest_curvature(term: Smooth) -> float:
    """Among the term's points that are not far out, where a power or an exponential would allow no step."""
    near = [x for x in term.points if (np.abs(x - term.center) <= _NEAR * term.sizes).all()]
    return max(largest_eigenvalue(smooth.operator(term, x, np.ones(len(x))), len(x)) for x in near)


def largest_eigenvalue(operator: Callable[[Array], Array], size: int) -> float:
    """Of a positive semidefinite operator, by Lanczos' method from a fixed start."""
    basis = np.zeros((_LANCZOS_STEPS, size))
    images = np.zeros((_LANCZOS_STEPS, size))
    vector = np.sin(np.arange(1.0, size + 1) ** 2)
    for k in range(min(_LANCZOS_STEPS, size)):
        basis[k] = vector / np.linalg.norm(vector)
        vector = images[k] = operator(basis[k])
        for _ in range(2):  # the second pass removes the first one's rounding
            vector = vector - (basis @ vector) @ basis
        if np.linalg.norm(vector) <= _INVARIANT * np.linalg.norm(images[k]):
            break
    return float(np.linalg.eigvalsh(basis @ images.T)[-1])


def violation(program: Program, x: Array) -> float:
    """The largest violation of the program's own constraints."""
    program = with_domains(program)
    excesses = [np.linalg.norm(x[ball.indices] - ball.center) - ball.radius for ball in program.balls]
    excesses += [_outside(cone, cone.offset - cone.matrix @ x) for cone in program.cones]
    if program.lower is not None:
        excesses.append((program.lower - x).max(initial=0.0))
    if program.upper is not None:
        excesses.append((x - program.upper).max(initial=0.0))
    if program.G is not None:
        excesses.append((program.G @ x - program.h).max(initial=0.0))
    if program.E is not None:
        excesses.append(np.abs(program.E @ x - program.e).max(initial=0.0))
    return float(np.max(excesses, initial=0.0))


def relative_violation(program: Program, x: Array, spread: Array | None = None) -> Any:
    """The largest violation over the size of its constraint's terms, or over 1; of a stack, each one's.

    The linear constraints must also hold at all points that are within `spread` of x.
    """
    program = with_domains(program)
    size = np.abs(x)
    lower, upper = box(program)
    shares = [np.maximum(lower - x, x - upper) / np.maximum(size, 1)]
    for matrix, side, is_equality in (program.G, program.h, False), (program.E, program.e, True):
        if matrix is not None:
            magnitudes = abs(matrix)
            excess = times(matrix, x) - side
            excess = np.abs(excess) if is_equality else excess
            if spread is not None:
                excess += times(magnitudes, spread)
            shares.append(excess / np.maximum(times(magnitudes, size), 1))
    for ball in program.balls:
        excess = np.linalg.norm(x[ball.indices] - ball.center) - ball.radius
        shares.append(np.array([excess / max(np.linalg.norm(x[ball.indices]), ball.radius, 1)]))
    for cone in program.cones:
        excess = _outside(cone, cone.offset - cone.matrix @ x)
        terms = (abs(cone.matrix) @ size + np.abs(cone.offset)).max(initial=1) if excess > 0 else 1
        shares.append(np.array([excess / terms]))
    return np.concatenate(shares, axis=-1).max(axis=-1, initial=0)


def _outside(cone: Cone, s: Array) -> float:
    """A bound on the distance from s to the cone."""
    if cone.kind == "second-order":
        return float(np.linalg.norm(s[1:]) - s[0])
    if cone.kind == "semidefinite":
        rows, columns, factors = triangle(len(s))
        matrix = np.zeros((rows[-1] + 1, rows[-1] + 1))
        matrix[rows, columns] = s / factors
        return float(-np.linalg.eigvalsh(matrix)[0])
    a, b, c = s
    if cone.kind == "power":
        return max(-a, -b, abs(c) - max(a, 0) ** cone.exponent * max(b, 0) ** (1 - cone.exponent))
    bounds = [max(a, abs(b), -c)]  # to the cone's flat edge
    if b > 0:
        bounds.append(b * np.exp(min(a / b, _LARGEST_EXPONENT)) - c)
        if c > 0:
            bounds.append(a - b * (np.log(c) - np.log(b)))
    return min(bounds)
