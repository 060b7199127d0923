"""Everyday models, and those with more resonances than a projection holds."""

import warnings

import numpy as np
import pytest
import rirka
import scipy.sparse as sp
from numpy.testing import assert_allclose
from support.ordinary import draw, faults, interpolation_gap

pytestmark = pytest.mark.numerical


@pytest.mark.parametrize("seed", range(7000, 7007))
@pytest.mark.thorough
def test_drawn_models(seed):
    drawn = draw(seed)
    assert faults(drawn) == [], drawn.label


@pytest.mark.parametrize("order", [10, 14, 24])
def test_a_sensor_that_hardly_feels_the_heaters(order):
    """Its response is a millionth of theirs, and so within reach of the projection's rounding."""
    line = sp.diags([-1, 2.0, -1], [-1, 0, 1], (60, 60))
    A, unit = -sp.kronsum(line, line) - 0.04 * sp.identity(3600), sp.identity(3600, format="csc")
    system = rirka.System(A, unit[:, [305, 610, 250]], unit[[3050]])
    result = rirka.reduce(system, order)
    assert result.converged
    assert interpolation_gap(system, result.rom) < 1e-5
    assert result.error_estimate <= 2 * rirka.h2_error(system, result) + 1e-9


@pytest.mark.filterwarnings("ignore::rirka.SlowPoleWarning")
@pytest.mark.parametrize("order", [12, 33])
def test_a_response_of_four_digits_takes_no_states_for_its_noise(order):
    line = sp.diags([-1, 2.0, -1], [-1, 0, 1], (90, 90))
    A, unit = -sp.kronsum(line, line) - 0.12 * sp.identity(8100), sp.identity(8100, format="csc")
    system = rirka.System(A, unit[:, [455]], unit[[4550]])
    result = rirka.reduce(system, order)
    assert result.converged
    assert result.rom.order < 20
    assert result.error_estimate < 1e-2
    full, reduced = (model.transfer(1j * np.linspace(0, 1, 5)) for model in (system, result.rom))
    assert_allclose(reduced, full, 0, 1e-2 * abs(full).max())


def test_the_judge_notices_a_model_that_is_not_optimal():
    system = rirka.examples.L10000(900)
    rom = rirka.reduce(system, 6).rom
    assert interpolation_gap(system, rirka.System(1.01 * rom.A, rom.B, rom.C)) > 1e-3


@pytest.mark.thorough
def test_sharp_resonances_behind_broad_ones_are_not_overlooked():
    """They hold a thousandth of the inputs' energy, and most of the norm."""
    random = np.random.default_rng(0)
    poles = np.r_[-0.1 + 1j * np.linspace(1, 200, 3100), -1e-5 + 1j * np.linspace(203, 215, 40)]
    b = random.uniform(0.5, 1, len(poles)) * np.where(poles.real < -0.01, 1, 0.3)
    norm = np.sqrt((np.outer(b**2, b**2) / -(poles[:, None] + poles.conj())).sum().real)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = rirka.h2_norm(rirka.System(sp.diags(poles), b, b))
    assert caught or found == pytest.approx(norm, rel=1e-2)


def test_a_circuit_with_thousands_of_resonances(public_models):
    """Its true error is 0.35, mostly from very sharp ones that take 2000 factorizations to find."""
    system = rirka.load(public_models / "unstable/MNA_5.mat", c_from_b=True)
    with pytest.warns(rirka.AccuracyWarning, match="uncertain"):
        result = rirka.reduce(system, 30, keep_unstable=True)
    assert result.converged
    assert result.factorizations <= 300
    assert 0.5 < result.error_estimate / 0.35 < 2
