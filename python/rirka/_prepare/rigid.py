"""The rigid-body modes of a structure, taken as exact null vectors of K."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from .._model.checks import is_hermitian
from .._solvers.problem import Problem
from .._types import Array
from .invariant import Subspaces

#: The shift, as a share of the highest frequency: above the rounding of K, below any elastic mode.
_SHIFT = 3e-7
_EPSILON = np.finfo(float).eps


@dataclass(frozen=True)
class RigidModes:
    count: int
    spaces: Subspaces
    #: ``Y^H A X``, with K times the modes as zero.
    matrix: Array
    poles: list[complex]
    #: About the lowest elastic one.
    frequency: float


def rigid_modes(problem: Problem) -> RigidModes | None:
    parts = problem.system._second_order
    if (
        not parts
        or problem.system.is_complex
        or not (is_hermitian(parts[0]) and is_hermitian(parts[2]))
    ):
        return None
    M, damping, _ = parts
    N, noise, frequency = _null_vectors(problem)
    if not N.size:
        return None
    losses = N.T @ (damping @ N)
    rates, turn = la.eigh((losses + losses.T) / 2, N.T @ (M @ N))
    N = N @ turn
    # The velocity of a mode decays at its rate. Where rounding hides that, it has a Jordan block.
    drifting = rates**2 <= 4 * noise
    V, slowing = N[:, drifting], rates[drifting]
    for D in (damping, damping.T):
        if norm(D @ V - M @ V * slowing) > 1e-8 * norm(abs(D) @ abs(V)):
            return None
    slowing = np.where(
        abs(slowing) > 8 * _EPSILON * (abs(V) * (abs(damping) @ abs(V))).sum(axis=0), slowing, 0
    )
    X = la.block_diag(N, V)
    Y = np.block([[damping.T @ N, M @ V], [N, 0 * V]])
    count, size = N.shape[1], X.shape[1]
    matrix = np.zeros((size, size))
    matrix[:, count:] = np.vstack([np.eye(count)[:, drifting], -np.diag(slowing)])
    left, right = problem.core.scaling()
    spaces = Subspaces.normalised(problem, X / right[:, None], Y / left[:, None])
    return RigidModes(count, spaces, matrix, list(np.diag(matrix)), frequency)


def _null_vectors(problem: Problem) -> tuple[Array, float, float]:
    """With the squared frequency that rounding could give them, and the lowest elastic one."""
    M, damping, K = problem.system._second_order or ()
    n = M.shape[0]
    left, right = (scale[:, None] for scale in problem.core.scaling())
    shift = _SHIFT * problem.core.top_frequency()
    factor = problem.core.factorize([shift], True)[0]
    width = min(n, 12)
    while True:
        Q = right[:n] * np.random.default_rng(0).standard_normal((n, width))
        for _ in range(4):
            # The null vectors of K are the fixed points of this step, whatever the damping.
            loads = left * np.vstack([0 * Q, damping @ Q + shift * (M @ Q)])
            Q = right[:n] * la.qr(problem.solve(factor, loads)[:n], mode="economic")[0]
        mass, stiffness = Q.T @ (M @ Q), Q.T @ (K @ Q)
        try:
            Q = Q @ la.eigh(mass, stiffness + shift**2 * mass)[1]
        except la.LinAlgError:  # K is indefinite
            return Q[:, :0], 0.0, 0.0
        mass, stiffness = ((Q * (P @ Q)).sum(axis=0) for P in (M, K))
        rounding = 4 * _EPSILON * (abs(Q) * (abs(K) @ abs(Q))).sum(axis=0)
        rigid = (abs(stiffness) <= rounding) & (mass > 0)
        if rigid.sum() + 2 <= width or width == n:
            break
        width = min(n, 2 * width)
    N, q = Q[:, rigid], Q[:, ~rigid].sum(axis=1, keepdims=True)
    square = problem.core.top_frequency() ** 2
    # Damping in proportion to K keeps the steps above from favouring the lowest elastic mode.
    for _ in range(3 if N.size and not rigid.all() else 0):
        q = right[:n] * problem.solve(factor, left * np.vstack([0 * q, M @ q / norm(q)]))[:n]
        q -= N @ (N.T @ (M @ q) / mass[rigid, None])
        if not (inertia := np.vdot(q, M @ q)) > 0:
            break
        square = abs(np.vdot(q, K @ q)) / inertia
    return N, float((rounding[rigid] / mass[rigid]).max(initial=0)), float(np.sqrt(square))
