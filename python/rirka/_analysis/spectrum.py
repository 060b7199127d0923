"""The slowest modes of ``K q = value M q``: squared frequencies, or rates of cooling."""

from functools import cached_property

import numpy as np

from .. import _core
from .._model.digits import precision_of
from .._model.system import System
from .._prepare.descriptor import regular_factor
from .._prepare.idealise import mirrored
from .._prepare.krylov import Krylov
from .._prepare.origin import BELOW_REST, SlowPoles, slow_poles
from .._prepare.precision import evidence_of, leaves_no_doubt, modal_problem
from .._solvers.problem import Machine
from .._types import Array
from .poles import PATIENT


class Spectrum:
    """Of a structure, or of a symmetric model of first order."""

    def __init__(self, system: System, machine: Machine, radius: float = 0.0) -> None:
        self._system, self._radius = system, radius
        precision = precision_of(system.digits)
        M, K = system._equations.M, system._equations.K
        self.problem = modal_problem(
            mirrored(K, precision), mirrored(M, precision), precision, machine
        )

    @cached_property
    def slow(self) -> SlowPoles:
        """At the precision that the model really has, and up to the radius at least."""
        problem, system = self.problem, self._system
        regular_factor(problem)
        slow, shown = slow_poles(problem, self._radius), problem.description.precision
        if leaves_no_doubt(slow):
            return slow
        precision = evidence_of(problem, system, system.digits, self._radius > 0).precision
        if precision == shown:
            return slow
        return slow_poles(problem.described(precision=precision), self._radius)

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
        values = -Krylov(self.problem, self.factor).nearest(wanted, PATIENT)[0].real
        return np.asarray(np.sort(values[abs(values) > self.shift])[:count])
