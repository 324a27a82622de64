"""A split's run folder, used without the script that wrote it."""

import shutil
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import yaml
from centralized_models import fair, flow, svm

import dadmm_mpi as dadmm
from dadmm_mpi.catalog.custom.stored_agents import read_agents
from dadmm_mpi.cli.main import main
from dadmm_mpi.problems.digest import digest
from dadmm_mpi.runtime.checkpoint.archive import write_archive

FILE = "split-agents.bin"


def parts(model=fair, **sections):
    return dadmm.split(model(np.random.default_rng(0)), 3, **sections)


def bits(result):
    return result.status, result.iterations, np.concatenate(result.flat_x).tobytes()


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return parts().solve(out=tmp_path_factory.mktemp("split") / "run")


@pytest.fixture
def moved(finished, tmp_path):
    return shutil.copytree(finished.folder, tmp_path / "moved")


def test_it_resumes_on_other_ranks_with_the_same_bits(mpiexec, tmp_path):
    sections = {"graph": {"kind": "ties"}, "checkpoint": {"every": 10}}
    unbroken = parts(flow, **sections).solve(out=tmp_path / "unbroken")
    assert parts(flow, **sections).solve(out=tmp_path / "run", stop={"max_iterations": 20}).iterations == 20
    more = "stop.max_iterations=5000"
    done = mpiexec(2, sys.executable, "-m", "dadmm_mpi", "resume", str(tmp_path / "run"), "--set", more)
    assert done.returncode == 0 and "from the beginning" not in done.stderr, done.stderr
    assert bits(dadmm.Result.load(tmp_path / "run")) == bits(unbroken)


def test_a_stored_one_resumes_and_verifies(tmp_path):
    """It has 13 iterations towards the least ‖x − (0, …, 5)‖² with 0 ≤ x, Σx ≤ 6 and ‖(x₂, x₃)‖ ≤ 5."""
    folder = shutil.copytree(Path(__file__).parents[1] / "stored" / "split-1", tmp_path / "run")
    before = dadmm.Result.load(folder)
    assert main(["resume", str(folder), "--ranks", "1", "--set", "stop.max_iterations=5000"]) == 0
    after = dadmm.Result.load(folder)
    assert after.history[1]["seconds"] == before.history[1]["seconds"]  # not run again
    assert after.objective == pytest.approx(17, rel=1e-5)  # at (0, 0, 0, 1, 2, 3)
    assert main(["verify", str(folder)]) == 0


def test_a_later_solve_resumes_too(tmp_path):
    problem = parts(faults={"message_loss": 0.1}, checkpoint={"every": 10})
    problem.solve(stop={"max_iterations": 10})
    assert problem.solve(out=tmp_path, stop={"max_iterations": 20}).status == "max_iterations"
    assert main(["resume", str(tmp_path), "--ranks", "1", "--set", "stop.max_iterations=5000"]) == 0
    assert main(["verify", str(tmp_path)]) == 0


def test_it_verifies_and_reports_after_a_move(moved, capsys):
    assert main(["verify", str(moved)]) == 0 and "Verified" in capsys.readouterr().out
    assert main(["report", str(moved)]) == 0 and (moved / "report.html").is_file()


def test_it_verifies_with_shared_values_and_names_out_of_order(tmp_path):
    problem = svm(np.random.default_rng(0))
    assert list(dadmm.split(problem, [problem.variables()] * 2).solve(out=tmp_path).x[0]) == ["x", "bias"]
    assert main(["verify", str(tmp_path)]) == 0


def test_verify_finds_a_wrong_solution(moved, capsys):
    with np.load(moved / "solution.npz") as arrays:
        halved = {name: array / 2 for name, array in arrays.items()}
    np.savez(moved / "solution.npz", **halved)
    assert main(["verify", str(moved)]) == 1 and "WRONG" in capsys.readouterr().out


def test_it_starts_another_run_from_python_and_from_its_config(finished, tmp_path):
    assert parts(warm_start=finished).solve().iterations < finished.iterations / 2
    config = finished.folder / "config.yaml"
    warm = f"warm_start={finished.folder}"
    assert main(["run", str(config), "--set", warm, "--ranks", "1", "--out", str(tmp_path / "next")]) == 0
    assert dadmm.Result.load(tmp_path / "next").iterations < finished.iterations / 2
    assert main(["verify", str(tmp_path / "next")]) == 0


def test_every_kind_of_term_is_stored_as_it_is(tmp_path):
    x, X = cp.Variable(300, name="$"), cp.Variable((2, 2), symmetric=True)
    cost = cp.sum_squares(x - 1) + cp.tv(x) + cp.norm1(x) + cp.norm(x[:2]) + cp.log_sum_exp(x[3:6] + 1)
    cost += cp.sum(cp.power(x[:3] + 5, 1.5)) - cp.log_det(X)
    rules = [cp.norm(x[7:9]) <= 1, X << np.eye(2), cp.sum(x) == 1, x[0] + x[1] <= 2, x >= -3]
    problem = dadmm.split(cp.Problem(cp.Minimize(cost), rules), 1)
    problem.solve(out=tmp_path, stop={"max_iterations": 1})
    [stored], *_ = read_agents(tmp_path / FILE)
    built = problem._problem_of(0)
    assert digest(stored.program) == digest(built.program) and stored.variables == built.variables


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.unlink(), "there is no file"),
        (lambda path: path.write_bytes(path.read_bytes()[:-9]), "is damaged"),
        (lambda path: write_archive(path, {"format": 2}), "newer format"),
    ],
)
def test_a_file_that_cannot_be_used_gets_one_message(moved, spoil, words, capsys):
    spoil(moved / FILE)
    for command in "verify", "resume":
        assert main([command, str(moved)]) == 2
        assert words in (message := capsys.readouterr().err) and FILE in message


def test_a_folder_of_a_release_that_stored_no_agents_opens_and_says_why_it_cannot_resume(moved, capsys):
    config = yaml.safe_load((moved / "config.yaml").read_text())
    config["problem"] = {"kind": "python", "model": "/site/splitting/problem.py:SplitProblem._agent"}
    (moved / "config.yaml").write_text(yaml.safe_dump(config))
    (moved / FILE).unlink()
    assert dadmm.Result.load(moved).status == "converged"
    for command in "verify", "resume":
        assert main([command, str(moved)]) == 2 and "came from dadmm.split" in capsys.readouterr().err
