"""Free, nearly free and softly hung models, as exports have them."""

import itertools
import json

import numpy as np
import pytest
import reference
import rirka
import scipy.linalg as la
import scipy.signal
import scipy.sparse as sp
from calculix import Block, needs_ccx
from numpy.testing import assert_allclose
from rirka import AccuracyWarning, System, UnstableSystemError
from rirka._model.solid import steel_block
from support import balanced
from support.drawn import beam_matrices
from support.floating import draw, faults, rounded

pytestmark = [pytest.mark.numerical, pytest.mark.filterwarnings("error::rirka.SlowPoleWarning")]


def gap(rom, system, points):
    """Of the responses, relative to the full one's."""
    full, reduced = (np.array([reference.transfer(m, s) for s in points]) for m in (system, rom))
    return la.norm(full - reduced) / la.norm(full)


def hertz(rom):
    poles = rom.poles()
    return abs(poles[poles.imag > 0]) / (2 * np.pi)


def free_chain(n):
    steps = np.eye(n)[:-1] - np.eye(n)[1:]
    return steps.T @ steps


@pytest.mark.parametrize("seed", [29, 45, 109, 157, 178, 325, 364, 562, 973, *range(5000, 5048)])
@pytest.mark.thorough
def test_drawn_models(seed):
    drawn = draw(seed)
    assert set(faults(drawn)) <= {"too few digits", "remedy named"}, drawn.label


@needs_ccx
@pytest.mark.parametrize(
    ("element", "cells"),
    [("C3D8", (10, 2, 2)), ("C3D8I", (10, 1, 1)), ("C3D20", (8, 2, 1)), ("C3D20R", (6, 2, 2))],
)
def test_a_free_export_has_the_frequencies_of_calculix(cli, element, cells):
    block = Block(element, cells, (0.2, 0.03, 0.005))
    ports = ("--drive", "1.3,1.2", "--sense", "1.3,1.2", "--damping-ratio", "0.02@50,2000")
    command = ("reduce", block.export(), *ports, "--error", 1e-3, "-o", "rom.mat", "--json")
    status, _, errors = cli(*command)
    assert status == 2
    assert "6 rigid-body modes" in errors
    status, output, errors = cli(*command, "--keep-unstable", "--h2-error")
    report, rom = json.loads(output), rirka.load("rom.mat")
    assert (status, "warning" in errors) == (0, False)
    assert report["kept_poles"] == [[0, 0]] * 2
    assert report["h2_error"] <= 1e-3
    assert_allclose(hertz(rom)[:4], block.frequencies(10)[6:], rtol=2e-4)


@needs_ccx
@pytest.mark.parametrize("error", [1e-2, 1e-3])
def test_the_error_of_a_free_strip_is_that_of_its_resonances(cli, error):
    block = Block("C3D8I", (10, 1, 1), (0.2, 0.03, 0.005))
    system = rirka.load(block.export(), drive="1.3", sense="41.3", rayleigh=(12.3, 3.1e-6))
    rom = rirka.reduce(system, error=error, keep_unstable=True).rom
    s = 2j * np.pi * np.linspace(300, 5000, 300)
    assert la.norm(system.transfer(s) - rom.transfer(s)) < 3 * error * la.norm(system.transfer(s))


