"""A passive reduced model: the H2 optimum if that is passive, and else the nearest that is."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from .. import _core
from .._analysis.dense_norm import SchurModel
from .._analysis.passivity import active_frequencies, activity, most_active_frequency
from .._errors import InvalidSystemError
from .._model.system import System
from .._prepare.pipeline import Prepared
from .._settings import Settings
from .._types import Array
from .outcome import Found

#: Frequencies at which a stand-in's activity is put to the full model.
_MOST_SUSPECTS = 4
_ROUNDING = 1e-8


def reduce_passively(
    prepared: Prepared, settings: Settings, reduce: Callable[[Settings], Found]
) -> Found:
    if settings.method != "auto":
        raise InvalidSystemError("passive needs method 'auto'")
    D = prepared.feedthrough / prepared.restore_gain(np.ones(prepared.feedthrough.shape))
    found = reduce(settings)
    _require_passive(prepared, D)
    while True:
        found = _made_passive(prepared, found, D)
        order = found.reduced.rom.order
        if found.estimate <= settings.error or not settings.error or order >= settings.order:
            return found
        found = reduce(
            replace(settings, order=min(order + max(1, order // 8), settings.order), error=0.0)
        )
        if found.reduced.rom.order <= order:
            return _made_passive(prepared, found, D)


def _require_passive(prepared: Prepared, D: Array) -> None:
    problem, kept = prepared.problem, prepared.kept
    if kept and (kept.poles.real > 0).any():
        raise InvalidSystemError(
            "the model is not passive: it has the unstable pole "
            f"{kept.poles[np.argmax(kept.poles.real)]:.6g}"
        )
    if prepared.energy.passive_by_form:
        return
    suspects = list(active_frequencies(SchurModel(*problem.core.findings()[0]), D)[:_MOST_SUSPECTS])
    if kept and kept.states:
        raise InvalidSystemError(
            "passive together with kept poles is offered only where the form proves passivity: "
            "E = E^T >= 0, A + A^T <= 0 and C = B^T"
        )
    B, adjoint_C = problem.core.ports()
    for omega, factor in zip(
        suspects, problem.factorize_each([1j * w for w in suspects]), strict=True
    ):
        if activity((adjoint_C.T @ problem.solve(factor, B) + D)[None])[0] < -_ROUNDING:
            raise InvalidSystemError(
                f"the model is not passive: at the frequency {omega:.6g} rad per time unit, H + "
                "H^H has a negative eigenvalue, so it gives off power. Check that each output is "
                "the power conjugate of its input, or leave out passive"
            )
    if la.eigvalsh(D + D.T)[0] < -_ROUNDING * abs(D).max():
        raise InvalidSystemError(
            "the model is not passive: at infinite frequency, D + D^T has a negative eigenvalue"
        )


def _made_passive(prepared: Prepared, found: Found, D: Array) -> Found:
    rom = found.reduced.rom
    if most_active_frequency(SchurModel.of_scaled(rom.A, rom.B, rom.C), D) is None:
        return found
    target = prepared.problem.core.findings()[0]
    A, B, C, error, settled = _core.passive_fit(target, rom.A, rom.B, rom.C, D)
    # The old states, as the best combinations of the new ones.
    overlap = la.solve_sylvester(rom.A, A.T, -rom.B @ B.T)
    V, W = found.reduced.V @ overlap, found.reduced.W @ la.pinv(overlap).T
    return replace(
        found,
        reduced=replace(found.reduced, rom=System(A, B, C), V=V, W=W),
        shifts=-la.eigvals(A).conj(),
        outcome=found.outcome if settled or found.outcome != "converged" else "iteration limit",
        exact=False,
        estimate=max(error, found.estimate),
    )
