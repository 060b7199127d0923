"""Puts a solver object behind the core's interface, and checks every solve that it makes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.linalg import norm

from .._errors import SingularShiftError, SolverError
from .._types import Array
from .mapped import checked_factor, checked_solution
from .polynomial import Polynomial

#: A solver that declares no tolerance has failed above this backward error.
_BACKWARD_ERROR = 1e-8
#: What rounding may add to the tolerance of one that does.
_ITERATIVE_BACKWARD_ERROR = 1e-13


@dataclass(frozen=True)
class Cost:
    """Nominal seconds and bytes, as in the core's SolverCost."""

    factorization: float
    solve: float
    bytes: float
    #: Several threads may factorize and solve at once.
    concurrent: bool = False

    @classmethod
    def of_direct_solver(cls, matrix: Polynomial) -> "Cost":
        """A guess between a 2D and a 3D mesh."""
        fill = min(matrix.entries * matrix.size ** (1 / 4), matrix.size**2)
        return cls(1e-7 * fill, 3e-9 * fill, 16 * fill)


@dataclass(frozen=True)
class _Solve:
    function: Callable[[Array, bool], Array]
    #: The factorization has proved the matrix positive definite.
    definite: bool

    def __call__(self, block: Array, adjoint: bool) -> Array:
        return self.function(block, adjoint)


class Bridge:
    def __init__(self, solver: Any, matrix: Polynomial) -> None:
        self._solver = solver
        self._matrix = matrix
        self._tolerance = 0.0
        self.iterative = hasattr(solver, "set_tolerance")
        cost = getattr(solver, "cost", None)
        self.cost = cost if isinstance(cost, Cost) else Cost.of_direct_solver(matrix)
        if self.iterative:
            self.set_tolerance(1e-12)

    def set_tolerance(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._solver.set_tolerance(tolerance)

    def factorize(self, shift: complex) -> _Solve | None:
        try:
            factor = checked_factor(self._solver.factorize(shift))
        except SingularShiftError:
            return None
        return _Solve(partial(self._solve, factor, shift), getattr(factor, "_definite", False))

    def _sum_is_solved(self, shift: complex, block: Array, x: Array, adjoint: bool) -> bool:
        """One product checks all columns. Random weights keep their errors from cancelling."""
        with np.errstate(all="ignore"):
            weights = np.random.default_rng(0).uniform(1, 2, (x.shape[1], 1))
            weights /= np.maximum(abs(x).max(axis=0), 1e-150)[:, None]
            gap = block @ weights - self._matrix.times(shift, x @ weights, adjoint)
            unit = np.ones((1, 1))
            return not self._matrix.beyond_rounding(
                shift, unit, gap, adjoint, _BACKWARD_ERROR
            ).any()

    def _solve(self, factor: Any, shift: complex, block: Array, adjoint: bool) -> Array:
        name = "solve_adjoint" if adjoint else "solve"
        x = checked_solution(factor, block, adjoint)
        x = np.asfortranarray(x if np.iscomplexobj(block) else x.real, dtype=block.dtype)
        if not self.iterative and self._sum_is_solved(shift, block, x, adjoint):
            return x
        with np.errstate(all="ignore"):
            gap = block - self._matrix.times(shift, x, adjoint)
            level = _ITERATIVE_BACKWARD_ERROR if self.iterative else _BACKWARD_ERROR
            residual = self._matrix.beyond_rounding(shift, x, gap, adjoint, level)
            size = norm(block, axis=0)
            failed = ~(residual <= 10 * self._tolerance * size)
        if failed.any():
            raise SolverError(
                f"the solver's {name} failed at the shift {shift:.6g}: its relative residual is "
                f"{(residual[failed] / np.maximum(size[failed], 1e-300)).max():.1e}. It must solve "
                f"with {'the conjugate transpose of ' * adjoint}sE - A; try a direct solver, such "
                "as 'sparselu'."
            )
        return x
