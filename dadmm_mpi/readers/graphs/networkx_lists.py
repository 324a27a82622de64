"""The lists that NetworkX writes. It separates names by spaces, and does not quote those that hold one.

Its own readers therefore cut such names apart.
"""

import re
from itertools import pairwise
from pathlib import Path

from dadmm_mpi.readers.graphs.end_columns import end_columns
from dadmm_mpi.readers.graphs.listing import Listing, node_name
from dadmm_mpi.readers.graphs.neighbor_lists import is_neighbors_header
from dadmm_mpi.readers.tables.cells import is_number
from dadmm_mpi.readers.text import quoted, refusal, suffix_of

_TUPLE = r"\((?:[^()]|\([^()]*\))*\)"
_WORD = re.compile(rf"{_TUPLE}(?!\S)|\S+")
_ATTRIBUTES = re.compile(r"(.*?\S)(?:([,;\t|])| )\{.*\}")
_ARROW = re.compile(r"\s+(?:--?|<?->|–)\s+")
_STAMPED = re.compile(r"#.*\n# GMT \w{3} \w{3} ")  # how an adjacency list begins
_PLAIN_WORDS = re.compile(r"[^\W\d][^\d()]+")
_MAX_WORDS = 24  # in a line with two names
_USE_COMMAS = "separate the names by commas, as NetworkX does with delimiter=','"

Words = tuple[str, ...]


def read_networkx(text: str, lines: dict[int, str], path: Path) -> Listing | None:
    """The graph in one of these lists. None for any other text, or if the table reader can take it."""
    if not lines:
        return None
    matches = {number: _ATTRIBUTES.fullmatch(line) for number, line in lines.items()}
    attributed = {number: match for number, match in matches.items() if match}
    if len(attributed) == len(lines):
        return Listing(_ends_before_attributes(attributed, path))
    listing = _multiline_adjacency(lines, attributed) if attributed else None
    if listing:
        return listing
    is_stamped = bool(_STAMPED.match(text))
    if is_stamped or suffix_of(path) == ".adjlist":
        return _adjacency([_words(line.partition(" # ")[0]) for line in lines.values()], is_stamped, path)
    return _bare_edges(lines, path)


def _words(line: str) -> Words:
    return tuple(_WORD.findall(line))


def _name(words: Words) -> str:
    return node_name(" ".join(words))


def _ends_before_attributes(lines: dict[int, re.Match[str]], path: Path) -> list[tuple[str, str]]:
    ends = {}
    for number, match in lines.items():
        parts = re.split(rf"[{match[2]}](?![^(]*\))", match[1]) if match[2] else []  # not within a tuple
        ends[number] = tuple(map(str.strip, parts)) if len(parts) == 2 else _words(match[1])
    return _two_names(ends, path)


def _bare_edges(lines: dict[int, str], path: Path) -> Listing | None:
    """Edges with at most a weight, whose names are tuples or show themselves to hold spaces."""
    if all(line.split()[0].isdecimal() for line in lines.values()):
        return None
    parts = [_ARROW.split(line) for line in lines.values()]
    if all(len(ends) == 2 for ends in parts) and any(re.fullmatch(r'[^,;"]+ [^,;"]+', a) for a, _ in parts):
        return Listing([(a, b) for a, b in parts])
    first, *others = lines
    header = _words(lines[first])
    if is_neighbors_header(header):
        return None
    if others and end_columns(header) == (0, 1) and len(header) < 4:
        if len(_words(lines[others[0]])) <= len(header):
            return None
        lines = {number: lines[number] for number in others}
    words = {number: _words(line) for number, line in lines.items()}
    are_tuples = all(re.match(rf"{_TUPLE} {_TUPLE}( \S+)?$", line) for line in lines.values())
    if not are_tuples and any(re.search(r'[,;\t|"]| # |--|->', line) for line in lines.values()):
        return None
    if max(map(len, words.values())) > _MAX_WORDS:
        return None
    readings = [words]
    if all(len(line) > 2 and is_number(line[-1]) for line in words.values()):
        readings.append({number: line[:-1] for number, line in words.items()})
    if are_tuples:
        readings = [{number: line[:2] for number, line in words.items()}]
    for reading in readings:
        if are_tuples or _has_spaced_names(reading, path):
            edges = _two_names(reading, path)
            spaced = [] if are_tuples else [name for edge in edges for name in edge if " " in name]
            notes = [f"names hold spaces, as in {quoted(name)}" for name in spaced[:1]]
            if reading != words:
                notes.append("the weights of the edges are ignored")
            return Listing(edges, notes=notes)
    _refuse_spare_words(words, path)
    return None


