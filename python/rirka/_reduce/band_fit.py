"""Least squares on a quadrature rule, over stable poles and tangential directions.

Levenberg-Marquardt steps on all parameters, each followed by the best C for the new poles and B.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from .._solvers.band import Rule
from .._types import Array

#: A pole that the band pushes towards the axis stops at this damping ratio, or at its first one.
_LEAST_DAMPING = 1e-3
#: The iteration ends when steps gain less than this share of the squared error.
_LEAST_GAIN = 1e-5


@dataclass(frozen=True)
class Modes:
    """``C (s - poles)^-1 B``. If real, the real poles come first, and the conjugates last."""

    poles: Array
    B: Array
    C: Array
    real: bool

    @classmethod
    def of(cls, A: Array, B: Array, C: Array) -> "Modes":
        """With unstable poles mirrored."""
        poles, vectors = la.eig(A)
        B, C, real = np.linalg.solve(vectors, B), C @ vectors, not np.iscomplexobj(A)
        poles = np.minimum(-abs(poles.real), -1e-12 * abs(poles)) + 1j * poles.imag
        upper = np.flatnonzero(poles.imag > 0)
        order = np.r_[np.flatnonzero(poles.imag == 0), upper, upper] if real else np.arange(len(A))
        return cls(
            poles[order], B[order].astype(complex), C[:, order].astype(complex), real
        ).tidied(len(upper) * real)

    @property
    def pairs(self) -> int:
        return int((self.poles.imag != 0).sum()) // 2 * self.real

    def tidied(self, pairs: int) -> "Modes":
        """With exact conjugates, and rows of B of length one."""
        sizes = np.maximum(norm(self.B, axis=1), 1e-300)
        poles, B, C = self.poles.copy(), self.B / sizes[:, None], (self.C * sizes).T
        single = len(poles) - 2 * pairs
        for part in (poles, B, C) if self.real else ():
            part[:single] = part[:single].real
            part[single + pairs :] = part[single : single + pairs].conj()
        return Modes(poles, B, C.T, self.real)

    def without(self, index: int) -> "Modes":
        stays = (self.poles != self.poles[index]) & (
            (self.poles != self.poles[index].conjugate()) | (not self.real)
        )
        return Modes(self.poles[stays], self.B[stays], self.C[:, stays], self.real)

    def __call__(self, points: Array) -> Array:
        return np.asarray(self.C / (points[:, None, None] - self.poles) @ self.B)

    def matrices(self) -> tuple[Array, Array, Array]:
        """Real if the model is, with a 2 x 2 block for each pair."""
        if not self.real:
            return np.diag(self.poles), self.B, self.C
        single = len(self.poles) - 2 * self.pairs
        A, B, C = (
            [np.diag(self.poles[:single].real)],
            [self.B[:single].real],
            [self.C[:, :single].real],
        )
        for k in range(single, single + self.pairs):
            pole, b, c = self.poles[k], self.B[k], self.C[:, k]
            A.append(np.array([[pole.real, -pole.imag], [pole.imag, pole.real]]))
            B.append(np.array([b.real, b.imag]))
            C.append(2 * np.array([c.real, -c.imag]).T)
        return la.block_diag(*A[0 if single else 1 :]), np.vstack(B), np.hstack(C)


class Fit:
    def __init__(self, rule: Rule, values: Array, real: bool) -> None:
        points, roots = rule.points, rule.roots
        if real:
            points, values = np.r_[points, points.conj()], np.concatenate([values, values.conj()])
            roots = np.r_[roots, roots] / np.sqrt(2)
        self._points, self._roots = points[:, None], roots[:, None]
        self._shape = values.shape[1:]
        self._values = self._roots * values.reshape(len(values), -1)

    def _residual(self, modes: Modes, basis: Array) -> Array:
        terms = modes.C.T[:, :, None] * modes.B[:, None, :]
        return np.asarray(self._values - basis @ terms.reshape(len(terms), -1))

    def projected(self, modes: Modes) -> tuple[Modes, float]:
        """With the best C, and its error."""
        r, (p, m) = len(modes.poles), self._shape
        basis = self._roots / (self._points - modes.poles)
        applied, R = la.qr_multiply(basis, self._values.conj().T)
        design = (R[:, None, :] * modes.B.T).reshape(-1, r)
        target = applied.conj().T.reshape(-1, p, m).swapaxes(1, 2).reshape(-1, p)
        sizes = norm(design, axis=0) + 1e-300
        C = (np.linalg.lstsq(design / sizes, target, rcond=1e-13)[0] / sizes[:, None]).T
        modes = Modes(modes.poles, modes.B, C, modes.real).tidied(modes.pairs)
        return modes, float(norm(self._residual(modes, basis)))

    def pruned(self, modes: Modes, order: int) -> Modes:
        """Without the poles that are missed least, down to the order or one below."""
        while len(modes.poles) > order:
            modes = self.projected(modes)[0]
            basis = self._roots / (self._points - modes.poles)
            gram = (basis.conj().T @ basis) * (modes.B.conj() @ modes.B.T)
            size = np.sqrt(gram.diagonal().real)
            inverse = la.pinvh(gram / size / size[:, None]).diagonal().real / size**2
            loss = norm(modes.C, axis=0) ** 2 / inverse
            if len(modes.poles) == order + 1 and modes.real and (modes.poles.imag == 0).any():
                loss[modes.poles.imag != 0] = np.inf
            modes = modes.without(int(np.argmin(loss)))
        return modes

    def _normal_equations(self, modes: Modes) -> tuple[Array, Array]:
        """In the poles, B and C by modes."""
        B, C = modes.B, modes.C.T
        r, (p, m) = len(B), self._shape
        basis = self._roots / (self._points - modes.poles)
        both = np.hstack([basis, basis / (self._points - modes.poles)])
        gram = both.conj().T @ both
        plain, mixed, sloped = gram[:r, :r], gram[:r, r:], gram[r:, r:]
        seen = (both.conj().T @ self._residual(modes, basis)).reshape(2, r, p, m)
        BB, CC = B.conj() @ B.T, C.conj() @ C.T
        slope = np.r_[
            np.einsum("kij,ki,kj->k", seen[1], C.conj(), B.conj()),
            np.einsum("kij,ki->kj", seen[0], C.conj()).ravel(),
            np.einsum("kij,kj->ki", seen[0], B.conj()).ravel(),
        ]
        B_poles = ((mixed * CC)[:, None, :] * B.T).reshape(r * m, r)
        C_poles = ((mixed * BB)[:, None, :] * C.T).reshape(r * p, r)
        C_B = np.einsum("kl,kj,li->kilj", plain, B.conj(), C).reshape(r * p, r * m)
        return slope, np.block(
            [
                [sloped * BB * CC, B_poles.conj().T, C_poles.conj().T],
                [B_poles, np.kron(plain * CC, np.eye(m)), C_B.conj().T],
                [C_poles, C_B, np.kron(plain * BB, np.eye(p))],
            ]
        )

    def descend(self, modes: Modes, steps: int) -> tuple[Modes, float, bool]:
        """The model, its error, and whether the steps came to rest."""
        r, pairs = len(modes.poles), modes.pairs
        limit = np.maximum(modes.poles.real / 2, -_LEAST_DAMPING * abs(modes.poles))
        modes, error = self.projected(modes)
        damping, quiet = 1e-4, 0
        for _ in range(steps):
            slope, matrix = self._normal_equations(modes)
            scale = np.sqrt(np.maximum(matrix.diagonal().real, 1e-300))
            slope, matrix = slope / scale, matrix / scale / scale[:, None]
            held = np.flatnonzero((modes.poles.real >= limit) & (slope[:r].real > 0))
            while damping < 1e6:
                step = _step(matrix + damping * np.eye(len(slope)), slope, held) / scale
                poles = modes.poles + step[:r]
                poles = np.minimum(poles.real, limit) + 1j * poles.imag
                B = modes.B + step[r : r + modes.B.size].reshape(modes.B.shape)
                trial, trial_error = self.projected(
                    Modes(poles, B, modes.C, modes.real).tidied(pairs)
                )
                if trial_error < error:
                    break
                damping *= 10
            else:
                return modes, error, True
            quiet = quiet + 1 if trial_error**2 > (1 - _LEAST_GAIN) * error**2 else 0
            modes, error, damping = trial, trial_error, max(damping / 10, 1e-15)
            if quiet == 2:
                return modes, error, True
        return modes, error, False


def _step(matrix: Array, slope: Array, held: Array) -> Array:
    """The real parts of the held entries stay, by real multipliers."""
    solved = np.linalg.solve(matrix, np.column_stack([slope, np.eye(len(slope))[:, held]]))
    step, reactions = solved[:, 0], solved[:, 1:]
    return np.asarray(step - reactions @ np.linalg.solve(reactions[held].real, step[held].real))
