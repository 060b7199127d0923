"""Restores the symmetry and the Rayleigh damping that rounding to few digits has broken."""

from .._model.checks import is_hermitian
from .._model.system import System
from .._types import Matrix
from .damping import rayleigh_damping, rayleigh_factors
from .step import Rewrite

_SOME_COLUMNS = 300


def idealise(system: System, precision: float) -> Rewrite | None:
    """No entry moves by more than a unit of its last digit."""
    given = system._equations.square
    meant = {role: mirrored(matrix, precision) for role, matrix in given.items()}
    if "damping" in meant and not system.is_complex:
        M, damping, K = meant.values()
        # Some columns show whether the sum is exact already.
        exact = rayleigh_factors(*(P[:, :_SOME_COLUMNS] for P in (M, damping, K)))
        if not exact and (parts := rayleigh_damping(M, damping, K, 4 * precision)):
            meant["damping"] = parts.alpha * M + parts.beta * K + parts.dampers @ parts.dampers.T
    if all(meant[role] is matrix for role, matrix in given.items()):
        return None
    return Rewrite(system._rebuilt(None, **meant))


def mirrored(matrix: Matrix, precision: float) -> Matrix:
    if is_hermitian(matrix) or not is_hermitian(matrix, precision):
        return matrix
    return (matrix + matrix.conj().T) / 2
