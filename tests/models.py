"""Small models with known properties, built without the package's own generators."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from rirka import System


def random_stable(seed, n=30, inputs=2, outputs=2, *, complex_=False, mass=False):
    """Non-normal, with damping ratios from 0.02 to 1 and poles over three decades."""
    random = np.random.default_rng(seed)

    def normal(*shape):
        return random.standard_normal(shape) + (
            1j * random.standard_normal(shape) if complex_ else 0
        )

    blocks = []
    while (room := n - sum(map(len, blocks))) > 0:
        size, damping = 10 ** random.uniform(-1, 2), 10 ** random.uniform(-1.7, 0)
        if complex_:
            blocks.append([[size * (-damping + 1j * random.choice([-1, 1]))]])
        elif room > 1 and random.random() < 0.7:
            blocks.append(size * np.array([[-damping, 1], [-1, -damping]]))
        else:
            blocks.append([[-size]])
    T = np.eye(n) + 0.5 * normal(n, n) / np.sqrt(n)
    E = np.eye(n) + 0.3 * normal(n, n) / np.sqrt(n) if mass else np.eye(n)
    A = E @ T @ la.block_diag(*blocks) @ la.inv(T)
    return System(A, normal(n, inputs), normal(outputs, n), normal(outputs, inputs), E)


def convection(k=25, speed=20.0, inputs=2, outputs=2, seed=0):
    """Convection and diffusion on a k x k grid: sparse, and nonsymmetric unless speed is 0."""
    h = 1 / (k + 1)
    second = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(k, k)) / h**2
    first = sp.diags([-1.0, 1.0], [-1, 1], shape=(k, k)) / (2 * h)
    random = np.random.default_rng(seed)
    A = sp.kronsum(second - speed * first, second)
    return System(A, random.random((k * k, inputs)), random.standard_normal((outputs, k * k)))


def oscillators(count=250, damping=0.01, seed=0):
    """Uncoupled lightly damped modes in companion form, whose weights fall with frequency."""
    random = np.random.default_rng(seed)
    omega = np.sort(10 ** random.uniform(0, 3, count))
    A = sp.block_diag([np.array([[0, 1], [-w * w, -2 * damping * w]]) for w in omega])
    B = np.kron(random.standard_normal((count, 1)), [[0], [1]])
    return System(A, B, np.kron(random.standard_normal((1, count)), [[1, 0]]))


def stokes(k=8, seed=0):
    """Stokes flow on a staggered grid (index 2), and the same model on divergence-free states."""
    h = 1 / k
    difference = sp.diags([1.0, -1.0], [0, -1], shape=(k, k - 1)) / h

    def laplacian(size):
        return sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(size, size)) / h**2

    viscous = sp.block_diag(
        [sp.kronsum(laplacian(k - 1), laplacian(k)), sp.kronsum(laplacian(k), laplacian(k - 1))]
    )
    identity = sp.identity(k)
    divergence = sp.hstack([sp.kron(identity, difference), sp.kron(difference, identity)]).tocsr()[
        1:
    ]
    pressures, velocities = divergence.shape
    random = np.random.default_rng(seed)
    B, C = random.standard_normal((velocities, 2)), random.standard_normal((2, velocities))
    descriptor = System(
        sp.bmat([[viscous, divergence.T], [divergence, None]]),
        np.vstack([B, np.zeros((pressures, 2))]),
        np.hstack([C, np.zeros((2, pressures))]),
        E=sp.diags(np.r_[np.ones(velocities), np.zeros(pressures)]),
    )
    Q = la.null_space(divergence.toarray())
    return descriptor, System(Q.T @ viscous @ Q, Q.T @ B, C @ Q)


def index_one(seed=0, n=24, constraints=10, *, mix=False):
    """A semi-explicit model, and the same with its algebraic states eliminated."""
    random = np.random.default_rng(seed)
    ode = random_stable(seed, n)
    A12, A21 = random.standard_normal((n, constraints)), random.standard_normal((constraints, n))
    A22 = -3 * np.eye(constraints) + 0.5 * random.standard_normal((constraints, constraints))
    B2, C2 = random.standard_normal((constraints, 2)), random.standard_normal((2, constraints))
    left, right = A12 @ la.inv(A22), C2 @ la.inv(A22)
    A = np.block([[ode.A + left @ A21, A12], [A21, A22]])
    E = la.block_diag(np.eye(n), np.zeros_like(A22))
    B, C = np.vstack([ode.B + left @ B2, B2]), np.hstack([ode.C + right @ A21, C2])
    if mix:
        P, Q = (la.qr(random.standard_normal(A.shape))[0] for _ in range(2))
        A, E, B, C = P @ A @ Q, P @ E @ Q, P @ B, C @ Q
    return System(A, B, C, ode.D + right @ B2, E), ode


def rescaled(system, rows, columns):
    """The same transfer function in other units of the equations and the states."""
    L, R = sp.diags(rows), sp.diags(columns)
    return System(L @ system.A @ R, L @ system.B, system.C @ R, system.D, L @ system.E @ R)


def with_extra_states(system, block, visible=True):
    """Appends uncoupled states, which the ports see or do not."""
    block = np.atleast_2d(block)
    weight = float(visible)
    return System(
        sp.block_diag([sp.csc_array(system.A), block]),
        np.vstack([system.B, weight * np.ones((len(block), system.inputs))]),
        np.hstack([system.C, weight * np.ones((system.outputs, len(block)))]),
        system.D,
        sp.block_diag([sp.csc_array(system.E), np.eye(len(block))]),
    )


def channel(system, input_, output):
    return System(system.A, system.B[:, [input_]], system.C[[output]], E=system.E)


def in_the_last_bit(system):
    """Each entry moved by a bit or not. Equal entries move alike, so symmetry and ones stay."""

    def moved(matrix):
        matrix = matrix.copy()
        values = matrix.data if sp.issparse(matrix) else matrix
        odd = abs(values).view(np.int64) % 7 % 2 == 1
        values[odd & (abs(values) != 1)] *= 1 + 2.0**-52
        return matrix

    if not isinstance(system, System):
        return system
    B, C = moved(system.B), moved(system.C)
    if system._second_order and not system.dt:
        n = system.order // 2
        M, damping, K = map(moved, system._second_order)
        other = System.from_second_order(M, damping, K, B[n:], C[:, :n], system.D, Cv=C[:, n:])
    else:
        other = System(moved(system.A), B, C, system.D, moved(system.E), dt=system.dt)
    return other._with(digits=system._digits)
