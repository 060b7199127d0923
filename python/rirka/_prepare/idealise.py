"""Restores the symmetry and the Rayleigh damping that rounding to few digits has broken."""

from dataclasses import dataclass

from .._model.checks import is_hermitian
from .._model.system import System
from .._types import Matrix
from .damping import rayleigh_damping, rayleigh_factors
from .step import Rewrite

_SOME_COLUMNS = 300


@dataclass(frozen=True)
class Idealised(Rewrite):
    """No entry has moved by more than a unit of its last digit."""

    system: System


def idealise(system: System, precision: float) -> Idealised | None:
    given = system._second_order or (system.A, system.E)
    meant = [mirrored(matrix, precision) for matrix in given]
    if system._second_order and not system.is_complex:
        M, damping, K = meant
        # Some columns show whether the sum is exact already.
        exact = rayleigh_factors(*(P[:, :_SOME_COLUMNS] for P in meant))
        if not exact and (parts := rayleigh_damping(M, damping, K, 4 * precision)):
            meant[1] = parts.alpha * M + parts.beta * K + parts.dampers @ parts.dampers.T
    if all(new is old for new, old in zip(meant, given, strict=True)):
        return None
    B, C, D, n = system.B, system.C, system.D, system.order // 2
    if system._second_order:
        M, damping, K = meant
        return Idealised(System.from_second_order(M, damping, K, B[n:], C[:, :n], D, Cv=C[:, n:]))
    return Idealised(System(meant[0], B, C, D, meant[1], dt=system.dt))


def mirrored(matrix: Matrix, precision: float) -> Matrix:
    if is_hermitian(matrix) or not is_hermitian(matrix, precision):
        return matrix
    return (matrix + matrix.conj().T) / 2