def thin_strip(thickness, digits=14):
    block = Block("C3D8I", (20, 1, 1), (0.4, 0.03, thickness), clamped=True)
    tip = f"{block.node(40, 0, 0)}.3"
    system = rirka.load(block.export(), drive=tip, sense=tip)
    (M, _, K), port = system._second_order, system.C[:, : system.order // 2]
    K = rounded(K, digits)
    return block, System.from_second_order(M, 1.2 * M + 2e-5 * K, K, port.T, port)


@needs_ccx
@pytest.mark.parametrize("keep_unstable", [False, True])
def test_a_thin_clamped_strip_keeps_its_slow_mode(cli, keep_unstable):
    block, system = thin_strip(1e-3)
    result = rirka.reduce(system, 10, keep_unstable=keep_unstable)
    assert result.kept_poles.size == 0
    assert_allclose(hertz(result.rom)[:2], block.frequencies(2), rtol=1e-3)


@needs_ccx
def test_digits_that_have_spoilt_a_mode_are_named(cli):
    with pytest.warns(AccuracyWarning, match=r"14 digits.*export more digits"):
        rirka.reduce(thin_strip(3e-4)[1], 10)
    lost = thin_strip(1e-3, digits=10)[1]
    with pytest.raises(UnstableSystemError, match=r"10 digits .* cannot tell a slow true mode"):
        rirka.reduce(lost, 10)
    with pytest.warns(AccuracyWarning, match=r"10 digits .* cannot tell a slow true mode"):
        rirka.reduce(lost, 10, keep_unstable=True)


@needs_ccx
def test_a_stiff_but_regular_model_is_reduced(cli):
    """The skin and the hourglass modes leave no gap between finite and infinite poles."""
    block = Block("C3D20R", (2, 2, 3), (2e-3, 2e-3, 6e-3), clamped=True, skin=1e-7)
    port = f"{block.node(0, 0, 5)}.1"
    system = rirka.load(block.export(), drive=port, sense=port, rayleigh=(2432, 2e-8))
    assert hertz(rirka.reduce(system, 10).rom)[0] == pytest.approx(block.frequencies(1)[0], 1e-3)


@needs_ccx
def test_a_motion_without_stiffness_and_mass_is_named(cli):
    block = Block("C3D20R", (4, 1, 1), (0.2, 0.03, 0.005))
    system = rirka.load(block.export(), drive="1.3", sense="1.3", rayleigh=(1, 1e-6))
    with pytest.raises(rirka.InvalidSystemError, match="hourglass"):
        rirka.reduce(system, 10, keep_unstable=True)


def test_a_condensed_wing(public_models):
    pytest.importorskip("pyyeti")
    path = public_models / "exports" / "outboard.op4"
    system = rirka.load(path, drive=[2, 3], sense=[2, 3], rayleigh=(0.1, 1e-4))
    with pytest.raises(UnstableSystemError, match="6 rigid-body modes"):
        rirka.reduce(system, 10)
    result = rirka.reduce(system, error=1e-3, keep_unstable=True)
    assert list(result.kept_poles) == [0, 0]
    assert gap(result.rom, system, 2j * np.pi * np.linspace(1, 30, 300)) < 3e-3


@pytest.mark.parametrize("digits", [16, 14, 10, 8])
def test_a_space_truss(digits):
    places = np.array(list(itertools.product(range(6), range(2), range(2)))) * [0.1, 0.07, 0.05]
    bars = []
    for i, j in itertools.combinations(range(len(places)), 2):
        if abs((span := places[j] - places[i])[0]) < 0.11:
            bars.append(np.kron(np.eye(24)[j] - np.eye(24)[i], span) / la.norm(span) ** 1.5)
    K, b = 2.1e6 * np.transpose(bars) @ bars, np.eye(72)[-1]
    exact, given = (
        System.from_second_order(0.02 * np.eye(72), 1e-6 * P, P, b, b)
        for P in (K, rounded(K, digits))
    )
    result = rirka.reduce(given, error=1e-2, keep_unstable=True)
    assert list(result.kept_poles) == [0, 0]
    assert gap(result.rom, exact, 1j * np.linspace(2e3, 6e4, 300)) < 3e-2


@pytest.mark.parametrize("digits", [16, 12])
def test_a_spinning_rotor_without_its_mass_matrix(digits):
    bending = beam_matrices(np.full(8, 1 / 8), np.full(8, 6e4), np.full(8, 15.0))
    (mass, stiffness), spin = (P.toarray() for P in bending), np.zeros((18, 18))
    loss, inertia, torsion = 2e-6 * stiffness, np.eye(9) * 0.005 / 8, 4e5 * free_chain(9)
    for disk in (2, 5):
        mass[[2 * disk, 2 * disk + 1], [2 * disk, 2 * disk + 1]] += 30, 0.2
        spin[2 * disk + 1, 2 * disk + 1], inertia[disk, disk] = 175, 0.35
    stiffness[[0, 16], [0, 16]] += 1e6
    loss[[0, 16], [0, 16]] += 500
    M, K = la.block_diag(mass, mass, inertia), la.block_diag(stiffness, stiffness, torsion)
    damping = la.block_diag(np.block([[loss, spin], [-spin, loss]]), 2e-6 * torsion)
    exact = System.from_second_order(M, damping, K, np.eye(45)[:, [4, 38]], np.eye(45)[[4, 38]])
    A, B, C = balanced.standard(exact)
    result = rirka.reduce(System(rounded(A, digits), B, C), error=1e-3, keep_unstable=True)
    assert list(result.kept_poles) == [0, 0]
    assert gap(result.rom, exact, 1j * np.linspace(50, 3000, 300)) < 3e-3


@pytest.mark.parametrize("options", [{"error": 1e-4}, {"order": 10, "band": (0, 10)}])
def test_an_integrator_that_sampling_has_moved(options):
    K, one = 900 * free_chain(30), np.eye(30)
    A = np.block([[0 * one, one], [-K, -0.1 * one - 0.01 * K]])
    plant = A, 30 * np.eye(60)[:, [30]], np.eye(60)[[29]], np.zeros((1, 1))
    system = System(*scipy.signal.cont2discrete(plant, 0.3)[:4], dt=0.3)
    result = rirka.reduce(system, keep_unstable=True, **options)
    assert list(result.kept_poles) == [1]
    assert gap(result.rom, system, np.exp(0.3j * np.linspace(1, 10, 60))) < 0.01


@pytest.mark.parametrize("method", ["auto", "r-irka"])
def test_the_damping_of_a_free_motion_is_kept_with_it(method):
    free = steel_block((8, 2, 2), clamped=False)
    result = rirka.reduce(free, 10, keep_unstable=True, method=method)
    assert_allclose(result.rom.poles()[:4], [0, 0, -2, -2], rtol=1e-6)
    assert rirka.h2_error(free, result, keep_unstable=True) == pytest.approx(
        result.error_estimate, 0.1
    )
    assert rirka.optimality_residual(free, result, keep_unstable=True) < 1e-6
    # Further down, the full model's own rounding shows.
    for s in (2j, 30j):
        assert gap(result.rom, free, [s]) < 1e-4


def test_an_order_without_room_for_that_damping():
    free = steel_block((8, 2, 2), clamped=False)
    with pytest.warns(rirka.SlowPoleWarning):
        result = rirka.reduce(free, 3, keep_unstable=True)
    assert (result.rom.order, list(result.kept_poles)) == (3, [0, 0])
    assert 1 < rirka.h2_error(free, result, keep_unstable=True) < np.inf


def hung(digits=16):
    """On springs that give it frequencies near 1 Hz, far below its first own at 670 Hz."""
    free = steel_block((8, 2, 2), clamped=False)
    (M, _, K), n = free._second_order, free.order // 2
    K = rounded(K + 40 * sp.diags(M.diagonal() * np.random.default_rng(0).uniform(1, 6, n)), digits)
    return System.from_second_order(M, 0.2 * M + 2e-6 * K, K, free.B[n:], free.C[:, :n])


@pytest.mark.parametrize("digits", [16, 14])
@pytest.mark.thorough
def test_a_soft_suspension(digits):
    system, resonances = hung(digits), 1j * np.linspace(2e3, 3e4, 400)
    with pytest.warns(rirka.SlowPoleWarning, match="keep_below=") as caught:
        rirka.reduce(system, error=1e-3)
    omega = float(str(caught[0].message).partition("keep_below=")[2].partition(")")[0])
    result = rirka.reduce(system, error=1e-2, keep_below=omega)
    assert gap(result.rom, system, resonances) < 2e-2
    assert gap(result.rom, system, 1j * np.linspace(0, 20, 50)) < 1e-2
    slowest = system.poles(12)
    assert abs(result.kept_poles[:, None] / slowest - 1).min(axis=1).max() < 1e-3
    assert rirka.h2_error(system, result, keep_below=omega) <= 1e-2
    assert result.dc_error < 1e-6


def test_a_suspension_that_the_digits_have_lost_is_named():
    result = rirka.reduce(hung(digits=9), 14, keep_below=300)
    assert any("9 digits of the entries cannot tell a pole below" in note for note in result.notes)


@pytest.mark.thorough
def test_more_free_modes_than_a_block_holds():
    free = steel_block((6, 2, 1), clamped=False)
    (M, _, K), n = free._second_order, free.order // 2
    M, K = sp.block_diag([M] * 3), sp.block_diag([K, 1.3 * K, 1.7 * K], format="csc")
    ports = np.tile(free.B[n:], (3, 1)), np.tile(free.C[:, :n], 3)
    exact, given = (
        System.from_second_order(M, 2 * M + 2e-6 * P, P, *ports) for P in (K, rounded(K, 10))
    )
    with pytest.raises(UnstableSystemError, match="18 rigid-body modes"):
        rirka.reduce(given, 10)
    rom = rirka.reduce(given, error=0.03, keep_unstable=True).rom
    assert gap(rom, exact, 1j * np.linspace(2e3, 3e4, 40)) < 0.06


def test_many_poles_below_the_limit():
    poles = -np.linspace(1, 1000, 1000)
    system = System(sp.diags(poles), poles**0, poles**0)
    assert_allclose(rirka.reduce(system, 64, keep_below=60.5).kept_poles, poles[59::-1])
    with pytest.raises(rirka.InvalidSystemError, match="too many to keep"):
        rirka.reduce(system, 64, keep_below=500)


def test_a_pole_that_is_found_late_is_kept_too():
    """Among so many modes, no survey sees one that grows slowly."""
    omega = np.geomspace(1, 100, 300)
    rates = -0.3 * omega
    rates[200] = 1e-3
    A = sp.block_diag([[[rate, w], [-w, rate]] for rate, w in zip(rates, omega, strict=True)])
    result = rirka.reduce(System(A, np.ones(600), np.ones(600)), 8, keep_unstable=True)
    assert_allclose(result.kept_poles, 1e-3 + np.array([-1j, 1j]) * omega[200])


def test_keep_below_with_other_goals(cli):
    poles = -np.r_[1e-3, 2e-3, np.geomspace(1, 100, 40)]
    system, rest = (System(np.diag(p), p**0, p**0) for p in (poles, poles[2:]))
    result, plain = rirka.reduce(system, 6, keep_below=0.1), rirka.reduce(rest, 4)
    assert_allclose(result.kept_poles, [-2e-3, -1e-3])
    assert result.error_estimate == pytest.approx(reference.h2_error(rest, plain.rom), 1e-6)
    assert rirka.h2_norm(system, keep_below=0.1) == pytest.approx(reference.h2_norm(rest))
    assert rirka.error_curve(system, [6], keep_below=0.1) == pytest.approx(result.error_estimate)
    matched = rirka.reduce(system, 6, keep_below=0.1, match_dc=True).rom
    assert_allclose(matched.transfer(0), -(1 / poles).sum(), rtol=1e-12)
    assert rirka.reduce(system, 6, keep_below=0.1, passive=True).converged
    sampled = System(np.diag(np.exp(0.01 * poles)), poles**0, poles**0, dt=0.01)
    kept = rirka.reduce(sampled, 6, keep_below=0.1).kept_poles
    assert_allclose(np.log(kept) / 0.01, [-2e-3, -1e-3], rtol=1e-6)
    rirka.save("model.mat", system)
    output = cli("reduce", "model.mat", "-r", 6, "--keep-below", "0.00025Hz", "--json")[1]
    assert_allclose(json.loads(output)["kept_poles"], [[-1e-3, 0]])


@pytest.mark.parametrize("omega", [-1, np.nan, np.inf, "1", True])
def test_a_bad_keep_below_is_refused(omega):
    with pytest.raises(rirka.InvalidSystemError, match="keep_below must be"):
        rirka.reduce(System(-1, 1, 1), 1, keep_below=omega)


def test_a_constant_state_does_not_block_the_steady_state():
    chain = np.eye(40, k=1) + np.eye(40, k=-1) - 2 * np.eye(40)
    system = System(la.block_diag(chain, 0), np.eye(41)[0], np.eye(41)[5])
    rom = rirka.reduce(system, 6, keep_unstable=True, match_dc=True).rom
    assert_allclose(rom.transfer(0), 35 / 41, rtol=1e-10)


@pytest.mark.parametrize("digits", [16, 9])
def test_nor_does_the_angle_of_a_drive_train(digits):
    one, K = np.eye(6), rounded(1000 / 7 * free_chain(6), digits)
    options = {"keep_unstable": True, "match_dc": True}
    speed = System.from_second_order(one, 0.5 * one, K, one[0], 0 * one[0], Cv=one[-1])
    assert_allclose(rirka.reduce(speed, 5, **options).rom.transfer(0), 1 / 3, rtol=1e-6)
    angle = System.from_second_order(one, 0.5 * one, K, one[0], one[-1])
    rom = rirka.reduce(angle, 5, **options).rom
    exact = System.from_second_order(one, 0.5 * one, 1000 / 7 * free_chain(6), one[0], one[-1])
    assert_allclose(rom.transfer(1e-2j).real, reference.transfer(exact, 1e-2j).real, rtol=1e-5)


def test_insulated_bodies_that_exchange_nothing():
    A = -la.block_diag(free_chain(300), free_chain(200))
    with pytest.raises(rirka.InvalidSystemError, match="is zero"):
        rirka.reduce(System(A, np.eye(500)[0], np.eye(500)[-1]), 6, keep_unstable=True)
