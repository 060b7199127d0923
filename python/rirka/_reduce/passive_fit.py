"""The nearest passive model, by a damped Gauss-Newton method among passive models only.

The model is an input-normal pair (A, B) with ``C = B^T X + S L^T``, where S is the root of D + D^T
and ``A^T X + X A + L L^T = 0``. By the positive-real lemma it is passive for every L, and every
passive model has this form. A step K of the pair, as in docs/methods.md, changes the model by a
part orthogonal to the pair's functions, and a change of C by a part within them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from .._analysis.dense_norm import SchurModel
from .._types import Array

#: The iteration ends when a step gains less than this share of the squared error.
_LEAST_GAIN = 1e-5
_MOST_STEPS = 150
#: Makes the inequality strict, so that a test on another machine agrees.
_MARGIN = 1e-8


@dataclass(frozen=True)
class _Point:
    target: SchurModel
    root: Array
    A: Array
    B: Array
    L: Array

    @cached_property
    def _schur(self) -> tuple[Array, Array]:
        return la.schur(self.A, "complex")  # type: ignore[no-any-return]

    def _lyapunov(self, F: Array, adjoint: bool) -> Array:
        """``A Z + Z A^T + F = 0``, or with A^T for A."""
        T, U = self._schur
        Z, scale, _ = la.lapack.ztrsyl(T, T, -U.conj().T @ F @ U, *("CN" if adjoint else "NC"))
        return np.asarray((U @ Z @ U.conj().T).real / scale)

    def _cross(self, F: Array, adjoint: bool) -> Array:
        """``T X + X A^T + F = 0``, or ``T^H Y + Y A + F = 0``, for the target's T."""
        T, U = self._schur
        big = self.target.T
        if not self.target.diagonal:
            X, scale, _ = la.lapack.ztrsyl(big, T, -F @ U, *("CN" if adjoint else "NC"))
            return np.asarray(X / scale @ U.conj().T)
        poles = np.diag(big).conj() if adjoint else np.diag(big)
        coupling, X = T if adjoint else T.conj().T, np.asfortranarray(F @ U)
        for j in range(len(T)) if adjoint else reversed(range(len(T))):
            done = slice(0, j) if adjoint else slice(j + 1, None)
            X[:, j] = -(X[:, j] + X[:, done] @ coupling[done, j]) / (poles + coupling[j, j])
        return np.asarray(X @ U.conj().T)

    @cached_property
    def storage(self) -> Array:
        return self._lyapunov(self.L @ self.L.T, adjoint=True)

    @cached_property
    def C(self) -> Array:
        return np.asarray(self.B.T @ self.storage + self.root @ self.L.T)

    @cached_property
    def _X(self) -> Array:
        return self._cross(self.target.B @ self.B.T, adjoint=False)

    @cached_property
    def gap(self) -> Array:
        """From the best C for this pair."""
        return np.asarray(self.C - (self.target.C @ self._X).real)

    @cached_property
    def _remainder(self) -> Array:
        return np.asarray(self.target.B - self._X @ self.B)

    @cached_property
    def squared_error(self) -> float:
        if not self._schur[0].diagonal().real.max() < 0:
            return np.inf
        return float(norm(self.target.observability @ self._remainder) ** 2 + norm(self.gap) ** 2)

    def derivatives(self) -> tuple[Array, Array]:
        """Half the gradient and the Hessian, in [K, L] by rows."""
        (r, m), width = self.B.shape, self.L.shape[1]
        poles, modes = la.eig(self.A)
        inverse = np.linalg.inv(modes)
        # Z[a, i] solves the Lyapunov equation of column a of B and unit vector i.
        sources = (inverse @ self.B).T[:, None, :, None] * inverse.T[None, :, None, :]
        Z = -(modes @ (sources / (poles[:, None] + poles)) @ modes.T).real
        Z = Z + Z.swapaxes(2, 3)
        by_K = -self.storage @ Z @ self.B + np.einsum("ki,ab->aikb", self.storage, np.eye(m))
        by_L = Z @ self.L + np.einsum("ik,ab->aikb", np.eye(r), self.root)
        J = np.hstack([by_K.reshape(m * r, -1), by_L.reshape(m * r, -1)])
        gradient, hessian = J.T @ self.gap.ravel(), J.T @ J
        Y = self._cross(self.target.C.conj().T @ self.C, adjoint=True)
        gradient[: r * m] -= (Y.conj().T @ self._remainder).real.ravel()
        hessian[: r * m, : r * m] += np.kron(
            self._lyapunov(self.C.T @ self.C, adjoint=True), np.eye(m)
        )
        # At the boundary of passivity J loses rank, and this curvature holds L there.
        values, vectors = la.eigh(np.tensordot(self.gap, Z, 2))
        hessian[r * m :, r * m :] += np.kron(vectors * abs(values) @ vectors.T, np.eye(width))
        return gradient, hessian

    def after(self, step: Array) -> "_Point":
        K, more = (
            step[: self.B.size].reshape(self.B.shape),
            step[self.B.size :].reshape(self.L.shape),
        )
        A, B = self.A - K @ self.B.T, self.B + K
        return _Point(self.target, self.root, (A - A.T - B @ B.T) / 2, B, self.L + more)


def _descend(at: _Point, pair_too: bool) -> tuple[_Point, bool]:
    damping, quiet = 1e-3, 0
    first = 0 if pair_too else at.B.size
    for _ in range(_MOST_STEPS):
        gradient, hessian = at.derivatives()
        gradient, hessian = gradient[first:], hessian[first:, first:]
        scale = np.sqrt(np.maximum(hessian.diagonal(), 1e-300))
        hessian, gradient = hessian / scale / scale[:, None], gradient / scale
        while damping < 1e8:
            step = -np.linalg.solve(hessian + damping * np.eye(len(scale)), gradient)
            trial = at.after(np.r_[np.zeros(first), step / scale])
            if trial.squared_error < at.squared_error:
                break
            damping *= 6
        else:
            return at, True
        least = _LEAST_GAIN if pair_too else 100 * _LEAST_GAIN
        quiet = quiet + 1 if trial.squared_error > (1 - least) * at.squared_error else 0
        at, damping = trial, max(damping / 4, 1e-12)
        if quiet == 2:
            return at, True
    return at, False


def nearest_passive(
    target: SchurModel, A: Array, B: Array, C: Array, D: Array
) -> tuple[Array, Array, Array, float, bool]:
    """From an input-normal model: A, B, C, the absolute error, and whether it came to rest."""
    values, vectors = la.eigh(D + D.T)
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    # The storage is the identity for L = B. Each state gets the multiple that suits its outputs.
    gains = np.sqrt(norm(C, axis=0) / np.maximum(norm(B, axis=1), 1e-300))
    starts = [gains[:, None] * B, np.sqrt(norm(C) / norm(B)) * B]
    if values.min() > 0:
        starts.append(la.solve(root, C).T)
    at = min((_Point(target, root, A, B, L) for L in starts), key=lambda point: point.squared_error)
    at, settled = _descend(_descend(at, pair_too=False)[0], pair_too=True)
    strict = (1 - _MARGIN * root.any()) * at.C + _MARGIN * norm(at.C) / norm(at.B) * at.B.T
    return at.A, at.B, strict, float(np.sqrt(at.squared_error)), settled
