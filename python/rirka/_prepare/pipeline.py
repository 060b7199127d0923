"""The core reduces a stable, strictly proper model. These steps make one, and lead back."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np

from .._errors import SingularShiftError, UnstableSystemError
from .._model.digits import ALL_DIGITS, DOUBLE_PRECISION, AtMost, precision_of
from .._model.request import Request
from .._model.system import System
from .._settings import Findings
from .._solvers.definite import Definiteness
from .._solvers.mapped import is_object
from .._solvers.problem import Machine, Problem
from .._types import Array
from .blocks import polynomial_block
from .constraints import remove_constrained
from .descriptor import Infinity, improper, split_off_infinity
from .discrete import Bilinear, from_discrete
from .energy import Energy, energy_of
from .idealise import idealise
from .invariant import Subspaces
from .kept import Kept
from .origin import SlowPoles, slow_poles
from .precision import Evidence, evidence_of, is_condensed, leaves_no_doubt, modal_problem
from .rescale import balance_uncoupled, rescale_by_response
from .second_order import find_second_order
from .split import Split
from .step import Reduced, Rewrite, Step
from .step_response import StepResponse, to_step_response
from .voids import remove_voids
from .weights import Weighting, weigh_ports

_T = TypeVar("_T")
#: An oscillator or two can be kept; a larger undamped model is a mistake.
_MOST_UNDAMPED_STATES = 4
_WORTH_A_THREAD = 2000
_LARGE = 50_000
#: Sampling a stiff model by a matrix exponential leaves no more than twelve digits.
_SAMPLED = precision_of(12)


@dataclass(frozen=True)
class Prepared:
    system: System
    #: What the core is to reduce.
    problem: Problem
    #: With the model's own ports and all its poles.
    whole: Problem
    energy: Energy
    #: The transfer function at infinity.
    feedthrough: Array
    #: The coefficients of what grows there.
    polynomial: tuple[Array, ...]
    steps: tuple[Step, ...]
    request: Request = field(default_factory=Request)
    #: In the core's frequencies.
    band: tuple[float, float] | None = None
    kept: Kept | None = None
    #: On its slowest modes, where they have needed a closer look.
    evidence: Evidence | None = None

    @property
    def precision(self) -> float:
        return self.problem.description.precision

    @property
    def kept_states(self) -> int:
        return self.kept.states if self.kept else 0

    @property
    def is_large(self) -> bool:
        """Then a result's worst case is not worth a second projection."""
        return self.problem.system.order >= _LARGE

    def translate(self, rom: System) -> System:
        """A user's reduced model, as the core would have returned it."""
        for step in self.steps:
            rom = step.translate(rom)
        return rom

    def restore(self, reduced: Reduced) -> Reduced:
        for step in reversed(self.steps):
            reduced = step.restore(reduced)
        rom = reduced.rom
        whole = System(rom.A, rom.B, rom.C, rom.D + reduced.direct, rom.E, dt=rom.dt)
        return replace(reduced, rom=whole._labelled_as(self.system))

    def proves_stability(self, findings: Findings | None) -> bool:
        """Of the full model, after a run."""
        return bool(findings and findings.all_poles_checked) or self.energy.proves_stability(
            bool(findings and findings.origin_definite)
        )

    @property
    def weights(self) -> Array:
        """Of each channel, with the factor that sampling brings."""
        own = [np.outer(s.outputs, s.inputs) for s in self.steps if isinstance(s, Weighting)]
        return math.prod(
            own, start=np.full(self.feedthrough.shape, 2**0.5 if self.system.dt else 1)
        )

    @property
    def weighted_feedthrough(self) -> Array:
        return np.asarray(self.feedthrough * self.weights)

    @property
    def factor(self) -> tuple[float, float]:
        """a and b: with the core's response G, the weighted one is constant + (a + b s) G."""
        if any(isinstance(step, StepResponse) for step in self.steps):
            return 0, 2 if self.system.dt else 1
        return 1, -1 if self.system.dt else 0

    @property
    def constant(self) -> Array:
        """The response at infinity, or with a step's norm at rest."""
        gains = (step.steady for step in self.steps if isinstance(step, StepResponse))
        return np.asarray(sum(gains, self.feedthrough) * self.weights)

    @property
    def is_sampled(self) -> bool:
        return self.request.is_sampled(self.feedthrough)

    def kept_response(self, points: Array) -> Array:
        """Weighted, and without a constant."""
        blocks, s = self.kept.blocks if self.kept else (), points[:, None, None]
        values = sum((block.response(s) for block in blocks), 0 * s) * self.weights
        return np.asarray(values * (1 - s) / np.sqrt(2) if self.system.dt else values)

    def users_frequency(self, size: float) -> float:
        dt = self.system.dt
        return float(2 * np.arctan(size) / dt if dt else size)

    def lift(self, states: Array) -> Array:
        """From columns of the problem's states, unscaled, to the user's."""
        for step in reversed(self.steps):
            states = step.lift(states)
        return states

    def restrict(self, states: Array) -> Array:
        for step in self.steps:
            states = step.restrict(states)
        return states


