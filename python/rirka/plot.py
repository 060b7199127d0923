"""Pictures of a reduction. Each draws on ``ax``, or on new axes, and returns it.

Those that solve take ``threads``, ``solver`` and ``memory``, as `reduce` does.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._analysis.norms import errors_over_range, rms_error
from ._drawing import TITLE_PAD, BothModels, add_legend, matplotlib, titled
from ._errors import InvalidSystemError
from ._model.foreign import as_model, as_system
from ._model.parametric import ParametricSystem, values_text
from ._model.request import Request
from ._model.result import Result
from ._solvers.blas import serial_blas
from ._solvers.problem import Machine
from ._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = [
    "channel",
    "convergence",
    "error",
    "error_over_range",
    "error_vs_order",
    "overview",
    "phase",
    "response",
    "shifts",
    "step",
]

_MANY_DECADES = 1e3
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def convergence(result: Result, ax: Axes | None = None) -> Axes:
    """The change of the shifts and the optimality defect at each iteration, or a fit's error."""
    if not isinstance(result, Result):
        raise InvalidSystemError("convergence needs the Result of reduce, which has the history")
    ax = titled(ax, "Convergence", "iteration", "relative size")
    numbers = [step.number for step in result.history]
    for name, label, style in (
        ("change", "shift change", "o-"),
        ("defect", "optimality defect", "s--"),
        *[("error_estimate", "error", ".-")]
        * any(np.isnan(step.change) for step in result.history),
    ):
        values = np.maximum([getattr(step, name) for step in result.history], 1e-17)
        if not np.isnan(values).all():
            ax.semilogy(numbers, values, style, markersize=4, label=f"{label} ({result.method})")
    ax.xaxis.set_major_locator(matplotlib("ticker").MaxNLocator(integer=True, min_n_ticks=1))
    add_legend(ax)
    return ax


def shifts(result: Any, ax: Axes | None = None) -> Axes:
    """The shifts of a Result or a reduced model: its poles, mirrored."""
    rom = as_system(result)
    if rom.dt:
        ax = titled(ax, "Poles", "real part", "imaginary part")
        for points, style in (
            (rom.poles(), "x"),
            (np.exp(2j * np.pi * np.linspace(0, 1, 200)), "k:"),
        ):
            ax.plot(points.real, points.imag, style)
        ax.set_aspect("equal", adjustable="datalim")
        return ax
    points = -rom.poles().conj()
    points, unit = (points / (2 * np.pi), " (Hz)") if rom._hertz else (points, "")
    ax = titled(ax, "Shifts", f"real part{unit}", f"imaginary part{unit}")
    ax.plot(points.real, points.imag, "o", fillstyle="none")
    ax.ticklabel_format(axis="y", scilimits=(-2, 3))
    if points.size and (points.real > 0).all():
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter(matplotlib("ticker").NullFormatter())
        ax.set_xlim(points.real.min() / 4, points.real.max() * 4)
    return ax


def response(
    system: Any,
    rom: Any,
    ax: Axes | None = None,
    *,
    omega: ArrayLike | None = None,
    band: Any = None,
    decibels: bool = False,
    **resources: Any,
) -> Axes:
    """The largest singular value of the full and the reduced response, and of their difference.

    The `band` is shaded; a Result brings its own.
    """
    return BothModels(system, rom, Machine(**resources), omega, band, decibels).draw_all(ax)


def error(
    system: Any, result: Result, ax: Axes | None = None, *, decibels: bool = False, **resources: Any
) -> Axes:
    """The error over frequency as the goal counts it, with its peak, the floor and the weight."""
    if not isinstance(result, Result):
        raise InvalidSystemError("error needs the Result of reduce, which has the goal")
    return BothModels(system, result, Machine(**resources), decibels=decibels).draw_error(
        ax, result
    )


def channel(
    system: Any,
    rom: Any,
    ax: Axes | None = None,
    *,
    output: int | None = None,
    input: int | None = None,
    decibels: bool = False,
    **resources: Any,
) -> Axes:
    """As `response`, for one input and one output: by default, those with the largest error."""
    both = BothModels(system, rom, Machine(**resources), decibels=decibels)
    title = "Worst channel" if output is None and input is None else "Channel"
    return both.draw_channel(ax, *both.chosen_channel(output, input), title)


def phase(
    system: Any,
    rom: Any,
    ax: Axes | None = None,
    *,
    output: int | None = None,
    input: int | None = None,
    **resources: Any,
) -> Axes:
    """The phase of that channel, in degrees."""
    both = BothModels(system, rom, Machine(**resources))
    return both.draw_phase(ax, *both.chosen_channel(output, input))


def step(
    system: Any,
    rom: Any,
    ax: Axes | None = None,
    *,
    t: ArrayLike | None = None,
    input: int = 0,
    **resources: Any,
) -> Axes:
    """The full (solid) and reduced (dashed) step response of the largest outputs."""
    return BothModels(system, rom, Machine(**resources)).draw_step(ax, t, input)


def error_vs_order(orders: Iterable[int], errors: ArrayLike, ax: Axes | None = None) -> Axes:
    """The `errors` that `rirka.error_curve` gave for these `orders`."""
    ax = titled(ax, "Error against order", "order", "relative H2 error (estimate)")
    ax.semilogy(list(orders), errors, "o-", markersize=4)
    ax.xaxis.set_major_locator(matplotlib("ticker").MaxNLocator(integer=True))
    return ax


