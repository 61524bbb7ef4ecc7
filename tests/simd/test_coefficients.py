"""Compiled expressions of the place and the time, against NumPy."""

import numpy as np
import pytest

from chfdm_cli.simd.coefficients import coefficient
from tests.support import member


@pytest.mark.parametrize("shape", [(2, 2, 3), (5, 3, 7)])  # less than a vector, and an odd count
def test_an_expression_tells_x_y_z_and_t_apart(shape):
    sigma = member(dimension=3, n=4, sigma="u + 2*x + 3*y^2 + 5*z^3 + 7*t").problem.sigma
    u = np.random.default_rng(0).normal(size=(2, *shape))
    x, y, z = np.ix_(*(np.linspace(0.1, 1, count) for count in shape))
    found = coefficient(sigma.tree)(u, 0.5, x=x, y=y, z=z)
    np.testing.assert_allclose(found, u + 2 * x + 3 * y**2 + 5 * z**3 + 3.5, rtol=1e-14)
