"""The general form in a norm that only samples give, or with a feedthrough of the user's choice.

The H2 optimum and balanced truncations are its starts. The core's fit minimises a sum of powers of
the error at points of the axis, and for the peak norm raises the power until only the peaks count.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import scipy.linalg as la

from ... import _core
from ..._analysis.axis_norm import Axis, Comparison
from ..._analysis.followed import Followed, Refined, measurement
from ..._analysis.measure import ESTIMATE_UNCERTAINTY
from ..._analysis.worst import has_floor
from ..._errors import InvalidSystemError
from ..._prepare.pipeline import Prepared
from ..._prepare.step import Reduced
from ..._settings import FitTask, Samples, Term
from ..job import Job
from ..outcome import Found
from .modal import Small
from .truncations import Truncations

#: With a requested error, the H2 optimum that prepares the fit has this order.
_FIRST_ORDER = 10
#: The best few starts get so many steps to show their promise.
_TRIED, _TRIAL_STEPS = 3, 10
#: Within these multiples of the floor, no other start is tried, and no higher power.
_NO_RIVAL, _AT_FLOOR = 1.15, 1.03
#: Ten steps have to gain this share of the squared error.
_LEAST_GAIN = 0.005
#: The fit is repeated while a better stand-in moves its error by this share, up to so often.
_MOVED, _MOST_ROUNDS = 0.02, 4

#: From a model and its samples, in at most so many steps, a better one and how that ended.
Descent = Callable[[Small, Samples, int], tuple[Small, str]]


def optimum(prepared: Prepared, job: Job, order: int = 0) -> Found:
    """As Job.optimum, in any norm."""
    if not prepared.is_sampled:
        return job.optimum(prepared, order)
    return Refit(prepared, job, order).searched()


class Refit:
    def __init__(self, prepared: Prepared, job: Job, order: int = 0) -> None:
        """Of this order, or else as the settings ask."""
        self._prepared, self._job, self._outcome = prepared, job, "converged"
        #: Both hold until the stand-in grows.
        self._known: Truncations | None = None
        self._compared: dict[Small, Comparison] = {}
        self._searches = bool(job.settings.error and not order)
        self._most = min(order or job.room(prepared), prepared.problem.system.order)
        self.free = prepared.request.frees_feedthrough(prepared.feedthrough)
        # In discrete time the feedthrough is the value at one point, and not the constant.
        self._moves_constant = self.free or bool(prepared.system.dt)
        self._least = (
            1 if self.free or not prepared.request.norm.step else min(prepared.feedthrough.shape)
        )
        if 0 < self._most < self._least:
            raise InvalidSystemError(
                f"without a feedthrough, an exact steady state needs {self._least} states, one for "
                "each port of the narrower side: ask for more, or leave out feedthrough"
            )
        self.first = job.optimum(
            prepared, min(_FIRST_ORDER, self._most) if self._searches else order
        )

    @cached_property
    def start(self) -> Small:
        return Small.of_core(self._prepared, self.first.reduced.rom)

    @cached_property
    def _followed(self) -> Followed | Refined:
        if self.first.refined and not self._searches:
            return self.first.refined
        followed = Followed(Axis.of(self._prepared), self.first.shifts)
        followed.grow(self.start.curve)
        return followed

    def error_curve(self, orders: Sequence[int]) -> list[float]:
        errors = {k: self.error(self.best(k)) if k >= self._least else np.inf for k in set(orders)}
        return [errors[k] for k in orders]

    def searched(self, attempt: Callable[[int], Small] | None = None) -> Found:
        first, job = self.first, self._job
        if job.halted or not first.shifts.size or (first.exact and not attempt):
            return first
        try:
            size = self._first_size() if self._searches else self._most
            sizes = range(self._least, self._most + 1) if self._searches else range(size, size + 1)
            return job.smallest(lambda size: self._found((attempt or self.best)(size)), size, sizes)
        except KeyboardInterrupt:
            job.halted = "interrupted"
            return first

    def _first_size(self) -> int:
        """Where the Hankel values fall below about the requested error."""
        values = self._truncations().values
        count = int((values > 2 * self._job.settings.error * values[0]).sum())
        return int(np.clip(count, self._least, self._most))

    def best(self, order: int) -> Small:
        def starts() -> Iterable[Small]:
            truncations = self._truncations()
            own = [*truncations.starts(order)]
            own += [self.start.in_modes()] * (len(self.start.A) == order)
            hankel = [truncations.hankel_approximation(order)] if self._floor(order) else []
            whole = hankel * (self.free and not self._prepared.request.norm.step)
            return whole + [self._with_outputs(model) for model in own + hankel if len(model.A)]

        model = self.improved(starts, self._descended)
        usable = len(self.start.A) == order and self.allows_core
        return min([model, *[self.start] * usable], key=self.error)

    @property
    def allows_core(self) -> bool:
        """Whether the core's own optimum has a feedthrough that is allowed."""
        return self.free or not self._prepared.request.norm.step

    def error(self, model: Small) -> float:
        return self._comparison(model).error

    def _comparison(self, model: Small) -> Comparison:
        if model not in self._compared:
            self._compared[model] = self._followed.norm.compare(model.curve)
        return self._compared[model]

    def improved(self, starts: Callable[[], Iterable[Small]], descent: Descent) -> Small:
        """Fits, lets the stand-in follow the fit, and again while that shows another error."""
        models = list(starts())
        for _ in range(_MOST_ROUNDS):
            model = self._best_of(models, descent, self._floor(len(models[0].A)))
            before = self.error(model)
            if self._job.halted:
                break
            self._followed.grow(model.curve)
            self._known, self._compared = None, {}
            if (moved := abs(self.error(model) - before)) <= _MOVED * before + 1e-10:
                break
            models = [model, *(starts() if moved > before / 2 else ())]
        return model

    def fitted(self, model: Small, descent: Descent, steps: int, power: float = 0) -> Small:
        norm = self._followed.norm
        samples = norm.samples(
            model.curve, len(model.A), power or norm.axis.powers[0], norm.pins(self.free)
        )
        model, self._outcome = descent(model, samples, steps * (not self._job.halted))
        self._job.note(self._outcome)
        return model

    def _floor(self, order: int) -> float:
        """Below this error no model can go."""
        request = self._prepared.request
        if not (request.norm.peak and has_floor(request) and order < self._truncations().most):
            return 0.0
        return float(self._truncations().values[order] / self._followed.norm.peak_size)

    def _truncations(self) -> Truncations:
        self._known = self._known or Truncations(self._followed.norm, self._followed.curve)
        return self._known

    def _best_of(self, models: Sequence[Small], descent: Descent, floor: float) -> Small:
        axis, steps = self._followed.norm.axis, self._job.most_steps
        found, tried = sorted(models, key=self.error)[:_TRIED], list[Small]()
        for model in found:
            if min(map(self.error, tried or found)) >= _NO_RIVAL * floor:
                tried.append(self.fitted(model, descent, min(_TRIAL_STEPS, steps)))
        model = min(tried or found, key=self.error)
        # The H2 fit runs again on a rule that has followed its poles.
        for power in axis.powers[1:] or axis.powers * 2:
            found.append(model := self.fitted(model, descent, steps, power))
            if self.error(model) < _AT_FLOOR * floor:
                break
        best = min(found + tried, key=self.error)
        if best is model:
            return model
        # The lower powers have led away from a start that was nearly the best.
        return min(best, self.fitted(best, descent, steps, axis.powers[-1]), key=self.error)

    def _descended(self, model: Small, samples: Samples, steps: int) -> tuple[Small, str]:
        A, job, one = model.A, self._job, np.ones((1, 1))
        direct = "any" if self._moves_constant else "none"
        terms = [
            Term("inputs", 0, 0, "any", model.B),
            Term("outputs", 0, 0, "any", model.C),
            Term("feedthrough", 0, 0, direct, model.D),
            Term("states", 0, 0, "symmetric", -(A + A.T) / 2),
            Term("states", 0, 0, "skew", (A.T - A) / 2),
            Term("states", 1, 0, "none", np.eye(len(A))),
        ]
        fitter = _core.Fitter(FitTask([(one[0], samples, 1.0, 0.0)], [0], one, [], 0, modal=True))
        go_on = partial(job.record, basis_size=len(self._followed.curve.poles))
        gain = max(_LEAST_GAIN, job.settings.tolerance)
        (B, C, D, loss, turn, _), _, outcome = fitter.fit(
            terms, steps, gain, job.machine.thread_count(), go_on
        )
        return self._pinned(Small(-loss - turn, B, C, D)), outcome

    def _with_outputs(self, model: Small) -> Small:
        norm = self._followed.norm
        model = replace(model, D=self._prepared.weighted_feedthrough)
        weighing, values = norm.sampled(model.curve, len(model.A))
        return self._pinned(model.corrected(weighing, values, (), self._moves_constant).balanced())

    def _pinned(self, model: Small) -> Small:
        """By the change of the ports that the norm minds least."""
        norm, constant = self._followed.norm, self._moves_constant
        if not (pins := norm.pins(self.free)):
            return model
        weighing = norm.sampled(model.curve, len(model.A))[0]
        if len(model.D) >= len(model.D.T):
            return model.corrected(weighing, None, pins, constant)
        pins = [(point, value.T) for point, value in pins]
        return model.transposed.corrected(weighing, None, pins, constant).transposed

    def _found(self, model: Small) -> Found:
        prepared, followed = self._prepared, self._followed
        (rom, direct), found = model.for_core(prepared), self._comparison(model)
        rule = _core.rule_for(
            followed.norm.axis.band, poles := la.eigvals(rom.A), rom.order, False, True
        )
        unsure = measurement(followed, found)
        return replace(
            self.first,
            reduced=Reduced(rom, *followed.core.bases((rom.A, rom.B, rom.C), rule), direct),
            shifts=-poles.conj(),
            outcome=self._outcome,
            exact=False,
            estimate=found.error,
            floor=0.0,
            channels=(found.norms, found.gaps),
            stand_in=followed.curve.model,
            balanced=False,
            refined=None,
            caveat=unsure.caveat("error", found.size)
            * (followed.uncertainty > ESTIMATE_UNCERTAINTY),
            compared=[(followed.norm, model.curve)],
            knows_peak=followed.norm.axis.peak,
        )
