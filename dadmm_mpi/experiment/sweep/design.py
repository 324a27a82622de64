"""From the config's `sweep` section to its settings and seeds."""

import itertools
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dadmm_mpi.errors import SettingError
from dadmm_mpi.experiment.config.settings import SweepSection
from dadmm_mpi.experiment.config.source import Config
from dadmm_mpi.experiment.config.validation import validate
from dadmm_mpi.experiment.sweep.views import check_views

MAX_RUNS = 100_000


@dataclass(frozen=True)
class Setting:
    """One variant at one point of the grid."""

    label: str
    variant: str | None
    point: dict[str, object]
    config: Config


def design(config: Config) -> tuple[list[Setting], Sequence[int | None]]:
    """The sweep's settings and seeds. Every setting runs with every seed; None keeps a setting's own."""
    if config.data.get("sweep") is None:
        example = "sweep: {grid: {algorithm.penalty: [0.1, 1]}}"
        raise SettingError(("sweep",), f"this section is required, such as `{example}`")
    section = validate(SweepSection, config.data["sweep"], ("sweep",), config.folder)
    _check_keys(section)
    seeds = _seeds(section, config)
    variants: dict[Any, dict[str, object]] = dict(section.variants) or {None: {}}
    runs = len(variants) * math.prod(map(len, section.grid.values())) * len(seeds)
    if runs > MAX_RUNS:
        raise SettingError(("sweep",), f"this makes {runs:,} runs; the limit is {MAX_RUNS:,}")
    points = [dict(zip(section.grid, row, strict=True)) for row in itertools.product(*section.grid.values())]
    base = config.with_values({"sweep": None})
    settings = []
    for (name, changes), point in itertools.product(variants.items(), points):
        variant = None if name is None else str(name)
        # A whole section first, so that it does not wipe out a key inside it.
        values = dict(sorted((changes | point).items(), key=lambda pair: pair[0].count(".")))
        settings.append(Setting(_label(variant, point), variant, point, base.with_values(values)))
    check_views(section, {setting.label: setting.config.data for setting in settings})
    return settings, seeds


def written(value: object) -> str:
    """A grid's value in one line."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def _label(variant: str | None, point: dict[str, object]) -> str:
    endings = [key.rpartition(".")[2] for key in point]
    parts = [] if variant is None else [variant]
    for ending, (key, value) in zip(endings, point.items(), strict=True):
        name = ending if endings.count(ending) == 1 and not ending.isdecimal() else key
        speaks_for_itself = name in ("name", "kind") and isinstance(value, str)
        parts.append(written(value) if speaks_for_itself else f"{name}={written(value)}")
    return ", ".join(parts) or "as configured"


def _seeds(section: SweepSection, config: Config) -> Sequence[int | None]:
    if isinstance(section.seeds, list):
        _refuse_repeats(("sweep", "seeds"), section.seeds)
        return section.seeds
    if section.seeds is None:
        return [None]
    if section.seeds > MAX_RUNS:
        raise SettingError(("sweep", "seeds"), f"can be at most {MAX_RUNS:,}; one seed is written as a list")
    first = config.data.get("seed") or 0
    if type(first) is not int:
        return [first]  # refused with its run
    return range(first, first + section.seeds)


def _check_keys(section: SweepSection) -> None:
    places: list[tuple[Any, ...]] = [("grid", key) for key in section.grid]
    places += [("variants", name, key) for name, changes in section.variants.items() for key in changes]
    for place in places:
        key = place[-1]
        if key.partition(".")[0] == "sweep":
            raise SettingError(("sweep", *place), "a sweep cannot change itself")
        if key == "seed" and section.seeds is not None:
            raise SettingError(("sweep", *place), "`sweep.seeds` sets the seed too; keep one of the two")
        if place[0] == "variants" and key in section.grid:
            raise SettingError(("sweep", *place), "`sweep.grid` sets this key too; keep one of the two")
    for key, values in section.grid.items():
        _refuse_repeats(("sweep", "grid", key), values)
    _refuse_repeats(("sweep", "variants"), list(section.variants))


def _refuse_repeats(place: tuple[str, ...], values: Sequence[object]) -> None:
    seen = set()
    for text in map(written, values):
        if text in seen:
            raise SettingError(place, f"{text} is listed twice")
        seen.add(text)
