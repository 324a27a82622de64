"""`algorithm.acceleration`: the methods, and the runs that they can accelerate."""

from dadmm_mpi.algorithms.compatibility import ACCELERATION, Settings, obstacle
from dadmm_mpi.algorithms.options import AUTO, Option
from dadmm_mpi.errors import SettingError

NONE = "none"
OPTION = Option(AUTO, choices=(AUTO, NONE, "anderson", "halpern"))
KEY = ("algorithm", "acceleration")


def allowed_method(wanted: str, run: Settings) -> tuple[str, list[str]]:
    """The method to use and the notes for the user. At an obstacle, `auto` is none and others raise."""
    cause = None if wanted == NONE else obstacle(ACCELERATION, run)
    if cause is None:
        return wanted, []
    if wanted != AUTO:
        raise SettingError(KEY, f"{wanted} cannot be used, as {cause}. Leave it on auto")
    if not ACCELERATION.is_taken_by(run.rule):
        return NONE, []
    return NONE, [f"the run is not accelerated, as {cause}"]
