"""Ready problems: one file per kind, named after it. `parts/` holds what they are built from."""

import importlib

from dadmm_mpi.catalog.base import Problem
from dadmm_mpi.errors import SettingError, suggest

KINDS = {
    "qp": "quadratic programs given as matrices, in any form",
    "python": "your own model, written with CVXPY, in any form",
    "dispatch": "economic dispatch of a MATPOWER case or a table of units (coupled)",
    "ev-charging": "a fleet of electric vehicles under a grid limit (coupled)",
    "dc-opf": "DC optimal power flow of a MATPOWER case, by areas (shared)",
    "regression": "a linear model fitted to a table, split by rows (consensus) or columns (coupled)",
    "multitask": "one linear model per agent, pulled towards its neighbours' (network)",
    "denoise": "image denoising with one agent per pixel (network)",
    "sensing": "least-squares estimation of one signal from noisy sensors (consensus)",
    "constrained-lasso": "a LASSO split by columns, with a polyhedron per agent (coupled)",
    "basis-pursuit": "the sparsest or group-sparsest solution of a linear system (coupled)",
    "load-control": "flexible loads that follow a power supply (coupled)",
    "network-flow": "minimum-cost flow through a network of the agents (coupled)",
}


def problem_class(kind: str) -> type[Problem]:
    """The class of one kind. No other kind's file is imported."""
    if not isinstance(kind, str) or kind not in KINDS:
        cause = f"there is no problem kind '{kind}'; {suggest(str(kind).lower(), KINDS)}"
        raise SettingError(("problem", "kind"), cause)
    name = kind.replace("-", "_")
    return getattr(importlib.import_module(f"{__name__}.{name}"), name.title().replace("_", ""))
