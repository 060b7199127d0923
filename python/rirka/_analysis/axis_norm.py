"""The request's norm between two small responses, from their values on the axis.

That serves every norm. A Gauss rule gives the H2 norm, and a grid around the poles the peak.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from numpy.linalg import norm

from .. import _core
from .._errors import InvalidSystemError, zero_response
from .._prepare.pipeline import Prepared
from .._settings import Samples
from .._types import Array
from .curve import Curve
from .peaks import frequencies, gain, maxima

#: The grid sees at least this share of each peak.
_SEEN = 0.8
#: A fit follows the peaks above this share of the highest.
_RIVALS = 0.3
#: A zero of the response with a smaller damping ratio is on the axis.
_ON_AXIS, _ZOOMS_TO_ZERO = 1e-8, 16
#: A value that has to be exact weighs so many times as much as the others, at least.
_PINNED = 10
#: An error below this share of the response is rounding.
_ROUNDING = 1e-10


class Response(Protocol):
    """As Curve."""

    @property
    def poles(self) -> Array: ...
    def at(self, points: Array, /) -> Array: ...
    def rest(self, points: Array, values: Array, /) -> Array: ...
    def whole(self, points: Array, values: Array, /) -> Array: ...


@dataclass(frozen=True)
class Comparison:
    """Of a model with a better one."""

    #: Relative, and the size that it is a share of.
    error: float
    size: float
    #: Of each channel.
    norms: Array
    gaps: Array
    dc_error: float = np.nan
    #: Of a peak, in the core's terms.
    frequency: float = np.nan


@dataclass(frozen=True)
class Axis:
    """Where the request's norm looks, and through what."""

    prepared: Prepared
    peak: bool
    #: Beside poles at zero, it keeps this far from them.
    lowest: float = 0.0

    @classmethod
    def of(cls, prepared: Prepared, lowest: float = 0.0) -> "Axis":
        return cls(prepared, prepared.request.norm.peak, lowest)

    @property
    def band(self) -> tuple[float, float]:
        low, high = self.prepared.band or (0, np.inf)
        return max(low, self.lowest), high

    @property
    def powers(self) -> tuple[float, ...]:
        """A fit minimises the sum of these powers of the errors, one after the other."""
        return (6, 24, 96, 400) if self.peak else (2,)

    @cached_property
    def filters(self) -> list[Curve | None]:
        """The left and the right one."""
        own = self.prepared.request.norm
        return [
            Curve.of_filter(one) if one else None for one in (own.output_filter, own.input_filter)
        ]

    def weighing(self, points: Array, whole: Callable[[], Array]) -> "Weighing":
        """`whole` gives the response there, for a relative error."""
        roots, sides = np.ones(len(points)), []
        for own in self.filters:
            side = own.at(points) if own else None
            if side is not None and side.size == len(points):
                roots, side = roots * abs(side.ravel()), None
            sides.append(side)
        if self.prepared.request.norm.relative:
            roots = roots / (gain(whole()) + 1e-150)
        return Weighing(points, roots, *sides)


