"""One small structure, with two nodes that move in two directions, in each program's format."""

import struct

import numpy as np
import scipy.sparse as sp

K = np.array([[5.0, -1, -2, 0], [-1, 6, 0, -3], [-2, 0, 7, -1], [0, -3, -1, 9]])
M = np.array([[2.0, 0, 0.5, 0], [0, 2, 0, 0.5], [0.5, 0, 3, 0], [0, 0.5, 0, 3]])
LABELS = [(1, 1), (1, 2), (2, 1), (2, 2)]
EXPORTS = ["calculix", "abaqus", "ansys", "dmig", "petsc", "triplets"]
NODES, ROWS = ("1.1", "2.2"), ("1", "4")


def lower(matrix):
    """By columns."""
    return [(i, j, matrix[i, j]) for j in range(4) for i in range(j, 4) if matrix[i, j]]


def lines(rows):
    return "".join(f"{row}\n" for row in rows)


def harwell_boeing(title, matrix):
    half = sp.csc_array(np.tril(matrix))
    counts = (5 + 2 * half.nnz, 5, half.nnz, half.nnz, 0)
    return lines(
        [
            f"{title} matrix from ANSYS FULL file dumped into Harwell-Boeing format".ljust(80),
            "".join(f"{count:14}" for count in counts),
            "RSA".ljust(14) + "".join(f"{count:14}" for count in (4, 4, half.nnz, 0)),
            "(I14)".ljust(16) * 2 + "(d25.15)".ljust(20) * 2,
            *(f"{index + 1:14}" for index in (*half.indptr, *half.indices)),
            *(f"{value:25.15E}".replace("E", "D") for value in half.data),
        ]
    )


def dmig(name, matrix):
    cards = [f"DMIG,{name},0,6,2,0"]
    for i, j, value in lower(matrix):
        cards.append("DMIG,{},{},{},,{},{},{}".format(name, *LABELS[j], *LABELS[i], value))
    return lines(cards)


def petsc(matrix):
    rows = sp.csr_array(matrix)
    integers = np.r_[np.diff(rows.indptr), rows.indices].astype(">i4")
    head = struct.pack(">4i", 1211216, 4, 4, rows.nnz)
    return head + integers.tobytes() + rows.data.astype(">f8").tobytes()


def write_export(kind, folder):
    """The file of the stiffness, and the names of the first and the last unknown."""
    both = (K, M)
    if kind == "calculix":
        texts = [lines(f"{j + 1} {i + 1} {v:.13e}" for i, j, v in lower(P)) for P in both]
        files = dict(zip(["job.sti", "job.mas"], texts, strict=True))
        files["job.dof"] = lines(f"{node}.{dof}" for node, dof in LABELS)
    elif kind == "abaqus":
        files = {
            f"job_{name}1.mtx": lines(
                "{},{}, {},{}, {:.15e}".format(*LABELS[i], *LABELS[j], v) for i, j, v in lower(P)
            )
            for name, P in zip(("STIF", "MASS"), both, strict=True)
        }
    elif kind == "ansys":
        files = {"k.txt": harwell_boeing("Stiffness", K), "m.txt": harwell_boeing("Mass", M)}
        rows = (f"{k + 1:14}{n:14}{'UX' if d == 1 else 'UY':>8}" for k, (n, d) in enumerate(LABELS))
        files["k.mapping"] = lines(["    Matrix Eqn          Node    DOF", *rows])
    elif kind == "dmig":
        files = {"job.pch": dmig("KAAX", K) + dmig("MAAX", M)}
    elif kind == "petsc":
        files = {"job_K.petsc": petsc(K), "job_M.petsc": petsc(M)}
    else:
        files = {
            f"job_{name}.txt": lines(f"{i + 1} {j + 1} {P[i, j]}" for i, j in np.argwhere(P))
            for name, P in zip("KM", both, strict=True)
        }
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / next(iter(files)), ROWS if kind in ("petsc", "triplets") else NODES
