"""The order from an error, and the error against the order."""

import numpy as np
import pytest
import reference
import rirka
from models import convection, oscillators, random_stable

pytestmark = pytest.mark.numerical


@pytest.mark.parametrize(
    ("system", "target"),
    [
        (random_stable(1), 0.1),
        (convection(26), 1e-2),
        (convection(21), 1e-5),
        (oscillators(210), 0.4),
    ],
)
@pytest.mark.thorough
def test_the_order_is_close_to_the_smallest(system, target):
    result = rirka.reduce(system, error=target)
    error = reference.h2_error(system, result.rom)
    assert result.converged
    assert error <= target
    assert result.error_estimate == pytest.approx(error, rel=1e-2)
    assert reference.h2_error(system, rirka.reduce(system, result.rom.order - 2).rom) > target


def test_an_order_limit_is_reported():
    with pytest.warns(rirka.ConvergenceWarning, match="1e-06 was not reached.*max_order"):
        result = rirka.reduce(convection(22), error=1e-6, max_order=4)
    assert (result.rom.order, result.converged, result.stable) == (4, False, True)


def test_an_error_below_rounding_is_reported():
    system = convection(7)
    with pytest.warns(rirka.ConvergenceWarning, match="not reached"):
        result = rirka.reduce(system, error=1e-18)
    assert rirka.h2_error(system, result) < 1e-11


def test_error_curve_follows_single_reductions():
    system, orders = convection(22), [8, 2, 5]
    singles = [reference.h2_error(system, rirka.reduce(system, order).rom) for order in orders]
    np.testing.assert_allclose(rirka.error_curve(system, orders), singles, rtol=0.03)
