"""Pictures of a reduction. Each draws on ``ax``, or on new axes, and returns it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._analysis import bode
from ._analysis.norms import comparable
from ._analysis.simulate import simulate
from ._errors import InvalidSystemError, optional_module
from ._model.checks import numeric, whole_number
from ._model.foreign import as_system
from ._model.result import Result
from ._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["convergence", "error_vs_order", "overview", "response", "shifts", "step"]

#: About the thickness of a line.
_STEP_TOLERANCE = 1e-2
_MOST_OUTPUTS = 4


def _matplotlib(module: str) -> Any:
    return optional_module(f"matplotlib.{module}", "plotting", "pip install matplotlib")


def _axes(ax: Axes | None, title: str, x_label: str, y_label: str) -> Axes:
    axes: Axes = ax or _matplotlib("pyplot").subplots(layout="constrained")[1]
    axes.set(title=title, xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.3)
    return axes


def convergence(result: Result, ax: Axes | None = None) -> Axes:
    """The change of the shifts and the optimality defect at each iteration."""
    if not isinstance(result, Result):
        raise InvalidSystemError("convergence needs the Result of reduce, which has the history")
    ax = _axes(ax, "Convergence", "iteration", "relative size")
    numbers = [step.number for step in result.history]
    for name, label, style in (
        ("change", "shift change", "o-"),
        ("defect", "optimality defect", "s--"),
    ):
        values = np.maximum([getattr(step, name) for step in result.history], 1e-17)
        ax.semilogy(numbers, values, style, markersize=4, label=f"{label} ({result.method})")
    ax.xaxis.set_major_locator(_matplotlib("ticker").MaxNLocator(integer=True, min_n_ticks=1))
    ax.legend()
    return ax


def shifts(result: Any, ax: Axes | None = None) -> Axes:
    """The shifts of a Result or a reduced model: its poles, mirrored."""
    points = -as_system(result).poles().conj()
    ax = _axes(ax, "Shifts", "real part", "imaginary part")
    ax.plot(points.real, points.imag, "o", fillstyle="none")
    if (points.real > 0).all():
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter(_matplotlib("ticker").NullFormatter())
        ax.set_xlim(points.real.min() / 4, points.real.max() * 4)
    return ax


def response(
    system: Any, rom: Any, ax: Axes | None = None, *, omega: ArrayLike | None = None
) -> Axes:
    """The largest singular value of the full and the reduced response, and of their difference."""
    full, reduced = comparable(system, rom)
    ax = _axes(ax, "Frequency response", "frequency (rad / time unit)", "gain")
    of_full, of_reduced = (
        bode.Response(full, reduced if omega is None else None),
        bode.Response(reduced),
    )
    if omega is None:
        grid, values = bode.sample(of_full, reduced.poles())
    else:
        grid = np.sort(numeric("omega", omega).ravel())
        values = of_full(grid)
    approximation = of_reduced(grid)
    ax.loglog(grid, bode.gain(values), linewidth=2, label=f"full, {full.order} states")
    ax.loglog(grid, bode.gain(approximation), "--", label=f"reduced, {reduced.order} states")
    ax.loglog(grid, bode.gain(values - approximation), linewidth=0.8, label="error")
    ax.legend()
    return ax


def _step_times(poles: Array, count: int) -> Array:
    """Until the slowest pole has settled, or has made twelve turns."""
    slowest = poles[np.argmin(abs(poles))]
    rate = max(abs(slowest.real) / 5, abs(slowest.imag) / (24 * np.pi))
    return np.linspace(0, 1 / rate if rate else 1, count)


def step(
    system: Any, rom: Any, ax: Axes | None = None, *, t: ArrayLike | None = None, input: int = 0
) -> Axes:
    """The full (solid) and reduced (dashed) step response of the largest outputs."""
    full, reduced = comparable(system, rom)
    u = np.eye(full.inputs)[whole_number("input", input, 0, full.inputs - 1)]
    ax = _axes(ax, f"Step in input {input}: full (solid), reduced (dashed)", "time", "output")
    ax.ticklabel_format(scilimits=(-3, 4))
    poles = reduced.poles()
    if t is None:
        t = _step_times(poles, 600 if bode.resonances(poles).size or full.order < 5000 else 40)
    exact, approximate = (
        simulate(s, t, u, tolerance=_STEP_TOLERANCE)[0].real for s in (full, reduced)
    )
    for k in sorted(np.argsort(-abs(exact).max(axis=0))[:_MOST_OUTPUTS]):
        (line,) = ax.plot(t, exact[:, k], linewidth=2.5, alpha=0.45, label=f"output {k}")
        ax.plot(t, approximate[:, k], "--", linewidth=1, color=line.get_color())
    ax.legend()
    return ax


def error_vs_order(orders: Iterable[int], errors: ArrayLike, ax: Axes | None = None) -> Axes:
    """The `errors` that `rirka.error_curve` gave for these `orders`."""
    ax = _axes(ax, "Error against order", "order", "relative H2 error (estimate)")
    ax.semilogy(list(orders), errors, "o-", markersize=4)
    ax.xaxis.set_major_locator(_matplotlib("ticker").MaxNLocator(integer=True))
    return ax


def overview(system: Any, result: Any, title: str = "") -> Figure:
    """One figure: frequency and step response, the shifts, and the convergence of a Result."""
    figure: Figure = _matplotlib("figure").Figure(figsize=(11, 7.5), layout="constrained")
    has_history = isinstance(result, Result) and result.iterations > 1
    axes = figure.subplot_mosaic("AB;CD" if has_history else "AA;BC")
    response(system, result, axes["A"])
    step(system, result, axes["B"])
    shifts(result, axes["C"])
    if has_history:
        convergence(result, axes["D"])
    figure.suptitle(title, parse_math=False, usetex=False)
    return figure
