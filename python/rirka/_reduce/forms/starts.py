"""Projections from which the fit can start."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from ... import _core
from ..._analysis.axis_norm import AxisNorm
from ..._analysis.dense_norm import SchurModel
from ..._settings import Term
from ..._types import Array
from .family import Family, degree_of, projected, summed
from .local import Local
from .stand_in import RangeStandIn, Visit

#: The greedy start tries so many values and shifts.
_MOST_VALUES, _SHIFTS = 6, 24
#: The damping ratio of a mode that stands for many.
_BROAD = 0.7


def starts_from(stand_in: RangeStandIn, size: int) -> Iterator[list[Term]]:
    """With so many unknowns besides the kept modes. The first visit is at the centre."""
    span, visits = stand_in.span, stand_in.visits
    terms, degree, family = span.terms, degree_of(span.terms), span.family
    size, kept = min(size, span.size - family.kept), np.eye(span.size, family.kept)
    lead, stiffness = (summed(terms, "states", k, family.central_factors) for k in (degree, 0))
    V, W = ([span.coordinates(getattr(visit.local, side)) for visit in visits] for side in "VW")
    V = [own - kept @ (kept.T @ own) for own in V]
    weights = np.sqrt(np.concatenate([visit.local.shares for visit in visits]))
    bases = [_dominant(np.hstack(V), weights, stiffness, size)]
    if degree == 2:
        bases.append(_dominant(np.hstack(V), weights, lead, size))
        bases.append(_dominant(*_real_shapes(visits[0].local, V[0], lead, size), stiffness, size))
        with suppress(la.LinAlgError):
            bases.append(_largest_modes(stand_in, size))
    elif isinstance(visits[0].response.small, SchurModel) and not kept.size:
        bases.append(_greedy(terms, family, visits[:_MOST_VALUES], size))
    starts = [projected(terms, own, own) for own in (np.hstack([kept, one]) for one in bases)]
    yield from starts
    if degree == 2 and size > 1:
        with suppress(la.LinAlgError):
            yield _with_broad_mode(starts[0], family.central_factors)
    if degree == 1 and not kept.size:
        # Balanced truncation with the mean Gramians.
        right = np.hstack([own / norm(own) for own in V])
        left = np.hstack([dual * norm(own) for dual, own in zip(W, V, strict=True)])
        U, hankel, Vh = la.svd(left.T @ lead @ right, full_matrices=False)
        roots = np.sqrt(hankel[:size]) + 1e-150
        yield projected(terms, right @ Vh[:size].T / roots, left @ U[:, :size] / roots)


def _dominant(block: Array, weights: Array, metric: Array, size: int) -> Array:
    """The directions that hold most of the weighted columns, and others if those are too few."""
    values, vectors = la.eigh(metric + metric.T)
    image = np.sqrt(abs(values))[:, None] * (vectors.T @ block)
    factors = weights / np.maximum(norm(image, axis=0), 1e-300)
    mixing = la.svd(image * factors, full_matrices=False)[2][:size].T
    return np.asarray(la.qr(block * factors @ mixing)[0][:, :size])


def _with_broad_mode(terms: list[Term], factors: Array) -> list[Term]:
    """Damped heavily, the highest mode stands for all that are left out. No descent leads there
    from a sharp one."""
    K, M = (summed(terms, "states", power, factors) for power in (0, 2))
    squares, shapes = la.eigh(K + K.T, M + M.T)
    force = (M + M.T) @ shapes[:, -1:]
    damping = _BROAD * np.sqrt(abs(squares[-1])) * force @ force.T
    return [
        replace(term, matrix=term.matrix + damping)
        if (term.place, term.power, term.factor) == ("states", 1, 0) and term.freedom != "skew"
        else term
        for term in terms
    ]


def _greedy(terms: list[Term], family: Family, visits: Sequence[Visit], size: int) -> Array:
    """One solve at a time: at the value and the real shift where the error is largest."""
    factors = family.factors(np.array([visit.shares for visit in visits]))
    B, C = (summed(terms, place, 0, factors[0]) for place in ("inputs", "outputs"))
    pencils, weights = [], []
    for own, visit in zip(factors, visits, strict=True):
        sizes = abs(visit.response.poles)
        shifts = np.geomspace(sizes.min() / 2, sizes.max(), _SHIFTS)
        stiffness, lead = (summed(terms, "states", power, own) for power in (0, 1))
        pencils.append(stiffness + shifts[:, None, None] * lead)
        weights.append(np.sqrt(shifts) / visit.response.norm)
    P, weight = np.vstack(pencils), np.concatenate(weights)[:, None, None]
    solves, basis = np.linalg.solve(P, B[None]), B[:, :0]
    for _ in range(size):
        small = np.linalg.pinv(basis.T @ (P @ basis)) @ (basis.T @ B)
        gaps = weight * (C @ (solves - basis @ small))
        worst = np.argmax(norm(gaps, axis=(1, 2)))
        new = solves[worst] @ la.svd(gaps[worst])[2][0]
        basis = la.qr(np.column_stack([basis, new]), mode="economic")[0]
    return np.asarray(basis)


def _real_shapes(local: Local, V: Array, mass: Array, size: int) -> tuple[Array, Array]:
    """One for each pole pair or real pole of a model with twice that many states, and weights."""
    poles, vectors = la.eig(local.A[: 2 * size, : 2 * size])
    vectors = vectors[:, poles.imag >= 0]
    shapes = V[:, : len(vectors)] @ vectors
    phases = np.angle((shapes * (mass @ shapes)).sum(axis=0)) / 2
    weights = np.where(poles[poles.imag >= 0].imag > 0, 1, 0.3)
    return (shapes * np.exp(-1j * phases)).real, weights


def _largest_modes(stand_in: RangeStandIn, size: int) -> Array:
    """Of the undamped structure at the centre, each judged on its own in the norm."""
    family, poles = stand_in.family, stand_in.visits[0].local.found.shifts
    part = partial(summed, stand_in.span.terms, factors=family.central_factors)
    K, damping, M = (part("states", k) + part("states", k).T for k in range(3))
    shapes = la.eigh(M, K + abs(poles).min() ** 2 * M)[1][:, ::-1][:, family.kept :]
    k, d, m = ((shapes * (P @ shapes)).sum(axis=0) for P in (K, damping, M))
    peaks = (np.emath.sqrt(d**2 - 4 * m * k) - d) / (2 * m + 1e-300)
    points, roots = _core.rule_for(
        stand_in.norm.axis.band, peaks[peaks.real < 0], size, False, True
    )
    full = stand_in.visits[0].response
    roots = roots * AxisNorm(stand_in.norm.axis, full).weighing(points, full.at(points)).largest
    s, (c, cv) = points[:, None], (norm(part("outputs", k) @ shapes, axis=0) for k in (0, 1))
    gains = (c + s * cv) / (k + s * d + s**2 * m)
    gains = (gains - c / k) / s if stand_in.norm.step else gains
    sizes = norm(roots[:, None] * gains, axis=0) * norm(shapes.T @ part("inputs", 0), axis=1)
    return np.asarray(shapes[:, np.argsort(-sizes)[:size]])
