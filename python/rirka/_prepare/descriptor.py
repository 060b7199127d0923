"""Singular E: separates the strictly proper part from the value at infinity.

With a shift above all finite poles, N = shift E (shift E - A)^-1 is nearly the identity on the
finite deflating subspace and nilpotent on the infinite one. So a few solves project B and C, and
no projector is formed.
"""

from dataclasses import dataclass, replace
from math import comb

import numpy as np
from numpy.linalg import norm

from .. import _core
from .._errors import InvalidSystemError, SingularShiftError
from .._model.digits import DOUBLE_PRECISION
from .._model.system import System
from .._solvers.definite import Definiteness
from .._solvers.problem import BEYOND_SHIFT, Problem
from .._solvers.singular import SINGULAR_CONDITION, is_singular
from .._types import Array
from .energy import Energy
from .step import Reduced, Step

_HIGHEST_INDEX = 4
#: Shifts to try, as multiples of the bound from the row sums. Constraints can exceed that bound,
#: and tiny entries of E can inflate it.
_SHIFT_FACTORS = (1.3e1, 1.3e3, 1.3e5, 1.3e7, 1.3e-2)
#: The last step of a projection, relative to the block: at which the search for a better shift
#: ends, and above which the projection has failed.
_SETTLED, _ACCEPTABLE = 1e-11, 1e-8
#: Rounding E gives the infinite poles this multiple of its precision in such a step.
_ROUNDED = 1e3
#: Of shifts a hundred times apart, at which a response that is strictly proper has to decay.
_DECAY_FACTORS = (1.3e-6, 1.3e-4, 1.3e-2, 1.3, 1.3e2)
#: Growth between the two test frequencies, relative to the response, that is not rounding error.
_GROWTH = 1e-7


@dataclass(frozen=True)
class Infinity(Step):
    feedthrough: Array

    def restore(self, reduced: Reduced) -> Reduced:
        rom = reduced.rom
        return replace(reduced, rom=System(rom.A, rom.B, rom.C, rom.D + self.feedthrough, rom.E))


def split_off_infinity(problem: Problem, energy: Energy) -> tuple[Problem, tuple[Array, ...]]:
    """The strictly proper part, and the coefficients of the polynomial one without D."""
    if energy.mass == Definiteness.definite or not is_singular(problem.system.E, energy.precision):
        return problem, (np.zeros_like(problem.system.D),)
    problem.core.set_tolerance(1e-13)
    return _deflate(problem)


def improper() -> InvalidSystemError:
    return InvalidSystemError(
        "the response grows with frequency: E is singular and the transfer function has a "
        "polynomial part (it is improper), so it has no H2 norm. --keep-unstable "
        "(keep_unstable=True) keeps that part exactly and reduces the rest."
    )


@dataclass(frozen=True)
class _Split:
    """B and C^H in the finite deflating subspaces."""

    B: Array
    adjoint_C: Array
    accuracy: float
    index: int
    factor: _core.Factor


def _split(problem: Problem, top: float) -> _Split:
    B, adjoint_C = problem.core.ports()
    acceptable = max(_ACCEPTABLE, _ROUNDED * problem.description.precision)
    needless = None
    for index in range(1, _HIGHEST_INDEX + 1):
        # Rounding E makes the infinite poles only very fast ones, which need one more step to fade.
        best, power = None, index + (problem.description.precision > DOUBLE_PRECISION)
        for multiple in _SHIFT_FACTORS:
            factor = problem.core.factorize([multiple * top], True)[0]
            finite_B, accuracy = _finite_part(problem, factor, B, power, adjoint=False)
            if accuracy <= acceptable:
                if (norm(B - finite_B, axis=0) <= _SETTLED * norm(B, axis=0)).all():
                    needless = needless or _Split(B, adjoint_C, 0.0, 1, factor)
                finite_C, left = _finite_part(problem, factor, adjoint_C, power, adjoint=True)
                accuracy = max(accuracy, left)
            if best and not accuracy < best.accuracy:
                break  # rounding grows with the shift
            if accuracy <= acceptable:
                best = _Split(finite_B, finite_C, accuracy, index, factor)
            if accuracy <= _SETTLED:
                break
        if best:
            return best
    if needless:  # the inputs reach no infinite pole, whatever the outputs see
        return needless
    # A stiff model has poles at every size, and no gap. If its response decays, it needs none.
    shifts = [multiple * top for multiple in _DECAY_FACTORS]
    sizes = norm(problem.response(shifts), axis=(1, 2))
    decaying = np.cumprod((sizes[1:] <= sizes[:-1] / 30)[::-1]).sum()
    if decaying >= 2:
        return _Split(B, adjoint_C, 0.0, 1, problem.core.factorize([shifts[-2]], True)[0])
    problem.check_origin()
    raise InvalidSystemError(
        "E is singular, and its infinite poles cannot be told from the finite ones: the index is "
        f"above {_HIGHEST_INDEX}, or E is nearly singular as well. Eliminate the constraints, or "
        "set the negligible entries of E to zero."
    )


