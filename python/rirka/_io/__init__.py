"""Model files. Readers give named variables; `assemble` decides which is which."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .._errors import InvalidSystemError
from .._model.foreign import as_model
from .._model.system import System
from .assembly.assemble import Loaded, assemble
from .options import Options, PathLike
from .sources import open_matrix_file, open_model
from .writing.write import write_model


def read(path: PathLike | None, options: Options) -> Loaded:
    """The model as its files give it, with where each matrix came from."""
    files = options.files
    if path is None and not files:
        raise InvalidSystemError("give the path of a model, or a file for each matrix")
    for given in (path or "", *files.values()):
        if not isinstance(given, str | os.PathLike):
            raise InvalidSystemError(
                f"expected a path, not {type(given).__name__}; files={{'A': path, ...}} takes one "
                "path for each matrix"
            )
    with ExitStack() as stack:
        variables = {} if path is None else open_model(Path(path), stack)
        separate = {role: open_matrix_file(Path(file), stack) for role, file in files.items()}
        sources = [term.source for term in options.terms if os.path.isfile(term.source)]
        terms = {source: open_matrix_file(Path(source), stack) for source in sources}
        label = "the given files" if path is None else os.fspath(path)
        return assemble(label, variables, separate, options, terms)


def save(
    path: PathLike,
    system: Any,
    *,
    ports: str = "signal",
    second_order: bool | None = None,
    first_node: int | None = None,
) -> None:
    """Write a model, or the reduced model of a Result, atomically. The format follows the suffix.

    ``.mat`` and ``.npz`` hold A, B, C, D and E. ``name.mtx`` writes ``name_A.mtx`` and so on, and
    ``.zip`` holds the same Matrix Market files. ``.fmu`` is for simulators, ``.cir`` for SPICE.
    A superelement can also be ``.inp``, for CalculiX, or ``.pch``, with DMIG cards for Nastran.

    Parameters
    ----------
    ports : {"signal", "impedance", "admittance"}
        Of a subcircuit. The last two have one pin for each input and its output.
    second_order : bool
        Write M, damping and K in place of A and E. That is the default for a reduced structure.
    first_node : int
        Of those that a superelement adds to a deck. By default it follows from the file's name.

    Examples
    --------
    >>> rirka.save("lag.mat", rirka.System(-2, 1, 1))
    """
    model = as_model(system)
    write_model(
        Path(path),
        model._in_form(second_order) if isinstance(model, System) else model,
        ports,
        first_node,
    )
