"""The request's norm, between small models at values of the parameters. All ports are weighted.

On the whole axis, Gramians give it exactly. Any other, or one beside poles at zero, is sampled.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from ... import _core
from ..._analysis.axis_norm import Axis, AxisNorm, Comparison
from ..._analysis.curve import Curve
from ..._analysis.dense_norm import CentredModel, SchurModel
from ..._prepare.pipeline import Prepared
from ..._settings import FitValue, Term
from ..._types import Array
from ..outcome import SOLVED
from .family import Family, summed

#: A step's steady state counts for so many of its time constants: with parameters, where no small
#: model can make it exact; and without.
_SETTLED_TIME, _LONG_TIME = 10, 1e4
#: Otherwise the H2 norm would let a weak pole stray to zero at a corner. So the steady states there
#: count with this weight.
_STEADY_WEIGHT = 1e-4
#: A quadrature beside poles at zero starts at this share of the slowest other one.
_BELOW_POLES = 1e-2


@dataclass(frozen=True)
class Response:
    #: With the norm of a step, the transient.
    small: SchurModel | CentredModel
    #: The whole response at points, and the part of it that is kept.
    at: Callable[[Array], Array]
    kept: Callable[[Array], Array | float]
    steady: Array
    #: The poles that grow, which `small` may leave out, and their share of the norm.
    unstable: Array
    growing: float = 0.0

    @property
    def poles(self) -> Array:
        return np.concatenate([self.small.poles, self.unstable])

    def rest(self, points: Array, values: Array) -> Array:
        return np.asarray(values - self.kept(points))

    def whole(self, points: Array, values: Array) -> Array:
        return values

    @cached_property
    def norm(self) -> float:
        return float(norm(self.exact.channel_norms()))

    @property
    def exact(self) -> SchurModel:
        assert isinstance(self.small, SchurModel)
        return self.small


class ExactNorm:
    def __init__(self, family: Family, prepared: Prepared) -> None:
        self._family, self.step = family, prepared.request.norm.step
        self._feedthrough = prepared.weighted_feedthrough
        self.axis = Axis.of(prepared)

    def of_stand_in(self, prepared: Prepared, model: SchurModel | CentredModel) -> Response:
        curve = Curve.of_core(prepared, model)

        def at(points: Array) -> Array:
            return curve.whole(points, curve.at(points))

        return Response(
            model, at, prepared.kept_response, curve.at(np.zeros(1))[0].real, np.zeros(0)
        )

    def of_terms(self, terms: list[Term], shares: Array) -> list[Response]:
        """At each row of `shares`."""
        D = self._feedthrough + summed(terms, "feedthrough", 0, np.ones(1))

        def response(stable: SchurModel, unstable: SchurModel) -> Response:
            transient, growing = _transient(stable), 0.0
            if unstable.T.size:
                sizes = norm(unstable.B, axis=1) * norm(unstable.C, axis=0)
                weight = norm(sizes / np.sqrt(2 * abs(unstable.poles.real) + 1e-200))
                size = norm(stable.channel_norms()) if stable.T.size else 0
                growing = float(weight / size) + 1e-300 if size else np.inf
            return Response(
                transient if self.step else stable,
                lambda points: stable.response(points) + D,
                lambda _: 0.0,
                D - (transient.C @ stable.B).real,
                unstable.poles,
                growing,
            )

        found = _core.affine_parts(terms, self._family.factors(shares), self._family.threads)
        return [response(SchurModel(*stable), SchurModel(*unstable)) for stable, unstable in found]

    def compare(self, full: Response, other: Response) -> Comparison:
        if not other.exact.T.size:
            return Comparison(1.0, full.norm, norms := full.exact.channel_norms(), norms, 1.0)
        norms, gaps = _core.channel_norms(full.exact.triple, other.exact.triple)
        size, gap = norm(full.steady), norm(full.steady - other.steady)
        peak = norm(full.at(1j * abs(other.poles)), axis=(1, 2)).max() if gap > size else 0
        # No response at rest, as of a velocity.
        at_rest = float(gap / (max(size, peak * (size <= SOLVED * peak)) + 1e-300))
        whole = float(norm(norms))
        return Comparison(float(norm(gaps) / whole), whole, norms, gaps, at_rest)

    def gap_at_rest(self, full: Response, other: Response) -> Array:
        return np.asarray(full.steady - other.steady)

    def values(
        self,
        shares: Array,
        weights: Array,
        targets: Sequence[Response],
        own: list[Term] | None,
        power: float,
    ) -> list[FitValue]:
        """What a fit minimises, near the model `own` if there is one yet."""
        factors, count = self._family.factors(shares), shares.shape[1]
        duration = (_SETTLED_TIME if count else _LONG_TIME) * self.step
        each = zip(factors, weights, targets, strict=True)
        found = [_filtered(*value, duration) for value in each]
        if count and not self.step:
            reach = abs(shares - 0.5).min(axis=1)  # largest at the corners
            for k in np.flatnonzero(reach > reach.max() - 1e-9).tolist():
                step = replace(targets[k], small=_transient(targets[k].exact))
                found.append(_filtered(factors[k], _STEADY_WEIGHT / _LONG_TIME, step, _LONG_TIME))
        return found


class SampledNorm(ExactNorm):
    def __init__(self, family: Family, prepared: Prepared, poles: Array, order: int) -> None:
        """`poles` are those of what is not kept, at the centre."""
        super().__init__(family, prepared)
        sizes = abs(np.r_[poles, prepared.kept.poles if prepared.kept else []])
        self._lowest = _BELOW_POLES * sizes[sizes > 0].min()
        self.axis = Axis.of(prepared, self._lowest * bool(family.kept))
        self._centre = float(np.median(abs(poles))) * bool(family.kept)
        self.order = order

    def of_terms(self, terms: list[Term], shares: Array) -> list[Response]:
        family, D = self._family, self._feedthrough + summed(terms, "feedthrough", 0, np.ones(1))
        factors = family.factors(shares)

        def response(own: Array, model: CentredModel) -> Response:
            kept = partial(family.kept_response, terms, own)
            grows = model.poles[(model.poles.real > 0) & (abs(model.poles) > self._lowest)]
            return Response(model, lambda points: model.response(points) + D, kept, D, grows)

        found = _core.affine_responses(terms, factors, family.threads, self._centre)
        return [
            response(own, CentredModel.of(*one)) for own, one in zip(factors, found, strict=True)
        ]

    def gap_at_rest(self, full: Response, other: Response) -> Array:
        return AxisNorm(self.axis, full).gap_at_rest(other).real

    def compare(self, full: Response, other: Response) -> Comparison:
        found = AxisNorm(self.axis, full).compare(other)
        if not self.step:
            return found
        size = max(
            norm(full.at(np.array([1j * self.axis.lowest])).real),
            SOLVED * abs(full.at(1j * abs(other.poles) + self._lowest)).max(),
        )
        return replace(found, dc_error=float(norm(self.gap_at_rest(full, other)) / size))

    def values(
        self,
        shares: Array,
        weights: Array,
        targets: Sequence[Response],
        own: list[Term] | None,
        power: float,
    ) -> list[FitValue]:
        found: list[FitValue] = []
        near = self.of_terms(own, shares) if own else [None] * len(shares)
        each = zip(self._family.factors(shares), weights, targets, near, strict=True)
        for factors, weight, full, other in each:
            against = AxisNorm(self.axis, full)
            samples = against.samples(
                other, self.order, power, against.pins(True), self._feedthrough
            )
            found.append((factors, samples, weight, 0.0))
        return found


def _transient(model: SchurModel) -> SchurModel:
    """Its impulse response is the step response without the steady state."""
    T, B, C = model.triple
    return SchurModel(
        T, B, C / np.diag(T) if model.diagonal else la.solve_triangular(T, C.T, "T").T
    )


def _filtered(factors: Array, weight: float, target: Response, duration: float) -> FitValue:
    """With a `duration` in time constants, the target is a transient."""
    (T, B, C), square = target.exact.triple, target.norm**2
    if not duration:
        return factors, (T, B, C), weight / square, 0.0
    # The rate at which a single pole would give such a transient.
    rate = max(norm(C @ B) ** 2 / (2 * square), abs(np.diag(T)).min())
    return factors, (T, B, C @ T), weight / square, rate / duration
