"""Frequency responses on a grid that catches the resonances, at the cost of a few reductions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._errors import RirkaError
from .._model.system import System
from .._prepare.pipeline import Prepared, prepare
from .._solvers.blas import serial_blas
from .._solvers.problem import Machine
from .._types import Array
from .dense_norm import CentredModel, SchurModel
from .peaks import gain, ringing

_DENSE_LIMIT = 600
_POINTS = 500
#: Where not even a projection settles, these nominal seconds bound the points, down to the fewest.
_SECONDS, _FEWEST = 10, 32
#: Of the error curve, where a stand-in draws it: about the thickness of a line.
_ACCURACY = 3e-2
#: No picture shows an error below this share of the response.
_LEAST_VISIBLE = 1e-6
#: Beyond the range, a resonance is of interest above this share of the largest error.
_SHOWN = 1e-4


def resonances(poles: Array) -> Array:
    """The top and the shoulders of each peak."""
    poles = ringing(poles)
    return np.concatenate(
        [poles.imag + (k * poles.real + 1e-7 * poles.imag * (poles.real == 0)) for k in (0, -2, 2)]
    )


def continuous_poles(system: System) -> Array:
    """With the same decay and frequency, and without those at zero."""
    poles = system.poles().astype(complex)
    if system.dt:
        poles = np.log(poles[abs(poles) > 1e-3]) / system.dt
    return np.asarray(poles[abs(poles) > 1e-13 * abs(poles).max(initial=0)])


@dataclass(frozen=True)
class Known:
    """The stand-in of a reduction, where that is one of the whole, unweighted response."""

    system: System
    stand_in: SchurModel
    feedthrough: Array

    @classmethod
    def of(cls, prepared: Prepared, stand_in: SchurModel | CentredModel | None) -> "Known | None":
        norm = prepared.request.norm
        partial = norm.band or norm.step or norm.weighted or prepared.kept
        if partial or prepared.system.order <= _DENSE_LIMIT or not isinstance(stand_in, SchurModel):
            return None
        # It lumps the higher resonances. Only a large model cannot afford to resolve them.
        if ringing(stand_in.poles).size and not prepared.is_large:
            return None
        return cls(prepared.system, stand_in, prepared.feedthrough)


class Response:
    """Evaluates H at angular frequencies."""

    def __init__(self, system: System, machine: Machine, known: Known | None = None) -> None:
        self.system, self._machine = system, machine
        #: Of the strictly proper part, in continuous time.
        self.stand_in: SchurModel | CentredModel | None = None
        #: The share of the error curve below which the values have no digits.
        self.resolution = 0.0
        self._polynomial: tuple[Array, ...] = ()
        if known and known.system is system:
            self.stand_in, self._feedthrough = known.stand_in, known.feedthrough
            self.resolution = _ACCURACY**2
            return
        problem = self.prepared.problem
        self._polynomial, self._feedthrough = self.prepared.polynomial, self.prepared.feedthrough
        if problem.system.order <= _DENSE_LIMIT and not problem.singular:
            self.stand_in = SchurModel.of(problem.system)

    @cached_property
    def prepared(self) -> Prepared:
        return prepare(self.system, self._machine, stable=False)

    @serial_blas()
    def __call__(self, omega: Array) -> Array:
        points, model = self.points(omega), self.stand_in
        values = model.response(points) if model else self.prepared.problem.response(list(points))
        return self._completed(points, values)

    def points(self, omega: Array) -> Array:
        dt = self.system.dt
        return np.asarray(1j * (np.tan(omega * dt / 2) if dt else omega))

    def _sampling_gain(self, points: Array) -> Array | float:
        return (1 - points[:, None, None]) / np.sqrt(2) if self.system.dt else 1.0

    def _completed(self, points: Array, values: Array | float) -> Array:
        s = points[:, None, None]
        values = values + sum(s**k * M for k, M in enumerate(self._polynomial))
        return np.asarray(values * self._sampling_gain(points) + self._feedthrough)

    @serial_blas()
    def sample(
        self,
        rom: System,
        of_rom: Callable[[Array], Array],
        band: tuple[float, float] | None,
        marks: Sequence[Array] = (),
    ) -> tuple[Array, Array]:
        """Frequencies around the reduced model's poles and the `marks`, and the response there."""
        poles = np.concatenate([continuous_poles(rom), *marks])
        sizes = np.r_[abs(poles), [edge for edge in band or () if 0 < edge < np.inf]]
        low, high = (sizes.min() / 10, sizes.max() * 10) if sizes.size else (1e-2, 1e2)
        if band:
            low, high = max(low, band[0] / 10), min(high, band[1] * 3)
        if self.system.dt:
            high = min(high, 0.999 * np.pi / self.system.dt)
            low = min(low, high / 100)
        peaks = resonances(poles)
        if not self.stand_in:
            self.stand_in = self._projection(np.geomspace(low, high, 80), peaks, of_rom)
            self.resolution = _ACCURACY**2 if self.stand_in else 0.0
        budget = _POINTS
        if not self.stand_in:
            seconds = 3 * self.prepared.problem.core.cost()[0]
            budget = int(np.clip(_SECONDS / seconds, _FEWEST, _POINTS))
        if self.stand_in and not self.system.dt:
            peaks = np.r_[peaks, resonances(self.stand_in.poles)]
        peaks = peaks[(peaks > 0) & (peaks <= (high if band or self.system.dt else 100 * high))]
        if self.stand_in and (peaks > high).any():
            errors = gain(self(peaks) - of_rom(peaks))
            high = max(high, peaks[errors > errors.max() * _SHOWN].max(initial=0))
            peaks = peaks[peaks <= high]
        omega = np.unique(np.r_[np.geomspace(low, high, 2 * budget // 3), peaks])
        values = self(omega)
        gains = gain(values)
        # The rest of the budget goes where the curve bends most.
        for _ in range(4):
            x, y = np.log(omega), np.log(gains + 1e-300)
            width = np.diff(x)
            turn = abs(np.diff(np.diff(y) / np.maximum(width, 1e-9)))
            worst = np.argsort(-(np.r_[0, turn] + np.r_[turn, 0]) * width)[: budget // 12]
            more = np.sqrt(omega[worst] * omega[worst + 1])
            omega, first = np.unique(np.r_[omega, more], return_index=True)
            added = self(more)
            values, gains = np.concatenate([values, added])[first], np.r_[gains, gain(added)][first]
        return omega, values

    def _projection(
        self, grid: Array, peaks: Array, of_rom: Callable[[Array], Array]
    ) -> CentredModel | None:
        omega = np.unique(np.r_[grid, peaks[(peaks > grid[0]) & (peaks < grid[-1])]])
        points = self.points(omega)
        reduced = (of_rom(omega) - self._completed(points, 0.0)) / self._sampling_gain(points)

        def rule() -> tuple[Array, Array]:
            values = CentredModel.of(*follower.response()).response(points)
            allowed = _ACCURACY * gain(values - reduced) + _LEAST_VISIBLE * gain(values)
            return points, 1 / (allowed + 1e-150)

        try:
            follower = self.prepared.problem.core.follower((points[0].imag, points[-1].imag))
            return CentredModel.of(*follower.response()) if follower.grow(rule) <= 1 else None
        except RirkaError:  # an unstable model still has a response
            return None

    def step(self, t: Array, column: int) -> Array | None:
        """The step response, if the stand-in has it in closed form."""
        model = self.stand_in
        model = model.modal() if isinstance(model, CentredModel) else model
        if self.system.dt or t[0] != 0 or not (model and model.diagonal):
            return None
        poles, terms = model.poles, model.C * model.B[:, column]
        if poles.real.max() >= 0:
            return None
        return np.asarray(
            (np.expm1(np.outer(t, poles)) / poles @ terms.T + self._feedthrough[:, column]).real
        )
