"""What `split` did, in words."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.splitting.names import AUXILIARY, listed
from dadmm_mpi.splitting.subproblems import Subproblems

_MOST_LINES = 20
_TIGHT = 0.5  # of the entries, or of the rows if they are more: with so many tied, splitting gains nothing
_FEW = 10  # tied numbers that are never worth a note


def describe(subproblems: Subproblems, notes: Sequence[str]) -> str:
    """A table of the agents, one of the ties, and the notes."""
    rows = subproblems.row_counts()
    agents = [
        (str(i), f"{len(subproblems.held(i)):,}", f"{rows[i]:,}", _owned(subproblems, i))
        for i in range(min(subproblems.count, _MOST_LINES))
    ]
    ties = [
        (
            tie.kind,
            f"{len(tie.members):,}",
            "all" if len(tie.agents) == subproblems.count else listed(tie.agents),
            name,
        )
        for name, tie in list(subproblems.ties.items())[:_MOST_LINES]
    ]
    parts = [_table(("agent", "entries", "rows", "owns"), agents, subproblems.count)]
    if ties:
        parts.append(_table(("tie", "size", "agents", "name"), ties, len(subproblems.ties)))
    else:
        parts.append("There are no ties.")
    return "\n\n".join([*parts, *(f"note: {note}" for note in notes)])


def _owned(subproblems: Subproblems, agent: int) -> str:
    parts = [
        f"{len(at):,} of {name}" for name, at in subproblems.reported(agent).items() if name != AUXILIARY
    ]
    return listed(parts)


def _table(header: tuple[str, ...], lines: Sequence[tuple[str, ...]], count: int) -> str:
    widths = [max(len(line[k]) for line in [header, *lines]) for k in range(len(header))]
    text = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in [header, *lines]]
    if count > len(lines):
        text.append(f"and {count - len(lines):,} more")
    return "\n".join(text)


def notes_on(subproblems: Subproblems, is_chosen: bool) -> list[str]:
    """If the problem does not come apart, what ties it together. `is_chosen` unless the user gave lists."""
    terms = subproblems.terms
    names = subproblems.names
    idle = sum(not len(subproblems.held(i)) for i in range(subproblems.count)) if is_chosen else 0
    if subproblems.count == 1:
        return []
    if idle == subproblems.count - 1 and terms.families:
        reach = [len(np.unique(f.matrix.indices)) / len(f.weight) * f.block for f in terms.families]
        cause = names.of_rows(terms, np.array([np.argmax(reach)]))
        return [f"the problem does not come apart, and one agent solves all of it. It is tied by the {cause}"]
    tied = sum(len(tie.members) for tie in subproblems.ties.values())
    if tied > max(_FEW, _TIGHT * max(terms.size, terms.matrix.shape[0])):
        largest = int(np.argmax([f.matrix.nnz for f in terms.families]))
        return [
            f"the problem does not come apart well: the agents must agree on {tied:,} numbers, for "
            f"{terms.size:,} entries in all. It is tied by the {names.of_rows(terms, np.array([largest]))}"
        ]
    if idle:
        parts = subproblems.count - idle
        return [f"the problem comes apart into only {parts} parts, for {subproblems.count} agents"]
    return []
