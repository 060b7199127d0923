"""A model that is a sum of terms: with parameters, or with a mass, a damping and a stiffness."""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from ... import _core
from ..._analysis.axis_norm import AxisNorm, Response
from ..._analysis.dense_norm import SchurModel
from ..._analysis.measure import ESTIMATE_ACCURACY
from ..._analysis.norms import distance, with_its_weights
from ..._errors import InvalidSystemError
from ..._model.parametric import ParametricSystem, base_of, values_text
from ..._model.request import Request
from ..._model.system import System
from ..._prepare.pipeline import Prepared
from ..._prepare.second_order import find_second_order
from ..._prepare.step import Reduced
from ..._settings import Term
from ..._solvers.definite import Definiteness
from ..._types import Array
from ..core import ROUGH_ACCURACY, with_measurement
from ..job import Job, odd_order, too_few_states
from ..outcome import SOLVED, Found, OverRange
from .family import Family, degree_of
from .free_modes import Modes, no_modes
from .general import Fit, exact_at_rest
from .local import unseen_motions
from .rounds import CHECKED, Rounds, Verdict
from .span import Span
from .stand_in import RangeStandIn

#: The states with which the search for an order starts.
_FIRST_ORDER = 8
#: A stand-in is trusted while it gives the error of the general form within this share.
_TRUSTED = 0.1


