"""The built-in rules, and the choice of one for a problem."""

import inspect
from typing import Any, get_args

from dadmm_mpi.algorithms.baselines.dual_subgradient import DualSubgradient
from dadmm_mpi.algorithms.baselines.extra import Extra
from dadmm_mpi.algorithms.baselines.gradient_tracking import GradientTracking
from dadmm_mpi.algorithms.baselines.subgradient import Subgradient
from dadmm_mpi.algorithms.compatibility import (
    ACCELERATION,
    COMPRESS,
    LOSSES,
    Settings,
    not_taken,
    obstacle,
    refuse_conflicts,
)
from dadmm_mpi.algorithms.consensus.async_admm import AsyncAdmm
from dadmm_mpi.algorithms.consensus.jacobi_admm import JacobiAdmm
from dadmm_mpi.algorithms.consensus.parallel_admm import ParallelAdmm
from dadmm_mpi.algorithms.consensus.relaxed_admm import RelaxedAdmm
from dadmm_mpi.algorithms.consensus.sequential_admm import SequentialAdmm
from dadmm_mpi.algorithms.coupled.dc_admm import DcAdmm
from dadmm_mpi.algorithms.coupled.pdc_admm import PdcAdmm, RandomizedPdcAdmm
from dadmm_mpi.algorithms.coupled.relaxed_dc_admm import RelaxedDcAdmm
from dadmm_mpi.algorithms.coupled.tracking_admm import TrackingAdmm
from dadmm_mpi.algorithms.coupled.tree_admm import TreeAdmm
from dadmm_mpi.algorithms.network_form.dadmm import Dadmm
from dadmm_mpi.algorithms.network_form.dladmm import Dladmm
from dadmm_mpi.algorithms.rule import ANY_LOSS, Rule, Traits
from dadmm_mpi.errors import SettingError, suggest
from dadmm_mpi.network.faults import Faults
from dadmm_mpi.problems.local import Form
from dadmm_mpi.problems.oracle import Operation

# The default for a problem is the first that fits it.
_BY_PREFERENCE: tuple[type[Rule], ...] = (
    RelaxedAdmm,
    RelaxedDcAdmm,
    Dadmm,
    AsyncAdmm,
    JacobiAdmm,
    ParallelAdmm,
    SequentialAdmm,
    DcAdmm,
    PdcAdmm,
    RandomizedPdcAdmm,
    TrackingAdmm,
    TreeAdmm,
    Dladmm,
    Subgradient,
    GradientTracking,
    Extra,
    DualSubgradient,
)
RULES = {rule.name: rule for rule in _BY_PREFERENCE}
_NAME = ("algorithm", "name")
_COMPRESS = ("algorithm", "compress")
_MANY_AGENTS = 1000  # from here on, a rule that steps in batches goes before one that takes single messages


def check_options(name: str | type | None, options: dict[str, Any]) -> None:
    """Refuse what is wrong whatever the problem. With no name, that is what no default rule accepts."""
    candidates = _BY_PREFERENCE[:4] if name is None else (_find(name),)
    if options.get("compress") and not COMPRESS.is_taken_by(candidates[0]):
        compressing = ", ".join(rule.name for rule in _BY_PREFERENCE if COMPRESS.is_taken_by(rule))
        raise SettingError(_COMPRESS, f"{candidates[0].name} cannot compress. These can: {compressing}")
    errors = []
    for candidate in candidates:
        try:
            candidate(**options)
        except SettingError as error:
            errors.append(error)
    if len(errors) == len(candidates):
        raise errors[0]


def choose_rule(name: str | type | None, options: dict[str, Any], faults: Faults, traits: Traits) -> Rule:
    """The named rule, or the first that fits. One that does not fit is refused, with those that would."""
    solving = [rule for rule in _by_preference(traits, options) if rule.misfit(traits) is None]
    fitting = [rule for rule in solving if not not_taken(Settings(rule, options, faults))]
    chosen = (fitting or solving)[0] if name is None else _find(name)
    if fitting:
        others = f"These would fit: {', '.join(rule.name for rule in fitting)}"
    else:
        others = f"No algorithm for this {traits.form} problem tolerates all of these faults"
    if cause := chosen.misfit(traits):
        raise SettingError(_NAME, f"{chosen.name} {cause}. {others}")
    features = not_taken(Settings(chosen, options, faults))
    if COMPRESS in features:
        raise SettingError(_COMPRESS, f"no algorithm that can compress fits this {traits.form} problem")
    can_be_forced = not chosen.waits and all(feature in LOSSES for feature in features)
    if features and not (can_be_forced and faults.force):
        names = " or ".join(feature.name.removeprefix("faults.") for feature in features)
        forcing = ". To run it anyway, set faults.force: true" if can_be_forced else ""
        if all(feature in LOSSES for feature in features):
            forcing = f". With algorithm.synchronize: true, it waits for its messages{forcing}"
        cause = f"{chosen.name} does not tolerate {names}. {others}{forcing}"
        raise SettingError(("faults",) if name is None else _NAME, cause)
    rule = chosen(**options)
    rule.check(traits)
    refuse_conflicts(Settings.of(rule, faults))
    if name is None and traits.wants_acceleration and options.keys().isdisjoint({"clock", "partition"}):
        return _in_rounds_if_accelerated(rule, faults)
    return rule


def _in_rounds_if_accelerated(rule: Rule, faults: Faults) -> Rule:
    if "clock" not in rule.known_options:
        return rule
    in_rounds = rule.replace(clock="rounds")
    return rule if obstacle(ACCELERATION, Settings.of(in_rounds, faults)) else in_rounds


def _by_preference(traits: Traits, options: dict[str, Any]) -> list[type[Rule]]:
    """On links with a set or a cost, `relaxed-admm` comes after the rules that were made for those."""
    rules = list(_BY_PREFERENCE)
    if traits.form == "network" or "equal ends" in traits.lacks:
        rules.remove(RelaxedAdmm)
        is_large = traits.form == "network" and traits.graph.size >= _MANY_AGENTS
        predecessor = Dadmm if is_large and options.keys() <= {"penalty"} else AsyncAdmm
        rules.insert(rules.index(predecessor) + 1, RelaxedAdmm)
    return rules


def _find(name: str | type) -> type[Rule]:
    if isinstance(name, str):
        if name not in RULES:
            raise SettingError(_NAME, f"unknown algorithm {name!r}; {suggest(name, RULES)}")
        return RULES[name]
    if not (isinstance(name, type) and issubclass(name, Rule)):
        raise SettingError(_NAME, f"{name!r} is not a subclass of dadmm_mpi.Rule")
    if inspect.isabstract(name):
        raise SettingError(_NAME, f"{name.name} must define {' and '.join(sorted(name.__abstractmethods__))}")
    if not inspect.isgeneratorfunction(name.step):
        raise SettingError(_NAME, f"{name.name}.step must be a generator that yields Exchange(...)")
    _check_declarations(name)
    return name


def _check_declarations(rule: type[Rule]) -> None:
    allowed = {"forms": get_args(Form), "tolerates": ANY_LOSS, "needs": get_args(Operation)}
    for key, choices in allowed.items():
        declared = [rule.needs] if key == "needs" else getattr(rule, key)
        if not isinstance(declared, tuple | list | set | frozenset):
            raise SettingError(_NAME, f"{rule.name}.{key} must be a tuple, such as ({choices[0]!r},)")
        for word in declared:
            if word not in choices:
                raise SettingError(_NAME, f"{rule.name}.{key} has {word!r}; {suggest(str(word), choices)}")
