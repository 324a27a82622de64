"""A shortcut for the long lists of numbers in a config, which a YAML parser reads a hundred times slower.

Runs of numbers are read as JSON and replaced by one marker each, keeping every line in its place. A marker
that does not come back from the parser as a whole item of a list was not in a list, and the caller then
parses the original text.
"""

import json
import re

# For each marker, its items and how many lines below it each stands.
Runs = dict[str, list[tuple[int, float | list[float]]]]

_MARKER = "\ue000"  # a private-use character
_NUMBERS = r"[-+\d.eE, ]"
_ITEMS = rf"(?:{_NUMBERS}|\[{_NUMBERS}*+\])"
_BLOCK_LINES = re.compile(
    rf"(?m)^( *- )(?:\[{_NUMBERS}*+\]|[-+\d.eE]++)\n(?:\1(?:\[{_NUMBERS}*+\]|[-+\d.eE]++)\n){{7,}}+"
)
_FLOW_LINES = re.compile(rf"(?m)^( *+)(?!- )(?:{_ITEMS}++(?<=,)\n){{8,}}+")
_FLOW_LIST = re.compile(rf"\[({_ITEMS}{{16,}}+)\]")


def cut_out_numbers(text: str) -> tuple[str, Runs]:
    """The text with a marker for each long run of numbers, and what each marker stands for."""
    runs: Runs = {}

    def replace(match: re.Match[str], lines: list[str], before: str, after: str) -> str:
        try:
            items = [(row, item) for row, line in enumerate(lines) for item in json.loads(f"[{line}]")]
        except ValueError:
            return match[0]
        marker = f"{_MARKER}{len(runs)}"
        runs[marker] = items
        return before + marker + after + "\n" * match[0].count("\n")

    def replace_block_lines(match: re.Match[str]) -> str:
        lead = match[1]
        return replace(match, [line[len(lead) :] for line in match[0].splitlines()], lead, "")

    def replace_flow_lines(match: re.Match[str]) -> str:
        return replace(match, [line[:-1] for line in match[0].splitlines()], match[1], ",")

    def replace_flow_list(match: re.Match[str]) -> str:
        return replace(match, [match[1]], "[", "]")

    if _MARKER in text:
        return text, runs
    text = _BLOCK_LINES.sub(replace_block_lines, text)
    text = _FLOW_LINES.sub(replace_flow_lines, text)
    text = _FLOW_LIST.sub(replace_flow_list, text)
    return text, runs
