"""Options in combination, on the jobs that need them, judged by dense mathematics."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest
import rirka
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from calculix import Block, needs_ccx
from numpy.linalg import norm
from numpy.testing import assert_allclose
from reference import dense
from rirka import Parameter, ParametricSystem, System
from rirka._model.request import CONFLICTS
from rirka._solvers.problem import Problem
from varying import dense_error, plate

pytestmark = pytest.mark.numerical


def free_line(n):
    links = np.diff(np.eye(n), axis=0)
    return links.T @ links


def held_line(n):
    return 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)


def least_power(rom, omega):
    H = rom.transfer(1j * omega)
    return (np.linalg.eigvalsh(H + H.conj().swapaxes(1, 2))[:, 0] / norm(H, axis=(1, 2))).min()


def test_the_manual_gives_every_conflict_with_its_reason():
    text = " ".join((Path(__file__).parents[1] / "docs" / "goals.md").read_text().split())
    assert [reason for *_, reason in CONFLICTS if reason not in text] == []


def test_a_passive_package_is_right_under_a_heat_sink():
    K = 0.05 * sp.kronsum(sp.kronsum(free_line(8), free_line(8)), free_line(4)).toarray()
    K, B = K + 1e-5 * np.eye(256), np.zeros((256, 2))
    B[18, 0], B[-64:, 1], sink = 1, 1 / 64, 2.0
    package = System(-K, B, B.T, E=1e-3 * np.eye(256))
    rom = rirka.reduce(package, 3, passive=True, match_dc=True).rom
    Z = rom.transfer(0).real
    junction = la.solve(K + np.outer(B[:, 1], B[:, 1]) / sink, B[:, 0])[18]
    assert Z[0, 0] - Z[0, 1] * Z[1, 0] / (Z[1, 1] + sink) == pytest.approx(junction, 1e-6)
    assert least_power(rom, np.logspace(-5, 5, 400)) > -1e-9


def test_a_passive_structure_keeps_its_overdamped_suspension():
    one = np.eye(30)
    K = 1e4 * free_line(30) + 0.01 * np.outer(one[0], one[0])
    system = System.from_second_order(one, 0.1 * one + 1e-3 * K, K, one[3], 0 * one[3], Cv=one[3])
    result, slowest = rirka.reduce(system, 10, passive=True, keep_below=1), la.eigvalsh(K)[0]
    poles = np.sort(np.roots([1, 0.1 + 1e-3 * slowest, slowest]))
    assert_allclose(result.kept_poles, poles, 1e-6)
    assert least_power(result.rom, np.geomspace(1e-6, 1e3, 400)) > -1e-9


def test_the_offset_beside_an_integrator_is_exact():
    n = 50  # shells of a sphere
    edges, links, surface = np.linspace(0, 1, n + 1), np.diff(np.eye(n), axis=0), np.eye(n)[-1]
    K, E = links.T * (n * edges[1:-1] ** 2) @ links, np.diag(np.diff(edges**3) / 3)
    rates, modes = la.eigh(K, E)
    rom = rirka.reduce(System(-K, surface, surface, E=E), 3, keep_unstable=True, match_dc=True).rom
    expected = 3 / 0.01j + (modes[-1, 1:] ** 2 / rates[1:]).sum()
    assert rom.transfer(0.01j).real.item() == pytest.approx(expected.real, 1e-5)
    assert rom.transfer(0.01j).imag.item() == pytest.approx(expected.imag, 1e-5)


def test_floating_nets_that_no_port_sees_do_not_count():
    nets, nodes = 120, 5
    G = np.kron(np.diag(1 + np.arange(nets) / nets), free_line(nodes)) / 10
    C = 1e-15 * (np.eye(len(G)) + 0.3 * np.kron(free_line(nets), np.eye(nodes)))
    B, points = np.eye(len(G))[:, [0, nodes]], 1j * np.logspace(10, 15, 6)
    result = rirka.reduce(System(-G, B, B.T, E=C), 10, keep_unstable=True)
    assert list(result.kept_poles) == [0, 0]
    for s in points:
        exact = B.T @ la.solve(s * C + G, B)
        assert norm(result.rom.transfer(s) - exact) < 0.01 * norm(exact)


def test_a_weak_input_gets_its_note_with_parameters_too():
    one = np.eye(40)
    flow = 0.5 * one + 5 * (one - np.eye(40, k=-1))
    K = np.block([[2 * free_line(40) + 0.5 * one, -0.5 * one], [-0.5 * one, flow]])
    B = np.eye(80)[:, [10, 28, 40]] * [300, 300, 5]
    plate = System(-K, B, np.eye(80)[[10, 28]], E=la.block_diag(one, 0.2 * one))
    plate = plate.named(["heater1", "heater2", "inlet"])
    loss = Parameter("h", (0.01, 1), A=-la.block_diag(one / 40, 0 * one))
    assert any("inlet" in note for note in rirka.reduce(ParametricSystem(plate, [loss]), 6).notes)


@pytest.mark.thorough
def test_the_estimate_holds_where_no_projection_fits_the_whole_range():
    a, b = np.linspace(1000, 10, 1000), np.linspace(10, 1000, 1000)
    A = sp.kron(sp.diags(b), [[0, 1], [-1, 0]])
    damping = Parameter("p", (0.05, 1), A=sp.diags(-np.repeat(a, 2)))
    turning = System(A, np.tile([2.0, 0], 1000), np.tile([1.0, 0], 1000))
    result = rirka.reduce(ParametricSystem(turning, [damping]), 16)

    def error(p):
        rom = result.rom.at(p=p)
        own, X = la.eig(rom.A, rom.E)
        poles = np.r_[-p * a + 1j * b, -p * a - 1j * b, own]
        residues = np.r_[np.ones(2000), -(rom.C @ X).ravel() * la.solve(rom.E @ X, rom.B).ravel()]
        gram = -1 / (poles[:, None] + poles.conj())
        return np.sqrt((residues @ gram @ residues.conj()).real / gram[:2000, :2000].sum().real)

    errors = np.array([error(p) for p in np.geomspace(0.05, 1, 25)[1::2]])
    assert 0.5 < result.error_estimate / np.sqrt(np.mean(errors**2)) < 2
    assert 0.5 < result.worst_error / max(*errors, error(result.worst_at["p"])) < 2


def test_the_worst_error_is_found_beside_the_end_of_a_linear_range():
    one = np.eye(40)
    film = Parameter("h", (0, 1e5), A=-np.outer(one[20], one[20]))
    model = ParametricSystem(System(-100 * held_line(40), one[15], one[17]), [film])
    result = rirka.reduce(model, error=1e-2)
    places = np.r_[0, np.geomspace(1e-2, 1e5, 60)]
    worst = max(dense_error(model.at(h=h), result.rom.at(h=h)) for h in places)
    assert worst <= min(1.2 * result.worst_error, 0.012)


def test_undamped_modes_leave_stability_unproved():
    one = np.eye(41)
    dashpot = np.outer(one[20], one[20])  # no antisymmetric mode feels it
    chain = System.from_second_order(one, dashpot, 100 * held_line(41), one[20], one[20])
    model = ParametricSystem(chain, [Parameter("c", (1, 5), damping=dashpot)])
    assert not rirka.reduce(model, 6).stability_proved


def test_a_narrow_unstable_window_is_refused():
    A = la.block_diag(-100 * held_line(40), [[0.02**2 - 1, -3.3], [3.3, 0.02**2]])
    turn = Parameter("p", (0, 10), A=la.block_diag(np.zeros((40, 40)), [[0, 1], [-1, 0]]))
    system = System(A, np.r_[np.eye(40)[0], 0.1, 0.1], np.r_[np.eye(40)[5], 0.1, 0.1])
    with pytest.raises(rirka.UnstableSystemError, match=r"p = 3\.[23]"):
        rirka.reduce(ParametricSystem(system, [turn]), 6)


@needs_ccx
@pytest.mark.thorough
def test_a_payload_on_hourglass_modes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = Block("C3D20R", (6, 1, 1), (0.18, 0.02, 0.006), clamped=True).export()
    system = rirka.load(job, drive=["TIP.3"], sense=["TIP.3"], rayleigh=(2, 2e-6))
    parts = system.second_order
    tip = parts.B[:, 0] != 0
    payload = np.diag(1.0 * (tip | np.roll(tip, -1) | np.roll(tip, -2))) / tip.sum()
    rom = rirka.reduce(ParametricSystem(system, [Parameter("m", (0.02, 0.1), M=payload)]), 8).rom
    omega = abs(rom.at(m=0.05).poles()).min() * np.geomspace(0.3, 10, 12)
    M, damping, K = dense(parts.M) + 0.05 * payload, dense(parts.damping), dense(parts.K)
    exact = [parts.C @ la.lstsq(K + 1j * w * damping - w**2 * M, parts.B, 1e-13)[0] for w in omega]
    assert norm(rom.at(m=0.05).transfer(1j * omega) - exact) < 0.01 * norm(exact)


@pytest.mark.parametrize(("role", "held"), [("M", True), ("K", True), ("M", False)])
def test_one_damping_ratio_with_a_parameter(cli, role, held):
    n, one = 120, np.eye(120)
    M, K = 0.01 * one, 1e7 * (held_line(n) if held else free_line(n))
    term = (
        np.outer(one[70], one[70]) * 0.2
        if role == "M"
        else la.block_diag(K[:1, :1], 0 * one[1:, 1:])
    )
    scipy.io.savemat("bar.mat", {"M": M, "K": K, "B": one[:, [30]], "C": one[[90]], "T": term})
    words = ["--parameter", "p=0.5:1.5", "--term", f"p:{role}=T", "--damping-ratio", 0.02]
    words += ["--band", "500:3000", "-r", 10, "-o", "rom.mat", *["--keep-unstable"] * (not held)]
    status, _, errors = cli("reduce", "bar.mat", *words)
    assert status == 0, errors
    assert "the ratio is exact at p = 1" in errors
    s = 1j * np.linspace(500, 3000, 300)[:, None]
    for p in (0.5, 1, 1.5):
        squares, shapes = la.eigh(K + p * term * (role == "K"), M + p * term * (role == "M"))
        lags = s**2 + 0.04 * np.sqrt(abs(squares)) * s + squares
        exact = (shapes[30] * shapes[90] / lags).sum(axis=1)
        assert norm(rirka.load("rom.mat").at(p=p).transfer(s).ravel() - exact) < 0.01 * norm(exact)


def test_tol_reaches_a_structure():
    system = rirka.examples.solid(1200)
    loose, tight = (rirka.reduce(system, 12, tol=tol, second_order=True) for tol in (0.1, 1e-10))
    assert loose.solves < tight.solves


def test_tol_reaches_a_model_with_parameters():
    model = plate(np.random.default_rng(1), 2)
    loose, tight = (rirka.reduce(model, 6, tol=tol) for tol in (0.2, 1e-8))
    assert loose.iterations < tight.iterations


@pytest.mark.parametrize("at", [1, 2, -1])
@pytest.mark.parametrize("form", ["second_order", "passive", "parameters"])
def test_ctrl_c_leaves_a_model_of_the_form(form, at):
    one = np.eye(60)
    model = System.from_second_order(
        one, np.diag(0.02 + one[7]), 100 * held_line(60), one[20], 0 * one[20], Cv=one[20]
    )
    if form == "parameters":
        model = ParametricSystem(model, [Parameter("c", (1, 2), damping=np.diag(one[40]))])
    options = {} if form == "parameters" else {form: True}
    count = rirka.reduce(model, 8, **options).iterations

    def press(step):
        if step.number == (count - 1 if at < 0 else min(at, count - 1)) or count == 1:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(rirka.ReductionInterrupted) as caught:
        rirka.reduce(model, 8, callback=press, **options)
    result = caught.value.result
    assert (result.converged, result.rom.order) == (False, 8)
    rom = result.rom.at(c=1.5) if form == "parameters" else result.rom
    assert (
        least_power(rom, np.geomspace(0.01, 100, 500)) > 0
        if form == "passive"
        else rom.second_order
    )


@pytest.mark.parametrize(
    "words",
    [
        ["reduce", "-r", 4, "--rayleigh", "10,1e-6", "--plot", "block.png"],
        ["reduce", "-r", 4, "--damping-ratio", 0.02],
        ["reduce", "-r", 4, "--rayleigh", "10,1e-6", "--second-order"],
        ["info", "--damping-ratio", 0.02],
    ],
)
def test_the_resources_reach_every_solve(cli, monkeypatch, words):
    parts, seen, build = rirka.examples.solid(900).second_order, [], Problem.__init__
    scipy.io.savemat("block.mat", {name: parts[name] for name in ("M", "K", "B", "C")})

    def noting(problem, system, *rest):
        build(problem, system, *rest)
        if system.order >= parts.M.shape[0]:
            seen.append((problem.threads, problem.factor_budget))

    monkeypatch.setattr(Problem, "__init__", noting)
    status, printed, _ = cli(*words, "block.mat", "--threads", 3, "--memory", "77MB", "--json")
    assert (status, json.loads(printed)["model"]) == (0, "block.mat")
    assert set(seen) == {(3, 77e6)}


def test_an_acceleration_feels_the_damping_ratio_beside_at(cli):
    one = np.eye(6)
    scipy.io.savemat("bar.mat", {"M": one, "K": 1e4 * held_line(6), "B": one[:, [1]]})
    exact = rirka.load("bar.mat", sense=["2:acceleration"], damping_ratio=0.05)
    idle = Parameter("p", (0, 1), K=one)
    rirka.save("rom.mat", ParametricSystem(exact, [idle]))
    words = ["--sense", "2:acceleration", "--damping-ratio", 0.05, "--at", "p=0", "--json"]
    assert json.loads(cli("compare", "bar.mat", "rom.mat", *words)[1])["h2_error"] < 1e-8
