"""What the pictures share: axes, legends, and the curves of a full and a reduced model."""

from __future__ import annotations

import textwrap
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._analysis import bode
from ._analysis.axis_norm import Axis
from ._analysis.norms import comparable
from ._analysis.peaks import gain
from ._analysis.simulate import simulate, step_times
from ._errors import optional_module
from ._model.checks import numeric, printable, whole_number
from ._model.request import Request
from ._model.result import Result
from ._model.system import System
from ._solvers.blas import serial_blas
from ._solvers.problem import Machine
from ._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: About the thickness of a line.
_STEP_TOLERANCE = 1e-2
_MOST_OUTPUTS = 4
#: Points between the axes and their title: room for the exponent of the vertical axis.
TITLE_PAD = 16
_TITLE_WIDTH = 44
#: The phase wraps here, away from the multiples of 90 degrees on which responses linger.
_HIGHEST_PHASE = 135


def matplotlib(module: str) -> Any:
    return optional_module(f"matplotlib.{module}", "plotting", "pip install matplotlib")


def titled(ax: Axes | None, title: str, x_label: str, y_label: str) -> Axes:
    axes: Axes = ax or matplotlib("pyplot").subplots(layout="constrained")[1]
    axes.set_title(
        textwrap.fill(title, _TITLE_WIDTH), pad=TITLE_PAD, parse_math=False, usetex=False
    )
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.3)
    return axes


def add_legend(ax: Axes) -> None:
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


class BothModels:
    """Both responses on one grid, which several pictures share."""

    def __init__(
        self,
        system: Any,
        rom: Any,
        machine: Machine,
        omega: Any = None,
        band: Any = None,
        decibels: bool = False,
    ) -> None:
        self.full, self.reduced = comparable(system, rom)
        self.band = Request.of(self.full, {"band": band}).norm.band or getattr(rom, "band", None)
        known = getattr(rom, "_drawn", None) if omega is None and band is None else None
        self.of_full, self._omega = bode.Response(self.full, machine, known), omega
        self._norm = Request.of(self.full, getattr(rom, "_goal", None) or {}).norm
        self._decibels, self.sampled = decibels, self._norm.sampled
        self._machine, self._for_small = machine, Machine(machine.threads)

    @cached_property
    def curves(self) -> tuple[Array, Array, Array]:
        of_reduced = bode.Response(self.reduced, self._for_small)
        if self._omega is None:
            marks = [bode.continuous_poles(own) for own in self._norm.filters]
            grid, values = self.of_full.sample(self.reduced, of_reduced, self.band, marks)
        else:
            grid = np.sort(numeric("omega", self._omega).ravel())
            values = self.of_full(grid)
        return grid, values, of_reduced(grid)

    @cached_property
    def _least_resolved(self) -> Array | float:
        _, values, approximation = self.curves
        resolution = self.of_full.resolution
        return resolution and resolution * gain(values - approximation)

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
        ax = titled(ax, title, f"frequency ({'Hz' if hertz else 'rad / time unit'})", y_label)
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
        ax, grid = self._frequency_axes(ax, title, "gain" + " (dB)" * self._decibels)
        line = partial(self._gains, ax, grid)
        full = gain(values)
        # A weak channel can lie below what a stand-in resolves.
        full[full < self._least_resolved] = np.nan
        line(full, linewidth=2, label=self._labels()[0])
        line(gain(approximation), "--", label=self._labels()[1])
        line(gain(values - approximation), linewidth=0.8, label="error")
        add_legend(ax)
        return ax

    def _gains(self, ax: Axes, grid: Array, sizes: Array, style: str = "-", **look: Any) -> None:
        if self._decibels:
            ax.semilogx(grid, 20 * np.log10(np.where(sizes > 0, sizes, np.nan)), style, **look)
        else:
            ax.loglog(grid, sizes, style, **look)

    def _weighed(self, values: Array) -> Array:
        """Their gain, as the goal counts it."""
        (grid, full, _), numbers = self.curves, np.outer(*self._norm.numbers(self.full)[::-1])
        axis = Axis.of(replace(self.of_full.prepared, request=Request(self._norm)))
        weighing = axis.weighing(self.of_full.points(grid), lambda: numbers * full)
        return gain(weighing(numbers * values))

    def draw_error(self, ax: Axes | None, result: Result) -> Axes:
        omega, values, approximation = self.curves
        ax, grid = self._frequency_axes(
            ax, "Error in the goal's measure", "share" + " (dB)" * self._decibels
        )
        line, (low, high) = partial(self._gains, ax, grid), self.band or (0, np.inf)
        errors, sizes = self._weighed(values - approximation), self._weighed(values)
        inside, peak = (omega >= low) & (omega <= high), result.peak_error
        # A result counts its error as a share of what is not kept.
        size = (
            errors[inside].max() / peak if result.kept_poles.size and peak else sizes[inside].max()
        )
        line(errors / size, label="error", color="C2", linewidth=1)
        for level, style, name in ((peak, "r--", "peak"), (result.peak_floor, "k-", "floor")):
            if 0 < level < np.inf:
                line(np.full(len(grid), level), style, label=name, linewidth=0.8)
        if self._norm.filters or self._norm.relative:
            weight = sizes / gain(values)
            line(weight / weight.max(), ":", label="weight", color="0.3")
        add_legend(ax)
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
        add_legend(ax)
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
        ax = titled(
            ax,
            f"Step in {_port(full, 'input', input_)} (dashed: reduced)",
            "time (s)" if full._hertz else "time",
            "output",
        )
        ax.ticklabel_format(scilimits=(-3, 4))
        times, logarithmic = (numeric("t", t), False) if t is not None else step_times(reduced)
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
        add_legend(ax)
        return ax