def error_over_range(result: Result, name: str | None = None, ax: Axes | None = None) -> Axes:
    """The error at the values that the fit has not seen, against one parameter: by default the
    first. The others differ from point to point."""
    if not isinstance(result, Result) or result._samples is None or not result.worst_at:
        raise InvalidSystemError("error_over_range needs the Result of a model with parameters")
    names = list(result.worst_at)
    if (name := name or names[0]) not in names:
        raise InvalidSystemError(
            f"there is no parameter {name!r}: the model has {', '.join(names)}"
        )
    ax = _draw_errors(result.rom, result._samples, names.index(name), ax)
    ax.plot([result.worst_at[name]], [result.worst_error or 0], "rx", markersize=8, label="worst")
    add_legend(ax)
    return ax


def _draw_errors(rom: ParametricSystem, samples: Array, index: int, ax: Axes | None) -> Axes:
    parameter = rom.parameters[index]
    ax = titled(ax, f"Error over {parameter.name}", parameter.name, "relative H2 error")
    ax.plot(samples[:, index], samples[:, -1], "o", markersize=4, label="error")
    ax.axhline(rms_error(samples), color="0.4", linestyle="--", label="root mean square")
    ax.set_xscale("log" if parameter.log else "linear")
    ax.ticklabel_format(axis="y", scilimits=(-2, 3))
    return ax


def _range_overview(
    full: ParametricSystem, result: Any, title: str, machine: Machine, band: Any, decibels: bool
) -> Figure:
    """The error against each parameter, and the response where it is worst."""
    rom, count = as_model(result), len(full.parameters)
    assert isinstance(rom, ParametricSystem)
    rows = 1 + math.ceil(count / 3)
    figure: Figure = matplotlib("figure").Figure(figsize=(14, 4.3 * rows), layout="constrained")
    top, panels = np.split(np.ravel(figure.subplots(rows, 3)), [3])
    if isinstance(result, Result):
        worst = result.worst_at or {}
        for name, ax in zip(worst, panels, strict=False):
            error_over_range(result, name, ax)
    else:
        samples = errors_over_range(full, rom, machine, Request.of(full, {"band": band}))
        worst = dict(zip(full._centre, samples[np.argmax(samples[:, -1])].tolist(), strict=False))
        for index in range(count):
            add_legend(_draw_errors(rom, samples, index, panels[index]))
    for ax in panels[count:]:
        ax.remove()
    both = BothModels(full.at(**worst), rom.at(**worst), machine, band=band, decibels=decibels)
    both.draw_all(top[0])
    both.draw_phase(top[1], *both.worst_channel())
    both.draw_step(top[2], None, 0)
    heading = f"{title}{': ' * bool(title)}at the worst values, {values_text(worst)}"
    figure.suptitle(heading, parse_math=False, usetex=False)
    return figure


def _spare_the_renderer(ax: Axes) -> None:
    """Minor ticks, typeset powers and measuring for the labels would take most of the time."""
    ticker = matplotlib("ticker")
    ax.set_title(ax.get_title(), y=1, pad=TITLE_PAD, parse_math=False, usetex=False)
    ax.xaxis.set_label_coords(0.5, -0.11)
    ticks = 7 if ax.get_position().width > 1 / 3 else 5
    for axis in (ax.xaxis, ax.yaxis):
        low, high = axis.get_view_interval()
        if isinstance(axis.get_major_locator(), ticker.AutoLocator):
            ax.locator_params("x" if axis is ax.xaxis else "y", nbins=ticks)
        elif axis.get_scale() == "log" and high > _MANY_DECADES * low:
            axis.set_major_locator(ticker.LogLocator(numticks=ticks))
            axis.set_minor_locator(ticker.NullLocator())
            axis.set_major_formatter(
                lambda value, _: "10" + str(round(np.log10(value))).translate(_SUPERSCRIPTS)
            )


@serial_blas()
def overview(
    system: Any,
    result: Any,
    title: str = "",
    *,
    band: Any = None,
    decibels: bool = False,
    **resources: Any,
) -> Figure:
    """Frequency response, worst channel, phase, step response, shifts, and convergence.

    With the peak norm or a filter, the error in that measure takes the place of the last.
    """
    machine, band = Machine(**resources), getattr(result, "band", None) if band is None else band
    if isinstance(system, ParametricSystem) and isinstance(as_model(result), ParametricSystem):
        return _range_overview(system, result, title, machine, band, decibels)
    both = BothModels(system, result, machine, band=band, decibels=decibels)
    several = both.full.D.size > 1
    has_history = isinstance(result, Result) and result.iterations > 1
    mosaic = ("AAWWPP" if several else "AAAPPP") + (";BBCCDD" if has_history else ";BBBCCC")
    figure: Figure = matplotlib("figure").Figure(figsize=(14, 8.5))
    # Fixed margins: a layout engine would draw everything three times.
    margins = {
        "left": 0.06,
        "right": 0.98,
        "top": 0.88,
        "bottom": 0.13,
        "wspace": 0.6,
        "hspace": 0.66,
    }
    axes = figure.subplot_mosaic(mosaic, gridspec_kw=margins)
    both.draw_all(axes["A"])
    output, input_ = both.worst_channel()
    if several:
        both.draw_channel(axes["W"], output, input_, "Worst channel")
    both.draw_phase(axes["P"], output, input_)
    both.draw_step(axes["B"], None, 0)
    shifts(result, axes["C"])
    if has_history and both.sampled:
        both.draw_error(axes["D"], result)
    elif has_history:
        convergence(result, axes["D"])
    for ax in axes.values():
        _spare_the_renderer(ax)
    figure.suptitle(title, y=0.99, parse_math=False, usetex=False)
    return figure
