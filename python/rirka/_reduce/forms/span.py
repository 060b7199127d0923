"""All terms of a family, projected on one basis that can grow."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.linalg import norm

from ..._settings import Term
from ..._solvers.gram_schmidt import new_directions, orthogonalised
from ..._solvers.singular import inverse_of
from ..._types import Array
from .family import Family, degree_of, projected, solved, summed, with_symmetry
from .free_modes import Modes

#: A direction below this share of its vector is rounding error.
_ROUNDING = 1e-11


def _acts_on(term: Term) -> Array:
    """A mask of the unknowns that have a port, or an entry on the diagonal."""
    if term.place == "states":
        return np.asarray(term.matrix.diagonal() != 0)
    return np.asarray(term.matrix.any(axis=1 if term.place == "inputs" else 0))


class Span:
    def __init__(self, family: Family, modes: Modes | None, unseen: Array | None) -> None:
        """The basis starts with the `modes` that are kept. It gives `unseen` ones no momentum."""
        self.family = family
        stiffness = summed(family.terms, "states", 0, np.r_[1, family.centre])
        sizes = abs(stiffness.diagonal())
        #: The basis is orthonormal in this metric, in which the model's units do not matter.
        self._metric = np.where(sizes > 0, sizes, sizes.max() or 1)[:, None]
        self._kept = np.any(
            [_acts_on(term) for term in family.terms if term.place != "feedthrough"], axis=0
        )
        rows = sp.csr_array(stiffness)[~self._kept] @ sp.diags(1.0 * self._kept)
        self._constraints = rows[np.flatnonzero(abs(rows).sum(axis=1))]
        if unseen is not None:
            lead = summed(family.terms, "states", degree_of(family.terms), family.central_factors)
            self._constraints = sp.vstack([self._constraints, sp.csr_array(unseen.T @ lead)])
        self.basis = np.zeros((len(sizes), 0))
        self.terms = projected(family.terms, self.basis, self.basis)
        #: For each term, so many of the first vectors are its exact null vectors.
        self._null = [
            modes.nullity_of(term.matrix) if modes and term.place == "states" else 0
            for term in family.terms
        ]
        if modes:
            root = np.sqrt(self._metric)
            self.extend(la.qr(root * modes.shapes, mode="economic")[0] / root)

    @property
    def size(self) -> int:
        return int(self.basis.shape[1])

    def coordinates(self, unknowns: Array) -> Array:
        return np.asarray(self.basis.T @ (self._metric * unknowns))

    def new_directions(self, block: Array, weights: Array | float = 1.0) -> Array:
        """The strongest first, if each column has the size of its weight."""
        block = self._constrained(block)
        block = block * weights / np.maximum(norm(np.sqrt(self._metric) * block, axis=0), 1e-300)
        new, metric = block[:, :0], sp.diags(self._metric[:, 0])
        # A Gram matrix resolves half of the digits, so the weaker directions need a second one.
        for least in (_ROUNDING**0.5, _ROUNDING):
            new = np.hstack(
                [new, new_directions(block, np.hstack([self.basis, new]), metric, least)]
            )
        if self._constraints.shape[0] and new.size:
            return orthogonalised(self._constrained(new), self.basis, self._normalised, metric)
        return np.asarray(new)

    def _normalised(self, block: Array) -> Array:
        return np.asarray(block @ la.inv(la.cholesky(block.T @ (self._metric * block))))

    def _constrained(self, block: Array) -> Array:
        """Without multipliers such as a pressure, which would be directions with no equation. They
        drop out if the basis meets their constraints, also where rounding has been magnified."""
        block, G = block * self._kept[:, None], self._constraints
        if not (G.shape[0] and block.size):
            return np.asarray(block)
        return np.asarray(block - G.T @ self._reaction(G @ block, False) / self._metric)

    @cached_property
    def _reaction(self) -> Callable[[Array, bool], Array]:
        G = self._constraints
        return inverse_of(G @ sp.diags(1 / self._metric[:, 0]) @ G.T, self.family.machine.built_in)

    def extend(self, new: Array) -> None:
        """By some of the new directions."""
        old, self.basis = self.size, np.hstack([self.basis, new])

        def bordered(full: Term, small: Term, null: int) -> Array:
            if full.place == "feedthrough":
                return np.asarray(small.matrix)
            if full.place == "inputs":
                return np.vstack([small.matrix, new.T @ full.matrix])
            if full.place == "outputs":
                return np.hstack([small.matrix, full.matrix @ new])
            columns = self.basis.T @ (full.matrix @ new)
            rows = columns[:old].T * (1 if full.freedom == "symmetric" else -1)
            whole = np.hstack([np.vstack([small.matrix, rows]), columns])
            whole[:null] = whole[:, :null] = 0
            return with_symmetry(full, whole)

        each = zip(self.family.terms, self.terms, self._null, strict=True)
        self.terms = [
            replace(small, matrix=bordered(full, small, null)) for full, small, null in each
        ]

    def lift(self, reduced: list[Term], shares: Array, poles: list[Array]) -> Array:
        """The model's unknowns for each reduced one, by least squares over the solves of both at
        these values, and there at the mirror images of these poles."""
        large, small = [], []
        for factors, own in zip(self.family.factors(shares), poles, strict=True):
            moving = own[np.argsort(abs(own))][self.family.kept * degree_of(reduced) :]
            points = (abs(moving.real) - 1j * moving.imag)[moving.imag <= 0]
            roots = np.sqrt(points.real)[:, None, None]
            x, y = (roots * solved(side, factors, points)[1] for side in (self.terms, reduced))
            large.append(np.hstack(list(x / norm(x))))
            small.append(np.hstack(list(y / norm(x))))
        X, Y = (np.hstack([Q for P in side for Q in (P.real, P.imag)]) for side in (large, small))
        sizes = norm(Y, axis=1) + 1e-300
        return np.asarray(self.basis @ la.lstsq(Y.T / sizes, X.T, 1e-10)[0].T / sizes)
