"""The digits of a model's entries: found, given, saved, and used."""

import pickle

import numpy as np
import pytest
import reference
import rirka
import scipy.linalg as la
import scipy.sparse as sp
from models import convection, random_stable
from numpy.testing import assert_allclose
from rirka import System
from rirka._model.solid import steel_block
from support.drawn import beam_matrices
from support.floating import rounded

M, DAMPING, K = steel_block((6, 2, 1))._second_order
PORT = np.eye(K.shape[0])[-1]


def structure(printed, **options):
    stiffness = rounded(K, printed)
    return System.from_second_order(M, 2 * M + 2e-6 * stiffness, stiffness, PORT, PORT, **options)


def first_order(A, **options):
    return System(A, np.ones(A.shape[0]), np.ones(A.shape[0]), **options)


def stencil(n, factor=1.0):
    return factor * (n + 1) ** 2 * sp.diags([1.0, -2, 1], [-1, 0, 1], shape=(n, n))


@pytest.mark.parametrize("digits", [6, 8, 10, 14, 16])
def test_the_numbers_show_their_digits(digits):
    system = structure(digits)
    assert system.digits == digits
    # Beside the computed damping, and in other decimal units.
    assert System(1e-3 * system.A, system.B, system.C, E=system.E).digits == digits
    assert first_order(rounded(random_stable(0).A, digits)).digits == digits
    assert system.shifted(np.pi).digits == digits


def test_single_precision():
    assert first_order(random_stable(0).A.astype(np.float32)).digits == 7


@pytest.mark.parametrize(
    "A",
    [
        stencil(2000),
        stencil(30000),
        stencil(5000, 0.01),
        stencil(2000) - sp.identity(2000),
        beam_matrices(np.full(123, 1 / 123), np.ones(123), np.ones(123))[1],
        np.array([[-1000000.001, 1e6, 0], [1e6, -2e6, 1e6], [0, 1e6, -1e6]]),
        np.round(random_stable(0).A, 2),
    ],
)
def test_short_numbers_can_be_exact(A):
    assert first_order(A).digits == 16


def test_a_rounded_stencil_is_not():
    assert first_order(rounded(sp.csc_array(stencil(50, 1 / 9)), 10)).digits == 16
    assert first_order(rounded(sp.csc_array(stencil(49, 1 / 3)), 10)).digits == 10


@pytest.mark.parametrize("digits", [0, 2.5, True, "10", 30])
def test_bad_digits_are_refused(digits):
    with pytest.raises(rirka.InvalidSystemError, match="digits must be a whole number"):
        System(-1, 1, 1, digits=digits)


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".mtx", ".zip"])
def test_files_keep_the_digits(suffix, tmp_path):
    path = tmp_path / f"model{suffix}"
    for system in (structure(16, digits=9), structure(10), structure(10, digits=16), structure(16)):
        rirka.save(path, system)
        assert rirka.load(path).digits == system.digits
        assert pickle.loads(pickle.dumps(system.named("in", "out"))).digits == system.digits
    assert rirka.load(path, digits=7).digits == 7


def test_the_command_shows_and_takes_them(cli):
    rirka.save("model.mat", structure(10))
    assert '"digits": 10' in cli("info", "model.mat", "--json")[1]
    assert '"digits": 8' in cli("info", "model.mat", "--digits", 8, "--json")[1]


def test_an_export_may_have_very_few(tmp_path):
    for name, matrix in (("sti", K), ("mas", M)):
        upper = sp.triu(matrix, format="coo")
        rows = zip(upper.row + 1, upper.col + 1, upper.data, strict=True)
        (tmp_path / f"job.{name}").write_text("".join(f"{i} {j} {v:.4e}\n" for i, j, v in rows))
    (tmp_path / "job.dof").write_text(
        "".join(f"{k // 3 + 1}.{k % 3 + 1}\n" for k in range(len(PORT)))
    )
    assert rirka.load(tmp_path / "job.sti", drive=["1.1"], sense=["1.1"]).digits == 5


def test_symmetry_is_judged_at_those_digits():
    heat = convection(24, speed=0)
    scale = sp.diags(np.random.default_rng(0).uniform(1, 2, heat.order))
    A = rounded(sp.csc_array(scale @ heat.A @ scale), 8)
    A.data[np.flatnonzero(A.indices > heat.order // 2)[::7]] *= 1 + 2e-8
    results = [rirka.reduce(System(A, heat.B, heat.C, digits=digits), 4) for digits in (8, 16)]
    # Only a symmetric factorization proves this matrix definite.
    assert [result.stability_proved for result in results] == [True, False]
    assert reference.set_distance(*(result.shifts for result in results)) < 1e-5


def test_rayleigh_damping_is_judged_at_those_digits():
    system = System.from_second_order(*(rounded(P, 11) for P in (M, DAMPING, K)), PORT, PORT)
    result, exact = rirka.reduce(system, 8), rirka.reduce(structure(16), 8)
    assert reference.set_distance(result.shifts, exact.shifts) < 1e-4
    assert result.history[-1].basis_size <= exact.history[-1].basis_size + 12


@pytest.mark.parametrize(("seed", "digits"), [(0, 16), (1, 16), (2, 10), (3, 8)])
def test_passivity_is_judged_at_those_digits(seed, digits):
    """It has a zero at the origin, and no form that shows it passive."""
    omega, random = np.linspace(0.3, 4, 210), np.random.default_rng(seed)
    A = la.block_diag(*([[0, w], [-w, -0.4 * w]] for w in omega))
    B = np.kron((omega**1.5 * np.exp(-omega))[:, None] * np.c_[omega**0, np.cos(omega)], [[0], [1]])
    T = la.qr(random.standard_normal(A.shape))[0] * random.uniform(0.5, 2, len(A))
    system = System(*(rounded(P, digits) for P in (la.solve(T, A @ T), la.solve(T, B), B.T @ T)))
    values = rirka.reduce(system, 6, passive=True).rom.transfer(1j * np.linspace(0, 8, 200))
    assert np.linalg.eigvalsh(values + values.conj().swapaxes(1, 2)).min() > -1e-8


@pytest.mark.parametrize("digits", [16, 10, 8])
def test_a_singular_E_is_judged_at_those_digits(digits):
    """Three nodes have capacitors only among themselves, so a current there acts at once."""
    random = np.random.default_rng(0)
    steps = np.eye(30) - np.eye(30, k=1)
    G = steps.T * random.uniform(1, 3, 30) @ steps
    E = np.diag(np.r_[0, 0, 0, random.uniform(1, 3, 27)] * 1e-9)
    E += steps[:2].T * random.uniform(1e-9, 3e-9, 2) @ steps[:2]
    b = np.eye(30)[0]
    rom = rirka.reduce(System(-rounded(G, digits), b, b, E=rounded(E, digits)), error=1e-4).rom
    assert_allclose(rom.D, 1 / G[:3, :3].sum(), rtol=1e-4)
    assert_allclose(rom.transfer(1e9j), reference.transfer(System(-G, b, b, E=E), 1e9j), rtol=1e-3)
