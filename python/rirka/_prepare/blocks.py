"""Small models of kept poles and of a polynomial part, with no more states than the ports see."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from .._model.realisation import derivative_chain
from .._types import Array
from .invariant import Subspaces, real_span
from .origin import INVISIBLE, visible_share

#: The share of a small matrix that its decompositions can lose.
_COMPUTED = 1e-14
#: Each mode that is left out can add one rounding error to the others.
_ACCUMULATED = 3


@dataclass(frozen=True)
class Block:
    """States of the kept part, with their columns of V and W."""

    A: Array
    E: Array
    B: Array
    C: Array
    V: Array
    W: Array
    poles: tuple[complex, ...]
    #: So many of the last poles are stable ones that belong to a free motion.
    decays: int = 0

    def response(self, s: Any) -> Array:
        """At a point, or at each of a stack."""
        pencil = s * self.E - self.A
        B = np.broadcast_to(self.B, (*pencil.shape[:-1], self.B.shape[1]))
        return np.asarray(self.C @ np.linalg.solve(pencil, B))

    def real_form(self) -> "Block":
        """Together with its conjugate."""

        def parts(P: Array, gain: float) -> Array:
            return np.hstack([gain * P.real, -gain * P.imag])

        A = np.block([[self.A.real, -self.A.imag], [self.A.imag, self.A.real]])
        B = np.vstack([self.B.real, self.B.imag])
        poles = (*self.poles, *np.conj(self.poles))
        return Block(
            A, np.eye(len(A)), B, parts(self.C, 2), parts(self.V, 2), parts(self.W, 1), poles
        )


def cluster_block(
    pole: complex,
    N: Array,
    spaces: Subspaces,
    ports: tuple[Array, Array],
    rounding: float,
    sensitivity: float,
    leeway: float,
) -> Block:
    """For ``Y^H A X = pole + N``. N is known up to `rounding`, X and Y to a relative `sensitivity`.

    Modes are left out if the ports see no more of them than this share, `leeway`, of those errors.
    """
    X, Y, (B, adjoint_C) = spaces.X, spaces.Y, ports
    rounding += _COMPUTED * norm(N)
    if leeway:
        sensitivity, least = leeway * sensitivity, max(leeway * rounding, _COMPUTED * norm(N))
        reached = _reached(N, visible_share(Y, B, sensitivity), least)
        outputs = reached.conj().T @ visible_share(X, adjoint_C, sensitivity)
        seen = reached @ _reached((reached.conj().T @ N @ reached).conj().T, outputs, least)
        X, Y, N = X @ seen, Y @ seen, seen.conj().T @ N @ seen
    U, N = _staircase(N, _ACCUMULATED * rounding)
    X, Y = X @ U, Y @ U
    poles = tuple(pole + (la.eigvals(N) if np.tril(N, -1).any() else np.diag(N)))
    identity = np.eye(len(N))
    return Block(
        pole * identity + N, identity, Y.conj().T @ ports[0], ports[1].conj().T @ X, X, Y, poles
    )


def _reached(N: Array, inputs: Array, rounding: float) -> Array:
    """An orthonormal basis without the modes that inputs of size one do not reach.

    This is Hautus's test. A Krylov space would amplify the rounding errors between close poles.
    """
    Q = np.eye(len(N))
    for pole in [0, *np.linalg.eigvals(N)]:
        while Q.size:
            shifted = Q.conj().T @ N @ Q - (pole if pole.imag else pole.real) * np.eye(Q.shape[1])
            U, sizes, _ = la.svd(np.hstack([shifted / max(rounding, 1e-300), Q.conj().T @ inputs]))
            missed = U[:, sizes < 1]
            if not missed.size:
                break
            missed = missed if np.iscomplexobj(N) else real_span(missed)
            Q = Q @ la.qr(missed)[0][:, missed.shape[1] :]
    return Q


def _staircase(N: Array, rounding: float) -> tuple[Array, Array]:
    """U and ``U^H N U``, with exact zeros for the eigenvalues that are zero within rounding."""
    N, U, done = N.copy(), np.eye(len(N), dtype=N.dtype), 0
    while done < len(N):
        _, sizes, Vh = la.svd(N[done:, done:])
        count = int((sizes <= rounding).sum())
        turn = Vh[::-1].conj().T if count else la.schur(N[done:, done:])[1]
        N[:, done:], U[:, done:] = N[:, done:] @ turn, U[:, done:] @ turn
        N[done:] = turn.conj().T @ N[done:]
        if not count:
            rest = N[done:, done:] = np.triu(N[done:, done:], -1)
            # The diagonal of a Schur form holds the real parts.
            N[done:, done:] -= np.diag(
                rest.diagonal().real * (abs(rest.diagonal().real) <= rounding)
            )
            break
        N[done:, done : done + count] = 0
        done += count
    return U, N


def polynomial_block(coefficients: Sequence[Array], states: int) -> Block:
    """A chain of derivatives of those directions of the inputs that it uses."""
    stacked = np.vstack([M / max(norm(M), 1e-300) for M in coefficients])
    G = la.orth(stacked.conj().T, INVISIBLE).conj().T if stacked.any() else stacked[:0]
    A, E, B, C = derivative_chain(coefficients, G)
    none = np.zeros((states, len(E)))
    return Block(A, E, B, C, none, none, ())
