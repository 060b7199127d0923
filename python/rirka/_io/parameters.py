"""Parameters in files: their names, their ranges, and a matrix for each term, such as dA1."""

from dataclasses import dataclass

import numpy as np

from .._model.parametric import Parameter
from .._types import Matrix
from .names import as_codes

#: The second has a row for each: low, high, and 1 for a logarithmic scale.
NAMES, RANGES = "ParameterName", "ParameterRange"
#: Says that M, damping and K are to be handed on as such.
STRUCTURE = "structure"
#: Of a superelement: a row for each input, with x, y, z, and 1 if those are known.
PLACES = "InputPlace"


@dataclass(frozen=True)
class TermSource:
    """A variable of the model's file, or a file of its own, that a parameter multiplies."""

    parameter: str
    role: str
    source: str
    sign: float = 1.0


def term_name(role: str, number: int) -> str:
    return f"d{role[0].upper()}{role[1:]}{number}"


def parameter_variables(parameters: tuple[Parameter, ...]) -> dict[str, Matrix]:
    terms = {
        term_name(role, number): matrix
        for number, parameter in enumerate(parameters, 1)
        for role, matrix in parameter._matrices.items()
    }
    ranges = np.array([[*parameter.range, parameter.log] for parameter in parameters])
    return terms | {NAMES: as_codes([p.name for p in parameters]), RANGES: ranges} if terms else {}
