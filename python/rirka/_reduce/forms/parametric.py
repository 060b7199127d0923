"""Reduces a model with parameters: explore some values, fit at more, and judge at others."""

from dataclasses import dataclass, replace

import numpy as np

from ..._analysis.norms import with_numeric_weights
from ..._errors import AccuracyWarning
from ..._model.parametric import ParametricSystem, corners, spread, values_text
from ..._model.result import Result
from ..._types import Array
from ..check.evidence import worth_a_note
from ..outcome import Remark
from .family import Family, degree_of
from .fitting import Fitted, Fitter
from .job import Ending, Job, with_bases
from .joint import Joint
from .responses import Comparison, best_lift, channel_errors
from .starts import starts_from

#: The stand-in may be off by this share of the error, or else by these.
_UNSEEN, _LEAST_NEGLIGIBLE, _MOST_NEGLIGIBLE = 0.25, 1e-8, 1e-2
#: Parameters cost far more error than one value has, so the first fit asks for no less than this.
_FIRST_NEGLIGIBLE = 1e-4
#: The values of a fit, and of its test: so many, and so many more for each parameter.
_FIT_VALUES, _TEST_VALUES = (8, 8), (24, 12)
#: The corners together have this weight in a fit, and so has each worst value that joins it.
_CORNER_WEIGHT, _WORST_WEIGHT = 0.02, 0.1
#: An error above this multiple of the fit's own calls for more values.
_OVERFITTED = 1.3
_MOST_ROUNDS = 4
#: Where no form proves stability: the values at which the fit keeps it, and at which it is checked.
_GUARDS, _CHECKED = 128, 1000
#: The search for the worst value moves by these shares of the range.
_STRIDES = (0.1, 0.03)
_FIRST_ORDER = 8


@dataclass(frozen=True)
class _Verdict:
    fit: Fitted
    #: The values that the fit has not seen.
    shares: Array
    tests: list[Comparison]
    worst_shares: Array
    #: Infinite if the model is unstable there.
    worst: float
    dc_error: float

    @property
    def estimate(self) -> float:
        return float(np.sqrt(np.mean([test.error**2 for test in self.tests])))


