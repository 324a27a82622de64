"""`algorithm.acceleration`: the methods, and the runs that they can accelerate."""

from dadmm_mpi.algorithms.options import AUTO, Option
from dadmm_mpi.algorithms.rule import Rule
from dadmm_mpi.errors import SettingError
from dadmm_mpi.network.faults import Faults

NONE = "none"
OPTION = Option(AUTO, choices=(AUTO, NONE, "anderson", "halpern"))
KEY = ("algorithm", "acceleration")


def allowed_method(wanted: str, rule: Rule, faults: Faults) -> str:
    """`auto` gives way to `none` where a run cannot be accelerated; asking for a method there is refused."""
    cause = obstacle(rule, faults)
    if cause and wanted not in (AUTO, NONE):
        raise SettingError(KEY, f"{wanted} cannot be used, as {cause}. Leave it on auto")
    return NONE if cause else wanted


def obstacle(rule: Rule, faults: Faults) -> str | None:
    """Acceleration learns from earlier steps, so every iteration must apply the same map."""
    if type(rule).fixed_point is Rule.fixed_point:
        return f"{rule.name} does not declare a fixed-point state"
    if (clock := getattr(rule, "clock", "rounds")) != "rounds":
        return f"under clock: {clock} each iteration is another map"
    if rule.compress:
        return "under algorithm.compress each iteration is another map"
    changing = [*faults.disruptions, *(kind for kind in ("noise", "quantize") if getattr(faults, kind))]
    return f"under faults.{changing[0]} each iteration is another map" if changing else None
