"""YAML 1.2 text to plain data and the line of every key, built from the parser's events.

Building the data here means that no tag can construct an object, and that limits bite while parsing.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.documents.yaml_numbers import Runs, cut_out_numbers
from dadmm_mpi.readers.text import quoted, refusal

MAX_DEPTH = 50
MAX_ALIASED_VALUES = 5_000_000
_CHARS_PER_VALUE = 100  # so that aliases of a long text count for more

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?([0-9]{1,300}|[0-9]{1,3}(_[0-9]{3}){1,9})")
_FLOAT = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.inf|\.nan")
_CORE_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")}

Children = dict[object, tuple[int, "Tree"]]
Event = Any  # of ruamel.yaml's parser, which is imported late


class Tree(NamedTuple):
    """A value, and for each of its keys or positions the line and the tree found there."""

    value: Any
    children: Children
    size: int = 1
    depth: int = 0


def plain_value(text: str) -> str | float | None:
    """What an unquoted scalar means."""
    number = text.replace("\u2212", "-")
    word = text.lower()
    if _INTEGER.fullmatch(number):
        return int(number)
    if _FLOAT.fullmatch(number):
        return float(number)
    if _NOT_FINITE.fullmatch(word):
        return float(word.replace(".", ""))
    return _WORDS.get(word, text)


def parse_yaml(text: str, source: Path | str) -> Tree:
    """The tree of the text's one document. `source` names it in messages."""

    # Text pasted from a web page is laid out with no-break spaces.
    if "\xa0" in text:
        text = re.sub(r"(?m)^[ \xa0-]*\xa0|(?<=[:,])\xa0+", lambda match: match[0].replace("\xa0", " "), text)
    if "\t" in text:  # tabs at a line's end or after a colon mean nothing
        text = re.sub(r"(?m)(?<![ \t]) *+\t[ \t]*+(?=$|#)|(?<=:)\t+", " ", text)
    short, runs = cut_out_numbers(text)
    if runs:
        with suppress(InputError):  # the original text gives the truer message
            tree = _parse(short, source, runs)
            if not runs:
                return tree
    return _parse(text, source, {})


def _parse(text: str, source: Path | str, runs: Runs) -> Tree:
    from ruamel.yaml import YAML, YAMLError

    try:
        return _Builder(YAML(typ="safe", pure=True).parse(text), source, runs).document()
    except (YAMLError, AssertionError) as error:  # an unknown %YAML version is an assertion
        raise refusal(source, *_explain(error, text)) from None


def _explain(error: Exception, text: str) -> tuple[str, int]:
    mark = getattr(error, "problem_mark", None)
    opened = getattr(error, "context_mark", None)
    line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
    problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
    if "\t" in text.split("\n")[line - 1 : line][0]:
        return "YAML does not allow a tab here; use spaces", line
    if "escape" in problem:
        problem += "; write a Windows path in single quotes or with forward slashes"
    elif opened and opened.line + 1 != line:
        problem += f" ({getattr(error, 'context', '')} that starts on line {opened.line + 1})"
    elif "mapping values" in problem:
        problem += "; check the indentation and the colon of the line above, and quote text that holds ': '"
    return f"not valid YAML: {problem}", line


