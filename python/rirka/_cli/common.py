"""What the commands share: reading the model, checking the outputs, and showing progress."""

import inspect
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from .. import _io, examples
from .._drawing import matplotlib
from .._errors import ConvergenceWarning, InvalidSystemError, ReductionInterrupted
from .._io.assembly.assemble import UNDAMPED, Loaded
from .._io.options import Options
from .._io.parameters import parameter_variables
from .._io.writing.field import FieldFile
from .._io.writing.write import check_writable, output_files
from .._model.equations import ORDER_NAMES
from .._model.foreign import with_sampling_time
from .._model.result import Result
from .._reduce.progress import Reporter
from .._setup import damped, set_up
from .._solvers.problem import Machine
from .parameters import at_values, with_parameters
from .report import complain

_PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


class FromHertz(float):
    """An angular frequency that the user has given in hertz."""


def _read(arguments: Namespace, bare: bool, beside: Loaded | None) -> Loaded:
    model = arguments.model
    # --damping-ratio gives Rayleigh's two factors, or one ratio for all modes.
    damping = "damping_ratio" if isinstance(arguments.damping, float) else "rayleigh"
    named = {"var": dict(arguments.var), "files": dict(arguments.file), damping: arguments.damping}
    options = Options.of(vars(arguments) | named)
    options, read = replace(options, bare=bare), partial(set_up, machine=machine_of(arguments))
    if model and model.startswith("example:"):
        name, _, size = model.removeprefix("example:").partition(":")
        if (
            arguments.term
            or (size and not size.isdecimal())
            or replace(options, dt=None, digits=None, bare=False) != Options()
        ):
            raise InvalidSystemError(
                "an example is example:NAME[:SIZE], without options for reading a file"
            )
        system = with_sampling_time(examples.get(name, int(size) if size else None), options.dt)
        system = system._with(digits=options.digits)
        loaded = Loaded(system, ORDER_NAMES[system._equations.degree])
    else:
        loaded = read(model, replace(options, terms=tuple(arguments.term)))
    loaded = with_parameters(loaded, arguments, partial(read, options=options))
    if arguments.at and not (loaded.parameters or (beside and beside.parameters)):
        raise InvalidSystemError("--at needs a model with parameters")
    loaded = at_values(loaded, arguments)
    if loaded.parameters and arguments.shift is not None:
        raise InvalidSystemError("--shift is not offered with parameters: choose values with --at")
    return loaded


def load(
    arguments: Namespace,
    bare: bool = False,
    beside: Loaded | None = None,
    undamped: bool = False,
    reducing: bool = False,
) -> Loaded:
    """--at may be meant for the model `beside` it alone. It may be `undamped` without a note. For
    `reducing`, a damping ratio waits if it can."""
    with doing("reading", arguments):
        loaded = _read(arguments, bare, beside)
    if not reducing or arguments.shift is not None:
        with doing("finding the modes", arguments):
            loaded = damped(loaded, machine_of(arguments))
    for note in loaded.notes:
        if note != UNDAMPED or not undamped:
            complain("note", note)
    frequencies = (
        *(getattr(arguments, "band", None) or ()),
        getattr(arguments, "keep_below", None),
    )
    system = loaded.system._with(hertz=any(isinstance(omega, FromHertz) for omega in frequencies))
    system = system if arguments.shift is None else system.shifted(arguments.shift)
    for side in ("input_weights", "output_weights"):
        if isinstance(path := getattr(arguments, side, None), Path):
            own = _io.read(path, Options())
            setattr(arguments, side, own.system)
            loaded = replace(loaded, files=loaded.files | own.files)
    return replace(loaded, system=system)


def check_outputs(
    arguments: Namespace, loaded: Loaded, more: frozenset[Path] = frozenset()
) -> None:
    """Before any computation. `more` are further inputs."""
    output, inputs = getattr(arguments, "output", None), loaded.files | more
    formed = loaded.parameters or getattr(arguments, "second_order", True)
    names = list(dict.fromkeys([*"ABCDE", *loaded.system._equations._fields * bool(formed)]))
    files = (
        output_files(output, [*names, *parameter_variables(loaded.parameters)]) if output else []
    )
    if getattr(arguments, "plot", None):
        if arguments.plot.suffix.lower() not in _PICTURE_SUFFIXES:
            raise InvalidSystemError(f"{arguments.plot}: a picture must end in .png, .svg or .pdf")
        matplotlib("figure")
        files.append(arguments.plot)
    if field := getattr(arguments, "field", None):
        files += FieldFile(field, loaded.system).files
    check_files(files, inputs)


def check_files(files: list[Path], inputs: frozenset[Path]) -> None:
    for file in files:
        check_writable(file)
        if file.exists() and any(file.samefile(source) for source in inputs):
            raise InvalidSystemError(
                f"{file} is an input, and is not overwritten: choose another name"
            )


def shows_progress(arguments: Namespace) -> bool:
    return sys.stderr.isatty() and not arguments.verbose


def doing(what: str, arguments: Namespace) -> closing[Reporter]:
    """Says so now and then, if it takes long."""
    return closing(Reporter(None, shows_progress(arguments), what))


def machine_of(arguments: Namespace) -> Machine:
    return Machine.of(vars(arguments))


def passed(function: Callable[..., Any], arguments: Namespace) -> dict[str, Any]:
    """The options that have the names of its keywords."""
    each = inspect.signature(function).parameters.values()
    names = {own.name for own in each if own.kind == own.KEYWORD_ONLY}
    return {name: value for name, value in vars(arguments).items() if name in names}


def for_reduction(
    function: Callable[..., Result], arguments: Namespace, loaded: Loaded
) -> dict[str, Any]:
    own = {"progress": shows_progress(arguments), "damping_ratio": loaded.ratio or None}
    return passed(function, arguments) | own


def sizes_of(arguments: Namespace, loaded: Loaded) -> dict[str, Any]:
    system = loaded.system
    ranges = [[p.name, *p.range, "log" if p.log else "linear"] for p in loaded.parameters]
    name = arguments.model or "the given files"
    return {
        "model": name,
        "states": system.order,
        "inputs": system.inputs,
        "outputs": system.outputs,
    } | {
        key: value
        for key, value in (
            ("input_names", list(system.input_names)),
            ("output_names", list(system.output_names)),
            ("dt", system.dt),
            ("parameters", ranges),
        )
        if value
    }


def attempted(reduction: Callable[[], Result]) -> tuple[Result, list[Warning | str], bool]:
    """With its warnings, which are shown, and whether Ctrl-C has cut it short."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            result = reduction()
    except ReductionInterrupted as interruption:
        complain("warning", interruption.result.message)
        return interruption.result, [], True
    for warning in caught:
        complain("warning", warning.message)
    return result, [warning.message for warning in caught], False


def outcome_of(arguments: Namespace, result: Result) -> dict[str, Any]:
    names = "method converged stable stability_proved message iterations factorizations solves"
    fields = {"order": result.rom.order} | {name: getattr(result, name) for name in names.split()}
    estimate = {} if callable(result._estimate) else {"error_estimate": result.error_estimate}
    return fields | waited(arguments) | estimate


def waited(arguments: Namespace) -> dict[str, float]:
    """Since the command began."""
    return {"seconds": round(time.perf_counter() - arguments.began, 3)}
