import numpy as np
import pytest
import reference
import rirka
import scipy.linalg as la
import scipy.sparse as sp
from models import convection, oscillators, random_stable, rescaled, with_extra_states
from numpy.testing import assert_allclose, assert_array_equal
from rirka import OrderWarning, System, UnstableSystemError
from support import balanced

pytestmark = pytest.mark.numerical

ALL_METHODS = ["auto", "r-irka", "tr-irka", "irka"]
# The first is reduced as a dense model, the others through Galerkin and two-sided projection.
KINDS = {"small": random_stable(1), "diffusive": convection(22), "resonant": oscillators(210)}
each_kind = pytest.mark.parametrize("system", KINDS.values(), ids=KINDS)


def checked(system, order, **options):
    result = rirka.reduce(system, order, **options)
    assert result.converged
    assert result.rom.order == order
    assert la.eigvals(result.rom.A).real.max() < 0
    assert reference.hermite_defect(system, result.rom) < 1e-6
    return result


@pytest.mark.parametrize("seed", range(32))
def test_random_systems(seed):
    random = np.random.default_rng(seed)
    inputs, outputs, order = random.integers(1, 4), random.integers(1, 4), random.integers(1, 11)
    n = random.integers(14, 50)
    system = random_stable(seed, n, inputs, outputs, complex_=seed % 2 == 1, mass=seed % 4 > 1)
    result = checked(system, order)
    error = reference.h2_error(system, result.rom)
    assert result.rom.is_complex == system.is_complex
    assert error <= reference.h2_error(system, balanced.truncation(system, order)) * (1 + 1e-9)
    assert result.error_estimate == pytest.approx(error, rel=1e-5)
    units = 10 ** random.uniform(-8, 8, (2, n))
    again = rirka.reduce(rescaled(system, *units), order).rom
    assert reference.h2_error(system, again) == pytest.approx(error, rel=1e-3)


@each_kind
@pytest.mark.parametrize("order", [1, 7, 12])
def test_no_worse_than_balanced_truncation(system, order):
    result = checked(system, order)
    error = reference.h2_error(system, result.rom)
    assert error <= reference.h2_error(system, balanced.truncation(system, order))
    assert error / 2 < result.error_estimate < 2 * error


@each_kind
def test_units_do_not_matter(system):
    error = rirka.h2_error(system, rirka.reduce(system, 6))
    rows, columns = 10 ** np.random.default_rng(0).uniform(-8, 8, (2, system.order))
    for scaled in (rescaled(system, rows, columns), rescaled(system, 1 / columns, columns)):
        assert rirka.h2_error(system, rirka.reduce(scaled, 6)) == pytest.approx(error, rel=1e-6)
    for factor in (1e9, 1e-9):
        timed = System(system.A, system.B, system.C, E=system.E * factor)
        assert rirka.h2_error(timed, rirka.reduce(timed, 6)) == pytest.approx(error, rel=1e-6)


def test_uncoupled_parts_may_differ_in_their_units():
    part = convection(50)

    def reduced(unit):
        B, C = np.r_[part.B * unit, part.B / unit], np.c_[part.C / unit, part.C * unit]
        return rirka.reduce(System(sp.block_diag([part.A, 3 * part.A]), B, C), 10)

    assert reduced(1e9).error_estimate == pytest.approx(reduced(1).error_estimate, rel=0.01)


@each_kind
def test_a_very_slow_pole_is_kept(system):
    slow = with_extra_states(system, -1e-9)
    result = rirka.reduce(slow, 7)
    assert result.rom.poles()[0] == pytest.approx(-1e-9, rel=1e-5)
    # Keeping the pole and reducing the rest to order 6 is one of the candidates.
    rest = rirka.h2_error(system, rirka.reduce(system, 6)) * rirka.h2_norm(system)
    assert rirka.h2_error(slow, result) * rirka.h2_norm(slow) < 1.01 * rest


@pytest.mark.parametrize("system", [*KINDS.values(), convection(40, 0)], ids=[*KINDS, "symmetric"])
def test_threads_do_not_change_the_result(system):
    first, *others = (rirka.reduce(system, 6, threads=count) for count in (1, 2, 5))
    for other in others:
        for name in "ABC":
            assert_array_equal(getattr(other.rom, name), getattr(first.rom, name))
        assert_array_equal(other.V, first.V)


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize("n", [20, 450])
def test_an_order_above_the_minimal_one(n, method):
    random = np.random.default_rng(0)
    repeated = System(sp.diags(-1.0 - np.arange(n) % 4), random.random(n), random.random(n))
    with pytest.warns(OrderWarning, match="order 4 is already exact"):
        result = rirka.reduce(repeated, 6, method=method)
    assert result.converged
    assert_allclose(result.rom.poles(), [-1, -2, -3, -4])
    assert_allclose(result.rom.transfer(2j), reference.transfer(repeated, 2j), 1e-11)


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize("system", [System(-2, 1, 3), random_stable(0, 9, mass=True)])
def test_the_full_order(system, method):
    rom = rirka.reduce(system, system.order, method=method).rom
    assert_allclose(rom.transfer(1j), reference.transfer(system, 1j), 1e-10)


def test_a_defective_pole():
    jordan = System(np.eye(12, k=1) - np.eye(12), np.ones(12), np.ones(12))
    checked(jordan, 4)
    chain = System(np.eye(3, k=1) - np.eye(3), [0, 0, 1], [1, 0, 0])
    with pytest.warns(OrderWarning):
        rom = rirka.reduce(with_extra_states(chain, -np.eye(2), visible=False), 4).rom
    assert_allclose(rom.transfer(1.0), 1 / 8, 1e-10)


