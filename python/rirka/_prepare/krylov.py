"""Block Arnoldi for the poles nearest a shift, and their invariant subspaces."""

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from .. import _core
from .._solvers.gram_schmidt import orthogonalised
from .._solvers.problem import Problem
from .._types import Array
from .invariant import CONVERGED, Subspaces, schur_vectors

#: Up to this size the basis is complete from the start.
_DENSE_LIMIT = 200
#: A solve takes so many columns at the price of one.
WIDTH = 4


def state_weights(problem: Problem, rate: float, adjoint: bool) -> Array:
    """A column that gives each half of a structure's mode at this frequency its kinetic energy."""
    parts = problem.system._structure
    if not (parts and rate):
        return np.ones((problem.system.order, 1))
    left, right = problem.core.scaling()
    n = len(right) // 2
    # An unknown without mass counts as the lightest of the others.
    root = np.sqrt(abs(parts.M.diagonal()))
    root = np.maximum(root, 1 / (right[:n] * problem.core.top_frequency()))
    weights = left * np.r_[1 / (root * rate), root] if adjoint else right * np.r_[root, root / rate]
    return np.asarray(weights[:, None])


def _orthonormal(block: Array) -> Array:
    """Of the same width: other directions take the place of dependent ones."""
    return np.asarray(la.qr(block, mode="economic", check_finite=False)[0])


