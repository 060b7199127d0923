"""The peak norm, filters, the relative error and the feedthrough, and what a result tells."""

import json
import pickle

import numpy as np
import pytest
import rirka
import scipy.io
import scipy.linalg as la
import scipy.signal
from models import oscillators, random_stable
from numpy.linalg import norm
from numpy.testing import assert_allclose
from rirka import System, _core
from rirka._prepare.pipeline import Prepared
from rirka._reduce import worst_case
from scipy.optimize import minimize
from support import worst
from support.modal import Modal

pytestmark = pytest.mark.numerical
HERTZ = 2 * np.pi * np.linspace(5, 600, 2000)


def beam(n):
    """M and K of a clamped steel one, with three modes below 600 Hz."""
    h, bending, mass = 0.4 / n, 2.1e11 * 0.03 * 0.005**3 / 12, 7850 * 0.03 * 0.005
    k = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    m = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    parts = mass * h / 420 * m, bending / h**3 * k
    return [sum(np.pad(P, (2 * i, 2 * (n - 1 - i))) for i in range(n))[2:, 2:] for P in parts]


def tip_terms(M, K, beta):
    squares, shapes = la.eigh(K, M)
    s = 1j * HERTZ[:, None]
    return shapes[-2] ** 2 / (squares + s * (2 + beta * squares) + s**2)


def stack():
    """Die, solder, ceramic, copper, grease and sink; with its rates and its Foster resistances."""
    layers = [(3e-4, 130, 1.6e6, 1e-4, 12), (1e-4, 50, 1.7e6, 1e-4, 4), (6e-4, 24, 3e6, 2e-4, 6)]
    layers += [(3e-3, 390, 3.4e6, 4e-4, 6), (1e-4, 1, 2e6, 4e-4, 4), (4e-2, 200, 2.4e6, 1e-3, 10)]
    cells = [(d / m / k / a, d / m * c * a) for d, k, c, a, m in layers for _ in range(m)]
    R, C = np.array(cells).T
    R[-1] += 0.5
    links, b = np.eye(len(R)) - np.eye(len(R), k=1), np.eye(len(R), 1)
    K = links.T @ (links / R[:, None])
    rates, modes = la.eigh(K, np.diag(C))
    return System(-K, b, b.T, E=np.diag(C)), rates, modes[0] ** 2 / rates


def largest(values):
    return norm(values, 2, axis=(1, 2)).max()


@pytest.mark.parametrize("seed", [*range(10), 76])
@pytest.mark.thorough
def test_drawn_models(seed):
    drawn = worst.draw(seed)
    assert worst.faults(drawn) == [], drawn.label


def test_their_judge_notices_a_norm_that_is_ignored(monkeypatch):
    reduce = rirka.reduce
    monkeypatch.setattr(rirka, "reduce", lambda model, order, **_: reduce(model, order))
    assert [fault[:5] for fault in worst.faults(worst.draw(5))] == ["worse"]


@pytest.mark.parametrize("seed", [10, 11, 15, 16, 17])
@pytest.mark.thorough
def test_a_large_model_takes_its_worst_case_from_the_reduction(seed, monkeypatch):
    monkeypatch.setattr(Prepared, "is_large", True)
    monkeypatch.setattr(worst_case, "afresh", lambda *_: (None, None))
    assert worst.faults(worst.draw(seed)) == []


@pytest.mark.parametrize("order", [4, 6])
def test_a_thermal_stack_is_as_near_as_a_minimax_foster_fit(order):
    (system, rates, resistances), s = stack(), 1j * np.geomspace(1e-3, 1e5, 400)
    full = (resistances / (1 + s[:, None] / rates)).sum(axis=1)

    def errors(x):
        return abs((np.exp(x[:order]) / (1 + s[:, None] / np.exp(x[order:]))).sum(1) / full - 1)

    def merit(x, power):
        return np.log(norm(errors(x) / errors(x).max(), power) * errors(x).max())

    x = np.log(np.r_[np.geomspace(1, 0.01, order), np.geomspace(0.02, 5e4, order)])
    for power in (2, 8, 32, 128, 512):
        x = minimize(merit, x, power).x
    result = rirka.reduce(system, order, relative=True, band=(1e-3, 1e5), feedthrough=False)
    own = abs(result.rom.transfer(s).ravel() / full - 1).max()
    assert own < 1.15 * errors(x).max() < 0.3
    assert result.error_estimate == result.peak_error == pytest.approx(own, 0.02)