def _refuse_spare_words(numbered: dict[int, Words], path: Path) -> None:
    """Refuse lines whose third word may be a label or part of a name, as no second word begins a line."""
    lines = list(numbered.values())
    if any(is_number(line[0]) or all(map(is_number, line[2:])) or end_columns(line) for line in lines):
        return
    if {line[0] for line in lines}.isdisjoint(line[1] for line in lines):
        cause = f"{quoted(' '.join(lines[0]))} may be two names that hold spaces, or an edge with a label"
        fix = "separate the names by commas, or add the header `source target label`"
        raise refusal(path, f"{cause}; {fix}", next(iter(numbered)))


def _has_spaced_names(numbered: dict[int, Words], path: Path) -> bool:
    """Whether several words begin one line and end another, or each line is like `Bus 1 Bus 2`."""
    lines = list(numbered.values())
    if {word for line in lines for word in line} <= {line[0] for line in lines}:
        return False  # a list of neighbours
    if all(len(line) > 2 and _has_like_halves(line) and not is_number(line[0]) for line in lines):
        return True
    names = [name for name in _at_both_ends(lines) if not is_number(name[0])]
    if names and all(len(line) == 3 and not is_number(line[2]) for line in lines):
        cause = "each line may be a node with two neighbours, or two names with a space in one"
        fix = "add the header `node neighbours`, or separate the names by commas"
        raise refusal(path, f"{cause}; {fix}", next(iter(numbered)))
    return any(len(name) > 1 for name in names)


def _at_both_ends(lines: list[Words]) -> set[Words]:
    heads = {line[:cut] for line in lines for cut in range(1, len(line))}
    return heads & {line[cut:] for line in lines for cut in range(1, len(line))}


