"""One reduction of a prepared model: the method for its goal, and the way back to a Result."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._analysis.measure import ESTIMATE_ACCURACY, measure
from .._analysis.norms import analyse, relative_error
from .._errors import InvalidSystemError
from .._model.result import Details, Result
from .._model.system import System
from .._prepare.discrete import to_z
from .._prepare.kept import silent_model
from .._prepare.pipeline import Prepared
from .._prepare.step import Reduced
from .._settings import Settings
from .._solvers.choice import faster_solver_note, is_distributed
from .._solvers.problem import Machine, Problem
from .check import last_check
from .core import ROUGH_ACCURACY, reduce_in_core
from .details import LOST_PASSIVITY, details, details_afresh, is_cheap
from .outcome import Found, conclude
from .passive import reduce_passively
from .progress import Reporter

_log = logging.getLogger("rirka")


class Run:
    def __init__(
        self, system: System, settings: Settings, machine: Machine, reporter: Reporter
    ) -> None:
        self._settings, self._machine, self._reporter = settings, machine, reporter
        self._began, self._started = time.perf_counter(), False
        reporter.show(f"analysing {system.order} states")

    def __call__(self, prepared: Prepared) -> tuple[Result, str, Warning | None]:
        """With how the run ended, and what to warn of."""
        settings, problem, goal = self._settings, prepared.problem, prepared.goal
        # A pole that is found late starts the run again.
        if not self._started:
            self._started, self._reporter.counts = True, problem.core.counts
            if note := faster_solver_note(self._machine.solver, problem.core):
                _log.warning("%s", note)
        found = self._reduce_rest(prepared)
        reduced = prepared.restore(found.reduced)
        rom, verdict = reduced.rom, last_check(prepared, found, reduced)
        found = replace(found, estimate=verdict.estimate, exact=verdict.exact)
        ending = conclude(found, settings, rom.order, verdict.remarks, verdict.far_off)
        estimate: float | Callable[[], float] = found.estimate
        known: Details | Callable[[], Details]
        if math.isnan(found.estimate):
            later = partial(analyse, prepared.system, self._machine, goal, order=settings.order)
            estimate = partial(later, lambda again: relative_error(again, rom, ROUGH_ACCURACY))
            known = partial(later, lambda again: details_afresh(again, found, reduced))
        else:
            known = partial(details, prepared, found, rom, ending.notes)
            known = known() if is_cheap(prepared) else known
        # The other ranks will have moved on by the time that these are asked for.
        if is_distributed(self._machine.solver):
            estimate, known = (
                estimate() if callable(estimate) else estimate,
                known() if callable(known) else known,
            )
        factorizations, solves = problem.core.counts()
        kept = prepared.kept
        poles = kept.own_poles if kept else np.zeros(0)
        at_minus_one = kept.states - len(kept.poles) if kept and rom.dt else 0
        back = to_z if rom.dt else np.asarray
        result = Result(
            rom=rom,
            shifts=np.sort_complex(back(found.shifts)),
            V=reduced.V,
            W=reduced.W,
            converged=ending.converged,
            stable=found.stable,
            message=ending.message + _additions(prepared, known) * ending.converged,
            method=settings.method,
            factorizations=factorizations,
            solves=solves,
            history=tuple(replace(step, shifts=back(step.shifts)) for step in found.history),
            seconds=time.perf_counter() - self._began,
            _phase_seconds=problem.core.phase_seconds(),
            _estimate=estimate,
            stability_proved=prepared.proves_stability(found.findings),
            optimality_floor=found.floor,
            band=goal.band,
            _kept_poles=tuple(np.sort_complex(np.r_[back(poles), [-1] * at_minus_one])),
            _details=known,
        )
        return result, found.outcome, ending.warning

    def _reduce_rest(self, prepared: Prepared) -> Found:
        settings, problem = self._settings, prepared.problem
        kept = prepared.kept.states if prepared.kept else 0
        nothing_left = kept > 0 and not all(port.any() for port in problem.core.ports())
        if nothing_left or settings.order <= kept:
            rest = measure(problem, None, ESTIMATE_ACCURACY)
            size, unsure = rest.norm, not math.isfinite(rest.norm + rest.uncertainty)
            if settings.order < kept or unsure:
                raise InvalidSystemError(
                    f"the part that is kept exactly needs {'at least ' * unsure}{kept} states, and "
                    f"the order is {settings.order}: ask for more than {kept}, to leave some for "
                    "the stable rest"
                )
            none = np.zeros((problem.system.order, 1))
            reduced = Reduced(silent_model(problem.system), none, none)
            return Found(
                reduced,
                np.zeros(0),
                exact=size == 0 and settings.order > kept,
                estimate=float(size > 0),
            )
        settings = _fitted(settings, min(settings.order - kept, problem.system.order), problem)
        callback = self._reporter if self._reporter.has_audience else None
        settings = replace(settings, band=prepared.band, callback=callback)
        if prepared.goal.passive:
            return reduce_passively(prepared, settings, partial(reduce_in_core, problem))
        return reduce_in_core(problem, settings)


def _fitted(settings: Settings, order: int, problem: Problem) -> Settings:
    """Preparing can leave the core another order, for which a start may not have the shifts."""
    shifts = sum(
        2 if s.imag and not problem.system.is_complex else 1 for s, _, _ in settings.points
    )
    if settings.points and settings.method != "auto" and shifts != order:
        return replace(settings, order=order, start="natural", points=())
    return replace(settings, order=order)


def _additions(prepared: Prepared, known: Details | Callable[[], Details]) -> str:
    kept, text = prepared.kept, ""
    if kept and kept.states:
        count = len(kept.own_poles)
        parts = [
            name
            for name, present in (
                (f"{count} pole{'s' * (count != 1)}", count),
                ("the damping of the free motion", len(kept.poles) > count),
                ("a polynomial part", prepared.polynomial),
            )
            if present
        ]
        text += f"; kept {' and '.join(parts)} exactly, in {kept.states} states"
    if prepared.goal.match_dc:
        text += "; the steady state is exact, and for that the model has gained a feedthrough"
    notes = () if callable(known) else known[2]
    return "; ".join([text, *(note for note in notes if note.startswith(LOST_PASSIVITY))])