@dataclass(frozen=True)
class _Shared:
    system: System
    known: dict[tuple[bool, float], Prepared]


_SHARED = ContextVar[_Shared | None]("shared", default=None)


@contextmanager
def prepared_once(system: System) -> Iterator[None]:
    """For several jobs on one model and one machine, which then share its ordering."""
    token = _SHARED.set(_Shared(system, {}))
    try:
        yield
    finally:
        _SHARED.reset(token)


def prepare(
    system: System,
    machine: Machine | None = None,
    stable: bool = True,
    rewrite: bool = True,
    precision: float = 0.0,
) -> Prepared:
    """The steps that need no request. Without `rewrite`, every state stays.

    A model that need not be `stable` may be improper too. The `precision` is by default that of its
    digits.
    """
    machine = machine or Machine()
    precision = max(precision or precision_of(system.digits), _SAMPLED * bool(system.dt))
    shared = _SHARED.get()
    known = shared.known if shared and shared.system is system else {}
    if not (prepared := known.get(key := (rewrite, precision))):
        prepared = known[key] = _prepared(system, machine, rewrite, precision)
    problem = prepared.problem
    if stable and prepared.polynomial:
        # In discrete time, what does not decay at infinity here has poles at z = -1.
        raise UnstableSystemError(np.inf) if system.dt else improper()
    if stable and problem.singular and not prepared.energy.dissipation:
        # Constraints can make poles faster than any shift that the core's own checks try.
        problem.core.check_near(problem.core.factorize([problem.above_poles], True)[0])
    return prepared


def _prepared(system: System, machine: Machine, rewrite: bool, precision: float) -> Prepared:
    model, rewrites = system, []
    for attempt in _rewrites(machine, precision) if rewrite else ():
        if step := attempt(model):
            model = step.system
            rewrites.append(step)
            if is_object(machine.solver):
                machine = replace(machine, solver=step.carry(machine.solver))
    whole, energy = _with_energy(model, machine, precision)
    massless = model._structure and energy.mass == Definiteness.semidefinite
    own_solver = rewrite and not is_object(machine.solver)
    if massless and own_solver and (step := remove_voids(model, machine, precision)):
        model, rewrites = step.system, [*rewrites, step]
        whole, energy = _with_energy(model, machine, precision)
    whole = whole.described(
        precision=precision,
        cancelled_rate=float(bool(system.dt)),
        dissipation=energy.dissipation.name,
        rayleigh=energy.rayleigh,
    )
    problem, (constant, *growing) = split_off_infinity(whole, energy)
    if rewrites and isinstance(bilinear := rewrites[-1], Bilinear):
        feedthrough = bilinear.feedthrough
        polynomial = (constant, *growing) if growing or constant.any() else ()
        return Prepared(system, problem, whole, energy, feedthrough, polynomial, tuple(rewrites))
    infinity = Infinity(model.D + constant)
    polynomial = (0 * constant, *growing) if growing else ()
    return Prepared(
        system, problem, whole, energy, infinity.feedthrough, polynomial, (*rewrites, infinity)
    )


def _with_energy(model: System, machine: Machine, precision: float) -> tuple[Problem, Energy]:
    """Its tests need no solver, and so can run beside the ordering."""
    energy = energy_of(model, machine, precision)
    beside = (lambda: (energy.mass, energy.rayleigh)) if model.order >= _WORTH_A_THREAD else None
    return Problem(model, machine, beside), energy


def _rewrites(machine: Machine, precision: float) -> list[Callable[[System], Rewrite | None]]:
    def second_order(system: System) -> Rewrite | None:
        return find_second_order(system, precision)

    def idealised(system: System) -> Rewrite | None:
        return idealise(system, precision) if precision > DOUBLE_PRECISION else None

    def continuous(system: System) -> Rewrite | None:
        return from_discrete(system) if system.dt else None

    # A user's solver could follow these only through another factorization.
    first = [] if is_object(machine.solver) else [second_order, idealised]
    return [*first, remove_constrained, balance_uncoupled, rescale_by_response, continuous]


