"""Decides which poles are kept, and parts the model into those and a stable rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.sparse.csgraph import connected_components

from .._errors import InvalidSystemError, zero_response
from .._model.digits import DOUBLE_PRECISION
from .._settings import KeptPoles
from .._solvers.problem import Problem
from .._types import Array
from .blocks import Block, cluster_block
from .energy import Energy
from .invariant import CONVERGED, MOST_POLES, Subspaces, inseparable, too_many_poles
from .origin import BELOW_REST, SPOILT, SlowPoles, orthonormal, slow_poles
from .unstable import (
    MOST_ROUNDING,
    Rounding,
    shift_near,
    survey_shifts,
    suspects_near,
    unstable_subspaces,
)

#: What is left of a port at this share of it is rounding error.
_ROUNDING = 1e-13
#: The stable rest may be this many times the response that it is part of.
_MOST_CANCELLATION = 1e4
#: States may be left out if they change the response near their poles by less than this share.
_UNSEEN = 1e-7
#: The errors of a block are bounds, so smaller shares of them are tried if too much is left out.
_LEEWAYS = (1, 0.1, 0.01)
#: Poles within this share of each other are one: their Ritz pairs are hardly better.
_SAME = 10 * CONVERGED
#: The core judges zero by other vectors. If it finds one more, this much leeway covers that.
_LATE_LEEWAY = 4


@dataclass(frozen=True)
class Split:
    #: With all its poles.
    problem: Problem
    #: Poles below this size are kept.
    radius: float
    slow: SlowPoles
    #: A mask of those slow poles that are kept. Their terms cancel, so they stay in one block.
    taken: Array
    #: Of the kept poles further out.
    others: Subspaces
    #: The most that rounding can have moved one of them.
    most: float = np.inf
    #: The states that it would keep if the order had room for them.
    wanted: int = 0

    @classmethod
    def of(
        cls, problem: Problem, energy: Energy, slow: SlowPoles, radii: Sequence[float], room: float
    ) -> "Split":
        """Below the first of the `radii` that leaves `room` for the rest. The decays of free
        motions, too, are kept only if they fit."""
        wanted = 0
        for radius, decays in product(radii, (slow.bound, slow.zero)):
            taken = slow.zero | (abs(slow.poles) < radius) | decays
            split = cls(problem, radius, slow, taken, Subspaces.none(problem), wanted=wanted)
            states = sum(len(block.A) for block in split._checked().blocks)
            if states + (radius > radii[-1]) <= room:
                break
            wanted = wanted or states
        return split if energy.rules_out_growth(slow.definite) else split._surveyed()

    def with_late_pole(self, pole: complex, energy: Energy, room: float) -> "Split":
        """For a pole that only the reduction has come upon."""
        self.problem.core.set_tolerance(1e-13)
        wider = self._with_poles_near(pole) if pole else None
        if wider is None:
            slow = slow_poles(self.problem, self.radius, _LATE_LEEWAY)
            if slow.nullity <= self.slow.nullity:
                raise inseparable(pole) from None
            wider = Split.of(self.problem, energy, slow, [self.radius], room)
        return wider

    def _checked(self) -> "Split":
        moving = self.taken & ~(self.slow.zero | self.slow.decays)
        seen = min(self.slow.nullity, *self.problem.system.D.shape)
        if self.others.X.shape[1] + moving.sum() + seen > MOST_POLES:
            raise too_many_poles() from None
        return self

    def _surveyed(self) -> "Split":
        split = self
        for shift in survey_shifts(self.problem, self._below_rest):
            suspects = suspects_near(split._deflated, shift)
            while suspects.size and (wider := split._with_poles_near(complex(suspects[0]))):
                split, suspects = wider, suspects_near(wider._deflated, shift)
        return split

    def _with_poles_near(self, pole: complex) -> "Split | None":
        """With its unstable neighbours too, and theirs."""
        problem = self._deflated
        factor = shift_near(problem, pole)
        found, further = unstable_subspaces(problem, factor)
        if found is None:
            return None
        both = self.others.joined(found)
        nearest = abs(factor.shift - np.linalg.eigvals(found.projected(problem))).min()
        wider = replace(
            self,
            others=Subspaces.normalised(problem, both.X, both.Y),
            most=min(self.most, MOST_ROUNDING * nearest),
        )._checked()
        if not further.size:
            return wider
        middle = complex(np.median(further.real), np.median(abs(further.imag)))
        return wider._with_poles_near(middle) or wider

    @property
    def _below_rest(self) -> float:
        top = max(self.problem.core.top_frequency(), self.radius)
        return BELOW_REST * min(self.slow.slowest_besides(self.taken), top)

    @cached_property
    def _near_zero(self) -> Subspaces:
        problem, slow = self.problem, self.slow
        spaces = slow.spaces.part(problem, slow.poles[self.taken], _is_real(problem))
        return orthonormal(problem, spaces) if spaces.X.size else spaces

    @cached_property
    def _all(self) -> Subspaces:
        return self._near_zero.joined(self.others)

    @cached_property
    def _deflated(self) -> Problem:
        """Its solves avoid the kept poles."""
        problem, spaces = self.problem, self._all
        if not spaces.X.size:
            return problem
        poles = [
            np.linalg.eigvals(part.projected(problem)) for part in (self._near_zero, self.others)
        ]
        # Rounding can have put a pole at zero to the right, and the shift must clear that.
        origin = max(self._below_rest, 2 * self.slow.poles[self.slow.zero].real.max(initial=0))
        return problem.described(
            kept=KeptPoles(
                np.concatenate(poles).astype(complex).tolist(),
                (spaces.X, spaces.Y),
                origin if self.taken.any() else 0.0,
            )
        )

    def rest(self) -> Problem:
        """Its ports do not see the kept poles either."""
        problem, (X, Y) = self.problem, (self._all.X, self._all.Y)
        if not X.size:
            return problem
        ports = []
        for port, along, test, adjoint in zip(
            problem.core.ports(), (X, Y), (Y, X), (False, True), strict=True
        ):
            rest = port
            for _ in range(2):
                rest = rest - problem.times(
                    problem.pencil.E, along @ (test.conj().T @ rest), adjoint
                )
            ports.append(rest * self._is_left(rest, port, adjoint))
        stable = self._deflated.described(ports=(ports[0], ports[1]))
        self._check_cancellation(stable)
        return stable

    def _is_left(self, rest: Array, port: Array, adjoint: bool) -> Array:
        """A mask of the columns that are more than rounding error. One that is small beside its
        port can still make much of the response."""
        problem, large = self.problem, norm(rest, axis=0) > _ROUNDING * norm(port, axis=0)
        if not rest[:, ~large].any():
            return np.asarray(large)
        shift = np.sqrt(self._below_rest * problem.core.top_frequency())
        factor, other = problem.core.factorize([shift], True)[0], problem.core.ports()[not adjoint]
        seen = problem.solve(factor, other, not adjoint).conj().T
        return np.asarray(large | (norm(seen @ rest, axis=0) > _UNSEEN * norm(seen @ port, axis=0)))

    def _check_cancellation(self, rest: Problem) -> None:
        """Very sensitive poles split a response into two huge parts, whose errors do not cancel."""
        problem = self.problem
        growth = np.prod([norm(port) for port in rest.core.ports()])
        growth /= np.prod([norm(port) for port in problem.core.ports()]) + 1e-300
        if growth < _MOST_CANCELLATION or not self.others.X.size:
            return
        frequency = np.median(abs(np.linalg.eigvals(self.others.projected(problem))))
        part, whole = (norm(model.response([(0.01 + 1j) * frequency])) for model in (rest, problem))
        if part > _MOST_CANCELLATION * whole:
            raise InvalidSystemError(
                f"the model's {self._all.X.shape[1]} unstable poles are too sensitive to be split "
                f"off: at {frequency:.3g} rad per time unit, their part and the stable rest are "
                f"each {part / whole:.0e} times the response, and cancel. Such poles often come "
                "from the discretisation of a flow; --shift ALPHA moves all poles left instead"
            ) from None

    @cached_property
    def blocks(self) -> list[Block]:
        """One for the slow poles, and one for each cluster that rounding cannot tell apart."""
        found = [self._slow_block()] if self.taken.any() else []
        if self.others.X.size:
            rounding = Rounding.of(self.problem, self.others, self.most)
            poles, spread = rounding.poles, rounding.spread + _SAME / 2 * abs(rounding.poles)
            together = abs(poles[:, None] - poles) <= spread[:, None] + spread
            count, labels = connected_components(sp.csr_array(together), directed=False)
            for at in (labels == label for label in range(count)):
                found += self._cluster(poles[at], rounding.across[at].max())
        left, right = (scale[:, None] for scale in self.problem.core.scaling())
        return [replace(b, V=right * b.V, W=left * b.W) for b in found if b.A.size]

    def _slow_block(self) -> Block:
        """Its A is the nearest matrix that has the null vectors exactly."""
        problem, slow, spaces = self.problem, self.slow, self._near_zero
        small = spaces.projected(problem)
        basis = np.linalg.svd(small)[2][::-1].conj().T
        small, null = basis.conj().T @ small @ basis, np.arange(len(small)) < slow.nullity
        computed = DOUBLE_PRECISION * norm(small)
        small[:, null] = 0
        # Velocities in units of the next frequency: then close decays do not look like one.
        units = np.where(null, max(norm(small[null]) / self._below_rest, 1), 1)
        X, Y = spaces.X @ basis * units, spaces.Y @ basis / units
        terms = problem.terms(norm(Y, axis=1, keepdims=True), X[:, ~null]).max(initial=0)
        sensitivity = min(slow.sensitivity, SPOILT)
        noise = max(slow.rounding, problem.description.precision * terms) + computed
        if not problem.system._structure:
            # Where velocities have no unit of their own, setting zeros moves the decays a little.
            noise += sensitivity * abs(slow.poles[slow.zero | slow.bound]).max(initial=0)
        block = self._minimal(
            0.0,
            small * units / units[:, None],
            Subspaces(X, Y),
            noise,
            sensitivity,
            self._below_rest,
        )
        decays = [pole for pole in block.poles if pole.real < 0 and abs(pole) >= self.radius]
        return replace(
            block, decays=len(decays), poles=tuple(sorted(block.poles, key=decays.__contains__))
        )

    def _cluster(self, poles: Array, across: float) -> list[Block]:
        problem, pole = self.problem, complex(poles.mean())
        real = _is_real(problem) and poles.imag.min() <= 0 <= poles.imag.max()
        if _is_real(problem) and not (real or pole.imag > 0):
            return []
        own = self.others.part(problem, poles, real)
        own = Subspaces.normalised(problem, np.linalg.qr(own.X)[0], own.Y)
        terms = float(problem.terms(own.Y, own.X, abs(poles)).sum())
        noise = 4 * DOUBLE_PRECISION * terms + _SAME * abs(pole)
        if len(poles) > 1:
            # The mean of a cluster is far better known than its members.
            across = min(across, 4 * problem.description.precision * terms)
        centre = pole.real if real else pole
        small = own.projected(problem) - centre * np.eye(own.X.shape[1])
        place = centre - pole.real * (abs(pole.real) <= across)
        block = self._minimal(place, small, own, noise, 0.0, centre + 0.03 * abs(centre))
        return [block if real or problem.system.is_complex else block.real_form()]

    def _minimal(
        self,
        pole: complex,
        N: Array,
        spaces: Subspaces,
        noise: float,
        sensitivity: float,
        near: complex,
    ) -> Block:
        """Without the states that no port sees, as the response `near` the pole confirms."""
        build = partial(
            cluster_block, pole, N, spaces, self.problem.core.ports(), noise, sensitivity
        )
        whole, allowed, size = build(0), max(_UNSEEN, 10 * sensitivity), None
        for block in map(build, _LEEWAYS):
            gap = norm(whole.response(near) - block.response(near))
            if gap <= allowed * norm(block.response(near)):
                return block
            # What is small beside the ports can still be large beside their response.
            size = size or norm(self.problem.response([near]))
            if size == 0:
                raise zero_response()
            if gap <= allowed * size:
                return block
        return whole


def _is_real(problem: Problem) -> bool:
    return not problem.system.is_complex
