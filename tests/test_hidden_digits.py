"""Free and held models whose entries show more digits than they have, or fewer."""

import json

import numpy as np
import pytest
import rirka
import scipy.linalg as la
import scipy.sparse as sp
from numpy.testing import assert_allclose
from rirka import System
from rirka._model.digits import AtMost
from rirka._model.solid import steel_block
from support.drawn import beam_matrices
from support.floating import rounded
from support.hidden import draw, faults

pytestmark = [pytest.mark.numerical, pytest.mark.filterwarnings("error")]
M, _, K = (P.toarray() for P in steel_block((8, 1, 1), clamped=False)._second_order)
PORT = np.eye(len(K))[-1]


def by_dense_modes(M, K, b, damping):
    """Frequencies among the resonances, and the response there."""
    squares, shapes = la.eigh((K + K.T) / 2, (M + M.T) / 2)
    squares[:6] = 0
    omega = np.sqrt(np.r_[squares[6:20], np.geomspace(squares[6] / 4, squares[20], 200)])[:, None]
    rates = damping[0] + damping[1] * squares if len(damping) == 2 else 0.04 * np.sqrt(squares)
    return omega, ((b @ shapes) ** 2 / (squares + 1j * omega * rates - omega**2)).sum(axis=1)


def hidden(how):
    noise = np.random.default_rng(0).standard_normal(K.shape)
    return {
        "inches": 175.126835 * rounded(K / 175.126835, 10),
        "noise": K * (1 + 5e-10 * (noise + noise.T)),
        "unsymmetric noise": K * (1 + 1e-10 * noise),
        "all decaying": K + 1e-12 * np.diag(K.diagonal()),
        "all growing": K - 1e-10 * np.diag(K.diagonal()),
    }[how]


HOWS = ["inches", "noise", "unsymmetric noise", "all decaying", "all growing"]


@pytest.mark.parametrize("how", HOWS)
def test_reduce_finds_the_rigid_modes(how):
    system = System.from_second_order(M, 5 * M + 1e-6 * hidden(how), hidden(how), PORT, PORT)
    result = rirka.reduce(system, error=1e-3, keep_unstable=True)
    omega, exact = by_dense_modes(M, K, PORT, (5, 1e-6))
    assert list(result.kept_poles) == [0]
    assert abs(result.rom.transfer(1j * omega).ravel() - exact).max() < 5e-3 * abs(exact).max()


@pytest.mark.parametrize("how", HOWS)
def test_info_and_modal_damping_decide_alike(cli, how):
    np.savez("bar.npz", M=M, K=hidden(how))
    assert json.loads(cli("info", "bar.npz", "--json")[1])["rigid_body_modes"] == 6
    modal = rirka.load("bar.npz", drive=[len(K)], sense=[len(K)], damping_ratio=0.02)
    omega, exact = by_dense_modes(M, K, PORT, ())
    assert_allclose(modal.transfer(1j * omega).ravel(), exact, atol=1e-3 * abs(exact).max())


def test_given_digits_override_the_gap(cli):
    np.savez("bar.npz", M=M, K=hidden("all decaying"))
    assert json.loads(cli("info", "bar.npz", "--digits", 16, "--json")[1])["rigid_body_modes"] == 0


def test_a_saved_structure_leaves_the_question_open(tmp_path):
    system = System.from_second_order(M, M, hidden("all growing"), PORT, PORT)
    rirka.save(tmp_path / "bar.npz", system, second_order=True)
    with pytest.raises(rirka.UnstableSystemError, match="6 rigid-body modes"):
        rirka.reduce(rirka.load(tmp_path / "bar.npz"), 10)


def test_a_suspension_that_could_be_rounding_stays_where_it_is():
    soft = K + 1e3 * np.diag(M.diagonal())
    system = System.from_second_order(M, M + 1e-6 * soft, soft, PORT, PORT)
    result = rirka.reduce(system, error=1e-3, keep_unstable=True)
    s = 1j * np.r_[0, np.geomspace(1, 1e4, 50)]
    assert_allclose(result.rom.transfer(s), system.transfer(s), 1e-2)


