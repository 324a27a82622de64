"""The files of a report, and how they are told from a user's own beside them."""

import base64
from contextlib import suppress
from pathlib import Path

PAGE = "report.html"
FIGURES = "report-figures"
SIGNATURE = "<footer>dadmm-mpi"


def own_page(folder: Path) -> bytes | None:
    """The page in this folder, if a report wrote it."""
    with suppress(OSError):
        if SIGNATURE.encode() in (page := (folder / PAGE).read_bytes()):
            return page
    return None


def remove_report(folder: Path) -> None:
    """Delete a report's page and the figures that it shows, and nothing else."""
    if (page := own_page(folder)) is None:
        return
    for png in (folder / FIGURES).glob("*.png"):
        if b'base64,%s"' % base64.b64encode(png.read_bytes()) in page:
            png.with_suffix(".pdf").unlink(missing_ok=True)
            png.unlink()
    (folder / PAGE).unlink()
    with suppress(OSError):
        (folder / FIGURES).rmdir()
