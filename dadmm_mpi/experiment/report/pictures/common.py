"""What several pictures are made of."""

from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes

from dadmm_mpi.arrays import Array
from dadmm_mpi.experiment.report.canvas import as_label, label_integer_axis

Arrays: TypeAlias = dict[str, Array]
MAX_NAMES = 30


def heatmap(axes: Axes, values: Array, rows: str, label: str, bounds: Array | None = None) -> None:
    """Draw a heat map, from blue through white to red for both signs. `bounds` are the columns' edges."""
    largest = float(np.nanmax(np.abs(values))) or 1.0
    colours, lowest = ("RdBu_r", -largest) if np.nanmin(values) < -1e-3 * largest else ("Blues", 0.0)
    left, right = (-0.5, values.shape[1] - 0.5) if bounds is None else bounds[[0, -1]]
    extent = left, right, len(values) - 0.5, -0.5
    image = axes.imshow(values, colours, aspect="auto", vmin=lowest, vmax=largest, extent=extent)
    image.set_interpolation("nearest" if max(values.shape) < 500 else "antialiased")
    axes.figure.colorbar(image, ax=axes, label=label)
    axes.grid(False)
    axes.set_facecolor("#BBBBBB")  # shows where an agent has fewer entries than others
    label_integer_axis(axes, rows, "y")


def name_columns(axes: Axes, names: Array, noun: str) -> None:
    """Write the names under the x axis if they fit, and else numbers."""
    label_integer_axis(axes, noun)
    if 0 < len(names) <= MAX_NAMES:
        is_crowded = max(map(len, names)) * len(names) > 60 * axes.get_position().width
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        axes.set_xticks(range(len(names)), [as_label(name, 20) for name in names], **slant)  # type: ignore[arg-type]
    axes.grid(False, axis="x")
