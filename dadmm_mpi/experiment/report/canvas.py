"""What all figures share: the look, and safe ways to put numbers and users' text on them."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, FigureBase
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import EngFormatter, LogFormatterSciNotation, MaxNLocator, NullFormatter, NullLocator

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import printable

# From Okabe and Ito's palette for colour-blind readers, without the yellow that fades on white.
COLOURS = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#222222"
BLUE, RED, GREEN, ORANGE, PINK, SKY, BLACK = COLOURS
GREY, PALE = "#777777", "#DDDDDD"
WIDTH = 7.2  # inches: the text of a two-column page
FLOOR = 1e-16
CEILING = 1e30

_WIDE_RANGE = 100  # a logarithmic axis that spans more needs no minor ticks, which are slow to draw
_POWER = re.compile(r"\$\\mathdefault\{10\^\{(-?\d+)\}\}\$")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)), (0, (2.5, 1.2)))
_STYLE = Path(__file__).with_name("figures.mplstyle")


class Chart(NamedTuple):
    """A figure that is yet to be drawn, with its text on the page and its height in inches."""

    name: str
    """The name of its files, without their extension."""
    title: str
    caption: str
    height: float
    draw: Callable[[FigureBase], None]


class Canvas(Figure):
    """A figure that a notebook shows without pyplot, and that keeps its look under any matplotlibrc."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with styled():
            super().savefig(*arguments, **options)

    def fix_layout(self) -> None:
        """Lay it out once. While it has a layout engine, each saving draws it twice."""
        with styled():
            self.set_dpi(matplotlib.rcParams["savefig.dpi"])
            FigureCanvasAgg(self)  # keeps its renderer, and so the measured texts, for a PNG
            ConstrainedLayoutEngine().execute(self)
            self.set_layout_engine(None)

    def as_bytes(self, kind: str, **options: Any) -> bytes:
        """The figure as the bytes of a file in this format."""
        file = io.BytesIO()
        self.savefig(file, format=kind, **options)
        return file.getvalue()

    def _repr_png_(self) -> bytes:
        return self.as_bytes("png", dpi=120)


def render(*charts: Chart) -> Canvas:
    """The charts in one figure, each below the last."""
    heights = [chart.height for chart in charts]
    with styled():
        canvas = Canvas(figsize=(WIDTH, sum(heights)), layout="constrained")
        parts = canvas.subfigures(len(charts), height_ratios=heights) if len(charts) > 1 else [canvas]
        for chart, part in zip(charts, parts, strict=True):  # type: ignore[arg-type]
            chart.draw(part)
        for axes in canvas.axes:
            for axis in (axes.xaxis, axes.yaxis):
                if type(axis.get_major_formatter()) is LogFormatterSciNotation:
                    axis.set_major_formatter(_PowersOfTen())
                low, high = sorted(axis.get_view_interval())
                if axis.get_scale() == "log" and high > _WIDE_RANGE * low:
                    axis.set_minor_locator(NullLocator())
    return canvas


class _PowersOfTen(LogFormatterSciNotation):
    """Writes tick labels such as 10⁻³ as plain text. Matplotlib's formulas are slow to typeset."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        label = super().__call__(x, pos)
        power = _POWER.fullmatch(label)
        return f"10{power[1].translate(_RAISED)}" if power else label


@contextmanager
def styled() -> Iterator[None]:
    """Within it, figures have the report's look whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings(
            "ignore", "Glyph .* missing|Matplotlib currently does not|Attempting to set identical"
        )
        yield


def line_style(number: int) -> dict[str, Any]:
    """The style of the line with this number. The first 35 all differ, and neighbours do so in two ways."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def as_label(text: object, longest: int = 40) -> str:
    """A user's text as a label: one line, cut in the middle if long, and never read as a formula."""
    line = printable(text).replace("\n", " ")
    if len(line) > longest:
        line = f"{line[: longest // 2 - 1]}…{line[-(longest // 2) :]}"
    if line.startswith("_"):  # a legend would hide it
        line = f" {line}"
    return line.replace("$", r"\$")


def loggable(values: Array) -> Array:
    """Clip values to what a logarithmic axis can show. NaN stays, and leaves a gap."""
    return np.clip(values, FLOOR, CEILING)


def label_integer_axis(axes: Axes, label: str, along: str = "x", log: bool = False) -> None:
    """Label an axis of whole numbers, and write its ticks as 2k or 1.5M."""
    axes.set(**{f"{along}label": label, f"{along}scale": "log" if log else "linear"})
    axis = getattr(axes, f"{along}axis")
    axis.set_major_formatter(EngFormatter(sep=""))
    axis.set_minor_formatter(NullFormatter())
    if not log:
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def legend_above(axes: Axes, columns: int = 3) -> None:
    """Put the legend above the axes, where it covers no data."""
    spacing = {"borderaxespad": 0.1, "borderpad": 0.2, "columnspacing": 1.2, "handlelength": 2}
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, **spacing)
