"""Changes to a problem that must not change its answer. The answer is that of HiGHS or Clarabel."""

import numpy as np
import pytest
from scipy.sparse import csr_array, diags_array, vstack

from benchmarks.qp import status_for
from benchmarks.tuning.as_written import by_names, by_rows, by_split, draw_qp


def with_rows(qp, A, low, high):
    return qp._replace(
        A=vstack([qp.A, csr_array(A)], format="csr"),
        low=np.append(qp.low, low),
        high=np.append(qp.high, high),
    )


def noise(qp, rng):
    sides = 1e-15 * rng.normal(size=len(qp.low))
    A = qp.A.copy()
    A.data *= 1 + 1e-15 * rng.normal(size=A.nnz)
    return qp._replace(
        q=qp.q + 1e-15 * rng.normal(size=len(qp.q)), A=A, low=qp.low + sides, high=qp.high + sides
    ), np.eye(len(qp.q))


def idle_constraint(qp, rng):
    limit = 10.0 ** rng.integers(4, 12) if np.isfinite(qp.optimum()) else 1e30
    return with_rows(qp, rng.normal(size=(1, len(qp.q))), -np.inf, limit), np.eye(len(qp.q))


def duplicated_row(qp, rng):
    return with_rows(qp, qp.A[[0]], qp.low[0], qp.high[0]), np.eye(len(qp.q))


def in_other_variables(qp, T):
    """In y, where x = T y."""
    return qp._replace(P=csr_array(T.T @ qp.P @ T), q=T.T @ qp.q, A=csr_array(qp.A @ T)), T


def other_units(qp, rng):
    rows = 10 ** rng.uniform(-2, 2, len(qp.low))
    scaled = qp._replace(A=diags_array(rows) @ qp.A, low=rows * qp.low, high=rows * qp.high)
    return in_other_variables(scaled, np.diag(10 ** rng.uniform(-3, 3, len(qp.q))))


def another_order(qp, rng):
    rows = rng.permutation(len(qp.low))
    shuffled = qp._replace(A=qp.A[rows], low=qp.low[rows], high=qp.high[rows])
    return in_other_variables(shuffled, rng.permutation(np.eye(len(qp.q))))


@pytest.mark.parametrize("change", [noise, idle_constraint, duplicated_row, other_units, another_order])
@pytest.mark.parametrize("seed", range(9))
def test_the_answer_stays(change, seed):
    rng = np.random.default_rng(seed)
    qp = draw_qp(rng, is_linear=seed < 6)
    changed, T = change(qp, rng)
    result, y = (by_rows, by_split, by_names)[seed % 3](changed, rng, stop={"max_iterations": 3000})
    optimum = qp.optimum()
    assert result.status == status_for(optimum), result.message
    assert result.status != "converged" or qp.error(T @ y, optimum) <= 1e-4
