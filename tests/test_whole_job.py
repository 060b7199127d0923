"""From the file to the picture, each piece of work is done once, and as far as it is needed."""

import json
import pickle

import numpy as np
import pytest
import rirka
import scipy.io
import scipy.linalg as la
from matplotlib.figure import Figure
from models import convection
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from rirka import _core
from rirka._analysis import modal
from rirka._io.formats.text import read_columns
from rirka._io.limits import FileFault
from rirka._prepare import pipeline
from rirka._solvers.problem import Problem
from support.modal import dense


@pytest.fixture
def orderings(monkeypatch):
    """The number of states of each model that is handed to the core."""
    sizes, build = [], Problem.__init__

    def counted(self, system, *arguments):
        sizes.append(system.order)
        build(self, system, *arguments)

    monkeypatch.setattr(Problem, "__init__", counted)
    return sizes


@pytest.mark.parametrize("threads", [1, 3])
def test_columns_are_read_to_the_last_bit(threads):
    random = np.random.default_rng(0)
    table = random.standard_normal((70_000, 3)) * 10.0 ** random.integers(-300, 300, (70_000, 3))
    text = "".join(" {!r}\t{!r}  {!r}\r\n".format(*row) for row in table.tolist())
    assert_array_equal(_core.plain_columns(text.encode(), threads), table)


@pytest.mark.parametrize("text", ["1 +2\n3 4", "1 2D0\n3 4", "1 2\n\n3 4\n", "1 2\n3 .4e1"])
def test_other_spellings_give_the_same_columns(text):
    assert_array_equal(read_columns(text.encode(), 1), [[1, 2], [3, 4]])


@pytest.mark.parametrize("text", ["1 2\n3", "1 2\n3 4 5", "1 2\n3 4x", "1 2\n3-4"])
def test_a_faulty_line_is_named(text):
    with pytest.raises(FileFault, match="line 2"):
        read_columns(text.encode(), 1)


def test_a_structure_builds_its_first_order_matrices_when_asked():
    system = rirka.examples.solid(1200)
    rirka.reduce(system, 6)
    assert system._matrices.keys() == {"B", "C", "D"}
    again = pickle.loads(pickle.dumps(system))
    M, damping, K = (dense(system.second_order[role]) for role in ("M", "damping", "K"))
    assert_array_equal(dense(again.A), np.block([[0 * M, np.eye(len(M))], [-K, -damping]]))
    assert_array_equal(dense(again.E), la.block_diag(np.eye(len(M)), M))


@pytest.mark.parametrize(
    "words",
    [
        "reduce example:heat3d:1728 -r 5 --h2-error --plot a.png",
        "reduce example:heat3d:1728 -r 5 --match-dc --plot a.png",
        "compare example:heat3d:1728 rom.mat --plot a.png",
        "curve example:heat3d:1728 --orders 2:5",
    ],
)
def test_a_command_orders_its_model_once(cli, orderings, words):
    rirka.save("rom.mat", rirka.reduce(rirka.examples.heat3d(1728), 4).rom)
    orderings.clear()
    status, _, notes = cli(*words.split())
    assert status == 0, notes
    assert orderings.count(1728) == 1


@pytest.mark.parametrize("system", [rirka.examples.heat3d(1728), convection(30)], ids=repr)
def test_a_picture_is_drawn_from_the_reductions_own_stand_in(system, orderings):
    result = rirka.reduce(system, 6)
    orderings.clear()
    full, _, error = rirka.plot.response(system, result, Figure().subplots()).lines
    assert system.order not in orderings
    s = 1j * full.get_xdata()[::40]
    gaps = norm(system.transfer(s) - result.rom.transfer(s), 2, axis=(1, 2))
    assert_allclose(error.get_ydata()[::40], gaps, 0.05)


def test_the_picture_of_another_model_is_that_models():
    system = rirka.examples.heat3d(1728)
    other = system.shifted(5)
    full = rirka.plot.response(other, rirka.reduce(system, 4), Figure().subplots()).lines[0]
    expected = norm(other.transfer(1j * full.get_xdata()[0]), 2)
    assert_allclose(full.get_ydata()[0], expected, 1e-3)


