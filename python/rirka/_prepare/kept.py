"""The part of a model that is kept exactly, with no more states than the ports see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.sparse.csgraph import connected_components

from .._errors import InvalidSystemError
from .._model.checks import to_dense
from .._model.system import System
from .._solvers.singular import is_singular
from .._types import Array
from .invariant import subspaces_of
from .step import KeptPartsDiffer, Reduced, Step

#: A coupling below this share of the port, or of the block, is rounding error.
_INVISIBLE = 1e-10
#: Two kept parts count as the same if their responses agree this well.
_SAME = 1e-6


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

    def response(self, s: complex) -> Array:
        return np.asarray(self.C @ np.linalg.solve(s * self.E - self.A, self.B))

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
    X: Array,
    Y: Array,
    ports: tuple[Array, Array],
    rounding: float,
    minimal: bool = True,
) -> Block:
    """For ``Y^H A X = pole + N``, where N is nilpotent up to `rounding`."""
    B, adjoint_C = ports
    for _ in range(2 * minimal):
        # What the inputs reach, and then the same for the adjoint.
        Y, R = la.qr(Y, mode="economic")
        X, N = X @ R.conj().T, la.solve_triangular(R, N @ R.conj().T, trans="C")
        reached = _krylov_space(N, Y.conj().T @ B / np.maximum(norm(B, axis=0), 1e-300), rounding)
        X, Y, N = Y @ reached, X @ reached, (reached.conj().T @ N @ reached).conj().T
        B, adjoint_C = adjoint_C, B
        if not N.size:
            break
    U, N = _staircase(N, rounding)
    X, Y = X @ U, Y @ U
    poles = tuple(pole + (la.eigvals(N) if np.tril(N, -1).any() else np.diag(N)))
    identity = np.eye(len(N))
    return Block(
        pole * identity + N, identity, Y.conj().T @ ports[0], ports[1].conj().T @ X, X, Y, poles
    )


def _krylov_space(N: Array, start: Array, rounding: float) -> Array:
    Q, block, least = start[:, :0], start, _INVISIBLE
    while block.shape[1] and Q.shape[1] < len(Q):
        for _ in range(2):
            block = block - Q @ (Q.conj().T @ block)
        U, sizes, _ = la.svd(block, full_matrices=False)
        new = U[:, sizes > least][:, : len(Q) - Q.shape[1]]
        Q, block, least = np.hstack([Q, new]), N @ new, rounding + _INVISIBLE * norm(N)
    return Q


def _staircase(N: Array, rounding: float) -> tuple[Array, Array]:
    """U and ``U^H N U``, with exact zeros for the eigenvalues that are zero within rounding."""
    N, U, done = N.copy(), np.eye(len(N), dtype=N.dtype), 0
    while done < len(N):
        _, sizes, Vh = la.svd(N[done:, done:])
        count = int((sizes <= rounding + 1e-13 * norm(N)).sum())
        turn = Vh[::-1].conj().T if count else la.schur(N[done:, done:])[1]
        N[:, done:], U[:, done:] = N[:, done:] @ turn, U[:, done:] @ turn
        N[done:] = turn.conj().T @ N[done:]
        if not count:
            N[done:, done:] = np.triu(N[done:, done:], -1)
            break
        N[done:, done : done + count] = 0
        done += count
    return U, N


def polynomial_block(coefficients: Sequence[Array], states: int) -> Block:
    """A chain ``x0 = -G u``, ``x(k+1) = xk'`` on the directions G of the inputs that it uses."""
    stacked = np.vstack([M / max(norm(M), 1e-300) for M in coefficients])
    G = la.orth(stacked.conj().T, _INVISIBLE).conj().T if stacked.any() else stacked[:0]
    degree, rank = len(coefficients) - 1, len(G)
    E = np.kron(np.eye(degree + 1, k=-1), np.eye(rank))
    B = np.vstack([-G, np.zeros((degree * rank, G.shape[1]))])
    C = np.hstack([M @ G.conj().T for M in coefficients])
    none = np.zeros((states, len(E)))
    return Block(np.eye(len(E)), E, B, C, none, none, ())


