"""Finds states in which the form of a first-order model proves it stable."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ..._settings import Term
from ..._types import Array
from .family import projected, shifted, summed

_ROUNDS, _STEPS, _TIGHTER, _NEAR_LEAST = 12, 30, 6, 0.03
#: A loss that is missing is made up for by this multiple, to keep clear of the edge.
_EXCESS = 1.3


def in_form(terms: list[Term], corners: Array) -> list[Term]:
    """The model in such states. Where it has none, it gets the loss that is missing."""
    states = _dissipating_states([summed(terms, "states", 0, corner) for corner in corners])
    turned = [_identity_lead(term) for term in projected(terms, states, la.inv(states).T)]
    losses = (summed(turned, "states", 0, corner) for corner in corners)
    missing = max(0, *(-la.eigvalsh(P + P.T)[0] / 2 for P in losses))
    return shifted(turned, _EXCESS * missing)


def _identity_lead(term: Term) -> Term:
    """A change of states leaves it so, but for rounding."""
    lead = (term.place, term.power) == ("states", 1)
    return replace(term, matrix=np.eye(len(term.matrix))) if lead else term


def _dissipating_states(losses: list[Array]) -> Array:
    """T for which ``T^-1 P T`` has a definite symmetric part for each P, or comes nearest to that.

    With ``X = T^-T T^-1``, a barrier method lowers the t that makes all ``X P + P^T X + t N``
    definite, until it is negative.
    """
    size = len(losses[0])
    rows, columns = np.triu_indices(size)
    units = np.zeros((len(rows) + 1, size, size))  # the last unknown is t
    units[range(len(rows)), rows, columns] = units[range(len(rows)), columns, rows] = 1
    families = [units]
    for P in losses:
        families.append(units @ P + P.T @ units)
        families[-1][-1] = np.diag(np.sqrt(np.linalg.norm(P, axis=0) * np.linalg.norm(P, axis=1)))
    trace, last = np.trace(units, axis1=1, axis2=2), np.eye(len(units))[-1]
    needed = (-la.eigvalsh(np.tensordot(trace, own, 1), own[-1])[0] for own in families[1:])
    x = trace + 4 * max(size, *needed) * last
    for weight in float(_TIGHTER) ** np.arange(_ROUNDS):
        for _ in range(_STEPS):
            slope, curvature = weight * last, np.zeros((len(x), len(x)))
            for family in families:
                root = np.linalg.inv(np.linalg.cholesky(np.tensordot(x, family, 1)))
                seen = root @ family @ root.T
                slope -= np.trace(seen, axis1=1, axis2=2)
                curvature += seen.reshape(len(x), -1) @ seen.reshape(len(x), -1).T
            # The trace of X stays.
            free, along = np.linalg.solve(curvature, np.column_stack([-slope, trace])).T
            step = free - along * (trace @ free) / (trace @ along)
            length = np.sqrt(abs(step @ curvature @ step))
            x = x + step / (1 + length)
            if length < 0.3:
                break
        # The least t lies within size * len(families) / weight of this one.
        if x[-1] < 0 or size * len(families) / weight < _NEAR_LEAST * x[-1]:
            break
    return np.asarray(la.inv(la.cholesky(np.tensordot(x, units, 1))))
