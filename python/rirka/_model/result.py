"""What a reduction returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._types import Array
from .system import System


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


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A reduced model, and how it came about."""

    rom: System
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
    #: The full model is stable by definiteness or by all its poles. Otherwise none was found unstable.
    stability_proved: bool = False
    #: The optimality defect that the last bits of the model can explain; zero if it never mattered.
    optimality_floor: float = 0.0

    def __post_init__(self) -> None:
        for array in (self.shifts, self.V, self.W):
            array.flags.writeable = False

    @property
    def iterations(self) -> int:
        return len(self.history)

    @property
    def error_estimate(self) -> float:
        """An estimate of the relative H2 error, not a bound: `h2_error` gives the true one.

        The paper's methods have none of their own, so for them the first access computes it.
        """
        if callable(self._estimate):
            object.__setattr__(self, "_estimate", self._estimate())
        assert not callable(self._estimate)
        return self._estimate

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_estimate": self.error_estimate}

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
