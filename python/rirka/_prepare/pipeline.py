"""The core reduces a stable, strictly proper model. These steps make one, and lead back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from .. import _core
from .._errors import UnstableSystemError
from .._model.goal import Goal
from .._model.system import System
from .._settings import Settings
from .._solvers.band import band_model
from .._solvers.mapped import is_object
from .._solvers.problem import Machine, Problem
from .._types import Array
from .constraints import remove_constrained
from .descriptor import Infinity, improper, split_off_infinity
from .discrete import Bilinear, from_discrete
from .energy import Energy
from .kept import Kept, polynomial_block
from .rescale import balance_uncoupled, rescale_by_response
from .second_order import find_second_order
from .split import Split
from .step import Reduced, Rewrite, Step
from .step_response import to_step_response
from .weights import weigh_ports

_T = TypeVar("_T")
#: Equal weights come from a stand-in for this order, or in a band from one this accurate.
_WEIGHING_ORDER, _ROUGH = 10, 1e-3
#: An oscillator or two can be kept; a larger undamped model is a mistake.
_MOST_UNDAMPED_STATES = 4
_WORTH_A_THREAD = 2000


@dataclass(frozen=True)
class Prepared:
    system: System
    problem: Problem
    energy: Energy
    #: The transfer function at infinity.
    feedthrough: Array
    #: The coefficients of what grows there.
    polynomial: tuple[Array, ...]
    steps: tuple[Step, ...]
    goal: Goal = field(default_factory=Goal)
    #: In the core's frequencies.
    band: tuple[float, float] | None = None
    kept: Kept | None = None

    def translate(self, rom: System) -> System:
        """A user's reduced model, as the core would have returned it."""
        for step in self.steps:
            rom = step.translate(rom)
        return rom

    def restore(self, reduced: Reduced) -> Reduced:
        for step in reversed(self.steps):
            reduced = step.restore(reduced)
        rom = reduced.rom
        return replace(
            reduced,
            rom=System(rom.A, rom.B, rom.C, rom.D + reduced.direct, rom.E, dt=rom.dt).named(
                *self.system._names
            ),
        )

    def restore_gain(self, gain: Array) -> Array:
        for step in reversed(self.steps):
            gain = step.restore_gain(gain)
        return gain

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
    """The steps that need no goal. Without `rewrite`, every state stays.

    A model that need not be `stable` may be improper too.
    """
    machine = machine or Machine()
    model, rewrites = system, []
    for attempt in (
        (find_second_order, remove_constrained, balance_uncoupled, rescale_by_response, _continuous)
        if rewrite
        else ()
    ):
        # A user's solver could follow that step only through another factorization.
        if attempt is find_second_order and is_object(machine.solver):
            continue
        if step := attempt(model):
            model = step.system
            rewrites.append(step)
            if is_object(machine.solver):
                machine = replace(machine, solver=step.carry(machine.solver))
    energy = Energy(model, machine)
    # The test of E needs no solver, and so can run beside the ordering.
    beside = not model._second_order and model.order >= _WORTH_A_THREAD
    problem = Problem(model, machine, (lambda: energy.mass) if beside else None)
    problem.core.describe_damping(energy.dissipation.name, energy.rayleigh)
    constant, *growing = split_off_infinity(problem, energy, stable)
    if rewrites and isinstance(bilinear := rewrites[-1], Bilinear):
        # What does not decay at infinity here has poles at z = -1, and needs states.
        feedthrough = bilinear.feedthrough
        polynomial = (constant, *growing) if growing or constant.any() else ()
        if stable and polynomial:
            raise UnstableSystemError(np.inf)
        return Prepared(system, problem, energy, feedthrough, polynomial, tuple(rewrites))
    if stable and growing:
        raise improper()
    infinity = Infinity(model.D + constant)
    polynomial = (0 * constant, *growing) if growing else ()
    return Prepared(
        system, problem, energy, infinity.feedthrough, polynomial, (*rewrites, infinity)
    )


def _continuous(system: System) -> Rewrite | None:
    return from_discrete(system) if system.dt else None


def run_prepared(
    system: System, machine: Machine, goal: Goal, work: Callable[[Prepared], _T]
) -> _T:
    """Runs `work` behind all steps. Where it meets a pole that may be kept, it runs again."""
    base = prepare(system, machine, stable=not goal.keep_unstable)
    if not goal.keep_unstable:
        return work(_towards(base, goal))
    problem, split = base.problem, Split(base.problem)
    polynomial = (
        [polynomial_block(base.polynomial, problem.system.order)] if base.polynomial else []
    )
    while True:
        kept = Kept((*split.blocks(), *polynomial), bool(system.dt), split.near_zero)
        problem.core.set_ports(*split.stable_ports())
        try:
            if problem.singular:
                problem.core.check_near(problem.core.factorize([problem.above_poles], True)[0])
            if goal.band:
                problem.core.check_stability()
            return work(_towards(replace(base, steps=(*base.steps, kept), kept=kept), goal))
        except UnstableSystemError as refusal:
            if base.energy.undamped and problem.system.order > _MOST_UNDAMPED_STATES:
                raise
            split.add_near(refusal)


def _towards(prepared: Prepared, goal: Goal) -> Prepared:
    problem, dt, steps, band = prepared.problem, prepared.system.dt, prepared.steps, goal.band
    if band and dt:
        band = (
            math.tan(band[0] * dt / 2),
            math.tan(band[1] * dt / 2) if band[1] * dt < math.pi else math.inf,
        )

    def channel_norms() -> Array:
        if band:
            found = band_model(
                problem,
                band,
                lambda so_far: _ROUGH * so_far.rule().norm(so_far.model(so_far.rule().points)),
            )
            return found.rule().norms(found.model(found.rule().points))
        T, B, C = problem.core.explore(Settings(order=min(_WEIGHING_ORDER, problem.system.order)))
        return _core.channel_norms((T, B, C), (T[:0, :0], B[:0], C[:, :0]))[0]

    if goal.match_dc:
        steps += (to_step_response(problem, bool(dt)),)
    if goal.weighted and all(port.any() for port in problem.core.ports()):
        steps += (weigh_ports(problem, goal, channel_norms),)
    return replace(prepared, steps=steps, goal=goal, band=band)