@pytest.mark.parametrize("count", [100, 125, 160])
@pytest.mark.parametrize("bending", [65.625, 58.8156295])
def test_an_exact_beam_with_round_entries_is_held(count, bending):
    parts = beam_matrices(np.full(count, 0.4 / count), np.full(count, bending), np.full(count, 1.2))
    (mass, stiffness), tip = (P[2:, 2:] for P in parts), np.eye(2 * count)[-2]
    system = System.from_second_order(mass, 2 * mass + 1e-5 * stiffness, stiffness, tip, tip)
    assert_allclose(rirka.reduce(system, 10).rom.transfer(0), 0.4**3 / 3 / bending, 1e-3)


@pytest.mark.parametrize("keep_unstable", [False, True])
def test_short_entries_without_a_gap_are_taken_as_exact(keep_unstable):
    steps = sp.diags([1.0, -2, 1], [0, -1, -2], shape=(120, 120))
    stiffness = steps.T @ sp.diags(np.random.default_rng(0).integers(2e5, 4e5, 120) * 1.0) @ steps
    one, tip = sp.identity(120), np.eye(120)[-1]
    system = System.from_second_order(one, 0.01 * one + 1e-3 * stiffness, stiffness, tip, tip)
    system = system._with(digits=AtMost(7))
    with pytest.warns(rirka.AccuracyWarning, match="taken as exact"):
        rom = rirka.reduce(system, 10, keep_unstable=keep_unstable).rom
    assert_allclose(rom.transfer(0), la.solve(stiffness.toarray(), tip)[-1], 1e-2)


def test_a_follower_force_is_no_rounding_error():
    stiffness = K.copy()
    stiffness[-1, -4] += 1e-9 * K[-1, -1]
    assert System.from_second_order(M, M, stiffness, PORT, PORT).digits == 16


@pytest.mark.parametrize("leak", [0, 1e-20, 1e-15])
@pytest.mark.parametrize("states", [10, 600])
def test_a_leak_does_not_hide_what_feeds_an_integrator(leak, states):
    steps = np.eye(states) - np.eye(states, k=-1)
    A, b = la.block_diag(-(states**2) * steps.T @ steps, -leak), np.eye(states + 1)[-2]
    A[-1, -2] = 1
    system = System(A, b, b + np.eye(states + 1)[-1])
    for model in (system, System(A.T, system.C.T, b)):
        rom = rirka.reduce(model, 9, keep_unstable=True).rom
        assert_allclose(rom.transfer(3j), system.transfer(3j), 1e-2)


@pytest.mark.parametrize("damping", [(10, 1e-5), ()], ids=["rayleigh", "ratio"])
@pytest.mark.parametrize(
    ("name", "port", "needs"),
    [
        ("sparse.full", "1.3", "ansys.mapdl.reader"),
        ("strut_encoder.mat", "3", "scipy"),
        ("reduced_bset_notall6.op4", "1", "pyyeti"),
    ],
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_real_free_parts(cli, public_models, name, port, needs, damping):
    pytest.importorskip(needs)
    path = public_models / "free" / name
    assert json.loads(cli("info", path, "--json")[1])["rigid_body_modes"] == 6
    option = ("--rayleigh", "10,1e-5") if damping else ("--damping-ratio", 0.02)
    words = ("reduce", path, "--drive", port, "--sense", port, *option, "--error", 1e-4)
    assert "6 rigid-body modes" in cli(*words)[2]
    status, _, errors = cli(*words, "--keep-unstable", "-o", "rom.mat")
    assert (status, "warning" in errors) == (0, False)
    parts = rirka.load(path, drive=[port], sense=[port]).second_order
    omega, exact = by_dense_modes(parts.M.toarray(), parts.K.toarray(), parts.C[0], damping)
    ours = rirka.load("rom.mat").transfer(1j * omega).ravel()
    assert abs(ours - exact).max() < 5e-3 * abs(exact).max()


@pytest.mark.parametrize("seed", [8, 9, 95, 114, 213, 277, *range(5000, 5024)])
@pytest.mark.thorough
def test_drawn_models(seed):
    drawn = draw(seed)
    assert set(faults(drawn)) <= {"too few digits", "remedy named"}, drawn.label
