"""A passive model: the general form's optimum if that is passive, and else the nearest that is.

With 1 / s for s, a passive model stays passive, its steady state becomes its feedthrough, and the
norm of a step's error becomes the H2 norm. So one fit serves both norms.
"""

from dataclasses import replace
from functools import partial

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

#: Frequencies at which a stand-in's activity is put to the full model.
_MOST_SUSPECTS = 4


class PassiveFit(Fit):
    def __call__(self, prepared: Prepared) -> Found:
        job, kept = self._job, prepared.kept
        first = job.optimum(prepared)
        order, found = first.reduced.rom.order, first
        if first.shifts.size:
            axis = replace(prepared, band=None)
            plain = job.optimum(axis, order) if prepared.band else first
            _require_passive(prepared, plain)

            def attempt(size: int) -> Found:
                general = first if size == order else job.optimum(prepared, size)
                if not prepared.band or _is_passive(prepared, general):
                    return self._nearest(prepared, general)
                everywhere = plain if size == order else job.optimum(axis, size)
                return self._in_band(prepared, general, self._nearest(axis, everywhere))

            most = min(
                job.settings.order - (kept.states if kept else 0), prepared.problem.system.order
            )
            found = job.smallest(attempt, order, range(order, most + 1))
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

    def _nearest(self, prepared: Prepared, found: Found) -> Found:
        if _is_passive(prepared, found):
            return found
        assert isinstance(found.stand_in, SchurModel)
        fitted = self._fitted(prepared, found, found.stand_in, None)
        return replace(fitted, estimate=max(fitted.estimate, found.estimate))

    def _in_band(self, prepared: Prepared, general: Found, plain: Found) -> Found:
        """From the optimum in the band, and from the passive model of the whole axis."""
        target = general.stand_in
        assert target
        assert prepared.band

        def samples(found: Found, finer: bool) -> Samples:
            poles = np.r_[target.poles, found.small.poles]
            points, roots = _core.rule_for(prepared.band, poles, len(found.shifts), finer)  # type: ignore[arg-type]
            return Samples(points, roots, roots[:, None, None] * target.response(points))

        def judged(found: Found) -> Found:
            fine = samples(found, True)
            gaps = fine.values - fine.roots[:, None, None] * found.small.response(fine.points)
            norms, errors = norm(fine.values, axis=0), norm(gaps, axis=0)
            own = {
                name: getattr(found, name) for name in ("reduced", "shifts", "outcome", "balanced")
            }
            error = float(norm(errors) / norm(norms))
            return replace(general, **own, exact=False, estimate=error, channels=(norms, errors))

        fits = [
            self._fitted(prepared, own, own.small, samples(own, False)) for own in (general, plain)
        ]
        best = min(map(judged, [*fits, plain]), key=lambda found: found.estimate)
        # Its poles have moved, so the rule has to follow them.
        again = judged(self._fitted(prepared, best, best.small, samples(best, False)))
        return again if again.estimate < best.estimate else replace(best, outcome=again.outcome)

    def _fitted(
        self, prepared: Prepared, found: Found, target: SchurModel, samples: Samples | None
    ) -> Found:
        rom, job, turned = found.reduced.rom, self._job, partial(_turned, prepared)
        if samples:
            s = samples.points if prepared.request.norm.step else np.ones(len(samples.points))
            values = samples.values.reshape(len(s), -1) * (s / abs(s))[:, None]
            samples = Samples(samples.points / s**2, samples.roots / abs(s), values)
        *matrices, error, outcome = _core.passive_fit(
            turned(*target.triple),
            (*turned(rom.A, rom.B, rom.C), prepared.constant),
            samples,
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
            outcome=outcome if found.outcome == "converged" or samples else found.outcome,
            exact=False,
            balanced=True,
            estimate=error,
        )


def _turned(prepared: Prepared, A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Between the core's model and the one that is to be passive, either way."""
    if not prepared.request.norm.step:
        return A, B, C
    inverse = np.triu(la.inv(A)) if not np.tril(A, -1).any() else la.inv(A)
    return inverse, inverse @ B, -C


def _is_passive(prepared: Prepared, found: Found) -> bool:
    small = SchurModel(*_turned(prepared, *found.small.triple))
    return most_active_frequency(small, prepared.constant) is None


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
