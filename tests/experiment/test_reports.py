"""`dadmm report` on a run, and `Result.plot`."""

import re
from pathlib import Path

import pytest
from app_support import DISPATCH, the_error, write

import dadmm_mpi
from dadmm_mpi.catalog import KINDS
from dadmm_mpi.experiment.report import canvas, run_charts
from dadmm_mpi.experiment.report.pictures import models, picture_of
from dadmm_mpi.experiment.results.folder import EXTRAS
from dadmm_mpi.experiment.results.history_io import History

HOSTILE = "<script>alert(1)</script> $\\frac$"


def test_the_page_is_self_contained_and_shows_text_as_text(dadmm):
    config = write("c.yaml", DISPATCH.replace("{pmin: 150", f"{{name: '{HOSTILE}', pmin: 150"))
    assert dadmm("run", config, "--ranks", 1, "--out", "<i>run").returncode == 0
    assert dadmm("report", "<i>run").returncode == 0
    page = Path("<i>run/report.html").read_text()
    assert "Solved." in page and "8194.3" in page and "&lt;script&gt;" in page
    assert not re.search(r'<script|<i>|<link|href=|src="(?!data:)', page)
    figures = {path.name for path in Path("<i>run/report-figures").iterdir()}
    assert {"convergence.pdf", "convergence.png", "cost.pdf", "graph.pdf", "traffic.pdf"} < figures
    assert b"/FontFile2" in Path("<i>run/report-figures/graph.pdf").read_bytes()  # as publishers want it


def test_a_report_and_the_next_run_leave_a_users_own_files_alone(dadmm, draft_figures):
    run = ["run", write("c.yaml", DISPATCH), "--ranks=1", "--out=run", "--force", "--set=graph.kind=line"]
    dadmm(*run)
    mine = [write(f"run/report-figures/mine.{kind}", "mine") for kind in ("pdf", "png")]
    assert dadmm("report", "run").returncode == 0
    dadmm(*run)
    assert sorted(Path("run").glob("report*/*")) == mine and not Path("run/report.html").exists()
    page = write("run/report.html", "mine")
    dadmm(*run)
    assert "would be lost" in the_error(dadmm("report", "run"), 2) and page.read_text() == "mine"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("problem.demand=5000", "infeasible"),
        ("stop.max_iterations=1", "out of iterations"),
        ("algorithm={name: tracking-admm, penalty: 1e300}", "Not solved"),
    ],
)
def test_a_run_without_a_solution_says_so(dadmm, draft_figures, change, words):
    config = write("c.yaml", DISPATCH + "stop: {max_iterations: 300}")
    assert dadmm("run", config, "--ranks", 1, "--out", "run", "--set", change).returncode == 3
    assert dadmm("report", "run").returncode == 0
    assert (
        words in re.search('verdict warning"><strong>(.*?)</strong>', Path("run/report.html").read_text())[1]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_draws_its_own_picture(dadmm, kind):
    assert dadmm("init", kind).returncode == 0
    dadmm("run", f"{kind}.yaml", "--ranks", 1, "--out", "run", "--set", "stop.max_iterations=10")
    result = dadmm_mpi.Result.load("run")
    usual = {"solution.npz", "solution.csv", "picture.npz", "iterates.npz", "multipliers.npz"}
    extras = set(result.summary["files"]) - usual
    assert extras == set(EXTRAS.get(kind, ()))  # or a user's could be overwritten
    shows_plain_variables = picture_of(result).draw.func in (models.consensus, models.variables)
    assert shows_plain_variables == (kind in ("qp", "python", "sensing"))
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("columns", "costs"),
    [
        ({"bytes": 80, "control_bytes": 16, "rounds": 7}, {"rounds": 7, "bytes sent": 96}),
        ({"bytes": 80}, {"bytes sent": 80}),  # an older folder
        ({"bytes": 0, "control_bytes": 0, "rounds": 0}, {}),  # one agent
    ],
)
def test_the_error_is_drawn_against_each_cost_that_the_history_has(columns, costs):
    row = {"iteration": 3, "primal_residual": 0.1, "dual_residual": 0.2, "seconds": 0.5} | columns
    figure = canvas.render(run_charts.cost(History([row]), 1e-6))
    drawn = {axes.get_xlabel(): axes.lines[0].get_xydata().tolist() for axes in figure.axes}
    assert drawn == {name: [[x, 0.2]] for name, x in ({"iteration": 3, "seconds": 0.5} | costs).items()}


def test_a_folder_that_holds_no_run_is_refused(dadmm):
    assert "no such folder" in the_error(dadmm("report", "nowhere"), 2)
    assert "neither" in the_error(dadmm("report", "."), 2)
