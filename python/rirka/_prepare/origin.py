"""The poles at and near zero: rigid-body modes, insulated bodies, integrators and slow true poles.

They are found as an invariant subspace of the model as it is. On that subspace A is a small matrix,
and each singular value of it that the precision of the entries can explain is a pole at zero.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from .._model.digits import DOUBLE_PRECISION
from .._solvers.problem import Problem
from .._types import Array
from .invariant import (
    CONVERGED,
    MOST_AT_ZERO,
    MOST_POLES,
    Subspaces,
    terms_of_errors,
    too_many_poles,
)
from .krylov import Krylov, Search, state_weights

#: A shift serves best at this share of the slowest pole that is not kept.
BELOW_REST = 0.3
#: The first shift lies so many times above what rounding makes of a pole at zero.
_ABOVE_ROUNDING = 100
#: Residuals of Ritz pairs: to choose the shift, and to be more than an artefact.
_ROUGH, _PLAUSIBLE = 1e-5, 0.3
#: A solid has six rigid-body modes, and the block must be wider to show that there are no more.
_FIRST_WIDTH = 8
_BLOCKS = (4, 6, 9, 14, 22, 32)
_MOST_SHIFTS = 14
#: Poles beyond this multiple of a shift have no digits there.
_OUT_OF_SIGHT = 1e6
#: Poles closer than this ratio are taken or left together.
_GAP = 1.02
#: If making A singular moves a pole by this share, the response would suffer unless it is split off
#: together with those at zero.
_ENTANGLED = 1e-8
#: The share by which a free motion's own equation can miss the rate of its decay.
_DECAY_MISS = 0.2
#: Sampling wipes out the fast modes, but not the rounding errors that came with their stiffness.
_SAMPLED = 2.5e-9
#: The digits have spoilt a mode if they leave this share of its stiffness open.
SPOILT = 0.02
#: A port sees no mode of which it holds less than this share.
INVISIBLE = 1e-10


@dataclass(frozen=True)
class SlowPoles:
    """The slowest poles in order of size, with masks over them."""

    spaces: Subspaces
    poles: Array
    #: The null vectors of A: rigid-body modes, insulated bodies or integrators.
    nullity: int
    zero: Array
    #: The rates at which damping slows a free motion, or at which a free rotor wobbles.
    decays: Array
    #: Those of them that should be kept with the poles at zero.
    bound: Array
    #: How far the entries' precision can move a singular value of A there.
    rounding: float
    #: The share that this leaves open of the slowest true mode's stiffness.
    sensitivity: float
    #: About the size of the next pole.
    beyond: float
    #: At which all this was judged.
    precision: float
    #: Each singular value of A as a share of its terms, from the smallest up.
    shares: Array
    #: A true pole below this size would count as zero too.
    resolution: float = 0.0
    #: The factorization has shown that no real pole lies right of its shift.
    definite: bool = False

    def slowest_besides(self, taken: Array) -> float:
        return float(abs(self.poles[~taken]).min(initial=self.beyond))


def slow_poles(problem: Problem, radius: float = 0.0, leeway: float = 1.0) -> SlowPoles:
    """Up to `radius` at least. The shift moves until it lies just below the other poles."""
    problem.core.set_tolerance(1e-13)
    top, known = problem.core.top_frequency(), problem.description
    precision = leeway * max(known.precision, _SAMPLED * bool(known.cancelled_rate))
    shift, width, tolerance = max(_first_shift(problem, precision), radius), _FIRST_WIDTH, _ROUGH
    for _ in range(_MOST_SHIFTS):
        found = _near(problem, shift, width, tolerance, radius, precision)
        taken = found.zero | found.decays | (abs(found.poles) < radius)
        rest = found.slowest_besides(taken)
        wanted = BELOW_REST * min(rest, max(top, radius))
        if not taken.any() and found.poles.size and max(shift, radius) <= rest:
            break
        if found.beyond < radius or width <= found.nullity < problem.system.order:
            if width > (MOST_POLES if found.beyond < radius else MOST_AT_ZERO):
                raise too_many_poles()
            width, wanted = 2 * width, max(wanted, BELOW_REST * radius)
        elif tolerance == CONVERGED and wanted / 5 <= shift <= 2 * wanted:
            break
        shift, tolerance = wanted, CONVERGED
    return found


def ever_higher(problem: Problem) -> Iterator[SlowPoles]:
    """The slowest poles as they are seen from ever higher shifts, each above all seen before."""
    precision = problem.description.precision
    shift, width = _first_shift(problem, precision), _FIRST_WIDTH
    for _ in range(_MOST_SHIFTS):
        found = _near(problem, shift, width, _ROUGH, 0.0, precision)
        in_sight = found.beyond < _OUT_OF_SIGHT * shift
        yield found if in_sight else replace(found, beyond=np.nan)
        if width > MOST_POLES:
            return
        shift = _ABOVE_ROUNDING * max(shift, abs(found.poles).max(initial=0))
        width *= 1 + (len(found.poles) >= width)


def _typical_rate(problem: Problem) -> float:
    """Of one element on its own. The fastest is far above that where a few are very small."""
    parts = problem.system._structure
    stiffness, mass = (parts.K, parts.M) if parts else (problem.pencil.A, problem.pencil.E)
    stiffness, mass = abs(stiffness.diagonal()), abs(mass.diagonal())
    both = (stiffness > 0) & (mass > 0)
    if not both.any():
        return float(problem.core.top_frequency())
    return float(np.quantile(stiffness[both] / mass[both], 0.25) ** (0.5 if parts else 1))


def _first_shift(problem: Problem, precision: float) -> float:
    """Rounding moves a double pole by the root of what it moves a simple one."""
    rate = _typical_rate(problem)
    if problem.system._structure:
        return float(np.sqrt(_ABOVE_ROUNDING * precision) * rate)
    simple = _ABOVE_ROUNDING * precision * (rate + problem.description.cancelled_rate)
    return (
        simple if problem.pencil.hermitian else max(simple, float(np.sqrt(DOUBLE_PRECISION)) * rate)
    )


def _near(problem: Problem, shift: float, width: int, *more: float) -> SlowPoles:
    if (key := (shift, width, *more)) not in problem.searched:
        problem.searched = {key: _search(problem, shift, width, *more)}
    return cast(SlowPoles, problem.searched[key])


def _search(
    problem: Problem, shift: float, width: int, tolerance: float, radius: float, precision: float
) -> SlowPoles:
    factor = problem.core.factorize([shift], True)[0]
    search = Search(problem, factor, width)
    for blocks in _BLOCKS:
        search.grow(blocks * width)
        sides = [_leading(side, tolerance) for side in search.sides]
        count = min(converged for _, converged in sides)
        poles = sides[0][0]
        if (abs(poles) < radius).sum() > 2 * MOST_POLES:
            raise too_many_poles()
        inside = int((abs(poles[:count]) <= max(radius, shift)).sum())
        count = min(count, inside + width + 2)
        while inside < count < len(poles) and abs(poles[count]) < _GAP * abs(poles[count - 1]):
            count -= 1
        spaces = search.subspaces(poles[:count])
        count = spaces.X.shape[1]
        beyond = abs(poles[count]) if count < len(poles) else _OUT_OF_SIGHT * shift
        found = _judged(problem, spaces, precision, shift, float(beyond))
        ordinary = ~(found.zero | found.decays) & (abs(found.poles) >= radius)
        far = tolerance == _ROUGH and found.nullity and beyond > 3 * shift
        if ordinary.any() or far or search.complete:
            break
    if problem.system._structure and not ordinary.any() and beyond >= radius:
        elastic = search.sides[0].frequencies()[found.nullity :]
        beyond = elastic[elastic >= radius].min(initial=_OUT_OF_SIGHT * shift)
    return replace(found, beyond=float(beyond), definite=factor.definite)


def _leading(side: Krylov, tolerance: float) -> tuple[Array, int]:
    """The poles by size, and how many of the first have converged."""
    poles, residuals = side.ritz()
    order = np.argsort(abs(poles), kind="stable")
    order = order[residuals[order] < _PLAUSIBLE]
    return poles[order], int(np.cumprod(residuals[order] < tolerance).sum())


def orthonormal(problem: Problem, spaces: Subspaces) -> Subspaces:
    """In a basis where displacements count by their mass, and velocities hardly at all."""
    weights = state_weights(problem, _typical_rate(problem), adjoint=False)
    X = la.qr(weights * spaces.X, mode="economic")[0] / weights
    return Subspaces.normalised(problem, X, spaces.Y)


def _judged(
    problem: Problem, spaces: Subspaces, precision: float, shift: float, beyond: float
) -> SlowPoles:
    spaces = orthonormal(problem, spaces) if spaces.X.size else spaces
    small = spaces.projected(problem)
    poles = np.array(sorted(np.linalg.eigvals(small), key=abs), complex)
    U, values, Vh = np.linalg.svd(small)
    right, left = spaces.X @ Vh.conj().T, spaces.Y @ U
    terms = problem.terms(left, right)
    computed = DOUBLE_PRECISION * (terms_of_errors(problem, small) + shift)
    null = values <= precision * terms + computed
    shares = (np.maximum(values - computed, 0) / np.maximum(terms, 1e-300))[::-1]
    if not null.any():
        return SlowPoles(spaces, poles, 0, null, null, null, 0.0, 0.0, beyond, precision, shares)
    roundings = np.maximum(problem.description.precision * terms + computed, 2 * values * null)
    nullity, rounding, sizes = int(null.sum()), float(roundings[null].max()), abs(poles)

    def reach(least: Array) -> float:
        """How far the poles move if these take the place of singular values of zero."""
        exact, other = (np.linalg.eigvals(U * np.where(null, v, values) @ Vh) for v in (0, least))
        return float(abs(other[:, None] - exact).min(axis=1).max())

    moved, resolution = reach(values + computed), reach(roundings)
    zero = sizes <= max(2 * moved, (1 + 1e-9) * sizes[nullity - 1])
    rates = _decay_rates(U, values, Vh, null)
    matches = abs(poles[:, None] - rates) <= _DECAY_MISS * abs(rates) + 2 * moved
    decays = ~zero & matches.any(axis=1)

    lowest = float(sizes[~(zero | decays)].min(initial=beyond))
    # Between two poles of one motion, rounding acts on their product.
    partner = resolution + sizes[decays].min(initial=lowest) * (zero.sum() == nullity)
    sensitivities = (roundings / np.maximum(values, 1e-300))[~null]
    sensitivity = min(float(sensitivities.max(initial=resolution * partner / lowest**2)), 1.0)
    seen = all(
        norm(visible_share(modes[:, null], port, min(sensitivity, SPOILT))) > 1
        for modes, port in zip((left, right), problem.core.ports(), strict=True)
    )
    bound = decays & ((moved > _ENTANGLED * sizes) | (seen & (sizes < BELOW_REST * lowest)))
    masks = zero, decays, bound
    return SlowPoles(
        spaces, poles, nullity, *masks, rounding, sensitivity, beyond, precision, shares, resolution
    )


def _decay_rates(U: Array, values: Array, Vh: Array, null: Array) -> Array:
    """From the singular value decomposition of A. On its null vectors the model reads
    ``s^2 mass + s damping = 0``, with no mass where it is of first order."""
    overlap = U.conj().T @ Vh.conj().T
    damping = overlap[np.ix_(null, null)]
    mass = overlap[np.ix_(null, ~null)] / values[~null] @ overlap[np.ix_(~null, null)]
    rates = la.eigvals(-damping, mass)
    return np.asarray(rates[np.isfinite(rates)])


def visible_share(modes: Array, port: Array, sensitivity: float) -> Array:
    """What a port holds of the modes, in units of what would be rounding error."""
    terms = norm(abs(modes).T @ abs(port), axis=0)
    least = INVISIBLE * norm(modes, 2) * norm(port, axis=0) + sensitivity * terms
    return np.asarray(modes.conj().T @ port / np.maximum(least, 1e-300))