def _deflate(problem: Problem) -> tuple[Problem, tuple[Array, ...]]:
    top = problem.core.top_frequency()
    low = regular_factor(problem)
    split = _split(problem, top)
    B, adjoint_C = problem.core.ports()
    rest_B, rest_C = B - split.B, (adjoint_C - split.adjoint_C).conj().T
    x_high = problem.solve(split.factor, rest_B)
    polynomial = [rest_C @ x_high]
    ports, response = _least_changed(problem, low, split)
    if split.index > 1:
        # Rounding grows like a power of the shift here, so the values come from the low one.
        taylor = _taylor(problem, low, rest_B, rest_C, split.index)
        noise = max(split.accuracy**2, 1e-13) * norm(rest_C) * norm(x_high)
        negligible = _GROWTH * (response + norm(taylor[0])) + noise
        grows = norm(polynomial[0] - taylor[0]) > negligible
        high = split.factor.shift.real
        while len(taylor) > 1 and not (grows and _matters(taylor, high, negligible)):
            taylor.pop()
        shift = -low.shift.real
        polynomial = [
            sum(comb(k, j) * shift ** (k - j) * taylor[k] for k in range(j, len(taylor)))
            for j in range(len(taylor))
        ]
    constant = polynomial[0]
    constant[abs(constant) <= 1e-12 * (response + norm(constant))] = 0
    proper = problem.described(fastest_pole=BEYOND_SHIFT * split.factor.shift.real, ports=ports)
    return proper, tuple(polynomial)


def _least_changed(
    problem: Problem, factor: _core.Factor, split: _Split
) -> tuple[tuple[Array, Array], float]:
    """Ports of the strictly proper part, and the size of its response at the factor's shift.

    It takes only one projected side to remove the rest. So a port stays as it is if the response
    feels the rounding errors of its projection, as where its terms cancel in an acceleration.
    """
    given, projected = problem.core.ports(), [split.B, split.adjoint_C]
    losses = []
    for side in (0, 1):
        states = problem.solve(factor, projected[1 - side], adjoint=side == 0).conj().T
        sizes = norm(states @ projected[side], axis=0)
        losses.append(norm(states @ (given[side] - projected[side]), axis=0) / (sizes + 1e-300))
    side = int(losses[1].max() > losses[0].max())
    projected[side] = np.where(losses[side] > _SETTLED, given[side], projected[side])
    return (projected[0], projected[1]), float(norm(sizes))


def _taylor(problem: Problem, factor: _core.Factor, B: Array, C: Array, count: int) -> list[Array]:
    """The coefficients of ``C (sE - A)^-1 B`` around the factor's shift."""
    x, terms = problem.solve(factor, B), []
    for _ in range(count):
        terms.append(C @ x)
        x = -problem.solve(factor, problem.times(problem.pencil.E, x))
    return terms


def _matters(taylor: list[Array], shift: float, negligible: float) -> bool:
    """Whether the last term shows at the shift, beside rounding and the other terms."""
    sizes = [norm(term) * shift**k for k, term in enumerate(taylor)]
    return bool(sizes[-1] > negligible + 1e-3 * sum(sizes[1:-1]))


def regular_factor(problem: Problem) -> _core.Factor:
    """A well-conditioned factor at a moderate shift, which only a singular pencil lacks."""
    probe = np.random.default_rng(0).standard_normal((problem.system.order, 1))
    top = problem.core.top_frequency()
    for shift in (1.1e-3 * top, 0.7 * top, 1.7e-6 * top):
        try:
            factor = problem.factorize(shift)
        except SingularShiftError:
            continue
        load = problem.solve(factor, probe, True)
        x = problem.solve(factor, load / norm(load))
        # Row by row, the solution of a singular system is far too large for its right-hand side.
        if (
            norm(shift * (abs(problem.pencil.E) @ abs(x)) + abs(problem.pencil.A) @ abs(x))
            < SINGULAR_CONDITION
        ):
            return factor
    raise InvalidSystemError(
        "the pencil sE - A is singular for every s, so the model has no transfer function. In a "
        "structure, a port acts on a motion that has neither stiffness nor mass, such as an "
        "hourglass mode of elements with reduced integration: spread the port over a set of "
        "nodes, or use more layers or fully integrated elements. Otherwise look for an equation "
        "or a state that is empty or repeated in both A and E, such as a floating node or a free "
        "pressure level, and remove it."
    )


def _finite_part(
    problem: Problem, factor: _core.Factor, block: Array, power: int, adjoint: bool
) -> tuple[Array, float]:
    """The limit of (1 - (1 - N^power)^k) block, and the size of the last step."""
    scale = np.maximum(norm(block, axis=0), 1e-300)
    finite = np.zeros_like(block)
    sizes = [np.inf] * 3
    for _ in range(60):
        step = block - finite
        for _ in range(power):
            solved = problem.solve(factor, step, adjoint)
            step = factor.shift.real * problem.times(problem.pencil.E, solved, adjoint)
        finite += step
        scale = np.maximum(scale, norm(finite, axis=0))
        sizes.append((norm(step, axis=0) / scale).max())
        if sizes[-1] < 1e-16 or not sizes[-1] < sizes[-4] / 8:
            break
    return finite, float(sizes[-1])
