"""Finds ``M q'' + damping q' + K q = B u`` in a first-order model.

Half of the equations must say that some states, the velocities, are multiples of the derivatives of
the others. That covers ``[0 I; -K -D]`` in any order and units, and with K or M in place of I.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from .._model.checks import is_symmetric
from .._model.digits import DOUBLE_PRECISION
from .._model.system import System
from .._solvers.singular import inverse_of, is_singular
from .._types import Array, Matrix
from .step import Reduced, Rewrite

#: Scaling the equations adds up rounding errors along the paths of the mesh: the arithmetic's to
#: this share, and the entries' to this multiple of their precision.
_SCALING_ROUNDING, _ALONG_PATHS = 1e-12, 16


@dataclass(frozen=True)
class _Layout:
    """``E[kinematic][:, q] @ (q' - ratio * v) = 0``"""

    kinematic: Array
    q: Array
    v: Array
    ratio: Array


@dataclass(frozen=True)
class SecondOrderForm(Rewrite):
    layout: _Layout
    dynamic: Array
    row_scale: Array
    #: The columns of E for q.
    rates: Matrix

    def lift(self, states: Array) -> Any:
        n, old = len(self.dynamic), np.empty_like(states)
        old[self.layout.q], old[self.layout.v] = states[:n], states[n:] / self.layout.ratio[:, None]
        return old

    def restrict(self, states: Array) -> Any:
        return np.vstack(
            [states[self.layout.q], self.layout.ratio[:, None] * states[self.layout.v]]
        )

    def restore(self, reduced: Reduced) -> Reduced:
        n, W = len(self.dynamic), np.empty_like(reduced.W)
        W[self.dynamic] = self.row_scale[:, None] * reduced.W[n:]
        rest = reduced.W[:n] - self.rates[self.dynamic].T @ W[self.dynamic]
        solve = inverse_of(self.rates[self.layout.kinematic])
        W[self.layout.kinematic] = np.column_stack([solve(column, True) for column in rest.T])
        return replace(reduced, V=self.lift(reduced.V), W=W)


def find_second_order(
    system: System, precision: float = DOUBLE_PRECISION
) -> SecondOrderForm | None:
    n = system.order // 2
    if system._structure or system.dt or system.order % 2 or system.is_complex:
        return None
    # Each kinematic equation leaves a gap in the diagonal of A or of E.
    if np.count_nonzero(system.A.diagonal() * system.E.diagonal()) > n:
        return None
    A, E = sp.csr_array(system.A), sp.csr_array(system.E)
    unforced = ~system.B.any(axis=1)
    layout = _single_entries(A, E, unforced) or _blocks(A, E, unforced)
    if layout is None:
        return None
    dynamic = np.setdiff1d(np.arange(2 * n), layout.kinematic)
    per_velocity = sp.diags(1 / layout.ratio)
    M, K = E[dynamic][:, layout.v] @ per_velocity, -A[dynamic][:, layout.q]
    damping = E[dynamic][:, layout.q] - A[dynamic][:, layout.v] @ per_velocity
    if not K.diagonal().all() and not M.diagonal().all():
        return None
    share = max(_SCALING_ROUNDING, _ALONG_PATHS * precision)
    scale = _row_scale(M, K, share)
    M, damping, K = (_symmetrized(sp.diags(scale) @ P, share) for P in (M, damping, K))
    if not is_symmetric(M):
        return None
    B, C, Cv = system.B[dynamic], system.C[:, layout.q], system.C[:, layout.v] / layout.ratio
    found = System.from_second_order(M, damping, K, scale[:, None] * B, C, system.D, Cv=Cv)
    return SecondOrderForm(found, layout, dynamic, scale, E[:, layout.q])


def _single_entries(A: Matrix, E: Matrix, unforced: Array) -> _Layout | None:
    rows = np.flatnonzero((np.diff(A.indptr) == 1) & (np.diff(E.indptr) == 1) & unforced)
    q, v = E.indices[E.indptr[rows]], A.indices[A.indptr[rows]]
    if 2 * len(rows) != A.shape[0] or len(np.union1d(q, v)) != A.shape[0]:
        return None
    order = np.argsort(v)
    ratio = A.data[A.indptr[rows]] / E.data[E.indptr[rows]]
    return _Layout(rows[order], q[order], v[order], ratio[order])


def _blocks(A: Matrix, E: Matrix, unforced: Array) -> _Layout | None:
    halves = np.arange(A.shape[0]).reshape(2, -1)
    for rows, (q, v) in product(halves, (halves, halves[::-1])):
        rates, velocities = E[rows][:, q], A[rows][:, v]
        if not unforced[rows].all() or (rates.nnz, velocities.nnz) != (E[rows].nnz, A[rows].nnz):
            continue
        if rates.nnz and (rates != velocities).nnz == 0 and not is_singular(rates):
            return _Layout(rows, q, v, np.ones(len(q)))
    return None


def _row_scale(M: Matrix, K: Matrix, share: float) -> Array:
    """Makes the diagonals positive, and M and K symmetric if a scaling can."""
    n = K.shape[0]
    signs = np.sign(np.where(M.diagonal() != 0, M.diagonal(), K.diagonal()))
    signed = [sp.diags(signs) @ P for P in (M, K)]
    if all(is_symmetric(P, share=share) for P in signed):
        return np.asarray(signs)
    sizes = sp.csr_array(abs(K))
    links = sizes.minimum(sizes.T)
    # An extra node joins the connected parts, so that one search spans them all.
    roots = np.unique(connected_components(links, directed=False)[1], return_index=True)[1]
    top = sp.csr_array((np.ones(len(roots)), (np.zeros_like(roots), roots)), shape=(1, n))
    graph = sp.bmat([[links, top.T], [top, None]], format="csr")
    nodes, parents = breadth_first_order(graph, n, directed=False)
    nodes = nodes[1 + len(roots) :]
    scale = np.ones(n)
    if len(nodes):
        steps = np.ravel(sizes[parents[nodes], nodes]) / np.ravel(sizes[nodes, parents[nodes]])
        with np.errstate(all="ignore"):
            for node, step in zip(nodes, steps, strict=True):
                scale[node] = scale[parents[node]] * step
    usable = scale.min() > 1e-100 and scale.max() < 1e100
    if usable and all(is_symmetric(sp.diags(scale) @ P, share=share) for P in signed):
        return np.asarray(signs * scale)
    return np.asarray(signs)


def _symmetrized(matrix: Matrix, share: float) -> Matrix:
    needed = not is_symmetric(matrix) and is_symmetric(matrix, share=share)
    return (matrix + matrix.T) / 2 if needed else matrix
