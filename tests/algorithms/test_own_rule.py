"""The manual's example of a user's rule gets all that a built-in one does."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from qp_problems import GRAPHS, optimum, qp_problem

import dadmm_mpi as dadmm
from dadmm_mpi.cli.main import main

MANUAL = Path(__file__).parents[2] / "docs" / "algorithms.md"
GRAPH = GRAPHS["random"]
PROBLEM = qp_problem("constrained consensus", GRAPH)
DROPOUT = {"agent_activity": 0.8, "link_failure": 0.3}


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "edge_admm.py"
    path.write_text(re.search(r"(?s)# edge_admm.py\n(.*?)```", MANUAL.read_text())[1])
    return path


@pytest.mark.parametrize("faults", [{}, DROPOUT])
def test_it_is_tuned_and_stops_at_the_optimum(file, faults):
    result = dadmm.solve(PROBLEM, GRAPH, algorithm=runpy.run_path(file)["EdgeAdmm"], faults=faults)
    cost, x = optimum(PROBLEM, GRAPH)
    assert (result.status, result.objective) == ("converged", pytest.approx(cost, rel=1e-5))
    np.testing.assert_allclose(result.x, x, atol=1e-4)


def test_an_annotated_declaration_is_no_option(file):
    class Annotated(runpy.run_path(file)["EdgeAdmm"]):
        sends_shared_rows: bool = True
        takes_events: bool = True
        waits: bool = True

    assert Annotated().options().keys() == Annotated.__base__().options().keys()


def test_it_resumes_bit_for_bit_until_its_file_changes(file, tmp_path, capsys):
    def solve(iterations, **more):
        algorithm, stop = {"name": f"{file}:EdgeAdmm", "dual_step": 1.1}, {"max_iterations": iterations}
        return dadmm.solve(PROBLEM, GRAPH, algorithm=algorithm, faults=DROPOUT, stop=stop, **more)

    def resume(iterations):
        return main(["resume", str(folder), "--ranks", "1", "--set", f"stop.max_iterations={iterations}"])

    folder = solve(25, out=tmp_path / "run").folder
    assert resume(50) == 3
    np.testing.assert_array_equal(dadmm.Result.load(folder).x, solve(50).x)
    file.write_text(file.read_text().replace("/ 2)", "/ 3)"))
    assert resume(60) == 2 and "changed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (
            {"faults": {"message_loss": 0.1}, "algorithm": {"synchronize": False}},
            "EdgeAdmm does not tolerate message_loss.*relaxed-admm",
        ),
        ({"algorithm": {"dual_stp": 1}}, "dual_stp.*unknown key.*dual_step"),
        ({"algorithm": {"dual_step": "big"}}, "dual_step.*must be a finite number"),
        ({"problem": {"kind": "ev-charging", "vehicles": 6}}, "solves the consensus form.*relaxed-dc-admm"),
    ],
)
def test_its_declarations_are_checked(file, settings, cause):
    algorithm = {"name": f"{file}:EdgeAdmm"} | settings.get("algorithm", {})
    with pytest.raises(dadmm.InputError, match=cause):
        dadmm.solve(**{"problem": PROBLEM, "graph": GRAPH} | settings | {"algorithm": algorithm})


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('("consensus",)', '"consensus"', "forms must be a tuple"),
        ('"link_failure")', '"link_failures")', "tolerates has 'link_failures'.*link_failure"),
        ("rho = self.penalty", "rho = self.rho = self.penalty", "keep 'rho' in the state"),
        ("Exchange(x)", "Exchange(list(x))", "NumPy vector"),
    ],
)
def test_a_slip_in_its_file_is_named(file, old, new, cause):
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises((dadmm.InputError, dadmm.RunError), match=cause):
        dadmm.solve(PROBLEM, GRAPH, algorithm=f"{file}:EdgeAdmm")
