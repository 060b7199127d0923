"""The core reduces a stable, strictly proper model. These steps make one, and lead back."""

from dataclasses import dataclass

from .._model.system import System
from .._solvers.problem import Machine, Problem
from .._types import Array
from .descriptor import split_off_infinity
from .step import Reduced, Step


@dataclass(frozen=True)
class Prepared:
    system: System
    problem: Problem
    #: The transfer function at infinity.
    feedthrough: Array
    steps: tuple[Step, ...]

    def translate(self, rom: System) -> System:
        """A user's reduced model, as the core would have returned it."""
        for step in self.steps:
            rom = step.translate(rom)
        return rom

    def restore(self, reduced: Reduced) -> Reduced:
        for step in reversed(self.steps):
            reduced = step.restore(reduced)
        return reduced


def prepare(system: System, machine: Machine | None = None, stable: bool = True) -> Prepared:
    """Responses and simulations need not be `stable`."""
    problem = Problem(system, machine)
    infinity = split_off_infinity(problem, stable)
    return Prepared(system, problem, infinity.feedthrough, (infinity,))
