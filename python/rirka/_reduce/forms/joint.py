"""One stand-in for the whole range: all terms, projected on the states that the engine has found
at some values. It grows until it foresees the engine's findings at new ones."""

from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from ..._errors import InvalidSystemError
from ..._model.parametric import corners, spread, values_text
from ..._settings import Term
from ..._solvers.definite import Definiteness
from ..._types import Array
from .family import Family
from .job import Job
from .local import Local, visit
from .responses import Comparison, Response, responses
from .span import Span

#: The decompositions at all values take minutes beyond these.
_MOST_VECTORS, _MOST_VISITS = 500, 40
#: A value's own model is matched within this share of what is negligible.
_MATCHED = 0.3
#: Its new directions join in so many parts.
_PARTS = 4
#: That model is itself uncertain by this share of its error. Within that, two parts have to leave
#: less than the second share of the gap.
_SKETCHED, _STALLED = 0.2, 0.9
#: Feedthroughs are the same within this share of the steady state.
_SAME = 1e-7


class Joint:
    def __init__(self, family: Family, job: Job, order: int) -> None:
        """`order` is that of the models at single values."""
        self.family, self._job, self.order, self.span = family, job, order, Span(family)
        first = visit(family, family.centre, job, order)
        self.visited, self.locals, self.feedthrough = [family.centre], [first], first.feedthrough
        #: How far it was off at each new value.
        self._gaps: list[float] = []
        #: Its responses, by its size and the value.
        self._known: dict[tuple[int, bytes], Response] = {}

    @property
    def exhausted(self) -> bool:
        return self.span.size >= _MOST_VECTORS or len(self.visited) >= _MOST_VISITS

    @property
    def gap(self) -> float:
        """Of the last two values, because one can be foreseen by luck."""
        return max(self._gaps[-2:]) if len(self._gaps) > 1 else np.inf

    def responses(self, terms: list[Term], shares: Array) -> list[Response]:
        return responses(self.family, terms, shares, self.feedthrough)

    def grow(self, negligible: float) -> None:
        """At the values that lie farthest from all earlier ones. Where the form does not prove the
        model stable, at every corner."""
        count = len(self.family.parameters)
        # The ends come first, because that is where a model is most often unstable.
        outer = corners(count)[[0, -1, *range(1, 2**count - 1)]]
        candidates = np.vstack([outer, spread(64, count, 0.3)])
        for place, local in zip(self.visited, self.locals, strict=True):
            self._absorb(place, local, negligible)
        while True:
            distances = norm(candidates[:, None] - self.visited, axis=2).min(axis=1)
            if self.gap <= negligible or self.exhausted:
                distances[len(outer) * (self.family.energy != Definiteness.definite) :] = 0
            if not distances.any():
                return
            self.test_at(candidates[np.argmax(distances > distances.max() - 1e-9)], negligible)

    def trusted_at(self, shares: Array, negligible: float) -> list[Response]:
        """Its responses. Poles that grow are put to the full model, which refuses true ones."""
        while True:
            found = self._own_responses(shares)
            worst = int(np.argmax([response.growing for response in found]))
            known = any(np.array_equal(shares[worst], place) for place in self.visited)
            if found[worst].growing <= negligible or known or self.exhausted:
                return found
            self.test_at(shares[worst], negligible)

    def _own_responses(self, shares: Array) -> list[Response]:
        keys = [(self.span.size, row.tobytes()) for row in shares]
        if new := [k for k, key in enumerate(keys) if key not in self._known]:
            found = self.responses(self.span.terms, shares[new])
            self._known |= {keys[k]: own for k, own in zip(new, found, strict=True)}
        return [self._known[key] for key in keys]

    def test_at(self, shares: Array, negligible: float) -> Local:
        for place, local in zip(self.visited, self.locals, strict=True):
            if np.array_equal(place, shares):
                return local
        self._job.reporter.show(f"exploring at {values_text(self.family.values(shares))}")
        local = visit(self.family, shares, self._job, self.order)
        if norm(local.feedthrough - self.feedthrough) > _SAME * norm(local.response.steady):
            raise InvalidSystemError(
                "E is singular, and the feedthrough that this gives changes with the parameters, "
                f"as at {values_text(self.family.values(shares))}. That is not offered: give the "
                "nodes at the ports a capacity or a mass"
            )
        gaps = self._absorb(shares, local, negligible)
        self._gaps.append(gaps[0])
        # The engine explores a value only as far as the order asks for.
        if gaps[-1] > _MATCHED * negligible or local.error > 10 * negligible:
            self.order = min(self.order * 4 // 3 + 2, _MOST_VECTORS // 4)
        self.visited.append(shares)
        self.locals.append(replace(local, further=local.further[:1]))
        return local

    def _gap_from(self, shares: Array, local: Local) -> float:
        if not self.span.size:
            return np.inf
        found = Comparison.of(local.response, self._own_responses(shares[None])[0])
        return max(found.error, found.dc_error)

    def _absorb(self, shares: Array, local: Local, negligible: float) -> list[float]:
        """The strongest new directions, until the local model is matched or they stop helping.
        Returns the gap from it at first and after each part."""
        static, *others = local.further
        # An error in the states of both sides counts squared in the response.
        weights = np.sqrt(np.r_[local.shares, local.shares, np.ones(static.shape[1])])
        blocks = [(np.hstack([local.V, local.W, static]), weights), *((P, 1.0) for P in others)]
        directions = (self.span.new_directions(*block) for block in blocks)
        parts = (part for new in directions for part in np.array_split(new, _PARTS, axis=1))
        gaps = [self._gap_from(shares, local)]
        while gaps[-1] > _MATCHED * negligible and self.span.size < _MOST_VECTORS:
            part = next((part for part in parts if part.size), None)
            if part is None:
                break
            self.span.extend(part)
            gaps.append(self._gap_from(shares, local))
            if len(gaps) > 2 and _STALLED * gaps[-3] < gaps[-1] < _SKETCHED * local.error:
                break
        return gaps
