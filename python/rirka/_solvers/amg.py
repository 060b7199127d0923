"""Krylov solves with an algebraic multigrid preconditioner from pyamg: no factorization."""

import math
import threading
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import scipy.sparse.linalg as spla

from .._errors import SolverError, optional_module
from .._types import Array, Matrix
from .bridge import Cost
from .multigrid import Cycle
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
        self._at = lru_cache(maxsize=threads)(matrix.at)
        self._cycle = lru_cache(maxsize=_KEPT_HIERARCHIES)(partial(Cycle, pyamg, matrix))
        self._choosing = threading.Lock()
        # A shift is free, so each solve is made at its own.
        self.cost = Cost(factorization=1e-9, solve=1e-7 * matrix.entries, bytes=1, concurrent=True)

    def set_tolerance(self, tolerance: float) -> None:
        self._tolerance = tolerance

    def factorize(self, shift: complex) -> _Factor:
        return _Factor(self, shift)

    def solve(self, shift: complex, block: Array, transposed: bool) -> Array:
        symmetric = self._matrix.symmetric
        transposed = transposed and not symmetric
        matrix = self._at(shift).T if transposed else self._at(shift)
        nearby = _SHIFT_RATIO ** round(math.log(abs(shift), _SHIFT_RATIO)) if shift else 0.0
        with self._choosing:
            cycle = self._cycle(nearby, transposed)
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
