"""What a reduction returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._types import Array


@dataclass(frozen=True, eq=False)
class Iteration:
    """One outer iteration. Counters and seconds are running totals; what a step lacks is NaN."""

    number: int
    shifts: Array = field(repr=False)
    #: The paper's chi: the change of the shifts relative to their norm.
    change: float
    #: The largest relative defect of the optimality conditions.
    defect: float
    error_estimate: float
    basis_size: int
    inner_iterations: int
    factorizations: int
    solves: int
    seconds: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "shifts", np.array(self.shifts, dtype=complex))
        self.shifts.flags.writeable = False


#: The steady-state error, the errors of the channels, and the notes on them.
Details = tuple[float, Array, tuple[str, ...]]
#: The largest error over frequency, and that frequency.
Peak = tuple[float, float]
#: The least peak error of the order, and the largest errors of the steps.
Transient = tuple[float, Array]
_LAZY = ("_estimate", "_details", "_peak", "_transient")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A reduced model, and how it came about."""

    #: A System, or for a model with parameters a ParametricSystem.
    rom: Any
    #: The mirror images of the reduced poles.
    shifts: Array
    #: ``x`` is approximately ``V @ x_reduced``, and ``W^H E V = I``.
    V: Array
    W: Array
    #: The optimality conditions hold at every shift, and a requested error is met.
    converged: bool
    stable: bool
    #: One sentence on how the run ended.
    message: str
    method: str
    factorizations: int
    solves: int
    history: tuple[Iteration, ...]
    seconds: float
    _phase_seconds: dict[str, float]
    _estimate: float | Callable[[], float]
    #: The full model is stable by definiteness or by all its poles; otherwise only not refuted.
    stability_proved: bool = False
    #: The optimality defect that the last bits of the model can explain; zero if it never mattered.
    optimality_floor: float = 0.0
    #: The one that was asked for.
    band: tuple[float, float] | None = None
    _kept_poles: tuple[complex, ...] = ()
    _details: Details | Callable[[], Details] | None = None
    #: With parameters: the largest error that was found in the range, and the values there.
    worst_error: float | None = None
    worst_at: dict[str, float] | None = None
    #: Values of the parameters, a row each, with the error in a last column.
    _samples: Array | None = None
    _peak: Peak | Callable[[], Peak] = (np.nan, np.nan)
    _transient: Transient | Callable[[], Transient] | None = None
    #: That of the request, for the pictures.
    _goal: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        for array in (self.shifts, self.V, self.W):
            array.flags.writeable = False

    @property
    def iterations(self) -> int:
        return len(self.history)

    @property
    def error_estimate(self) -> float:
        """An estimate of the relative error in the goal's norm, not a bound: `h2_error` and
        `peak_error` give the true ones.

        The paper's methods have none of their own, so for them the first access computes it.
        """
        return float(self._known("_estimate"))

    @property
    def peak_error(self) -> float:
        """The largest error over frequency as a share of the largest response, with the goal's
        band and weights. Like the next three, it may be computed on first use."""
        return float(self._known("_peak")[0])

    @property
    def peak_at(self) -> float:
        """The angular frequency of that error."""
        return float(self._known("_peak")[1])

    @property
    def peak_floor(self) -> float:
        """No model of this order has a smaller `peak_error`. NaN with a band or a filter."""
        return float(self._known_transient()[0])

    @property
    def step_errors(self) -> Array:
        """The largest error of the response to a unit step on each input (a column), in the unit
        of each output."""
        return self._known_transient()[1].copy()

    @property
    def kept_poles(self) -> Array:
        """The finite poles that `keep_unstable` has kept exactly."""
        return np.array(self._kept_poles, dtype=complex)

    @property
    def dc_error(self) -> float:
        """The relative error of the steady state; NaN with a pole at zero, or a high band."""
        return self._known_details()[0]

    @property
    def channel_errors(self) -> Array:
        """Estimates of the relative error from each input (a column) to each output."""
        return self._known_details()[1].copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """What the one error hides, each with the option that mends it."""
        return self._known_details()[2]

    def _known(self, name: str) -> Any:
        if callable(value := getattr(self, name)):
            object.__setattr__(self, name, value())
        return getattr(self, name)

    @property
    def _unknown(self) -> Array:
        """For each channel, in what an earlier release has saved."""
        return np.full((self.rom.outputs, self.rom.inputs), np.nan)

    def _known_details(self) -> Details:
        return self._known("_details") or (np.nan, self._unknown, ())

    def _known_transient(self) -> Transient:
        return self._known("_transient") or (np.nan, self._unknown)

    def __str__(self) -> str:
        notes = self._details[2] if isinstance(self._details, tuple) else ()
        return "\n".join([repr(self), *(f"note: {note}" for note in notes)])

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {name: self._known(name) for name in _LAZY}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def __repr__(self) -> str:
        estimate = "" if callable(self._estimate) else f"error_estimate={self._estimate:.3g}, "
        return (
            f"Result(order={self.rom.order}, method={self.method!r}, converged={self.converged}, "
            f"stable={self.stable}, {estimate}iterations={self.iterations}, "
            f"factorizations={self.factorizations})"
        )
