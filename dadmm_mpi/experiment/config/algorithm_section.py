"""The config's `algorithm` section: a rule's name or a user's class, and its options."""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

from dadmm_mpi.algorithms import acceleration, synchronization
from dadmm_mpi.algorithms.options import AUTO
from dadmm_mpi.algorithms.registry import check_options, choose_rule
from dadmm_mpi.algorithms.rule import Rule, Traits
from dadmm_mpi.algorithms.synchronization import Choice, Synchronize
from dadmm_mpi.catalog.custom.user_code import load_object, locate
from dadmm_mpi.errors import InputError, SettingError
from dadmm_mpi.experiment.config.validation import shown
from dadmm_mpi.network.faults import Faults
from dadmm_mpi.network.weights import RANDOM


@dataclass(frozen=True)
class Algorithm:
    """A validated `algorithm` section. The rule itself is chosen once the problem's form is known."""

    name: str | type[Rule] | None
    options: dict[str, Any]
    written: dict[str, str]
    """How config.yaml writes the name and the options that came from files."""
    acceleration: str
    synchronize: Synchronize
    digest: str = ""
    """Of the file that holds a user's rule."""

    @classmethod
    def from_section(cls, section: dict[str, Any], folder: Path) -> Self:
        """Loads the files that the section names, with paths starting from `folder`."""
        options = dict(section)
        name = options.pop("name", None)
        written = {}
        digest = ""
        if isinstance(name, str) and (":" in name or name.endswith(".py")):
            written["name"], name = _load_rule(name, folder)
        elif isinstance(name, type) and issubclass(name, Rule):
            written["name"] = spec_of(name)
        elif not isinstance(name, str | None):
            raise SettingError(("algorithm", "name"), f"must be a name or a Rule class, not {shown(name)}")
        if "name" in written:
            with suppress(OSError):  # a class from a notebook has no file
                digest = hashlib.sha256(Path(written["name"].rpartition(":")[0]).read_bytes()).hexdigest()
        if isinstance(options.get("weights"), str | Path):
            from dadmm_mpi.readers.tables.read import read_matrix

            path = (folder / Path(options["weights"]).expanduser()).absolute()
            if options["weights"] != RANDOM or path.is_file():
                written["weights"] = str(path)
                options["weights"] = read_matrix(path)
        is_tuned = options.get("penalty", AUTO) == AUTO  # a fixed penalty asks for the published rule
        not_its_own = options.keys() - getattr(name, "known_options", {}).keys()
        method = AUTO if is_tuned else acceleration.NONE
        if "acceleration" in not_its_own:
            method = acceleration.OPTION.accept(options.pop("acceleration"), acceleration.KEY)
        synchronize: Synchronize = AUTO if is_tuned else False
        if "synchronize" in not_its_own:
            synchronize = synchronization.accept(options.pop("synchronize"))
        check_options(name, options)
        return cls(name, options, written, method, synchronize, digest)

    def choose(self, faults: Faults, traits: Traits) -> Choice:
        """The rule that was named, or else the default for these faults and this problem."""
        rule_for = partial(choose_rule, self.name, self.options, traits=traits)
        return synchronization.choose(rule_for, faults, traits)

    def section(self, rule: Rule | None) -> dict[str, object]:
        """The section for config.yaml, with every default once the rule is known."""
        name, options = (self.name, self.options) if rule is None else (rule.name, rule.options())
        named = {"name": name} if name else {}
        layers = {"acceleration": self.acceleration, "synchronize": self.synchronize}
        return {**named, **layers, **options, **self.written}


def spec_of(thing: Callable[..., object]) -> str:
    """`file.py:name` for a function or a class that was handed over as an object."""
    try:
        file = str(Path(inspect.getfile(thing)).absolute())
    except (TypeError, OSError):
        file = "<no file>"
    return f"{file}:{getattr(thing, '__qualname__', type(thing).__name__)}"


def _load_rule(spec: str, folder: Path) -> tuple[str, type[Rule]]:
    try:
        path, name = locate(spec, folder)
        rule = load_object(spec, folder)
    except InputError as error:
        raise SettingError(("algorithm", "name"), str(error)) from None
    if not (isinstance(rule, type) and issubclass(rule, Rule)):
        raise SettingError(("algorithm", "name"), f"{name} in {path} is not a subclass of dadmm_mpi.Rule")
    return f"{path}:{name}", rule
