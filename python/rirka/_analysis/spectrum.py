"""The slowest modes of ``K q = value M q``: squared frequencies, or rates of cooling."""

from functools import cached_property

import numpy as np

from .. import _core
from .._model.digits import precision_of
from .._model.system import System
from .._prepare.descriptor import regular_factor
from .._prepare.origin import BELOW_REST, SlowPoles, slow_poles
from .._solvers.problem import Problem
from .._types import Array, Matrix
from .poles import slowest_modes


def modal_problem(K: Matrix, M: Matrix, digits: int) -> Problem:
    """Its poles are minus the values."""
    ones = np.ones(K.shape[0])
    return Problem(System(-K, ones, ones, E=M)).described(precision=precision_of(digits))


class Spectrum:
    def __init__(self, K: Matrix, M: Matrix, digits: int) -> None:
        self.problem = modal_problem(K, M, digits)

    @cached_property
    def slow(self) -> SlowPoles:
        regular_factor(self.problem)
        return slow_poles(self.problem)

    @property
    def shift(self) -> float:
        """Between the values that count as zero and the others."""
        slow = self.slow
        return BELOW_REST * slow.slowest_besides(slow.zero) if slow.nullity else 0.0

    @cached_property
    def factor(self) -> _core.Factor:
        """Of K + shift M."""
        return self.problem.core.factorize([self.shift], True)[0]

    def lowest(self, count: int) -> Array:
        """Without those that count as zero."""
        wanted = min(count + self.slow.nullity, self.problem.system.order)
        values = -slowest_modes(self.problem, self.factor, wanted, restarts=300)[0].real
        return np.asarray(np.sort(values[abs(values) > self.shift])[:count])
