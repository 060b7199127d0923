"""A small real model with a feedthrough, in the modal form that the fit of samples changes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from ..._analysis.axis_norm import Weighing
from ..._analysis.curve import Curve, times_factor
from ..._analysis.dense_norm import SchurModel
from ..._model.system import System
from ..._prepare.pipeline import Prepared
from ..._types import Array

#: A mirrored pole has at least this damping ratio.
_LEAST_DAMPING = 1e-12
#: In least squares, a value of this weight is exact to rounding.
_EXACT_WEIGHT = 1e7

Pins = Sequence[tuple[complex, Array]]


@dataclass(frozen=True, eq=False)
class Small:
    """Its response is the user's weighted one, without what is kept."""

    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def of_core(cls, prepared: Prepared, rom: System) -> "Small":
        return cls(
            rom.A, rom.B, *times_factor(rom.A, rom.B, rom.C, prepared.constant, prepared.factor)
        )

    def for_core(self, prepared: Prepared) -> tuple[System, Array]:
        """With the constant that the core's terms cannot hold, in the user's units."""
        a, b = prepared.factor
        C = la.solve(a * np.eye(len(self.A)) + b * self.A.T, self.C.T).T if b else self.C
        direct = (self.D - b * C @ self.B - prepared.constant) / prepared.weights
        return System(self.A, self.B, C), direct

    @classmethod
    def of_modes(cls, poles: Array, inputs: Array, D: Array) -> "Small":
        """Without outputs yet. The poles may be unstable, and their pairs not quite conjugate."""
        blocks, rows, left = [], [], list(np.argsort(abs(poles))[::-1])
        while left:
            pole, row = poles[k := left.pop()], inputs[k] / (norm(inputs[k]) + 1e-300)
            decay = max(abs(pole.real), _LEAST_DAMPING * abs(pole), 1e-100)
            gaps = abs(poles[left] - pole.conjugate())
            if gaps.min(initial=np.inf) < abs(pole.imag):
                del left[int(np.argmin(gaps))]
                blocks.append([[-decay, -pole.imag], [pole.imag, -decay]])
                rows += [row.real, row.imag]
            else:
                blocks.append([[-max(abs(pole), decay)]])
                rows.append((row * row[np.argmax(abs(row))].conjugate()).real)
        return cls(la.block_diag(*blocks), np.array(rows), np.zeros((len(D), len(rows))), D)

    def in_modes(self) -> "Small":
        """Without its outputs."""
        poles, vectors = la.eig(self.A)
        return Small.of_modes(poles, la.lstsq(vectors, self.B, 1e-15)[0], self.D)

    @cached_property
    def curve(self) -> Curve:
        return Curve(SchurModel.of_scaled(self.A, self.B, self.C), self.D)

    @property
    def transposed(self) -> "Small":
        return Small(self.A.T, self.C.T, self.B.T, self.D.T)

    def design(self, points: Array, roots: Array, with_constant: bool) -> Array:
        """The real matrix that takes the transposes of C, and of D, to the weighted values."""
        states = replace(self, C=np.eye(len(self.A)), D=np.zeros(1)).curve.at(points)
        identity = np.broadcast_to(np.eye(self.B.shape[1]), (len(points), *self.D.shape[1:] * 2))
        return stacked(np.hstack([states, identity]) if with_constant else states, roots)

    def corrected(
        self, weighing: Weighing, values: Array | None, pins: Pins, with_constant: bool
    ) -> "Small":
        """By other outputs: nearest to the values, or else to itself, and exact at the pins."""
        points = np.r_[weighing.points, [point for point, _ in pins]]
        roots, own = weighing.largest, self.curve.at(points)
        wanted = [own[: len(roots)] if values is None else values, *(P[None] for _, P in pins)]
        roots = np.r_[roots, [_EXACT_WEIGHT * norm(roots)] * len(pins)]
        design = self.design(points, roots, with_constant)
        sizes = norm(design, axis=0) + 1e-300
        change = (
            la.lstsq(
                design / sizes,
                stacked(np.concatenate(wanted) - own, roots),
                1e-16,
                lapack_driver="gelsy",
            )[0].T
            / sizes
        )
        C, D = np.split(change, [len(self.A)], axis=1)
        return replace(self, C=self.C + C, D=self.D + (D if with_constant else 0))

    def balanced(self) -> "Small":
        """With inputs and outputs of equal size in each group of coupled states."""
        groups = np.cumsum(np.r_[0, np.diag(self.A, 1) == 0])
        driven, seen = (np.bincount(groups, (P**2).sum(axis=1))[groups] for P in (self.B, self.C.T))
        scale = np.where(driven * seen > 0, (seen + 1e-300) / (driven + 1e-300), 1) ** 0.25
        return replace(self, B=self.B * scale[:, None], C=self.C / scale)


def stacked(values: Array, roots: Array) -> Array:
    """A row for each point and input, and real and imaginary parts below each other."""
    rows = (roots[:, None, None] * values).swapaxes(1, 2).reshape(-1, values.shape[1])
    return np.vstack([rows.real, rows.imag])
