"""`dadmm verify`"""

import argparse
from pathlib import Path

import numpy as np

from dadmm_mpi.cli.display import aligned, counted, say
from dadmm_mpi.cli.main import NO_SOLUTION
from dadmm_mpi.errors import InputError
from dadmm_mpi.experiment.central import Assessment, Central, assess, solve_centrally
from dadmm_mpi.experiment.config import Config
from dadmm_mpi.experiment.plan import Plan
from dadmm_mpi.experiment.result import Result
from dadmm_mpi.problems.local import LocalProblem
from dadmm_mpi.runtime.world import Solo


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="a run folder")


def main(arguments: argparse.Namespace) -> int:
    result = Result.load(arguments.run)
    if not result.x:
        raise InputError(f"{arguments.run} holds no solution to verify: its status is {result.status}")
    config = Config.read(arguments.run / "config.yaml")
    with config.locating_errors():
        central, assessment = Solo().together(lambda: _judge(Plan.from_config(config), result))
    say(f"{arguments.run}: {result.status} after {counted(result.iterations, 'iteration')}")
    if central.status != "optimal":
        say(f"The centralized solve finds the problem {central.status}.")
        return NO_SOLUTION
    say(aligned(_comparison(result, central, assessment)))
    return 0


def _judge(plan: Plan, result: Result) -> tuple[Central, Assessment]:
    problems = plan.local_problems()
    _check_sizes(problems, result)
    return solve_centrally(problems, plan.graph), assess(problems, plan.graph, result.x)


def _check_sizes(problems: list[LocalProblem], result: Result) -> None:
    if [problem.public for problem in problems] != [x.size for x in result.x]:
        raise InputError(f"the solution in {result.folder} does not fit its problem: the data has changed")


def _comparison(result: Result, central: Central, assessment: Assessment) -> dict[str, str]:
    gap = assessment.objective - central.objective
    lines = {
        "objective of the run": f"{assessment.objective:.10g}",
        "centralized optimum": f"{central.objective:.10g}",
        "gap": f"{gap:.1e}",
        "relative gap": f"{gap / abs(central.objective):.1e}"
        if central.objective
        else "none: the optimum is 0",
        "constraint violation": f"{assessment.violation:.1e} (relative {assessment.relative_violation:.1e})",
    }
    if result.price is not None and central.price is not None and result.price.size == central.price.size > 0:
        lines["price difference"] = f"{np.abs(result.price.ravel() - central.price).max():.1e} at most"
    return lines
