"""Recognises Rayleigh damping, and a few dampers on top of it."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpstrf

from .._model.digits import DOUBLE_PRECISION
from .._settings import Rayleigh
from .._types import Array, Matrix

_SAMPLED_COLUMNS = 300
#: Dampers may act on so many unknowns, and on this share of all.
_MOST_DAMPED, _DAMPED_SHARE = 48, 0.1
#: One of these groups of columns is all but sure to miss the dampers.
_GROUPS, _GROUP_COLUMNS = 6, 12
#: Factors from so few columns may be off by this multiple of the rounding.
_GROUP_SLACK = 1000


def rayleigh_damping(
    M: Matrix, damping: Matrix, K: Matrix, share: float = DOUBLE_PRECISION
) -> Rayleigh | None:
    """The parts of the damping, if it has that form to this share of each entry."""
    n, matrices = M.shape[0], (M, damping, K)
    if factors := rayleigh_factors(M, damping, K, share):
        return Rayleigh(*factors, sp.csc_array((n, 0)))

    def factors_in(columns: Array) -> tuple[float, float] | None:
        return rayleigh_factors(M[:, columns], damping[:, columns], K[:, columns], share)

    groups = np.random.default_rng(0).integers(n, size=(_GROUPS, _GROUP_COLUMNS))
    if not (rough := next(filter(None, map(factors_in, groups)), None)):
        return None
    damped = np.union1d(*_misfits(matrices, *rough, _GROUP_SLACK * share))
    if not 0 < len(damped) <= min(_MOST_DAMPED, _DAMPED_SHARE * n):
        return None
    if not (factors := factors_in(np.setdiff1d(np.arange(n), damped))):
        return None
    mass, whole, stiffness = (matrix[:, damped][damped].toarray() for matrix in matrices)
    root = _root(whole - factors[0] * mass - factors[1] * stiffness, whole.diagonal(), share)
    if root is None:
        return None
    places = sp.identity(n, format="csc")[:, damped]
    return Rayleigh(*factors, sp.csc_array(places @ sp.csc_array(root)))


def _root(block: Array, sizes: Array, share: float) -> Array | None:
    """G of the least rank with block = G G^T, to a share of the sizes on the diagonal."""
    if not np.all(sizes > 0):
        return None
    unit, noise = np.sqrt(sizes), len(block) * share
    scaled = block / np.outer(unit, unit)
    factor, order, rank, _ = dpstrf(scaled, tol=noise, lower=True)
    root = np.tril(factor)[np.argsort(order), :rank]
    return unit[:, None] * root if abs(scaled - root @ root.T).max() <= 2 * noise else None


def rayleigh_factors(
    M: Matrix, damping: Matrix, K: Matrix, share: float = DOUBLE_PRECISION
) -> tuple[float, float] | None:
    """alpha and beta, if each entry of the damping is alpha M + beta K to this share."""
    if damping.nnz == 0:
        return 0.0, 0.0
    columns = np.unique(np.linspace(0, M.shape[1] - 1, _SAMPLED_COLUMNS).astype(int))
    samples = [sp.csr_array(matrix[:, columns]) for matrix in (M, damping, K)]
    where = samples[1].nonzero()
    if not len(where[0]):
        return None
    mass, target, stiffness = (np.ravel(matrix[where]) for matrix in samples)
    terms = np.column_stack([mass, stiffness])
    for used in ([0], [1], [0, 1]):
        factors, sizes = np.zeros(2), abs(target)
        # Each round refines the last, weighted by the rounding error of each entry.
        for _ in range(3):
            design = terms[:, used] / sizes[:, None]
            scale = np.maximum(abs(design).max(axis=0), 1e-300)
            rest = (target - terms @ factors) / sizes
            factors[used] += np.linalg.lstsq(design / scale, rest, rcond=1e-15)[0] / scale
            sizes = abs(terms) @ abs(factors) + abs(target)
        alpha, beta = map(float, factors)
        if not any(_misfits(P, alpha, beta, share)[0].size for P in (samples, (M, damping, K))):
            return alpha, beta
    return None


def _misfits(
    matrices: Sequence[Matrix], alpha: float, beta: float, share: float
) -> tuple[Array, Array]:
    """The rows and columns at which the damping is not alpha M + beta K."""
    M, damping, K = matrices
    if not (gap := damping - (alpha * M + beta * K)).nnz:
        return np.zeros(0, int), np.zeros(0, int)
    rows, columns = (abs(gap) - share * (abs(alpha * M) + abs(beta * K)) > 0).nonzero()
    return rows, columns
