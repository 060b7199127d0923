"""Brings starts into the form that the core's fit changes, and takes the best to its optimum."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from ... import _core
from ..._errors import breakdown
from ..._model.parametric import corners
from ..._settings import FitTask, FitValue, Term
from ..._types import Array
from ..job import Job
from .certificate import in_form
from .family import Family, degree_of, projected, shifted, summed

#: The best few starts get so many steps to show their promise.
_TRIED, _TRIAL_STEPS = 3, 6
#: A start whose error is this multiple of the best one's has none.
_HOPELESS = 3
#: Ten steps have to gain a share of the squared error within these bounds. It grows with their
#: cost, as the square of the unknowns over this number, and is at least `tol`.
_LEAST_GAIN, _MOST_GAIN, _DEAR_UNKNOWNS = 0.005, 0.25, 1900
#: A step takes seconds with more unknowns. Then only the ports are fitted.
_MOST_UNKNOWNS = 6000
#: The search for a certificate takes seconds beyond these states.
_MOST_CERTIFIED = 32
#: A fit that the form has made worse by more than this factor is tried from other starts too.
_PRICE_OF_FORM = 1.5
#: A start moves left by these shares of its slowest pole, until it is stable.
_NUDGES = (0, *np.logspace(-6, 8, 15))


@dataclass(frozen=True)
class Fitted:
    terms: list[Term]
    error: float
    outcome: str


class Fitter:
    def __init__(self, family: Family, values: Sequence[FitValue], guards: Array, job: Job) -> None:
        """Where no form proves it, the model stays stable at the `guards` too."""
        self._family, self._degree, self._job = family, degree_of(family.terms), job
        self._centre, outer = family.central_factors, corners(len(family.parameters))
        self._task = FitTask(values, [], family.factors(outer), family.factors(guards), family.kept)

    def best(self, starts: Iterable[list[Term]], basis_size: int, definite: bool) -> Fitted:
        """`definite` spares the test, where a reduction has shown K and the damping to be so."""
        job = self._job

        def go_on(error: float) -> bool:
            return job.record(error, basis_size)

        starts, steps = list(starts), job.most_steps
        if not (self._family.has_energy_form if definite else self._family.energy):
            return self._best_of(self._task, starts, steps, go_on)
        proving = replace(self._task, definite_powers=range(self._degree + 1), guards=[])
        fits = []
        if self._carries_flow(starts[0]):
            # The best such models lie far from any one-sided projection, and are found sooner
            # without the form. Other states then give it back.
            free = self._best_of(self._task, starts, steps, go_on)
            with suppress(la.LinAlgError):
                start = in_form(free.terms, self._task.corners)
                fits.append(self._best_of(proving, [start], steps, go_on))
                if fits[0].error <= _PRICE_OF_FORM * free.error:
                    return fits[0]
        fits.append(self._best_of(proving, starts, steps, go_on))
        return min(fits, key=lambda fit: fit.error)

    def _carries_flow(self, terms: list[Term]) -> bool:
        fixed_lead = not any(term.power == 1 and term.factor for term in terms)
        skew = any(term.freedom == "skew" for term in self._family.terms)
        small = len(terms[0].matrix) <= _MOST_CERTIFIED and not self._family.passive
        return self._degree == 1 and skew and fixed_lead and small

    def _best_of(
        self, task: FitTask, starts: list[list[Term]], steps: int, go_on: Callable[[float], bool]
    ) -> Fitted:
        core, threads, kept = _core.Fitter(task), self._family.threads, self._family.kept

        def run(
            terms: list[Term], most: int, poll: Callable[[float], bool] = lambda _: True
        ) -> Fitted:
            wanted = max((_unknowns(terms) / _DEAR_UNKNOWNS) ** 2, self._job.settings.tolerance)
            gain = np.clip(wanted, _LEAST_GAIN, _MOST_GAIN)
            matrices, error, outcome = core.fit(
                terms, most * (not self._job.halted), gain, threads, poll
            )
            self._job.note(outcome)
            moved = [replace(term, matrix=P) for term, P in zip(terms, matrices, strict=True)]
            return Fitted(moved, error, outcome)

        usable = []
        for start in starts:
            with suppress(la.LinAlgError):
                terms = self._freed(self._normalised(start, bool(task.definite_powers)))
                stiffness = summed(terms, "states", 0, self._centre)[kept:, kept:]
                slowest = la.svdvals(stiffness)[-1] ** (1 / self._degree)
                nudged = (run(shifted(terms, share * slowest, kept), 0) for share in _NUDGES)
                usable.append(next((fit for fit in nudged if fit.error < math.inf), None))
        fits = sorted(filter(None, usable), key=lambda fit: fit.error)[:_TRIED]
        if not fits:
            raise breakdown("no projection gave a stable model to start from")
        fits = [fit for fit in fits if fit.error <= _HOPELESS * fits[0].error]
        if len(fits) > 1:
            fits = [run(fit.terms, min(_TRIAL_STEPS, steps)) for fit in fits]
        return run(min(fits, key=lambda fit: fit.error).terms, steps, go_on)

    def _normalised(self, terms: list[Term], one_sided: bool) -> list[Term]:
        """With the identity as the leading matrix at the low ends, and in the modes of the centre:
        there, each entry has a size of its own, which the fit's damping follows."""
        lead = summed(terms, "states", self._degree, np.eye(len(self._centre))[0])
        if np.array_equal(lead, lead.T):
            # A triangular factor leaves the kept modes first, and among them the null vectors.
            shapes, kept = la.inv(la.cholesky(lead)), self._family.kept
            stiffness = (shapes.T @ summed(terms, "states", 0, self._centre) @ shapes)[kept:, kept:]
            shapes[:, kept:] = shapes[:, kept:] @ la.eigh(stiffness + stiffness.T)[1]
            return projected(terms, shapes, shapes)
        if one_sided:
            raise la.LinAlgError("only one basis for both sides keeps the form")
        return projected(terms, np.eye(len(lead)), np.linalg.inv(lead).T)

    def _freed(self, terms: list[Term]) -> list[Term]:
        """The leading matrix stays. In first order, one skew part gives every loss one."""
        freed = [term for term in terms if term.place != "states"]
        square = [term for term in terms if term.place == "states"]
        flowing = self._degree == 1 and any(term.freedom == "skew" for term in square)
        for power, factor in sorted({(t.power, t.factor) for t in square} - {(self._degree, 0)}):
            own = [term for term in square if (term.power, term.factor) == (power, factor)]
            if (flowing and power == 0) or any(term.freedom == "any" for term in own):
                whole = np.sum([term.matrix for term in own], axis=0)
                own = [
                    Term("states", power, factor, freedom, (whole + sign * whole.T) / 2)
                    for freedom, sign in (("symmetric", 1), ("skew", -1))
                ]
            freed += own
        if _unknowns(freed) > _MOST_UNKNOWNS:
            freed = [replace(t, freedom="none") if t.place == "states" else t for t in freed]
        return [*freed, Term("states", self._degree, 0, "none", np.eye(len(square[0].matrix)))]


def _unknowns(terms: list[Term]) -> float:
    shares = {"none": 0, "tied": 0, "any": 1, "symmetric": 0.5, "skew": 0.5}
    return float(sum(shares[term.freedom] * term.matrix.size for term in terms))
