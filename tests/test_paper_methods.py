import numpy as np
import pytest
import reference
import rirka
from models import channel, convection, random_stable
from numpy.testing import assert_allclose
from rirka import ConvergenceWarning, InvalidSystemError
from support import balanced

pytestmark = pytest.mark.numerical

METHODS = ["irka", "r-irka", "tr-irka"]


def diffusive(kind):
    # With some ports the inner IRKA wanders, and rounding decides where it ends.
    system = convection(12, speed=5, seed=5 if kind == "mass" else 0)
    if kind == "complex":
        twist = 10j * np.diag(np.linspace(0, 1, system.order))
        return rirka.System(system.A + twist, system.B * (1 + 1j), system.C)
    E = np.eye(system.order) + 0.2 * np.eye(system.order, k=1)
    return (
        channel(system, 0, 1)
        if kind == "siso"
        else rirka.System(E @ system.A, system.B, system.C, E=E)
    )


@pytest.mark.parametrize("kind", ["siso", "mass", "complex"])
@pytest.mark.parametrize(
    ("method", "window"), [("irka", 3), ("r-irka", None), ("tr-irka", 2), ("tr-irka", 3)]
)
@pytest.mark.filterwarnings("ignore::rirka.ConvergenceWarning")
def test_iterates_follow_the_numpy_reference(kind, method, window):
    system = diffusive(kind)
    start = balanced.truncation(system, 4)
    model, at = reference.matrices(system), reference.points(reference.matrices(start))
    if method == "irka":
        expected = reference.irka(model, at, 4)
    else:
        expected = reference.reduced_irka(model, at, 4, window)
    result = rirka.reduce(
        system, 4, method=method, init=start, window=window or 3, max_iterations=4, tol=1e-15
    )
    for step, points in zip(result.history, expected, strict=True):
        assert reference.set_distance(step.shifts, reference.shifts(points)) < 1e-7


def test_siso_irka_agrees_with_pymor():
    from pymor.reductors.h2 import IRKAReductor

    system, start = diffusive("siso"), np.array([10.0, 50, 200, 1000])
    theirs = IRKAReductor(system.to_pymor()).reduce(start, tol=1e-10, maxit=300)
    ours = rirka.reduce(system, 4, method="irka", init=start)
    assert reference.set_distance(ours.rom.poles(), theirs.poles()) < 1e-6
    assert rirka.h2_error(ours.rom, theirs) < 1e-7


@pytest.mark.parametrize("init", ["eigs", "random", [20, 100 + 30j, 100 - 30j, 500, 2000]])
@pytest.mark.parametrize("method", [*METHODS, "auto"])
def test_every_start_ends_at_the_hermite_conditions(method, init):
    base = convection(22)
    system = rirka.System(base.A, base.B, base.C, D=[[1, 2], [3, 4]])
    result = rirka.reduce(system, 5, method=method, init=init)
    assert result.converged
    assert result.stable
    assert result.rom.A.dtype == result.V.dtype == float
    assert reference.hermite_defect(system, result.rom) < 1e-6
    assert_allclose(result.rom.D, system.D)
    assert set(result.shifts) == set(result.shifts.conj())
    assert reference.set_distance(result.shifts, -result.rom.poles().conj()) < 1e-9
    assert_allclose(result.W.T @ result.V, np.eye(5), atol=1e-8)
    assert_allclose(
        result.W.T @ system.A @ result.V, result.rom.A, atol=1e-6 * abs(result.rom.A).max()
    )
    assert result.error_estimate == pytest.approx(reference.h2_error(system, result.rom), rel=0.05)


@pytest.mark.parametrize("window", [1, 2, 3, 4])
def test_truncation_bounds_the_basis(window):
    result = rirka.reduce(convection(22), 4, method="tr-irka", window=window, max_iterations=300)
    assert max(step.basis_size for step in result.history) == 4 * window


def test_one_factorization_serves_both_sides_and_a_conjugate_pair():
    result = rirka.reduce(convection(22, speed=45), 6, method="r-irka")
    before, last = result.history[-2:]
    assert (last.shifts.imag > 0).any()
    assert last.factorizations - before.factorizations == (last.shifts.imag >= 0).sum()


def test_an_unstable_result_says_so():
    # Interpolating (s - 1) / ((s + 1)(s + 2)) just right of its zero gives an unstable pole.
    system = rirka.System(np.diag([-1.0, -2]), [1, 1], [-2, 3])
    with pytest.warns(ConvergenceWarning, match="unstable"):
        result = rirka.reduce(system, 1, method="irka", init=[1.2], max_iterations=1)
    assert result.stable == (result.rom.poles().real.max() < 0)
    assert not result.stable
    assert rirka.h2_error(system, result.rom) == np.inf


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": 0}, "order must be a whole number from 1 to 30"),
        ({"order": 31}, "from 1 to 30"),
        ({"order": 2.5}, "whole number"),
        ({"order": True}, "whole number"),
        ({}, "either an order"),
        ({"order": 2, "error": 0.1}, "either an order"),
        ({"error": 2}, "between 0 and 1"),
        ({"error": 0.1, "method": "irka"}, "needs method 'auto'"),
        ({"order": 2, "method": "bt"}, "auto, r-irka"),
        ({"order": 2, "init": "zero"}, "init must be"),
        ({"order": 2, "init": [1 + 1j, 2]}, "without its conjugate"),
        ({"order": 2, "init": [1, np.nan]}, "init holds NaN"),
        ({"order": 2, "init": [1, 2, 3], "method": "irka"}, "3 shifts"),
        ({"order": 2, "init": random_stable(0, 2, inputs=1)}, "1 inputs"),
        ({"order": 2, "tol": np.nan}, "tol"),
        ({"order": 2, "window": 0}, "window"),
        ({"order": 2, "threads": 0}, "threads"),
        ({"order": 2, "seed": -1}, "seed"),
        ({"order": 2, "memory": "lots"}, "memory"),
        ({"order": 2, "solver": "umfpack"}, "sparselu, pardiso"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InvalidSystemError, match=message):
        rirka.reduce(random_stable(0), **arguments)
