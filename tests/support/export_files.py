"""Writes a structure, whose nodes move in two directions, in each program's format."""

import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

EXPORTS = ["calculix", "abaqus", "ansys", "dmig", "petsc", "triplets"]


def _label(row: int) -> tuple[int, int]:
    return row // 2 + 1, row % 2 + 1


def _entries(matrix: Any) -> Iterable[tuple[int, int, float]]:
    """By columns."""
    stored = sp.csc_array(matrix).tocoo()
    return zip(stored.row.tolist(), stored.col.tolist(), stored.data.tolist(), strict=True)


def _lines(rows: Iterable[str]) -> str:
    return "".join(f"{row}\n" for row in rows)


def _harwell_boeing(title: str, matrix: Any) -> str:
    half, n = sp.tril(matrix, format="csc"), matrix.shape[0]
    counts = (n + 1 + 2 * half.nnz, n + 1, half.nnz, half.nnz, 0)
    return _lines(
        [
            f"{title} matrix from ANSYS FULL file dumped into Harwell-Boeing format".ljust(80),
            "".join(f"{count:14}" for count in counts),
            "RSA".ljust(14) + "".join(f"{count:14}" for count in (n, n, half.nnz, 0)),
            "(I14)".ljust(16) * 2 + "(d25.15)".ljust(20) * 2,
            *(f"{index + 1:14}" for index in (*half.indptr, *half.indices)),
            *(f"{value:25.15E}".replace("E", "D") for value in half.data),
        ]
    )


def _dmig(name: str, matrix: Any) -> str:
    cards = (
        "DMIG,{},{},{},,{},{},{}".format(name, *_label(j), *_label(i), value)
        for i, j, value in _entries(sp.tril(matrix))
    )
    return _lines([f"DMIG,{name},0,6,2,0", *cards])


def _petsc(matrix: Any) -> bytes:
    rows = sp.csr_array(matrix)
    integers = np.r_[np.diff(rows.indptr), rows.indices].astype(">i4")
    head = struct.pack(">4i", 1211216, *rows.shape, rows.nnz)
    return bytes(head + integers.tobytes() + rows.data.astype(">f8").tobytes())


def _files(kind: str, K: Any, M: Any) -> dict[str, Any]:
    labels = list(map(_label, range(K.shape[0])))
    if kind == "calculix":
        return {
            name: _lines(f"{j + 1} {i + 1} {v:.13e}" for i, j, v in _entries(sp.tril(P)))
            for name, P in (("job.sti", K), ("job.mas", M))
        } | {"job.dof": _lines(f"{node}.{dof}" for node, dof in labels)}
    if kind == "abaqus":
        return {
            f"job_{name}1.mtx": _lines(
                "{},{}, {},{}, {:.15e}".format(*labels[i], *labels[j], v)
                for i, j, v in _entries(sp.tril(P))
            )
            for name, P in (("STIF", K), ("MASS", M))
        }
    if kind == "ansys":
        rows = (f"{k + 1:14}{n:14}{'UX' if d == 1 else 'UY':>8}" for k, (n, d) in enumerate(labels))
        return {
            "k.txt": _harwell_boeing("Stiffness", K),
            "m.txt": _harwell_boeing("Mass", M),
            "k.mapping": _lines(["    Matrix Eqn          Node    DOF", *rows]),
        }
    if kind == "dmig":
        return {"job.pch": _dmig("KAAX", K) + _dmig("MAAX", M)}
    if kind == "petsc":
        return {"job_K.petsc": _petsc(K), "job_M.petsc": _petsc(M)}
    return {
        f"job_{name}.txt": _lines(f"{i + 1} {j + 1} {v}" for i, j, v in _entries(P))
        for name, P in (("K", K), ("M", M))
    }


def write_export(kind: str, folder: Path, K: Any, M: Any) -> tuple[Path, tuple[str, str]]:
    """The file of the stiffness, and the names of the first and the last unknown."""
    files, n = _files(kind, K, M), K.shape[0]
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    ends = (
        ("1", str(n)) if kind in ("petsc", "triplets") else ("1.1", "{}.{}".format(*_label(n - 1)))
    )
    return folder / next(iter(files)), ends