class Krylov:
    """Of ``(shift E - A)^-1 E`` or its adjoint, whose eigenvalues are 1 / (shift - pole)."""

    def __init__(
        self, problem: Problem, factor: _core.Factor, adjoint: bool = False, width: int = WIDTH
    ) -> None:
        self._problem, self._factor, self._adjoint, self._width = problem, factor, adjoint, width
        self._weights = state_weights(problem, abs(factor.shift), adjoint)
        self._Q = self._images = np.zeros((problem.system.order, 0))
        self._H = np.zeros((0, 0))

    @property
    def complete(self) -> bool:
        return bool(self._Q.shape[1] == len(self._Q))

    def _apply(self, block: Array) -> Array:
        problem, adjoint = self._problem, self._adjoint
        load = problem.times(problem.pencil.E, block / self._weights, adjoint)
        return np.asarray(self._weights * problem.solve(self._factor, load, adjoint))

    def grow(self, size: int) -> None:
        n, width = len(self._Q), self._width
        if n <= max(_DENSE_LIMIT, 2 * size):
            self._Q = np.eye(n)
            self._H = self._images = self._apply(self._Q)
            return
        block = self._images[:, -width:]
        if not block.size:
            # Another start each time, for what an earlier one missed of a multiple pole.
            seed = self._problem.factorizations
            block = np.random.default_rng(seed).standard_normal((n, width))
            for _ in range(3 if self._problem.singular else 1):
                block = self._apply(_orthonormal(block))
        self._extend(block, size)

    def _extend(self, block: Array, size: int) -> None:
        (n, done), width = self._Q.shape, self._width
        room = np.empty((2, size + (done - size) % width, n), block.dtype)
        Q, images = room[0].T, room[1].T
        Q[:, :done], images[:, :done] = self._Q, self._images
        for at in range(done, size, width):
            Q[:, at : at + width] = block = orthogonalised(block, Q[:, :at], _orthonormal)
            images[:, at : at + width] = block = self._apply(block)
        self._Q, self._images, self._H = Q, images, Q.conj().T @ images

    def _eigenpairs(self) -> tuple[Array, Array, Array]:
        """Of the projected operator, with their residuals."""
        values, vectors = la.eig(self._H)
        beyond = self._images[:, -self._width :] - self._Q @ self._H[:, -self._width :]
        residuals = norm(la.qr(beyond, mode="economic")[1] @ vectors[-beyond.shape[1] :], axis=0)
        return values, vectors, residuals

    def nearest(self, count: int, restarts: int) -> tuple[Array, Array]:
        """Those of so many poles that converge, with their eigenvectors. A restart keeps the Schur
        vectors of the nearer half of the basis."""
        self.grow(size := 3 * count + 8 * self._width)
        for left in range(restarts, -1, -1):
            values, vectors, residuals = self._eigenpairs()
            order = np.argsort(-abs(values), kind="stable")
            finite = order[:count][abs(values[order[:count]]) > 1e-14 * abs(values).max()]
            found = finite[residuals[finite] <= CONVERGED * abs(values[finite])]
            if len(found) == len(finite) or not left:
                break
            block = orthogonalised(self._images[:, -self._width :], self._Q, _orthonormal)
            turn = schur_vectors(self._H, values[order[: size // 2]], real=True)
            self._Q, self._images = self._Q @ turn, self._images @ turn
            self._extend(block, size)
        return self._factor.shift - 1 / values[found], self._Q @ vectors[:, found] / self._weights

    def ritz(self) -> tuple[Array, Array]:
        """The poles, and their relative residuals."""
        problem, shift = self._problem, self._factor.shift
        values, _, residuals = self._eigenpairs()
        values = values.conj() if self._adjoint else values
        # The rest are infinite or kept already, or too far off to have digits.
        reach = problem.core.top_frequency() + abs(shift)
        near = abs(values) > max(1e-7 * abs(values).max(), 1e-4 / reach)
        near &= abs(shift * values - 1) / problem.description.fastest_pole <= abs(values)
        return shift - 1 / values[near], residuals[near] / abs(values[near])

    def frequencies(self) -> Array:
        """Of a structure's undamped modes in the basis, ascending. Far above the shift, they are
        much better than the Ritz values."""
        M, _, K = self._problem.system._equations.square.values()
        n, right = M.shape[0], self._problem.core.scaling()[1][:, None]
        shapes = la.orth(self._images[:n], 1e-13) * (right / self._weights)[:n]
        stiffness, mass = (shapes.conj().T @ (P @ shapes) for P in (K, M))
        squares = abs(la.eigvals(stiffness, mass))
        return np.asarray(np.sqrt(np.sort(squares[np.isfinite(squares)])))

    def span(self, poles: Array) -> Array:
        """Real where the shift and the model are."""
        values = 1 / (self._factor.shift - poles)
        vectors = schur_vectors(self._H, values.conj() if self._adjoint else values, real=True)
        return np.asarray(self._Q @ vectors / self._weights)


class Search:
    """From both sides, unless a symmetry gives the left vectors from the right ones."""

    def __init__(self, problem: Problem, factor: _core.Factor, width: int) -> None:
        self._problem = problem
        self._mirrored = factor.real and (
            problem.pencil.hermitian or problem.pencil.symmetric_structure
        )
        adjoints = (False,) if self._mirrored else (False, True)
        self.sides = [Krylov(problem, factor, adjoint, width) for adjoint in adjoints]

    @property
    def complete(self) -> bool:
        return self.sides[0].complete

    def grow(self, size: int) -> None:
        for side in self.sides:
            side.grow(size)

    def subspaces(self, poles: Array) -> Subspaces:
        """Empty where the two sides disagree."""
        problem, none = self._problem, Subspaces.none(self._problem)
        if not poles.size:
            return none
        X = self.sides[0].span(poles)
        Y = self._mirror(X) if self._mirrored else self.sides[1].span(poles)
        return Subspaces.normalised(problem, X, Y) if X.shape == Y.shape else none

    def _mirror(self, X: Array) -> Array:
        """The left vector of a structure's ``[q; v]`` is ``[damping q + M v; q]``."""
        if self._problem.pencil.hermitian:
            return X
        M, damping, _ = self._problem.system._equations.square.values()
        left, right = (scale[:, None] for scale in self._problem.core.scaling())
        q, v = np.split(right * X, 2)
        return np.asarray(np.vstack([damping @ q + M @ v, q]) / left)