def run_prepared(
    system: System,
    machine: Machine,
    request: Request,
    work: Callable[[Prepared], _T],
    channel_norms: Callable[[Prepared], Array],
    order: float = math.inf,
) -> _T:
    """Runs `work` behind the steps of the request, for a reduced model of at most this order. Equal
    weights come from the `channel_norms`."""

    def run(prepared: Prepared) -> _T:
        return work(_towards(prepared, request, channel_norms))

    fresh = partial(prepare, system, machine, not request.keep.unstable)
    base = fresh()
    # The core refuses an undamped model, with one of its poles.
    small = base.problem.system.order <= _MOST_UNDAMPED_STATES
    if request.keep.unstable and (small or not base.energy.undamped):
        return _run_beside_kept(base, machine, request, run, order)
    # The core sees poles at zero by the precision alone. A superelement is cheap to examine.
    if is_condensed(base.problem.system):
        base = fresh(precision=_evidence(base, machine).precision)
    try:
        return run(base)
    except UnstableSystemError as refusal:
        may_be_exact = isinstance(system.digits, AtMost) and system.digits < ALL_DIGITS
        if may_be_exact and (precision := _evidence(base, machine).precision) < base.precision:
            return run(fresh(precision=precision))
        # Poles at zero that no port sees, as of an hourglass mode, are no part of the response.
        if refusal.pole != 0:
            raise
        slow = slow_poles(base.problem)
        split = Split(base.problem, 0.0, slow, slow.zero, Subspaces.none(base.problem))
        if split.blocks or not slow.nullity:
            raise
    return run(_keeping(base, split))


def with_slow_poles(
    base: Prepared, machine: Machine, radius: float = 0.0
) -> tuple[Prepared, SlowPoles]:
    """At the precision that the model really has."""
    slow = slow_poles(base.problem, radius)
    if leaves_no_doubt(slow):
        return base, slow
    evidence = _evidence(base, machine, hung=radius > 0)
    if changed := evidence.precision != base.precision:
        base = prepare(base.system, machine, stable=False, precision=evidence.precision)
    if changed or evidence.undecided_below > radius:
        slow = slow_poles(base.problem, max(radius, evidence.undecided_below))
    return replace(base, evidence=evidence), slow


def _evidence(base: Prepared, machine: Machine, hung: bool = False) -> Evidence:
    model, digits = base.problem.system, base.system.digits
    if not model._structure:
        return evidence_of(base.problem, model, digits, hung)
    M, K = model._structure.M, model._structure.K
    try:
        found = evidence_of(modal_problem(K, M, base.precision, machine), model, digits, hung)
    except SingularShiftError:  # some motion has nothing but damping
        return Evidence(base.precision)
    return replace(found, undecided_below=math.sqrt(found.undecided_below))


def _run_beside_kept(
    base: Prepared, machine: Machine, request: Request, work: Callable[[Prepared], _T], order: float
) -> _T:
    radius = _in_core_units(request.keep.below, base.system.dt)
    base, slow = with_slow_poles(base, machine, radius)
    undecided = base.evidence.undecided_below if base.evidence else 0.0
    radii = [undecided] * (undecided > radius) + [radius]
    split = Split.of(base.problem, base.energy, slow, radii, order)
    while True:
        try:
            return work(_keeping(base, split))
        except UnstableSystemError as late:
            split = split.with_late_pole(late.pole, base.energy, order)


def _keeping(base: Prepared, split: Split) -> Prepared:
    states = base.problem.system.order
    polynomial = [polynomial_block(base.polynomial, states)] if base.polynomial else []
    blocks, slow = (*split.blocks, *polynomial), split.slow
    discrete = bool(base.system.dt)
    kept = Kept(blocks, discrete, slow.nullity, slow.sensitivity, slow.resolution, split.wanted)
    return replace(base, problem=split.rest(), steps=(*base.steps, kept), kept=kept)


def _in_core_units(omega: float, dt: float | None) -> float:
    if not dt:
        return omega
    return math.tan(omega * dt / 2) if omega * dt < math.pi else math.inf


def _towards(
    prepared: Prepared, request: Request, channel_norms: Callable[[Prepared], Array]
) -> Prepared:
    dt, norm = prepared.system.dt, request.norm
    band = norm.band and (_in_core_units(norm.band[0], dt), _in_core_units(norm.band[1], dt))
    prepared = replace(prepared, request=request, band=band)

    def behind(step: Step, problem: Problem) -> Prepared:
        return replace(prepared, problem=problem, steps=(*prepared.steps, step))

    if norm.step:
        prepared = behind(*to_step_response(prepared.problem, bool(dt)))
    if norm.weighted and not prepared.problem.silent:
        return behind(
            *weigh_ports(prepared.problem, request, lambda *own: channel_norms(behind(*own)))
        )
    return prepared
