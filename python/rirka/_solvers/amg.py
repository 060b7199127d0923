"""Krylov solves with an algebraic multigrid preconditioner from pyamg: no factorization."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from .._errors import SolverError, optional_module
from .._types import Array, Matrix
from .bridge import Cost
from .polynomial import Polynomial

#: One hierarchy serves the shifts within this ratio of each other.
_SHIFT_RATIO = 10.0
#: Each takes about twice the memory of the matrix.
_KEPT_HIERARCHIES = 6
_MOST_ITERATIONS = 600
_GMRES_RESTART = 40


@dataclass(frozen=True)
class _Factor:
    solver: "Solver"
    shift: complex

    def solve(self, block: Array) -> Array:
        return self.solver.solve(self.shift, block, transposed=False)

    def solve_adjoint(self, block: Array) -> Array:
        return self.solver.solve(self.shift, block.conj(), transposed=True).conj()


class Solver:
    def __init__(self, matrix: Polynomial, threads: int) -> None:
        pyamg = optional_module("pyamg", "solver 'amg'", "pip install pyamg")
        self._matrix = matrix
        self._tolerance = 1e-12
        self._at = lru_cache(maxsize=1)(matrix.at)
        self._preconditioner = lru_cache(maxsize=_KEPT_HIERARCHIES)(
            lambda shift, transposed: _v_cycle(pyamg, matrix, shift, transposed)
        )
        # A shift is free, so each solve is made at its own.
        self.cost = Cost(factorization=1e-9, solve=1e-7 * matrix.entries, bytes=1)

    def set_tolerance(self, tolerance: float) -> None:
        self._tolerance = tolerance

    def factorize(self, shift: complex) -> _Factor:
        return _Factor(self, shift)

    def solve(self, shift: complex, block: Array, transposed: bool) -> Array:
        symmetric = self._matrix.symmetric
        transposed = transposed and not symmetric
        matrix = self._at(shift).T if transposed else self._at(shift)
        nearby = _SHIFT_RATIO ** round(math.log(abs(shift), _SHIFT_RATIO)) if shift else 0.0
        cycle = self._preconditioner(nearby, transposed)
        M = spla.LinearOperator(matrix.shape, cycle, dtype=block.dtype)
        definite = symmetric and not np.iscomplexobj(matrix) and shift.real >= 0
        x = np.zeros_like(block)
        for j, b in enumerate(block.T):
            failed = True
            with np.errstate(all="ignore"):
                if definite:
                    x[:, j], failed = spla.cg(matrix, b, rtol=self._tolerance, maxiter=100, M=M)
                if failed:
                    x[:, j] = self._gmres(matrix, M, b, shift, transposed)
        return x

    def _gmres(self, matrix: Matrix, M: Any, b: Array, shift: complex, transposed: bool) -> Array:
        """Preconditioned from the right, so that the true residual is what it minimises."""
        operator = spla.aslinearoperator(matrix) @ M
        x, residual = np.zeros_like(b), b
        for _ in range(_MOST_ITERATIONS // _GMRES_RESTART):
            goal = self._tolerance * np.linalg.norm(b)
            if self._matrix.beyond_rounding(shift, x, residual, transposed, 1e-14) <= goal:
                return x
            if not np.isfinite(residual).all():
                break
            x += (
                M
                @ spla.gmres(
                    operator, residual, rtol=0, atol=goal, restart=_GMRES_RESTART, maxiter=1
                )[0]
            )
            residual = b - matrix @ x
        raise SolverError(
            f"the multigrid solve did not converge at the shift {shift:.6g}. It suits diffusion; "
            "for waves, strong convection or constraints use 'sparselu', 'pardiso' or 'mumps'."
        )


def _v_cycle(
    pyamg: Any, polynomial: Polynomial, shift: float, transposed: bool
) -> Callable[[Array], Array]:
    matrix = polynomial.at(shift)
    matrix = sp.csr_matrix(matrix.T if transposed else matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    hermitian = polynomial.symmetric and not polynomial.is_complex
    try:
        hierarchy = pyamg.smoothed_aggregation_solver(
            matrix,
            symmetry="hermitian" if hermitian else "nonsymmetric",
            # The default weight comes from a random estimate, and results would vary.
            smooth=("jacobi", {"weighting": "local"}),
            presmoother=("gauss_seidel", {"sweep": "forward"}),
            postsmoother=("gauss_seidel", {"sweep": "backward"}),
            improve_candidates=None,
            max_coarse=300,
            coarse_solver="splu",
        )
    except (ValueError, RuntimeError) as error:
        raise SolverError(f"pyamg found no hierarchy ({error}): use a direct solver") from error
    levels = hierarchy.levels
    for level in levels[:-1]:
        level.A, level.P, level.R = level.A.tocsr(), level.P.tocsr(), level.R.tocsr()

    # pyamg's own cycle also computes two residual norms, which is half its time.
    def descend(depth: int, b: Array) -> Array:
        level = levels[depth]
        if depth == len(levels) - 1:
            try:
                return np.asarray(hierarchy.coarse_solver(level.A, b))
            except RuntimeError as error:
                raise SolverError(
                    f"the coarsest multigrid level is singular at the shift {shift:.6g}: the model "
                    "may have a pole there; a direct solver will tell"
                ) from error
        x = np.zeros_like(b)
        level.presmoother(level.A, x, b)
        x += level.P @ descend(depth + 1, level.R @ (b - level.A @ x))
        level.postsmoother(level.A, x, b)
        return x

    def cycle(b: Array) -> Array:
        if np.iscomplexobj(b) and not polynomial.is_complex:
            return cycle(b.real) + 1j * cycle(b.imag)
        return descend(0, np.ascontiguousarray(b.ravel(), dtype=matrix.dtype))

    return cycle
