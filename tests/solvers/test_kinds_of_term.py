"""The table of kinds against the functions themselves. Solvers and proofs rely on each of its claims."""

import numpy as np
import pytest

from dadmm_mpi.program.losses import BLOCK_FUNCTIONS, FUNCTIONS
from dadmm_mpi.program.terms.kinds import KINDS

POINTS = np.linspace(-3.05, 3.05, 40)
STEP = 1e-4
FAR = 1e6


def test_every_loss_has_a_row():
    assert {*FUNCTIONS, *BLOCK_FUNCTIONS} <= set(KINDS)


@pytest.mark.parametrize("kind", FUNCTIONS)
def test_a_row_describes_its_function(kind):
    traits, value = KINDS[kind], FUNCTIONS[kind].value
    before, at, after = (value(POINTS + shift) for shift in (-STEP, 0, STEP))
    assert traits.is_homogeneous == np.allclose(value(2 * POINTS), 2 * at)
    if traits.slopes:
        np.testing.assert_allclose(at, np.outer(traits.slopes, POINTS).max(axis=0))
    if traits.quadratic_range:
        slopes = (after - before) / (2 * STEP)
        np.testing.assert_allclose(slopes, np.clip(POINTS, *traits.quadratic_range), atol=1e-8)
    if traits.is_smooth:
        curvatures = (after - 2 * at + before) / STEP**2
        assert curvatures.max() == pytest.approx(traits.most_curvature, rel=0.01)


@pytest.mark.parametrize("kind", FUNCTIONS)
def test_a_row_tells_the_slopes_far_out(kind):
    traits = KINDS[kind]
    directions = np.array([1.0] if traits.has_domain else [1.0, -1.0])
    slopes = FUNCTIONS[kind].value(FAR * directions) / FAR
    low, high = KINDS[traits.recession].slopes if traits.recession else (0.0, 0.0)
    expected = np.where(directions > 0, high, -low)
    np.testing.assert_allclose(np.minimum(slopes, 10), np.minimum(expected, 10), atol=1e-4)
