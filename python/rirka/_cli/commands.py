"""What each command does. Each returns its exit status."""

import math
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import _io, plot
from .._analysis.norms import analyse, comparable, errors_over_range, rms_error, sure_distance
from .._analysis.optimality import hermite_defect, require_reduced
from .._analysis.simulate import simulate as run
from .._analysis.worst import afresh, has_floor, largest_peak, leading_values
from .._drawing import matplotlib
from .._errors import AccuracyWarning, InvalidSystemError
from .._io.assembly.assemble import Loaded
from .._io.options import Options
from .._io.signals import write_outputs
from .._io.writing.superelement import PART_SUFFIXES
from .._io.writing.write import check_format, replace_files
from .._model.checks import printable
from .._model.parametric import ParametricSystem, base_of, values_text
from .._model.request import Request
from .._model.result import Peak, Result, Transient
from .._model.system import System
from .._prepare.pipeline import Prepared, prepare, prepared_once
from .._reduce import arguments as reductions
from .._types import Array
from .common import (
    attempted,
    check_files,
    check_outputs,
    doing,
    for_reduction,
    load,
    machine_of,
    outcome_of,
    passed,
    sizes_of,
    waited,
)
from .info import describe
from .parameters import at_values
from .report import complain, show
from .transient import Course

_MOST_CHANNELS_SHOWN = 400


def _save_overview(arguments: Namespace, full: Any, reduced: Any, title: str) -> None:
    options = vars(machine_of(arguments)) | {"band": arguments.band, "decibels": arguments.decibels}
    with doing("drawing", arguments):
        _save_picture(arguments.plot, plot.overview(full, reduced, printable(title), **options))


def _save_picture(path: Path, figure: Any) -> None:
    replace_files(
        {path: lambda file: figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)}
    )


def _measure(full: Any, reduced: Any, arguments: Namespace) -> dict[str, Any]:
    request = Request.of(full, vars(arguments) | {"norm": "h2", "relative": False})
    other_optimum = Request.of(full, vars(arguments)).is_sampled(np.zeros(1))
    if isinstance(full, ParametricSystem) and isinstance(reduced, ParametricSystem):
        samples = errors_over_range(full, reduced, machine_of(arguments), request)
        return {"h2_error": rms_error(samples), "largest_h2_error": float(samples[:, -1].max())}
    system, rom = comparable(full, reduced)
    require_reduced(rom, request.keep.unstable)

    def compute(prepared: Prepared) -> dict[str, Any]:
        found = sure_distance(prepared, rom)
        fields = {"h2_error": found.relative}
        gap = abs(prepared.feedthrough - rom.D).max()
        if gap > 1e-8 * max(abs(prepared.feedthrough).max(), abs(rom.D).max()) and not (
            request.norm.step or request.norm.band or request.norm.fades
        ):
            complain(
                "warning", f"the models differ by {gap:.3g} at infinity, which H2 does not count"
            )
        # These have other conditions.
        if not (other_optimum or request.norm.band or rom._as_structure or request.form.passive):
            fields["optimality_residual"] = hermite_defect(prepared, rom, found.stand_in)
        return fields

    return analyse(system, machine_of(arguments), request, compute)


def _check_format(arguments: Namespace, system: System) -> None:
    """Whether the output can hold the result, before that is computed."""
    if not arguments.output:
        return
    if arguments.output.suffix.lower() in PART_SUFFIXES:
        raise InvalidSystemError(f"{arguments.output}: that format is for rirka superelement")
    improper = bool(
        (arguments.keep_unstable or arguments.keep_below is not None)
        and arguments.output.suffix.lower() == ".fmu"
        and prepare(system, machine_of(arguments), stable=False).polynomial
    )
    check_format(arguments.output, system, arguments.order or 0, improper, arguments.spice_ports)


def _table(errors: Array) -> list[list[float]]:
    return [[float(f"{error:.3g}") for error in row] for row in errors]


