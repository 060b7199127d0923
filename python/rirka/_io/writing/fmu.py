"""An FMU of FMI 2.0, for model exchange and co-simulation: C sources, and libraries if possible."""

import re
import uuid
import zipfile
from importlib import resources
from typing import IO
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
import scipy.linalg as la

from ..._types import Array
from .fmu_libraries import libraries
from .identifiers import identifier, parameter_names, port_labels
from .stacked import Stacked

#: The names of the other variables.
_TAKEN = re.compile(r"[uyx]\d+|[uy]_.*|time")


def write_fmu(stacked: Stacked, name: str, file: IO[bytes]) -> None:
    system, count = stacked.system, len(stacked.parameters)
    # Divided by E at the centre, which leaves nothing to solve unless E has parameters.
    mass = la.lu_factor(stacked.at_centre(stacked.E))
    A, E = (
        np.vstack([la.lu_solve(mass, term) for term in stack]) for stack in (stacked.A, stacked.E)
    )
    matrices = {"A": A, "B": la.lu_solve(mass, system.B), "C": system.C, "D": system.D}
    varying = bool(stacked.E[1:].any())
    ranges = np.array(
        [[*p.range, value] for p, value in zip(stacked.parameters, stacked.centre[1:], strict=True)]
        or [[0]]
    )
    data = _data(
        matrices
        | {"E": E if varying else E[:1, :1], "RANGE": ranges, "NOMINAL": _nominal(stacked)[None]}
    )
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, data)}}}"
    # With a prefix, no name can be a word of C or a file of the system.
    model = f"rom_{identifier(name)}"
    code = resources.files(__package__).joinpath("fmu_model.c").read_text(encoding="ascii")
    counts = {"STATES": system.order, "INPUTS": system.inputs, "OUTPUTS": system.outputs}
    counts |= {"PARAMETERS": count, "VARYING_E": int(varying)}
    sizes = f"enum {{ {', '.join(f'{key} = {value}' for key, value in counts.items())} }};"
    header = f'#define MODEL_PREFIX {model}_\n#define MODEL_GUID "{guid}"\n{sizes}\n{data}'
    sources = {"model.c": code, "model_data.h": header}
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("modelDescription.xml", _description(stacked, model, guid))
        for source, text in sources.items():
            archive.writestr(f"sources/{source}", text)
        for path, library in libraries(sources, model).items():
            archive.writestr(path, library)


def _nominal(stacked: Stacked) -> Array:
    """The size of each state, by which a simulator scales its tolerances. It is that under the
    weakest input, which may be the only one that acts."""
    sizes = stacked.state_sizes()[0]
    strengths = sizes.max(axis=0)
    shares = (sizes[:, strengths > 0] / strengths[strengths > 0]).max(axis=1, initial=0)
    return np.asarray(np.where(shares > 0, shares, 1) * strengths[strengths > 0].min(initial=1))


def _data(matrices: dict[str, Array]) -> str:
    def rows(matrix: Array) -> str:
        return ",\n".join(", ".join(repr(float(value)) for value in row) for row in matrix)

    return "".join(
        f"static const double MATRIX_{name}[] = {{\n{rows(M)}}};\n" for name, M in matrices.items()
    )


def _description(stacked: Stacked, model: str, guid: str) -> bytes:
    system = stacked.system
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=model,
        guid=guid,
        generationTool="rirka",
        numberOfEventIndicators="0",
    )
    abilities = {
        "ModelExchange": {"completedIntegratorStepNotNeeded": "true"},
        "CoSimulation": {
            "canHandleVariableCommunicationStepSize": "true",
            "canInterpolateInputs": "true",
        },
    }
    for kind, flags in abilities.items():
        common = {
            "modelIdentifier": model,
            "canGetAndSetFMUstate": "true",
            "canSerializeFMUstate": "true",
            "providesDirectionalDerivative": "true",
        }
        SubElement(
            SubElement(SubElement(root, kind, common | flags), "SourceFiles"),
            "File",
            name="model.c",
        )
    variables = SubElement(root, "ModelVariables")

    def declare(name: str, attributes: dict[str, str], **real: str) -> str:
        """The value references count as in fmu_model.c. Returns the index."""
        variable = SubElement(
            variables,
            "ScalarVariable",
            {"name": name, "valueReference": str(len(variables))} | attributes,
        )
        SubElement(variable, "Real", real)
        return str(len(variables))

    def port(letter: str, k: int, labels: list[str], causality: str, **real: str) -> str:
        label = labels[k]
        name = f"{letter}_{label}" if label and labels.count(label) == 1 else f"{letter}{k + 1}"
        return declare(
            name, {"causality": causality} | ({"description": label} if label else {}), **real
        )

    input_labels, output_labels = port_labels(system)
    inputs = [port("u", k, input_labels, "input", start="0") for k in range(system.inputs)]
    outputs = [port("y", k, output_labels, "output") for k in range(system.outputs)]
    states = [declare(f"x{k + 1}", {"initial": "exact"}, start="0") for k in range(system.order)]
    rates = [declare(f"der(x{k + 1})", {}, derivative=state) for k, state in enumerate(states)]
    names = parameter_names(stacked.parameters, _TAKEN)
    for name, parameter, start in zip(names, stacked.parameters, stacked.centre[1:], strict=True):
        low, high = map(repr, parameter.range)
        role = {"causality": "parameter", "variability": "tunable"}
        declare(name, role, start=repr(float(start)), min=low, max=high)
    structure = SubElement(root, "ModelStructure")
    # An output without feedthrough must say so, or a loop around the FMU counts as algebraic.
    needs = {
        index: [*np.array(inputs)[row != 0], *states]
        for index, row in zip(outputs, system.D, strict=True)
    }
    for section, indices in (
        ("Outputs", outputs),
        ("Derivatives", rates),
        ("InitialUnknowns", outputs + rates),
    ):
        listing = SubElement(structure, section)
        for index in indices:
            SubElement(
                listing,
                "Unknown",
                {"index": index}
                | ({"dependencies": " ".join(needs[index])} if index in needs else {}),
            )
    indent(root)
    return bytes(tostring(root, encoding="UTF-8", xml_declaration=True))
