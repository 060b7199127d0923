"""The commands for parts and assemblies."""

from argparse import Namespace
from functools import partial

from .. import _io
from .._errors import InvalidSystemError
from .._io.options import Options
from .._io.writing.superelement import most_order
from .._io.writing.write import output_files
from .._reduce import arguments as reductions
from .._reduce.parts import assembly
from .common import (
    attempted,
    check_files,
    check_outputs,
    for_reduction,
    load,
    outcome_of,
    sizes_of,
)
from .report import complain, show


def superelement(arguments: Namespace) -> int:
    arguments.c_from_b |= bool(arguments.drive and not arguments.sense)
    loaded = load(arguments, undamped=True, reducing=True)
    output, order = arguments.output, arguments.order
    check_outputs(arguments, loaded)
    options = for_reduction(reductions.superelement, arguments, loaded)
    most = output and most_order(output, loaded.system, order or 0)
    if most and order is None:
        options["max_order"] = min(most, arguments.max_order or most)
    result = attempted(partial(reductions.superelement, loaded.model, **options))[0]
    fields = sizes_of(arguments, loaded) | outcome_of(arguments, result) | (result.summary or {})
    if output:
        _io.save(output, result, first_node=arguments.first_node)
        fields["output"] = str(output)
    show(fields, arguments.json)
    return 0 if result.converged else 1


def join(arguments: Namespace) -> int:
    loaded = {name: _io.read(path, Options()) for name, path in arguments.parts}
    if len(loaded) < len(arguments.parts):
        raise InvalidSystemError("two parts have the same name: give each its own")
    inputs = frozenset().union(*(part.files for part in loaded.values()))
    check_files(output_files(arguments.output, ["M", "damping", "K", "B", "C", "Cv", "D"]), inputs)
    for name, note in ((name, note) for name, part in loaded.items() for note in part.notes):
        complain("note", f"{name}: {note}")
    whole = assembly.join({name: part.model for name, part in loaded.items()}, arguments.tie)
    _io.save(arguments.output, whole)
    names = {"input_names": list(whole.input_names), "output_names": list(whole.output_names)}
    sizes = {"states": whole.order, "inputs": whole.inputs, "outputs": whole.outputs}
    show(sizes | names | {"output": str(arguments.output)}, arguments.json)
    return 0
