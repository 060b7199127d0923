"""The steady state. ``G(s) = (H(s) - H(0)) / s`` is the transient of the step response, and has the
outputs ``C A^-1 E``. Its H2 optimum Gr gives the model ``H(0) + s Gr(s)``."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from .._model.checks import to_dense
from .._model.digits import DOUBLE_PRECISION
from .._model.system import System
from .._solvers.problem import Problem
from .._types import Array
from .step import Reduced, Step

_MOST_TERMS = 200


@dataclass(frozen=True)
class StepResponse(Step):
    #: Of the strictly proper part.
    gain: Array
    #: Then the transient is (H(z) - H(1)) / (z - 1), whose outputs are (C A^-1 E - C) / 2 here.
    discrete: bool

    @property
    def steady(self) -> Array:
        """That gain in the user's time."""
        return np.asarray(self.gain / np.sqrt(2)) if self.discrete else self.gain

    def translate(self, rom: System) -> System:
        C = la.solve(to_dense(rom.A).T, rom.C.T).T @ to_dense(rom.E)
        return System(rom.A, rom.B, (C - rom.C) / 2 if self.discrete else C, E=rom.E)

    def restore(self, reduced: Reduced) -> Reduced:
        A, B, C = reduced.rom.A, reduced.rom.B, reduced.rom.C @ reduced.rom.A
        if self.discrete:
            C = 2 * la.solve((np.eye(len(A)) - A).T, C.T).T
        rest = self.gain + C @ np.linalg.solve(A, B)
        direct = reduced.direct + (rest / np.sqrt(2) if self.discrete else rest)
        return replace(reduced, rom=System(A, B, C), direct=direct)


def to_step_response(problem: Problem, discrete: bool) -> tuple[StepResponse, Problem]:
    B, adjoint_C = problem.core.ports()
    y = _adjoint_at_rest(problem, adjoint_C)
    outputs = -problem.times(problem.pencil.E, y, adjoint=True)
    ports = B, (outputs - adjoint_C) / 2 if discrete else outputs
    return StepResponse(y.conj().T @ B, discrete), problem.described(ports=ports)


def _adjoint_at_rest(problem: Problem, load: Array) -> Array:
    """Beside kept poles the factor is not at zero, but near enough for a series to converge."""
    problem.core.set_tolerance(1e-13)
    origin = problem.check_origin()[0]
    y = term = problem.solve(origin, load, adjoint=True)
    for _ in range(_MOST_TERMS if origin.shift else 0):
        image = origin.shift.real * problem.times(problem.pencil.E, term, adjoint=True)
        term = problem.solve(origin, image, adjoint=True)
        y = y + term
        if (norm(term, axis=0) <= DOUBLE_PRECISION * norm(y, axis=0)).all():
            break
    return y
