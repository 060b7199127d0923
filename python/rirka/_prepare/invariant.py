"""Invariant subspaces of a pencil, and of the small matrices that stand for parts of it."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from .._errors import InvalidSystemError
from .._solvers.problem import Problem
from .._types import Array

#: Beyond this, the kept part alone would be no small model.
MOST_POLES = 100
#: Those at zero that no port sees are not kept, but their vectors are held.
MOST_AT_ZERO = 1000
#: The relative residual of a Ritz pair at which a model may be split.
CONVERGED = 1e-11


def too_many_poles() -> InvalidSystemError:
    return InvalidSystemError(
        f"the model seems to have more than {MOST_POLES} poles on or right of the axis or below "
        f"keep_below, or {MOST_AT_ZERO} at zero that no port sees: too many to keep. Check the "
        "damping, the boundary conditions and the sign of A: for E x' + K x = B u, pass A = -K "
        "(--var K=A)"
    )


def inseparable(pole: complex) -> InvalidSystemError:
    return InvalidSystemError(
        f"the model has a pole at {pole if pole.imag else pole.real:.6g} that cannot be split off: "
        "it lies in a cluster of poles that its digits do not separate. Export more digits, or "
        "check its signs and boundary conditions, and whether it is in discrete time (--dt)"
    )


def terms_of_errors(problem: Problem, small: Array) -> float:
    """What the errors of computed vectors add to the terms of their projection `small`, also where
    the exact vectors are zero."""
    return float(np.linalg.norm(small) + CONVERGED * problem.core.top_frequency())


@dataclass(frozen=True)
class Subspaces:
    """``Y^H E X = I``"""

    X: Array
    Y: Array

    @classmethod
    def none(cls, problem: Problem) -> "Subspaces":
        empty = problem.system.B[:, :0]
        return cls(empty, empty)

    @classmethod
    def normalised(cls, problem: Problem, X: Array, Y: Array) -> "Subspaces":
        return cls(X, np.linalg.solve(Y.conj().T @ (problem.pencil.E @ X), Y.conj().T).conj().T)

    def joined(self, other: "Subspaces") -> "Subspaces":
        return Subspaces(np.hstack([self.X, other.X]), np.hstack([self.Y, other.Y]))

    def projected(self, problem: Problem) -> Array:
        return np.asarray(self.Y.conj().T @ (problem.pencil.A @ self.X))

    def part(self, problem: Problem, poles: Array, real: bool) -> "Subspaces":
        """For some of the poles; if `real`, for their conjugates too."""
        if not poles.size:
            return Subspaces.none(problem)
        R, L = subspaces_of(self.projected(problem), poles, real)
        X, Y = self.X @ R, self.Y @ L
        if real and np.iscomplexobj(X):
            X, Y = real_span(X), real_span(Y)
        if X.shape != Y.shape:
            raise inseparable(complex(poles.mean()))
        return Subspaces.normalised(problem, X, Y)


def schur_vectors(matrix: Array, values: Array, real: bool) -> Array:
    """For the eigenvalues nearest to these; with `real`, real ones where the matrix is real."""
    real = real and not np.iscomplexobj(matrix)
    T, U = la.schur(matrix, "real" if real else "complex")
    own = np.diag(la.rsf2csf(T, U)[0] if real else T)
    chosen = np.zeros(len(own), bool)
    for value in values:
        chosen[np.argmin(np.where(chosen, np.inf, abs(own - value)))] = True
    _, ordered, *_, count, _, _, _ = la.get_lapack_funcs("trsen", (T,))(chosen, T, U, job="N")
    return np.asarray(ordered[:, :count])


def subspaces_of(matrix: Array, values: Array, real: bool = False) -> tuple[Array, Array]:
    """R and L with ``L^H R = I``, for the eigenvalues of a small matrix nearest to these."""
    R, L = schur_vectors(matrix, values, real), schur_vectors(matrix.conj().T, values.conj(), real)
    if R.shape != L.shape:
        raise inseparable(complex(values.mean()))
    return R, L @ np.linalg.inv(R.conj().T @ L)


def real_span(columns: Array) -> Array:
    """Orthonormal, for these columns and their conjugates."""
    Q = la.qr(columns, mode="economic")[0]
    return np.asarray(la.orth(np.hstack([Q.real, Q.imag]), 1e-5))