def test_an_odd_order_with_only_complex_poles():
    assert (checked(oscillators(6), 5).shifts.imag == 0).sum() == 1


@pytest.mark.parametrize("method", ["auto", "r-irka"])
@pytest.mark.parametrize("k", [8, 22])
@pytest.mark.parametrize(("inputs", "outputs"), [(12, 2), (2, 12)])
def test_lopsided_ports_with_a_zero_column_and_row(k, inputs, outputs, method):
    base = convection(k, inputs=inputs, outputs=outputs)
    B, C = np.array(base.B), np.array(base.C)
    B[:, 0] = C[0] = 0
    rom = checked(System(base.A.toarray(), B, C), 4, method=method).rom
    assert abs(rom.transfer(1.0)[0]).max() < 1e-12 * abs(rom.transfer(1.0)).max()


@pytest.mark.parametrize("method", ALL_METHODS)
def test_a_shift_on_a_pole(method):
    checked(
        System(-np.diag([1.0, 2, 3, 4]), np.ones(4), np.ones(4)), 2, method=method, init=[-1, -2]
    )


@pytest.mark.parametrize("method", ALL_METHODS)
def test_a_singular_projected_E(method):
    # H'(1) = 0 for H = 1 / (s + 1) - 4 / (s + 3), so W^T E V vanishes at the shift 1.
    checked(System(np.diag([-1.0, -3]), [1, 1], [1, -4]), 1, method=method, init=[1.0])


@pytest.mark.parametrize("n", [10, 500])
def test_a_zero_response_is_refused(n):
    with pytest.raises(rirka.InvalidSystemError, match="is zero"):
        rirka.reduce(System(-sp.identity(n), np.eye(n)[0], np.eye(n)[1]), 2)


@each_kind
@pytest.mark.parametrize("method", ["auto", "r-irka"])
@pytest.mark.parametrize(
    ("block", "pole"),
    [
        (0.5, 0.5),
        (3e3, 3e3),
        (0.0, 0),
        ([[0, 30], [-30, 0]], 30j),
        ([[1, 300], [-300, 1]], 1 + 300j),
    ],
)
@pytest.mark.thorough
def test_unstable_models_are_refused_with_their_pole(system, block, pole, method):
    with pytest.raises(UnstableSystemError, match="--shift") as refusal:
        rirka.reduce(with_extra_states(system, block), 6, method=method)
    found = refusal.value.pole
    assert complex(found.real, abs(found.imag)) == pytest.approx(pole, abs=1e-7)


@pytest.mark.parametrize("n", [30, 3000])
def test_an_insulated_rod_is_marginally_stable(n):
    gradient = sp.diags([-1.0, 1], [0, 1], shape=(n - 1, n))
    conductance = sp.diags(np.random.default_rng(0).uniform(1, 2, n - 1))
    rod = System(-gradient.T @ conductance @ gradient, np.eye(n, 1), np.ones(n))
    for call in (lambda: rirka.reduce(rod, 4), lambda: rirka.h2_norm(rod)):
        with pytest.raises(UnstableSystemError) as refusal:
            call()
        assert abs(refusal.value.pole) < 1e-13


@pytest.mark.parametrize("k", [6, 30])
def test_hints_at_the_usual_mistakes(k):
    heat = convection(k, speed=0)
    with pytest.raises(UnstableSystemError, match="may be negated") as refusal:
        rirka.reduce(System(-heat.A, heat.B, heat.C), 3)
    assert "discrete" not in str(refusal.value)
    euler = sp.identity(k * k) + heat.A / (9 * (k + 1) ** 2)
    with pytest.raises(UnstableSystemError, match="discrete-time"):
        rirka.reduce(System(euler, heat.B, heat.C), 3)


def test_factors_are_reused_on_a_3d_mesh():
    system = rirka.examples.heat3d(14**3)
    result, published = rirka.reduce(system, 8), rirka.reduce(system, 8, method="r-irka")
    assert 3 * result.factorizations <= published.factorizations
    assert rirka.optimality_residual(system, result) < 1e-7
    assert rirka.h2_error(system, result) <= rirka.h2_error(system, published) * (1 + 1e-6)


def test_one_slow_step_does_not_end_the_iteration():
    system = rirka.examples.L10000()
    assert rirka.optimality_residual(system, rirka.reduce(system, 11)) < 1e-8


def test_a_budget_of_one_factor_gives_the_same_model():
    system = convection(40)
    frugal = rirka.reduce(system, 6, memory=1)
    assert rirka.h2_error(rirka.reduce(system, 6), frugal) < 1e-6
    assert np.diff([step.factorizations for step in frugal.history]).max() == 1


def test_restarts_bound_the_basis():
    result = rirka.reduce(rirka.examples.get("L10648", 1728), 6, tol=1e-11)
    sizes = [step.basis_size for step in result.history]
    assert result.converged
    assert min(np.diff(sizes)) < 0
    assert max(sizes) <= 14 * 6 + 60


@pytest.mark.parametrize("seed", [7, 8])
def test_false_resonances_of_one_step_do_not_change_the_method(seed):
    result = rirka.reduce(rirka.examples.L10648(16**3, seed=seed), 11)
    assert result.converged
    assert result.factorizations <= 20
