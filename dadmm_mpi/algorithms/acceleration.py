"""`algorithm.acceleration`: the methods, and the runs that they can accelerate."""

from dadmm_mpi.algorithms.compatibility import ACCELERATION, Settings, obstacle
from dadmm_mpi.algorithms.options import AUTO, Option
from dadmm_mpi.errors import SettingError

NONE = "none"
OPTION = Option(AUTO, choices=(AUTO, NONE, "anderson", "halpern"))
KEY = ("algorithm", "acceleration")


def allowed_method(wanted: str, run: Settings) -> tuple[str, list[str]]:
    """With the notes for the user. `auto` gives way to an obstacle, and a method by name is refused."""
    cause = None if wanted == NONE else obstacle(ACCELERATION, run)
    if cause is None:
        return wanted, []
    if wanted != AUTO:
        raise SettingError(KEY, f"{wanted} cannot be used, as {cause}. Leave it on auto")
    return NONE, [f"the run is not accelerated, as {cause}"] if ACCELERATION.is_taken_by(run.rule) else []
