"""The poles on or right of the axis, other than those at zero."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from .. import _core
from .._model.digits import DOUBLE_PRECISION
from .._solvers.problem import Problem
from .._types import Array
from .invariant import CONVERGED, MOST_POLES, Subspaces, terms_of_errors, too_many_poles
from .krylov import WIDTH, Krylov, Search

_SIZES = (32, 64, 128, 256)
#: Once this size has given some poles, another shift is cheaper than a larger one.
_ENOUGH = 128
#: A Ritz pair with this residual, relative to its value, is worth a closer look.
_SUSPECT = 1e-2
#: Rounding moves no pole by more than this share of its distance from the shift.
MOST_ROUNDING = 0.05
#: As in the core: few digits put no pole on the axis that is further off than so many times its own
#: last digit.
_MOST_SENSITIVITY = 100
#: One shift of the survey serves this ratio of frequencies.
_RANGE = 300
#: The share of its size to which a decomposition gives the real part of a pole.
_COMPUTED = 1e-13


@dataclass(frozen=True)
class Rounding:
    """For each pole of a subspace."""

    poles: Array
    #: How far arithmetic can have moved it.
    spread: Array
    #: How far that, or the digits of the entries, can have moved it across the axis.
    across: Array

    @classmethod
    def of(cls, problem: Problem, spaces: Subspaces, most: float) -> "Rounding":
        """A defective pole moves by up to `most`."""
        small, precision = spaces.projected(problem), problem.description.precision
        poles, left, right = la.eig(small, left=True)
        x, y = spaces.X @ right, spaces.Y @ left
        terms = problem.terms(y, x, abs(poles)) + terms_of_errors(problem, small)
        overlap = np.maximum(abs((left.conj() * right).sum(axis=0)), 1e-100)
        plain = 2 * DOUBLE_PRECISION * terms
        spread = np.maximum(np.minimum(plain / overlap, most), plain)
        across = np.clip(_nearness(problem, poles), spread, spread * precision / DOUBLE_PRECISION)
        if parts := problem.system._structure:
            # The digits of K move an oscillating pole along the axis, not across it.
            rows, columns = (np.split(s[:, None], 2)[1] for s in problem.core.scaling())
            force, speed = rows * abs(np.split(y, 2)[1]), columns * abs(np.split(x, 2)[1])
            loss = precision * (force * (abs(parts.damping) @ speed)).sum(axis=0) / overlap
            oscillating = abs(poles.imag) > 100 * spread
            across = np.where(oscillating, loss + _COMPUTED * abs(poles), across)
        return cls(poles, spread, across)


def _nearness(problem: Problem, poles: Array) -> Array:
    known = problem.description
    return np.asarray(_MOST_SENSITIVITY * known.precision * (abs(poles) + known.cancelled_rate))


def survey_shifts(problem: Problem, lowest: float) -> Array:
    """From the slowest pole to the fastest."""
    top = problem.above_poles if problem.singular else problem.core.top_frequency()
    span = max(top / lowest, 1)
    return np.asarray(
        np.geomspace(lowest, lowest * span, 1 + int(np.ceil(np.log(span) / np.log(_RANGE))))
    )


def suspects_near(problem: Problem, shift: float) -> Array:
    """The Ritz values that may be unstable poles, the nearest first."""
    side = Krylov(problem, problem.core.factorize([shift], True)[0])
    side.grow(_SIZES[0])
    poles, residuals = side.ritz()
    gaps = abs(shift - poles)
    margin = np.maximum(_nearness(problem, poles), 1e-9 * abs(poles))
    suspect = (residuals < _SUSPECT) & (poles.real > -margin)
    # Those much slower have been seen better from a lower shift.
    suspect &= (abs(poles) > shift / _RANGE) & (gaps < _RANGE * shift)
    return np.asarray(poles[suspect][np.argsort(gaps[suspect])])


def shift_near(problem: Problem, pole: complex) -> _core.Factor:
    """Not so near that a Jordan block would drown all else, nor so far that others come between."""
    real = not problem.system.is_complex and abs(pole.imag) < 1e-2 * abs(pole)
    return problem.core.factorize([(pole.real if real else pole) + 0.03 * abs(pole)], True)[0]


def unstable_subspaces(problem: Problem, factor: _core.Factor) -> tuple[Subspaces | None, Array]:
    """Of the poles near the shift. Also the unstable poles in sight, but too far from here."""
    found, further = None, np.zeros(0)
    for spaces, further in _attempts(problem, factor):
        most = MOST_ROUNDING * abs(factor.shift - la.eigvals(spaces.projected(problem))).min()
        rounding = Rounding.of(problem, spaces, most)
        unstable = rounding.poles[rounding.poles.real >= -rounding.across]
        if unstable.size:
            found = spaces.part(problem, unstable, not problem.system.is_complex)
            if not further.size:
                break
    return found, further[further.real > 0]


def _attempts(problem: Problem, factor: _core.Factor) -> Iterator[tuple[Subspaces, Array]]:
    """The converged poles that may be unstable, and the further ones in sight."""
    search = Search(problem, factor, WIDTH)
    for size in _SIZES:
        search.grow(size)
        estimates = [side.ritz() for side in search.sides]
        (poles, residuals), (others, their_residuals) = estimates[0], estimates[-1]
        if (poles.real > 0).sum() > MOST_POLES:
            raise too_many_poles() from None
        reach = MOST_ROUNDING * abs(factor.shift - poles)
        gaps = abs(poles[:, None] - others[their_residuals < CONVERGED])
        sure = (residuals < CONVERGED) & (gaps.min(axis=1, initial=np.inf) < 1e-2 * reach)
        # From here, slow stable poles would look like poles at zero.
        doubtful = (poles.real > -1e-3 * reach) & (abs(poles) >= reach)
        if not (factor.real or problem.system.is_complex):
            doubtful &= poles.imag > -reach
        if (spaces := search.subspaces(poles[sure & doubtful])).X.size:
            yield spaces, poles[doubtful & ~sure & (residuals < 0.1)]
            if size >= _ENOUGH and (poles.real > 0).sum() < size / 2:
                return
        if search.complete:
            return
