"""What the engine finds at one value of the parameters."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from ... import _core
from ..._analysis.dense_norm import SchurModel
from ..._model.system import System
from ..._prepare.kept import silent_model
from ..._prepare.pipeline import Prepared
from ..._prepare.step import Reduced
from ..._settings import Findings, Settings
from ..._types import Array
from ..job import Job
from ..outcome import Found
from .refit import optimum


@dataclass(frozen=True)
class Local:
    """Its vectors hold the unknowns of the model: of a structure, the displacements."""

    #: A small model of the general form, with its stand-in.
    found: Found
    #: Of that model in balanced states. Each basis is a factor of its Gramian.
    A: Array
    V: Array
    W: Array
    #: Of each state, in the norm.
    shares: Array
    #: What else the engine has found, in order of importance.
    further: tuple[Array, ...]
    #: The response at rest, where it was solved for.
    steady: Array | None


def explore(prepared: Prepared, job: Job, order: int, roughly: bool) -> Local:
    """`roughly` stops at a balanced truncation, where there is a choice."""
    whole, more, steady = prepared.whole, [], None
    band = prepared.band or ((0, np.inf) if prepared.request.norm.sampled else None)
    if roughly and not band:
        settings = Settings(min(order, whole.system.order), seed=job.settings.seed)
        reducer = prepared.problem.core.reducer(settings)
        raw, findings = reducer.sketch(), Findings(**reducer.findings())
        rom, V, W = System(raw["A"], raw["B"], raw["C"]), raw["V"], raw["W"]
        found = Found(
            Reduced(rom, V[:, : rom.order], W[:, : rom.order]),
            -la.eigvals(rom.A).conj(),
            estimate=raw["error_estimate"],
            findings=findings,
            stand_in=SchurModel(*findings.stand_in),
            balanced=True,
        )
        more.append(Reduced(rom, V[:, rom.order :], W[:, rom.order :]))
    else:
        found = optimum(prepared, job, order) if band else job.optimum(prepared, order)
    at_rest = prepared.request.norm.step or (not prepared.band and (roughly or bool(band)))
    if at_rest and not (prepared.kept and prepared.kept.nullity):
        origin, (B, C) = whole.check_origin()[0], (whole.system.B, whole.system.C)
        right, left = whole.solve_unscaled(origin, B), whole.solve_unscaled(origin, C.T, True)
        steady = (C @ right + whole.system.D) * prepared.weights
        more.insert(0, Reduced(found.reduced.rom, right, left))

    unknowns = partial(_unknowns, prepared)
    reduced, (right, left, sizes) = found.reduced, _balancing(found, band)
    V, W = unknowns(replace(reduced, V=reduced.V @ right, W=reduced.W @ left * sizes))
    shares, further = norm(reduced.rom.C @ right, axis=0), (np.hstack(unknowns(P)) for P in more)
    return Local(
        found, left.T @ reduced.rom.A @ right, V, W, shares / norm(shares), (*further,), steady
    )


def unseen_motions(prepared: Prepared) -> Array | None:
    """The motions at zero, if there are some and no port sees any."""
    kept, problem = prepared.kept, prepared.problem
    if not (kept and problem.description.kept) or kept.states:
        return None
    X = problem.core.scaling()[1][:, None] * problem.description.kept.vectors[0]
    shapes = _unknowns(prepared, Reduced(silent_model(problem.system), X, X))[0]
    return np.asarray(la.svd(shapes, full_matrices=False)[0][:, : kept.nullity])


def _unknowns(prepared: Prepared, bases: Reduced) -> tuple[Array, Array]:
    restored = prepared.restore(bases)
    first = restored.V.shape[1] - bases.V.shape[1]  # after those of the kept part
    return prepared.system._equations.unknowns(restored.V[:, first:], restored.W[:, first:])


def _balancing(found: Found, band: tuple[float, float] | None) -> tuple[Array, Array, Array]:
    """To states that are orthonormal in the norm, the most visible first; and how visible."""
    A, B, C = found.reduced.rom.A, found.reduced.rom.B, found.reduced.rom.C
    if band:
        points, roots = _core.rule_for(band, la.eigvals(A), len(A), False, True)
        inverses = roots[:, None, None] * np.linalg.inv(points[:, None, None] * np.eye(len(A)) - A)
        x, y = np.hstack(list(inverses @ B)), np.vstack(list(C @ inverses))
        U, values, _ = la.svd(np.hstack([x.real, x.imag]), full_matrices=False)
        root, gramian = U * (values + 1e-14 * values[0]), (y.conj().T @ y).real
    else:
        root, gramian = np.eye(len(A)), la.solve_continuous_lyapunov(A.T, -C.T @ C)
    squares, turn = la.eigh(root.T @ gramian @ root)
    right = root @ turn[:, ::-1]
    return right, np.linalg.inv(right).T, np.sqrt(abs(squares[::-1])) / norm(C @ root)
