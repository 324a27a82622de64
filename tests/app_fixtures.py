import re
from subprocess import CompletedProcess

import pytest

from dadmm_mpi.cli.main import main


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def draft_figures(monkeypatch, tmp_path_factory):
    """Figures drawn and saved in full, but with fewer pixels and the kind of font that is quick to embed."""
    from dadmm_mpi.experiment.report import canvas

    style = re.sub(r"pdf.fonttype: \d+", "pdf.fonttype: 3", canvas._STYLE.read_text())
    draft = tmp_path_factory.getbasetemp() / "draft.mplstyle"
    draft.write_text(re.sub(r"savefig.dpi: \d+", "savefig.dpi: 50", style))
    monkeypatch.setattr(canvas, "_STYLE", draft)


@pytest.fixture
def dadmm(capsys):
    """The command, run within the test's own process."""

    def run(*words):
        capsys.readouterr()
        try:
            status = main(list(map(str, words)))
        except SystemExit as stop:
            status = stop.code
        return CompletedProcess(words, status, *capsys.readouterr())

    return run
