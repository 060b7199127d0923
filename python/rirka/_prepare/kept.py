"""The step that sets aside what is kept exactly, and adds it to the reduced model again."""

from collections.abc import Callable, Sequence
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
from .blocks import Block
from .invariant import subspaces_of
from .origin import SPOILT
from .step import KeptPartsDiffer, Reduced, Step

#: Two kept parts, or two of their poles, count as the same if they agree this well.
_SAME = 1e-6
#: A, E, B and C.
_Part = tuple[Array, Array, Array, Array]


@dataclass(frozen=True)
class Kept(Step):
    blocks: tuple[Block, ...]
    #: Whether a constant of the kept part counts, or belongs to the feedthrough.
    with_constant: bool
    #: As in SlowPoles.
    nullity: int
    sensitivity: float
    resolution: float
    #: The states that would have been kept, if the order left no room for them; else zero.
    wanted: int

    @property
    def states(self) -> int:
        return sum(len(block.A) for block in self.blocks)

    @property
    def poles(self) -> Array:
        return np.array([pole for block in self.blocks for pole in block.poles], dtype=complex)

    @property
    def own_poles(self) -> Array:
        """Without the decays that only go along with a pole at zero."""
        own = (block.poles[: len(block.poles) - block.decays] for block in self.blocks)
        return np.array([pole for poles in own for pole in poles], dtype=complex)

    @property
    def _parts(self) -> list[_Part]:
        return [(block.A, block.E, block.B, block.C) for block in self.blocks]

    def stable_part(self) -> System | None:
        parts = _split_parts(self._parts)[0]
        return _sum_of(parts, None) if parts else None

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
        """What a model lacks of the stable kept poles is part of its error."""
        parts = _parts_of(rom)
        rest, kept = _split_parts(parts, self.poles[self.poles.real < 0])
        if not self._agree(self._parts, kept, rest, _SAME):
            (rest, kept), (stable, own) = _split_parts(parts), _split_parts(self._parts)
            # Without its decay, a pole at zero has a residue only as good as the digits.
            slowest = abs(self.poles[self.poles.real < 0]).min(initial=np.inf)
            if not self._agree(own, kept, rest, max(_SAME, min(self.resolution / slowest, SPOILT))):
                raise KeptPartsDiffer
            rest += [(A, E, B, -C) for A, E, B, C in stable]
        return _sum_of(rest, rom.D) if rest else silent_model(rom)

    def _agree(self, own: list[_Part], other: list[_Part], rest: list[_Part], share: float) -> bool:
        sizes = abs(np.r_[self.poles, *(la.eigvals(A) for A, *_ in rest)])
        sizes = sizes[sizes > 0] if sizes.any() else np.ones(1)
        points = np.geomspace(sizes.min(), sizes.max(), 5) * (0.6 + 0.9j)
        points = np.r_[points, 2 * points[-1]]
        mine, theirs = np.broadcast_arrays(_response(own, points), _response(other, points))
        gaps, scale = mine - theirs, norm(mine, axis=(1, 2)) + norm(theirs, axis=(1, 2))
        if not self.with_constant:
            gaps, scale = np.diff(gaps, axis=0), scale[1:] + scale[:-1]
        return bool((norm(gaps, axis=(1, 2)) <= share * scale).all())


def silent_model(like: System) -> System:
    """Stands for a model without states."""
    return System(-1, np.zeros((1, like.inputs)), np.zeros((like.outputs, 1)))


def stable_part(rom: System) -> System:
    return set_apart(rom, np.zeros(0))[0]


def set_apart(rom: System, exempt: Array) -> tuple[System, Callable[[Array], Array]]:
    """The stable poles that are not `exempt`, and the response of all else at given points."""
    stable, kept = _split_parts(_parts_of(rom), exempt)

    def response(points: Array) -> Array:
        return np.broadcast_to(_response(kept, points), (len(points), *rom.D.shape))

    return _sum_of(stable, rom.D) if stable else silent_model(rom), response


def _sum_of(parts: Sequence[_Part], D: Array | None) -> System:
    A, E, B, C = zip(*parts, strict=True)
    return System(la.block_diag(*A), np.vstack(B), np.hstack(C), D, la.block_diag(*E))


def _response(parts: Sequence[_Part], points: Array) -> Array:
    zero = np.zeros((1, 1), complex)
    return np.array(
        [sum((C @ np.linalg.solve(s * E - A, B) for A, E, B, C in parts), zero) for s in points]
    )


def _parts_of(rom: System) -> list[_Part]:
    """Those that it holds apart, which so stay as they are."""
    A, E = to_dense(rom.A), to_dense(rom.E)
    count, labels = connected_components(sp.csr_array(abs(A) + abs(E)), directed=False)
    masks = (labels == label for label in range(count))
    return [(A[np.ix_(at, at)], E[np.ix_(at, at)], rom.B[at], rom.C[:, at]) for at in masks]


def _split_parts(
    parts: Sequence[_Part], exempt: Sequence[complex] | Array = ()
) -> tuple[list[_Part], list[_Part]]:
    """Into the stable poles that are not `exempt`, and all else."""
    stable: list[_Part] = []
    kept: list[_Part] = []
    for A, E, B, C in parts:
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
        decays = (poles.real < -1e-13 * abs(poles)) & (abs(poles) > 1e-15 * norm(A))
        decays &= abs(poles[:, None] - exempt).min(axis=1, initial=np.inf) > _SAME * abs(poles)
        for chosen, found in ((decays, stable), (~decays, kept)):
            R = L = np.eye(len(A))
            if chosen.any() and not chosen.all():
                R, L = subspaces_of(A, poles[chosen])
            if chosen.any():
                found.append((L.conj().T @ A @ R, np.eye(chosen.sum()), L.conj().T @ B, C @ R))
    return stable, kept
