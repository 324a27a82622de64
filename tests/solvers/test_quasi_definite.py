import numpy as np
import pytest
import scipy.sparse

from dadmm_mpi.solvers.numerics.quasi_definite import QuasiDefinite


def upper(corner):
    return scipy.sparse.csc_matrix(np.array([[1.0, 1.0], [0.0, corner]]))


def test_a_singular_matrix_is_reported_at_first_and_in_an_update():
    with pytest.raises(np.linalg.LinAlgError):
        QuasiDefinite(upper(1.0))
    factors = QuasiDefinite(upper(2.0))
    with pytest.raises(np.linalg.LinAlgError):
        factors.update(upper(1.0))
    factors.update(upper(-1.0))
    np.testing.assert_allclose(factors.solve(np.array([3.0, 1.0])), [2, 1])
