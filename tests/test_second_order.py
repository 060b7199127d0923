"""Reduced models with a mass, a damping and a stiffness."""

import json

import numpy as np
import pytest
import rirka
import scipy.io
import scipy.linalg as la
from calculix import Block, needs_ccx
from numpy.testing import assert_allclose, assert_array_equal
from reference import dense
from rirka import InvalidSystemError, System
from support.generated import triple_chain
from varying import dense_error, rotor

pytestmark = pytest.mark.numerical


def parts(system):
    return [dense(system.second_order[name]) for name in ("M", "damping", "K")]


def shaft(seed, speed=0):
    return rotor(np.random.default_rng(seed), 3).at(stiffness=2e6, speed=speed, oil=200)


def free_chain(spring=0.0):
    K = 1e6 * (2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1))
    K[[0, -1], [0, -1]] += [spring - 1e6, -1e6]
    M, unit = np.diag(np.linspace(1, 2, 30)), np.eye(30)
    return System.from_second_order(M, 0.5 * M + 2e-5 * K, K, unit[:, [0, 9]], unit[[29, 4]])


@pytest.fixture(scope="module")
def chain():
    system = triple_chain(20)
    return system, rirka.reduce(system, 10, second_order=True)


@pytest.mark.parametrize("seed", range(6))
def test_drawn_structures(seed):
    system, order = shaft(seed), 4 + 2 * seed
    result = rirka.reduce(system, order, second_order=True)
    for matrix in parts(result.rom):
        assert matrix.shape == (order // 2,) * 2
        assert_array_equal(matrix, matrix.T)
        assert la.eigvalsh(matrix)[0] > 0
    assert not result.rom.second_order.Cv.any()
    error = dense_error(system, result.rom)
    assert result.error_estimate == pytest.approx(error, rel=0.02)
    M, damping, K = parts(system)
    Q, (_, _, _, B, C, _) = la.eigh(K, M)[1][:, : order // 2], system.second_order.values()
    modal = System.from_second_order(*(Q.T @ P @ Q for P in (M, damping, K)), Q.T @ B, C @ Q)
    assert error < dense_error(system, modal)


def test_no_small_change_within_the_form_is_better(chain):
    (system, result), random = chain, np.random.default_rng(0)
    least, own = dense_error(system, result.rom), result.rom.second_order
    for name, matrix in list(own.items()) * 4:
        change = 1e-3 * random.standard_normal(matrix.shape)
        change = change + change.T if name in ("M", "damping", "K") else change
        other = System.from_second_order(**own | {name: dense(matrix) * (1 + change)})
        assert dense_error(system, other) > 0.999 * least


def test_a_rotor_keeps_its_gyroscopic_part():
    system = shaft(0, speed=300)
    result = rirka.reduce(system, 8, second_order=True)
    _, damping, K = parts(result.rom)
    assert_array_equal(K, K.T)
    assert la.eigvalsh(damping + damping.T)[0] > 0
    assert result.error_estimate == pytest.approx(dense_error(system, result.rom), rel=0.02)


def test_its_unknowns_lift_to_the_mesh(chain):
    system, result = chain
    s = 1j * abs(result.shifts).min()
    x, own = (la.solve(s * dense(m.E) - dense(m.A), m.B) for m in (system, result.rom))
    assert la.norm(result.V[:61, :5] @ own[:5] - x[:61]) < 0.05 * la.norm(x[:61])
    assert_allclose(result.W.T @ (system.E @ result.V), np.eye(10), atol=1e-9)


@pytest.mark.parametrize(
    ("spring", "goal"), [(0, {"keep_unstable": True}), (10, {"keep_below": 5})]
)
def test_free_and_slow_modes_are_kept(spring, goal):
    system = free_chain(spring)
    result = rirka.reduce(system, 12, second_order=True, **goal)
    M, _, K = parts(result.rom)
    assert la.eigvalsh(K, M)[0] == pytest.approx(spring / 45, rel=1e-3)
    assert rirka.h2_error(system, result, **goal) == pytest.approx(result.error_estimate, rel=0.02)
    assert_allclose(result.rom.transfer(0.3j), system.transfer(0.3j), 1e-4)


@needs_ccx
def test_a_free_export(cli):
    block = Block("C3D8I", (10, 2, 1), (0.2, 0.03, 0.005))
    ports = ("--drive", "TIP.3", "--sense", "TIP.3,ROOT.3", "--damping-ratio", "0.01@600,6000")
    goal = ("--second-order", "--keep-unstable", "--error", 0.02, "-o", "rom.mat", "--h2-error")
    status, printed, notes = cli("reduce", block.export(), *ports, *goal, "--json")
    assert status == 0, notes
    assert json.loads(printed)["h2_error"] <= 0.02
    M, _, K = parts(rirka.load("rom.mat"))
    assert_allclose(
        np.sqrt(la.eigvalsh(K, M)[:2]) / (2 * np.pi), [0, block.frequencies(7)[6]], 1e-3
    )


def test_weights_and_a_model_in_first_order_form():
    system, weights = shaft(4), {"output_weights": "equal", "input_weights": "equal"}
    plain = System(system.A, system.B, system.C, E=system.E)
    result = rirka.reduce(plain, 8, second_order=True, **weights)
    assert rirka.h2_error(plain, result, **weights) == pytest.approx(result.error_estimate, 0.05)


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".mtx", ".zip"])
def test_it_is_saved_as_a_structure(tmp_path, chain, suffix):
    system, result = chain
    for model in (system, result.rom):
        rirka.save(tmp_path / f"rom{suffix}", model)
    assert_array_equal(parts(rirka.load(tmp_path / f"rom{suffix}")), parts(result.rom))


def test_matlab_and_pymor_get_its_matrices(tmp_path, chain):
    system, result = chain
    rirka.save(tmp_path / "rom.mat", result)
    M, damping, K, B, C = map(
        dense, map(scipy.io.loadmat(tmp_path / "rom.mat").get, ("M", "damping", "K", "B", "C"))
    )
    assert_allclose(C @ la.solve(-4 * M + 2j * damping + K, B), result.rom.transfer(2j))
    model = result.rom.to_pymor()
    assert type(model).__name__ == "SecondOrderModel"
    assert_allclose(model.transfer_function.eval_tf(2j), result.rom.transfer(2j))
    rirka.save(tmp_path / "full.mat", system)
    assert "A" in scipy.io.loadmat(tmp_path / "full.mat")
    assert type(system.to_pymor()).__name__ == "LTIModel"


@pytest.mark.parametrize(
    ("system", "options", "words"),
    [
        (shaft(0), {"order": 7}, "cannot be 7"),
        (System(-np.diag([1, 2, 3]), np.ones(3), np.ones(3)), {"order": 2}, "needs a structure"),
        (shaft(0), {"order": 4, "method": "irka"}, "not offered together with another"),
        (free_chain(), {"order": 2, "keep_unstable": True}, "at least 4"),
    ],
)
def test_mistakes_are_named(system, options, words):
    with pytest.raises(InvalidSystemError, match=words):
        rirka.reduce(system, second_order=True, **options)
