"""ANSYS: the Harwell-Boeing files of HBMAT, and its binary .full file."""

import re
import struct
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._errors import optional_module
from ..._model.interface import DOF_NUMBERS
from ..._types import Array
from ..limits import FileFault
from ..unknowns import keys_of
from ..variable import Variables, known, reading, thermal_if_massless
from . import harwell_boeing
from .borrowed import on_disk
from .entries import hidden_multiple, mirrored
from .folder import File, Files, only

_TITLE = re.compile(rb"(?i)\W*(stiffness|mass|damping) matrix from ANSYS")
_ROLES = {b"stiffness": "K", b"mass": "M", b"damping": "damping"}
#: Directions that have no number in DOF_NUMBERS count from here.
_OTHER_DOFS = 50
#: As a .full file numbers them.
_FULL_DOFS = dict(zip((1, 2, 3, 4, 5, 6, 19, 21, 20), DOF_NUMBERS, strict=True))
#: The analyses of a .full file, by their number in its header.
_STATIC, _BUCKLING, _MODAL = 0, 1, 2
_OTHER_ANALYSES = {
    _STATIC: "a static run, which has no mass",
    _BUCKLING: "a buckling run, whose second matrix is a stress stiffness, not a mass",
    3: "a harmonic run, whose stiffness holds mass terms",
    4: "a transient run, whose stiffness holds mass terms",
}


def _numbered(names: list[str]) -> Array:
    others = sorted(set(names) - DOF_NUMBERS.keys())
    numbers = DOF_NUMBERS | {name: _OTHER_DOFS + k % _OTHER_DOFS for k, name in enumerate(others)}
    return np.array([numbers[name] for name in names])


def export_among(files: Files, given: str | None) -> Variables | None:
    if given is not None and not (
        given in files and (given.lower().endswith(".mapping") or _TITLE.match(files[given].head))
    ):
        return None
    titles = {name: m[1].lower() for name, file in files.items() if (m := _TITLE.match(file.head))}
    if b"stiffness" not in titles.values():
        return None
    mappings = [files[name] for name in sorted(files) if name.lower().endswith(".mapping")]
    keys = [_mapping(file) for file in mappings]
    if any(not np.array_equal(other, keys[0]) for other in keys):
        raise FileFault(
            "the .mapping files beside it differ: put each model in a folder of its own"
        )
    variables = {}
    for title, role in _ROLES.items():
        found = [name for name in titles if titles[name] == title]
        if name := only(found, f"{title.decode()} matrix"):
            content = _matrix(files[name], (mappings[0], len(keys[0])) if keys else None)
            variables[role] = files[name].holding(
                content.matrix, keys[0] if keys else None, *mappings
            )
            if role == "K" and content.loads is not None and content.loads.any():
                variables["B"] = files[name].holding(content.loads, None)
    variables = thermal_if_massless(variables)
    variables["K"] = replace(variables["K"], notes=(_of_time_steps(variables),))
    return variables


def _matrix(file: File, mapping: tuple[File, int] | None) -> harwell_boeing.Content:
    with reading(file.source):
        text = file.text
        if not harwell_boeing.has_header(text):
            raise FileFault(
                "it is binary, or its header is damaged: write it with HBMAT's form ASCII"
            )
        content = harwell_boeing.read(text)
        if mapping and mapping[1] != content.matrix.shape[0]:
            raise FileFault(
                f"it has {content.matrix.shape[0]} rows, but {mapping[0].source} has {mapping[1]}"
            )
        return content


def _of_time_steps(variables: Variables) -> str:
    """The file does not say which analysis wrote it, but the sums of its rows may show."""
    K: Any = variables["K"].load()
    M: Any = variables["M" if "M" in variables else "E"].load()
    mesh = variables["K"].mesh
    moves = mesh.translation(int(mesh.directions[0])) if mesh else np.ones(K.shape[0])
    multiple, uncertainty = hidden_multiple(K, M, moves) if K.shape == M.shape else (0, 0)
    what, run = ("mass", "modal") if "M" in variables else ("heat capacity", "steady")
    sign = f", and this one seems to hold {multiple:.3g} times it" * (
        abs(multiple) > 100 * uncertainty
    )
    return (
        f"HBMAT's stiffness of a transient or harmonic run holds terms of the {what}{sign}: it has "
        f"to come from a {run} run"
    )


def _mapping(file: File) -> Array:
    """After a title, each line is an equation, a node and a name such as UX."""
    with reading(file.source):
        rows = (line.split() for line in file.text.split("\n"))
        lines = [words for words in rows if words and words[0].isdecimal()]
        in_order = [int(words[0]) for words in lines] == list(range(1, len(lines) + 1))
        if not in_order or any(len(words) != 3 for words in lines):
            raise FileFault(
                "each line must be the next equation, its node and its degree of freedom"
            )
        nodes = np.array([int(words[1]) for words in lines])
        return keys_of(nodes, _numbered([words[2].upper() for words in lines]))


def is_full(head: bytes) -> bool:
    """A first record of 100 integers, which starts with the number of the file."""
    return len(head) >= 12 and struct.unpack_from("<i4xi", head) == (100, 4)


def read_full(data: bytes) -> Variables:
    wanted = ("an ANSYS .full file", "pip install ansys-mapdl-reader")
    reader, common = (optional_module(f"ansys.mapdl.reader{m}", *wanted) for m in ("", ".common"))
    with on_disk(data, ".full", wanted[0]) as path:
        file = reader.read_binary(path)
        _require_plain(file._header)
        labels, K, M = file.load_km(sort=True)
        fixed = np.asarray(file.const).reshape(-1, 2)
        with open(path, "rb") as records:
            listed = [common.read_table(records) for _ in range(3)][-1]  # after the two headers
        directions = _numbered([_FULL_DOFS.get(int(k), str(k)) for k in listed])
        # The reader counts the unknowns of each node, so a node must have the first few.
        uneven = len(set(file.ndof[file.ndof > 0].tolist())) > 1
        if uneven and directions.tolist() != list(range(1, len(directions) + 1)):
            raise FileFault(
                "its nodes differ in their kinds of unknown, which its reader cannot tell apart: "
                "export with HBMAT and its mapping file"
            )
        keys, held = (keys_of(at[:, 0], directions[at[:, 1]]) for at in (labels, fixed))
    if K is None or M is None:
        raise FileFault(
            "it lacks the stiffness or the mass: write it from a modal analysis, or use HBMAT"
        )
    free = ~np.isin(keys, held)
    return {
        name: known(mirrored(sp.csr_array(P)[free][:, free]), keys[free])
        for name, P in (("K", K), ("M", M))
    }


def _require_plain(header: dict[str, Any]) -> None:
    """The reader would drop these without a word."""
    faults = {
        "a damping matrix": header.get("ntermDl") or header.get("ntermDh") or header.get("ptrDMP"),
        "constraint equations, as contacts and couplings make": header.get("ncefull"),
        "unsymmetric matrices": header.get("keyuns"),
    }
    for what in (what for what, present in faults.items() if present):
        raise FileFault(f"it has {what}, which its reader would drop: export with HBMAT")
    if run := _OTHER_ANALYSES.get(int(header.get("kan", _MODAL))):
        raise FileFault(f"it comes from {run}: write it from a modal analysis")
