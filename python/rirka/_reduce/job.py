"""The course of one reduction: its runs of the core, its history, and the search for an order."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._analysis.measure import ESTIMATE_ACCURACY, measure
from .._errors import InvalidSystemError
from .._model.result import Iteration
from .._prepare.kept import silent_model
from .._prepare.pipeline import Prepared
from .._prepare.step import Reduced
from .._settings import Settings
from .._solvers.problem import Machine, Problem
from .core import reduce_in_core
from .outcome import Found
from .progress import Reporter

#: The search for an order assumes at first that each step gains this factor, and never that the
#: next order lies beyond this multiple of the last.
_FIRST_GAIN, _MOST_GROWTH = 1.25, 1.6
_MOST_FIT_STEPS = 2000


class Job:
    def __init__(
        self, settings: Settings, machine: Machine, reporter: Reporter, ratio: float = 0.0
    ) -> None:
        """`ratio` is the damping that every mode is still to get."""
        self.settings, self.machine, self.reporter, self.ratio = settings, machine, reporter, ratio
        self.history: list[Iteration] = []
        #: "stopped" by the callback, or "interrupted".
        self.halted = ""
        #: The factorizations and solves on other matrices, as at other values of the parameters.
        self.elsewhere = np.zeros(2, int)
        self._began = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def most_steps(self) -> int:
        """Of one fit."""
        return self.settings.max_iterations or _MOST_FIT_STEPS

    def counts(self) -> tuple[int, int]:
        factorizations, solves = self.elsewhere + self.reporter.counts()
        return int(factorizations), int(solves)

    def note(self, outcome: str) -> None:
        if outcome in ("stopped", "interrupted"):
            self.halted = outcome

    def room(self, prepared: Prepared) -> int:
        """The states that the settings leave beside those that are kept."""
        return self.settings.order - prepared.kept_states

    def optimum(self, prepared: Prepared, order: int = 0) -> Found:
        """The best model of the general form for what is not kept, in the core's terms: of this
        order, or else as the settings ask."""
        settings, problem, kept = self.settings, prepared.problem, prepared.kept_states
        if (kept and problem.silent) or (self.room(prepared) <= 0 and not order):
            return _all_kept(problem, kept, settings.order)
        settings = replace(
            settings,
            order=min(order or self.room(prepared), problem.system.order),
            error=0.0 if order else settings.error,
            band=prepared.band,
            callback=self.reporter if self.reporter.has_audience else None,
        )
        # Preparing can leave the core another order, for which a start may not have the shifts.
        if settings.method != "auto" and settings.shifts(problem.system) not in (0, settings.order):
            settings = replace(settings, start="natural", points=())
        found, done = reduce_in_core(prepared, settings), len(self.history)
        self.history += [replace(step, number=step.number + done) for step in found.history]
        self.note(found.outcome)
        return found

    def record(self, error: float, basis_size: int) -> bool:
        """A step of a fit. Returns whether to go on."""
        if not (self.halted or (self.history and error == self.history[-1].error_estimate)):
            number, none, spent = len(self.history) + 1, np.zeros(0), (*self.counts(), self.seconds)
            self.history.append(
                Iteration(number, none, np.nan, np.nan, error, basis_size, 0, *spent)
            )
            self.note("stopped" * self.reporter(vars(self.history[-1])))
        return not self.halted

    def smallest(self, attempt: Callable[[int], Found], size: int, sizes: range) -> Found:
        """Of the attempts from this size on: close to the smallest that meets the requested error,
        or else the best."""
        wanted, tried = self.settings.error, dict[int, Found]()
        while size not in tried and not (self.halted and tried):
            try:
                tried[size] = attempt(size)
            except KeyboardInterrupt:
                if not tried:
                    raise
                self.halted = "interrupted"
                break
            enough = min((k for k in tried if tried[k].worst <= wanted), default=sizes.stop)
            short = max((k for k in tried if k < enough), default=sizes.start - 1)
            if not wanted or enough - short <= 1 + enough // 12:
                break
            errors = np.clip([tried[k].worst for k in (min(tried), max(tried), size)], 1e-16, 1)
            gain = (errors[0] / errors[1]) ** (1 / max(np.ptp(list(tried)), 1))
            if gain <= 1 and len(tried) > 2 and enough == sizes.stop:
                break  # at the floor
            steps = math.log(errors[2] / wanted, gain if gain > 1.01 else _FIRST_GAIN)
            size = min(size + math.ceil(steps), math.ceil(_MOST_GROWTH * size))
            size = min(max(size, short + 1), enough - 1)
        met = [k for k in tried if tried[k].worst <= wanted]
        return tried[min(met) if met else min(tried, key=lambda k: tried[k].worst)]


def too_few_states(kept: int, order: int, least: int, unsure: bool = False) -> InvalidSystemError:
    return InvalidSystemError(
        f"the part that is kept exactly needs {'at least ' * unsure}{kept} states, and the order "
        f"is {order}: ask for at least {kept + least}, to leave some for the stable rest"
    )


def odd_order(order: int) -> InvalidSystemError:
    return InvalidSystemError(
        f"a structure has two states for each unknown, so its order cannot be {order}: ask for "
        f"{order + 1}"
    )


def _all_kept(problem: Problem, kept: int, order: int) -> Found:
    rest = measure(problem, None, ESTIMATE_ACCURACY)
    unsure = not math.isfinite(rest.norm + rest.uncertainty)
    if order < kept or unsure:
        raise too_few_states(kept, order, 1, unsure)
    none = np.zeros((problem.system.order, 1))
    reduced, exact = Reduced(silent_model(problem.system), none, none), rest.norm == 0
    return Found(reduced, np.zeros(0), exact=exact and order > kept, estimate=float(not exact))
