"""Writes the tables of compatibility.md from the code: python docs/write_compatibility.py"""

import re
from collections import defaultdict
from pathlib import Path

from dadmm_mpi.algorithms import compatibility
from dadmm_mpi.algorithms.compatibility import ACCELERATION, BATCHES, BY_RULE, CONFLICTS, Feature
from dadmm_mpi.algorithms.registry import RULES

PAGE = Path(__file__).with_name("compatibility.md")
HEADINGS = {compatibility.EVENTS: "leave, join", compatibility.FREE_CLOCK: "free clock"}


def table(head: list[str], rows: list[list[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (head, *rows)]
    return "\n".join([lines[0], "|---" * len(head) + "|", *lines[1:]]) + "\n"


def shown(feature: Feature) -> str:
    return f"`{feature.name}`" if re.search("[.:]", feature.name) else feature.name


def rules() -> str:
    columns = [*BY_RULE, ACCELERATION, BATCHES]
    head = [HEADINGS.get(own, own.name.split(".")[-1].replace("_", " ")) for own in columns]
    rows = [
        [f"`{name}`", ", ".join(rule.forms), *("yes" if own.is_taken_by(rule) else "" for own in columns)]
        for name, rule in RULES.items()
    ]
    return table(["rule", "forms", *head], rows)


def conflicts(of_fast_paths: bool) -> str:
    grouped = defaultdict(list)
    for first, second, reason in CONFLICTS:
        if isinstance(first, Feature) != of_fast_paths:
            grouped[first, reason].append(shown(second))
    rows = [
        [shown(first), ", ".join(others), reason.capitalize()] for (first, reason), others in grouped.items()
    ]
    return table(
        ["fast path", "is lost under", "why"] if of_fast_paths else ["this", "is refused with", "why"], rows
    )


def with_tables(text: str) -> str:
    """The page with its three tables written anew."""
    tables = iter([rules(), conflicts(of_fast_paths=False), conflicts(of_fast_paths=True)])
    return re.sub(r"(?m)(^\|.*\n)+", lambda _: next(tables), text)


if __name__ == "__main__":
    PAGE.write_text(with_tables(PAGE.read_text()))
