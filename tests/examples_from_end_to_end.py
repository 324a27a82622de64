"""Uses every dependency as users do. launch/lowest.sh runs it, in an environment without pytest."""

import contextlib
import io
import os
import tempfile
from pathlib import Path
from unittest import mock

import clarabel
import daqp
import networkx
import openpyxl
import qdldl

from dadmm_mpi.cli.examples import examples
from dadmm_mpi.cli.main import main

MODELS = """\
import cvxpy as cp
import numpy as np
import dadmm_mpi as dadmm

def cones(node):
    x, own = cp.Variable(3), cp.Variable((2, 2), PSD=True)
    cost = cp.log_sum_exp(x) + cp.sum_squares(x - node.index) + cp.trace(own) + cp.pnorm(x, 3)
    return dadmm.from_cvxpy(x, cost, [cp.norm(x[:2] - 1) <= x[2], own[0, 1] == x[0]])

def power(node):
    x = cp.Variable(3)
    cone = [cp.PowCone3D(x[0], x[1], x[2], 0.3)] if node.index == 0 else []
    return dadmm.from_cvxpy(x, cp.sum_squares(x - np.array([1, node.index, 3])), cone)

def sparse(node):
    x = cp.Variable(500)
    cost = cp.sum_squares(x - np.sin(np.arange(500) + node.index)) + cp.sum_squares(cp.diff(x))
    return dadmm.from_cvxpy(x, cost, [cp.diff(x) <= 0.2, x >= -0.3])
"""


class Terminal(io.StringIO):
    """So that the live progress line is drawn."""

    def isatty(self):
        return True


def dadmm(command, status=0):
    with contextlib.redirect_stdout(Terminal()) as shown:
        found = main(command.split())
    assert found == status, f"dadmm {command} ended with {found}:\n{shown.getvalue()}"
    return shown.getvalue()


def run_resume_and_verify(name, options="--ranks=1"):
    dadmm(f"run {name}.yaml --out={name}-run --set=stop.max_iterations=2 {options}", status=3)
    dadmm(f"resume {name}-run --ranks=1 --set=stop.max_iterations=5000 --set=stop.tolerance=1e-3")
    assert "Verified" in dadmm(f"verify {name}-run"), name


def write_own_files():
    book = openpyxl.Workbook()
    for row in [("pmin", "pmax", "c2", "c1", "c0"), *((0, 90, 0.1, cost, 0) for cost in range(3))]:
        book.active.append(row)
    book.save("units.xlsx")
    networkx.write_graphml(networkx.path_graph(3), "line.graphml")
    problem = "problem: {kind: dispatch, generators: units.xlsx, demand: 100}"
    Path("own.yaml").write_text(f"{problem}\ngraph: {{file: line.graphml}}")


def use_solvers():
    """The examples and three CVXPY models, which between them must reach every library that solves."""
    entries = [(clarabel, "DefaultSolver"), (daqp, "Model"), (qdldl, "Solver")]
    with contextlib.ExitStack() as stack:
        spies = [stack.enter_context(mock.patch.object(*entry, wraps=getattr(*entry))) for entry in entries]
        for example in (name for name in examples() if "/" not in name):
            dadmm(f"init {example}")
            run_resume_and_verify(example)
        Path("models.py").write_text(MODELS)
        for model in ("cones", "power", "sparse"):
            problem = f"problem: {{kind: python, model: 'models.py:{model}'}}"
            Path(f"{model}.yaml").write_text(f"{problem}\ngraph: {{agents: 2}}")
            run_resume_and_verify(model)
    assert all(spy.called for spy in spies), spies


if __name__ == "__main__":
    os.environ["TERM"] = "xterm"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        use_solvers()
        write_own_files()
        run_resume_and_verify("own", "--ranks=2")
        dadmm("report ev-charging-run")
