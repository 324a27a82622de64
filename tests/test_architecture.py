"""The separation of the layers. Each top package's docstring says which others it may import."""

import ast
import re
from functools import cache
from pathlib import Path

import networkx as nx

PACKAGE = Path(__file__).parent.parent / "dadmm_mpi"
LAYERS = sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))
MOST_FILES = 12  # in one folder


@cache
def trees():
    return {path.relative_to(PACKAGE): ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}


def imports():
    """(file, dotted name) for every import in the package, late ones too."""
    for path, tree in trees().items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)


def own_imports():
    """(file, file) for every import of the package's own modules."""
    for path, name in imports():
        package, *parts = name.split(".")
        if package == "dadmm_mpi":
            places = [Path(*parts[:count]) for count in (len(parts), len(parts) - 1)]
            files = [file for place in places for file in (Path(f"{place}.py"), place / "__init__.py")]
            yield path, next(file for file in files if file in trees())


def may_import(layer):
    listed = re.search(r"May import: (.*)\.", ast.get_docstring(trees()[Path(layer, "__init__.py")]))[1]
    return set(listed.split(", ")) - {"nothing"}


def test_each_layer_imports_what_its_docstring_says():
    used = {layer: set() for layer in LAYERS}
    for path, target in own_imports():
        if path.parts[0] in LAYERS and target.parts[0] in LAYERS:
            used[path.parts[0]] |= {target.parts[0]} - {path.parts[0]}
    assert used == {layer: may_import(layer) for layer in LAYERS}
    assert nx.is_directed_acyclic_graph(nx.DiGraph(used))


def test_no_files_import_each_other():
    assert next(nx.simple_cycles(nx.DiGraph(own_imports())), None) is None


def test_one_file_imports_mpi4py():
    assert {str(path) for path, name in imports() if name.startswith("mpi4py")} == {"transport/mpi.py"}


def test_the_runtime_knows_no_particular_algorithm():
    used = {target for path, target in own_imports() if path.parts[0] == "runtime"}
    rules = {file for file in used if file.parts[0] == "algorithms" and len(file.parts) > 2}
    assert rules == set() and Path("algorithms/registry.py") not in used


def test_a_folder_has_a_handful_of_files():
    counts = {folder: len(list(folder.glob("[!_]*.py"))) for folder in [PACKAGE, *PACKAGE.rglob("*/")]}
    assert {folder: count for folder, count in counts.items() if count > MOST_FILES} == {}


def test_every_file_and_every_public_class_and_function_says_what_it_is():
    missing = [str(path) for path, tree in trees().items() if not ast.get_docstring(tree)]
    for path, tree in trees().items():
        named = [node for node in tree.body if isinstance(node, ast.ClassDef | ast.FunctionDef)]
        missing += [f"{path}: {n.name}" for n in named if n.name[0] != "_" and not ast.get_docstring(n)]
    assert missing == []