class AffineFit(Fit):
    def __init__(self, model: System | ParametricSystem, request: Request, job: Job) -> None:
        self._states = model.order
        model = model._with_fixed_inputs() if isinstance(model, ParametricSystem) else model
        system, order = base_of(model), job.settings.order
        # A structure that was saved in first-order form is found again.
        self._recognised = find_second_order(system) if model is system else None
        if self._recognised:
            model = system = self._recognised.system._labelled_as(system)
        if request.form.second_order and not system._structure:
            raise InvalidSystemError(
                "second_order needs a structure, and this model is of first order: give M, damping "
                "and K, as to System.from_second_order, or leave out second_order"
            )
        if request.form.second_order and order % 2 and not job.settings.error:
            raise odd_order(order)
        centre = model.at(**model._centre) if isinstance(model, ParametricSystem) else model
        keep = request.keep
        self._modes = Modes.of(centre, keep.below, job.machine) if keep.unstable else None
        #: The modes that move on their own, as a structure, and its shapes.
        self._apart: tuple[System | None, Array] = None, np.zeros(0)
        if self._modes and model is system and (parts := self._modes.split_off(system)):
            model, centre, self._apart, self._modes = parts[0], parts[0], parts[1:], None
        super().__init__(centre, job)
        self._model, self._whole, self.room = model, system, np.inf

    def __call__(self, prepared: Prepared) -> Found:
        job, family, apart = self._job, self._family(prepared), self._apart[0]
        degree = degree_of(family.terms)
        taken = degree * family.kept + (apart.order if apart else 0)
        if (most := max((job.settings.order - taken) // degree, int(not taken))) < 1:
            raise too_few_states(taken, job.settings.order, degree)
        stand_in = None

        def attempt(unknowns: int) -> Found:
            nonlocal stand_in
            if not (stand_in and family.parameters):
                span = Span(family, self._modes if family.kept else None, unseen_motions(prepared))
                stand_in = RangeStandIn(span, prepared, job, degree * unknowns)
            stand_in.order = max(stand_in.order, degree * unknowns)
            general = stand_in.visits[0].local.found
            proved = not family.parameters and prepared.proves_stability(general.findings)
            size = unknowns if family.parameters else min(unknowns, -(-len(general.shifts) // 2))
            verdict = Rounds(stand_in, job, proved).best(size)
            found = replace(_found(stand_in, verdict, prepared), proved=proved)
            return _confirmed(stand_in, verdict, found, job)

        first = min(_FIRST_ORDER // degree, most) if job.settings.error else most
        found = job.smallest(attempt, first, range(1, most + 1))
        exact = [exact_at_rest(family.free_feedthrough)] * (
            family.exact_at_rest and found.dc_error < SOLVED
        )
        if family.kept and prepared.kept:
            found = replace(found, kept_poles=list(prepared.kept.own_poles))
        return replace(found, additions=[*found.additions, *_kept_text(taken // degree), *exact])

    def _family(self, prepared: Prepared) -> Family:
        request = with_its_weights(prepared)
        inputs, outputs = request.norm.numbers(prepared.system)
        seen = bool(prepared.kept_states)
        kept = len(self._modes.values) if self._modes and seen else 0
        # The transient of a passive form starts from no feedthrough, and ends at the right one. So
        # does one with parameters, where no constant could make it exact.
        norm, form = request.norm, request.form
        free = request.frees_feedthrough(prepared.feedthrough) and not form.passive
        free &= not (norm.step and form.parametric) or norm.peak or bool(form.feedthrough)
        family = Family(
            self._model, self._job.machine, inputs, outputs, form.passive, free, norm.step, kept
        )
        if seen and not (kept and family.has_energy_form and not prepared.polynomial):
            raise no_modes("some other motion grows, or has no limit")
        if family.passive and not (prepared.energy.passive_by_form and family.energy):
            raise InvalidSystemError(
                "with second_order or parameters, only the form can prove a model passive at all "
                "values: definite matrices, and outputs that are the transpose of the inputs (in a "
                "structure, as velocities). This one lacks it, so leave out passive"
            )
        return family

    def completed(self, found: Found) -> Found:
        (kept, shapes), restored = self._apart, found.restored
        if kept:
            own = restored.V[: len(shapes), : restored.rom.order // 2]
            restored = with_bases(
                self._whole, _side_by_side(kept, restored.rom), np.hstack([shapes, own])
            )
            poles, free = kept.poles(), not kept.A.diagonal(-kept.order // 2).all()
            # Without the rates at which damping slows a free motion.
            poles = poles[(poles.imag != 0) | (poles.real >= 0) | (not free)]
            found = replace(
                found, kept_poles=list(poles), dc_error=np.nan if free else found.dc_error
            )
        if self._recognised:
            restored = replace(self._recognised.restore(restored), rom=restored.rom)
        restored = replace(restored, V=restored.V[: self._states], W=restored.W[: self._states])
        return replace(found, final=restored, shifts=-restored.rom.poles().conj())


def _found(stand_in: RangeStandIn, verdict: Verdict, prepared: Prepared) -> Found:
    family, norm = stand_in.family, stand_in.norm
    terms, visit = verdict.fit.terms, stand_in.visits[0]
    rom = family.restored(terms, prepared.feedthrough)
    centre = rom.at(**rom._centre) if isinstance(rom, ParametricSystem) else rom
    shares = np.vstack([family.centre, verdict.shares[: 3 * bool(family.parameters)]])
    own = norm.of_terms(terms, shares)
    shapes = stand_in.span.lift(terms, shares, [one.small.poles for one in own])
    # The mean over the values, each scaled to the size of the centre.
    size = np.linalg.norm(norm.compare(visit.response, own[0]).norms)
    channels = [np.array([t.norms, t.gaps]) / np.linalg.norm(t.norms) for t in verdict.tests]
    norms, gaps = size * np.sqrt(np.mean(np.square(channels), axis=0))
    found = replace(
        visit.local.found,
        outcome=verdict.fit.outcome,
        exact=False,
        estimate=verdict.estimate,
        floor=0.0,
        channels=(norms, gaps),
        final=with_bases(prepared.system, centre, shapes),
        gap=lambda points: visit.response.at(points) - own[0].at(points),
        dc_error=verdict.dc_error,
        compared=_compared(stand_in, terms),
        knows_peak=bool(family.parameters or prepared.kept or prepared.request.norm.peak),
    )
    if not isinstance(rom, ParametricSystem):
        return found
    each = zip(verdict.shares, verdict.tests, strict=True)
    samples = np.array([[*family.values(row).values(), test.error] for row, test in each])
    return replace(
        found,
        stable=verdict.worst < np.inf,
        over_range=OverRange(rom, verdict.worst, family.values(verdict.worst_shares), samples),
    )


def _compared(stand_in: RangeStandIn, terms: list[Term]) -> list[tuple[AxisNorm, Response]]:
    """At each value that the engine has explored, unless a measurement of its own can do better."""
    family, norm, visits = stand_in.family, stand_in.norm, stand_in.visits
    if not (family.parameters or family.kept or norm.axis.prepared.request.norm.sampled):
        return []
    own = norm.of_terms(terms, np.array([visit.shares for visit in visits]))
    return [
        (AxisNorm(norm.axis, visit.response), one) for visit, one in zip(visits, own, strict=True)
    ]


def _confirmed(stand_in: RangeStandIn, verdict: Verdict, found: Found, job: Job) -> Found:
    """By a measurement on the full model: of the worst error in a range; and without parameters,
    where a requested error or the general form's own test asks for it."""
    family, span, wanted = stand_in.family, found.over_range, job.settings.error
    rom = span.rom.at(**span.at) if span else found.restored.rom
    general = stand_in.visits[0].local.found
    if span:
        needed = not wanted or span.worst <= wanted
    else:
        needed = (
            found.estimate <= wanted
            or not _is_trusted(general)
            or stand_in.norm.axis.prepared.request.norm.sampled
        )
    if needed and found.stable and not (job.halted or family.kept):
        accuracy = ESTIMATE_ACCURACY if span else ROUGH_ACCURACY
        work = partial(distance, rom=rom, accuracy=accuracy)
        measured = with_measurement(
            found, stand_in.on_full_model(verdict.worst_shares, work), wanted
        )
        found = (
            replace(found, over_range=replace(span, worst=measured.estimate)) if span else measured
        )
    if not found.over_range:
        return found
    span = found.over_range
    how = "by construction" if family.energy else f"at all {CHECKED} values that were checked"
    additions = [
        f"it is stable over the range {how}",
        f"the worst error is {span.worst:.3g}, at {values_text(span.at)}",
    ]
    if stand_in.norm.step:
        additions.append(f"the steady state is up to {100 * found.dc_error:.2g}% off")
    return replace(found, additions=additions, proved=family.energy == Definiteness.definite)


def _is_trusted(general: Found) -> bool:
    if not isinstance(general.stand_in, SchurModel):
        return True
    norms, gaps = map(
        np.linalg.norm, _core.channel_norms(general.stand_in.triple, general.small.triple)
    )
    return bool(abs(gaps / norms - general.estimate) <= _TRUSTED * gaps / norms)


def _kept_text(count: int) -> list[str]:
    return [f"kept {count} mode{'s' * (count > 1)}"] * bool(count)


def with_bases(full: System, rom: System, shapes: Array) -> Reduced:
    """From the unknowns of the full model for each reduced one."""
    V = rom._equations.states(shapes)
    return Reduced(rom, V, V @ np.linalg.pinv(V.T @ (full.E @ V)).T)


def _side_by_side(first: System, second: System) -> System:
    """With the feedthrough and the labels of the second."""
    joins = {"B": np.vstack, "C": np.hstack, "Cv": np.hstack}
    pairs = zip(second._equations._fields, first._equations, second._equations, strict=True)
    return second._rebuilt(16, **{k: joins.get(k, sp.block_diag)([P, Q]) for k, P, Q in pairs})
