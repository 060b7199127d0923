"""`reduce` and `error_curve`: check the arguments, run the core, explain the outcome."""

import math
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._analysis.hints import explaining_instability
from .._analysis.norms import core_error, relative_error
from .._analysis.poles import eigenvector_basis
from .._errors import ConvergenceWarning, InvalidSystemError, OrderWarning, ReductionInterrupted
from .._model.checks import fraction, whole_number
from .._model.foreign import as_system
from .._model.result import Iteration, Result
from .._model.system import System
from .._prepare.pipeline import prepare
from .._prepare.step import Reduced
from .._settings import Settings
from .._solvers.blas import serial_blas
from .._solvers.choice import collectively, is_distributed
from .._solvers.problem import Machine
from .._types import Array
from .adi_model import AdiModel
from .progress import Reporter
from .start import starting_points

METHODS = ("auto", "r-irka", "tr-irka", "irka")
#: With ``error``: the dense work grows as the cube of the order, and takes minutes here.
_HIGHEST_ORDER_FOR_ERROR = 150
#: Of the squared error, where it only has to be compared with a target or serve as an estimate.
_ROUGH_ACCURACY = 1e-4
#: An estimate that the core could not test is measured, to be surely within a factor of two.
_ESTIMATE_ACCURACY, _ESTIMATE_DOUBT = 1e-2, 0.3

_SHORTFALLS = {
    "iteration limit": "it reached the iteration limit; raise max_iterations, or continue from "
    "this result with init",
    "stalled": "the optimality conditions stopped improving; try another order, or a larger tol",
    "stopped": "the callback stopped it",
    "interrupted": "it was interrupted; continue from this result with init",
}


def reduce(
    system: Any,
    order: int | None = None,
    *,
    error: float | None = None,
    method: str = "auto",
    init: Any = None,
    tol: float = 1e-8,
    max_iterations: int | None = None,
    window: int = 3,
    seed: int = 0,
    threads: int | None = None,
    solver: Any = None,
    callback: Callable[[Iteration], Any] | None = None,
    progress: bool = False,
    memory: float | str | None = None,
    max_order: int | None = None,
) -> Result:
    """Compute an H2-optimal reduced model.

    Parameters
    ----------
    system : System, or a model of python-control, pyMOR or scipy.signal
    order : int
        The number of states to keep. Give this or `error`.
    error : float
        The relative H2 error to reach, with close to the fewest states. Needs ``"auto"``.
    method : {"auto", "r-irka", "tr-irka", "irka"}
        R-IRKA and TR-IRKA are Lin and Simoncini's, IRKA is Gugercin, Antoulas and Beattie's.
        ``"auto"`` searches for the best local optimum and reuses factorizations.
    init : {"eigs", "random"}, shifts, System or Result
        The start. The paper's methods default to ``"eigs"``; ``"auto"`` needs none.
    tol : float
        On the change of the shifts; for ``"auto"``, on the optimality conditions.
    max_iterations : int
        Outer iterations: by default 100 for ``"auto"``, 300 for IRKA and otherwise 30.
    window : int
        The blocks that TR-IRKA keeps: the paper's tau.
    seed : int
        For the search, and for random starts and directions.
    threads : int
        By default all cores. The result does not depend on it.
    solver : {"sparselu", "pardiso", "amg", "mumps"} or an object with ``factorize(shift)``
    callback : callable
        Gets each `Iteration`, and returns true to stop.
    progress : bool
        Show the iterations on standard error.
    memory : bytes, or a text such as ``"4GB"``
        The budget for factors held at one time. By default 30% of the memory.
    max_order : int
        With `error`, the highest order to try. By default 150.

    Warns
    -----
    ConvergenceWarning
        If the result is not converged or not stable.
    OrderWarning
        If a lower order is exact.
    """
    model = as_system(system)
    if method not in METHODS:
        raise InvalidSystemError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if callback is not None and not callable(callback):
        raise InvalidSystemError(f"callback must be a function of one Iteration, not {callback!r}")
    seed = _seed(seed)
    start, points = starting_points(init, model, seed)
    settings = Settings(
        order=_order(model, order, error, max_order, method),
        error=0.0 if error is None else fraction("error", error),
        method=method,
        start=start,
        points=points,
        tolerance=fraction("tol", tol),
        max_iterations=0
        if max_iterations is None
        else whole_number("max_iterations", max_iterations, 1),
        window=whole_number("window", window, 1),
        seed=seed,
    )
    shifts = sum(2 if s.imag and not model.is_complex else 1 for s, _, _ in points)
    if points and method != "auto" and shifts != settings.order:
        raise InvalidSystemError(
            f"init gives {shifts} shifts, but {method} needs as many as the order, {order}; "
            "method 'auto' takes any number"
        )
    if error is not None and start in ("eigs", "random"):
        raise InvalidSystemError(f"init={start!r} needs an order: leave it out with error")
    machine = Machine(threads, solver, memory)
    result, outcome = collectively(
        solver, lambda: _run(model, settings, machine, Reporter(callback, progress))
    )
    if outcome == "interrupted":
        raise ReductionInterrupted(result)
    if not (result.converged and result.stable):
        warnings.warn(result.message, ConvergenceWarning, stacklevel=2)
    elif order is not None and result.rom.order < order:
        warnings.warn(result.message, OrderWarning, stacklevel=2)
    return result


def _seed(seed: int) -> int:
    return whole_number("seed", seed, 0, 2**63 - 1)


