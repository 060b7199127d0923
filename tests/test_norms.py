import numpy as np
import pytest
import reference
import rirka
import scipy.sparse as sp
from models import convection, oscillators, random_stable, with_extra_states
from rirka import System
from support import balanced

pytestmark = pytest.mark.numerical

LARGE = convection(14, inputs=3, outputs=1)
SYSTEMS = {
    "dense": random_stable(0, complex_=True, mass=True),
    "adi": convection(14, speed=200),
    "adi-adjoint": LARGE,
    "adi-complex": System(LARGE.A + 40j * sp.identity(LARGE.order), LARGE.B, 1j * LARGE.C),
    "adi-resonant": oscillators(100, damping=0.05),
}


@pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)
def test_against_the_lyapunov_equation(system, monkeypatch):
    monkeypatch.setattr("rirka._analysis.measure._DENSE_LIMIT", 100)
    monkeypatch.setattr("rirka._analysis.measure._FEWEST_CYCLES", 400)
    rom = balanced.truncation(system, 4)
    assert rirka.h2_norm(system) == pytest.approx(reference.h2_norm(system), rel=1e-9)
    assert rirka.h2_error(system, rom) == pytest.approx(reference.h2_error(system, rom), rel=1e-6)
    residual = rirka.optimality_residual(system, rom)
    assert residual == pytest.approx(reference.hermite_defect(system, rom), rel=1e-6)


@pytest.mark.parametrize("n", [50, 50_000])
@pytest.mark.parametrize("size", [1e-4, 1e-10])
def test_tiny_errors_keep_their_digits(n, size):
    # H = 1 / (s + 1) + size / (s + 4), spread over n states; |1 / (s + a)|^2 = 1 / (2a).
    poles, weights = np.tile([-1.0, -4], n // 2), np.tile([1, size], n // 2)
    system = System(sp.diags(poles), np.ones(n), 2 * weights / n)
    exact = size * np.sqrt(1 / 8) / np.sqrt(1 / 2 + 2 * size / 5 + size**2 / 8)
    assert rirka.h2_error(system, System(-1, 1, 1)) == pytest.approx(exact, rel=1e-3)


def test_a_tiny_error_on_a_mesh():
    system = convection(26)
    rom = rirka.reduce(system, 28).rom
    nodes, weights = np.polynomial.legendre.leggauss(120)
    omega = 500 * np.tan(np.pi / 4 * (nodes + 1))
    gaps = (abs(system.transfer(1j * omega) - rom.transfer(1j * omega)) ** 2).sum(axis=(1, 2))
    integral = np.sqrt((weights * gaps * (500 + omega**2 / 500)).sum() / 4) / rirka.h2_norm(system)
    assert integral < 1e-9
    assert rirka.h2_error(system, rom) == pytest.approx(integral, rel=1e-2)


@pytest.mark.parametrize("system", [random_stable(0), convection(26)])
def test_extreme_cases_are_numbers(system):
    assert rirka.h2_error(system, system) < 1e-11
    silent = System(-1, np.zeros((1, 2)), np.zeros((2, 1)))
    assert rirka.h2_error(system, silent) == pytest.approx(1)
    assert rirka.h2_error(system, System(1, np.ones((1, 2)), np.ones((2, 1)))) == np.inf
    assert rirka.h2_norm(System(system.A, 0 * system.B, system.C)) == 0
    with pytest.raises(rirka.UnstableSystemError):
        rirka.h2_norm(with_extra_states(system, 3000.0))
    with pytest.raises(rirka.InvalidSystemError, match="1 inputs and 1 outputs"):
        rirka.h2_error(system, System(-1, 1, 1))


@pytest.mark.parametrize(
    "goal", [{"output_weights": [3, 1]}, {"input_weights": "equal"}, {"match_dc": True}]
)
def test_a_second_model_that_is_large_or_singular(goal):
    full, small = convection(8), rirka.reduce(convection(8), 3).rom
    padded = with_extra_states(small, -np.eye(600), visible=False)
    algebraic = with_extra_states(small, -1, visible=False)
    singular = rirka.System(algebraic.A, algebraic.B, algebraic.C, E=np.diag([1.0, 1, 1, 0]))
    for other in (padded, singular):
        error = rirka.h2_error(full, other, **goal)
        assert error == pytest.approx(rirka.h2_error(full, small, **goal), 1e-3)
