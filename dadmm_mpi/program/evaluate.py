"""A program's cost, derivatives and constraint violation at a point."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.program import smooth
from dadmm_mpi.program.compose import box, with_domains
from dadmm_mpi.program.matrices import dense, scaled, times
from dadmm_mpi.program.program import Program, Smooth
from dadmm_mpi.program.stacks import inner

_SMALL = 200  # variables up to which all eigenvalues cost less than Lanczos' method
_INVARIANT = 1e-10  # the share of a new vector below which the Krylov space is complete
_LANCZOS_STEPS = 40  # the largest eigenvalue is the first to converge
_NEAR = 3.0  # in sizes


def cost(program: Program, x: Array) -> Any:
    """The cost, whether or not x is in the set; of a stack, each. A term outside its domain counts as 0."""
    total = program.constant + np.zeros(program.batch) if program.batch else program.constant
    if program.P is not None:
        total += inner(x, times(program.P, x)) / 2
    if program.q is not None:
        total += inner(program.q, x)
    if program.l1 is not None:
        total += inner(program.l1, np.abs(x))
    for term in program.terms:
        total += term.cost(x)
    return total if program.batch else float(total)


def cost_change(program: Program, x: Array, step: Array) -> Any:
    """The change from x to x + step. The quadratic's large terms, which cancel, never enter."""
    slope = np.zeros(x.shape) if program.P is None else times(program.P, x + step / 2)
    change = inner(slope if program.q is None else slope + program.q, step)
    if program.l1 is None and all(term.traits.is_constraint for term in program.terms):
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
    for term in program.terms:
        term.add_subgradient(x, total)
    return total


def is_smooth(program: Program) -> bool:
    """Whether the cost has a gradient everywhere, with a Lipschitz constant."""
    has_norms = (program.l1 is not None and program.l1.any()) or any(group.weight for group in program.groups)
    return not has_norms and all(loss.traits.is_smooth for loss in program.all_losses)


def hessian(program: Program, x: Array) -> Array:
    """The dense Hessian of the cost's smooth part, without logarithms and powers: at 0 theirs misleads."""
    total = np.zeros((*program.batch, program.size, program.size))
    if program.P is not None:
        total += dense(program.P)
    for term in program.terms:
        term.add_hessian(x, total)
    return total


def lipschitz(program: Program) -> float:
    """The Lipschitz constant of the gradient of the cost's smooth part; of a stack, the largest."""
    given = sum(_largest_curvature(term) for term in program.smooth)
    roots = [
        scaled(loss.matrix, np.sqrt(loss.traits.most_curvature * loss.row_weights))
        for loss in program.all_losses
        if loss.traits.is_smooth
    ]

    def hessian_times(x: Array) -> Array:
        total = np.zeros_like(x) if program.P is None else program.P @ x
        return total + sum((root.mT if program.batch else root.T) @ (root @ x) for root in roots)

    if program.size <= _SMALL:
        return given + float(np.linalg.eigvalsh(hessian_times(np.eye(program.size))).max(initial=0.0))
    return given + largest_eigenvalue(hessian_times, program.size)


def _largest_curvature(term: Smooth) -> float:
    """The largest at the term's nearer points. Far out, a power or an exponential would allow no step."""
    near = [x for x in term.points if (np.abs(x - term.center) <= _NEAR * term.sizes).all()]
    return max(largest_eigenvalue(smooth.operator(term, x, np.ones(len(x))), len(x)) for x in near)


def largest_eigenvalue(operator: Callable[[Array], Array], size: int) -> float:
    """The largest eigenvalue of a positive semidefinite operator, by Lanczos' method from a fixed start."""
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
    excesses = [term.violation(x) for term in program.terms]
    if program.lower is not None:
        excesses.append((program.lower - x).max(initial=0.0))
    if program.upper is not None:
        excesses.append((x - program.upper).max(initial=0.0))
    return float(np.max(excesses, initial=0.0))


def relative_violation(program: Program, x: Array, spread: Array | None = None) -> Any:
    """The largest violation over the size of its constraint's terms, or over 1; of a stack, each one's.

    The linear constraints must also hold at all points that are within `spread` of x.
    """
    program = with_domains(program)
    lower, upper = box(program)
    of_box = np.maximum(lower - x, x - upper) / np.maximum(np.abs(x), 1)
    of_terms = [term.relative_violations(x, spread) for term in program.terms]
    return np.concatenate([of_box, *of_terms], axis=-1).max(axis=-1, initial=0)