@dataclass(frozen=True)
class Weighing:
    """At some points: ``roots * left @ H @ right``"""

    points: Array
    roots: Array
    left: Array | None
    right: Array | None

    def __call__(self, values: Array) -> Array:
        values = values if self.left is None else self.left @ values
        return np.asarray(self.scaled(values if self.right is None else values @ self.right))

    def scaled(self, values: Array) -> Array:
        """Without the filters that mix the ports."""
        return np.asarray(self.roots[:, None, None] * values)

    @property
    def largest(self) -> Array:
        """The most that it makes of a value of size one."""
        sides = [gain(side) for side in (self.left, self.right) if side is not None]
        return np.asarray(np.prod([self.roots, *sides], axis=0))

    def sides(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Both filters as matrices, for a response of this shape."""
        left, right = (
            np.broadcast_to(np.eye(size), (len(self.points), size, size)) if own is None else own
            for own, size in zip((self.left, self.right), shape, strict=True)
        )
        return left, right


class AxisNorm:
    """Errors are shares of the `full` response, without what is kept."""

    def __init__(self, axis: Axis, full: Response) -> None:
        self.axis, self.full, self._norm = axis, full, axis.prepared.request.norm
        self._real = not axis.prepared.system.is_complex
        self._at_rest = np.array([1j * axis.lowest])

    def weighing(self, points: Array, values: Array) -> Weighing:
        """`values` are those of the full response there."""
        return self.axis.weighing(points, partial(self.full.whole, points, values))

    def grid(self, own: Array, dense: bool = True) -> Array:
        """For the peaks of the error of a model with these poles."""
        return self._grid(self._poles, own, dense)

    def _grid(self, poles: Array, own: Array, dense: bool = True) -> Array:
        omega = frequencies(self.axis.band, poles, own, dense)
        if self._real:
            return omega
        return np.union1d(omega, -frequencies(self.axis.band, poles.conj(), own.conj(), dense))

    @cached_property
    def _poles(self) -> Array:
        """Of the response and of the weights."""
        poles = [self.full.poles, *(own.poles for own in self.axis.filters if own)]
        return np.concatenate([*poles, self._zeros] if self._norm.relative else poles)

    @cached_property
    def _zeros(self) -> Array:
        """Those that would explain the dips of the response."""

        def depth(omega: Array) -> Array:
            return 1 / (gain(self.full.whole(1j * omega, self.full.at(1j * omega))) + 1e-150)

        kept = self.axis.prepared.kept
        poles = np.r_[self.full.poles, kept.poles if kept else []]
        omega = self._grid(poles, poles[:0])
        omega = omega[omega != 0] if kept and kept.nullity else omega
        places, depths = maxima(depth, omega, depth(omega), 0, _ZOOMS_TO_ZERO)
        # Beside a zero, the square of the size grows as that of the distance from it.
        at = np.searchsorted(omega, places)
        beside = omega[np.where(at < len(omega) // 2, at + 1, at - 2)]
        rise = np.sqrt(np.maximum((depths / depth(beside)) ** 2 - 1, 1e-300))
        return np.asarray(1j * places - np.minimum(abs(beside - places) / rise, abs(omega).max()))

    def require_defined(self) -> None:
        """Of a relative error."""
        if not self._norm.relative:
            return
        prepared, sizes = self.axis.prepared, abs(self.full.poles)
        zeros = self._zeros[
            -self._zeros.real < _ON_AXIS * np.maximum(abs(self._zeros), sizes.min())
        ]
        far = 1e4j * sizes.max() * np.array([1, 10])
        last = gain(self.full.whole(far, self.full.at(far)))
        if zeros.size or (self.axis.band[1] == np.inf and last[0] > 5 * last[1]):
            omega = prepared.users_frequency(zeros[0].imag if zeros.size else np.inf)
            raise InvalidSystemError(
                f"the response is zero at {prepared.system._frequency_text(omega, 6)}, so it has "
                "no relative error there: choose a band without that frequency, or a filter in "
                "place of relative"
            )

    def _rule(self, own: Array, finer: bool) -> tuple[Weighing, Array]:
        """For the H2 norm, with the full response."""
        points, roots = _core.rule_for(
            self.axis.band, np.r_[self._poles, own], len(own), finer, self._real
        )
        values, (a, b) = self.full.at(points), self.axis.prepared.factor
        weighing = self.weighing(points, values)
        return replace(weighing, roots=weighing.roots * roots / abs(a + b * points)), values

    def _on_grid(self, omega: Array) -> tuple[Weighing, Array]:
        values = self.full.at(1j * omega)
        return self.weighing(1j * omega, values), values

    def _errors(self, other: Response, omega: Array) -> Array:
        weighing, values = self._on_grid(omega)
        return gain(weighing(values - other.at(1j * omega)))

    def _reference(self, weighing: Weighing, values: Array) -> Array:
        """What an error is a share of."""
        points, prepared = weighing.points, self.axis.prepared
        if self._norm.relative:
            return self.full.whole(points, values)
        rest = self.full.rest(points, values)
        if self.axis.peak:
            return rest
        if self._norm.step:
            return np.asarray(
                rest - self.full.rest(self._at_rest, self.full.at(self._at_rest)).real
            )
        proper = rest - prepared.weighted_feedthrough
        # In an acceleration, the feedthrough cancels most of the rest.
        cancels = self._norm.fades and norm(weighing(rest)) < norm(weighing(proper))
        return np.asarray(rest if cancels else proper)

    @cached_property
    def peak_size(self) -> float:
        def sizes(omega: Array) -> Array:
            weighing, values = self._on_grid(omega)
            return gain(weighing(self._reference(weighing, values)))

        return float(self._highest(sizes, self._poles[:0], _SEEN)[1].max(initial=0))

    def _highest(
        self, sizes_at: Callable[[Array], Array], own: Array, share: float
    ) -> tuple[Array, Array]:
        def in_band(omega: Array) -> Array:
            """That of a complex model has two halves."""
            return np.asarray(sizes_at(omega) * (abs(omega) >= self.axis.band[0]))

        sizes = sizes_at(omega := self.grid(own))
        return maxima(in_band, omega, sizes, share * sizes.max())

    def peaks(self, other: Response, share: float = _SEEN) -> tuple[Array, Array]:
        """The frequencies and the heights of the error's, down to this share of the highest."""
        return self._highest(partial(self._errors, other), other.poles, share)

    def gap_at_rest(self, other: Response) -> Array:
        return np.asarray((self.full.at(self._at_rest) - other.at(self._at_rest))[0])

    def _gaps(self, other: Response, weighing: Weighing, values: Array) -> Array:
        """The H2 norm of a step leaves out the error at rest, and the plain one at infinity."""
        gaps = values - other.at(weighing.points)
        if self.axis.peak:
            return np.asarray(gaps)
        if self._norm.step:
            offset = self.gap_at_rest(other)
            return np.asarray(gaps - (offset.real if self._real else offset))
        counted = self._norm.fades or self._norm.band
        return np.asarray(gaps if counted else gaps - gaps[np.argmax(weighing.points.imag)].real)

    def compare(self, other: Response) -> Comparison:
        if not self.axis.peak:
            weighing, values = self._rule(other.poles, True)
            both = self._reference(weighing, values), self._gaps(other, weighing, values)
            size, error = (float(norm(weighing(own))) for own in both)
            channels = (norm(weighing.scaled(own), axis=0) for own in both)
            return Comparison(_share(error, size), size, *channels)
        omega, (places, heights) = self.grid(other.poles), self.peaks(other)
        weighing, values = self._on_grid(np.r_[omega, places])
        both = self._reference(weighing, values), self._gaps(other, weighing, values)
        norms, gaps = (abs(weighing.scaled(own)).max(axis=0) for own in both)
        place, size = places[np.argmax(heights)], self.peak_size
        place = self.axis.band[1] if place == omega[-1] else place
        return Comparison(_share(heights.max(), size), size, norms, gaps, frequency=place)

    def sampled(self, own: Response | None, order: int) -> tuple[Weighing, Array]:
        """The points for a fit near that model, weighed for its error; and the full response."""
        poles = own.poles if own else np.full(order, -np.median(abs(self.full.poles)))
        if self.axis.peak:
            rivals = self.peaks(own, _RIVALS)[0] if own else np.zeros(0)
            weighing, values = self._on_grid(np.union1d(self.grid(poles), rivals))
            size = self.peak_size
        else:
            weighing, values = self._rule(poles, False)
            size = float(norm(weighing(self._reference(weighing, values))))
        return replace(weighing, roots=weighing.roots / size), values

    def pins(self, free_feedthrough: bool) -> list[tuple[complex, Array]]:
        """The points at which the reduced response has to have these values."""
        prepared, pins = self.axis.prepared, []
        if self._norm.step:
            pins.append((self._at_rest[0], self.full.at(self._at_rest)[0]))
        if prepared.system.dt and not free_feedthrough:
            pins.append((1, prepared.weighted_feedthrough))  # z is infinite there
        return pins

    def samples(
        self,
        own: Response | None,
        order: int,
        power: float,
        pins: list[tuple[complex, Array]],
        constant: Array | float = 0.0,
    ) -> Samples:
        """What the core's fits minimise, for a model that lacks this `constant`."""
        weighing, values = self.sampled(own, order)
        points, roots, largest = weighing.points, weighing.roots, weighing.largest
        mixed = weighing.left is not None or weighing.right is not None
        filters = list(zip(*weighing.sides(values.shape[1:]), strict=True)) if mixed else []
        for point, value in pins:
            strength = largest.max() if self.axis.peak else norm(largest)
            if self._norm.relative:  # as at the nearer end of the band
                strength = largest[-1 if point.real else 0]
            points, roots = np.r_[points, point], np.r_[roots, max(_PINNED, power) * strength]
            values = np.concatenate([values, value[None]])
            filters += [(np.eye(len(value)), np.eye(len(value.T)))] * mixed
        weighed = (roots[:, None, None] * (values - constant)).reshape(len(points), -1)
        return Samples(points, roots, weighed, power, filters)

    def tolerance(self, other: Response, accuracy: float) -> tuple[Array, Array]:
        """A rule in which the stand-in may change by one, for this accuracy of the error."""
        if self.axis.peak:
            omega = self.grid(other.poles, dense=False)
            weighing, values = self._on_grid(omega[omega != 0])
        else:
            weighing, values = self._rule(other.poles, False)
        gaps = weighing(self._gaps(other, weighing, values))
        whole = weighing(self._reference(weighing, values))
        if self.axis.peak:
            # Where the error is far below its peak, it may be far less certain.
            errors = gain(gaps)
            allowed = np.maximum(accuracy * errors.max(), (errors.max() - errors) / 2)
            allowed += _ROUNDING * gain(whole).max()
        else:
            allowed = accuracy * norm(gaps) + _ROUNDING * norm(whole)
        points, (a, b) = weighing.points, self.axis.prepared.factor
        return points, weighing.largest * abs(a + b * points) / (allowed + 1e-150)


def peak_between(axis_norm: AxisNorm, other: Response) -> Comparison:
    """With the same band and weights, in whichever norm those were asked for."""
    return AxisNorm(replace(axis_norm.axis, peak=True), axis_norm.full).compare(other)


def _share(error: float, size: float) -> float:
    if size == 0:
        raise zero_response()
    return float(error / size)
