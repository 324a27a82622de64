"""`dadmm check`: validate a config and print its sizes."""

import argparse

from dadmm_mpi.cli import options
from dadmm_mpi.cli.display import aligned, counted, say
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.network.graph import Graph
from dadmm_mpi.runtime.run import inspect


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add CONFIG and --set."""
    options.add_config(parser)


def main(arguments: argparse.Namespace) -> int:
    """Build every agent in this process, and run and write nothing."""
    config = options.read_config(arguments)
    with config.explaining_errors():
        plan = Plan.from_config(config).with_ties_graph()
        inspection = inspect(plan.job())
    for note in (*plan.notes, *inspection.notes):
        say(f"note: {note}")
    lines = {
        "problem": f"{plan.kind}, in the {inspection.form} form",
        "agents": f"{plan.graph.size:,}",
        "variables": f"{inspection.variables:,} in all",
        "graph": _describe(plan.graph),
        "algorithm": inspection.algorithm,
        "messages": f"up to {counted(inspection.width, 'number')} each",
    }
    say(f"{arguments.config} is valid\n{aligned(lines)}")
    return 0


def _describe(graph: Graph) -> str:
    text = f"{counted(len(graph.ends), 'edge')}, degrees {graph.degrees.min()} to {graph.degrees.max()}"
    if len(graph.components) > 1:
        return f"{text}, {len(graph.components):,} components"
    return f"{text}, diameter about {len(graph.longest_path(0)) - 1}"
