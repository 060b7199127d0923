"""Dense balanced reductions, in SciPy alone, as peers. Those for the goals need a real model."""

import numpy as np
import rirka
import scipy.linalg as la

from .modal import Array, dense


def standard(system: rirka.System) -> tuple[Array, Array, Array]:
    A, B = (la.solve(dense(system.E), dense(P)) for P in (system.A, system.B))
    A, scale = la.matrix_balance(A, permute=False)
    return A, B / scale.diagonal()[:, None], system.C * scale.diagonal()


def _bases(A: Array, right: Array, left: Array, order: int) -> tuple[Array, Array]:
    """V and W, for the Gramians with these right-hand sides."""
    roots = []
    for matrix, side in ((A, right), (A.conj().T, left)):
        values, vectors = la.eigh(la.solve_continuous_lyapunov(matrix, -side))
        roots.append(vectors * np.sqrt(abs(values)))
    U, hankel, Vh = la.svd(roots[1].conj().T @ roots[0], lapack_driver="gesvd")
    sizes = np.sqrt(hankel[:order])
    return roots[0] @ Vh[:order].conj().T / sizes, roots[1] @ U[:, :order] / sizes


def truncation(system: rirka.System, order: int) -> rirka.System:
    A, B, C = standard(system)
    V, W = _bases(A, B @ B.conj().T, C.conj().T @ C, order)
    return rirka.System(W.conj().T @ A @ V, W.conj().T @ B, C @ V)


def residualisation(system: rirka.System, order: int) -> rirka.System:
    """As the balanced truncation of H(1/s), which is the same model."""
    A, B, C = standard(system)
    V, W = _bases(A, B @ B.T, C.T @ C, order)
    inverse = la.inv(A)
    Ar = la.inv(W.T @ inverse @ V)
    Br, Cr = Ar @ W.T @ inverse @ B, C @ inverse @ V @ Ar
    return rirka.System(Ar, Br, Cr, system.D - C @ inverse @ B + Cr @ la.solve(Ar, Br))


def band_truncation(system: rirka.System, order: int, band: tuple[float, float]) -> rirka.System:
    """Gawronski and Juang's frequency-limited balanced truncation. It may be unstable."""
    A, B, C = standard(system)
    poles, vectors = la.eig(A)
    low, high = (np.log(1j * edge - poles) - np.log(-1j * edge - poles) for edge in band)
    window = ((vectors * (high - low) / (2j * np.pi)) @ la.inv(vectors)).real
    right, left = window @ B @ B.T, C.T @ C @ window
    V, W = _bases(A, right + right.T, left + left.T, order)
    return rirka.System(W.T @ A @ V, W.T @ B, C @ V, system.D)
