"""Unstable, free-floating, improper and discrete-time models, against dense splittings."""

import numpy as np
import pytest
import reference
import rirka
import scipy.linalg as la
import scipy.signal
import scipy.sparse as sp
from models import convection, random_stable
from numpy.testing import assert_allclose
from rirka import System
from rirka._model.solid import steel_block
from support import balanced

pytestmark = pytest.mark.numerical
METHODS = ["auto", "r-irka", "tr-irka", "irka"]


def split(system, margin=1e-9):
    """The stable part and the rest, by an ordered Schur form."""
    A, B, C = balanced.standard(system)
    T, U, k = la.schur(A, sort=lambda real, _: real < -margin)
    X = la.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
    B, C = U.T @ B, C @ U
    return (
        System(T[:k, :k], B[:k] - X @ B[k:], C[:, :k]),
        System(T[k:, k:], B[k:], C[:, :k] @ X + C[:, k:]),
    )


def unstable(seed, n=40):
    random = np.random.default_rng(seed)
    stable = random_stable(seed, n, mass=True)
    pairs = [[[a, b], [-b, a]] for a, b in random.uniform(0.1, 3, (seed % 3, 2))]
    extra = la.block_diag(*pairs, *random.uniform(0.1, 2, 1 + seed % 2), *[0.0] * (seed % 2))
    A, E = la.block_diag(stable.A, extra), la.block_diag(stable.E, np.eye(len(extra)))
    L, R = (la.qr(random.standard_normal(A.shape))[0] for _ in range(2))
    B, C = random.standard_normal((2, 2, len(A)))
    return System(L @ A @ R, B.T, C, E=L @ E @ R), la.eigvals(extra)


def assert_same_response(first, second, points, rtol=1e-7):
    for s in points:
        expected = reference.transfer(first, s)
        assert la.norm(reference.transfer(second, s) - expected) <= rtol * la.norm(expected)


@pytest.mark.parametrize("seed", range(12))
def test_against_a_dense_splitting(seed):
    system, poles = unstable(seed, 40 if seed < 9 else 260)
    result = rirka.reduce(system, len(poles) + 6, keep_unstable=True)
    (stable, kept), (own_stable, own_kept) = split(system), split(result.rom)
    assert result.converged
    assert_allclose(np.sort_complex(result.kept_poles), np.sort_complex(poles), atol=1e-8)
    assert_same_response(kept, own_kept, [0.3j, 5j])
    assert reference.hermite_defect(stable, own_stable) < 1e-6
    error = reference.h2_error(stable, own_stable)
    assert rirka.h2_error(system, result, keep_unstable=True) == pytest.approx(error, rel=1e-3)
    assert_allclose(system.C @ result.V, result.rom.C, atol=1e-6 * abs(result.rom.C).max())


@pytest.mark.parametrize("method", METHODS)
def test_an_unstable_flow(method):
    flow = convection(22, speed=5.0)
    slowest = np.sort(la.eigvals(*reference.matrices(flow)[:2]).real)[::-1]
    system = System(flow.A - (slowest[2] + slowest[3]) / 2 * flow.E, flow.B, flow.C, E=flow.E)
    with pytest.raises(rirka.UnstableSystemError, match="keep_unstable"):
        rirka.reduce(system, 8, method=method)
    result = rirka.reduce(system, 5, method=method, keep_unstable=True)
    assert_same_response(split(system)[1], split(result.rom)[1], [1j, 30j])
    assert reference.hermite_defect(split(system)[0], split(result.rom)[0]) < 1e-5


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("dt", [None, 1.0])
def test_a_plant_between_integrators(seed, dt):
    """Nearly triangular, with faint couplings and Jordan blocks: balancing would ruin it."""
    random = np.random.default_rng(seed)
    rates = np.geomspace(0.005, 0.9, 20)
    A = la.block_diag(np.zeros((2, 2)), -np.diag(rates), np.zeros((3, 3)))
    A += np.triu(random.standard_normal(A.shape) * 10 ** random.uniform(-12, -1, A.shape), 1)
    A[:2, :2] = A[-3:, -3:] = 0
    A[:2, -3:] = random.standard_normal((2, 3))
    system = System(A + np.eye(25) * bool(dt), np.eye(25)[:, -3:], np.eye(25)[:6], dt=dt)
    result = rirka.reduce(system, error=1e-5, keep_unstable=True)
    assert list(result.kept_poles) == [dt or 0] * 5
    rest = rirka.h2_norm(system, keep_unstable=True)
    for s in (dt or 0) + np.array([1e-3, 0.1, 1 + 1j]):
        expected = reference.transfer(system, s)
        bound = 1e-5 * rest / np.sqrt(abs(s) ** 2 - 1 if dt else 2 * s.real)
        gap = la.norm(reference.transfer(result.rom, s) - expected)
        assert gap < bound + 1e-9 * la.norm(expected)


