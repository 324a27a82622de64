"""`dadmm verify`: judge a run by a centralized solve."""

import argparse

import numpy as np

from dadmm_mpi.cli import options
from dadmm_mpi.cli.display import aligned, counted, say
from dadmm_mpi.errors import FAILED, NO_SOLUTION, InputError, RunError
from dadmm_mpi.experiment.config.plan import Plan
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.result import Result
from dadmm_mpi.experiment.results.inputs import edited_inputs, watching_files
from dadmm_mpi.experiment.verification import Verification, newer_than, verify

_MOST_NAMED = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add RUN."""
    options.add_run(parser)


def main(arguments: argparse.Namespace) -> int:
    """Print the comparison and the verdict."""
    result = Result.load(arguments.run)
    if not result.x:
        raise InputError(f"{arguments.run} holds no solution to verify: its status is {result.status}")
    say(f"{arguments.run}: {result.status} after {counted(result.iterations, 'iteration')}")
    with watching_files() as read:
        config = options.announce_code(Config.read(arguments.run / "config.yaml"))
        edited = edited_inputs(config, result.summary.get("inputs", {}))
        try:
            with config.explaining_errors():
                found = verify(Plan.from_config(config).with_ties_graph(), result)
        except (InputError, RunError):
            if edited:
                say(_edits(edited))
            raise
    if lines := _comparison(result, found):
        say(aligned(lines))
    if found.central and not found.central.is_confirmed:
        say("note: CVXPY could not solve the models as written, so the optimum rests on what they compile to")
    if edited:
        now = "; ".join(found.shortfalls) or "the stored solution happens to solve it too"
        say(f"{_edits(edited)} With the data as it is now, {now}.")
        return FAILED
    say(_verdict(result, found))
    if found.faults and (newer := newer_than(result, read)):
        say(f"Written since the run, and so perhaps edited: {_listed(newer)}")
    if found.central and found.central.status != "optimal":
        return NO_SOLUTION
    return FAILED if found.faults else 0


def _verdict(result: Result, found: Verification) -> str:
    if found.faults:
        return f"WRONG: the run says {result.status}, but {'; '.join(found.faults)}."
    if found.central and found.central.status != "optimal":
        return f"No solution: the centralized solve finds the problem {found.central.status}."
    if found.shortfalls:
        return f"Not solved, nor does the run say so: {'; '.join(found.shortfalls)}."
    allowance = f"{found.allowance:.0e}"
    return f"Verified: the stored solution is feasible and optimal to within a relative {allowance}."


def _edits(edited: list[str]) -> str:
    return f"CHANGED: the run was of other data. Edited since: {_listed(edited)}."


def _listed(names: list[str]) -> str:
    rest = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {rest:,} more" if rest > 0 else "")


def _comparison(result: Result, found: Verification) -> dict[str, str]:
    central = found.central
    assessment = found.assessment
    if central is None or assessment is None or central.status != "optimal":
        return {}
    gap = assessment.objective - central.objective
    lines = {
        "objective of the run": f"{assessment.objective:.10g}",
        "centralized optimum": f"{central.objective:.10g}",
        "gap": f"{gap:.1e}",
        "relative gap": f"{gap / assessment.cost_size:.1e}",
        "constraint violation": f"{assessment.violation:.1e} (relative {assessment.relative_violation:.1e})",
    }
    if result.price is not None and central.price is not None and result.price.size == central.price.size > 0:
        lines["price difference"] = f"{np.abs(result.price.ravel() - central.price).max():.1e} at most"
    both = [
        name for name, price in result.prices.items() if price.size == np.size(central.prices.get(name, ()))
    ]
    if apart := {name: np.abs(result.prices[name].ravel() - central.prices[name]).max() for name in both}:
        name = max(apart, key=apart.__getitem__)
        lines["named prices"] = f"differ by {apart[name]:.1e} at most, in {name!r}"
    return lines