@pytest.mark.parametrize("order", [4, 6])
def test_a_thermal_impedance_does_not_jump(order):
    (system, rates, resistances), t = stack(), np.logspace(-5, 3, 33)
    goal = {"match_dc": True, "relative": True, "band": (1e-3, 1e5), "feedthrough": False}
    rom = rirka.reduce(system, order, **goal).rom
    own = Modal.of_matrices(rom.A, rom.B, rom.C)
    got = np.expm1(np.outer(t, own.poles)) / own.poles @ (own.C.ravel() * own.B.ravel())
    assert abs(rom.D.item()) < 1e-12
    assert_allclose(got.real, -np.expm1(-np.outer(t, rates)) @ resistances, rtol=0.4)
    assert rom.transfer(0).item() == pytest.approx(resistances.sum(), 1e-8)


@pytest.mark.parametrize(
    "goal", [{"match_dc": True}, {"norm": "peak"}, {"norm": "peak", "match_dc": True}]
)
def test_the_feedthrough_stays_if_it_has_to(goal):
    heat = rirka.examples.get("heat3d", 216)
    system = System(heat.A, heat.B, heat.C, np.full(heat.D.shape, 0.1), heat.E)
    result = rirka.reduce(system, 5, feedthrough=False, **goal)
    assert_allclose(result.rom.D, system.D, rtol=1e-10)
    if "match_dc" in goal:
        assert_allclose(result.rom.transfer(0), system.transfer(0), rtol=1e-9)
    measured = (
        rirka.h2_error(system, result, **goal)
        if "norm" not in goal
        else rirka.peak_error(system, result)
    )
    assert result.error_estimate == pytest.approx(measured, 0.02)


def test_a_feedthrough_carries_the_modes_above_the_band():
    (M, K), tip = beam(30), np.eye(60)[-2]
    system, band = System.from_second_order(M, 2 * M + 1e-5 * K, K, tip, tip), HERTZ[[0, -1]]
    without, result = (rirka.reduce(system, 6, band=band, feedthrough=k) for k in (None, True))
    ratio = result.rom.transfer(1j * HERTZ).ravel() / tip_terms(M, K, 1e-5).sum(axis=1)
    assert abs(20 * np.log10(abs(ratio))).max() < 3
    assert not without.rom.D.any()
    assert any("feedthrough=True" in note for note in without.notes)
    at_rest = abs(without.rom.transfer(0).item() / la.solve(K, tip)[-2] - 1)
    assert without.dc_error == pytest.approx(at_rest, 0.05)


def test_an_acceleration_in_a_band_sheds_the_feedthrough_of_the_mesh(tmp_path):
    M, K = beam(40)
    scipy.io.savemat(tmp_path / "beam.mat", {"M": M, "K": K})
    system = rirka.load(
        tmp_path / "beam.mat", drive=[79], sense=["79:acceleration"], rayleigh=(2, 2e-6)
    )
    result = rirka.reduce(system, 6, band=HERTZ[[0, -1]])
    full = -(HERTZ**2) * tip_terms(M, K, 2e-6).sum(axis=1)
    error = norm(result.rom.transfer(1j * HERTZ).ravel() - full) / norm(full)
    assert error < 0.02
    assert result.error_estimate == pytest.approx(error, 0.1)


def test_a_note_tells_when_the_states_go_to_the_modes_of_the_mesh():
    (M, K), tip = beam(20), np.eye(40)[-2]
    omega, shapes = la.eigh(K, M)
    damping = M @ shapes * (0.04 * omega**0.5) @ shapes.T @ M
    system = System.from_second_order(M, damping, K, tip, 0 * tip, Cv=tip)
    assert any("band=" in note for note in rirka.reduce(system, 12).notes)
    lowest = np.sort(abs(rirka.reduce(system, 12, norm="peak").rom.poles()))[:6:2]
    assert_allclose(lowest, omega[:3] ** 0.5, rtol=0.02)


