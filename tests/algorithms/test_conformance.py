import sys

import conformance_cases
import numpy as np
import pytest
from app_support import besides_acceleration
from conformance_cases import CASES, iterates, with_automatic_penalty
from conformance_reference import x_after

import dadmm_mpi as dadmm


def test_every_case_is_there():
    assert len(CASES) == 19


@pytest.mark.parametrize("name", CASES)
def test_the_stored_iterates_are_those_of_the_plain_loop(name):
    found = x_after(CASES[name]["config"])
    for iteration, expected in CASES[name]["x_after"].items():
        np.testing.assert_allclose(
            np.concatenate(found[iteration]), np.concatenate(expected), rtol=0, atol=1e-7
        )


@pytest.mark.parametrize("name", CASES)
def test_the_iterates_are_those_of_the_published_rule(name):
    found = iterates(name)
    for iteration, expected in CASES[name]["x_after"].items():
        np.testing.assert_allclose(found[int(iteration) - 1], np.concatenate(expected), rtol=0, atol=1e-7)


@pytest.mark.parametrize("name", [name for name in CASES if "subgradient" not in name])
def test_each_case_reaches_its_optimum(name):
    result = dadmm.solve(**CASES[name]["config"] | {"stop": {"tolerance": 1e-6}})
    assert result.status == "converged"
    assert result.objective == pytest.approx(CASES[name]["optimum"]["objective"], rel=2e-5)


@pytest.mark.parametrize("ranks", [2, 6])
def test_any_number_of_ranks_gives_the_same_bits(mpiexec, tmp_path, ranks):
    done = mpiexec(ranks, sys.executable, conformance_cases.__file__, tmp_path / "found.npz", timeout=120)
    assert (done.returncode, besides_acceleration(done.stderr)) == (0, "")
    found = np.load(tmp_path / "found.npz")
    for name in CASES:
        np.testing.assert_array_equal(found[name], iterates(name), err_msg=name)
        np.testing.assert_array_equal(found[f"{name} auto"], with_automatic_penalty(name), err_msg=name)
