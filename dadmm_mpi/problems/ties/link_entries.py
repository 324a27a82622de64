"""What the numbers on a lowered agent's links stand for, for the stopping test and its messages."""

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.problems.local import LocalProblem, Origin
from dadmm_mpi.problems.ties.records import Key
from dadmm_mpi.problems.ties.uses import called
from dadmm_mpi.program.stacks import times


def sizes_of(origin: Origin, x: Array, value: Array) -> Array:
    """What an error in each entry of the `value` is measured against. It also takes a stack of agents.

    The errors in a coupling's flows add up to its violation. So a flow counts against its agent's own term in
    the coupling. It also carries the terms and right-hand sides of others, and so its own size counts only up
    to that of a typical term.
    """
    entries = origin.entries
    assert entries is not None and origin.terms is not None
    sizes = np.abs(value)
    flows = np.flatnonzero(is_flow(origin))
    at = entries.neighbor[flows], ..., entries.column[flows]
    source = entries.source[flows]
    terms = np.zeros(origin.terms.shape)  # a relay has none
    terms[..., : origin.ties.A.shape[0]] = np.abs(times(origin.ties.A, own_variables(origin, x)))
    sizes[at] = np.maximum(terms.T[source], np.minimum(sizes[at], origin.terms.T[source]))
    return sizes


def is_flow(origin: Origin) -> Array:
    """Which of the numbers on the links are flows. In a stack, that is the same for all agents."""
    assert origin.entries is not None
    return np.atleast_2d(origin.entries.sign)[0] != 0


def sum_by_source(terms: Array, sources: Array, count: int) -> Array:
    """For each agent and each of `count` entries of its ties, the sum of the terms that belong to it."""
    if terms.ndim == 1:
        return np.asarray(np.bincount(sources, terms, count), float)
    bins = count * np.arange(len(terms))[:, None] + sources
    return np.asarray(np.bincount(bins.ravel(), terms.ravel(), count * len(terms)), float).reshape(-1, count)


def own_variables(origin: Origin, x: Array) -> Array:
    """The entries of x that come before the flows and the relayed copies."""
    return np.ascontiguousarray(x[..., : origin.program.size])


def tie_at(problem: LocalProblem, row: int, column: int) -> str | None:
    """In words, the named tie that has this entry of what the agent shares, if one has."""
    if (origin := problem.origin) is None:
        return None
    if (entries := origin.entries) is not None:
        (position,) = np.flatnonzero((entries.neighbor == row) & (entries.column == column))
        source = int(entries.source[position])
        is_coupling = bool(entries.sign[position])
    else:
        source = column
        is_coupling = problem.coupling is not None
    spans: list[tuple[Key, slice]] = [*origin.spans.items(), *origin.relayed.items()]
    name, span = next((key, span) for key, span in spans if source < span.stop)
    if not isinstance(name, str):
        return None
    tie = called(name, "coupling" if is_coupling else "shared")
    return f"entry {source - span.start} of {tie}" if span.stop - span.start > 1 else tie
