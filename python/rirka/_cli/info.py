"""What `rirka info` says of a model."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._analysis.spectrum import Spectrum
from .._errors import RirkaError
from .._io.assembly.assemble import Loaded
from .._model.checks import is_hermitian, shape_text
from .._model.digits import digits_of, precision_of
from .._prepare.voids import solid_unknowns
from .._solvers.blas import serial_blas
from .._solvers.problem import Machine
from .._solvers.singular import is_singular
from .report import complain

_MODES = 10
#: Nominal seconds of a factorization, beyond which a look at a model is no longer quick.
_TOO_LONG = 60


def describe(loaded: Loaded, machine: Machine) -> dict[str, Any]:
    system, precision = loaded.system, precision_of(loaded.system.digits)
    fields = {
        "form": loaded.form,
        "complex": system.is_complex,
        "digits": system.digits,
        "symmetric": all(is_hermitian(P, precision) for P in (system.A, system.E)),
        "singular_E": (singular := is_singular(system._equations.M, precision)),
    }
    if mesh := loaded.mesh:
        nodes = np.unique(mesh.nodes[mesh.own_rows] if mesh.own_rows.any() else mesh.nodes)
        fields |= {
            "nodes": len(nodes),
            "node_range": [int(nodes[0]), int(nodes[-1])],
            "directions": mesh.directions.tolist(),
        }
        if mesh.sets:
            fields["sets"] = [[name, len(nodes)] for name, nodes in mesh.sets.items()]
    if mesh or loaded.absent or system._hertz:
        fields |= _slowest_modes(loaded, machine, singular)
    return fields | {"matrices": _matrices(loaded, precision)}


@serial_blas()
def _slowest_modes(loaded: Loaded, machine: Machine, massless: bool) -> dict[str, Any]:
    system = loaded.system
    M, K, structure = system._equations.M, system._equations.K, system._structure
    precision = precision_of(system.digits)
    if not all(is_hermitian(P, precision) for P in (M, K)):
        return {}
    try:
        spectrum = Spectrum(system, machine)
        if spectrum.problem.core.cost()[0] > _TOO_LONG:
            complain("note", "the lowest modes were not computed, because that would take minutes")
            return {}
        if (
            structure
            and massless
            and not (free := solid_unknowns((M, K), precision, machine)).all()
        ):
            complain("note", f"{(~free).sum()} hourglass modes have neither mass nor stiffness")
            spectrum = Spectrum(system._selected(free), machine)
        count, values = spectrum.slow.nullity, spectrum.lowest(_MODES)
    except (RirkaError, np.linalg.LinAlgError) as error:
        complain("note", f"the lowest modes were not found: {error}")
        return {}
    found = {"digits": min(system.digits, digits_of(spectrum.slow.precision))}
    if not structure:
        return found | {"insulated_bodies": count, "longest_time_constants": (1 / values).tolist()}
    # A buckled mode has a negative square, and is shown with that sign.
    hertz = np.sign(values) * np.sqrt(abs(values)) / math.tau
    return found | {"rigid_body_modes": count, "lowest_frequencies_hz": hertz.tolist()}


def _matrices(loaded: Loaded, precision: float) -> dict[str, str]:
    system = loaded.system
    shown = "AE" if loaded.absent else "ABCDE"
    matrices = {name: getattr(system, name) for name in shown} | system._equations.square
    lines = {}
    for name, matrix in matrices.items():
        traits = [
            shape_text(matrix),
            f"sparse, {matrix.nnz} entries" if sp.issparse(matrix) else "dense",
        ]
        if name not in "BCD":
            kind = "Hermitian" if system.is_complex else "symmetric"
            traits.append(kind if is_hermitian(matrix, precision) else f"not {kind}")
        if name in loaded.sources:
            traits.append(f"from {loaded.sources[name]}")
        elif name == "A" and "K" in loaded.sources and "K" not in matrices:
            traits.append(f"minus {loaded.sources['K']}")
        elif loaded.sources:
            derived = "K" in matrices and name in "AE"
            traits.append("from M, damping and K" if derived else "not given")
        lines[name] = ", ".join(traits)
    return lines
