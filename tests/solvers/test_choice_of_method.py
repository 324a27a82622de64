"""Which method takes which program. A poor choice still gives the right answer, so no other test sees it."""

import numpy as np
import pytest
import scipy.sparse
from random_programs import random_program

from dadmm_mpi.errors import InputError
from dadmm_mpi.program.program import Program
from dadmm_mpi.solvers.choose import make_solver


def program_with(parts, size):
    return random_program(np.random.default_rng(0), parts, size)


@pytest.mark.parametrize(
    ("parts", "size", "method"),
    [
        ({"diagonal", "l1", "box"}, 5, "closed form"),
        ({"definite", "E"}, 5, "linear system"),
        ({"definite", "l1"}, 200, "dense active set"),
        ({"definite", "l1"}, 201, "projected Newton"),
        ({"definite", "groups"}, 5, "projected Newton"),
        ({"hinge"}, 5, "dense active set"),
        ({"hinge"}, 230, "semismooth Newton"),
        ({"l1", "G"}, 200, "dense active set"),
        ({"l1", "G"}, 201, "method of multipliers"),
        ({"logistic", "box"}, 40, "semismooth Newton"),
        ({"logistic", "box"}, 41, "projected Newton"),
        ({"logistic"}, 41, "semismooth Newton"),
        ({"logistic", "ball"}, 5, "semismooth Newton"),
        ({"cone"}, 5, "semismooth Newton"),
    ],
)
def test_dense_programs(parts, size, method):
    assert make_solver(program_with(parts, size), None).method == method


@pytest.mark.parametrize(
    ("size", "free", "method"),
    [(300, 60, "dense active set"), (300, 61, "sparse active set"), (301, 60, "sparse active set")],
)
def test_a_sparse_program_is_solved_densely_only_with_few_free_directions(size, free, method):
    E = scipy.sparse.eye_array(size - free, size, format="csr")
    program = Program(size, lower=np.zeros(size), E=E, e=np.ones(size - free))
    assert make_solver(program, None).method == method


@pytest.mark.parametrize(
    ("name", "program", "cause"),
    [
        ("bsun", Program(2), "unknown inner solver 'bsun'; did you mean 'bsum'"),
        ("bsum", program_with({"cone"}, 3), "'bsum' cannot take this problem: .* none for cones"),
        ("admm", Program(2001), "'admm' cannot take this problem: .* at most 2000 variables; set algorithm"),
    ],
)
def test_an_inner_solver_says_why_it_refuses(name, program, cause):
    with pytest.raises(InputError, match=cause):
        make_solver(program, None, method=name)
