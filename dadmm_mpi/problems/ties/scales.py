"""Guesses at the units of an agent's ties, from which a name's carriers take their first penalty."""

from collections.abc import Callable, Sequence

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.problems.ties.lowering import own_rows
from dadmm_mpi.problems.ties.records import Key
from dadmm_mpi.program.huge_bounds import INFINITE, largest_bound, without_bounds_from
from dadmm_mpi.program.roundoff import has_roundoff
from dadmm_mpi.program.scale import firm_sizes, stiffness, typical_sizes


def log_guesses(problem: LocalProblem, perhaps_idle: float) -> dict[Key, Array]:
    """Per tie, five rows of logarithms, which are NaN where the data do not tell.

    They are each entry's curvature and size without round-off and the bounds from `perhaps_idle` on, the
    same with both, and its size by the agent's own program alone.
    """
    keys: list[Key] = [*(problem.shared or ()), *problem.all_couplings, *(problem.values or ())]
    (ties, spans), whole = own_rows(problem, keys), without_bounds_from(INFINITE, problem.program)

    def guess(limit: float, sizes_of: Callable[..., Array]) -> Array:
        program = without_bounds_from(limit, whole)
        sizes = sizes_of(program, ties.A, np.where(ties.inequality & (ties.b >= limit), 0, ties.b))
        give = (ties.A * ties.A) @ np.nan_to_num(1 / stiffness(program, sizes))
        return np.log([1 / give, abs(ties.A) @ np.nan_to_num(sizes)])

    with np.errstate(all="ignore"):
        firm = guess(perhaps_idle, firm_sizes)
        has_large_bounds = max(largest_bound(whole), ties.b.max(initial=0)) >= perhaps_idle
        alone = abs(ties.A) @ np.nan_to_num(firm_sizes(without_bounds_from(perhaps_idle, whole)))
        loose = guess(INFINITE, typical_sizes) if has_large_bounds or has_roundoff(whole, ties.b) else firm
        logs = np.vstack([firm, loose, np.log(alone)])
    return {key: np.where(np.isfinite(logs), logs, np.nan)[:, span] for key, span in spans.items()}


def known_mean(logs: Sequence[Array] | Array) -> Array:
    """Along the first axis, of the entries that are not NaN."""
    with np.errstate(invalid="ignore"):
        return np.nansum(logs, axis=0) / np.isfinite(logs).sum(axis=0)
