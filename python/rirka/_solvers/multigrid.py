"""A V-cycle on pyamg's smoothed-aggregation hierarchy, which several threads may apply at once."""

import threading
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from .. import _core
from .._errors import SolverError
from .._model.checks import for_core
from .._types import Array
from .polynomial import Polynomial


class Cycle:
    """For the matrix at a real shift. The first thread that needs the hierarchy builds it."""

    def __init__(self, pyamg: Any, polynomial: Polynomial, shift: float, transposed: bool) -> None:
        self._pyamg, self._polynomial = pyamg, polynomial
        self._shift, self._transposed = shift, transposed
        self._building = threading.Lock()
        self._levels: list[_core.RealLevel] = []
        self._coarsest: Any = None

    def __call__(self, b: Array) -> Array:
        with self._building:
            if self._coarsest is None:
                self._build()
        if np.iscomplexobj(b) and not self._polynomial.is_complex:
            return self._descend(0, b.real.ravel()) + 1j * self._descend(0, b.imag.ravel())
        return self._descend(0, b.ravel())

    def _descend(self, depth: int, b: Array) -> Array:
        if depth == len(self._levels):
            return np.asarray(self._coarsest.solve(b))
        x, residual = self._levels[depth].descend(b)
        return self._levels[depth].ascend(b, x, self._descend(depth + 1, residual))

    def _build(self) -> None:
        *finer, last = self._hierarchy()
        kind = _core.ComplexLevel if self._polynomial.is_complex else _core.RealLevel
        self._levels = [kind([for_core(M.T) for M in (one.A, one.P, one.R)]) for one in finer]
        coarsest = sp.csc_array(last.A)
        # An aggregate of unknowns without neighbours leaves an empty row and column.
        empty = (abs(coarsest).sum(axis=0) == 0) & bool(finer)
        try:
            self._coarsest = spla.splu(sp.csc_array(coarsest + sp.diags(empty.astype(float))))
        except RuntimeError as error:
            raise SolverError(
                f"the coarsest multigrid level is singular at the shift {self._shift:.6g}: the "
                "model may have a pole there; a direct solver will tell"
            ) from error

    def _hierarchy(self) -> Any:
        polynomial = self._polynomial
        matrix = polynomial.at(self._shift)
        matrix = sp.csr_matrix(matrix.T if self._transposed else matrix)
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
        hermitian = polynomial.symmetric and not polynomial.is_complex
        try:
            return self._pyamg.smoothed_aggregation_solver(
                matrix,
                symmetry="hermitian" if hermitian else "nonsymmetric",
                # The default weight comes from a random estimate, and results would vary.
                smooth=("jacobi", {"weighting": "local"}),
                presmoother=None,
                postsmoother=None,
                improve_candidates=None,
                max_coarse=300,
            ).levels
        except (ValueError, RuntimeError) as error:
            raise SolverError(f"pyamg found no hierarchy ({error}): use a direct solver") from error
