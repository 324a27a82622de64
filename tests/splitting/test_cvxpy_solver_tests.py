"""The problems with which CVXPY tests a solver, through `split`, against the answers that come with them."""

import re

import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as standard

import dadmm_mpi as dadmm

ARGUMENTS = {"socp_3": [(0,), (1,)], "sdp_1": [("min",), ("max",)]}
PROBLEMS = [
    pytest.param(name, arguments, id="-".join([name, *map(str, arguments)]))
    for name in dir(standard)
    if re.match("(lp|qp|socp|sdp|expcone|pcp)_", name)
    for arguments in ARGUMENTS.get(name, [()])
]


@pytest.mark.parametrize(("name", "arguments"), PROBLEMS)
def test_objective_values_and_duals(name, arguments):
    case = getattr(standard, name)(*arguments)
    result = dadmm.split(case.prob, 2).solve()
    if case.expect_val is not None and np.isinf(case.expect_val):
        assert case.prob.value == case.expect_val
        return
    assert result.status == "converged"
    case.verify_objective(places=2 if name == "sdp_1" else 3)  # of that one, two are recorded
    if name == "lp_5":  # it has many solutions
        case.check_primal_feasibility(places=3)
    else:
        case.verify_primal_values(places=3)
    if name == "sdp_2":  # a primal value is recorded in place of a dual
        case.check_dual_domains(places=3)
        case.check_complementarity(places=2)
    else:
        case.verify_dual_values(places=3)
