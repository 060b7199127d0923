"""A user's solver works on the model as given. This carries it over to a rearranged one."""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._errors import SolverError
from .._types import Array, Matrix


def is_object(solver: Any) -> bool:
    return not isinstance(solver, str) and callable(getattr(solver, "factorize", None))


def checked_factor(factor: Any) -> Any:
    if not (hasattr(factor, "solve") and hasattr(factor, "solve_adjoint")):
        raise SolverError(
            "the solver's factorize(shift) must return an object with solve(block) and "
            f"solve_adjoint(block), not {type(factor).__name__}"
        )
    return factor


def checked_solution(factor: Any, block: Array, adjoint: bool) -> Array:
    name = "solve_adjoint" if adjoint else "solve"
    x = np.asarray(getattr(factor, name)(block.copy(order="F")))
    if x.shape == (len(block),) and block.shape[1] == 1:
        x = x[:, None]
    if x.shape != block.shape or x.dtype.kind not in "fc":
        raise SolverError(
            f"the solver's {name} must return numbers of shape {block.shape}, not {x.dtype} of "
            f"shape {x.shape}"
        )
    return x


@dataclass(frozen=True)
class MappedSolver:
    """The inverse at s is ``gain * after @ (the solver's inverse at shift) @ before``."""

    solver: Any
    before: Matrix
    after: Matrix
    #: From s to (shift, gain).
    rule: Callable[[complex], tuple[complex, complex]] = lambda s: (s, 1.0)

    def __getattr__(self, name: str) -> Any:
        if name != "set_tolerance":
            raise AttributeError(name)
        return self.solver.set_tolerance

    def factorize(self, s: complex) -> Any:
        shift, gain = self.rule(s)
        factor = checked_factor(self.solver.factorize(shift))
        before, after = self.before, self.after
        return SimpleNamespace(
            solve=lambda b: gain * (after @ checked_solution(factor, before @ b, False)),
            solve_adjoint=lambda b: (
                np.conj(gain) * (before.T @ checked_solution(factor, after.T @ b, True))
            ),
        )
