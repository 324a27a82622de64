"""`dadmm init`: list the example configs, or write one."""

import argparse
import itertools
import os
import re
import shutil
import textwrap
from pathlib import Path

from dadmm_mpi.cli.examples import examples
from dadmm_mpi.errors import InputError, suggest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the example's name, if any."""
    parser.add_argument("name", nargs="?", metavar="NAME", help="an example; leave it out to list them")


def main(arguments: argparse.Namespace) -> int:
    """List the examples, or copy one with its side files into the current folder."""
    known = examples()
    if arguments.name is None:
        indent = max(map(len, known)) + 2
        columns = max(shutil.get_terminal_size((110, 0)).columns, 60)
        for name, path in known.items():
            line = name.ljust(indent) + _first_sentence(path)
            print(textwrap.fill(line, columns, subsequent_indent=" " * indent))
        print("\nWrite one into the current folder with: dadmm init NAME")
        return 0
    name = arguments.name.removesuffix(".yaml")
    known |= {path.stem: path for path in known.values()}  # a paper's, without its folder
    if name not in known:
        raise InputError(f"there is no example '{name}'; {suggest(name, known)}")
    config = known[name]
    written = _copy([config, *_side_files(config)], config.parent)
    command = "sweep" if re.search(r"(?m)^sweep:", config.read_text("utf-8")) else "run"
    print(f"Wrote {', '.join(map(str, written))}. Next: dadmm {command} {config.name}")
    return 0


def _side_files(config: Path) -> list[Path]:
    paths = sorted(config.with_suffix("").rglob("*"))
    return [path for path in paths if path.is_file() and "__pycache__" not in path.parts]


def _first_sentence(config: Path) -> str:
    comment = itertools.takewhile(lambda line: line.startswith("#"), config.read_text("utf-8").splitlines())
    text = " ".join(line.lstrip("# ") for line in comment)
    return re.split(r"(?<!et al)\.(?: |$)", text)[0]


def _copy(sources: list[Path], root: Path) -> list[Path]:
    targets = {source.relative_to(root): source.read_bytes() for source in sources}
    try:
        for target, content in targets.items():
            if os.path.lexists(target) and target.read_bytes() != content:
                raise InputError(f"{target} already exists and differs from the example; move it away first")
        for target, content in targets.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None
    return list(targets)
