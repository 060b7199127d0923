"""Finite-element structures and other stiff models, judged by their modes."""

import numpy as np
import pytest
import reference
import rirka
import scipy.linalg as la
import scipy.sparse as sp
from numpy.testing import assert_allclose
from rirka import System
from support.drawn import beam_matrices, draw, faults
from support.modal import Modal

pytestmark = pytest.mark.numerical


def cantilever(count=40):
    """M and K of a steel beam with its clamped node still in them, and a load at the tip."""
    M, K = beam_matrices(np.full(count, 1 / count), np.full(count, 175.0), np.full(count, 0.785))
    return M.toarray(), K.toarray(), np.eye(2 * count + 2)[-2]


def damped(M, K, b):
    return System.from_second_order(M, M + 1e-6 * K, K, b, b)


def clamped(count=40):
    M, K, b = cantilever(count)
    return M[2:, 2:], K[2:, 2:], b[2:]


@pytest.mark.parametrize("seed", [238, *range(5000, 5024)])
def test_drawn_models(seed):
    drawn = draw(seed)
    assert faults(drawn) == [], drawn.label


# What is fitted is rounding noise, and may also be called worse than no model.
@pytest.mark.filterwarnings("ignore::rirka.ConvergenceWarning")
def test_a_response_that_symmetry_makes_zero_is_not_trusted():
    drawn = draw(829)
    with pytest.warns(rirka.AccuracyWarning, match="symmetry"):
        rirka.reduce(drawn.system, drawn.order)


def test_a_stiff_model_that_symmetry_silences_is_not_trusted():
    # A beam on two supports: its middle rises under a force there, and does not turn.
    M, K, _ = cantilever(300)
    last_bits = np.random.default_rng(0).uniform(-2e-16, 2e-16, K.shape)
    K *= 1 + (last_bits + last_bits.T)
    free = np.delete(np.arange(602), [0, 600])
    force, slope = np.eye(602)[300:302, free]
    M, K = (sp.csc_array(P[free][:, free]) for P in (M, K))
    system = System.from_second_order(M, M + 1e-6 * K, K, force, slope)
    with pytest.warns(rirka.AccuracyWarning, match="symmetry"):
        rirka.h2_norm(system)


@pytest.mark.thorough
def test_a_solid_needs_few_factorizations():
    system = rirka.examples.get("solid", 1500)
    truth = Modal.of_structure(*system._second_order, *second_order_ports(system))
    result = rirka.reduce(system, 20)
    error = truth.error_of(result.rom)
    assert result.converged
    assert result.stability_proved
    assert result.factorizations <= 8
    assert error < truth.modal_truncation_error(20)
    assert rirka.h2_error(system, result) == pytest.approx(error, rel=1e-2)
    assert error / 2 < result.error_estimate < 2 * error


def second_order_ports(system):
    n = system.order // 2
    return system.B[n:], system.C[:, :n], system.C[:, n:]


@pytest.mark.parametrize("penalty", [1e10, 1e20, 1e36])
def test_a_penalty_is_a_constraint(penalty):
    M, K, b = cantilever()
    K[[0, 1], [0, 1]] += penalty * K.max()
    result, removed = rirka.reduce(damped(M, K, b), 8), rirka.reduce(damped(*clamped()), 8)
    assert reference.set_distance(result.rom.poles(), removed.rom.poles()) < 1e-6
    assert result.V.shape == (2 * len(M), 8)


def test_a_penalty_in_a_thermal_model():
    K = 400 * (2 * np.eye(60) - np.eye(60, k=1) - np.eye(60, k=-1))
    b, c = np.eye(60)[[20, 45]]
    removed = System(-K[1:, 1:], b[1:], c[1:], E=3e6 * np.eye(59))
    K[0, 0] = 1e30
    penalised = System(-K, b, c, E=3e6 * np.eye(60))
    rom = rirka.reduce(penalised, 4).rom
    assert rirka.h2_error(penalised, rom) == pytest.approx(reference.h2_error(removed, rom), 1e-3)
    assert reference.hermite_defect(removed, rom) < 1e-7


@pytest.mark.parametrize("form", ["standard", "symmetric", "velocities first"])
def test_first_order_forms_are_recognised(form):
    M, K, b = clamped(150)
    damping, zero, one, none = M + 1e-6 * K, 0 * M, np.eye(len(M)), 0 * b
    A, E, B, C = {
        "standard": ([[zero, one], [-K, -damping]], [one, M], [none, b], [b, none]),
        "symmetric": ([[zero, K], [-K, -damping]], [K, M], [none, b], [b, none]),
        "velocities first": ([[-damping, -K], [one, zero]], [M, one], [b, none], [none, b]),
    }[form]
    system = System(sp.csc_array(np.block(A)), np.hstack(B), np.hstack(C), E=sp.block_diag(E))
    result, direct = rirka.reduce(system, 8), rirka.reduce(damped(M, K, b), 8)
    assert result.converged
    assert result.factorizations <= 12
    assert reference.set_distance(result.rom.poles(), direct.rom.poles()) < 1e-5
    assert_allclose(system.C @ result.V, result.rom.C, atol=1e-5 * abs(result.rom.C).max())


@pytest.mark.parametrize("mode", [5, 9])
def test_flutter_is_found(mode):
    M, K, b = clamped(150)
    squares, shapes = la.eigh(K, M, subset_by_index=[mode, mode])
    rate, push = 1 + 1e-6 * squares[0], M @ shapes
    system = System.from_second_order(M, M + 1e-6 * K - 1.2 * rate * push @ push.T, K, b, b)
    with pytest.raises(rirka.UnstableSystemError) as refusal:
        rirka.reduce(system, 6)
    assert refusal.value.pole.real == pytest.approx(0.1 * rate, rel=1e-2)


def test_a_companion_form():
    poles = -np.logspace(-3, 0, 49)
    numerator, denominator = np.poly(1.1 * poles[:-1]), np.poly(poles)
    result = rirka.reduce(System(la.companion(denominator), np.eye(49)[0], numerator), 6)
    assert result.converged
    assert result.rom.transfer(0)[0, 0] == pytest.approx(numerator[-1] / denominator[-1], 1e-2)


def test_a_slow_growth_is_told_from_the_rounding_of_the_stiffness():
    M, K, b = clamped(200)
    with pytest.raises(rirka.UnstableSystemError) as refusal:
        rirka.reduce(System.from_second_order(M, -1e-7 * M, K, b, b), 6)
    assert refusal.value.pole.real / 5e-8 == pytest.approx(1, rel=1e-8)


def test_an_undamped_structure_is_refused_by_name():
    M, K, b = clamped()
    for keep_unstable in (False, True):
        with pytest.raises(rirka.UnstableSystemError, match=r"undamped.*--damping-ratio"):
            rirka.reduce(
                System.from_second_order(M, 0 * M, K, b, b), 6, keep_unstable=keep_unstable
            )
