"""What the numbers on a lowered agent's links stand for, for the stopping test and its messages."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.local import LocalProblem, Origin
from dadmm_mpi.problems.ties.records import Key
from dadmm_mpi.problems.ties.uses import called


def sizes_of(origin: Origin, x: Array, value: Array) -> Array:
    """What an error in each entry of the `value` is measured against.

    The errors in a coupling's flows add up to its violation. So a flow counts against its agent's own term in
    the coupling. It also carries the terms and right-hand sides of others, and so its own size counts only up
    to that of a typical term.
    """
    crossing = origin.crossing
    sizes = np.abs(value)
    assert crossing is not None and origin.terms is not None
    flows = np.flatnonzero(crossing.sign)
    at = (crossing.neighbor[flows], crossing.column[flows])
    source = crossing.source[flows]
    terms = np.append(np.abs(origin.ties.A.dot(x[origin.place])), 0.0)  # a relay has none
    sizes[at] = np.maximum(terms.take(source, mode="clip"), np.minimum(sizes[at], origin.terms[source]))
    return sizes


def tie_at(problem: LocalProblem, row: int, column: int) -> str | None:
    """In words, the named tie that has this entry of what the agent shares, if one has."""
    if (origin := problem.origin) is None:
        return None
    if (crossing := origin.crossing) is not None:
        (at,) = np.flatnonzero((crossing.neighbor == row) & (crossing.column == column))
        source = int(crossing.source[at])
        is_coupling = bool(crossing.sign[at])
    else:
        source = column
        is_coupling = problem.coupling is not None
    spans: list[tuple[Key, slice]] = [*origin.spans.items(), *origin.relayed.items()]
    name, span = next((key, span) for key, span in spans if source < span.stop)
    if not isinstance(name, str):
        return None
    tie = called(name, "coupling" if is_coupling else "shared")
    return f"entry {source - span.start} of {tie}" if span.stop - span.start > 1 else tie
