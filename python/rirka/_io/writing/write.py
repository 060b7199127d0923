"""Writes models, and replaces files only once the new content is complete."""

import os
import secrets
import shutil
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from operator import methodcaller
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..._errors import FileAccessError, InvalidSystemError
from ..._model.checks import to_dense
from ..._model.digits import AtMost, pencil_digits, structure_digits
from ..._model.parametric import (
    FIRST_ORDER_ROLES,
    MOST_PARAMETERS,
    SECOND_ORDER_ROLES,
    ParametricSystem,
    base_of,
    parameters_of,
)
from ..._model.system import System
from ..._types import Matrix
from ..formats.numpy_files import SPARSE_PARTS
from ..names import NAME_VARIABLES, as_codes
from ..parameters import NAMES, PLACES, RANGES, STRUCTURE, parameter_variables, term_name
from .fmu import write_fmu
from .spice import PORTS, write_spice
from .stacked import Stacked
from .superelement import PART_SUFFIXES, calculix_files, part_texts

Writer = Callable[[IO[bytes]], object]
_SIMULATORS = {".fmu": "an FMU", ".cir": "a SPICE subcircuit"}
#: These formats list every entry of dense matrices.
_MOST_SIMULATED_STATES = 2000


def output_files(path: Path, names: Iterable[str] = "ABCDE") -> list[Path]:
    """The files that saving these matrices to this path writes."""
    suffix = path.suffix.lower()
    if suffix == ".mtx":
        return [path.with_name(f"{path.stem}_{name}.mtx") for name in names]
    if suffix == ".inp":
        return calculix_files(path)
    if suffix not in (*_WRITERS, *_SIMULATORS, ".pch"):
        raise InvalidSystemError(
            f"{path}: the name must end in .mat, .npz, .mtx, .zip, .fmu or .cir, or for a "
            "superelement in .inp or .pch"
        )
    return [path]


def check_format(path: Path, system: System, order: int, improper: bool, ports: str) -> None:
    """Whether the format can hold a model like this one, with this order."""
    suffix = path.suffix.lower()
    if ports not in PORTS or (ports != "signal" and suffix != ".cir"):
        raise InvalidSystemError(
            f"ports is one of {', '.join(PORTS)}, and is for a subcircuit (.cir); not {ports!r} "
            f"for {path}"
        )
    if ports != "signal" and system.inputs != system.outputs:
        raise InvalidSystemError(
            f"an {ports} needs an output for each input, at the same place, but the model has "
            f"{system.inputs} inputs and {system.outputs} outputs: sense where you drive"
        )
    faults = (
        (system.is_complex, "a complex model"),
        (system.dt, "a discrete-time model"),
        (order > _MOST_SIMULATED_STATES, f"more than {_MOST_SIMULATED_STATES} states"),
        (improper and suffix == ".fmu", "a singular E or a polynomial part"),
    )
    for present, what in faults if suffix in _SIMULATORS else ():
        if present:
            raise InvalidSystemError(
                f"{path}: {_SIMULATORS[suffix]} cannot hold {what}. Write .mat, .npz, .mtx or .zip"
            )


def write_model(
    path: Path, model: System | ParametricSystem, ports: str, first_node: int | None = None
) -> None:
    system, suffix = base_of(model), path.suffix.lower()
    output_files(path)
    check_format(path, system, system.order, False, ports)
    if suffix in _SIMULATORS:
        stacked = Stacked.of(model)
        rank = np.linalg.matrix_rank(_equilibrated(stacked.at_centre(stacked.E)))
        check_format(path, system, system.order, rank < system.order, ports)
        spice, fmu = (
            partial(write_spice, stacked, path.stem, ports),
            partial(write_fmu, stacked, path.stem),
        )
        replace_files({path: spice if suffix == ".cir" else fmu})
    elif suffix in PART_SUFFIXES:
        texts = part_texts(path, model, first_node)
        replace_files({file: methodcaller("write", text.encode()) for file, text in texts.items()})
    elif suffix == ".mtx":
        _write_set(path, variables_of(model))
    else:
        replace_files({path: partial(_WRITERS[suffix], variables_of(model))})


def variables_of(model: System | ParametricSystem) -> dict[str, Matrix]:
    system, parameters = base_of(model), parameters_of(model)
    structure = system.second_order if system._as_structure or parameters else None
    own = {name: getattr(system, name) for name in ("D" if structure else "ABCDE")}
    period = -1.0 if system.dt is True else system.dt or 0.0
    # What is written counts as given, so digits that the matrices will show again are left out.
    if structure:
        shown = structure_digits(structure["M"], structure["K"])
        hidden = not isinstance(system.digits, AtMost) or system.digits != shown
    else:
        hidden = system.digits != pencil_digits(system.A, system.E, bool(system.dt))
    numbers = {"dt": period, "digits": system.digits * hidden, STRUCTURE: bool(structure)}
    own |= {name: np.array([[float(value)]]) for name, value in numbers.items() if value}
    own |= {
        name: as_codes(texts)
        for name, texts in zip(NAME_VARIABLES, system._names, strict=True)
        if texts
    }
    if (places := system._interface_places) is not None:
        own[PLACES] = np.c_[np.nan_to_num(places), np.isfinite(places[:, 0])]
    return {**(structure or {}), **own, **parameter_variables(parameters)}


def _write_set(path: Path, matrices: dict[str, Matrix]) -> None:
    """The members of an earlier set that this one lacks must not stay behind."""
    earlier = {"A", "E", "dt", "digits", STRUCTURE, PLACES, NAMES, RANGES, *NAME_VARIABLES}
    if output_files(path, [STRUCTURE])[0].exists():
        earlier |= {*SECOND_ORDER_ROLES, "Cv"}
    if output_files(path, [NAMES])[0].exists():
        roles = (*FIRST_ORDER_ROLES, *SECOND_ORDER_ROLES)
        earlier |= {term_name(role, k + 1) for role in roles for k in range(MOST_PARAMETERS)}
    writers = (partial(_write_matrix_market, matrix) for matrix in matrices.values())
    replace_files(dict(zip(output_files(path, matrices), writers, strict=True)))
    for file in output_files(path, earlier - matrices.keys()):
        file.unlink(missing_ok=True)


def _equilibrated(matrix: Matrix) -> Matrix:
    matrix = to_dense(matrix)
    for axis in (0, 1):
        matrix = matrix / np.maximum(abs(matrix).max(axis=axis, keepdims=True), 1e-300)
    return matrix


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
        with temporary.open("w+b") as file:
            writer(file)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, temporary)
        replace_files(dict(others))
        temporary.replace(os.path.realpath(path))
