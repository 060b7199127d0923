"""The paper's algorithms and the textbook formulas in plain dense NumPy, to check the core by."""

import numpy as np
import scipy.linalg as la
from rirka import System
from support.balanced import standard
from support.modal import dense


def matrices(system):
    return tuple(dense(M) for M in (system.A, system.E, system.B, system.C))


def project(model, V, W):
    A, E, B, C = model
    return W.conj().T @ A @ V, W.conj().T @ E @ V, W.conj().T @ B, C @ V


def points(model):
    """(s, b, c) for each term c b^H / (z - pole), with s = -conj(pole)."""
    A, E, B, C = model
    poles, X = la.eig(A, E)
    return list(zip(-poles.conj(), la.solve(E @ X, B).conj(), (C @ X).T, strict=True))


def krylov(model, at):
    A, E, B, C = model
    V = np.column_stack([la.solve(s * E - A, B @ b) for s, b, _ in at])
    W = np.column_stack([la.solve((s * E - A).conj().T, C.conj().T @ c) for s, _, c in at])
    return V / la.norm(V, axis=0), W / la.norm(W, axis=0)


def orth(columns):
    return la.qr(columns, mode="economic")[0]


def shifts(at):
    return np.array([s for s, _, _ in at])


def set_distance(first, second):
    """The largest relative distance from a member of either set to the other set."""
    gaps = abs(first[:, None] - second) / abs(second)
    return max(gaps.min(axis=0).max(), gaps.min(axis=1).max())


def irka(model, at, iterations, tol=0.0):
    """The points after each iteration of Algorithm 2, from option 2."""
    history = [at]
    for _ in range(iterations):
        history.append(points(project(model, *map(orth, krylov(model, history[-1])))))
        if set_distance(shifts(history[-1]), shifts(history[-2])) < tol:
            break
    return history[1:]


def reduced_irka(model, at, iterations, window=None):
    """The same for Algorithm 1; with a window, on the span of the last blocks."""
    blocks, history = [krylov(model, at)], []
    for _ in range(iterations):
        V, W = (orth(np.hstack(side)) for side in zip(*blocks[-(window or 0) :], strict=True))
        at = irka(project(model, V, W), at, 300, 1e-11)[-1]
        history.append(at)
        blocks.append(krylov(model, at))
    return history


def h2_norm(system):
    A, B, C = standard(system)
    return np.sqrt(np.trace(C @ la.solve_continuous_lyapunov(A, -B @ B.conj().T) @ C.conj().T).real)


def h2_error(system, rom):
    """Subtracts squares, so it is good down to about 1e-6."""
    (A, B, C), (Ar, Br, Cr) = standard(system), standard(rom)
    difference = System(la.block_diag(A, Ar), np.vstack([B, Br]), np.hstack([C, -Cr]))
    return h2_norm(difference) / h2_norm(system)


def transfer(system, s):
    A, E, B, C = matrices(system)
    return C @ la.solve(s * E - A, B) + system.D


def hermite_defect(system, rom):
    """The largest relative defect of the three tangential conditions."""
    worst = 0.0
    for s, b, c in points(matrices(rom)):
        sides = []
        for A, E, B, C in (matrices(system), matrices(rom)):
            x, y = la.solve(s * E - A, B @ b), la.solve((s * E - A).T, C.T @ c.conj())
            sides.append((C @ x, y @ B, y @ E @ x))
        worst = max(worst, *(la.norm(f - r) / la.norm(f) for f, r in zip(*sides, strict=True)))
    return worst
