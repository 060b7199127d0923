"""The field of a result: computed when it is first asked for, and written on the user's mesh."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InvalidSystemError
from .._io.writing.field import FieldFile
from .._model.checks import numeric
from .._model.parametric import ParametricSystem, base_of, corners
from .._model.request import Keep
from .._model.result import Lift
from .._model.system import System
from .._solvers.blas import serial_blas
from .._solvers.problem import Machine
from .lift import lift_for
from .simulate import sampled_inputs, simulate


class Field:
    def __init__(
        self,
        model: System | ParametricSystem,
        rom: System | ParametricSystem,
        machine: Machine,
        keep: Keep,
        lift: Lift | None = None,
    ) -> None:
        self.model, self._rom, self._machine, self._keep = model, rom, machine, keep
        #: The last one, and its values of the parameters.
        self._known: tuple[dict[str, float], Lift] | None = ({}, lift) if lift else None

    @property
    def constant(self) -> Lift | None:
        """The lift of a model without parameters, once it has been computed."""
        return self._known[1] if self._known and not self._known[0] else None

    def _at(self, values: Mapping[str, float]) -> tuple[System, System]:
        model, rom = self.model, self._rom
        if isinstance(model, ParametricSystem) and isinstance(rom, ParametricSystem):
            return model.at(**values), rom.at(**values)
        if values:
            raise InvalidSystemError(f"there is no parameter {min(values)!r}: the model has none")
        return base_of(model), base_of(rom)

    @serial_blas()
    def lift(self, values: Mapping[str, float]) -> Lift:
        if not (self._known and self._known[0] == values):
            self._known = dict(values), lift_for(*self._at(values), self._machine, self._keep)
        return self._known[1]

    def error(self, worst_at: dict[str, float] | None) -> float:
        """With parameters: where the outputs are worst, and with all at their low and high ends."""
        places = [worst_at or {}]
        if isinstance(model := self.model, ParametricSystem):
            ends = map(model._values, corners(len(model.parameters))[[0, -1]])
            places += [values for values in ends if values != worst_at]
        return max(self.lift(values)[2] for values in places)

    def save(self, path: Path, t: Any, u: Any, x0: Any, values: Mapping[str, float]) -> None:
        system, rom = self._at(values)
        file = FieldFile(path, system)
        x = simulate(rom, t, u, x0, keep_states=True)[1]
        times = numeric("t", t)
        inputs, (states, static, _) = sampled_inputs(u, times, rom.inputs), self.lift(values)
        file.write(times, np.c_[x, inputs], np.c_[states, static])
