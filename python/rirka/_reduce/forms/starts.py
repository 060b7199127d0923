"""Projections from which the fit can start."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from ..._settings import Term
from ..._types import Array
from .family import degree_of, projected, summed
from .local import Local
from .span import Span

#: The greedy start tries so many values and shifts.
_MOST_VALUES, _SHIFTS = 6, 24


def starts_from(
    span: Span, locals_: Sequence[Local], places: Sequence[Array], size: int
) -> Iterator[list[Term]]:
    """With so many unknowns. The first of the local models is at the centre."""
    terms, degree, family = span.terms, degree_of(span.terms), span.family
    size, centre = min(size, span.size), family.central_factors
    lead, stiffness = (summed(terms, "states", power, centre) for power in (degree, 0))
    V, W = ([span.coordinates(getattr(local, side)) for local in locals_] for side in "VW")
    weights = np.sqrt(np.concatenate([local.shares for local in locals_]))
    bases = [_dominant(np.hstack(V), weights, stiffness, size)]
    if degree == 2:
        bases.append(_dominant(np.hstack(V), weights, lead, size))
        bases.append(_dominant(*_real_shapes(locals_[0], V[0], lead, size), stiffness, size))
    else:
        bases.append(_greedy(terms, family.factors(np.array(places)), locals_, size))
    yield from (projected(terms, basis, basis) for basis in bases)
    if degree == 1:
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


def _greedy(terms: list[Term], factors: Array, locals_: Sequence[Local], size: int) -> Array:
    """One solve at a time: at the value and the real shift where the error is largest."""
    B, C = (summed(terms, place, 0, factors[0]) for place in ("inputs", "outputs"))
    pencils, weights = [], []
    for own, local in zip(factors[:_MOST_VALUES], locals_, strict=False):
        sizes = abs(local.response.small.poles)
        shifts = np.geomspace(sizes.min() / 2, sizes.max(), _SHIFTS)
        stiffness, lead = (summed(terms, "states", power, own) for power in (0, 1))
        pencils.append(stiffness + shifts[:, None, None] * lead)
        weights.append(np.sqrt(shifts) / local.response.norm)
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
