"""Fits at some values of the parameters, judges at others, and again while that shows a need."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._analysis.axis_norm import Comparison
from ..._model.parametric import corners, measuring_values, spread
from ..._settings import Term
from ..._types import Array
from ..job import Job
from .fitting import Fitted, Fitter
from .stand_in import RangeStandIn
from .starts import starts_from

#: The stand-in may be off by this share of the error, or else by these.
_UNSEEN, _LEAST_NEGLIGIBLE, _MOST_NEGLIGIBLE = 0.25, 1e-8, 1e-2
#: Parameters cost far more error than one value has, so the first fit asks for no less than this.
_FIRST_NEGLIGIBLE = 1e-4
#: The values of a fit, and of its test: so many, and so many more for each parameter.
_FIT_VALUES, _TEST_VALUES = (8, 8), (24, 12)
#: The corners together have this weight in a fit, and so has each worst value that joins it.
_CORNER_WEIGHT, _WORST_WEIGHT = 0.02, 0.1
#: An error above this multiple of the fit's own calls for more values, or for a rule that follows
#: the fit's poles.
_OVERFITTED = 1.3
_MOST_ROUNDS = 4
#: Where no form proves stability: the values at which the fit keeps it, and at which it is checked.
_GUARDS, CHECKED = 128, 1000
#: A linear range hides its decades beside its ends, at these shares of it.
_BESIDE_ENDS = np.geomspace(1e-6, 3e-2, 8)


@dataclass(frozen=True)
class Verdict:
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


class Rounds:
    def __init__(self, stand_in: RangeStandIn, job: Job, definite: bool) -> None:
        """`definite` is as for the Fitter."""
        self._stand_in, self._job, self._definite = stand_in, job, definite
        self._family, count = stand_in.family, len(stand_in.family.parameters)
        self._shares, self._weights = _first_values(count)
        self._guards = np.vstack([corners(count), spread(_GUARDS * bool(count), count, 0.6)])
        first = _negligible(stand_in.visits[0].local.found.estimate)
        self._negligible = max(first, _FIRST_NEGLIGIBLE)

    def best(self, unknowns: int) -> Verdict:
        fit: Fitted | None = None
        verdict = None
        try:
            for number in range(_MOST_ROUNDS):
                fit = self._fitted(unknowns, fit.terms if fit else None)
                verdict = self._judged(fit, number)
                if self._job.halted or not self._amend(verdict):
                    break
            assert verdict
            if not self._job.halted and self._is_unsure(verdict):
                verdict = self._measured(verdict)
        except KeyboardInterrupt:
            if not fit:
                raise
            self._job.halted = "interrupted"
        assert fit
        return verdict or self._judged(fit, 0)

    def _fitted(self, unknowns: int, earlier: list[Term] | None) -> Fitted:
        stand_in, shares = self._stand_in, self._shares
        weights = self._weights / self._weights.sum()
        stand_in.grow(self._negligible)
        norm, targets = stand_in.norm, stand_in.trusted_at(shares, self._negligible)
        for power in norm.axis.powers:
            values = norm.values(shares, weights, targets, earlier, power)
            starts = [earlier] if earlier else starts_from(stand_in, unknowns)
            fitter = Fitter(self._family, values, self._guards, self._job)
            earlier = (fit := fitter.best(starts, stand_in.span.size, self._definite)).terms
        if not self._family.exact_at_rest:
            return fit
        gap = norm.gap_at_rest(targets[0], norm.of_terms(fit.terms, shares)[0])
        return replace(fit, terms=self._family.with_more_at_rest(fit.terms, gap))

    def _judged(self, fit: Fitted, number: int) -> Verdict:
        stand_in, norm, count = self._stand_in, self._stand_in.norm, self._shares.shape[1]
        tests: list[Comparison] = []

        def errors(shares: Array) -> list[float]:
            full = stand_in.trusted_at(shares, self._negligible)
            tests.extend(found := list(map(norm.compare, full, norm.of_terms(fit.terms, shares))))
            return [test.error for test in found]

        if not count:
            (error,) = errors(self._shares)
            return Verdict(fit, self._shares, tests, self._shares[0], error, tests[0].dc_error)
        fresh = spread(_TEST_VALUES[0] + _TEST_VALUES[1] * count, count, (0.77 + 0.38 * number) % 1)
        at, worst = self._highest(errors, np.vstack([fresh, self._shares, corners(count)]), 0.1, 2)
        if not self._job.halted:  # the full model has the last word there
            own = norm.of_terms(fit.terms, at[None])[0]
            last = norm.compare(stand_in.full_at(at, self._negligible), own)
            worst = max([last.error, *(test.error for test in tests if test.error != worst)])
            tests.append(last)
        if (growing := self._growth(fit)) is not None:
            at, worst, self._guards = growing, np.inf, np.vstack([self._guards, growing])
        return Verdict(fit, fresh, tests[: len(fresh)], at, worst, max(t.dc_error for t in tests))

    def _is_unsure(self, verdict: Verdict) -> bool:
        noticeable = verdict.estimate / 2 + _LEAST_NEGLIGIBLE
        return verdict.worst < np.inf and self._stand_in.unmatched() > noticeable

    def _measured(self, verdict: Verdict) -> Verdict:
        """Judged by the engine at each value, where no stand-in holds over the whole range."""
        stand_in, norm = self._stand_in, self._stand_in.norm
        fresh = measuring_values(self._shares.shape[1])
        known = [(visit.shares, visit.response) for visit in stand_in.visits]
        places, full = zip(
            *[(at, stand_in.explored(at).response) for at in fresh], *known, strict=True
        )
        tests = list(map(norm.compare, full, norm.of_terms(verdict.fit.terms, np.array(places))))
        worst = int(np.argmax([test.error for test in tests]))
        at_rest = max(test.dc_error for test in tests)
        return Verdict(
            verdict.fit, fresh, tests[: len(fresh)], places[worst], tests[worst].error, at_rest
        )

    def _growth(self, fit: Fitted) -> Array | None:
        """A value at which the fit is unstable. Where it comes nearest to that, the full model is
        examined too, and refused if it grows."""
        stand_in, count = self._stand_in, self._shares.shape[1]
        if self._family.energy:
            return None

        def rightmost(shares: Array) -> list[float]:
            return [own.poles.real.max() for own in stand_in.norm.of_terms(fit.terms, shares)]

        places = np.vstack([corners(count), spread(CHECKED, count, 0.13)])
        at, rate = self._highest(rightmost, places, CHECKED ** (-1 / count), 12)
        if not self._job.halted:
            stand_in.full_at(at, self._negligible)
        return at if rate >= 0 else None

    def _highest(
        self, score: Callable[[Array], list[float]], places: Array, stride: float, steps: int
    ) -> tuple[Array, float]:
        """From the best of the places: beside the ends of each linear range, and then around."""
        scores, axes = score(places), np.eye(places.shape[1])
        linear = [own for own, p in zip(axes, self._family.parameters, strict=True) if not p.log]
        for step in range(-bool(linear), steps):
            at = places[np.argmax(scores)]
            if step < 0:
                ends = np.r_[_BESIDE_ENDS, 1 - _BESIDE_ENDS]
                more = np.array([np.where(axis, end, at) for axis in linear for end in ends])
            else:
                inside = np.where((at > 0) & (at < 1), np.minimum(at, 1 - at), 1)
                moves = axes * np.minimum(stride, 0.6 * inside) * 0.4**step
                more = np.clip(at + np.vstack([moves, -moves]), 0, 1)
            places, scores = np.vstack([places, more]), scores + score(more)
        return places[np.argmax(scores)], max(scores)

    def _amend(self, verdict: Verdict) -> bool:
        """Returns whether another round has any use."""
        estimate, wanted, stand_in = verdict.estimate, self._job.settings.error, self._stand_in
        self._negligible = min(self._negligible, _negligible(estimate))
        unsure = stand_in.gap > 2 * _negligible(estimate) and not stand_in.exhausted
        overfitted = estimate > _OVERFITTED * verdict.fit.error + _LEAST_NEGLIGIBLE
        if not self._family.parameters:
            return overfitted
        more = [(row, 1 / len(verdict.shares)) for row in verdict.shares if overfitted]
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
    if count == 0:
        return np.zeros((1, 0)), np.ones(1)
    if count == 1:
        nodes, weights = np.polynomial.legendre.leggauss(number)
        return (nodes[:, None] + 1) / 2, weights / 2
    weights = np.r_[np.full(number, 1 / number), np.full(2**count, _CORNER_WEIGHT / 2**count)]
    return np.vstack([spread(number, count, 0.5), corners(count)]), weights
