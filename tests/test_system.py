import pickle

import numpy as np
import pytest
import reference
import rirka
import scipy.linalg as la
import scipy.signal
import scipy.sparse as sp
from models import convection, index_one, random_stable, stokes
from numpy.testing import assert_allclose, assert_array_equal
from rirka import InvalidSystemError, System
from support import balanced

A, B, C = -np.diag([1.0, 2, 3]), np.ones((3, 2)), np.ones((1, 3))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones((3, 2))}, "A must be square"),
        ({"A": np.zeros((0, 0))}, "A must be square"),
        ({"B": B.T}, "B must be 3 x m.*transpose"),
        ({"C": np.ones((1, 4))}, "C must be p x 3"),
        ({"D": np.ones((2, 1))}, "D must be 1 x 2"),
        ({"D": 5.0}, "D must be 1 x 2"),
        ({"E": np.eye(4)}, "E must be 3 x 3"),
        ({"E": sp.diags([1, np.nan, 1])}, "E holds NaN.*row 1, column 1"),
        ({"C": [1, 2, np.inf]}, "C holds NaN.*column 2"),
        ({"B": "ones"}, "B must be an array"),
        ({"B": None}, "B must be an array"),
        ({"A": [[1, 2], [3]]}, "A is not a matrix"),
        ({"A": np.ones((3, 3, 3))}, "A must have two dimensions"),
    ],
)
def test_bad_matrices_are_named(change, message):
    with pytest.raises(InvalidSystemError, match=message):
        System(**{"A": A, "B": B, "C": C} | change)


def test_damaged_sparse_indices_are_refused():
    damaged = sp.csr_array(A)
    damaged.indices[1] = 10**8
    with pytest.raises(InvalidSystemError, match="A is a damaged"):
        System(damaged, B, C)


def test_system_is_an_immutable_copy():
    source = sp.csc_array(A)
    system = pickle.loads(pickle.dumps(System(source, B, C)))
    source.data[:] = 7
    system.A.resize(5, 5)
    with pytest.raises(AttributeError):
        system.A = source
    for array in (system.A.data, system.B):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    assert_array_equal(system.A.toarray(), A)
    assert_array_equal(system.E.toarray(), np.eye(3))
    assert_array_equal(system.D, [[0, 0]])
    assert repr(system) == "System(order=3, inputs=2, outputs=1, real, sparse)"


def test_duplicate_integer_entries_add_without_overflow():
    twice = sp.coo_array((np.int8([-100, -100]), ([0, 0], [0, 0])))
    assert System(twice, 1, 1).A[0, 0] == -200


@pytest.mark.parametrize("system", [convection(8), random_stable(0, complex_=True, mass=True)])
def test_transfer(system):
    points = np.array([0, 2.5, 3j, 1 - 40j])
    assert_allclose(system.transfer(points), [reference.transfer(system, s) for s in points], 1e-10)
    assert system.transfer(1j).shape == (2, 2)


@pytest.mark.parametrize("storage", [np.array, sp.csc_array])
def test_transfer_at_a_pole(storage):
    with pytest.raises(rirka.SingularShiftError):
        System(storage(A), B, C).transfer(-2)


def test_poles():
    assert_allclose(System(A, B, C, E=2 * np.eye(3)).poles(), [-0.5, -1, -1.5])
    k = 30
    line = -4 * (k + 1) ** 2 * np.sin(np.pi * np.arange(1, 3) / (2 * k + 2)) ** 2
    assert_allclose(convection(k, speed=0).poles(2), [2 * line[0], line.sum()])
    descriptor, ode = stokes(5)
    assert_allclose(descriptor.poles(), ode.poles(), 1e-9)


@pytest.mark.parametrize(
    ("system", "ode"),
    [(random_stable(2, mass=True),) * 2, (convection(20),) * 2, index_one()],
    ids=["exponential", "radau", "descriptor"],
)
def test_simulate_agrees_with_scipy(system, ode):
    t = np.linspace(0, 0.5, 41)
    u = np.column_stack([np.cos(9 * t), t])
    expected = scipy.signal.lsim((*balanced.standard(ode), ode.D), u, t)[1]
    assert_allclose(system.simulate(t, u), expected, atol=2e-6 * abs(expected).max())


def test_simulate_from_a_state_on_an_uneven_grid():
    t = np.array([0, 0.1, 0.5, 3])
    y, x = System(A, B, C).simulate(t, lambda _: [1, 0], x0=[5, 0, 0], states=True)
    rates = np.array([1.0, 2, 3])
    decay = np.exp(-np.outer(t, rates))
    assert_allclose(x, (1 - decay) / rates + decay * [5, 0, 0], atol=1e-13)
    assert_allclose(y[:, 0], x.sum(axis=1))
    with pytest.raises(InvalidSystemError, match="4 x 2"):
        System(A, B, C).simulate(t, np.ones((3, 2)))


@pytest.mark.parametrize("imaginary", [0, 0.1j])
def test_second_order_transfer(imaginary):
    random = np.random.default_rng(0)
    M, damping, K = (np.eye(5) + (0.2 + imaginary) * random.random((5, 5)) for _ in range(3))
    F, P, V = random.random((5, 2)), random.random((3, 5)), random.random((3, 5))
    system = System.from_second_order(M, damping, K, F, P, Cv=V)
    for s in (0.7, 1 + 2j):
        assert_allclose(system.transfer(s), (P + s * V) @ la.solve(s * s * M + s * damping + K, F))
    rom = rirka.reduce(system, 4, method="auto").rom
    assert reference.hermite_defect(system, rom) < 1e-8


@pytest.mark.parametrize("name", rirka.examples.names())
def test_examples_are_stable_at_a_small_size(name):
    system = rirka.examples.get(name, 64)
    assert system.order == (72 if name == "solid" else 64)  # the nearest mesh
    assert la.eigvals(*reference.matrices(system)[:2]).real.max() < 0


def test_examples_discretize_their_equations():
    assert_allclose(rirka.examples.heat3d(1000).poles(1), -3 * np.pi**2, 1e-2)
    assert_allclose(abs(rirka.examples.mechanical(400).poles(2)), np.pi, 1e-4)
    k = 99
    x, y = (np.indices((k, k)).reshape(2, -1)[::-1] + 1) / (k + 1)
    u = np.sin(np.pi * x) * np.sin(np.pi * y)
    ux, uy = np.pi * u / np.tan(np.pi * x), np.pi * u / np.tan(np.pi * y)
    exact = np.exp(3 * x * y) * (3 * y * ux + 3 * x * uy - 2 * np.pi**2 * u) - ux / (x + y)
    assert_allclose(rirka.examples.L160000(k * k).A @ u, exact, atol=1e-3 * abs(exact).max())