def _two_names(lines: dict[int, Words], path: Path) -> list[tuple[str, str]]:
    """Cut each line where most of its two parts are names that other lines show."""
    for number, line in lines.items():
        if not 2 <= len(line) <= _MAX_WORDS:
            raise refusal(path, f"{quoted(' '.join(line))} is not an edge, which needs two nodes", number)
    known = _at_both_ends(list(lines.values()))
    undecided = list(lines)
    cuts: dict[int, int] = {}
    while undecided:
        clear_cuts = {n: _clear_cut(lines[n], known) for n in undecided}
        new_cuts = {n: cut for n, cut in clear_cuts.items() if cut}
        if not new_cuts:
            new_cuts = {n: len(lines[n]) // 2 for n in undecided if _has_like_halves(lines[n])}
        if not new_cuts:
            cause = f"it is not clear where one name ends in {quoted(' '.join(lines[undecided[0]]))}"
            raise refusal(path, f"{cause}; {_USE_COMMAS}", undecided[0])
        cuts |= new_cuts
        known |= {part for n, cut in new_cuts.items() for part in (lines[n][:cut], lines[n][cut:])}
        undecided = [n for n in undecided if n not in cuts]
    return [(_name(line[: cuts[n]]), _name(line[cuts[n] :])) for n, line in lines.items()]


def _clear_cut(line: Words, known: set[Words]) -> int | None:
    """The one place to cut a line at which most of its parts are known names; None on a tie."""
    scores = {cut: (line[:cut] in known) + (line[cut:] in known) for cut in range(1, len(line))}
    best = [cut for cut, score in scores.items() if score == max(scores.values())]
    return best[0] if len(best) == 1 else None


def _has_like_halves(line: Words) -> bool:
    """Whether the line's halves have a word in the same place, as in `Bus 1 Bus 2`."""
    half, odd = divmod(len(line), 2)
    return not odd and any(a == b and not is_number(a) for a, b in zip(line, line[half:], strict=False))


def _multiline_adjacency(lines: dict[int, str], attributed: dict[int, re.Match[str]]) -> Listing | None:
    """Each node with its number of neighbours, and then a line for each of those."""
    listing = Listing()
    neighbors_left = 0
    for number, line in lines.items():
        if neighbors_left and number in attributed:
            listing.edges.append((listing.nodes[-1], node_name(attributed[number][1])))
            neighbors_left -= 1
        elif not neighbors_left and (head := re.fullmatch(r"(.*\S)[ ,;\t|](\d{1,9})", line)):
            listing.nodes.append(node_name(head[1]))
            neighbors_left = int(head[2])
        else:
            return None
    return None if neighbors_left else listing


def _adjacency(lines: list[Words], is_stamped: bool, path: Path) -> Listing:
    """Each node with its neighbours. Those have lines of their own, further down in an undirected graph."""
    has_commas = any("," in re.sub(_TUPLE, "", " ".join(line)) for line in lines)
    if has_commas:
        lines = [tuple(map(str.strip, re.split(r",(?![^(]*\))", " ".join(line)))) for line in lines]
    for width in range(1, 1 + max(1, max(map(len, lines)) // 2)):
        rows = [[line[k : k + width] for k in range(0, len(line), width)] for line in lines]
        if not any(len(line) % width for line in lines) and _lists_each_node(rows):
            break
    else:
        is_by_hand = not is_stamped and len({line[0] for line in lines}) == len(lines)
        is_plain = all(is_number(word) for line in lines for word in line) or is_by_hand
        rows = [[(word,) for word in line] for line in lines] if is_plain else _by_later_names(lines, path)
    edges = [(_name(row[0]), _name(other)) for row in rows for other in row[1:]]
    notes = [] if has_commas else _check_split_name([list(map(_name, row)) for row in rows], path)
    return Listing(edges, [_name(row[0]) for row in rows], notes=notes)


def _check_split_name(rows: list[list[str]], path: Path) -> list[str]:
    """A note on a name that the same name follows wherever it stands, as `York` follows `New`."""
    followers: dict[str, list[str]] = {}
    for row in rows:
        for name, follower in pairwise([*row, ""]):
            followers.setdefault(name, []).append(follower)
    pairs = [(name, after[0]) for name, after in followers.items() if len(set(after)) == 1]
    pairs = [pair for pair in pairs if all(map(_PLAIN_WORDS.fullmatch, pair))]
    if not pairs:
        return []
    first, second = max(pairs, key=lambda pair: len(followers[pair[0]]))
    whole = quoted(f"{first} {second}")
    ambiguity = f"{whole} may be one name, or the nodes {quoted(first)} and {quoted(second)}"
    if any(first in row and row.count(second) > 1 for row in rows):  # as two, they make a loop or a repeat
        raise refusal(path, f"{ambiguity}; {_USE_COMMAS}")
    return [f"{ambiguity}, as it is read; if it is one, {_USE_COMMAS}"]


def _lists_each_node(rows: list[list[Words]]) -> bool:
    nodes = {row[0] for row in rows}
    return len(nodes) == len(rows) and all(name in nodes for row in rows for name in row)


def _known_ending(line: Words, known: set[Words], longest: int) -> int:
    """The number of words in the longest known name that ends the line and is not all of it, or 0."""
    sizes = range(min(longest, len(line) - 1), 0, -1)
    return next((size for size in sizes if line[-size:] in known), 0)


def _by_later_names(lines: list[Words], path: Path) -> list[list[Words]]:
    """From the last line up, take known names off each line's end: what is left is its own name."""
    known: set[Words] = set()
    rows = []
    longest = 0
    for line in reversed(lines):
        others: list[Words] = []
        while size := _known_ending(line, known, longest):
            others.insert(0, line[-size:])
            line = line[:-size]
        known.add(line)
        longest = max(longest, len(line))
        rows.append([line, *others])
    heads = {line[:cut] for line in lines for cut in range(1, longest)}
    if len(known) < len(lines) or any(name[cut:] in heads for name in known for cut in range(1, len(name))):
        raise refusal(path, f"it is not clear where each name ends; {_USE_COMMAS}")
    return rows[::-1]
