"""A passive model: the general form's optimum if that is passive, and else the nearest that is.

With 1 / s for s, a passive model stays passive, its steady state becomes its feedthrough, and the
norm of a step's error becomes the H2 norm. So one fit serves both norms.
"""

from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from ... import _core
from ..._analysis.dense_norm import SchurModel
from ..._analysis.passivity import active_frequencies, activity, most_active_frequency
from ..._analysis.response import transfer_as_scaled
from ..._errors import InvalidSystemError
from ..._model.system import System
from ..._prepare.kept import stable_part
from ..._prepare.pipeline import Prepared
from ..._settings import Samples
from ..._types import Array
from ..outcome import SOLVED, Found
from .affine import AffineFit
from .general import Fit, restored
from .modal import Small
from .refit import Refit

#: Frequencies at which a stand-in's activity is put to the full model.
_MOST_SUSPECTS = 4


class PassiveFit(Fit):
    def __call__(self, prepared: Prepared) -> Found:
        job, kept = self._job, prepared.kept
        found = (
            self._sampled(prepared)
            if prepared.band or prepared.is_sampled
            else self._in_h2(prepared)
        )
        found = restored(prepared, found)
        if not (kept and kept.states) or _is_passive_with_kept(prepared, found.restored.rom):
            return found
        # Only together with the other modes are these passive, and one basis for all keeps that.
        if prepared.energy.passive_by_form and prepared.system._structure:
            return AffineFit(self.system, prepared.request, job)(prepared)
        raise InvalidSystemError(
            "the poles that are kept give off power, which the rest cannot be relied on to take "
            "back: if the model is passive, leave out keep_below or passive"
        )

    def _in_h2(self, prepared: Prepared) -> Found:
        job, first = self._job, self._job.optimum(prepared)
        if not first.shifts.size:
            return first
        _require_passive(prepared, first)
        order, most = len(first.shifts), min(job.room(prepared), prepared.problem.system.order)

        def attempt(size: int) -> Found:
            return self._nearest(prepared, first if size == order else job.optimum(prepared, size))

        return job.smallest(attempt, order, range(order, most + 1))

    def _nearest(self, prepared: Prepared, found: Found) -> Found:
        rom, job, turned = found.reduced.rom, self._job, partial(_turned, prepared)
        if (
            most_active_frequency(SchurModel(*turned(*found.small.triple)), prepared.constant)
            is None
        ):
            return found
        target = found.stand_in
        assert isinstance(target, SchurModel)
        *matrices, error, outcome = _core.passive_fit(
            turned(*target.triple),
            (*turned(rom.A, rom.B, rom.C), prepared.constant),
            None,
            job.most_steps,
            partial(job.record, basis_size=len(target.T)),
        )
        job.note(outcome)
        A, B, C = turned(*matrices)
        # The old states, as the best combinations of the new ones.
        overlap = la.solve_sylvester(rom.A, A.T, -rom.B @ B.T)
        V, W = found.reduced.V @ overlap, found.reduced.W @ la.pinv(overlap).T
        return replace(
            found,
            reduced=replace(found.reduced, rom=System(A, B, C), V=V, W=W),
            shifts=-la.eigvals(A).conj(),
            outcome=outcome if found.outcome == "converged" else found.outcome,
            exact=False,
            balanced=True,
            estimate=max(error, found.estimate),
        )

    def _sampled(self, prepared: Prepared) -> Found:
        """From the optimum in the norm, and from the passive model of the plain one."""
        job, refit, axis = self._job, Refit(prepared, self._job), replace(prepared, band=None)
        if not refit.first.shifts.size:
            return refit.first
        order = len(refit.first.shifts)
        plain = job.optimum(axis, order) if prepared.band else refit.first
        _require_passive(prepared, plain)
        descent = partial(self._descended, prepared, refit.free)

        def attempt(size: int) -> Small:
            general = refit.best(size)
            if most_active_frequency(*general.curve.proper()) is None:
                return general
            nearest = self._nearest(axis, plain if size == order else job.optimum(axis, size))
            other = Small.of_core(prepared, nearest.reduced.rom)
            starts = [refit.fitted(own, descent, job.most_steps) for own in (general, other)]
            return refit.improved(lambda: starts + [other] * refit.allows_core, descent)

        found = refit.searched(attempt)
        if found is refit.first:  # cut short
            return self._nearest(axis, plain)
        if not prepared.request.norm.step:
            return found
        gap = found.compared[0][0].gap_at_rest(found.compared[0][1])
        return replace(found, dc_error=float(norm(gap) / (norm(prepared.constant) + 1e-300)))

    def _descended(
        self, prepared: Prepared, free: bool, model: Small, samples: Samples, steps: int
    ) -> tuple[Small, str]:
        """The core's fit keeps the feedthrough. With 1 / s for s, that is the steady state."""
        step, D = prepared.request.norm.step, prepared.weighted_feedthrough
        if step and free:
            moving = samples.points != 0
            filters = list(compress(samples.filters, moving))
            samples = Samples(
                1 / samples.points[moving],
                samples.roots[moving],
                samples.values[moving],
                samples.power,
                filters,
            )
            model, D = _reciprocal(model), prepared.constant
        elif free:
            D = (model.D - model.D.T) / 2 + _root((model.D + model.D.T) / 2, 1)
        samples = replace(samples, values=samples.values - samples.roots[:, None] * D.ravel())
        A, B, C, _, outcome = _core.passive_fit(
            model.curve.proper()[0].triple,
            (model.A, model.B, model.C, D),
            samples,
            steps,
            partial(self._job.record, basis_size=len(model.A)),
        )
        model = Small(A, B, C, D)
        if step and not (free or D.any()):
            # A congruence keeps it passive, and makes the symmetric part of the steady state exact.
            own, wanted = (P + P.T for P in (_reciprocal(model).D, prepared.constant))
            M = (
                _root(own, -0.5)
                @ _root(_root(own, 0.5) @ wanted @ _root(own, 0.5), 0.5)
                @ _root(own, -0.5)
            )
            model = Small(A, B @ M, M @ C, D) if norm(M - np.eye(len(M))) < 0.5 else model
        return _reciprocal(model) if step and free else model, outcome


