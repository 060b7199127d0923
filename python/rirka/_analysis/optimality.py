"""The optimality conditions of a reduced model, by fresh solves."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from .._errors import InvalidSystemError, SingularShiftError
from .._model.request import Request
from .._model.system import System
from .._prepare.pipeline import Prepared
from .._settings import Point
from .._solvers.blas import serial_blas
from .._solvers.problem import Machine, Problem
from .._solvers.singular import is_singular
from .._types import Array
from .dense_norm import SchurModel
from .norms import analyse, comparable, in_core_form
from .poles import ALL_POLES_LIMIT, mirrored_points

#: As in the core: a value below this share of its bound ||H|| / sqrt(2 Re s) is not known to eight
#: digits, so its defect is measured against that share.
_RESOLVABLE_SHARE = 1e-6
#: At a point: H b, H^H c, and minus the slope of c^H H b.
_Values = tuple[Array, Array, Any]


def optimality_residual(
    system: Any,
    rom: Any,
    *,
    threads: int | None = None,
    solver: Any = None,
    memory: float | str | None = None,
    keep_unstable: bool = False,
    match_dc: bool = False,
    input_weights: Any = None,
    output_weights: Any = None,
    keep_below: float | None = None,
) -> float:
    """The largest relative defect of the tangential Hermite conditions, by fresh solves.

    For each term ``c b^H / (s - pole)`` of `rom`, the strictly proper parts are compared in
    ``H(s) b``, ``c^H H(s)`` and ``c^H H'(s) b`` at ``s = -conj(pole)``.

    Parameters
    ----------
    system, rom, and the keywords
        As for `h2_error`.

    Returns
    -------
    float
        Zero at an optimum.

    Examples
    --------
    >>> system = rirka.examples.heat3d(512)
    >>> rirka.optimality_residual(system, rirka.reduce(system, 4)) < 1e-6
    True
    """
    options, (model, reduced) = locals(), comparable(system, rom)
    request = Request.of(model, options)
    if request.norm.filters:
        raise InvalidSystemError("an optimum behind a filter does not interpolate: use h2_error")
    require_reduced(reduced, request.keep.unstable)
    return analyse(model, Machine.of(options), request, partial(hermite_defect, rom=reduced))


def require_reduced(reduced: System, keep_unstable: bool) -> None:
    if reduced.order > ALL_POLES_LIMIT or (is_singular(reduced.E) and not keep_unstable):
        raise InvalidSystemError(
            f"the reduced model must have a regular E and at most {ALL_POLES_LIMIT} states: "
            "pass the full model first and the reduced one second"
        )


@serial_blas()
def hermite_defect(prepared: Prepared, rom: System, stand_in: SchurModel | None = None) -> float:
    """The `stand_in` of a measurement spares a large model a factorization at each shift."""
    problem, translated = prepared.problem, in_core_form(prepared, rom)
    if translated is None:
        return np.inf
    rom = translated
    if not rom.B.any() and prepared.kept:
        return 0.0
    points = mirrored_points(
        rom, one_of_each_pair=not (problem.system.is_complex or rom.is_complex)
    )
    small = SchurModel.of(rom)
    size, worst = small.norm() if small.poles.real.max() < 0 else 0.0, 0.0
    full = (
        _of_small(stand_in, points) if stand_in and prepared.is_large else _fresh(problem, points)
    )
    try:
        for (s, _, _), *both in zip(points, full, _of_small(small, points), strict=True):
            decay = 2 * abs(s.real) + 1e-150
            least = max(_RESOLVABLE_SHARE * size / np.sqrt(decay), 1e-150)
            for wanted, own, floor in zip(*both, (least, least, least / decay), strict=True):
                worst = max(worst, float(norm(wanted - own)) / max(float(norm(wanted)), floor))
    except (SingularShiftError, la.LinAlgError):
        return np.inf
    return worst


def _fresh(problem: Problem, points: list[Point]) -> Iterator[_Values]:
    problem.core.set_tolerance(1e-12)
    B, adjoint_C = problem.core.ports()
    factors = problem.factorize_each([s for s, _, _ in points], step_aside=False)
    for (_, b, c), factor in zip(points, factors, strict=True):
        x = problem.solve(factor, B @ b[:, None])[:, 0]
        y = problem.solve(factor, adjoint_C @ c[:, None], adjoint=True)[:, 0]
        yield adjoint_C.conj().T @ x, B.conj().T @ y, np.vdot(y, problem.pencil.E @ x)


def _of_small(model: SchurModel, points: list[Point]) -> Iterator[_Values]:
    T, B, C = model.triple
    for s, b, c in points:
        solve = partial(la.solve_triangular, s * np.eye(len(T)) - T)
        x, y = solve(B @ b), solve(C.conj().T @ c, trans="C")
        yield C @ x, B.conj().T @ y, np.vdot(y, x)
