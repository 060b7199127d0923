"""Says why a model is refused: what its poles at zero are, or the usual mistakes in an export."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.linalg

from .._errors import (
    InvalidSystemError,
    RirkaError,
    SingularShiftError,
    UndampedError,
    UnstableSystemError,
    breakdown,
)
from .._model.checks import to_dense
from .._model.digits import ALL_DIGITS, digits_of
from .._model.parametric import values_text
from .._model.system import System
from .._prepare.discrete import to_z
from .._prepare.energy import energy_of
from .._prepare.origin import SPOILT
from .._prepare.pipeline import prepare, with_slow_poles
from .._prepare.second_order import find_second_order
from .._solvers.problem import Machine
from .._solvers.singular import inverse_of, is_singular

#: All poles of a model this small take about a second.
_ALL_POLES_LIMIT = 500
#: Factorizing a larger E would hold up the error message.
_POWER_LIMIT = 300_000
#: No rounding moves a pole at zero to this share of the fastest one.
_MAY_BE_ZERO = 0.03


@contextmanager
def explaining(system: System, machine: Machine) -> Iterator[None]:
    """Turns what goes wrong on the way into an error about the user's model."""
    try:
        yield
    except UnstableSystemError as error:
        raise _refusal(system, machine, error.pole) from None
    except SingularShiftError as error:
        raise breakdown("sE - A was singular at and around a shift off its poles") from error
    except np.linalg.LinAlgError as error:
        raise breakdown(f"a dense step failed ({error})") from error


class _Elsewhere(Exception):
    """Carries a refusal at other values through a run that would take it for its own."""


@contextmanager
def located(values: dict[str, float], within_a_run: bool = False) -> Iterator[None]:
    """Says at which values of its parameters, if it has any, a model is refused."""
    try:
        yield
    except _Elsewhere as carrier:
        raise carrier.args[0] from None
    except (UnstableSystemError, InvalidSystemError) as error:
        if not values:
            raise
        refusal: RirkaError = InvalidSystemError(f"at {values_text(values)}, {error}")
        if isinstance(error, UnstableSystemError):
            refusal = error.at(values_text(values))
        raise _Elsewhere(refusal) if within_a_run else refusal from None


def _refusal(system: System, machine: Machine, pole: complex) -> UnstableSystemError:
    if not system.dt:
        found = find_second_order(system)
        model = found.system if found else system
        if model.order > 4 and energy_of(model, machine).undamped:
            return UndampedError(pole)
    hints = _at_zero(system, machine, pole) if np.isfinite(pole) else ""
    pole = 0 if hints else pole
    if system.dt:
        return UnstableSystemError(-1 if np.isinf(pole) else complex(to_z(pole)), hints, True)
    return UnstableSystemError(pole, hints or _hints(system))


def _at_zero(system: System, machine: Machine, pole: complex) -> str:
    """Names them, if the pole is one of them."""
    try:
        base = prepare(system, machine, stable=False)
        if abs(pole) > _MAY_BE_ZERO * base.problem.core.top_frequency():
            return ""
        base, slow = with_slow_poles(base, machine)
    except (RirkaError, np.linalg.LinAlgError):  # the refusal stands without its reason
        return ""
    if pole != 0 and not (slow.nullity and abs(pole) < slow.slowest_besides(slow.zero) / 2):
        return ""
    count, digits = max(slow.nullity, 1), min(system.digits, digits_of(base.precision))
    if base.problem.system._structure:
        modes = f"{count} rigid-body mode{'s' * (count > 1)}"
        text = f"It has {modes}: it is not held, or is a mechanism. "
    else:
        text = "An insulated body, a floating node or an integrator has such a pole. "
    if slow.sensitivity > SPOILT or not slow.nullity:
        caveat = few_digits(digits, count, max(slow.sensitivity, 2 * SPOILT))
        return f"{text}But {caveat}. "
    if digits < ALL_DIGITS:
        return f"{text}That is judged at the {digits} digits that its entries have (--digits). "
    return text


def few_digits(digits: int, nullity: int, sensitivity: float, response: float = 0.0) -> str:
    """What they leave open of the slowest true mode's stiffness and response, and the remedy."""
    text = f"the {digits} digits of the entries "
    if nullity and sensitivity > SPOILT:
        text += (
            f"cannot tell a slow true mode from one at zero: {nullity} "
            f"{'were' if nullity > 1 else 'was'} taken to be at zero, and the next is uncertain too"
        )
    else:
        text += "leave the slowest mode uncertain"
    if response:
        text += f", and the response around it by up to {min(response, 1):.0%}"
    mesh = "mesh thin parts with shells, beams or larger elements"
    if digits == ALL_DIGITS:
        return f"{text}; {mesh}"
    return (
        f"{text}; export more digits, or {mesh}. If the entries are exact, say --digits 16 "
        "(digits=16)"
    )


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