def test_a_measurements_stand_in_shows_the_defect_that_fresh_factors_do(cli, monkeypatch):
    system = rirka.examples.solid(2400)
    rom = rirka.reduce(system, 8).rom
    wrong = rirka.System(rom.A, rom.B, 1.001 * rom.C)
    rirka.save("rom.mat", wrong)
    expected = rirka.optimality_residual(system, wrong)
    monkeypatch.setattr(pipeline, "_LARGE", 0)
    monkeypatch.delattr(Problem, "factorize_each")
    report = json.loads(cli("compare", "example:solid:2400", "rom.mat", "--json")[1])
    assert_allclose(report["optimality_residual"], expected, 1e-2)


def block(ratio):
    """A steel block without damping, and in all its modes with this ratio."""
    own = rirka.examples.solid(480).second_order
    M, K = dense(own.M), dense(own.K)
    squares, shapes = la.eigh(K, M)
    omega, B, C = np.sqrt(squares), shapes.T @ own.B, own.C @ shapes
    return (
        rirka.System.from_second_order(own.M, 0 * own.M, own.K, own.B, own.C),
        rirka.System.from_second_order(
            np.eye(len(M)), np.diag(2 * ratio * omega), np.diag(squares), B, C
        ),
    )


@pytest.mark.parametrize(
    "goal",
    [
        {"order": 12},
        {"order": 30},
        {"error": 0.01},
        {"order": 12, "match_dc": True},
        {"order": 12, "band": (2e3, 4e4)},
        {"order": 12, "second_order": True},
    ],
    ids=str,
)
def test_one_damping_ratio_in_the_reduction(goal, monkeypatch):
    monkeypatch.setattr(modal, "_DEAR", 1)
    system, exact = block(0.02)
    result = rirka.reduce(system, damping_ratio=0.02, **goal)
    measure = {name: goal[name] for name in ("match_dc", "band") if name in goal}
    error = rirka.h2_error(exact, result.rom, **measure)
    assert result.converged
    assert 0.6 < error / result.error_estimate < 1.6
    assert error < 1.5 * rirka.reduce(exact, **goal).error_estimate
    assert any("the damping ratio acts on" in note for note in result.notes)
    assert_allclose(result.W.T @ (system.E @ result.V), dense(result.rom.E), atol=1e-6)


def test_a_dear_projection_ends_where_the_order_has_no_use_for_more(monkeypatch):
    system = block(0.02)[0]
    whole = rirka.reduce(system, 8, damping_ratio=0.02)
    monkeypatch.setattr(modal, "_DEAR", 1)
    assert rirka.reduce(system, 8, damping_ratio=0.02).solves < whole.solves / 2


@pytest.mark.parametrize(
    ("system", "ratio", "cause"),
    [(convection(4), 0.02, "needs a structure"), (block(0)[0], 2, "damping_ratio")],
)
def test_a_ratio_that_cannot_be_applied(system, ratio, cause):
    with pytest.raises(rirka.InvalidSystemError, match=cause):
        rirka.reduce(system, 2, damping_ratio=ratio)


def test_the_reported_seconds_include_the_reading(cli, monkeypatch):
    scipy.io.savemat("lag.mat", {"A": -np.diag([1.0, 2, 3]), "B": np.ones(3), "C": np.ones(3)})
    clock, read, passed = rirka._cli.common.time.perf_counter, rirka._setup.read, [0]

    def slowly(*arguments):
        passed[0] = 1000
        return read(*arguments)

    monkeypatch.setattr("time.perf_counter", lambda: clock() + passed[0])
    monkeypatch.setattr("rirka._setup.read", slowly)
    assert json.loads(cli("reduce", "lag.mat", "-r", 1, "--json")[1])["seconds"] > 1000


@pytest.mark.parametrize("seed", [39, 40, 43])
def test_the_bases_of_an_adi_model_use_its_last_factors(seed):
    system = rirka.examples.L10648(15**3, seed=seed)
    result = rirka.reduce(system, 9)
    assert result.factorizations - result.history[-1].factorizations <= 3
    A = result.rom.A
    assert_allclose(result.W.T @ (system.A @ result.V), A, atol=1e-6 * norm(A))


def test_factors_in_single_precision_leave_the_optimum_exact():
    system = rirka.examples.heat3d(8000)
    result = rirka.reduce(system, 8, threads=2)
    assert rirka.optimality_residual(system, result.rom) < 1e-7
    assert_array_equal(rirka.reduce(system, 8, threads=1).rom.A, result.rom.A)
