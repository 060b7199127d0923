"""Model files. Readers give named variables; `assemble` decides which is which."""

import logging
import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .._errors import InvalidSystemError
from .._model.foreign import as_system
from .._model.system import System
from .assemble import Loaded, assemble
from .sources import open_matrix_file, open_model
from .write import write_model

_log = logging.getLogger("rirka")
PathLike = str | os.PathLike[str]


def load(
    path: PathLike | None = None,
    *,
    var: Mapping[str, str] | None = None,
    files: Mapping[str, PathLike] | None = None,
    c_from_b: bool = False,
) -> System:
    """Read a model. The format follows the content, not the suffix.

    Parameters
    ----------
    path
        A .mat or .npz file, or a set of matrix files: a folder, a prefix, one member or an archive.
    var
        Other names for the matrices, such as ``{"A": "Af"}`` or ``{"A": "sys.A{1}"}``. The keys are
        A, B, C, D, E, and M, damping, K, Cv. An empty name leaves a matrix out.
    files
        A file for each of some or all matrices, such as ``{"B": "inputs.csv"}``.
    c_from_b
        Take C as the transpose of B.
    """
    loaded = read(path, var or {}, files or {}, c_from_b)
    for note in loaded.notes:
        _log.warning("%s", note)
    return loaded.system


def read(
    path: PathLike | None, var: Mapping[str, str], files: Mapping[str, PathLike], c_from_b: bool
) -> Loaded:
    """As `load`, with where each matrix came from."""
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
        label = "the given files" if path is None else os.fspath(path)
        return assemble(label, variables, var, separate, c_from_b)


def save(path: PathLike, system: Any) -> None:
    """Write a model, or the reduced model of a Result, atomically. The format follows the suffix.

    ``.mat`` and ``.npz`` hold A, B, C, D and E. ``name.mtx`` writes ``name_A.mtx`` and so on, and
    ``.zip`` holds the same Matrix Market files.
    """
    write_model(Path(path), as_system(system))
