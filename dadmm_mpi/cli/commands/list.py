"""`dadmm list`: show the algorithms, problem kinds and graph kinds."""

import argparse
import inspect

from dadmm_mpi.algorithms.registry import RULES
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.catalog import KINDS
from dadmm_mpi.cli.display import aligned
from dadmm_mpi.experiment.config.graph_section import GRAPH_KINDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add nothing: the command has no arguments."""


def main(arguments: argparse.Namespace) -> int:
    """Print each choice with its purpose."""
    print("Algorithms (algorithm.name). All of them also run under the faults slow, noise and quantize.")
    print("\n".join(_describe(rule) for rule in RULES.values()))
    print(f"\nProblems (problem.kind)\n{aligned({name: kind.purpose for name, kind in KINDS.items()})}")
    graphs = {
        name: kind.description + (f" (options: {', '.join(kind.options)})" if kind.options else "")
        for name, kind in GRAPH_KINDS.items()
    }
    print(f"\nGraphs (graph.kind; or give graph.edges or graph.file)\n{aligned(graphs)}")
    return 0


def _describe(rule: type[Rule]) -> str:
    purpose = (inspect.getdoc(rule) or "").partition("\n")[0]
    return (
        f"  {rule.name}: {purpose}\n"
        f"      forms: {', '.join(rule.forms)}; tolerates: {', '.join(rule.tolerates) or 'no dropout'}\n"
        f"      options: {', '.join(rule().options())}"
    )