@dataclass(frozen=True)
class Kept(Step):
    blocks: tuple[Block, ...]
    #: Whether a constant of the kept part counts, or belongs to the feedthrough.
    with_constant: bool
    #: Real poles that were not resolved from zero lie within this of it.
    near_zero: float = 0.0

    @property
    def states(self) -> int:
        return sum(len(block.A) for block in self.blocks)

    @property
    def poles(self) -> Array:
        return np.array([pole for block in self.blocks for pole in block.poles], dtype=complex)

    def restore(self, reduced: Reduced) -> Reduced:
        rom = reduced.rom
        own = Block(to_dense(rom.A), to_dense(rom.E), rom.B, rom.C, reduced.V, reduced.W, ())
        parts = (*self.blocks, *[own] * bool(rom.B.any() or not self.blocks))
        return replace(
            reduced,
            rom=_sum_of([(p.A, p.E, p.B, p.C) for p in parts], rom.D),
            V=np.hstack([p.V for p in parts]),
            W=np.hstack([p.W for p in parts]),
        )

    def translate(self, rom: System) -> System:
        stable, kept = _split_small(rom, self.near_zero)
        own = [(block.A, block.E, block.B, block.C) for block in self.blocks]
        sizes = abs(np.r_[self.poles, *(la.eigvals(A) for A, *_ in stable)])
        sizes = sizes[sizes > self.near_zero]
        points = (
            np.geomspace(sizes.min(), sizes.max(), 5) * (0.6 + 0.9j)
            if sizes.size
            else np.array([1j])
        )
        points = np.r_[points, 2 * points[-1]]
        mine, theirs = (_response(parts, points, rom.D.shape) for parts in (own, kept))
        scale = norm(mine, axis=(1, 2)) + norm(theirs, axis=(1, 2))
        gaps = mine - theirs
        if not self.with_constant:
            gaps, scale = np.diff(gaps, axis=0), scale[1:] + scale[:-1]
        if (norm(gaps, axis=(1, 2)) > _SAME * scale).any():
            raise KeptPartsDiffer
        return _sum_of(stable, rom.D) if stable else silent_model(rom)


_Part = tuple[Array, Array, Array, Array]


def silent_model(like: System) -> System:
    """Stands for a model without states."""
    return System(-1, np.zeros((1, like.inputs)), np.zeros((like.outputs, 1)))


def stable_part(rom: System) -> System:
    parts = _split_small(rom, 0.0)[0]
    return _sum_of(parts, rom.D) if parts else silent_model(rom)


def _sum_of(parts: Sequence[_Part], D: Array) -> System:
    A, E, B, C = zip(*parts, strict=True)
    return System(la.block_diag(*A), np.vstack(B), np.hstack(C), D, la.block_diag(*E))


def _response(parts: Sequence[_Part], points: Array, shape: tuple[int, ...]) -> Array:
    zero = np.zeros(shape, complex)
    return np.array(
        [sum((C @ np.linalg.solve(s * E - A, B) for A, E, B, C in parts), zero) for s in points]
    )


def _split_small(rom: System, near_zero: float) -> tuple[list[_Part], list[_Part]]:
    """Its stable and its other parts. Those that it holds apart stay as they are."""
    whole = to_dense(rom.A), to_dense(rom.E)
    count, labels = connected_components(
        sp.csr_array(abs(whole[0]) + abs(whole[1])), directed=False
    )
    stable: list[_Part] = []
    kept: list[_Part] = []
    for label in range(count):
        at = labels == label
        A, E = (M[np.ix_(at, at)] for M in whole)
        B, C = rom.B[at], rom.C[:, at]
        if is_singular(E):
            if np.isfinite(la.eigvals(A, E)).any():
                raise InvalidSystemError(
                    "the reduced model mixes its polynomial part with its poles: give it as a sum "
                    "of the two, as reduce does"
                )
            kept.append((A, E, B, C))
            continue
        A, B = la.solve(E, A), la.solve(E, B)
        poles = la.eigvals(A)
        decays = (poles.real < -1e-13 * abs(poles)) & (abs(poles) > near_zero + 1e-15 * norm(A))
        for chosen, parts in ((decays, stable), (~decays, kept)):
            R = L = np.eye(len(A))
            if chosen.any() and not chosen.all():
                R, L = subspaces_of(A, poles[chosen])
            if chosen.any():
                parts.append((L.conj().T @ A @ R, np.eye(chosen.sum()), L.conj().T @ B, C @ R))
    return stable, kept
