"""The core reduces a stable, strictly proper model. These steps make one, and lead back."""

from dataclasses import dataclass, replace

from .._model.system import System
from .._solvers.mapped import is_object
from .._solvers.problem import Machine, Problem
from .._types import Array
from .constraints import remove_constrained
from .descriptor import split_off_infinity
from .energy import Energy
from .rescale import rescale_by_response
from .second_order import find_second_order
from .step import Reduced, Rewrite, Step


@dataclass(frozen=True)
class Prepared:
    system: System
    problem: Problem
    energy: Energy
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

    def lift(self, states: Array) -> Array:
        """From columns of the problem's states, unscaled, to the user's."""
        for step in reversed(self.steps):
            states = step.lift(states) if isinstance(step, Rewrite) else states
        return states

    def restrict(self, states: Array) -> Array:
        for step in self.steps:
            states = step.restrict(states) if isinstance(step, Rewrite) else states
        return states


def prepare(
    system: System, machine: Machine | None = None, stable: bool = True, rewrite: bool = True
) -> Prepared:
    """Responses and simulations need not be `stable`. Without `rewrite`, every state stays."""
    machine = machine or Machine()
    model, rewrites = system, []
    for attempt in (find_second_order, remove_constrained, rescale_by_response) if rewrite else ():
        # A user's solver could follow that step only through another factorization.
        if attempt is find_second_order and is_object(machine.solver):
            continue
        if step := attempt(model):
            model = step.system
            rewrites.append(step)
            if is_object(machine.solver):
                machine = replace(machine, solver=step.carry(machine.solver))
    problem, energy = Problem(model, machine), Energy(model, machine)
    problem.core.describe_damping(energy.dissipation.name, energy.rayleigh)
    infinity = split_off_infinity(problem, energy, stable)
    return Prepared(system, problem, energy, infinity.feedthrough, (*rewrites, infinity))
