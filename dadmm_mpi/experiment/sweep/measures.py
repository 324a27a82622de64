"""One run's history, with the measures added that need the optimum or the iterates."""

from pathlib import Path

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog import KINDS, problem_class
from dadmm_mpi.catalog.base import DirectMeasures, ProblemKind
from dadmm_mpi.experiment.config.validation import validate
from dadmm_mpi.experiment.results.run_data import RunData
from dadmm_mpi.experiment.sweep.optimum import Optimum
from dadmm_mpi.readers.documents.read import read_document


def measured(folder: Path, optimum: Optimum | None, cpu_seconds: float | None) -> dict[str, Array]:
    """A run's measures at each row, by the names in `views.py`. `bytes` include the control traffic.

    The run's CPU time is spread over its rows as its wall time was.
    """
    result = RunData.load(folder)
    if not result.history:
        return {}
    columns = {name: result.history[name].astype(float) for name in result.history[0]}
    columns.setdefault("rounds", columns["iteration"])  # format 1 did not count them
    columns["bytes"] += _control_bytes(result)
    with np.errstate(all="ignore"):
        if cpu_seconds:
            columns["cpu_seconds"] = columns["seconds"] * (cpu_seconds / columns["seconds"][-1])
        if optimum is not None:
            columns |= _errors_from(optimum, columns, result.flat_iterates)
            if direct := _direct_measures(folder, result):
                acc = optimum.gap(direct.cost)
                columns |= {"acc": acc, "feas": direct.excess, "acc_and_feas": acc + direct.excess}
    columns["error"] = np.maximum(columns.get("gap", columns["dual_residual"]), columns["primal_residual"])
    return columns


def _control_bytes(result: RunData) -> Array:
    """The control bytes up to each row. Format 1 kept only their total, which is spread evenly."""
    if "control_bytes" in result.history[0]:
        return result.history["control_bytes"]
    iterations = result.history["iteration"]
    return result.summary.get("control_bytes", 0) * iterations / max(iterations[-1], 1)


def _errors_from(optimum: Optimum, history: dict[str, Array], iterates: list[Array]) -> dict[str, Array]:
    errors = {"gap": optimum.gap(history["objective"])}
    errors["gap_and_excess"] = errors["gap"] + history.get("local_violation", 0)
    if optimum.coupling_size:
        errors["relative_violation"] = history["violation"] / optimum.coupling_size
    if "ergodic_objective" in history:
        errors["ergodic_gap"] = optimum.gap(history["ergodic_objective"])
    if iterates:
        errors["distance"] = optimum.distance(iterates)
    return errors


def _direct_measures(folder: Path, result: RunData) -> DirectMeasures | None:
    """The kind's direct measures, if any. No other kind is built again, so no user's code runs."""
    if not result.iterates or result.summary["problem"] not in KINDS:
        return None
    kind = problem_class(result.summary["problem"])
    if kind.direct_measures is ProblemKind.direct_measures:
        return None
    config = read_document(folder / "config.yaml").data
    keys = {key: value for key, value in config["problem"].items() if key != "kind"}
    settings = validate(kind.Settings, keys, ("problem",), folder)
    return kind(settings, config["seed"]).direct_measures(result.iterates)