def _reciprocal(model: Small) -> Small:
    """With 1 / s for s."""
    A = la.inv(model.A)
    return Small(A, A @ model.B, -model.C @ A, model.D - model.C @ A @ model.B)


def _root(matrix: Array, power: float) -> Array:
    """Of the positive part of a symmetric one."""
    values, vectors = la.eigh(matrix)
    positive = values > 0
    return np.asarray(vectors[:, positive] * values[positive] ** power @ vectors[:, positive].T)


def _turned(prepared: Prepared, A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Between the core's model and the one that is to be passive, either way."""
    if not prepared.request.norm.step:
        return A, B, C
    inverse = np.triu(la.inv(A)) if not np.tril(A, -1).any() else la.inv(A)
    return inverse, inverse @ B, -C


def _is_passive_with_kept(prepared: Prepared, rom: System) -> bool:
    """What is on the axis has to be passive on its own, which shows to the right of it."""
    kept, stable = prepared.kept, stable_part(rom)
    assert kept
    if kept.stable_part() and active_frequencies(SchurModel.of(stable), stable.D, SOLVED).size:
        return False
    sizes = np.r_[abs(kept.poles[kept.poles != 0]), abs(stable.poles())]
    points = np.geomspace(sizes.min() / 10, sizes.max() * 10, 20) * (0.01 + 1j)
    return bool(activity(transfer_as_scaled(rom, list(points))).min() > -SOLVED)


def _require_passive(prepared: Prepared, plain: Found) -> None:
    """Of the full model: by its form, or else where the stand-in of `plain` is not."""
    whole, kept, D = prepared.whole, prepared.kept, prepared.feedthrough
    if kept and (kept.poles.real > 0).any():
        pole = kept.poles[np.argmax(kept.poles.real)]
        raise InvalidSystemError(f"the model is not passive: it has the unstable pole {pole:.6g}")
    if prepared.energy.passive_by_form:
        return
    assert isinstance(plain.stand_in, SchurModel)
    stand_in = SchurModel(*_turned(prepared, *plain.stand_in.triple))
    suspects = active_frequencies(stand_in, prepared.constant)
    suspects = suspects[suspects > 0] if kept or prepared.request.norm.step else suspects
    suspects = suspects[:_MOST_SUSPECTS] ** (-1 if prepared.request.norm.step else 1)
    (B, adjoint_C), precision = whole.core.ports(), prepared.precision
    for omega, factor in zip(suspects, whole.factorize_each(list(1j * suspects)), strict=True):
        x, y = whole.solve(factor, B), whole.solve(factor, adjoint_C, adjoint=True)
        value = adjoint_C.T @ x + whole.system.D
        # Where the response vanishes, its terms do not.
        left, right = (norm(P, axis=1, keepdims=True) for P in (y, x))
        terms = whole.terms(left, right, omega)[0]
        allowed = SOLVED * norm(value) + 4 * precision * (terms + norm(D))
        if la.eigvalsh(value + value.conj().T)[0] / 2 < -allowed:
            raise InvalidSystemError(
                "the model is not passive: at the frequency "
                f"{prepared.system._frequency_text(omega, 6)}, H + H^H has a negative eigenvalue, "
                "so it gives off power. Check that each output is the power conjugate of its "
                "input, or leave out passive"
            )
    if la.eigvalsh(D + D.T)[0] < -(SOLVED + 4 * precision) * norm(D):
        raise InvalidSystemError(
            "the model is not passive: at infinite frequency, D + D^T has a negative eigenvalue"
        )
