"""One stand-in for the whole range: all terms, projected on the states that the engine has found
at some values. It grows until it foresees the engine's findings at new ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.linalg import norm

from ..._analysis.hints import located
from ..._analysis.norms import analyse, with_its_weights
from ..._errors import InvalidSystemError
from ..._model.parametric import corners, spread, values_text
from ..._prepare.pipeline import Prepared
from ..._solvers.definite import Definiteness
from ..._types import Array
from ..job import Job
from ..outcome import EXACT
from .local import Local, explore
from .norms import ExactNorm, Response, SampledNorm
from .span import Span

_T = TypeVar("_T")
#: The decompositions at all values take minutes beyond these.
_MOST_VECTORS, _MOST_VISITS = 500, 40
#: A value's own model is matched within this share of what is negligible.
_MATCHED = 0.3
#: Its new directions join in so many parts.
_PARTS = 4
#: That model is itself uncertain by this share of its error. Within that, two parts have to leave
#: less than the second share of the gap.
_SKETCHED, _STALLED = 0.2, 0.9


@dataclass(frozen=True)
class Visit:
    shares: Array
    local: Local
    response: Response


class RangeStandIn:
    def __init__(self, span: Span, centre: Prepared, job: Job, order: int) -> None:
        """`order` is that of the models at single values."""
        self.span, self.family, self.order = span, span.family, order
        self._centre, self._job = centre, job
        self._varies = bool(span.family.parameters)
        first = explore(centre, job, order, self._varies)
        self.norm = ExactNorm(self.family, centre)
        if centre.band or centre.request.norm.sampled or self.family.kept:
            self.norm = SampledNorm(self.family, centre, first.found.shifts, order)
        self.visits = [self._visit(self.family.centre, centre, first)]
        #: How far it was off at each new value.
        self._gaps: list[float] = []
        #: Its responses, by its size and the value.
        self._known: dict[tuple[int, bytes], Response] = {}
        if not self._varies:
            span.extend(span.new_directions(np.hstack([first.V, first.W, *first.further])))

    def _visit(self, shares: Array, prepared: Prepared, local: Local) -> Visit:
        assert local.found.stand_in
        response = self.norm.of_stand_in(prepared, local.found.stand_in)
        steady = response.steady if local.steady is None or prepared.kept else local.steady
        return Visit(shares, local, replace(response, steady=steady))

    @property
    def exhausted(self) -> bool:
        full = self.span.size >= _MOST_VECTORS or len(self.visits) >= _MOST_VISITS
        return full or bool(self._job.halted) or not self._varies

    @property
    def gap(self) -> float:
        """Of the last two values, because one can be foreseen by luck."""
        return max(self._gaps[-2:]) if len(self._gaps) > 1 else np.inf if self._varies else 0.0

    def grow(self, negligible: float) -> None:
        """At the values that lie farthest from all earlier ones. Where the form does not prove the
        model stable, at every corner."""
        count = len(self.family.parameters)
        if not count:
            return
        # The ends come first, because that is where a model is most often unstable.
        outer = corners(count)[[0, -1, *range(1, 2**count - 1)]]
        candidates = np.vstack([outer, spread(64, count, 0.3)])
        for visit in self.visits:
            self._absorb(visit, negligible)
        while not self._job.halted:
            visited = [visit.shares for visit in self.visits]
            distances = norm(candidates[:, None] - visited, axis=2).min(axis=1)
            if self.gap <= negligible or self.exhausted:
                distances[len(outer) * (self.family.energy != Definiteness.definite) :] = 0
            if not distances.any():
                return
            self.full_at(candidates[np.argmax(distances > distances.max() - 1e-9)], negligible)

    def unmatched(self) -> float:
        """The most by which it misses the engine's findings, at new values or at known ones."""
        beyond = (
            self._gap_from(visit) - _SKETCHED * visit.local.found.estimate for visit in self.visits
        )
        return max(self.gap, *beyond) if self._varies else 0.0

    def trusted_at(self, shares: Array, negligible: float) -> list[Response]:
        """Its responses. Poles that grow are put to the full model, which refuses true ones."""
        while self._varies:
            found = self._own_responses(shares)
            worst = int(np.argmax([response.growing for response in found]))
            if found[worst].growing <= negligible or self._visited(shares[worst]) or self.exhausted:
                return found
            self.full_at(shares[worst], negligible)
        return [self.visits[0].response] * len(shares)

    def _own_responses(self, shares: Array) -> list[Response]:
        keys = [(self.span.size, row.tobytes()) for row in shares]
        if new := [k for k, key in enumerate(keys) if key not in self._known]:
            found = self.norm.of_terms(self.span.terms, shares[new])
            self._known |= {keys[k]: own for k, own in zip(new, found, strict=True)}
        return [self._known[key] for key in keys]

    def _visited(self, shares: Array) -> Visit | None:
        return next((visit for visit in self.visits if np.array_equal(visit.shares, shares)), None)

    def on_full_model(self, shares: Array, work: Callable[[Prepared], _T]) -> _T:
        def counted(prepared: Prepared) -> _T:
            try:
                return work(prepared)
            finally:
                self._job.elsewhere += prepared.problem.core.counts()

        if np.array_equal(shares, self.family.centre):
            return work(self._centre)
        with located(self.family.values(shares), within_a_run=True):
            request = with_its_weights(self._centre)
            return analyse(self.family.at(shares), self._job.machine, request, counted)

    def explored(self, shares: Array) -> Visit:
        def work(prepared: Prepared) -> Visit:
            if prepared.kept_states and not self.family.kept:
                raise InvalidSystemError(
                    "it has poles to keep, and at the centre of the range none: narrow the range, "
                    "or give a keep_below that holds them at all values"
                )
            visit = self._visit(shares, prepared, explore(prepared, self._job, self.order, True))
            change = (prepared.feedthrough - self._centre.feedthrough) * prepared.weights
            if norm(change) > EXACT * norm(visit.response.steady):
                raise InvalidSystemError(
                    "the feedthrough that a singular E gives is another than at the centre, and no "
                    "sum of terms follows that: give the nodes at the ports a capacity or a mass"
                )
            return visit

        self._job.reporter.show(f"exploring at {values_text(self.family.values(shares))}")
        return self.on_full_model(shares, work)

    def full_at(self, shares: Array, negligible: float) -> Response:
        """The engine's own stand-in there, from which this one learns."""
        if known := self._visited(shares):
            return known.response
        visit = self.explored(shares)
        gaps = self._absorb(visit, negligible)
        self._gaps.append(gaps[0])
        # The engine explores a value only as far as the order asks for.
        if gaps[-1] > _MATCHED * negligible or visit.local.found.estimate > 10 * negligible:
            self.order = min(self.order * 4 // 3 + 2, _MOST_VECTORS // 4)
        self.visits.append(
            replace(visit, local=replace(visit.local, further=visit.local.further[:1]))
        )
        return visit.response

    def _gap_from(self, visit: Visit) -> float:
        if self.span.size <= self.family.kept:
            return np.inf
        found = self.norm.compare(visit.response, self._own_responses(visit.shares[None])[0])
        return float(np.nanmax([found.error, found.dc_error]))

    def _absorb(self, visit: Visit, negligible: float) -> list[float]:
        """The strongest new directions, until the local model is matched or they stop helping.
        Returns the gap from it at first and after each part."""
        local, count = visit.local, int(visit.local.steady is not None)
        first = np.hstack([local.V, local.W, *local.further[:count]])
        # An error in the states of both sides counts squared in the response.
        weights = np.sqrt(np.r_[local.shares, local.shares, np.ones(first.shape[1])])
        blocks = [(first, weights[: first.shape[1]]), *((P, 1.0) for P in local.further[count:])]
        directions = (self.span.new_directions(*block) for block in blocks)
        parts = (part for new in directions for part in np.array_split(new, _PARTS, axis=1))
        gaps = [self._gap_from(visit)]
        while gaps[-1] > _MATCHED * negligible and self.span.size < _MOST_VECTORS:
            part = next((part for part in parts if part.size), None)
            if part is None:
                break
            self.span.extend(part)
            gaps.append(self._gap_from(visit))
            if len(gaps) > 2 and _STALLED * gaps[-3] < gaps[-1] < _SKETCHED * local.found.estimate:
                break
        return gaps
