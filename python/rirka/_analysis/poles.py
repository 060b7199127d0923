"""Poles and eigenvectors."""

import numpy as np
import scipy.linalg as la

from .. import _core
from .._errors import InvalidSystemError
from .._model.checks import to_dense, whole_number
from .._model.system import System
from .._prepare.krylov import Krylov
from .._prepare.rescale import rescale_by_response
from .._settings import Point
from .._solvers.blas import serial_blas
from .._solvers.problem import Machine, Problem
from .._solvers.singular import is_singular
from .._types import Array

#: The dense eigenvalue problem takes minutes here.
ALL_POLES_LIMIT = 5000
#: Of the search for the slowest poles: where they are the answer, and where they are a start.
PATIENT, _BRIEF = 300, 10


def poles(system: System, count: int | None) -> Array:
    if scaled := rescale_by_response(system):
        system = scaled.system
    n = system.order
    if count is not None:
        count = whole_number("count", count, 1, n)
        with serial_blas():
            problem = Problem(system)
            origin = problem.core.factorize([0], True)[0]
            found = Krylov(problem, origin).nearest(count, PATIENT)[0]
        if len(found) < count and not is_singular(system.E):
            raise InvalidSystemError(
                f"only {len(found)} of the {count} poles nearest zero converged: ask for fewer"
            )
        return found
    if n > ALL_POLES_LIMIT:
        raise InvalidSystemError(
            f"all poles of {n} states are too many to compute (limit {ALL_POLES_LIMIT}): "
            "poles(count) gives those nearest zero"
        )
    problem = Problem(system, Machine(threads=1))
    A, E = problem.pencil.A.toarray(), problem.pencil.E.toarray()
    if is_singular(E):
        A, E = _without_infinite_poles(A, E)
    diagonal = np.count_nonzero(E) == np.count_nonzero(np.diag(E))
    values = la.eigvals(A / np.diag(E)[:, None]) if diagonal else la.eigvals(A, E)
    return np.asarray(values[np.lexsort((values.imag, abs(values)))])


def _without_infinite_poles(A: Array, E: Array) -> tuple[Array, Array]:
    """A staircase reduction: rounding would turn a chain of infinite poles into finite ones."""
    negligible = 1e-13 * np.linalg.norm(E)
    while len(E):
        U, sizes, _ = la.svd(E)
        rank = int((sizes > negligible).sum())
        if rank == len(E):
            break
        constraints = U[:, rank:].conj().T @ A
        free = la.qr(constraints.conj().T)[0][:, len(E) - rank :]
        A, E = (U[:, :rank].conj().T @ M @ free for M in (A, E))
    return A, E


def eigenvector_basis(problem: Problem, origin: _core.Factor, count: int) -> Array:
    """The paper's option 1, in real columns for a real model."""
    values, vectors = Krylov(problem, origin).nearest(count, _BRIEF)
    if problem.system.is_complex:
        return vectors
    columns = []
    for k, value in enumerate(values):
        if value.imag == 0:
            columns.append(vectors[:, k].real)
        elif value.conjugate() not in values[:k]:
            columns += [vectors[:, k].real, vectors[:, k].imag]
    return np.array(columns[:count]).reshape(-1, problem.system.order).T


def mirrored_points(rom: System, one_of_each_pair: bool) -> list[Point]:
    """``(-conj(pole), b, c)`` for the terms ``c b^H / (s - pole)`` of a small model."""
    mass = la.lu_factor(to_dense(rom.E))
    values, left, right = la.eig(la.lu_solve(mass, to_dense(rom.A)), left=True)
    inputs = left.conj().T @ la.lu_solve(mass, rom.B)
    points = []
    for value, b, c in zip(values, inputs.conj(), (rom.C @ right).T, strict=True):
        if not (one_of_each_pair and value.imag < 0):
            b, c = (v / np.linalg.norm(v) if v.any() else np.ones(len(v)) for v in (b, c))
            points.append((-complex(value).conjugate(), b, c))
    return points
