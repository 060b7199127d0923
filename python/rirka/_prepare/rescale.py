"""Scales a small model by its response, where the sizes of its entries mislead.

A dense decomposition errs by the norm of A, which changes H by that times the norms of the two
solves. In a companion form those exceed H by dozens of digits, however A is balanced. Scaling each
state to equal size in both solves removes that.
"""

import warnings
from functools import partial

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.sparse.csgraph import connected_components

from .._model.checks import is_hermitian, to_dense
from .._model.system import System
from .._solvers.blas import serial_blas
from .._types import Array
from .coordinates import Coordinates

_LARGEST = 400
_SHIFTS, _ROUNDS = 7, 5
#: A scaling has to gain this factor in accuracy.
_WORTHWHILE = 1e3
#: Rounding moves a double pole at zero by less than this share of the norm.
_NEARLY_SINGULAR = 1e-6


def rescale_by_response(system: System) -> Coordinates | None:
    if system.order > _LARGEST or system._structure or is_hermitian(system.A):
        return None
    E = to_dense(system.E)
    if np.count_nonzero(E) != system.order or not E.diagonal().all():
        return None
    A, B = (to_dense(P) / E.diagonal()[:, None] for P in (system.A, system.B))
    with np.errstate(all="ignore"), warnings.catch_warnings(), serial_blas():
        warnings.simplefilter("ignore")
        scale = _scale(A - np.eye(len(A)) if system.dt else A, B, system.C)
    if scale is None:
        return None
    right, left = sp.diags(scale, format="csc"), sp.diags(1 / scale, format="csc")
    scaled = System(
        left @ system.A @ right, left @ system.B, system.C * scale, system.D, system.E, dt=system.dt
    )
    return Coordinates(scaled, right, left)


def balance_uncoupled(system: System) -> Coordinates | None:
    """Nothing in the matrices of uncoupled oscillators shows a factor that B gains and C loses."""
    parts = system._structure
    if not parts or parts.M.nnz > len(parts.B):
        return None
    M, damping, K, B, C, Cv = parts
    count, labels = connected_components(abs(M) + abs(damping) + abs(K), directed=False)
    driven, seen = (
        np.bincount(labels, norm(port, axis=1), count) for port in (B, np.vstack([C, Cv]).T)
    )
    both = (driven > 0) & (seen > 0)
    ratios = np.log2(driven[both] / seen[both]) / 2
    if not both.any() or np.ptp(ratios) < np.log2(_WORTHWHILE):
        return None
    factors = np.ones(count)
    factors[both] = np.exp2(np.round(ratios - np.median(ratios)))
    scale = factors[labels]
    scaled = system._rebuilt(None, B=B / scale[:, None], C=C * scale, Cv=Cv * scale)
    right, left = (sp.diags(np.tile(s, 2), format="csc") for s in (scale, 1 / scale))
    return Coordinates(scaled, right, left)


def _scale(A: Array, B: Array, C: Array) -> Array | None:
    scale = balanced = la.lapack.get_lapack_funcs("gebal", (A,))(A, scale=1, permute=0)[3]
    for _ in range(_ROUNDS):
        x, y = _sizes_in_solves(A * scale / scale[:, None], B / scale[:, None], C * scale)
        seen = (x > 0) & (y > 0)
        if not (seen.any() and np.isfinite(x + y).all()):
            break
        better = scale * np.exp2(np.round(np.log2(np.where(seen, x / y, 1)) / 2))
        loss = partial(_rounding_loss, A, x * scale * seen, y / scale * seen)
        # Balancing a nearly triangular matrix can itself do the harm, so the given units count too.
        first = scale is balanced
        now = min(loss(scale), loss(np.ones(len(A))) if first else np.inf)
        if not now > (_WORTHWHILE if first else 2) * loss(better):
            break
        scale = better
    return None if scale is balanced else np.asarray(scale)


def _rounding_loss(A: Array, x: Array, y: Array, scale: Array) -> float:
    return float(norm(x / scale) * norm(y * scale) * norm(A * scale / scale[:, None]))


def _lowest_shift(A: Array) -> float:
    """Near zero, integrators would decide the scaling alone, and drown all other states."""
    if not np.isfinite(A).all():
        return 0.0
    poles, left, right = la.eig(A, left=True)
    rounding = 100 * np.finfo(float).eps * (abs(left) * (abs(A) @ abs(right))).sum(axis=0)
    decaying = -poles.real * abs((left.conj() * right).sum(axis=0)) > rounding
    if decaying.all():
        return 0.0
    return float(np.median(abs(poles[decaying])) if decaying.any() else norm(A, 1))


def _sizes_in_solves(A: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """Rough roots of the diagonals of the Gramians, from real shifts across the spectrum."""
    identity, high = np.eye(len(A)), norm(A, 1)
    x = np.ones(len(A))
    origin = la.lu_factor(A, check_finite=False)
    for _ in range(8):
        x = la.lu_solve(origin, x / norm(x), check_finite=False)
    low = np.clip(np.nan_to_num(1 / norm(x)), 1e-16 * high, high)
    if low < _NEARLY_SINGULAR * high:
        low = max(low, _lowest_shift(A))
    right, left = np.zeros((2, len(A)))
    for shift in np.geomspace(low / 2, high, _SHIFTS):
        factor = la.lu_factor(shift * identity - A, check_finite=False)
        right += shift * norm(la.lu_solve(factor, B, check_finite=False), axis=1) ** 2
        left += shift * norm(la.lu_solve(factor, C.T, trans=1, check_finite=False), axis=1) ** 2
    return np.sqrt(right), np.sqrt(left)