@pytest.mark.parametrize("name", ["h2", "peak"])
def test_filters_that_mix_the_ports(name):
    system, random = random_stable(1), np.random.default_rng(0)
    (p, m), omega = system.D.shape, np.r_[0, np.geomspace(1e-3, 1e4, 3000)]
    before = System(-np.diag([1, 3.0]), random.normal(size=(2, 1)), random.normal(size=(m, 2)))
    after = System(-np.diag([0.5, 2]), random.normal(size=(2, p)), random.normal(size=(4, 2)))
    goal = {"input_weights": before, "output_weights": after}

    def size(*roms):
        values = system.transfer(1j * omega) - sum(rom.transfer(1j * omega) for rom in roms)
        values = after.transfer(1j * omega) @ values @ before.transfer(1j * omega)
        squares = norm(values, axis=(1, 2)) ** 2
        return largest(values) if name == "peak" else np.sqrt(np.gradient(omega) @ squares)

    system = System(system.A, system.B, system.C, E=system.E)
    result = rirka.reduce(system, 2, norm=name, **goal)
    error, measure = size(result.rom) / size(), getattr(rirka, f"{name}_error")
    assert error < size(rirka.reduce(system, 2).rom) / size() / 2
    assert_allclose([result.error_estimate, measure(system, result, **goal)], error, rtol=0.02)


@pytest.mark.parametrize("feedthrough", [True, False])
def test_the_peak_norm_in_discrete_time(feedthrough):
    own = oscillators(20, 0.03, 1)
    A = la.expm(0.3 * la.solve(own.E.toarray(), own.A.toarray()) / abs(own.poles()).mean())
    system = System(A, own.B, own.C, dt=0.01)
    result = rirka.reduce(system, 8, norm="peak", feedthrough=feedthrough)
    truth, rom = Modal.of_matrices(A, own.B, own.C), result.rom
    omega = np.linspace(0, np.pi, 20_000) / 0.01
    z, gap = np.exp(0.01j * omega), truth.minus(Modal.of_matrices(rom.A, rom.B, rom.C))
    full, errors = (worst.values(model, z / 1j) for model in (truth, gap))
    errors = norm(errors - rom.D, 2, axis=(1, 2)) / largest(full)
    assert result.peak_error == pytest.approx(errors.max(), 0.02)
    assert np.interp(result.peak_at, omega, errors) == pytest.approx(errors.max(), 0.02)
    assert result.peak_floor < result.peak_error < rirka.reduce(system, 8).peak_error
    assert (abs(rom.D).max() > 1e-9 * largest(full)) == feedthrough
    pulses = gap.C * gap.poles ** np.arange(5000)[:, None, None] @ gap.B
    steps = np.cumsum(np.concatenate([-rom.D[None], pulses.real]), axis=0)
    assert_allclose(result.step_errors, abs(steps).max(axis=0), rtol=0.05)


def test_the_band_of_a_complex_model_has_two_halves():
    poles, ones = np.array([-0.01 + 0.1j, -1 - 3j, -2 + 4j]), np.ones(3)
    system, rom = (System(np.diag(poles[k:]), ones[k:], ones[k:]) for k in (0, 1))
    s = 1j * np.r_[np.linspace(-5, -1, 2000), np.linspace(1, 5, 2000)]
    true = largest(system.transfer(s) - rom.transfer(s)) / largest(system.transfer(s))
    assert rirka.peak_error(system, rom, band=(1, 5)) == pytest.approx(true, 1e-3)


