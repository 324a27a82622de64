"""Decentralized convex optimization by ADMM over MPI.

The names below load on first use, so that a rank can limit BLAS's threads before NumPy is imported.
"""

import atexit
from importlib import import_module
from typing import TYPE_CHECKING, Any

from dadmm_mpi.environment import launched_size, use_one_blas_thread
from dadmm_mpi.transport.host_flags import announce_exit
from dadmm_mpi.version import __version__ as __version__

if TYPE_CHECKING:
    from dadmm_mpi.algorithms.agent import Agent
    from dadmm_mpi.algorithms.messages import Exchange, Inbox, Step
    from dadmm_mpi.algorithms.rule import FixedPoint, Rule
    from dadmm_mpi.errors import InputError, RunError
    from dadmm_mpi.experiment.problem import Problem
    from dadmm_mpi.experiment.result import Result
    from dadmm_mpi.experiment.solve import solve
    from dadmm_mpi.problems.cvxpy.model import from_cvxpy
    from dadmm_mpi.problems.local import LocalProblem, Node
    from dadmm_mpi.splitting.problem import split

__all__ = [
    "Agent",
    "Exchange",
    "FixedPoint",
    "Inbox",
    "InputError",
    "LocalProblem",
    "Node",
    "Problem",
    "Result",
    "Rule",
    "RunError",
    "Step",
    "from_cvxpy",
    "solve",
    "split",
]
_MODULES = {
    "algorithms.agent": ("Agent",),
    "algorithms.messages": ("Exchange", "Inbox", "Step"),
    "algorithms.rule": ("FixedPoint", "Rule"),
    "errors": ("InputError", "RunError"),
    "experiment.problem": ("Problem",),
    "experiment.result": ("Result",),
    "experiment.solve": ("solve",),
    "problems.cvxpy.model": ("from_cvxpy",),
    "problems.local": ("LocalProblem", "Node"),
    "splitting.problem": ("split",),
}

if launched_size() is not None:
    use_one_blas_thread()
    atexit.register(announce_exit)  # for the ranks that wait for this one in a call that it never makes


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
