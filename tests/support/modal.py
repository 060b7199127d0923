"""Models as sums of poles and residues, in NumPy alone, to judge the library by."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray

Array = NDArray[Any]


def dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if sp.issparse(matrix) else matrix)


@dataclass(frozen=True)
class Modal:
    """``sum(outer(C[:, k], B[k]) / (s - poles[k]))``"""

    poles: Array
    B: Array
    C: Array

    @classmethod
    def of_matrices(cls, A: Array, B: Array, C: Array) -> "Modal":
        poles, vectors = la.eig(A)
        return cls(poles, np.linalg.solve(vectors, B), C @ vectors)

    @classmethod
    def of_structure(cls, M: Any, damping: Any, K: Any, B: Array, C: Array, Cv: Array) -> "Modal":
        """M and K are symmetric. Massless unknowns have no ports, and only Rayleigh damping."""
        unit = K.diagonal() ** -0.5
        _, shapes = la.eigh(*(unit[:, None] * dense(P) * unit for P in (M, K)))
        count = np.count_nonzero(M.diagonal())
        shapes = (unit[:, None] * shapes)[:, : -count - 1 : -1]
        # In extended precision, because K cancels in all but the last digits.
        wide = shapes.astype(np.longdouble)
        images = [sp.csr_array(P).astype(np.longdouble) @ wide for P in (M, damping, K)]
        mass, _, stiffness = ((wide * image).sum(axis=0) for image in images)
        omega = np.sqrt(stiffness / mass).astype(float)
        root = np.sqrt(mass).astype(float)
        shapes = shapes / root
        coupling = shapes.T @ images[1].astype(float) / root
        # The inverse of A in energy coordinates, whose large eigenvalues are the slow poles.
        compliance = np.diag(1 / omega)
        inverse = np.block(
            [[-coupling / np.outer(omega, omega), -compliance], [compliance, 0 * compliance]]
        )
        forces = np.vstack([np.zeros((count, B.shape[1])), shapes.T @ B])
        slow = cls.of_matrices(inverse, forces, np.hstack([C @ shapes / omega, Cv @ shapes]))
        return cls(1 / slow.poles, slow.B, slow.C)

    def minus(self, other: "Modal") -> "Modal":
        return Modal(
            np.r_[self.poles, other.poles],
            np.vstack([self.B, other.B]),
            np.hstack([self.C, -other.C]),
        )

    @cached_property
    def size(self) -> float:
        return self.norm()

    def distance(self, other: "Modal") -> float:
        """Relative. This subtracts squares, so a small one needs extended precision."""
        square = self.size**2 - 2 * self.inner(other) + other.inner(other)
        rough = float(np.sqrt(abs(square)) / self.size)
        return rough if rough > 1e-3 else self.minus(other).norm(np.clongdouble) / self.size

    def inner(self, other: "Modal", kind: Any = complex) -> Any:
        poles, B, C = (part.astype(kind).conj() for part in (other.poles, other.B, other.C))
        total = 0.0
        for first in range(0, len(self.poles), 500):
            at = slice(first, first + 500)
            terms = (self.B[at] @ B.T) * (self.C.T[at] @ C) / -(self.poles[at, None] + poles)
            total += terms.sum().real
        return total

    def norm(self, kind: Any = complex) -> float:
        return float(np.sqrt(abs(self.inner(self, kind))))

    def error_of(self, rom: Any) -> float:
        return self.distance(Modal.of_matrices(rom.A, rom.B, rom.C))

    def modal_truncation_error(self, order: int) -> float:
        """With the slowest poles, as many as fit in whole pairs."""
        if order >= len(self.poles):
            return 0.0
        ranked = np.lexsort((self.poles.imag, abs(self.poles).astype(np.float32)))
        split = abs(self.poles[ranked[:order]].imag.sum()) > 1e-6 * abs(
            self.poles[ranked[order - 1]]
        )
        rest = ranked[order - int(split) :]
        return Modal(self.poles[rest], self.B[rest], self.C[:, rest]).norm() / self.size

    @cached_property
    def _balanced(self) -> tuple[Array, Array]:
        def root(poles: Array, ports: Array) -> Array:
            """A pivoted Cholesky factor of the Gramian, a column at a time."""
            diagonal = (abs(ports) ** 2).sum(axis=1) / (-2 * poles.real)
            left, columns = diagonal.copy(), np.zeros((len(poles), len(poles)), complex)
            for rank in range(len(poles)):
                k = np.argmax(share := left / (diagonal + 1e-300))
                if share[k] < 1e-14:
                    return columns[:rank].T
                column = ports @ ports[k].conj() / -(poles + poles[k].conj())
                column -= columns[:rank, k].conj() @ columns[:rank]
                columns[rank] = column / np.sqrt(left[k])
                left -= abs(columns[rank]) ** 2
            return columns.T

        R, L = root(self.poles, self.B), root(self.poles.conj(), self.C.conj().T)
        U, hankel, Vh = la.svd(L.conj().T @ R, full_matrices=False)
        return R @ Vh.conj().T / np.sqrt(hankel), L @ U / np.sqrt(hankel)

    def balanced_truncation_error(self, order: int) -> float:
        V, W = (P[:, :order] for P in self._balanced)
        rom = Modal.of_matrices(W.conj().T * self.poles @ V, W.conj().T @ self.B, self.C @ V)
        return self.distance(rom) if rom.poles.real.max() < 0 else np.inf
