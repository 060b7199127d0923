"""Runs over time from the command line: of any model, and of the field of a result."""

import math
from argparse import ArgumentParser, Namespace
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._analysis.simulate import step_times
from .._errors import InvalidSystemError, SingularShiftError
from .._io.signals import read_inputs
from .._model.system import System
from .._solvers.problem import Machine
from .._solvers.singular import inverse_of
from .._types import Array
from .report import complain

_MOST_TIMES = 10**7


def add_options(parser: ArgumentParser, required: bool) -> None:
    add = parser.add_argument_group("a run over time").add_argument
    add(
        "--input",
        metavar="CSV",
        type=Path,
        required=required,
        help="a table: the time, and then each input",
    )
    add(
        "--every",
        metavar="TIME",
        type=float,
        help="also at the multiples of this, between its rows",
    )
    add(
        "--settled",
        action="store_true",
        help="start from the steady state of its first row, not from zero",
    )


@dataclass(frozen=True)
class Course:
    times: Array
    inputs: Array
    settled: bool

    @classmethod
    def read(cls, arguments: Namespace, system: System) -> "Course":
        times, inputs, notes = read_inputs(arguments.input, system)
        for note in notes:
            complain("note", note)
        if (every := arguments.every) is not None:
            if not np.ptp(times) / _MOST_TIMES < every < math.inf:
                raise InvalidSystemError(
                    f"--every must be positive, and give at most {_MOST_TIMES} times"
                )
            grid = times[0] + every * np.arange(np.ptp(times) / every)
            # Without those that only rounding tells from a row of the table.
            nearest = times[np.rint(np.interp(grid, times, range(len(times)))).astype(int)]
            finer = np.union1d(times, grid[abs(grid - nearest) > 1e-9 * every])
            times, inputs = finer, np.array([np.interp(finer, times, u) for u in inputs.T]).T
        return cls(times, inputs, arguments.settled)

    @classmethod
    def of_step(cls, rom: System) -> "Course":
        """On the first input."""
        times = step_times(rom)[0]
        return cls(times, np.tile(np.eye(rom.inputs)[0], (len(times), 1)), False)

    def start(self, system: System, machine: Machine | None = None) -> Array | None:
        if not self.settled:
            return None
        try:
            solve = inverse_of(system.E - system.A if system.dt else -system.A, machine)
        except SingularShiftError:
            raise InvalidSystemError("the model has no steady state: leave out --settled") from None
        return solve(system.B @ self.inputs[0], False)
