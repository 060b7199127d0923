"""Guesses at why a model is unstable: the usual mistakes in an export."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.linalg

from .._errors import RirkaError, UnstableSystemError
from .._model.checks import to_dense
from .._model.system import System
from .._solvers.singular import inverse_of, is_singular

#: All poles of a model this small take about a second.
_ALL_POLES_LIMIT = 500
#: Factorizing a larger E would hold up the error message.
_POWER_LIMIT = 300_000


@contextmanager
def explaining_instability(system: System) -> Iterator[None]:
    """Add to an UnstableSystemError what the model as a whole suggests."""
    try:
        yield
    except UnstableSystemError as error:
        raise UnstableSystemError(error.pole, _hints(system)) from None


def _hints(system: System) -> str:
    if system.order <= _ALL_POLES_LIMIT:
        poles = scipy.linalg.eigvals(to_dense(system.A), to_dense(system.E))
        poles = poles[np.isfinite(poles)]
        negated = poles.size > 0 and (poles.real > 0).all()
        radius = abs(poles).max(initial=0)
    else:
        negated = _slow_poles_all_unstable(system)
        radius = _spectral_radius(system)
    hints = ""
    if 0 < radius < 1:
        hints += (
            "All its poles seem to lie inside the unit circle, so it may be a discrete-time model; "
            "rirka needs the continuous-time one. "
        )
    if negated:
        hints += (
            "A may be negated: for E x' + K x = B u, pass A = -K, or name that matrix as K "
            "(--var K=A). "
        )
    return hints


def _slow_poles_all_unstable(system: System) -> bool:
    signs = (system.A.diagonal() * system.E.diagonal().conj()).real
    if (signs > 0).all() or (signs < 0).all() or system.order > _POWER_LIMIT:
        return bool((signs > 0).all())
    try:
        return bool((system.poles(6).real > 0).all())
    except RirkaError:
        return False


def _spectral_radius(system: System) -> float:
    """A power iteration's estimate, or infinity where there is none."""
    if system.order > _POWER_LIMIT or is_singular(system.E):
        return np.inf
    solve = inverse_of(system.E)
    x = np.random.default_rng(0).standard_normal(system.order)
    growth = []
    for _ in range(40):
        x = solve(system.A @ x, False)
        growth.append(np.linalg.norm(x))
        if not 0 < growth[-1] < np.inf:
            return np.inf
        x /= growth[-1]
    return float(np.exp(np.mean(np.log(growth[20:]))))
