"""H2 norms and errors of large models, from the terms of the low-rank ADI iteration.

Each step, at a shift s, splits an orthogonal term of squared norm 2 Re(s) |C x|^2 off the transfer
function. A reduced model that takes the same steps is subtracted term by term, before squaring.
Nothing here depends on the projection that a reduction builds.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from .._solvers.problem import Problem
from .._types import Array
from .dense_norm import SchurModel

#: Among hundreds of resonances each further digit takes as long again, so these have to do.
_MANY_STEPS, _MODEST_ACCURACY = 500, 1e-3
#: What is left of the inputs at this level is rounding error.
_ROUNDING = 1e-14
#: States that no output sees, or rounding in the constraints, can keep the inputs from fading. So
#: after so many cycles, and below this share of them, it is over if the later half of the terms has
#: added next to nothing. A mere lull proves nothing: the sharpest resonances come last.
_LONG_RUN, _UNSEEN, _NOTHING = 20, 0.1, 1e-6


class AdiSums:
    """Aims at a relative `accuracy` of the squared error. Without a reduced model, the error is the
    norm. `scale` is the norm of terms that cancel within the model, if it is a difference."""

    def __init__(
        self, problem: Problem, rom: SchurModel | None, accuracy: float, scale: float
    ) -> None:
        self._accuracy, self._scale = accuracy, scale
        self.adi = problem.core.adi()
        #: What the steps have left of it.
        self._rom = rom.adjoint() if rom and self.adi.adjoint else rom
        self._squared_norm = self._squared_gaps = 0.0
        self._squared_errors = [0.0]
        self._steps = 0
        self.converged = False

    @property
    def norm(self) -> float:
        return math.sqrt(self._squared_norm)

    @property
    def error(self) -> float:
        return math.sqrt(self._squared_errors[-1])

    def advance(self) -> bool:
        """One cycle of steps. Returns whether another has any use."""
        gaps_before, norm_before, terms = self._squared_gaps, self._squared_norm, self.adi.cycle()
        for shift, value in terms:
            self._add(shift, value)
        accuracy = max(self._accuracy, _MODEST_ACCURACY * (self._steps > _MANY_STEPS))
        rom_rest, left = self._rom.norm() if self._rom else 0.0, self.adi.left
        squares = self._squared_errors
        squares.append(square := self._squared_gaps + rom_rest**2)
        size = max(self.norm, self._scale)
        rest, allowed = left * size, accuracy * square + (_ROUNDING * size) ** 2
        # An output far from the inputs sees little until late, so the error and the norm must come
        # to rest too.
        change = max(self._squared_gaps - gaps_before, abs(square - squares[-2]))
        fading = change <= math.sqrt(accuracy) * square + allowed
        fading &= self._squared_norm - norm_before <= math.sqrt(accuracy) * size**2
        late = max(abs(square - squares[len(squares) // 2]), rom_rest**2)
        nothing = min(accuracy, _NOTHING) * square + (_ROUNDING * size) ** 2
        flat = len(squares) > _LONG_RUN + 1 and left < _UNSEEN and late <= nothing
        bounded = fading and rest * (rest + 2 * rom_rest) <= allowed
        self.converged = flat or bounded or left < _ROUNDING**2
        return bool(terms) and not self.converged

    def _add(self, shift: complex, value: Array) -> None:
        weight, gap = 2 * shift.real, value
        if rom := self._rom:
            x = la.solve_triangular(shift * np.eye(len(rom.T)) - rom.T, rom.B, check_finite=False)
            gap, self._rom = value - rom.C @ x, replace(rom, B=rom.B - weight * x)
        self._squared_norm += weight * float(norm(value)) ** 2
        self._squared_gaps += weight * float(norm(gap)) ** 2
        self._steps += 1
