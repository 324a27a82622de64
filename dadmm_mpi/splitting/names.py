"""The compiled program's entries and rows in the user's words."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.splitting.terms import Terms

AUXILIARY = "auxiliary"
"""Stands for the entries that CVXPY has added."""

_MOST_LISTED = 3
_MOST_HOPS = 3  # from an auxiliary entry to the user's variables that it stands for
_WORDS = {
    "equal": "equalities on",
    "below": "inequalities on",
    "squared": "squares of",
    "absolute": "absolute values of",
    "log": "logarithms of",
    "group": "norm of",
    "norm": "norm of",
    "ball": "norm bound on",
    "second-order": "second-order cone on",
    "exponential": "exponential cone on",
    "power cone": "power cone on",
    "semidefinite": "semidefinite constraint on",
    "nuclear": "nuclear norm of",
    "log-det": "log-det of",
    "log-sum-exp": "log-sum-exp of",
}


class Names:
    """Which of the user's variables each of a program's `size` entries belongs to."""

    def __init__(self, variables: Sequence[tuple[str, Array]], size: int) -> None:
        """Each variable comes with its name, and the columns that hold its entries; −1 for one without."""
        self.names = distinct([name for name, _ in variables], lambda k: f" ({k})", reserved=(AUXILIARY, ""))
        self.variable = np.full(size, -1)
        """The number of each entry's variable, or −1."""
        self.position = np.zeros(size, dtype=np.intp)
        """Each entry's place in its variable, row by row."""
        for k, (_, columns) in enumerate(variables):
            flat = columns.ravel().astype(np.intp)
            positions = np.flatnonzero(flat >= 0)
            self.variable[flat[positions]] = k
            self.position[flat[positions]] = positions

    def by_variable(self, entries: Array) -> dict[str, Array]:
        """Each variable's entries in their order, and last the auxiliary ones."""
        numbers = self.variable[entries] % (len(self.names) + 1)
        order = np.lexsort((self.position[entries], numbers))
        starts = np.flatnonzero(np.diff(numbers[order], prepend=-1))
        names = [*self.names, AUXILIARY]
        parts = np.split(entries[order], starts[1:])
        return {names[numbers[order[start]]]: part for start, part in zip(starts, parts, strict=False)}

    def of_entries(self, terms: Terms, entries: Array) -> str:
        """Such as "x and y"."""
        entries = entries[entries < terms.size]
        words = self._nearest(terms, entries)
        return words if (self.variable[entries] >= 0).any() else f"a bound on {words}"

    def of_rows(self, terms: Terms, origins: Array, entries: Array | None = None) -> str:
        """Such as "inequalities on x", for rows of these families, by default on all their entries."""
        families = [terms.families[k] for k in np.unique(origins)]
        if entries is None:
            entries = np.concatenate([family.matrix.indices for family in families])
        kinds = {_WORDS.get(family.kind, f"{family.kind} terms of") for family in families}
        if len(kinds) == 1:
            words = kinds.pop()
        else:
            words = "terms of" if any(family.is_cost for family in families) else "constraints on"
        return f"{words} {self._nearest(terms, entries[entries < terms.size])}"

    def _nearest(self, terms: Terms, entries: Array) -> str:
        """The user's variables among these entries, or else those that the fewest terms lead to."""
        for _ in range(_MOST_HOPS):
            if (found := np.bincount(self.variable[entries] + 1, minlength=1)[1:]).any():
                return listed(self.names[k] for k in np.flatnonzero(found))
            is_reached = np.bincount(entries, minlength=terms.size) > 0
            beside = [entries]
            for family in terms.families:
                is_near = (abs(family.matrix) @ is_reached).reshape(-1, family.block).any(axis=1)
                beside.append(family.only(np.flatnonzero(is_near)).matrix.indices)
            entries = np.unique(np.concatenate(beside))
        return "auxiliary variables"


def distinct(names: Sequence[str], suffix: Callable[[int], str], reserved: Sequence[str] = ()) -> list[str]:
    """A name that is not unique gets the `suffix` of its place, as often as it takes to be like no other."""
    counts = Counter([*names, *reserved])
    taken = set(counts)
    found = list(names)
    for k, name in enumerate(names):
        while counts[name] > 1 and found[k] in taken:
            found[k] += suffix(k)
        taken.add(found[k])
    return found


def listed(things: Iterable[object]) -> str:
    """Such as "a, b, c and 5 more"."""
    words = list(map(str, things))
    if len(words) > _MOST_LISTED + 1:
        words = [*words[:_MOST_LISTED], f"{len(words) - _MOST_LISTED:,} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)
