"""The separation of the layers."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parent.parent / "dadmm_mpi"
TOP_DOWN = [
    "cli",
    "experiment",
    "catalog",
    "runtime",
    "algorithms",
    "problems",
    "solvers",
    "network",
    "readers",
]
UNKNOWN_TO = {
    "catalog": {"runtime", "algorithms"},
    "problems": {"network", "readers"},
    "solvers": {"network", "readers"},
}
UNKNOWN_TO |= {"runtime": {"readers"}, "algorithms": {"readers"}, "network": {"readers"}}
BOTTOM = ("network", "readers")


def imports():
    """(file, module) for every import in the package, late ones too."""
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path.relative_to(PACKAGE), alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from ((path.relative_to(PACKAGE), f"{node.module}.{a.name}") for a in node.names)


def test_imports_point_down():
    wrong = []
    for path, module in imports():
        layer, (package, target, *_) = path.parts[0], [*module.split("."), ""]
        if package == "dadmm_mpi" and layer in TOP_DOWN and target in TOP_DOWN:
            upward = TOP_DOWN.index(target) < TOP_DOWN.index(layer) and target not in BOTTOM
            if upward or target in UNKNOWN_TO.get(layer, ()):
                wrong.append(f"{path} imports {module}")
    assert wrong == []


def test_one_file_imports_mpi4py():
    assert {str(path) for path, module in imports() if module.startswith("mpi4py")} == {"runtime/mpi.py"}


def test_the_runtime_knows_no_particular_algorithm():
    used = {m.split(".")[2] for p, m in imports() if p.parts[0] == "runtime" and "dadmm_mpi.algorithms." in m}
    assert used <= {"acceleration", "agent", "alone", "messages", "options", "rule", "tree"}