def _worst_case(
    system: System, peak: Callable[[], Peak], transient: Callable[[], Transient]
) -> dict[str, Any]:
    """What of it is known. Nobody has asked for it, so a doubt is only a note."""
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", AccuracyWarning)
        error, omega = peak()
        few = system.D.size <= _MOST_CHANNELS_SHOWN
        floor, steps = transient() if few else (math.nan, np.zeros(0))
    for doubt in doubts:
        complain("note", doubt.message)
    hertz = {"peak_at_hz": omega / math.tau} if system._hertz else {}
    fields = {"peak_error": error, "peak_at": omega, **hertz, "peak_floor": floor}
    known: dict[str, Any] = {key: own for key, own in fields.items() if not math.isnan(own)}
    return known | ({} if np.isnan(steps).all() else {"step_errors": _table(steps)})


def _findings(result: Result, system: System, warned: list[str]) -> dict[str, Any]:
    """Those that cost no further computation."""
    fields: dict[str, Any] = {}
    if result.worst_at:
        fields |= {
            "worst_error": result.worst_error,
            "worst_at": list(map(list, result.worst_at.items())),
        }
    if result.kept_poles.size:
        fields["kept_poles"] = [[pole.real, pole.imag] for pole in result.kept_poles]
    if system._hertz and not system.dt:
        ringing = result.shifts[result.shifts.imag > abs(result.shifts.real)]
        fields["resonances_hz"] = (np.sort(abs(ringing)) / math.tau).tolist()
        fields |= {"band_hz": [edge / math.tau for edge in result.band]} if result.band else {}
    if not callable(result._details):
        fields["dc_error"] = result.dc_error
        if system.D.size <= _MOST_CHANNELS_SHOWN:
            fields["channel_errors"] = _table(result.channel_errors)
        for note in result.notes:
            if note not in warned:
                complain("note", note)
    return fields


def _save_field(path: Path, result: Result, course: Course | None) -> dict[str, Any]:
    values = getattr(result.rom, "_centre", {})
    rom = result.rom.at(**values) if values else result.rom
    if values:
        complain("note", f"the field is that at {values_text(values)}")
    course = course or Course.of_step(rom)
    result.save_field(path, course.times, course.inputs, x0=course.start(rom), **values)
    return {"field": str(path), "field_error": result._field.lift(values)[2]}


def reduce(arguments: Namespace) -> int:
    loaded = load(arguments, reducing=True)
    system, init, more = loaded.system, arguments.init, frozenset[Path]()
    if init not in (None, "eigs", "random"):
        earlier = _io.read(init, Options())
        init, more = earlier.model, earlier.files
    if not (arguments.input and arguments.field) and (
        arguments.input or arguments.every or arguments.settled
    ):
        raise InvalidSystemError("--input goes with --field, and --every and --settled with both")
    course = Course.read(arguments, system) if arguments.input else None
    check_outputs(arguments, loaded, more | {arguments.input} if course else more)
    options = for_reduction(reductions.reduce, arguments, loaded) | {"init": init}
    with prepared_once(system):
        _check_format(arguments, system)
        ending = attempted(partial(reductions.reduce, loaded.model, arguments.order, **options))
        return _report(arguments, sizes_of(arguments, loaded), course, *ending)


def _report(
    arguments: Namespace,
    fields: dict[str, Any],
    course: Course | None,
    result: Result,
    caught: list[Warning | str],
    interrupted: bool,
) -> int:
    """Saves a reduction's result, and measures and draws it."""
    if arguments.output:
        _io.save(arguments.output, result.rom, ports=arguments.spice_ports)
    model = result._field.model  # with any damping ratio
    system, warned = base_of(model), [result.message] * interrupted + list(map(str, caught))
    fields |= outcome_of(arguments, result) | _findings(result, system, warned)
    if result.optimality_floor > arguments.tol:
        fields["optimality_floor"] = result.optimality_floor
    if arguments.output:
        fields["output"] = str(arguments.output)
    try:
        with warnings.catch_warnings(), doing("measuring", arguments):
            # What has made the reduction uncertain does the same to the measurement.
            if any(isinstance(warning, AccuracyWarning) for warning in caught):
                warnings.simplefilter("ignore", AccuracyWarning)
            if not (interrupted or callable(result._estimate)):
                fields |= _worst_case(
                    system, partial(result._known, "_peak"), result._known_transient
                )
            if arguments.h2_error and not interrupted:
                fields |= _measure(model, result.rom, arguments)
            if arguments.field and not interrupted:
                fields |= _save_field(arguments.field, result, course)
    finally:
        show(fields | waited(arguments), arguments.json)
    if arguments.plot and not interrupted:
        _save_overview(arguments, model, result, fields["model"])
    return 0 if result.converged and result.stable else 1


