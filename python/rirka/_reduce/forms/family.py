"""A model as a sum of terms: ``(P0 + s P1 + s^2 P2) x = B u``, ``y = (C0 + s C1) x + D u``.

Each term has a factor: 1, or a parameter's place in its range, from 0 to 1.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..._model.checks import is_hermitian
from ..._model.digits import precision_of
from ..._model.parametric import (
    Parameter,
    ParametricSystem,
    centre,
    corners,
    parameters_of,
)
from ..._model.system import System
from ..._settings import Term
from ..._solvers.definite import Definiteness, definiteness, hermitian_part
from ..._solvers.problem import Machine
from ..._types import Array, Matrix

#: The power of s of each matrix, and its sign.
_POWERS = {"A": (0, -1), "E": (1, 1), "K": (0, 1), "damping": (1, 1), "M": (2, 1)}


def degree_of(terms: Sequence[Term]) -> int:
    return max(term.power for term in terms)


def summed(terms: Sequence[Term], place: str, power: int, factors: Array) -> Matrix:
    own = (term for term in terms if (term.place, term.power) == (place, power))
    return sum(factors[term.factor] * term.matrix for term in own)


def solved(terms: Sequence[Term], factors: Array, points: Array) -> tuple[Array, Array]:
    """C(s) and ``P(s)^-1 B`` of small terms, at each point."""
    s, powers = points[:, None, None], range(degree_of(terms) + 1)
    P, C = (
        sum(s**k * summed(terms, at, k, factors) for k in powers) for at in ("states", "outputs")
    )
    return np.asarray(C), np.linalg.solve(P, summed(terms, "inputs", 0, factors)[None])


def projected(terms: Sequence[Term], V: Array, W: Array) -> list[Term]:
    def small(term: Term) -> Term:
        if term.place == "feedthrough":
            return term
        if term.place != "states":
            port = W.T @ term.matrix if term.place == "inputs" else term.matrix @ V
            return replace(term, matrix=port)
        term = term if W is V else replace(term, freedom="any")
        return replace(term, matrix=with_symmetry(term, W.T @ (term.matrix @ V)))

    return list(map(small, terms))


def shifted(terms: list[Term], rate: float, kept: int = 0) -> list[Term]:
    """With s + rate for s in the leading term, which is the identity, beside the `kept` modes."""
    degree, moved = degree_of(terms), list(terms)
    for power in range(degree):
        at = next(
            k for k, t in enumerate(terms) if (t.place, t.power, t.factor) == ("states", power, 0)
        )
        lift = (
            math.comb(degree, power)
            * rate ** (degree - power)
            * np.diag(np.arange(len(terms[at].matrix)) >= kept)
        )
        moved[at] = replace(terms[at], matrix=terms[at].matrix + lift)
    return moved


def with_symmetry(term: Term, matrix: Array) -> Array:
    """Exactly that of the term."""
    sign = {"symmetric": 1, "skew": -1}.get(term.freedom)
    return np.asarray((matrix + sign * matrix.T) / 2) if sign else matrix


@dataclass(frozen=True)
class Family:
    """A plain System is one without parameters. The ports carry the weights."""

    model: System | ParametricSystem
    machine: Machine
    input_weights: Array
    output_weights: Array
    #: The outputs are the transpose of the inputs, and stay so.
    passive: bool
    #: The feedthrough is fitted too.
    free_feedthrough: bool
    #: The steady state is to be exact, where the form lets a small model have that.
    matches_rest: bool
    #: So many of the first unknowns of a small model are modes that are kept.
    kept: int

    @property
    def threads(self) -> int:
        return self.machine.thread_count()

    @property
    def centre(self) -> Array:
        return centre(len(self.parameters))

    @property
    def central_factors(self) -> Array:
        return np.asarray(self.factors(self.centre[None])[0])

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return parameters_of(self.model)

    def values(self, shares: Array) -> dict[str, float]:
        """At a point of the unit cube."""
        return self.model._values(shares) if isinstance(self.model, ParametricSystem) else {}

    def at(self, shares: Array) -> System:
        model = self.model
        return model.at(**self.values(shares)) if isinstance(model, ParametricSystem) else model

    def factors(self, shares: Array) -> Array:
        """For each row of `shares`."""
        columns = [
            (parameter._along(shares[:, k]) - parameter.range[0]) / np.ptp(parameter.range)
            for k, parameter in enumerate(self.parameters)
        ]
        return np.column_stack([np.ones(len(shares)), *columns])

    @cached_property
    def lowest(self) -> System:
        return self.at(np.zeros(len(self.parameters)))

    @cached_property
    def terms(self) -> list[Term]:
        """Each square one is symmetric or skew, and says so as its freedom."""
        parts = self.lowest._equations._asdict()
        terms = [Term("inputs", 0, 0, "any", parts["B"] * self.input_weights)]
        for power, name in enumerate(("C", "Cv")):
            if name in parts:
                outputs = self.output_weights[:, None] * parts[name]
                freedom = "none" if not outputs.any() else "tied" if self.passive else "any"
                terms.append(Term("outputs", power, 0, freedom, outputs))
        if self.free_feedthrough:
            terms.append(Term("feedthrough", 0, 0, "any", 0 * self.lowest.D))
        for role, base in self.lowest._equations.square.items():
            power, sign = _POWERS[role]
            terms += self._split(power, 0, sign * sp.csr_array(base), base)
            for k, parameter in enumerate(self.parameters, 1):
                if role in parameter._matrices:
                    change = (
                        sign * np.ptp(parameter.range) * sp.csr_array(parameter._matrices[role])
                    )
                    terms += self._split(power, k, change, base)
        return terms

    def _split(self, power: int, factor: int, matrix: Matrix, base: Matrix) -> Iterator[Term]:
        """A part that is only rounding error of the sum is left out."""
        precision = precision_of(self.lowest.digits)
        if is_hermitian(matrix, precision):
            yield Term("states", power, factor, "symmetric", hermitian_part(matrix))
            return
        symmetric, sizes = (matrix + matrix.T) / 2, abs(matrix) + abs(sp.csr_array(base))
        if not factor or (abs(symmetric) - precision * (sizes + sizes.T)).max() > 0:
            yield Term("states", power, factor, "symmetric", symmetric)
        yield Term("states", power, factor, "skew", (matrix - matrix.T) / 2)

    @property
    def has_energy_form(self) -> bool:
        """Only the loss, which is the power below the highest, has a skew part."""
        loss = degree_of(self.terms) - 1
        return all(term.power == loss for term in self.terms if term.freedom == "skew")

    @cached_property
    def energy(self) -> Definiteness:
        """The least of all powers, at all values. Where it is known, the form rules out growth."""
        if not self.has_energy_form:
            return Definiteness.unknown
        degree = degree_of(self.terms)
        least = [self._definiteness(power) for power in range(degree + 1)]
        return min(least[:degree]) if least[degree] else Definiteness.unknown

    def _definiteness(self, power: int) -> Definiteness:
        """A term of one sign is weakest at one end of its range. Others need both."""
        precision, suspects = precision_of(self.lowest.digits), corners(len(self.parameters))
        own = [term for term in self.terms if (term.freedom, term.power) == ("symmetric", power)]
        changes = {term.factor: term.matrix for term in own}
        for k in range(len(self.parameters)):
            change = changes.get(k + 1)
            if change is None or definiteness(change, precision):
                suspects = suspects[suspects[:, k] == 0]
            elif definiteness(-change, precision):
                suspects = suspects[suspects[:, k] == 1]
        sums = (summed(own, "states", power, factors) for factors in self.factors(suspects))
        return min(definiteness(P, precision, factorize=self.machine.built_in) for P in sums)

    @property
    def exact_at_rest(self) -> bool:
        plain = self.matches_rest and not (self.parameters or self.passive)
        return plain and (self.free_feedthrough or not self.kept)

    def with_more_at_rest(self, terms: list[Term], gap: Array) -> list[Term]:
        """By the feedthrough, or else by the least change of the displacements' outputs."""
        place, change = "feedthrough", gap
        if not self.free_feedthrough:
            deflections = solved(terms, np.ones(1), np.zeros(1))[1][0]
            place, change = "outputs", gap @ np.linalg.pinv(deflections)
        chosen = (place, 0)
        return [
            replace(t, matrix=t.matrix + change) if (t.place, t.power) == chosen else t
            for t in terms
        ]

    def kept_response(self, terms: Sequence[Term], factors: Array, points: Array) -> Array | float:
        """Of the kept modes of small terms, on their own."""
        if not self.kept:
            return 0.0
        first = np.eye(len(terms[0].matrix), self.kept)
        C, x = solved(projected(terms, first, first), factors, points)
        return np.asarray(C @ x)

    def restored(self, terms: Sequence[Term], feedthrough: Array) -> System | ParametricSystem:
        """Reduced terms, as a model in the user's units."""
        roles, count = self.lowest._equations.square, len(self.parameters)
        units, lows = np.eye(count + 1), [p.range[0] / np.ptp(p.range) for p in self.parameters]

        def matrix(role: str, factors: Array) -> Array:
            power, sign = _POWERS[role]
            return np.asarray(sign * summed(terms, "states", power, factors))

        parts = {role: matrix(role, np.r_[1, np.negative(lows)]) for role in roles}
        parts["B"] = summed(terms, "inputs", 0, units[0]) / self.input_weights
        for k, name in enumerate(("C", "Cv")[: degree_of(terms)]):
            parts[name] = summed(terms, "outputs", k, units[0]) / self.output_weights[:, None]
        direct = summed(terms, "feedthrough", 0, units[0]) / self.input_weights
        D = feedthrough + direct / self.output_weights[:, None]
        system = self.lowest._rebuilt(16, **parts, D=D)._with(as_structure="M" in parts)
        parameters = [
            Parameter(
                p.name,
                p.range,
                log=p.log,
                **{role: matrix(role, unit / np.ptp(p.range)) for role in p._matrices},
            )
            for p, unit in zip(self.parameters, units[1:], strict=True)
        ]
        return ParametricSystem(system, parameters) if parameters else system