def _order(
    system: System, order: int | None, error: float | None, max_order: int | None, method: str
) -> int:
    """The order, or with `error` the highest one allowed."""
    if (order is None) == (error is None):
        raise InvalidSystemError(
            f"give either an order from 1 to {system.order} or a relative error to reach"
        )
    if order is not None:
        if max_order is not None:
            raise InvalidSystemError("max_order goes with error, not with order")
        return whole_number("order", order, 1, system.order)
    if method != "auto":
        raise InvalidSystemError(f"error needs method 'auto': give {method} an order instead")
    highest = (
        _HIGHEST_ORDER_FOR_ERROR if max_order is None else whole_number("max_order", max_order, 1)
    )
    return min(highest, system.order)


@serial_blas()
def _run(
    system: System, settings: Settings, machine: Machine, reporter: Reporter
) -> tuple[Result, str]:
    began = time.perf_counter()
    with explaining_instability(system), closing(reporter):
        reporter.show(f"analysing {system.order} states")
        prepared = prepare(system, machine)
        problem = prepared.problem
        raw = problem.core.reduce(
            replace(
                _within(settings, problem.system.order),
                callback=reporter,
                adi=AdiModel(problem),
                eigenvectors=partial(eigenvector_basis, problem),
                true_error=lambda *ABC: core_error(problem, System(*ABC), _ROUGH_ACCURACY),
            )
        )
        if not (raw["estimate_tested"] or math.isnan(raw["error_estimate"])) and raw["outcome"] in (
            "converged",
            "stalled",
        ):
            small = System(raw["A"], raw["B"], raw["C"])
            raw["error_estimate"] = core_error(problem, small, _ESTIMATE_ACCURACY, _ESTIMATE_DOUBT)
    statistics = problem.core.statistics()
    reduced = prepared.restore(Reduced(System(raw["A"], raw["B"], raw["C"]), raw["V"], raw["W"]))
    rom = reduced.rom
    estimate = raw["error_estimate"]
    if math.isnan(estimate):
        estimate = partial(_rough_error, system, rom, machine)
        # The other ranks will have moved on by the time that this is asked for.
        if is_distributed(machine.solver):
            estimate = estimate()
    missed = settings.error > 0 and not raw["error_estimate"] <= settings.error
    result = Result(
        rom=rom,
        shifts=np.sort_complex(raw["shifts"]),
        V=reduced.V,
        W=reduced.W,
        converged=raw["outcome"] == "converged" and not missed,
        stable=raw["stable"],
        message=_message(raw, settings, missed),
        method=settings.method,
        factorizations=statistics["factorizations"],
        solves=statistics["solves"],
        history=tuple(Iteration(**fields) for fields in raw["history"]),
        seconds=time.perf_counter() - began,
        _phase_seconds=statistics["seconds"],
        _estimate=estimate,
        stability_proved=statistics["all_poles_checked"]
        or prepared.energy.proves_stability(statistics["origin_definite"]),
        optimality_floor=raw["optimality_floor"],
    )
    return result, raw["outcome"]


def _within(settings: Settings, states: int) -> Settings:
    """Preparing can leave fewer states than the order."""
    if settings.order <= states:
        return settings
    return replace(settings, order=states, start="natural", points=())


def _rough_error(system: System, rom: System, machine: Machine) -> float:
    return relative_error(prepare(system, machine), rom, _ROUGH_ACCURACY)


def _message(raw: dict[str, Any], settings: Settings, missed: bool) -> str:
    order = len(raw["A"])
    faults = []
    if missed:
        faults.append(
            f"the error {settings.error:.3g} was not reached: the best model found has order "
            f"{order} and error {raw['error_estimate']:.3g}; ask for a larger error"
            + (", or raise max_order" if order == settings.order else "")
        )
    if raw["outcome"] != "converged":
        faults.append(f"{settings.method} did not converge: {_SHORTFALLS[raw['outcome']]}")
    if not raw["stable"]:
        faults.append("the reduced model is unstable; method 'auto' returns a stable one")
    if faults:
        return "; ".join(faults)
    if settings.error == 0 and order < settings.order and not raw["exact"]:
        return f"no model of order {settings.order} was found that beats this one of order {order}"
    if raw["exact"]:
        return (
            f"order {order} is already exact to rounding error, so the model has {order} states "
            f"instead of {settings.order}"
        )
    return f"converged in {len(raw['history'])} iterations"


def error_curve(
    system: Any,
    orders: Iterable[int],
    *,
    seed: int = 0,
    threads: int | None = None,
    solver: Any = None,
    memory: float | str | None = None,
) -> Array:
    """Estimate the relative H2 error that `reduce` reaches at each of the `orders`.

    All orders are searched on one projection. The keywords are those of `reduce`.
    """
    model = as_system(system)
    listed = list(orders) if isinstance(orders, Iterable) else []
    if not listed:
        raise InvalidSystemError(f"orders must list orders, such as range(1, 21), not {orders!r}")
    wanted = [whole_number("each order", order, 1, model.order) for order in listed]
    ascending = sorted(set(wanted))
    settings = Settings(order=ascending[-1], seed=_seed(seed))

    @serial_blas()
    def compute() -> list[float]:
        with explaining_instability(model):
            problem = prepare(model, Machine(threads, solver, memory)).problem
            fitting = replace(_within(settings, problem.system.order), adi=AdiModel(problem))
            return problem.core.error_curve([min(k, fitting.order) for k in ascending], fitting)

    return np.array(collectively(solver, compute))[np.searchsorted(ascending, wanted)]