def simulate(arguments: Namespace) -> int:
    loaded = load(arguments)
    if loaded.parameters:
        raise InvalidSystemError("the model has parameters: choose their values with --at")
    system, course = loaded.system, Course.read(arguments, loaded.system)
    check_files([arguments.output], loaded.files | {arguments.input})
    with doing("simulating", arguments):
        start = course.start(system, machine := machine_of(arguments))
        outputs = run(system, course.times, course.inputs, start, machine=machine)[0]
    write_outputs(arguments.output, system, course.times, outputs)
    written = {"times": len(course.times), "output": str(arguments.output)}
    show(sizes_of(arguments, loaded) | written, arguments.json)
    return 0


def info(arguments: Namespace) -> int:
    loaded = load(arguments, bare=True)
    sizes = sizes_of(arguments, loaded)
    if isinstance(model := loaded.model, ParametricSystem):
        complain("note", f"the rest is shown at {values_text(model._centre)}")
        loaded = replace(loaded, system=model.at(**model._centre))
    for role in loaded.absent:
        side, option = ("inputs", "--drive") if role == "B" else ("outputs", "--sense")
        sizes[side] = 0
        complain("note", f"it has no {side} yet: choose them with {option}")
    with doing("examining", arguments):
        traits = describe(loaded, machine_of(arguments))
    show(sizes | traits, arguments.json)
    return 0


def compare(arguments: Namespace) -> int:
    if arguments.model is None and not arguments.file:
        raise InvalidSystemError("compare needs two models: rirka compare MODEL ROM")
    reduced = _io.read(arguments.rom, Options())
    loaded, reduced = load(arguments, beside=reduced), at_values(reduced, arguments)
    check_outputs(arguments, loaded, reduced.files)
    with prepared_once(loaded.system):
        return _compare(arguments, loaded, reduced)


def _compare(arguments: Namespace, loaded: Loaded, reduced: Loaded) -> int:
    with doing("measuring", arguments):
        measured = _measure(loaded.model, reduced.model, arguments)
        request, machine = Request.of(loaded.model, vars(arguments)), machine_of(arguments)
        if not loaded.parameters:
            peak, transient = afresh(*comparable(loaded.model, reduced.model), machine, request)
            measured |= _worst_case(loaded.system, peak, transient)
        elif request.norm.peak:
            measured["peak_error"] = largest_peak(loaded.model, reduced.model, machine, request)[0]
    stable = math.isfinite(measured["h2_error"])
    fields = sizes_of(arguments, loaded) | {"order": reduced.system.order, "stable": stable}
    show(fields | measured, arguments.json)
    if not stable:
        complain(
            "warning",
            "the reduced model is unstable, or lacks what the full one keeps, so its error is "
            "infinite",
        )
    if arguments.plot:
        _save_overview(arguments, loaded.model, reduced.model, str(fields["model"]))
    return 0 if stable else 1


def curve(arguments: Namespace) -> int:
    loaded = load(arguments)
    check_outputs(arguments, loaded)
    orders = arguments.orders
    with doing("searching", arguments), prepared_once(loaded.system):
        options = passed(reductions.error_curve, arguments)
        errors = reductions.error_curve(loaded.model, orders, **options)
        request, fields = Request.of(loaded.model, options), sizes_of(arguments, loaded)
        if has_floor(request):
            values = partial(leading_values, count=max(orders) + 1)
            fields["hankel_values"] = analyse(
                loaded.system, machine_of(arguments), request, values
            ).tolist()
    name = "peak error" if request.norm.peak else "relative H2 error"
    estimates = {str(order): float(error) for order, error in zip(orders, errors, strict=True)}
    header = {} if arguments.json else {"order": f"estimated {name}"}
    show(fields | header | {"error_estimates": estimates}, arguments.json)
    if arguments.plot:
        figure = matplotlib("figure").Figure(layout="constrained")
        plot.error_vs_order(orders, errors, figure.subplots()).set_ylabel(f"{name} (estimate)")
        _save_picture(arguments.plot, figure)
    return 0
