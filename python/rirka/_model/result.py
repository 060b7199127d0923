"""What a reduction returns."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InvalidSystemError
from .._types import Array
from .checks import numeric, shape_text, to_dense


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
#: The unknowns for each reduced state and for each input, and the error of that.
Lift = tuple[Array, Array, float]
_LAZY = ("_estimate", "_details", "_peak", "_transient")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A reduced model, and how it came about."""

    #: A System, or for a model with parameters a ParametricSystem.
    rom: Any
    #: The mirror images of the reduced poles.
    shifts: Array
    #: The bases of the projection, with ``W^H E V = I``. `field` is the better way back.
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
    #: Of a superelement: its mass, its rigid-body check, and its frequencies beside the part's.
    summary: dict[str, Any] | None = None
    #: A Field, which holds the full model. A pickle holds only a lift that had been computed.
    _field: Any = None
    #: What the reduction knows of the full response, for the pictures. A pickle lacks it.
    _drawn: Any = None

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

    def field(self, x: ArrayLike, u: ArrayLike, /, **values: float) -> Array:
        """All unknowns of the full model: its states, or the displacements of a structure.

        The first call costs up to one more reduction, and so does each new set of `values`.

        Parameters
        ----------
        x, u : array
            The states of `rom` and the inputs, a row for each time. One row of `u` serves all.
        values
            One for each parameter of the model.

        Returns
        -------
        array
            A row for each row of `x`, in the order of the rows of the user's matrices.
        """
        states, inputs = (to_dense(numeric(name, own)) for name, own in (("x", x), ("u", u)))
        count, times = self.rom.inputs, states.shape[:-1]
        inputs = (
            inputs[:, None] if count == 1 and inputs.ndim == 1 and inputs.shape == times else inputs
        )
        if states.shape[-1:] != (self.rom.order,) or inputs.shape not in (
            (),
            (count,),
            (1, count),
            (*times, count),
        ):
            raise InvalidSystemError(
                f"x must be times x {self.rom.order} and u times x {count}, but they are "
                f"{shape_text(states) or 'a number'} and {shape_text(inputs) or 'a number'}"
            )
        lift = (
            self._field
            if isinstance(self._field, tuple) and not values
            else self._live_field().lift(values)
        )
        return np.asarray(states @ lift[0].T + (inputs * np.ones(count)) @ lift[1].T)

    @cached_property
    def field_error(self) -> float:
        """The worst error of any unknown in the response to a step on any input, as a share of
        the largest value in that response. It is computed on first use."""
        return float(
            self._field[2]
            if isinstance(self._field, tuple)
            else self._live_field().error(self.worst_at)
        )

    def save_field(
        self,
        path: str | os.PathLike[str],
        t: ArrayLike,
        u: Any,
        /,
        *,
        x0: ArrayLike | None = None,
        **values: float,
    ) -> None:
        """Write the field over time on the mesh of the model's CalculiX deck, for ParaView.

        Parameters
        ----------
        path
            It ends in .xdmf. The numbers go into a file beside it, which ends in .h5.
        t, u, x0
            As for `System.simulate`.
        values
            One for each parameter of the model.
        """
        self._live_field().save(Path(path), t, u, x0, values)

    def _live_field(self) -> Any:
        if self._field is None or isinstance(self._field, tuple):
            raise InvalidSystemError(
                "this needs the full model, which a pickle does not hold: reduce again. A pickle "
                "keeps `field` if that has been used before"
            )
        return self._field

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
        lift = getattr(self._field, "constant", self._field)
        known = {name: self._known(name) for name in _LAZY}
        return self.__dict__ | known | {"_field": lift, "_drawn": None}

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
