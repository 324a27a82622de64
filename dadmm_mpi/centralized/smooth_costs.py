"""Costs given as functions, which Clarabel cannot take: it solves a sequence of quadratic models."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.errors import RunError
from dadmm_mpi.program import smooth
from dadmm_mpi.program.compose import add
from dadmm_mpi.program.evaluate import cost
from dadmm_mpi.program.matrices import entries, from_pieces
from dadmm_mpi.program.program import Program, Smooth

_MOST_MODELS = 100
_SETTLED = 1e-11  # of the cost's terms: the decrease that the last model may still predict
_INWARDS = 1e-5  # of the way to the center: the curvature on a domain's edge would cost Clarabel its digits
_LARGEST = 3000  # entries of one function's variable, up to which its Hessian is formed
_SAME = 1e-3  # how near a product with the Hessian must be to that with its diagonal, for a separable cost


class _Answer(Protocol):
    @property
    def status(self) -> str: ...
    @property
    def x(self) -> Array: ...


_A = TypeVar("_A", bound=_Answer)


def by_models(program: Program, solve: Callable[[Program], _A]) -> _A:
    """The answer for the last model of a damped Newton method. `solve` takes each model."""
    terms = program.smooth
    rest = replace(program, smooth=())
    if not terms:
        return solve(program)
    here = smooth.sample(terms, smooth.centered(terms, np.zeros(program.size)))
    least_size = 0.0
    for _ in range(_MOST_MODELS):
        H = hessian_of(terms, here)
        answer = solve(add(rest, Program(program.size, P=H, q=here.gradient - H @ here.x)))
        if answer.status != "optimal":
            return answer
        there = smooth.sample(terms, answer.x)
        move = answer.x - here.x
        size = abs(cost(rest, there.x)) + np.abs(here.gradient) @ np.abs(here.x) + here.x @ (H @ here.x)
        predicted = float(move @ (H @ move))
        least_size = least_size or _SETTLED * size
        is_settled = predicted <= _SETTLED * max(size, least_size) and there.is_inside
        if is_settled and smooth.above_tangent(here, there) <= np.sqrt(_SETTLED) * size:
            return answer
        found = cost(rest, here.x) - cost(rest, there.x) - here.gradient @ move
        if (moved := smooth.backtrack(terms, here, there, max(predicted, found))) is None:
            break
        here = moved
    raise RunError(
        "the centralized solve failed: Newton's method on the smooth functions does not settle. "
        "The cost may have no least, or the ties may not be met where the functions are finite"
    )


def hessian_of(terms: tuple[Smooth, ...], here: smooth.Sample) -> Matrix:
    """Of the terms' sum, with a trace of a ridge."""
    pieces = []
    for term in terms:
        at = term.indices
        x = here.x[term.indices]
        x = x if term.is_total else x + _INWARDS * (term.center - x)
        diagonal = smooth.diagonal_hessian(term, x)
        if len(at) <= _LARGEST:
            rows, columns, values = entries(smooth.full_hessian(term, x))
            pieces += [(at[rows], at[columns], values), (at, at, smooth.ridge(term, here, diagonal))]
        elif np.allclose(smooth.operator(term, x, np.ones(len(x)))(np.ones(len(x))), diagonal, rtol=_SAME):
            pieces.append((at, at, diagonal + smooth.ridge(term, here, diagonal)))
        else:
            raise RunError(
                f"a smooth function of {len(at):,} entries cannot be solved centrally: that needs its whole "
                f"Hessian, which is formed for at most {_LARGEST:,} unless it is diagonal"
            )
    return from_pieces(pieces, (len(here.x), len(here.x)))