def test_a_requested_peak_error_and_the_hankel_values():
    system = rirka.examples.get("heat3d", 216)
    hankel, size = worst.balanced(system)[3], norm(system.transfer(0), 2)
    assert_allclose(rirka.hankel_values(system, 8), hankel[:8], rtol=1e-3)
    result = rirka.reduce(system, error=1e-3, norm="peak")
    assert rirka.peak_error(system, result) <= 1e-3
    assert result.rom.order <= (hankel > 1e-3 * size).sum() + 1
    curve = rirka.error_curve(system, [2, 4], norm="peak")
    assert_allclose(curve * size / hankel[[2, 4]], 1.25, atol=0.25)
    assert pickle.loads(pickle.dumps(result)).peak_floor == result.peak_floor > 0


@pytest.mark.parametrize(
    ("goal", "text"),
    [
        ({"output_weights": System(1, 1, 1)}, "not stable"),
        ({"input_weights": System(0, 1, 1)}, "not stable"),
        ({"input_weights": System(0.5, 1, 1, dt=1)}, "dt"),
        ({"relative": True}, "needs a band"),
        ({"relative": True, "band": (0.1, 10)}, r"zero at (2|1\.9999)"),
        ({"norm": "inf"}, "'h2' or 'peak'"),
        ({"norm": "peak", "method": "irka"}, "not offered"),
    ],
)
def test_refusals(goal, text):
    notch = scipy.signal.lti([1, 0, 4], np.poly([-1, -2, -3, -5]))
    with pytest.raises(rirka.InvalidSystemError, match=text):
        rirka.reduce(notch, 2, **goal)


def test_the_commands(cli):
    system, _, _ = stack()
    rirka.save("stack.mat", system)
    rirka.save("filter.mat", System(-50, 1, 50))
    goal = ["--norm", "peak", "--output-weights", "filter.mat", "--json"]
    made = ["reduce", "stack.mat", "-r", 3, *goal, "--no-feedthrough"]
    status, printed, _ = cli(*made, "-o", "rom.mat", "--plot", "a.svg", "--decibels")
    told, rom = json.loads(printed), rirka.load("rom.mat")
    s = 1j * np.r_[0, np.geomspace(1e-4, 1e6, 2000)]
    full, own = (model.transfer(s).ravel() / (1 + s / 50) for model in (system, rom))
    assert status == 0
    assert abs(rom.D.item()) < 1e-12
    measured = json.loads(cli("compare", "stack.mat", "rom.mat", *goal)[1])
    for fields in (told, measured):
        assert fields["peak_error"] == pytest.approx(abs(full - own).max() / abs(full[0]), 0.02)
    assert told["step_errors"] == measured["step_errors"]
    assert "is an input" in cli(*made, "-o", "filter.mat")[2]
    values = json.loads(cli("curve", "stack.mat", "--orders", 3, "--json")[1])["hankel_values"]
    assert_allclose(values, worst.balanced(system)[3][:4], rtol=1e-3)


def test_the_picture_of_the_error():
    system, _, _ = stack()
    result = rirka.reduce(system, 4, norm="peak")
    lines = rirka.plot.error(system, result, decibels=True).get_lines()
    tops = {line.get_label(): 10 ** (np.nanmax(line.get_ydata()) / 20) for line in lines}
    told = {"error": result.peak_error, "peak": result.peak_error, "floor": result.peak_floor}
    assert tops == pytest.approx(told, 0.03)
    for goal in ({"passive": True, "match_dc": True}, {"relative": True, "band": (1, 1e4)}):
        for ax in rirka.plot.overview(system, rirka.reduce(system, 4, **goal)).axes:
            assert all(np.isfinite(line.get_ydata()).any() for line in ax.get_lines())
            assert ax.get_lines()


def test_max_iterations_reaches_the_passive_fit(monkeypatch):
    M, K = beam(12)
    tip = np.eye(len(M))[[-2, 10]]
    system = System.from_second_order(M, 2 * M + 1e-6 * K, K, tip.T, 0 * tip, Cv=tip)
    ends, fit = [], _core.passive_fit
    monkeypatch.setattr(_core, "passive_fit", lambda *own: ends.append(fit(*own)) or ends[-1])
    rirka.reduce(system, 6, passive=True, norm="peak", feedthrough=False, max_iterations=2)
    assert ends[0][-1] == "iteration limit"
