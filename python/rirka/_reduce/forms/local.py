"""What the engine finds at one value of the parameters."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from ..._analysis.dense_norm import SchurModel
from ..._analysis.hints import located
from ..._analysis.norms import analyse
from ..._model.system import System
from ..._prepare.pipeline import Prepared
from ..._prepare.step import Reduced
from ..._settings import Findings, Settings
from ..._types import Array
from .family import Family
from .job import Job
from .responses import Response


@dataclass(frozen=True)
class Local:
    """Its vectors hold the unknowns of the model: of a structure, the displacements."""

    response: Response
    feedthrough: Array
    #: Of a small model in balanced states. Each basis is a factor of its Gramian.
    A: Array
    V: Array
    W: Array
    #: Of each state, in the norm.
    shares: Array
    #: Of that small model, and relative.
    error: float
    #: What else the engine has found, in order of importance.
    further: tuple[Array, ...]

    @classmethod
    def of(
        cls, prepared: Prepared, found: Reduced, response: Response, error: float, *more: Reduced
    ) -> "Local":
        """`found` is the core's, with states that are orthonormal in H2."""

        def unknowns(bases: Reduced) -> tuple[Array, Array]:
            restored, half = prepared.restore(bases), prepared.system.order // 2
            V, W = restored.V, restored.W
            return (V[:half], W[half:]) if prepared.system._second_order else (V, W)

        A, C = found.rom.A, found.rom.C
        squares, turn = la.eigh(la.solve_continuous_lyapunov(A.T, -C.T @ C))
        turn, sizes = turn[:, ::-1], np.sqrt(abs(squares[::-1])) / norm(C)
        V, W = unknowns(replace(found, V=found.V @ turn, W=found.W @ turn * sizes))
        further = tuple(np.hstack(unknowns(bases)) for bases in more)
        shares = norm(C @ turn, axis=0) / norm(C)
        return cls(response, prepared.feedthrough, turn.T @ A @ turn, V, W, shares, error, further)


def visit(family: Family, shares: Array, job: Job, order: int) -> Local:
    with located(family.values(shares)):
        work = partial(_sketched, job, order)
        return analyse(family.at(shares), family.machine, family.goal, work)


def count_work(job: Job, prepared: Prepared) -> None:
    factorizations, solves = prepared.problem.core.counts()
    job.factorizations += factorizations
    job.solves += solves


def _sketched(job: Job, order: int, prepared: Prepared) -> Local:
    whole = prepared.whole
    settings = Settings(min(order, whole.system.order), seed=job.settings.seed)
    reducer = prepared.problem.core.reducer(settings)
    raw = reducer.sketch()
    target = SchurModel(*Findings(**reducer.findings()).stand_in)
    origin = whole.check_origin()[0]
    del reducer  # its factors
    B, C, D = whole.system.B, whole.system.C, whole.system.D
    right, left = whole.solve_unscaled(origin, B), whole.solve_unscaled(origin, C.T, True)
    count_work(job, prepared)
    rom, V, W = System(raw["A"], raw["B"], raw["C"]), raw["V"], raw["W"]
    return Local.of(
        prepared,
        Reduced(rom, V[:, : rom.order], W[:, : rom.order]),
        Response(target, (C @ right + D) / prepared.restore_gain(np.ones(D.shape))),
        raw["error_estimate"],
        Reduced(rom, right, left),
        Reduced(rom, V[:, rom.order :], W[:, rom.order :]),
    )
