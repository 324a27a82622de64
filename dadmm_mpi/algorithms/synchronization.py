"""`algorithm.synchronize`: whether agents resend and wait, which decides the faults that the rule meets."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

from dadmm_mpi.algorithms.compatibility import ACCELERATION, SYNCHRONIZER, Settings, not_taken, obstacle
from dadmm_mpi.algorithms.options import AUTO
from dadmm_mpi.algorithms.rule import Rule, Traits
from dadmm_mpi.errors import SettingError
from dadmm_mpi.network.faults import Faults
from dadmm_mpi.network.simulation.pace import favors_synchronizer

Synchronize: TypeAlias = bool | str
KEY = ("algorithm", "synchronize")


class Choice(NamedTuple):
    """A run's rule, and whether a synchronizer keeps the network's outages from it."""

    rule: Rule
    is_synchronized: bool


def accept(value: Any) -> Synchronize:
    """The config's value, checked."""
    if isinstance(value, bool):
        return value
    if isinstance(value, str) and value == AUTO:
        return AUTO
    raise SettingError(KEY, f"must be true, false or auto, not {value!r}")


def choose(rule_for: Callable[[Faults], Rule], faults: Faults, traits: Traits) -> Choice:
    """Chooses as `traits.synchronize` asks. `rule_for` gives the rule under some faults, or refuses them."""
    wanted = traits.synchronize
    if wanted is False or not faults.disruptions:
        return Choice(rule_for(faults), False)
    waiting = Settings.of(rule := rule_for(faults.synchronized()), faults.synchronized())
    if cause := obstacle(SYNCHRONIZER, waiting):
        if wanted is True:
            raise SettingError(KEY, f"cannot be true, as {cause}")
        return Choice(rule_for(faults), False)
    gains = traits.wants_acceleration and not obstacle(ACCELERATION, waiting)
    is_forced = faults.force and not_taken(Settings.of(rule, faults))
    if wanted is True or (gains and not is_forced and favors_synchronizer(faults, traits.graph)):
        return Choice(rule, True)
    with suppress(SettingError):  # the rule does not tolerate these faults, so it must wait
        return Choice(rule_for(faults), False)
    return Choice(rule, True)
