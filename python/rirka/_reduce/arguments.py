"""`reduce` and `error_curve`: check the arguments, and warn of what the run fell short in."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from .._analysis.norms import analyse
from .._errors import InvalidSystemError, ReductionInterrupted, TriangleWarning
from .._model.checks import fraction, triangle_of, whole_number
from .._model.foreign import as_model, as_system
from .._model.parametric import ParametricSystem, base_of
from .._model.request import Keep, Request
from .._model.result import Iteration, Result
from .._model.system import System
from .._prepare.pipeline import Prepared
from .._settings import Settings
from .._solvers.mapped import is_object
from .._solvers.problem import Machine
from .._types import Array
from .driver import drive
from .forms.refit import Refit
from .job import Job, odd_order
from .parts.assembly import structure_of
from .progress import Reporter
from .start import starting_points

#: A smaller triangular matrix is no sign of anything.
_LEAST_TRIANGLE = 10
METHODS = ("auto", "r-irka", "tr-irka", "irka")
#: With ``error``: the dense work grows as the cube of the order, and takes minutes here.
_HIGHEST_ORDER_FOR_ERROR = 150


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
    keep_unstable: bool = False,
    match_dc: bool = False,
    band: Any = None,
    input_weights: Any = None,
    output_weights: Any = None,
    passive: bool = False,
    keep_below: float | None = None,
    second_order: bool = False,
    norm: str = "h2",
    relative: bool = False,
    feedthrough: bool | None = None,
    damping_ratio: float | None = None,
) -> Result:
    """Compute an optimal reduced model.

    Parameters
    ----------
    system : System, ParametricSystem, or a model of python-control, pyMOR or scipy.signal
    order : int
        The number of states to keep. Give this or `error`.
    error : float
        The relative error to reach, with close to the fewest states. Needs ``"auto"``.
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
    keep_unstable : bool
        Keep exactly what has no H2 norm: poles on or right of the axis, and a polynomial part.
    match_dc : bool
        The exact steady state, and in the H2 norm the least error of the step response.
    band : (low, high)
        The least error between these angular frequencies.
    input_weights, output_weights : a number for each port, "equal", or a filter
        ``"equal"`` makes the result independent of each port's unit. A filter is a stable model;
        one with a single input and output acts on every port.
    passive : bool
        A passive model of a passive one.
    keep_below : float
        Also keep exactly the poles below this angular frequency. Implies `keep_unstable`.
    second_order : bool
        A reduced structure, with mass, damping and stiffness, of ``order / 2`` unknowns.
    norm : {"h2", "peak"}
        Minimise the energy of the error, or its largest value over frequency (H-infinity).
    relative : bool
        Minimise the largest error as a share of the response at each frequency. Needs a `band`.
    feedthrough : bool
        Whether the fit may change D. By default it may with `match_dc`, with the peak norm, and in
        a band if the model has one.
    damping_ratio : float
        Add this ratio to every mode of a structure. Faster than in `load`, because only the modes
        that this reduction needs are computed.

    Returns
    -------
    Result
        The reduced model is its ``rom``.

    Warns
    -----
    ConvergenceWarning
        If the result is not converged or not stable.
    OrderWarning
        If a lower order is exact.
    AccuracyWarning
        If the error is uncertain, or the model has too few digits for its slowest mode.
    SlowPoleWarning
        If a few slow poles carry the norm, and the rest of the response is poorly matched.

    Examples
    --------
    >>> result = rirka.reduce(rirka.examples.heat3d(512), error=1e-3, match_dc=True)
    >>> result.converged, result.dc_error
    (True, 0.0)
    """
    options, given = locals(), as_model(system)
    model, request = base_of(given), Request.of(given, options)
    if method not in METHODS:
        raise InvalidSystemError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if callback is not None and not callable(callback):
        raise InvalidSystemError(f"callback must be a function of one Iteration, not {callback!r}")
    traits = {
        "another method than 'auto'": method != "auto",
        "init": init is not None,
        "a solver of your own": is_object(solver),
    }
    request.require_offered(given, *(name for name, present in traits.items() if present))
    seed = _seed(seed)
    start, points = starting_points(init, model, seed, request.keep.unstable)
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
    shifts = settings.shifts(model)
    if points and method != "auto" and shifts != settings.order and not request.keep.unstable:
        raise InvalidSystemError(
            f"init gives {shifts} shifts, but {method} needs as many as the order, {order}; "
            "method 'auto' takes any number"
        )
    if error is not None and start in ("eigs", "random"):
        raise InvalidSystemError(f"init={start!r} needs an order: leave it out with error")
    _warn_of_triangles(model)
    return _run(given, request, settings, options)


def _run(
    model: System | ParametricSystem, request: Request, settings: Settings, options: dict[str, Any]
) -> Result:
    given, machine = options["damping_ratio"], Machine.of(options)
    ratio = 0.0 if given is None else fraction("damping_ratio", given)
    with closing(Reporter(options.get("callback"), options["progress"])) as reporter:
        result, outcome, alarm = drive(model, request, Job(settings, machine, reporter, ratio))
    if outcome == "interrupted":
        raise ReductionInterrupted(result)
    if alarm:
        warnings.warn(alarm, stacklevel=3)
    return result


def superelement(
    system: Any,
    *,
    band: Any,
    error: float = 1e-3,
    order: int | None = None,
    max_order: int | None = None,
    seed: int = 0,
    progress: bool = False,
    threads: int | None = None,
    solver: Any = None,
    memory: float | str | None = None,
    damping_ratio: float | None = None,
) -> Result:
    """Reduce a part so that it can be built into an assembly.

    Parameters
    ----------
    system : System
        A structure with symmetric M and K, free or held, damped or not. Its inputs are the
        interface.
    band : (low, high)
        Angular frequencies. All below `high` are covered, because statics is exact too.
    error : float
        The largest relative error of an eigenfrequency there, however the interface is held.
    order : int
        In place of `error`: two states for each unknown, with those of the interface.
    max_order, seed, progress, threads, solver, memory, damping_ratio
        As for `reduce`. By default the order has no limit.

    Returns
    -------
    Result
        The first unknowns of its ``rom`` are the displacements at the inputs. ``error_estimate`` is
        the error that it has reached, and ``summary`` has its mass and its frequencies.

    Examples
    --------
    >>> part = rirka.superelement(rirka.examples.get("solid", 1200), band=(0, 2e4))
    >>> part.error_estimate < 1e-3, part.rom.second_order.B[:3].tolist()
    (True, [[1.0, 0.0], [0.0, 1.0], [0.0, 0.0]])
    """
    options, model = locals(), structure_of(system, "a superelement")
    request = Request.of(model, {"band": band, "second_order": True})
    if not (request.norm.band and request.norm.band[1] < np.inf):
        raise InvalidSystemError(
            "a superelement needs a band that ends: (0, the highest frequency)"
        )
    request.require_offered(model)
    highest = _order(
        model,
        order,
        None if order is not None else error,
        max_order or (None if order is not None else model.order),
        "auto",
    )
    if order is not None and order % 2:
        raise odd_order(order)
    wanted = 0.0 if order is not None else fraction("error", error)
    settings = Settings(order=highest, error=wanted, seed=_seed(seed))
    request = replace(request, keep=Keep(True, interface=True))
    return _run(model, request, settings, options)


def _warn_of_triangles(system: System) -> None:
    """A cascade has a triangular A, but no triangular mass or stiffness."""
    mass, *damping, stiffness = system._equations.square.values()
    if mass.shape[0] < _LEAST_TRIANGLE:
        return
    side = triangle_of(mass)
    if (side or damping) and (own := triangle_of(stiffness)) and side in (0, own):
        warnings.warn(
            f"{'M and K' if damping else 'A and E'} are triangular, as if only one "
            "triangle of symmetric matrices had been exported. If so, mirror them: --symmetric "
            "(symmetric=True in load)",
            TriangleWarning,
            stacklevel=3,
        )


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


def error_curve(
    system: Any,
    orders: Iterable[int],
    *,
    seed: int = 0,
    threads: int | None = None,
    solver: Any = None,
    memory: float | str | None = None,
    keep_unstable: bool = False,
    match_dc: bool = False,
    band: Any = None,
    input_weights: Any = None,
    output_weights: Any = None,
    keep_below: float | None = None,
    norm: str = "h2",
    relative: bool = False,
    feedthrough: bool | None = None,
) -> Array:
    """Estimate the relative error that `reduce` reaches at each of the `orders`.

    Parameters
    ----------
    system, and the keywords
        As for `reduce`.
    orders : iterable of int
        All are searched on one projection.

    Returns
    -------
    array
        An error for each order.

    Examples
    --------
    >>> rirka.error_curve(rirka.examples.heat3d(512), range(1, 6)).shape
    (5,)
    """
    options, model = locals(), as_system(system)
    listed = list(orders) if isinstance(orders, Iterable) else []
    if not listed:
        raise InvalidSystemError(f"orders must list orders, such as range(1, 21), not {orders!r}")
    wanted = [whole_number("each order", order, 1, model.order) for order in listed]
    ascending = sorted(set(wanted))
    settings, machine = Settings(order=ascending[-1], seed=_seed(seed)), Machine.of(options)
    (request := Request.of(model, options)).require_offered(model)

    def compute(prepared: Prepared) -> list[float]:
        problem, kept = prepared.problem, prepared.kept_states
        fitting = [min(max(order - kept, 1), problem.system.order) for order in ascending]
        run = replace(settings, order=fitting[-1], band=prepared.band)
        if prepared.is_sampled:
            job = Job(settings, machine, Reporter(None, False))
            errors = Refit(prepared, job, fitting[-1]).error_curve(fitting)
        else:
            errors = problem.core.reducer(run).error_curve(fitting)
        return [
            e if order > kept else 1.0 if order == kept else np.inf
            for order, e in zip(ascending, errors, strict=True)
        ]

    errors = analyse(model, machine, request, compute)
    return np.array(errors)[np.searchsorted(ascending, wanted)]