def reduce_over_range(model: ParametricSystem, job: Job) -> tuple[Result, str, Warning | None]:
    family = Family(model, job.machine, job.goal)
    family = replace(
        family, goal=with_numeric_weights(family.at(family.centre), job.machine, job.goal)
    )
    degree, settings = degree_of(family.terms), job.settings
    most = max(settings.order // degree, 1)
    size = min(_FIRST_ORDER // degree, most) if settings.error else most
    joint = Joint(family, job, degree * size)

    def attempt(unknowns: int) -> tuple[float, _Verdict]:
        joint.order = max(joint.order, degree * unknowns)
        verdict = _Rounds(joint, job).best(unknowns)
        return verdict.worst, verdict

    return _result(
        joint, job, job.smallest(attempt, size, most) if settings.error else attempt(size)[1]
    )


class _Rounds:
    """Fits again while the test shows that the stand-in or the values were too few."""

    def __init__(self, joint: Joint, job: Job) -> None:
        self._joint, self._job, self._count = joint, job, len(joint.family.parameters)
        self._shares, self._weights = _first_values(self._count)
        self._guards = np.vstack([corners(self._count), spread(_GUARDS, self._count, 0.6)])
        self._negligible = max(_negligible(joint.locals[0].error), _FIRST_NEGLIGIBLE)

    def best(self, unknowns: int) -> _Verdict:
        joint, job, earlier = self._joint, self._job, None
        for number in range(_MOST_ROUNDS):
            joint.grow(self._negligible)
            targets = joint.trusted_at(self._shares, self._negligible)
            fitter = Fitter(joint.family, self._shares, self._weights, targets, self._guards)
            starts = (
                [earlier]
                if earlier
                else starts_from(joint.span, joint.locals, joint.visited, unknowns)
            )
            verdict = self._judged(fitter.best(starts, job, joint.span.size), number)
            earlier = verdict.fit.terms
            if not self._amend(verdict) or job.stopped:
                break
        return verdict

    def _judged(self, fit: Fitted, number: int) -> _Verdict:
        joint, count = self._joint, self._count

        def compared(shares: Array) -> list[Comparison]:
            full = joint.trusted_at(shares, self._negligible)
            return list(map(Comparison.of, full, joint.responses(fit.terms, shares)))

        fresh = spread(_TEST_VALUES[0] + _TEST_VALUES[1] * count, count, (0.77 + 0.38 * number) % 1)
        places = np.vstack([fresh, self._shares, corners(count)])
        tests = compared(places)
        for stride in _STRIDES:
            at = places[np.argmax([test.error for test in tests])]
            around = np.clip(at + stride * np.vstack([np.eye(count), -np.eye(count)]), 0, 1)
            places, tests = np.vstack([places, around]), tests + compared(around)
        at = places[np.argmax([test.error for test in tests])]
        # The full model has the last word there.
        last = Comparison.of(
            joint.test_at(at, self._negligible).response, joint.responses(fit.terms, at[None])[0]
        )
        errors = [
            last.error,
            *(test.error for test, own in zip(tests, places, strict=True) if (own != at).any()),
        ]
        dc_error, worst = max(test.dc_error for test in (last, *tests)), max(errors)
        if not joint.family.energy:
            places = np.vstack([places, spread(_CHECKED, count, 0.13)])
            growing = places[[own.growing > 0 for own in joint.responses(fit.terms, places)]]
            if len(growing):
                at, worst = growing[0], np.inf
                self._guards = np.vstack([self._guards, growing])
        return _Verdict(fit, fresh, tests[: len(fresh)], at, worst, dc_error)

    def _amend(self, verdict: _Verdict) -> bool:
        """Returns whether another round has any use."""
        estimate, wanted = verdict.estimate, self._job.settings.error
        self._negligible = min(self._negligible, _negligible(estimate))
        unsure = self._joint.gap > 2 * _negligible(estimate) and not self._joint.exhausted
        more = []
        if estimate > _OVERFITTED * verdict.fit.error + _LEAST_NEGLIGIBLE:
            more += [(row, 1 / len(verdict.shares)) for row in verdict.shares]
        if _OVERFITTED * estimate < wanted < verdict.worst:
            more.append((verdict.worst_shares, _WORST_WEIGHT * self._weights.sum()))
        self._shares = np.vstack([self._shares, *(row for row, _ in more)])
        self._weights = np.r_[self._weights, [weight for _, weight in more]]
        return unsure or bool(more) or verdict.worst == np.inf


def _negligible(error: float) -> float:
    return float(np.clip(_UNSEEN * error, _LEAST_NEGLIGIBLE, _MOST_NEGLIGIBLE))


def _first_values(count: int) -> tuple[Array, Array]:
    """With their weights in a mean over the unit cube."""
    number = _FIT_VALUES[0] + _FIT_VALUES[1] * count
    if count == 1:
        nodes, weights = np.polynomial.legendre.leggauss(number)
        return (nodes[:, None] + 1) / 2, weights / 2
    weights = np.r_[np.full(number, 1 / number), np.full(2**count, _CORNER_WEIGHT / 2**count)]
    return np.vstack([spread(number, count, 0.5), corners(count)]), weights


def _result(joint: Joint, job: Job, verdict: _Verdict) -> tuple[Result, str, Warning | None]:
    family, terms, estimate = joint.family, verdict.fit.terms, verdict.estimate
    rom, worst_at = family.restored(terms, joint.feedthrough), family.values(verdict.worst_shares)
    assert isinstance(rom, ParametricSystem)
    lift = best_lift(
        family, joint.span.terms, terms, np.vstack([family.centre, verdict.shares[:3]])
    )
    centre = rom.at(**family.values(family.centre))
    remarks: list[Remark] = []
    if joint.gap > estimate / 2 + _LEAST_NEGLIGIBLE:
        text = (
            f"the errors are uncertain by {joint.gap:.1g}, because the model changes too much over "
            "the range: narrow that, or measure them with --h2-error (h2_error)"
        )
        remarks.append((text, AccuracyWarning))
    steady = f"the steady state is up to {100 * verdict.dc_error:.2g}% off"
    if worth_a_note(verdict.dc_error, estimate) and not job.goal.match_dc:
        remarks.append((f"{steady}; --match-dc (match_dc=True) fits it too", None))
    how = "by construction" if family.energy else f"at all {_CHECKED} values that were checked"
    additions = [f"it is stable over the range {how}"] * (verdict.worst < np.inf)
    additions.append(f"the worst error is {verdict.worst:.3g}, at {values_text(worst_at)}")
    ending = Ending(
        rom,
        with_bases(family.at(family.centre), centre, joint.span.basis @ lift),
        estimate,
        verdict.worst,
        verdict.dc_error,
        channel_errors(verdict.tests),
        verdict.fit.settled,
        remarks,
        additions + [steady] * job.goal.match_dc,
    )
    rows = [
        [*family.values(row).values(), test.error]
        for row, test in zip(verdict.shares, verdict.tests, strict=True)
    ]
    return job.result(
        ending,
        stability_proved=bool(family.energy),
        worst_error=verdict.worst,
        worst_at=worst_at,
        _samples=np.array(rows),
    )
