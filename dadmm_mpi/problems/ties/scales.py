"""Guesses at the units of an agent's ties, from which a name's carriers take their first penalty."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.problems.ties.lowering import own_rows
from dadmm_mpi.problems.ties.records import Key
from dadmm_mpi.program.numbers.huge_bounds import INFINITE, largest_bound, without_bounds_from
from dadmm_mpi.program.numbers.roundoff import has_roundoff, without_roundoff, zeroed
from dadmm_mpi.program.numbers.scale import sizes_as_given, stiffness
from dadmm_mpi.program.program import Program


def log_guesses(problem: LocalProblem, perhaps_idle: float) -> dict[Key, Array]:
    """Per tie, five rows of logarithms, which are NaN where the data do not tell.

    They are each entry's curvature and size without round-off and the bounds from `perhaps_idle` on, the
    same with both, and its size by the agent's own program alone.
    """
    keys: list[Key] = [*(problem.shared or ()), *problem.all_couplings, *(problem.values or ())]
    ties, spans = own_rows(problem, keys)
    whole = without_bounds_from(INFINITE, problem.program)

    def guess(program: Program, A: Matrix, b: Array, limit: float) -> Array:
        sizes = sizes_as_given(program, A, np.where(ties.inequality & (b >= limit), 0, b))
        give = (A * A) @ np.nan_to_num(1 / stiffness(program, sizes))
        return np.log([1 / give, abs(A) @ np.nan_to_num(sizes)])

    with np.errstate(all="ignore"):
        program = without_roundoff(without_bounds_from(perhaps_idle, whole))
        firm = loose = guess(program, zeroed(ties.A), zeroed(ties.b), perhaps_idle)
        has_large_bounds = max(largest_bound(whole), ties.b.max(initial=0)) >= perhaps_idle
        if has_large_bounds or has_roundoff(whole, ties.A, ties.b):
            loose = guess(whole, ties.A, ties.b, INFINITE)
        alone = abs(zeroed(ties.A)) @ np.nan_to_num(sizes_as_given(program))
        logs = np.vstack([firm, loose, np.log(alone)])
    return {key: np.where(np.isfinite(logs), logs, np.nan)[:, span] for key, span in spans.items()}


def known_mean(logs: Sequence[Array] | Array) -> Array:
    """Along the first axis, of the entries that are not NaN."""
    with np.errstate(invalid="ignore"):
        return np.nansum(logs, axis=0) / np.isfinite(logs).sum(axis=0)
