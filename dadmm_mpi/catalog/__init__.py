"""Ready problems, each in a file that is named after its kind, beside its own parts.

May import: runtime, problems, solvers, program, network, readers.
"""

import importlib
from typing import NamedTuple

from dadmm_mpi.catalog.base import ProblemKind
from dadmm_mpi.errors import SettingError, suggest


class Kind(NamedTuple):
    """Where a kind's file is, and its line in `dadmm list`."""

    folder: str
    purpose: str


KINDS = {
    "qp": Kind("custom", "quadratic programs given as matrices, in any form"),
    "python": Kind("custom", "your own model, written with CVXPY, in any form"),
    "dispatch": Kind("power", "economic dispatch of a MATPOWER case or a table of units (coupled)"),
    "ev-charging": Kind("ev", "a fleet of electric vehicles under a grid limit (coupled)"),
    "dc-opf": Kind("power", "DC optimal power flow of a MATPOWER case, by areas (shared)"),
    "soc-opf": Kind("power", "the second-order cone relaxation of AC optimal power flow, by areas (shared)"),
    "regression": Kind(
        "learning", "a linear model fitted to a table, split by rows (consensus) or columns (coupled)"
    ),
    "multitask": Kind("learning", "one linear model per agent, pulled towards its neighbours' (network)"),
    "denoise": Kind("learning", "image denoising with one agent per pixel (network)"),
    "sensing": Kind("synthetic", "least-squares estimation of one signal from noisy sensors (consensus)"),
    "constrained-lasso": Kind("synthetic", "a LASSO split by columns, with a polyhedron per agent (coupled)"),
    "basis-pursuit": Kind(
        "synthetic", "the sparsest or group-sparsest solution of a linear system (coupled)"
    ),
    "load-control": Kind("synthetic", "flexible loads that follow a power supply (coupled)"),
    "monotone-fit": Kind("synthetic", "a signal fitted by a sum of curves that never rise (coupled)"),
    "power-control": Kind("synthetic", "transmit powers of radios that interfere with each other (network)"),
    "network-flow": Kind("synthetic", "minimum-cost flow through a network of the agents (coupled)"),
}
_ONLY_IN_RUN_FOLDERS = {"split": Kind("custom", "the agents that `dadmm.split` made")}


def problem_class(kind: str) -> type[ProblemKind]:
    """The class of one kind. No other kind's file is imported."""
    known = KINDS | _ONLY_IN_RUN_FOLDERS
    if not isinstance(kind, str) or kind not in known:
        cause = f"there is no problem kind '{kind}'; {suggest(str(kind).lower(), KINDS)}"
        raise SettingError(("problem", "kind"), cause)
    name = kind.replace("-", "_")
    module = importlib.import_module(f"{__name__}.{known[kind].folder}.{name}")
    return getattr(module, name.title().replace("_", ""))