def test_a_companion_form_with_an_integrator():
    b, a = scipy.signal.butter(12, 1e3, analog=True)
    A, B, C, _ = scipy.signal.tf2ss(b, np.r_[a, 0])
    rom = rirka.reduce(System(A, B, C), error=1e-4, keep_unstable=True).rom
    s = np.array([1j, 500j, 1e3j])
    assert_allclose(rom.transfer(s)[:, 0, 0], np.polyval(b, s) / np.polyval(a, s) / s, rtol=1e-2)


def test_slow_unstable_poles_of_a_stiff_model():
    poles = np.r_[3, 20, -np.linspace(10, 1e4, 700), -np.geomspace(1e4, 1e9, 300)]
    system = System(sp.diags(poles), np.ones(len(poles)), np.ones(len(poles)))
    assert_allclose(rirka.reduce(system, 8, keep_unstable=True).kept_poles, [3, 20])


def test_slow_stable_poles_are_not_kept_beside_a_very_fast_unstable_one():
    poles = np.r_[1e17, -np.geomspace(1, 1e17, 60)]
    system = System(sp.diags(poles), np.sqrt(abs(poles)), np.sqrt(abs(poles)))
    assert_allclose(rirka.reduce(system, 40, keep_unstable=True).kept_poles, [1e17])


def test_a_free_solid_needs_a_basis_like_a_clamped_one():
    free, clamped = (steel_block((16, 4, 3), clamped) for clamped in (False, True))
    own, twin = rirka.reduce(free, 14, keep_unstable=True), rirka.reduce(clamped, 10)
    assert own.history[-1].basis_size < 2 * twin.history[-1].basis_size


def test_fifty_poles():
    poles = np.r_[np.linspace(0.5, 25, 50), -np.geomspace(1, 1e4, 950)]
    B, C = np.random.default_rng(0).uniform(1, 2, (2, 1000))
    system = System(sp.diags(poles), B, C)
    assert_allclose(rirka.reduce(system, 56, keep_unstable=True).kept_poles, poles[:50])
    with pytest.raises(rirka.InvalidSystemError, match="needs 50 states"):
        rirka.reduce(system, 20, keep_unstable=True)


@pytest.mark.parametrize("alpha", [0.0, 2.0])
def test_a_free_body(alpha):
    free = steel_block((8, 2, 2), clamped=False)
    M, _, K = free._second_order
    n = M.shape[0]
    system = System.from_second_order(M, alpha * M + 2e-6 * K, K, free.B[n:], free.C[:, :n])
    with pytest.raises(rirka.UnstableSystemError, match="rigid-body"):
        rirka.reduce(system, 16)
    result = rirka.reduce(system, 16, keep_unstable=True)
    assert result.converged
    assert list(result.kept_poles) == [0] * (2 if alpha else 4)
    assert_same_response(system, result.rom, [30j, 300j], 1e-3)


def test_the_constant_pressure_of_a_room_costs_no_state():
    stiffness, mass = [], []
    for cells, length in ((6, 5.0), (5, 4.0), (4, 2.7)):
        steps, means = (
            sp.diags(d, [0, 1], shape=(cells, cells + 1)) for d in ([-1.0, 1], [0.5] * 2)
        )
        stiffness.append(cells / length * steps.T @ steps)
        mass.append(length / cells * (means.T @ means + steps.T @ steps / 12))

    def box(x, y, z):
        return sp.kron(x, sp.kron(y, z))

    K = sum(box(*mass[:k], stiffness[k], *mass[k + 1 :]) for k in range(3))
    wall = 0.03 / 343 * box(sp.diags(np.eye(7)[0]), *mass[1:])
    ports = np.eye(210)[[156, 107, 38]]
    system = System.from_second_order(
        box(*mass) / 343**2, wall, K, ports[0], 0 * ports[1:], Cv=1.2 * ports[1:]
    )
    result = rirka.reduce(system, 12, keep_unstable=True)
    assert result.converged
    assert len(result.kept_poles) == 0
    assert reference.hermite_defect(system, result.rom) < 1e-6
    error = reference.h2_error(split(system, 1e-3)[0], result.rom)
    assert result.error_estimate == pytest.approx(error, rel=1e-3)


def test_an_insulated_rod():
    steps = sp.diags([-1.0, 1.0], [0, 1], shape=(699, 700))
    b, c = np.eye(700)[[0, 300]]
    system = System(-400 * steps.T @ steps, b, c, E=3e3 * sp.identity(700))
    result = rirka.reduce(system, error=1e-4, keep_unstable=True)
    assert list(result.kept_poles) == [0]
    assert rirka.h2_error(system, result, keep_unstable=True) <= 1e-4
    # All the heat ends up spread evenly.
    assert 1e-13 * result.rom.transfer(1e-13)[0, 0] == pytest.approx(1 / (3e3 * 700), rel=1e-5)
    hidden = System(system.A, b, b - c, E=system.E)
    assert len(rirka.reduce(hidden, 6, keep_unstable=True).kept_poles) == 0


