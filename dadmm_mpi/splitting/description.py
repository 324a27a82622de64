"""What `split` did, in words."""

from collections.abc import Sequence

import numpy as np

from dadmm_mpi.splitting.names import AUXILIARY, listed
from dadmm_mpi.splitting.pieces import Pieces

_MOST_LINES = 20
_TIGHT = 0.5  # of the entries, or of the rows if they are more: with so many tied, splitting gains nothing
_FEW = 10  # tied numbers that are never worth a note


def describe(pieces: Pieces, told: Sequence[str]) -> str:
    """A table of the agents, one of the ties, and the notes."""
    rows = pieces.row_counts()
    agents = [
        (str(i), f"{len(pieces.held(i)):,}", f"{rows[i]:,}", _owned(pieces, i))
        for i in range(min(pieces.count, _MOST_LINES))
    ]
    ties = [
        (
            tie.kind,
            f"{len(tie.members):,}",
            "all" if len(tie.agents) == pieces.count else listed(tie.agents),
            name,
        )
        for name, tie in list(pieces.ties.items())[:_MOST_LINES]
    ]
    parts = [_table(("agent", "entries", "rows", "owns"), agents, pieces.count)]
    parts.append(
        _table(("tie", "size", "agents", "name"), ties, len(pieces.ties)) if ties else "There are no ties."
    )
    return "\n\n".join([*parts, *(f"note: {note}" for note in told)])


def _owned(pieces: Pieces, agent: int) -> str:
    parts = [f"{len(at):,} of {name}" for name, at in pieces.reported(agent).items() if name != AUXILIARY]
    return listed(parts)


def _table(header: tuple[str, ...], lines: Sequence[tuple[str, ...]], count: int) -> str:
    widths = [max(len(line[k]) for line in [header, *lines]) for k in range(len(header))]
    text = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in [header, *lines]]
    return "\n".join(text + [f"and {count - len(lines):,} more"] * (count > len(lines)))


def notes(pieces: Pieces, is_chosen: bool) -> list[str]:
    """If the problem does not come apart, what ties it together. `is_chosen` unless the user dealt it out."""
    terms = pieces.terms
    names = pieces.names
    idle = is_chosen * sum(not len(pieces.held(i)) for i in range(pieces.count))
    if pieces.count == 1:
        return []
    if idle == pieces.count - 1 and terms.families:
        reach = [len(np.unique(own.matrix.indices)) / len(own.weight) * own.block for own in terms.families]
        cause = names.of_rows(terms, np.array([np.argmax(reach)]))
        return [f"the problem does not come apart, and one agent solves all of it. It is tied by the {cause}"]
    tied = sum(len(tie.members) for tie in pieces.ties.values())
    if tied > max(_FEW, _TIGHT * max(terms.size, terms.matrix.shape[0])):
        largest = int(np.argmax([own.matrix.nnz for own in terms.families]))
        return [
            f"the problem does not come apart well: the agents must agree on {tied:,} numbers, for "
            f"{terms.size:,} entries in all. It is tied by the {names.of_rows(terms, np.array([largest]))}"
        ]
    if idle:
        return [f"the problem comes apart into only {pieces.count - idle} parts, for {pieces.count} agents"]
    return []
