"""Rayleigh damping with a few dampers on top, which the core decomposes in its own way."""

import numpy as np
import pytest
import rirka
import scipy.sparse as sp
from numpy.testing import assert_allclose
from rirka._prepare.damping import rayleigh_damping
from rirka._prepare.idealise import idealise
from support.floating import rounded
from support.modal import Modal
from support.ordinary import interpolation_gap

pytestmark = pytest.mark.numerical


def membrane(rows=26, columns=17):
    """M in kilograms and K in newtons per metre, of a taut sheet of varying thickness."""
    lines = (sp.diags([-1, 2.0, -1], [-1, 0, 1], (n, n)) for n in (rows, columns))
    masses = 1e-3 * np.random.default_rng(0).uniform(0.8, 1.2, rows * columns)
    return sp.csc_array(sp.diags(masses)), sp.csc_array(4e4 * np.pi * sp.kronsum(*lines))


def dampers(n, sizes):
    """The first joins two unknowns, and the others hold one each to the ground."""
    G = np.zeros((n, len(sizes)))
    G[[0, 131, 307][: len(sizes)], range(len(sizes))] = 1
    G[200, 0] = -1
    return sp.csc_array(G * np.sqrt(sizes))


def with_ports(M, damping, K, velocity=0.0):
    unit = np.eye(M.shape[0])
    B, C = unit[:, [40, 222]], unit[[97, 350, 401]]
    return rirka.System.from_second_order(M, damping, K, B, C, Cv=velocity * C[::-1])


@pytest.mark.parametrize(("alpha", "beta"), [(3, 2e-6), (3, 0), (0, 2e-6), (0, 0)])
@pytest.mark.parametrize("sizes", [[5], [1e-2, 30, 1e4]])
def test_the_parts_are_found(alpha, beta, sizes):
    M, K = membrane()
    G = dampers(M.shape[0], sizes)
    found = rayleigh_damping(M, sp.csc_array(alpha * M + beta * K + G @ G.T), K)
    assert (found.alpha, found.beta) == pytest.approx((alpha, beta), rel=1e-9)
    assert found.dampers.shape == G.shape
    assert_allclose((found.dampers @ found.dampers.T).toarray(), (G @ G.T).toarray(), 1e-9, 1e-12)


@pytest.mark.parametrize("kind", ["gyroscope", "negative", "two materials"])
def test_other_damping_is_not_taken_for_dampers(kind):
    M, K = membrane()
    n = M.shape[0]
    extra = {
        "gyroscope": sp.coo_array(([1.0, -1.0], ([5, 9], [9, 5])), (n, n)),
        "negative": sp.coo_array(([-0.1], ([5], [5])), (n, n)),
        "two materials": sp.diags(M.diagonal() * (np.arange(n) < n // 3)),
    }[kind]
    assert rayleigh_damping(M, sp.csc_array(3 * M + 2e-6 * K + extra), K) is None


def test_an_export_with_ten_digits_gets_its_form_back():
    M, K = membrane()
    G = dampers(M.shape[0], [0.1, 30, 1e3])
    damping = sp.csc_array(np.e * M + 2e-6 * K + G @ G.T)
    export = with_ports(*(rounded(matrix, 10) for matrix in (M, damping, K)))
    assert rayleigh_damping(*export._second_order) is None
    restored = idealise(export, 2.5e-10).system._second_order
    assert rayleigh_damping(*restored).dampers.shape[1] == 3
    assert_allclose(restored[1].toarray(), damping.toarray(), 1e-8, 1e-12)


@pytest.mark.parametrize(
    ("beta", "sizes", "velocity"),
    [
        (2e-7, [0.1, 10, 1e4], 0),  # from a light touch to all but a clamp
        (3e-6, [20, 20], 1e-4),
        (1e-4, [5], 0),  # the upper modes are overdamped
    ],
)
def test_against_a_dense_eigensolver(beta, sizes, velocity):
    M, K = membrane()
    n = M.shape[0]
    G = dampers(n, sizes)
    damping = sp.csc_array(3 * M + beta * K + G @ G.T)
    system = with_ports(M, damping, K, velocity)
    truth = Modal.of_structure(M, damping, K, system.B[n:], system.C[:, :n], system.C[:, n:])
    result = rirka.reduce(system, 12)
    error = truth.error_of(result.rom)
    assert result.converged
    assert interpolation_gap(system, result.rom) < 1e-6
    assert error <= truth.modal_truncation_error(12)
    assert result.error_estimate == pytest.approx(error, rel=0.1)
    assert rirka.h2_error(system, result) == pytest.approx(error, rel=1e-4)
