"""The matrix that a solver factorizes, as a function of the shift."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._model.checks import is_symmetric
from .._types import Array, Matrix


class Polynomial:
    """``sum(s**k * coefficients[k])``."""

    def __init__(self, coefficients: Sequence[Matrix]) -> None:
        self.coefficients = [sp.csr_array(M) for M in coefficients]
        self.size: int = self.coefficients[0].shape[0]
        self.entries: int = max(M.nnz for M in self.coefficients)
        self.is_complex = any(np.iscomplexobj(M) for M in self.coefficients)

    @cached_property
    def symmetric(self) -> bool:
        """Equal to its transpose, not its adjoint, so at complex shifts too."""
        return all(is_symmetric(M) for M in self.coefficients)

    @cached_property
    def _row_sums(self) -> list[list[Array]]:
        """Of each coefficient, and of each transposed."""
        ones = np.ones(self.size)
        sizes = [abs(M) for M in self.coefficients]
        return [[M @ ones for M in sizes], [M.T @ ones for M in sizes]]

    def beyond_rounding(
        self, shift: complex, x: Array, residual: Array, adjoint: bool, level: float
    ) -> Array:
        """The norm, by column, of what exceeds a backward error of `level` in each row.

        Row by row, because one huge row would hide all others.
        """
        rows = sum(abs(shift) ** k * sums for k, sums in enumerate(self._row_sums[adjoint]))
        allowed = level * np.multiply.outer(rows, abs(x).max(axis=0))
        return np.asarray(np.linalg.norm(np.maximum(abs(residual) - allowed, 0), axis=0))

    def at(self, shift: complex) -> Matrix:
        matrix = self.coefficients[0]
        for power, coefficient in enumerate(self.coefficients[1:], 1):
            matrix = matrix + shift**power * coefficient
        matrix.sort_indices()
        return matrix

    @cached_property
    def _upper(self) -> list[Matrix]:
        """The upper triangles on one pattern, which holds the whole diagonal."""
        parts = [sp.triu(M, format="csr") for M in self.coefficients]
        pattern = sp.csr_array(sum(map(abs, parts), sp.identity(self.size, format="csr")))
        pattern.sort_indices()
        rows = np.repeat(np.arange(self.size), np.diff(pattern.indptr))
        return [
            sp.csr_array(
                (np.ravel(part[rows, pattern.indices]), pattern.indices, pattern.indptr),
                pattern.shape,
            )
            for part in parts
        ]

    def upper_at(self, shift: complex) -> Matrix:
        """Each row starts with its diagonal entry, even if that is zero."""
        data = sum(shift**k * M.data for k, M in enumerate(self._upper))
        first = self._upper[0]
        return sp.csr_array((data, first.indices, first.indptr), first.shape)

    def times(self, shift: complex, x: Array, adjoint: bool) -> Array:
        x = np.ascontiguousarray(x.conj() if adjoint else x)
        terms = (shift**k * ((M.T if adjoint else M) @ x) for k, M in enumerate(self.coefficients))
        total = np.asarray(sum(terms))
        return total.conj() if adjoint else total
