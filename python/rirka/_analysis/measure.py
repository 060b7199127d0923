"""Chooses how to measure a model: by its modes, densely, or by the ADI iteration."""

import math
from dataclasses import dataclass

import numpy as np

from .._solvers.problem import Problem
from .adi import AdiSums
from .dense_norm import SchurModel

#: The dense method takes about a second here, whatever the damping.
_DENSE_LIMIT = 600
_FEWEST_CYCLES, _MOST_CYCLES = 8, 400
#: Enough for an estimate. That is not worth more factorizations than the reduction took, or than so
#: many, if they have not even reached this share of the inputs.
ESTIMATE_ACCURACY, _FAIR_TRY, _FAR_TO_GO = 1e-2, 150, 0.5
#: With no more than this uncertainty, an estimate is surely within a factor of two.
ESTIMATE_UNCERTAINTY = 0.3


@dataclass(frozen=True)
class Measurement:
    """All absolute. Without a reduced model, the error is the norm."""

    norm: float
    error: float
    uncertainty: float
    #: Where the method has one.
    stand_in: SchurModel | None = None

    @property
    def relative(self) -> float:
        return self.error / self.norm

    def caveat(self, name: str, unit: float) -> str:
        """How uncertain the error is, in this unit, and why."""
        known = math.isfinite(self.uncertainty)
        by = f"{self.uncertainty / unit:.1g}" if known else "an unknown amount"
        if known and self.uncertainty >= self.norm:
            cause = (
                "the response is lost in rounding, as where a symmetry keeps the inputs from the "
                "outputs. Check the ports"
            )
        elif self.stand_in and (abs((own := self.stand_in.poles).imag) <= abs(own.real)).all():
            cause = (
                "the poles span so many decades that rounding moves the response by that much. "
                "--keep-below (keep_below=) sets the slowest ones aside"
            )
        else:
            cause = (
                "the model has more lightly damped poles than could be resolved. Add damping at "
                "high frequencies, or give a narrow band of interest (--band, band=)"
            )
        return f"the {name} {self.error / unit:.3g} is uncertain by {by}: {cause}"


def _by_stand_in(
    problem: Problem, rom: SchurModel | None, accuracy: float, densely: bool
) -> Measurement | None:
    """For structures, and for any model that may be treated `densely`."""
    found = problem.core.measure(rom.triple if rom else problem.no_model(), accuracy, densely)
    return found and Measurement(*found[:3], SchurModel(*found[3]))


def measure(
    problem: Problem, rom: SchurModel | None, accuracy: float, scale: float = 0.0
) -> Measurement:
    """`scale` is the norm of terms that cancel within the model, if it is a difference."""
    if problem.silent:
        problem.check_origin()
        return Measurement(0.0, rom.norm() if rom else 0.0, 0.0)
    small = problem.system.order <= _DENSE_LIMIT and not problem.singular
    if found := _by_stand_in(problem, rom, accuracy, small):
        return found
    spent, dense_seconds = problem.factorizations, problem.core.dense_seconds()
    fair = spent + max(spent, _FAIR_TRY) if accuracy >= ESTIMATE_ACCURACY else np.inf
    sums = AdiSums(problem, rom, accuracy, scale)
    for cycle in range(_MOST_CYCLES):
        if not sums.advance() or (problem.factorizations > fair and sums.adi.left > _FAR_TO_GO):
            break
        # Whichever of the two turns out cheaper, this costs at most twice as much.
        if cycle >= _FEWEST_CYCLES and sums.adi.seconds > dense_seconds:
            break
    if not sums.converged and dense_seconds < np.inf:
        found = _by_stand_in(problem, rom, accuracy, densely=True)
    return found or Measurement(sums.norm, sums.error, 0 if sums.converged else np.inf)
