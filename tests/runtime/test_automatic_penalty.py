"""`penalty: auto` is free of units, and near the best fixed penalty."""

import numpy as np
import pytest

from benchmarks.tuning import study
from benchmarks.tuning.families import plain as plain_instance
from benchmarks.tuning.race import Race
from benchmarks.tuning.samples import FORMS, Units, draw
from benchmarks.tuning.suite import cases


def rescalings(form, sample, factor):
    yield Units(cost=factor)
    yield Units(variables=factor)
    if form != "network":
        yield Units(variables=factor ** np.eye(sample.problems[0].program.size)[0])
    if form in ("coupled", "shared"):
        yield Units(rows=factor ** np.eye(sample.rows)[0])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("cost", ["quadratic", "lasso", "linear"])
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_other_units_give_the_same_solution_about_as_soon(form, cost, factor):
    sample = draw(form, cost, np.random.default_rng(4))
    plain = study.solve(sample, Units())
    for units in rescalings(form, sample, factor):
        result = study.solve(sample, units)
        assert result.status == "converged" and result.iterations <= 2 * plain.iterations, units
        assert study.true_error(plain_instance(sample, units), result) < 1e-4
        if cost != "linear":
            np.testing.assert_allclose(np.array(result.x) / units.variables, plain.x, atol=1e-4)


@pytest.mark.parametrize("name", ["sensing", "dispatch, case30", "network lasso", "DC OPF, case30"])
def test_it_is_near_the_best_fixed_penalty(name, tmp_path):
    race = Race(next(case.config for case in cases(tmp_path) if case.name == name))
    automatic = race.lap(2000)
    assert automatic.iterations <= 4 * race.best_fixed(automatic.penalty, 2000).iterations < np.inf


def test_the_penalty_changes_ever_more_rarely(monkeypatch):
    """Noise keeps the run moving, and any change is worth making, so one comes whenever it is due."""
    monkeypatch.setattr("dadmm_mpi.runtime.tuning.thresholds.Penalty.LEAST_CHANGE", 1.0)
    sample = draw("coupled", "quadratic", np.random.default_rng(0))
    stop = {"tolerance": 0, "max_iterations": 3000}
    history = study.solve(sample, Units(), stop=stop, faults={"noise": 1e-6}).history
    changes = history["iteration"][:-1][np.diff(history["penalty"]) != 0]
    assert (
        len(changes) > 5
        and (changes[1:] >= 1.5 * changes[:-1]).all()
        and (np.diff(changes)[-3:] >= 100).all()
    )
