"""The forms of ``init``."""

from typing import Any

import numpy as np

from .._analysis.poles import ALL_POLES_LIMIT, mirrored_points
from .._errors import InvalidSystemError
from .._model.checks import numeric
from .._model.foreign import as_system
from .._model.system import System
from .._prepare.discrete import from_discrete, to_s
from .._prepare.kept import stable_part
from .._settings import Point
from .._solvers.singular import is_singular

#: Shifts this close, relatively, count as real or as conjugates.
_PAIRING = 1e-8


def starting_points(
    init: Any, system: System, seed: int, keep_unstable: bool
) -> tuple[str, list[Point]]:
    """The core's name of the start, and its points if it has any."""
    if init is None:
        return "natural", []
    if isinstance(init, str):
        if init not in ("eigs", "random"):
            raise InvalidSystemError(
                f"init must be 'eigs', 'random', shifts, a System or a Result, not {init!r}"
            )
        return init, []
    if isinstance(init, list | tuple | np.ndarray | int | float | complex):
        return "points", _from_shifts(init, system, seed)
    guess = as_system(init)
    if (guess.inputs, guess.outputs) != (system.inputs, system.outputs):
        raise InvalidSystemError(
            f"init has {guess.inputs} inputs and {guess.outputs} outputs, but the model has "
            f"{system.inputs} and {system.outputs}"
        )
    if guess.order > min(system.order, ALL_POLES_LIMIT) or (
        is_singular(guess.E) and not keep_unstable
    ):
        raise InvalidSystemError("init must be a reduced model: small, and with a regular E")
    if guess.is_complex and not system.is_complex:
        raise InvalidSystemError("init is complex, but the model is real: start from a real one")
    if bool(guess.dt) != bool(system.dt):
        raise InvalidSystemError("init and the model must both be continuous, or both discrete")
    if guess.dt:
        guess = from_discrete(guess).system
    if keep_unstable:
        guess = stable_part(guess)
    return "points", mirrored_points(guess, one_of_each_pair=not system.is_complex)


def _from_shifts(init: Any, system: System, seed: int) -> list[Point]:
    shifts = [complex(s) for s in numeric("init", init).ravel()]
    if not 1 <= len(shifts) <= system.order:
        raise InvalidSystemError(f"init must hold from 1 to {system.order} shifts")
    if system.dt:
        shifts = [to_s(z) if z != -1 else 1e8 for z in shifts]
    if not system.is_complex:
        shifts = _one_of_each_pair(shifts)
    random = np.random.default_rng(seed)
    return [
        (s, random.standard_normal(system.inputs), random.standard_normal(system.outputs))
        for s in shifts
    ]


def _one_of_each_pair(shifts: list[complex]) -> list[complex]:
    kept = []
    while shifts:
        shift = shifts.pop(0)
        if abs(shift.imag) <= _PAIRING * abs(shift):
            kept.append(complex(shift.real))
            continue
        gaps = [abs(other - shift.conjugate()) for other in shifts]
        if min(gaps, default=np.inf) > _PAIRING * abs(shift):
            raise InvalidSystemError(
                f"init holds the shift {shift:.6g} without its conjugate: a real model needs both"
            )
        del shifts[int(np.argmin(gaps))]
        kept.append(complex(shift.real, abs(shift.imag)))
    return kept
