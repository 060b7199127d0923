"""Removes the unknowns that a finite-element program has fixed by a penalty or a unit row."""

import logging

import numpy as np
import scipy.sparse as sp

from .._model.system import System
from .._types import Array, Matrix
from .coordinates import Coordinates, keeping

_log = logging.getLogger("rirka")

#: A penalty of 1e10 times the usual entry leaves K_ij^2 / (K_ii K_jj) below this,
_WEAK_COUPLING = 1e-9
#: and K_ii / M_ii this far above the usual, even on the coarse part of a graded mesh.
_FAST = 1e7
#: A larger entry of B or C than this multiple of the others has been multiplied by the penalty: it
#: prescribes a motion or reads a reaction, so its unknown stays.
_ORDINARY_PORT = 1e3


def remove_constrained(system: System) -> Coordinates | None:
    if system.dt:
        return None
    free = free_unknowns(system)
    if free.all() or not free.any():
        return None
    _log.debug("removed %d constrained unknowns", len(free) - free.sum())
    return keeping(system, free)


def free_unknowns(system: System) -> Array:
    """A mask over the displacements of a structure, or else over the states."""
    M, *others, K = map(sp.csc_array, system._equations.square.values())
    stiffness, mass = K.diagonal(), M.diagonal()
    free = np.ones(len(mass), bool)
    sizes = abs(stiffness)
    spread = sizes.max() > _FAST * sizes[sizes > 0].min(initial=np.inf)
    candidates = (sizes == 1) | ((sizes > 0) & (mass == 0)) | (bool(others) & (stiffness.real > 0))
    if candidates.any():
        candidates &= _neighbours(K, True) == 0
    if not (spread or candidates.any()):
        return free
    ports = [
        np.abs(P, order="C").reshape(-1, len(mass)).max(axis=0) for P in (system.B.T, system.C)
    ]
    if spread:
        free &= ~_penalised(M, K, *ports)
    if candidates.any():
        free &= ~(candidates & _unit_rows(M, others, K, *ports))
    return free


def _neighbours(matrix: Matrix, by_rows: bool) -> Array:
    """The number of entries off the diagonal."""
    n = matrix.shape[0]
    counts = np.bincount(matrix.indices, minlength=n) if by_rows else np.diff(matrix.indptr)
    return np.asarray(counts - (matrix.diagonal() != 0))


def _weakly_coupled(matrix: Matrix) -> Array:
    entries, root = matrix.tocoo(), np.sqrt(abs(matrix.diagonal()))
    limit = np.sqrt(_WEAK_COUPLING) * root[entries.row] * root[entries.col]
    strong = (entries.row != entries.col) & (abs(entries.data) > limit)
    weak = root > 0
    weak[entries.row[strong]] = weak[entries.col[strong]] = False
    return np.asarray(weak)


def _penalised(M: Matrix, K: Matrix, driven: Array, sensed: Array) -> Array:
    stiffness, mass = abs(K.diagonal()), abs(M.diagonal())
    weak = _weakly_coupled(K)
    usual = ~weak & (mass > 0)
    if not (weak.any() and usual.any()):
        return np.zeros(len(mass), bool)
    sums = abs(K).T @ (~weak).astype(float)
    huge = stiffness > _FAST * np.median(sums[usual])
    fast = stiffness > _FAST * np.median(sums[usual] / mass[usual]) * mass
    # Some programs put the penalty on the mass too.
    fixed = weak & np.where(mass > 0, fast | (huge & _weakly_coupled(M)), huge)
    fixed &= K.diagonal().real * np.median(K.diagonal().real[usual]) >= 0
    for port in (driven, sensed):
        fixed &= port <= _ORDINARY_PORT * port[~weak].max()
    # A fast state of its own between an input and an output is no part of a mesh.
    in_mesh = _neighbours(K, False) + _neighbours(M, False) > 0
    return np.asarray(fixed & (in_mesh | (driven * sensed == 0)))


def _unit_rows(M: Matrix, others: list[Matrix], K: Matrix, driven: Array, sensed: Array) -> Array:
    """Of the unknowns alone in their row of K: those that nothing moves, or that move nothing."""
    unit, mass = abs(K.diagonal()) == 1, M.diagonal()
    rows, columns = _neighbours(K, True), _neighbours(K, False)
    alone = [
        sum(_neighbours(P, by_rows) for P in (M, *others, K)) == 0 for by_rows in (True, False)
    ]
    idle = (alone[0] & (driven == 0)) | (alone[0] & alone[1] & (sensed == 0))
    # The row was replaced in K alone, and the mass still shows the mesh around it.
    in_mesh = (_neighbours(M, True) > 0) & (mass != 0) & (np.median(rows) > 0)
    replaced = unit & in_mesh & (driven == 0) & (bool(others) | (columns > 0))
    return np.asarray(idle | replaced)
