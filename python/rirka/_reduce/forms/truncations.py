"""Starts for a fit of samples: balanced truncations of the stand-in, with the norm's weights."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from ..._analysis.axis_norm import AxisNorm, Weighing
from ..._analysis.curve import Curve
from ..._analysis.dense_norm import CentredModel
from ..._types import Array
from .modal import Small

#: A Hankel value below this share of the largest is rounding error.
_ROUNDING = 1e-13
#: The Hankel-norm approximation sees the states down to this share of the floor, and aims at this
#: multiple of it, because at the floor its pencil is singular.
_NO_MATTER, _ABOVE_FLOOR = 1e-3, 1.0001


class Truncations:
    def __init__(self, axis_norm: AxisNorm, full: Curve) -> None:
        model = full.model if isinstance(full.model, CentredModel) else full.model.centred()
        (T, B, C), centre = model.form.triple, model.centre
        self._weighing = weighing = _quadrature(axis_norm, full)
        left, right = weighing.sides(full.constant.shape)
        shifts, roots = weighing.points - centre, weighing.roots
        R = _gramian_root(T, B, shifts, roots[:, None, None] * right)
        # Reversing the states keeps the transpose upper triangular.
        L = _gramian_root(
            T.T[::-1, ::-1], C.T[::-1], shifts, roots[:, None, None] * left.swapaxes(1, 2)
        )
        L = L[::-1].T
        U, self.values, Vh = la.svd(L @ T @ R, full_matrices=False)
        L, R = U.conj().T @ L, R @ Vh.conj().T
        self.most = int((self.values > _ROUNDING * self.values[0]).sum())
        # The response is C (P + (s - centre) values)^-1 B.
        self._P, self._B, self._C, self._centre = L @ R, L @ B, C @ R, centre
        self._D = axis_norm.axis.prepared.weighted_feedthrough

    def starts(self, order: int) -> Iterator[Small]:
        yield self.truncated(order)
        yield self.residualised(order)

    def truncated(self, order: int) -> Small:
        order = min(order, self.most)
        return self._modes(self._P[:order, :order], self._B[:order])

    def residualised(self, order: int) -> Small:
        """The other states follow at once, and so become a feedthrough."""
        order, P, B = min(order, self.most), self._P, self._B
        sizes = np.sqrt(norm(P[order:, order:], axis=0) + 1e-300)
        rest = np.hstack([P[order:, :order], B[order:]]) / sizes[:, None]
        if rest.size:
            rest = la.lstsq(
                P[order:, order:] / np.outer(sizes, sizes), rest, 1e-13, lapack_driver="gelsy"
            )[0]
        both = np.hstack([P[:order, :order], B[:order]]) - P[:order, order:] / sizes @ rest
        return self._modes(both[:, :order], both[:, order:])

    def hankel_approximation(self, order: int) -> Small:
        """Glover's, of a richer truncation, in the form that needs no exact balance."""
        size = int((self.values[: self.most] > _NO_MATTER * self.values[order]).sum())
        roots = np.sqrt(self.values[:size])
        A = self._centre * np.eye(size) - self._P[:size, :size] / np.outer(roots, roots)
        B, C = self._B[:size] / roots[:, None], self._C[:, :size] / roots
        P = la.solve_sylvester(A, A.conj().T, -B @ B.conj().T)
        Q = la.solve_sylvester(A.conj().T, A, -C.conj().T @ C)
        square = np.sort(abs(la.eigvals(Q @ P)))[-1 - order] * _ABOVE_FLOOR**2
        units = np.maximum(roots**2, np.sqrt(square))
        E = (Q @ P - square * np.eye(size)) / np.outer(units, units)
        poles, vectors = la.eig((square * A.conj().T + Q @ A @ P) / np.outer(units, units), E)
        inputs = la.lstsq(E @ vectors, Q @ B / units[:, None], 1e-15)[0]
        stable, rest = np.split(np.argsort(np.cos(np.angle(poles))), [order])
        # One pole is nearly infinite, and so a constant. The other unstable ones count by half.
        shares = np.where(abs(poles[rest]) < abs(poles[rest]).max(), 0.5, 1) / -poles[rest]
        outputs, points = C @ P / units @ vectors, self._weighing.points[:, None, None]
        values = outputs[:, stable] / (points - poles[stable]) @ inputs[stable]
        values = values + (outputs[:, rest] * shares @ inputs[rest]).real + self._D
        model = Small.of_modes(poles[stable], inputs[stable], self._D)
        return model.corrected(self._weighing, values, (), with_constant=True).balanced()

    def _modes(self, P: Array, B: Array) -> Small:
        roots = np.sqrt(self.values[: len(P)])
        rates, vectors = la.eig(P / np.outer(roots, roots))
        inputs = la.lstsq(vectors, B / roots[:, None], 1e-15)[0]
        return Small.of_modes(self._centre - rates, inputs, self._D)


def _quadrature(axis_norm: AxisNorm, full: Curve) -> Weighing:
    """Each side gets the root of the weight. A point stands for no more than its resonance."""
    omega = axis_norm.grid(np.zeros(0))
    omega = omega[omega > 0]
    reach = abs(1j * omega[:, None] - full.poles).min(axis=1, initial=np.inf)
    halves = np.diff(omega) / 2
    widths = np.minimum(np.r_[0, halves], reach) + np.minimum(np.r_[halves, 0], reach)
    points = 1j * np.r_[omega, -omega]
    weighing = axis_norm.weighing(points, full.at(points))
    gains = abs(full.gain(points).ravel()) if axis_norm.axis.peak else 1
    roots = np.sqrt(weighing.roots * gains * np.tile(widths, 2) / (2 * np.pi))
    return Weighing(points, roots, weighing.left, weighing.right)


def _gramian_root(T: Array, B: Array, shifts: Array, weights: Array) -> Array:
    """Of the sum over the solves ``(I + shift T)^-1 B weight``."""
    if not np.triu(T, 1).any():
        solves = B @ weights / (1 + shifts[:, None] * np.diag(T))[:, :, None]
    else:
        pencils = (np.eye(len(T)) + shift * T for shift in shifts)
        each = zip(pencils, B @ weights, strict=True)
        solves = np.array([la.solve_triangular(P, own, check_finite=False) for P, own in each])
    rows = solves.swapaxes(1, 2).reshape(-1, len(T))
    return np.asarray(np.linalg.qr(rows, mode="r")).T
