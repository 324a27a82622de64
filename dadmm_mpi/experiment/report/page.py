"""One HTML page that needs no other file. All text passes through `escape` here, and only here."""

import base64
import html
from collections.abc import Iterable, Sequence
from pathlib import Path

from dadmm_mpi.errors import InputError, printable
from dadmm_mpi.experiment.report.canvas import Chart, render
from dadmm_mpi.experiment.results.files import replacing, write_text, writing
from dadmm_mpi.experiment.results.report_files import FIGURES, PAGE, SIGNATURE, own_page, remove_report
from dadmm_mpi.version import __version__

_CSS = Path(__file__).with_name("page.css").read_text("utf-8")


class Page:
    """A report, built part by part and then written at once."""

    def __init__(self, folder: Path, title: str) -> None:
        self.folder = folder
        self.title = title
        self._parts = [f"<h1>{escape(title)}</h1>"]
        self._files: dict[str, bytes] = {}

    def verdict(self, headline: str, text: str, is_good: bool) -> None:
        """Add the box that says how it ended."""
        kind = "verdict" if is_good else "verdict warning"
        self._parts.append(f'<p class="{kind}"><strong>{escape(headline)}</strong> {escape(text)}</p>')

    def heading(self, text: str) -> None:
        """Begin a section."""
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def note(self, text: str) -> None:
        """Add a remark in small print."""
        self._parts.append(f'<p class="note">{escape(text)}</p>')

    def facts(self, facts: dict[str, str]) -> None:
        """Add a grid of named values."""
        pairs = (f"<div><dt>{escape(name)}</dt><dd>{escape(text)}</dd></div>" for name, text in facts.items())
        self._parts.append(f"<dl>{''.join(pairs)}</dl>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]], texts: Sequence[str]) -> None:
        """Add a table. The columns named in `texts` align left, and the others, which hold numbers, right."""
        classes = [' class="text"' if name in texts else "" for name in header]

        def line(tag: str, cells: Sequence[object]) -> str:
            pairs = zip(classes, cells, strict=True)
            return f"<tr>{''.join(f'<{tag}{kind}>{escape(cell)}</{tag}>' for kind, cell in pairs)}</tr>\n"

        lines = line("th", header) + "".join(line("td", row) for row in rows)
        self._parts.append(f'<div class="scroll"><table>{lines}</table></div>')

    def listing(self, title: str, text: str) -> None:
        """Add a file's text, folded away."""
        self._parts.append(f"<details><summary>{escape(title)}</summary><pre>{escape(text)}</pre></details>")

    def chart(self, chart: Chart) -> None:
        """Add a figure, and keep it for its PNG and PDF files."""
        canvas = render(chart)
        canvas.fix_layout()
        png = canvas.as_bytes("png")
        self._files[f"{chart.name}.png"] = png
        self._files[f"{chart.name}.pdf"] = canvas.as_bytes("pdf", metadata={"CreationDate": None})
        source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        self.heading(chart.title)
        self._parts.append(
            f'<figure><img alt="{escape(chart.title)}" src="{source}">'
            f"<figcaption>{escape(chart.caption)}</figcaption></figure>"
        )

    def write(self) -> Path:
        """Write report.html and its figures, in place of an earlier report."""
        figures = self.folder / FIGURES
        path = self.folder / PAGE
        if path.exists() and own_page(self.folder) is None:
            raise InputError(f"{path} is not a report of dadmm's and would be lost; move it away")
        with writing(figures):
            remove_report(self.folder)
            figures.mkdir(exist_ok=True)
        for name, content in self._files.items():
            with replacing(figures / name) as file:
                file.write(content)
        lines = [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(self.title)}</title><style>\n{_CSS}</style></head><body>",
            *self._parts,
            f"{SIGNATURE} {__version__}. The figures are in {FIGURES}/ as PDF and PNG.</footer>",
            "</body></html>\n",
        ]
        write_text(path, "\n".join(lines))
        return path


def escape(text: object) -> str:
    """The text, made safe for HTML."""
    return html.escape(printable(text))
