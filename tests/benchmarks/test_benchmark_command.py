"""The benchmark still runs, and would notice a wrong answer. Nothing here depends on a time."""

import re

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_matrix, eye

from benchmarks.__main__ import CASES, main
from benchmarks.bench import Bench
from benchmarks.figures import Figure


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_a_case_runs_and_its_answers_are_right(case, capsys):
    assert main([case, "--quick"]) == 0
    assert "all answers are right" in capsys.readouterr().out


def test_public_problems_are_read_from_a_folder_and_judged(tmp_path, capsys):
    rows = " N cost\n L first\n G second\n"
    columns = " x cost -1 first 1\n x second 1\n y cost -2 first 1\n y second -1\n"
    (tmp_path / "lp.mps").write_text(
        f"NAME lp\nROWS\n{rows}COLUMNS\n{columns}RHS\n b first 4 second 1\nENDATA\n"
    )
    qp = {
        "P": eye(2),
        "q": [-1, -1],
        "r": 0,
        "A": csc_matrix([[1.0, 1], [1, 1]]),
        "l": [2, -1e20],
        "u": [3, 1],
    }
    savemat(tmp_path / "infeasible.mat", qp)
    assert main(["public", "--quick", "--problems", str(tmp_path)]) == 0
    assert re.search(r"right, of 2 +2\b", capsys.readouterr().out)


def test_a_wrong_answer_gives_no_figure(monkeypatch, capsys):
    monkeypatch.setattr(Bench, "launch", lambda *_, **__: [(1.0, np.ones(20))] * 2)
    assert main(["least-squares", "--quick"]) == 1
    output = capsys.readouterr()
    assert "bare.relaxed_admm gave a wrong answer" in output.err
    assert "µs" not in output.out


def test_the_median_decides_whether_a_target_is_met():
    assert Figure("ratio", [60, 49, 45], at_least=50).line(True).split() == (
        ["ratio", "49.0", "×", "45.0", "to", "60.0", "target", "≥", "50:", "MISSED"]
    )
    assert Figure("ratio", [3, 3.5, 9], at_most=4).line(True).endswith("target ≤ 4: met")


def test_an_unknown_case_is_answered_with_the_nearest(capsys):
    with pytest.raises(SystemExit):
        main(["laso"])
    assert "lasso" in capsys.readouterr().err.splitlines()[-1]