@pytest.mark.parametrize("seed", range(4))
def test_a_polynomial_part(seed, tmp_path):
    stable, random = random_stable(seed), np.random.default_rng(seed)
    A, E = la.block_diag(stable.A, np.eye(2)), la.block_diag(np.eye(30), [[0, 1], [0, 0]])
    B, C = np.vstack([stable.B, random.random((2, 2))]), np.c_[stable.C, random.random((2, 2))]
    system = System(A, B, C, E=E)
    result = rirka.reduce(system, 8, keep_unstable=True)
    rirka.save(tmp_path / "rom.mat", result.rom)
    rom, plain = rirka.load(tmp_path / "rom.mat"), rirka.reduce(stable, 6).rom
    for s in (0.1j, 1j, 1e3j):
        polynomial = reference.transfer(system, s) - reference.transfer(stable, s)
        assert_allclose(rom.transfer(s), polynomial + plain.transfer(s), rtol=1e-5)
    expected = reference.h2_error(stable, plain)
    assert rirka.h2_error(system, rom, keep_unstable=True) == pytest.approx(expected, rel=1e-4)


def test_a_rest_that_the_input_hardly_reaches_can_be_much_of_the_response():
    rest = np.diag(-np.geomspace(1, 1e3, 30)) + 0.5 * (np.eye(30, k=1) + np.eye(30, k=-1))
    B, C = np.r_[1, np.full(30, 1e-14)], np.r_[1, np.full(30, 1e14)]
    system = System(la.block_diag(0, rest), B, C)
    rom = rirka.reduce(system, 5, keep_unstable=True).rom
    assert_allclose(rom.transfer(1j), reference.transfer(system, 1j), rtol=0.05)


def sampled(seed, n=30):
    """With poles at 0 and near -1."""
    random = np.random.default_rng(seed)
    turn = la.qr(random.standard_normal((n, n)))[0]
    poles = np.r_[0, 0, -0.999, random.uniform(-0.9, 0.99, n - 3)]
    B, C = random.standard_normal((2, 2, n))
    return System(turn * poles @ turn.T, B.T, C, np.eye(2), dt=0.1)


def impulse_response(system, count=20000):
    (A, x, C), terms = balanced.standard(system), []
    for _ in range(count):
        terms.append(C @ x)
        x = A @ x
    return np.array(terms)


@pytest.mark.parametrize(("seed", "method"), list(enumerate(METHODS + ["auto"] * 3)))
def test_discrete_time(seed, method):
    system = sampled(seed)
    rom = rirka.reduce(system, 5, method=method).rom
    full, reduced = impulse_response(system), impulse_response(rom)
    assert rom.dt == 0.1
    assert abs(rom.poles()).max() < 1
    assert_allclose(rom.D, system.D)
    assert rirka.h2_norm(system) == pytest.approx(la.norm(full))
    assert rirka.h2_error(system, rom) == pytest.approx(la.norm(full - reduced) / la.norm(full))
    # At an optimum, the error is orthogonal to the reduced model.
    assert abs(np.sum((full - reduced) * reduced)) < 1e-7 * la.norm(full) ** 2


def test_a_sampled_integrator():
    stable = sampled(0)
    B, C = np.vstack([stable.B, [1, 2]]), np.c_[stable.C, [3, 4]]
    system = System(la.block_diag(stable.A, 1), B, C, dt=0.1)
    result = rirka.reduce(system, 6, keep_unstable=True)
    assert list(result.kept_poles) == [1]
    assert_allclose(impulse_response(result.rom)[-1], np.outer([3, 4], [1, 2]), rtol=1e-6)


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".mtx", ".zip"])
def test_files_keep_the_sampling_time(suffix, tmp_path):
    rirka.save(tmp_path / f"model{suffix}", sampled(0))
    assert rirka.load(tmp_path / f"model{suffix}").dt == 0.1


def test_simulation_in_discrete_time():
    system, u = sampled(1), np.random.default_rng(0).random((40, 2))
    expected = scipy.signal.dlsim((system.A, system.B, system.C, system.D, 0.1), u)[1]
    assert_allclose(system.simulate(0.1 * np.arange(40), u), expected, atol=1e-10)


def test_a_forgotten_sampling_time_is_suggested():
    system = System(np.diag([0.2, 0.5, 0.9]), np.ones(3), np.ones(3))
    with pytest.raises(rirka.UnstableSystemError, match="--dt"):
        rirka.reduce(system, 2)
