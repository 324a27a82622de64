"""The settings with which every method calls Clarabel."""

from typing import Any

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.solvers.base import should_stop


def tolerances(accuracy: float) -> dict[str, float]:
    """The settings that ask for this gap and these residuals."""
    return dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy)


def set_up(P: Matrix, q: Array, A: Matrix, b: Array, cones: list[object], options: dict[str, float]) -> Any:
    """A quiet Clarabel solver on one thread. It ends early if the run is asked to stop."""
    import clarabel

    settings = clarabel.DefaultSettings()
    for name, value in {"verbose": False, "max_threads": 1, **options}.items():
        setattr(settings, name, value)
    solver = clarabel.DefaultSolver(P, q, A, b, cones, settings)
    solver.set_termination_callback(lambda _: should_stop())
    return solver