class _Builder:
    """Makes a `Tree` from the parser's events, within the limits on depth and aliases."""

    def __init__(self, events: Iterator[Event], source: Path | str, runs: Runs) -> None:
        self.runs = runs  # each is removed when its marker is met
        self.events = events
        self.source = source
        self.anchors: dict[str, Tree] = {}
        self.aliased = 0

    def refuse(self, event: Event, cause: str) -> Exception:
        return refusal(self.source, cause, event.start_mark.line + 1)

    def until(self, end: str) -> Iterator[Event]:
        """The events up to the next one of this class."""
        event = next(self.events)
        while type(event).__name__ != end:
            yield event
            event = next(self.events)

    def document(self) -> Tree:
        document = Tree(None, {})
        for event in self.events:
            if type(event).__name__ == "DocumentStartEvent":
                tree = self.node(next(self.events), 0)
                if tree.value is not None and document.value is not None:
                    raise self.refuse(event, "a second document starts here; remove the '---'")
                if tree.value is not None:
                    document = tree
        return document

    def node(self, event: Event, depth: int) -> Tree:
        kind = type(event).__name__
        if kind == "AliasEvent":
            tree = self.alias(event)
        elif event.tag is not None and str(event.tag) not in _CORE_TAGS:
            tag = str(event.tag).replace("tag:yaml.org,2002:", "!!")
            raise self.refuse(event, f"the tag {quoted(tag)} is not allowed; the file holds plain data only")
        elif kind == "ScalarEvent":
            tree = self.scalar(event)
        elif depth >= MAX_DEPTH:
            tree = Tree(None, {}, depth=1)  # refused below
        else:
            self.anchors.pop(event.anchor, None)
            tree = self.mapping(depth + 1) if kind == "MappingStartEvent" else self.sequence(depth + 1)
        if depth + tree.depth > MAX_DEPTH:
            raise self.refuse(event, f"nested deeper than the limit of {MAX_DEPTH} levels")
        if event.anchor:
            self.anchors[event.anchor] = tree
        return tree

    def alias(self, event: Event) -> Tree:
        if event.anchor not in self.anchors:
            cause = f"the alias *{event.anchor} refers to itself or to no earlier anchor"
            raise self.refuse(event, f"{cause}; quote it if it is text")
        tree = self.anchors[event.anchor]
        self.aliased += tree.size
        if self.aliased > MAX_ALIASED_VALUES:
            raise self.refuse(event, f"aliases expand past the limit of {MAX_ALIASED_VALUES:,} values")
        return tree

    def scalar(self, event: Event) -> Tree:
        is_text = str(event.tag).endswith(":str") if event.tag else bool(event.style)
        if not event.style and event.value.startswith(tuple("“”„‘’")):
            raise self.refuse(event, f"{event.value[:60]} has typographic quotes; use straight ones")
        value = event.value if is_text else plain_value(event.value)
        return Tree(value, {}, size=1 + len(event.value) // _CHARS_PER_VALUE)

    def sequence(self, depth: int) -> Tree:
        items: list[tuple[int, Tree]] = []
        for event in self.until("SequenceEndEvent"):
            line = event.start_mark.line + 1
            if getattr(event, "value", None) in self.runs and not (event.anchor or event.tag or event.style):
                items += [(line + below, _numbers(item)) for below, item in self.runs.pop(event.value)]
            else:
                items.append((line, self.node(event, depth)))
        return _collection([tree.value for _, tree in items], dict(enumerate(items)))

    def mapping(self, depth: int) -> Tree:
        stated: Children = {}
        merged: Children = {}
        for event in self.until("MappingEndEvent"):
            key = self.node(event, depth).value
            tree = self.node(next(self.events), depth)
            if isinstance(key, list | dict):
                raise self.refuse(event, "a key must be a word or a number; quote text that holds braces")
            if key in stated:
                raise self.refuse(
                    event, f"the key '{key}' is repeated (first on line {stated[key][0]}); keep one"
                )
            if key == "<<" and not getattr(event, "style", None):
                parts = [t for _, t in tree.children.values()] if isinstance(tree.value, list) else [tree]
                if not all(isinstance(part.value, dict) for part in parts):
                    raise self.refuse(event, "'<<' merges mappings only")
                for part in parts:
                    merged = part.children | merged
            else:
                stated[key] = (event.start_mark.line + 1, tree)
        children = merged | stated
        return _collection({key: tree.value for key, (_, tree) in children.items()}, children)


def _numbers(item: float | list[float]) -> Tree:
    return Tree(item, {}, 1 + len(item), 1) if isinstance(item, list) else Tree(item, {})


def _collection(value: object, children: Children) -> Tree:
    trees = [tree for _, tree in children.values()]
    size = 1 + sum(tree.size for tree in trees)
    depth = 1 + max((tree.depth for tree in trees), default=0)
    return Tree(value, children, size, depth)
