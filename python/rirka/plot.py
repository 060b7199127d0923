"""Pictures of a reduction. Each draws on ``ax``, or on new axes, and returns it.

Those that solve take ``threads``, ``solver`` and ``memory``, as `reduce` does.
"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable
from functools import cached_property, partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._analysis import bode
from ._analysis.norms import comparable, errors_over_range, rms_error
from ._analysis.simulate import simulate
from ._errors import InvalidSystemError, optional_module
from ._model.checks import numeric, printable, whole_number
from ._model.foreign import as_model, as_system
from ._model.parametric import ParametricSystem, values_text
from ._model.request import Request
from ._model.result import Result
from ._model.system import System
from ._solvers.blas import serial_blas
from ._solvers.problem import Machine
from ._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = [
    "channel",
    "convergence",
    "error_over_range",
    "error_vs_order",
    "overview",
    "phase",
    "response",
    "shifts",
    "step",
]

#: About the thickness of a line.
_STEP_TOLERANCE = 1e-2
_MOST_OUTPUTS = 4
_MOST_SAMPLES = 100_000
_MANY_DECADES = 1e3
#: Points between the axes and their title: room for the exponent of the vertical axis.
_TITLE_PAD = 16
_TITLE_WIDTH = 44
#: The phase wraps here, away from the multiples of 90 degrees on which responses linger.
_HIGHEST_PHASE = 135
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _matplotlib(module: str) -> Any:
    return optional_module(f"matplotlib.{module}", "plotting", "pip install matplotlib")


def _axes(ax: Axes | None, title: str, x_label: str, y_label: str) -> Axes:
    axes: Axes = ax or _matplotlib("pyplot").subplots(layout="constrained")[1]
    axes.set_title(
        textwrap.fill(title, _TITLE_WIDTH), pad=_TITLE_PAD, parse_math=False, usetex=False
    )
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.3)
    return axes


def _legend(ax: Axes) -> None:
    """Below the axes, where it covers nothing. Names of ports stay text."""
    legend = ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -0.2),
        ncols=4 if ax.get_position().width > 1 / 3 else 3,
        frameon=False,
        fontsize="small",
        columnspacing=1,
    )
    for text in legend.get_texts():
        text.set(parse_math=False, usetex=False)


def _port(system: System, kind: str, index: int) -> str:
    names = getattr(system, f"{kind}_names")
    return printable(names[index]) if names else f"{kind} {index}"


class _Comparison:
    """Both responses on one grid, which several pictures share."""

    def __init__(
        self, system: Any, rom: Any, machine: Machine, omega: Any = None, band: Any = None
    ) -> None:
        self.full, self.reduced = comparable(system, rom)
        self.band = Request.of(self.full, {"band": band}).norm.band or getattr(rom, "band", None)
        self.of_full, self._omega = bode.Response(self.full, machine), omega
        self._machine, self._for_small = machine, Machine(machine.threads)

    @cached_property
    def curves(self) -> tuple[Array, Array, Array]:
        of_reduced = bode.Response(self.reduced, self._for_small)
        if self._omega is None:
            grid, values = self.of_full.sample(self.reduced, of_reduced, self.band)
        else:
            grid = np.sort(numeric("omega", self._omega).ravel())
            values = self.of_full(grid)
        return grid, values, of_reduced(grid)

    @cached_property
    def _least_resolved(self) -> Array | float:
        _, values, approximation = self.curves
        resolution = self.of_full.resolution
        return resolution and resolution * bode.gain(values - approximation)

    def worst_channel(self) -> tuple[int, int]:
        grid, values, approximation = self.curves
        low, high = self.band or (0, np.inf)
        roots = np.sqrt(np.gradient(grid) * ((grid >= low) & (grid <= high)))[:, None, None]
        sizes, gaps = (np.linalg.norm(roots * H, axis=0) for H in (values, values - approximation))
        errors = np.divide(gaps, sizes, out=np.zeros_like(gaps), where=sizes > 1e-14 * sizes.max())
        output, input_ = np.unravel_index(np.argmax(errors), errors.shape)
        return int(output), int(input_)

    def _frequency_axes(self, ax: Axes | None, title: str, y_label: str) -> tuple[Axes, Array]:
        """With the band shaded, and the frequencies in their unit."""
        hertz = self.full._hertz
        ax = _axes(ax, title, f"frequency ({'Hz' if hertz else 'rad / time unit'})", y_label)
        grid, unit = self.curves[0], 2 * np.pi if hertz else 1
        if self.band:
            edges = np.clip(self.band, grid[0], grid[-1]) / unit
            ax.axvspan(*edges, color="0.5", alpha=0.15, linewidth=0, label="band")
        return ax, grid / unit

    def _labels(self) -> tuple[str, str]:
        return f"full, {self.full.order} states", f"reduced, {self.reduced.order} states"

    def _ports(self, output: int, input_: int) -> str:
        return f"{_port(self.full, 'input', input_)} to {_port(self.full, 'output', output)}"

    def draw(self, ax: Axes | None, title: str, rows: slice, columns: slice) -> Axes:
        values, approximation = (H[:, rows, columns] for H in self.curves[1:])
        ax, grid = self._frequency_axes(ax, title, "gain")
        full = bode.gain(values)
        # A weak channel can lie below what a stand-in resolves.
        full[full < self._least_resolved] = np.nan
        ax.loglog(grid, full, linewidth=2, label=self._labels()[0])
        ax.loglog(grid, bode.gain(approximation), "--", label=self._labels()[1])
        ax.loglog(grid, bode.gain(values - approximation), linewidth=0.8, label="error")
        _legend(ax)
        return ax

    def draw_all(self, ax: Axes | None) -> Axes:
        return self.draw(ax, "Frequency response", slice(None), slice(None))

    def draw_channel(self, ax: Axes | None, output: int, input_: int, title: str) -> Axes:
        title = f"{title}: {self._ports(output, input_)}"
        return self.draw(ax, title, slice(output, output + 1), slice(input_, input_ + 1))

    def draw_phase(self, ax: Axes | None, output: int, input_: int) -> Axes:
        values, approximation = (H[:, output, input_] for H in self.curves[1:])
        ax, grid = self._frequency_axes(ax, f"Phase: {self._ports(output, input_)}", "degrees")
        full, reduced = (
            _HIGHEST_PHASE - (_HIGHEST_PHASE - np.angle(H, deg=True)) % 360
            for H in (values, approximation)
        )
        full[abs(values) < self._least_resolved] = np.nan
        ax.semilogx(grid, full, linewidth=2, label=self._labels()[0])
        ax.semilogx(grid, reduced, "--", label=self._labels()[1])
        ax.set_yticks(range(-180, 91, 90))
        _legend(ax)
        return ax

    def chosen_channel(self, output: int | None, input_: int | None) -> tuple[int, int]:
        if output is None and input_ is None:
            return self.worst_channel()
        row = whole_number("output", output or 0, 0, self.full.outputs - 1)
        return row, whole_number("input", input_ or 0, 0, self.full.inputs - 1)

    @serial_blas()
    def draw_step(self, ax: Axes | None, t: ArrayLike | None, input_: int) -> Axes:
        full, reduced = self.full, self.reduced
        u = np.eye(full.inputs)[whole_number("input", input_, 0, full.inputs - 1)]
        ax = _axes(
            ax,
            f"Step in {_port(full, 'input', input_)} (dashed: reduced)",
            "time (s)" if full._hertz else "time",
            "output",
        )
        ax.ticklabel_format(scilimits=(-3, 4))
        times, logarithmic = (numeric("t", t), False) if t is not None else _step_times(reduced)
        exact = self.of_full.step(times, input_)
        run = partial(simulate, t=times, u=u, tolerance=_STEP_TOLERANCE)
        exact = run(full, machine=self._machine)[0].real if exact is None else exact
        approximate = run(reduced, machine=self._for_small)[0].real
        for k in sorted(np.argsort(-abs(exact).max(axis=0))[:_MOST_OUTPUTS]):
            (line,) = ax.plot(
                times, exact[:, k], linewidth=2.5, alpha=0.45, label=_port(full, "output", k)
            )
            ax.plot(times, approximate[:, k], "--", linewidth=1, color=line.get_color())
        if logarithmic:
            ax.set(xscale="log", xlim=(times[1], times[-1]))
        _legend(ax)
        return ax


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
    _legend(ax)
    return ax


def shifts(result: Any, ax: Axes | None = None) -> Axes:
    """The shifts of a Result or a reduced model: its poles, mirrored."""
    rom = as_system(result)
    if rom.dt:
        ax = _axes(ax, "Poles", "real part", "imaginary part")
        for points, style in (
            (rom.poles(), "x"),
            (np.exp(2j * np.pi * np.linspace(0, 1, 200)), "k:"),
        ):
            ax.plot(points.real, points.imag, style)
        ax.set_aspect("equal", adjustable="datalim")
        return ax
    points = -rom.poles().conj()
    points, unit = (points / (2 * np.pi), " (Hz)") if rom._hertz else (points, "")
    ax = _axes(ax, "Shifts", f"real part{unit}", f"imaginary part{unit}")
    ax.plot(points.real, points.imag, "o", fillstyle="none")
    ax.ticklabel_format(axis="y", scilimits=(-2, 3))
    if points.size and (points.real > 0).all():
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter(_matplotlib("ticker").NullFormatter())
        ax.set_xlim(points.real.min() / 4, points.real.max() * 4)
    return ax


def response(
    system: Any,
    rom: Any,
    ax: Axes | None = None,
    *,
    omega: ArrayLike | None = None,
    band: Any = None,
    **resources: Any,
) -> Axes:
    """The largest singular value of the full and the reduced response, and of their difference.

    The `band` is shaded; a Result brings its own.
    """
    return _Comparison(system, rom, Machine(**resources), omega, band).draw_all(ax)


def channel(
    system: Any,
    rom: Any,
    ax: Axes | None = None,
    *,
    output: int | None = None,
    input: int | None = None,
    **resources: Any,
) -> Axes:
    """The same for one input and one output: by default, those with the largest relative error."""
    both = _Comparison(system, rom, Machine(**resources))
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
    both = _Comparison(system, rom, Machine(**resources))
    return both.draw_phase(ax, *both.chosen_channel(output, input))


def _step_times(rom: System) -> tuple[Array, bool]:
    """Until the slowest pole has settled, grown, or made twelve turns; and if on a log scale."""
    poles, tick = bode.continuous_poles(rom), float(rom.dt or 0)
    if not poles.size:
        return np.arange(50) * (tick or 0.02), False
    slowest = poles[np.argmin(abs(poles))]
    end = 1 / max(abs(slowest.real) / 5, abs(slowest.imag) / (24 * np.pi), poles.real.max() / 3)
    if tick:
        end = np.clip(end, 10 * tick, _MOST_SAMPLES * tick)
    ringing = abs(poles.real) < 0.3 * abs(poles)
    fastest = max(
        abs(poles[~ringing]).max(initial=0), abs(poles[ringing]).min() if ringing.any() else 0
    )
    decades = int(np.clip(np.ceil(np.log10(end * fastest)), 1, 12))
    logarithmic = decades > 2 and not ringing[np.argmin(abs(poles))]
    count = 600 if ringing.any() else 100
    times = np.linspace(0, end, count)
    if logarithmic:
        # Even steps within each decade, because each length of step costs factorizations.
        edges = np.r_[0, end * 10.0 ** np.arange(-decades, 1)]
        times = np.concatenate(
            [[0], *(np.linspace(a, b, count // 4 if a else 11)[1:] for a, b in pairwise(edges))]
        )
    return np.unique(np.round(times / tick)) * tick if tick else times, logarithmic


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
    return _Comparison(system, rom, Machine(**resources)).draw_step(ax, t, input)


def error_vs_order(orders: Iterable[int], errors: ArrayLike, ax: Axes | None = None) -> Axes:
    """The `errors` that `rirka.error_curve` gave for these `orders`."""
    ax = _axes(ax, "Error against order", "order", "relative H2 error (estimate)")
    ax.semilogy(list(orders), errors, "o-", markersize=4)
    ax.xaxis.set_major_locator(_matplotlib("ticker").MaxNLocator(integer=True))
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
    _legend(ax)
    return ax


def _draw_errors(rom: ParametricSystem, samples: Array, index: int, ax: Axes | None) -> Axes:
    parameter = rom.parameters[index]
    ax = _axes(ax, f"Error over {parameter.name}", parameter.name, "relative H2 error")
    ax.plot(samples[:, index], samples[:, -1], "o", markersize=4, label="error")
    ax.axhline(rms_error(samples), color="0.4", linestyle="--", label="root mean square")
    ax.set_xscale("log" if parameter.log else "linear")
    ax.ticklabel_format(axis="y", scilimits=(-2, 3))
    return ax


def _range_overview(
    full: ParametricSystem, result: Any, title: str, machine: Machine, band: Any
) -> Figure:
    """The error against each parameter, and the response where it is worst."""
    rom, count = as_model(result), len(full.parameters)
    assert isinstance(rom, ParametricSystem)
    rows = 1 + math.ceil(count / 3)
    figure: Figure = _matplotlib("figure").Figure(figsize=(14, 4.3 * rows), layout="constrained")
    top, panels = np.split(np.ravel(figure.subplots(rows, 3)), [3])
    if isinstance(result, Result):
        worst = result.worst_at or {}
        for name, ax in zip(worst, panels, strict=False):
            error_over_range(result, name, ax)
    else:
        samples = errors_over_range(full, rom, machine, Request.of(full, {"band": band}))
        worst = dict(zip(full._centre, samples[np.argmax(samples[:, -1])].tolist(), strict=False))
        for index in range(count):
            _legend(_draw_errors(rom, samples, index, panels[index]))
    for ax in panels[count:]:
        ax.remove()
    both = _Comparison(full.at(**worst), rom.at(**worst), machine, band=band)
    both.draw_all(top[0])
    both.draw_phase(top[1], *both.worst_channel())
    both.draw_step(top[2], None, 0)
    heading = f"{title}{': ' * bool(title)}at the worst values, {values_text(worst)}"
    figure.suptitle(heading, parse_math=False, usetex=False)
    return figure


def _spare_the_renderer(ax: Axes) -> None:
    """Minor ticks, typeset powers and measuring for the labels would take most of the time."""
    ticker = _matplotlib("ticker")
    ax.set_title(ax.get_title(), y=1, pad=_TITLE_PAD, parse_math=False, usetex=False)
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
    system: Any, result: Any, title: str = "", *, band: Any = None, **resources: Any
) -> Figure:
    """Frequency response, worst channel, phase, step response, shifts, and convergence."""
    machine, band = Machine(**resources), getattr(result, "band", None) if band is None else band
    if isinstance(system, ParametricSystem) and isinstance(as_model(result), ParametricSystem):
        return _range_overview(system, result, title, machine, band)
    both = _Comparison(system, result, machine, band=band)
    several = both.full.D.size > 1
    has_history = isinstance(result, Result) and result.iterations > 1
    mosaic = ("AAWWPP" if several else "AAAPPP") + (";BBCCDD" if has_history else ";BBBCCC")
    figure: Figure = _matplotlib("figure").Figure(figsize=(14, 8.5))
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
    if has_history:
        convergence(result, axes["D"])
    for ax in axes.values():
        _spare_the_renderer(ax)
    figure.suptitle(title, y=0.99, parse_math=False, usetex=False)
    return figure
