"""Motions with neither mass, damping nor stiffness: the hourglass modes of reduced integration.

They make the pencil singular. Where no port acts on them, they change nothing in the response, and
holding one unknown for each of them is exact.
"""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.linalg import norm

from .._model.checks import is_hermitian
from .._model.system import System
from .._solvers.problem import Machine
from .._solvers.singular import inverse_of
from .._types import Array, Matrix
from .coordinates import Coordinates, keeping

#: This multiple of the precision makes the sum definite, and all voids alike.
_LIFT = 10
_FIRST_WIDTH, _WIDENING, _MOST_VOIDS = 4, 4, 4096
#: A port holds less than this share of a void only by rounding.
_UNTOUCHED = 1e-6


def remove_voids(system: System, machine: Machine, precision: float) -> Coordinates | None:
    parts = system._structure
    if not parts or not all(is_hermitian(P, precision) for P in parts.square.values()):
        return None
    free = solid_unknowns((*parts.square.values(),), precision, machine, parts.ports)
    return keeping(system, free) if free.any() and not free.all() else None


def solid_unknowns(
    parts: tuple[Matrix, ...], precision: float, machine: Machine, ports: Array | None = None
) -> Array:
    """A mask without one unknown for each void; or of all, if a column of `ports` acts on one."""
    voids, scale = _voids(parts, machine, precision)
    free = np.ones(len(voids), bool)
    scaled = voids[:, :0] if ports is None else scale[:, None] * ports
    untouched = norm(voids.conj().T @ scaled, axis=0) <= _UNTOUCHED * norm(scaled, axis=0)
    if voids.size and untouched.all():
        free[la.qr(voids.T, mode="r", pivoting=True)[1][: voids.shape[1]]] = False
    return free


def _voids(parts: tuple[Matrix, ...], machine: Machine, precision: float) -> tuple[Array, Array]:
    """Orthonormal, in unknowns that the second result scales."""
    n = parts[0].shape[0]
    total = sum((P / (abs(P.diagonal()).mean() or 1) for P in parts), sp.csc_array((n, n)))
    diagonal = abs(total.diagonal())
    scale = np.where(diagonal > 0, diagonal, 1) ** -0.5
    total = sp.csc_array(sp.diags(scale) @ total @ sp.diags(scale))
    solve = inverse_of(total + _LIFT * precision * sp.identity(n), machine)
    random, width = np.random.default_rng(0), _FIRST_WIDTH
    while True:
        block = random.standard_normal((n, min(width, n))).astype(total.dtype)
        for _ in range(2):
            block = la.qr(solve(block, False), mode="economic")[0]
        values, mixing = la.eigh(block.conj().T @ (total @ block))
        motions = block @ mixing
        void = abs(values) <= precision * (abs(motions) * (abs(total) @ abs(motions))).sum(axis=0)
        if not void.all() or width >= min(n, _MOST_VOIDS):
            return motions[:, void], scale
        width *= _WIDENING
