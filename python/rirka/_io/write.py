"""Writes models, and replaces files only once the new content is complete."""

import os
import secrets
import shutil
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from .._errors import FileAccessError, InvalidSystemError
from .._model.system import System
from .._types import Matrix
from .numpy_files import SPARSE_PARTS

Writer = Callable[[IO[bytes]], object]
_NAMES = "ABCDE"


def output_files(path: Path) -> list[Path]:
    """The files that saving to this path writes."""
    suffix = path.suffix.lower()
    if suffix == ".mtx":
        return [path.with_name(f"{path.stem}_{name}.mtx") for name in _NAMES]
    if suffix not in _WRITERS:
        raise InvalidSystemError(f"{path}: the name must end in .mat, .npz, .mtx or .zip")
    return [path]


def write_model(path: Path, system: System) -> None:
    files = output_files(path)
    matrices = {name: getattr(system, name) for name in _NAMES}
    if len(files) == 1:
        replace_files({path: partial(_WRITERS[path.suffix.lower()], matrices)})
    else:
        writers = (partial(_write_matrix_market, matrix) for matrix in matrices.values())
        replace_files(dict(zip(files, writers, strict=True)))


def _write_mat(matrices: dict[str, Matrix], file: IO[bytes]) -> None:
    try:
        scipy.io.savemat(file, {name: matrix.copy() for name, matrix in matrices.items()})
    except (scipy.io.matlab.MatWriteError, OverflowError) as error:
        raise InvalidSystemError("a matrix is too large for a .mat file: save as .npz") from error


def _write_npz(matrices: dict[str, Matrix], file: IO[bytes]) -> None:
    arrays: dict[str, Any] = {}
    for name, matrix in matrices.items():
        if sp.issparse(matrix):
            arrays.update({f"{name}.{part}": getattr(matrix, part) for part in SPARSE_PARTS})
        else:
            arrays[name] = matrix
    np.savez(file, **arrays)


def _write_matrix_market(matrix: Matrix, file: IO[bytes]) -> None:
    scipy.io.mmwrite(file, matrix.copy(), precision=17, symmetry="general")


def _write_zip(matrices: dict[str, Matrix], file: IO[bytes]) -> None:
    # Stored, because a matrix of zeros would pack beyond the ratio that reading allows.
    with zipfile.ZipFile(file, "w") as archive:
        for name, matrix in matrices.items():
            with archive.open(f"{name}.mtx", "w", force_zip64=True) as member:
                _write_matrix_market(matrix, member)


_WRITERS = {".mat": _write_mat, ".npz": _write_npz, ".zip": _write_zip}


@contextmanager
def _temporary_beside(path: Path) -> Iterator[Path]:
    """A new empty file in the folder of `path`, which is gone afterwards."""
    temporary = Path(os.path.realpath(path)).with_name(f".rirka-{secrets.token_hex(8)}.tmp")
    try:
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise OSError(0, "it is a folder, a device or read-only")
        temporary.touch(exist_ok=False)
        try:
            yield temporary
        finally:
            temporary.unlink(missing_ok=True)
    except FileAccessError:
        raise
    except OSError as error:
        raise FileAccessError(
            f"{path} cannot be written ({error.strerror or error}): choose another place"
        ) from None


def check_writable(path: Path) -> None:
    with _temporary_beside(path):
        pass


def replace_files(writers: Mapping[Path, Writer]) -> None:
    """Write all the files under temporary names first, and then rename them."""
    if not writers:
        return
    (path, writer), *others = writers.items()
    with _temporary_beside(path) as temporary:
        with temporary.open("wb") as file:
            writer(file)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, temporary)
        replace_files(dict(others))
        temporary.replace(os.path.realpath(path))
