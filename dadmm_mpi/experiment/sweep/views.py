"""What a sweep's report can plot, and the config's choice among that: `sweep.measure` and `sweep.figures`."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any, Self

from dadmm_mpi.errors import SettingError, suggest
from dadmm_mpi.experiment.config.settings import FigureSection, SweepSection

MEASURES = {
    "error": "error",
    "gap": "relative gap",
    "violation": "violation of the ties",
    "relative_violation": "relative violation",
    "local_violation": "local violation",
    "gap_and_excess": "gap + local violation",
    "acc": "|Acc|",
    "feas": "Feas",
    "acc_and_feas": "|Acc| + Feas",
    "price_disagreement": "disagreement of the prices",
    "tracker_disagreement": "disagreement of the trackers",
    "distance": "‖x − x*‖/‖x*‖",
    "primal_residual": "primal residual",
    "dual_residual": "dual residual",
    "ergodic_gap": "relative gap of the averages",
    "ergodic_violation": "violation of the averages",
}
"""The labels, by the config's names."""
COSTS = ("iteration", "rounds", "messages", "bytes", "seconds", "cpu_seconds")

_HISTORY_KEYS = {
    "iterates": ("distance", "acc", "feas", "acc_and_feas", "states"),
    "ergodic": ("ergodic_gap", "ergodic_violation"),
}
_MOST_PANELS = 4  # that fit side by side
_FILE_NAME = re.compile(r"\w[\w.-]{0,99}")


@dataclass(frozen=True)
class Views:
    """The measure that ranks the settings, and the figures that open the report."""

    measure: str = "error"
    figures: dict[str, FigureSection] = field(default_factory=dict)

    @classmethod
    def read(cls, keys: Mapping[str, Any]) -> Self:
        """Read them from a checked `sweep` section, or from sweep.json."""
        given = {key: keys[key] for key in ("measure", "figures") if keys.get(key) is not None}
        section = SweepSection.model_validate(given)
        return cls(section.measure, section.figures)

    def stored(self) -> dict[str, Any]:
        """The views as sweep.json stores them."""
        return {
            "measure": self.measure,
            "figures": {name: figure.model_dump() for name, figure in self.figures.items()},
        }


def matching(patterns: Iterable[str], labels: Iterable[str]) -> list[str]:
    """The labels that match, in the order of the patterns."""
    labels = list(labels)
    matches = (
        label for pattern in patterns for label in labels if label == pattern or fnmatchcase(label, pattern)
    )
    return list(dict.fromkeys(matches))


def check_views(section: SweepSection, configs: Mapping[str, Mapping[str, Any]]) -> None:
    """Refuse, before any run, what could not be drawn. `configs` has each setting's, by its label."""
    _check_measure(("sweep", "measure"), section.measure, configs.values())
    for name, figure in section.figures.items():
        place = ("sweep", "figures", name)
        if not _FILE_NAME.fullmatch(name):
            raise SettingError(place, "it names the figure's files, so use letters, digits and hyphens")
        if bool(figure.panels) == bool(figure.draw):
            raise SettingError(place, "give either `panels`, such as {gap: [iteration, rounds]}, or `draw`")
        if sum(map(len, figure.panels.values())) > _MOST_PANELS:
            raise SettingError((*place, "panels"), f"at most {_MOST_PANELS} fit in one figure")
        for pattern in figure.settings:
            if not matching([pattern], configs):
                raise SettingError(
                    (*place, "settings"), f"no setting matches '{pattern}'; {suggest(pattern, configs)}"
                )
        shown = [configs[label] for label in matching(figure.settings, configs)]
        _check_history((*place, "draw"), figure.draw, shown)
        for measure, costs in figure.panels.items():
            _check_measure((*place, "panels", measure), measure, shown)
            for cost in costs:
                if cost not in COSTS:
                    raise SettingError(
                        (*place, "panels", measure), f"unknown cost '{cost}'; {suggest(cost, COSTS)}"
                    )


def _check_measure(place: tuple[str, ...], measure: str, configs: Iterable[Mapping[str, Any]]) -> None:
    if measure not in MEASURES:
        raise SettingError(place, f"unknown measure '{measure}'; {suggest(measure, MEASURES)}")
    _check_history(place, measure, configs)


def _check_history(place: tuple[str, ...], wanted: str | None, configs: Iterable[Mapping[str, Any]]) -> None:
    for history in (config.get("history") or {} for config in configs):
        for key, needing in _HISTORY_KEYS.items():
            if wanted in needing and isinstance(history, dict) and not history.get(key):
                raise SettingError(place, f"{wanted} needs `history.{key}: true`")
