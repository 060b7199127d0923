"""What was asked for, the course of the run, and the Result at its end."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..._errors import ConvergenceWarning, FarOffWarning
from ..._model.goal import Goal
from ..._model.parametric import ParametricSystem
from ..._model.result import Iteration, Result
from ..._model.system import System
from ..._prepare.step import Reduced
from ..._settings import Settings
from ..._solvers.problem import Machine
from ..._types import Array
from ..outcome import Found, Remark, conclude
from ..progress import Reporter

_T = TypeVar("_T")
#: The search for an order assumes at first that each unknown gains this factor, and never that the
#: next order lies beyond this multiple of the last.
_FIRST_GAIN, _MOST_GROWTH = 1.25, 1.6
_UNSTABLE = "the reduced model is unstable somewhere in the range; try another order"


@dataclass(frozen=True)
class Ending:
    rom: System | ParametricSystem
    #: At the centre of the range.
    reduced: Reduced
    estimate: float
    #: What a requested error bounds. Infinite if the model is unstable somewhere.
    worst: float
    dc_error: float
    channels: Array
    settled: bool
    remarks: Sequence[Remark]
    #: To the message.
    additions: Sequence[str]


class Job:
    def __init__(
        self, goal: Goal, settings: Settings, machine: Machine, reporter: Reporter
    ) -> None:
        self.goal, self.settings, self.machine, self.reporter = goal, settings, machine, reporter
        self.factorizations = self.solves = 0
        self.stopped = False
        self._history: list[Iteration] = []
        self._began = time.perf_counter()

    def record(self, error: float, basis_size: int) -> bool:
        """A step of a fit. Returns whether to go on."""
        if not (self.stopped or (self._history and error == self._history[-1].error_estimate)):
            counts = self.factorizations, self.solves, time.perf_counter() - self._began
            number, none = len(self._history) + 1, np.zeros(0)
            step = Iteration(number, none, math.nan, math.nan, error, basis_size, 0, *counts)
            self._history.append(step)
            self.stopped = self.reporter(vars(step))
        return not self.stopped

    def smallest(self, attempt: Callable[[int], tuple[float, _T]], size: int, most: int) -> _T:
        """Of the attempts at up to `most` unknowns: close to the smallest that meets the error, or
        else the best."""
        wanted, tried = self.settings.error, {}
        while size not in tried and not self.stopped:
            tried[size] = attempt(size)
            enough = min((k for k in tried if tried[k][0] <= wanted), default=most + 1)
            short = max((k for k in tried if k < enough), default=0)
            if enough - short <= 1 + enough // 12:
                break
            errors = np.clip([tried[k][0] for k in (min(tried), max(tried), size)], 1e-16, 1)
            gain = (errors[0] / errors[1]) ** (1 / max(np.ptp(list(tried)), 1))
            if gain <= 1 and len(tried) > 2 and enough > most:
                break  # at the floor
            steps = math.log(errors[2] / wanted, gain if gain > 1.01 else _FIRST_GAIN)
            size = min(size + math.ceil(steps), math.ceil(_MOST_GROWTH * size))
            size = min(max(size, short + 1), enough - 1)
        met = [k for k in tried if tried[k][0] <= wanted]
        return tried[min(met) if met else min(tried, key=lambda k: tried[k][0])][1]

    def result(self, ending: Ending, **fields: Any) -> tuple[Result, str, Warning | None]:
        """With how the run ended, and what to warn of. `fields` are further ones of the Result."""
        settings, reduced, history = self.settings, ending.reduced, tuple(self._history)
        outcome = (
            "stopped" if self.stopped else "converged" if ending.settled else "iteration limit"
        )
        stable, missed = math.isfinite(ending.worst), 0 < settings.error < ending.worst
        error = ending.worst if missed else ending.estimate
        found = Found(reduced, np.zeros(0), outcome, stable, estimate=error, history=history)
        far_off = any(kind is FarOffWarning for _, kind in ending.remarks)
        end = conclude(found, settings, reduced.rom.order, ending.remarks, far_off)
        if not stable:
            end = replace(end, message=_UNSTABLE, warning=ConvergenceWarning(_UNSTABLE))
        result = Result(
            rom=ending.rom,
            shifts=np.sort_complex(-reduced.rom.poles().conj()),
            V=reduced.V,
            W=reduced.W,
            converged=end.converged,
            stable=stable,
            message="; ".join([end.message, *ending.additions]),
            method=settings.method,
            factorizations=self.factorizations,
            solves=self.solves,
            history=history,
            seconds=time.perf_counter() - self._began,
            _phase_seconds={},
            _estimate=ending.estimate,
            _details=(ending.dc_error, ending.channels, tuple(end.notes)),
            **fields,
        )
        return result, outcome, end.warning


def with_bases(full: System, rom: System, shapes: Array) -> Reduced:
    """From the unknowns of the full model for each reduced one."""
    V = np.kron(np.eye(2), shapes) if rom._second_order else shapes
    return Reduced(rom, V, V @ np.linalg.pinv(V.T @ (full.E @ V)).T)
