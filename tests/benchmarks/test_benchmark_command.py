"""The benchmark still runs, and would notice a wrong answer. Nothing here depends on a time."""

import numpy as np
import pytest

from benchmarks.__main__ import CASES, main
from benchmarks.bench import Bench
from benchmarks.figures import Figure


@pytest.mark.parametrize("case", CASES)
def test_a_case_runs_and_its_answers_are_right(case, capsys):
    assert main([case, "--quick"]) == 0
    assert "all answers are right" in capsys.readouterr().out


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
