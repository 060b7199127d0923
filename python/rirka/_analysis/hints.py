"""Guesses at why a model is unstable: the usual mistakes in an export."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.linalg

from .._errors import RirkaError, UndampedError, UnstableSystemError
from .._model.checks import to_dense
from .._model.system import System
from .._prepare.discrete import to_z
from .._prepare.energy import Energy
from .._prepare.second_order import find_second_order
from .._solvers.problem import Machine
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
        if system.dt:
            pole = -1 if np.isinf(error.pole) else complex(to_z(error.pole))
            raise UnstableSystemError(pole, discrete=True) from None
        found = find_second_order(system)
        model = found.system if found else system
        if model.order > 4 and Energy(model, Machine()).undamped:
            raise UndampedError(error.pole) from None
        raise UnstableSystemError(
            error.pole, _at_zero(model, error.pole) or _hints(system)
        ) from None


def _at_zero(system: System, pole: complex) -> str:
    parts = system._second_order
    K, M = (parts[2], parts[0]) if parts else (system.A, system.E)
    rate = abs(K).max() / max(abs(M).max(), 1e-300)
    if abs(pole) ** (2 if parts else 1) > 1e-11 * rate:
        return ""
    if parts:
        return "A structure that is not held has rigid-body modes at zero. "
    return "An insulated body, a floating node or an integrator has a pole at zero. "


def _hints(system: System) -> str:
    if system.order <= _ALL_POLES_LIMIT:
        poles = scipy.linalg.eigvals(to_dense(system.A), to_dense(system.E))
        poles = poles[np.isfinite(poles)]
        negated = poles.size > 0 and (poles.real > 0).all()
        radius = abs(poles).max(initial=0)
    else:
        negated = _slow_poles_all_unstable(system)
        radius = _spectral_radius(system)
    if 0 < radius < 1 + 1e-9:
        return (
            "All its poles seem to lie inside the unit circle, so it may be a discrete-time model: "
            "give its sampling time with --dt (dt= in System). "
        )
    if negated:
        return (
            "A may be negated: for E x' + K x = B u, pass A = -K, or name that matrix as K "
            "(--var K=A). "
        )
    return ""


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
