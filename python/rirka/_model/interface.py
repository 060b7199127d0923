"""What the name of a port says of its place and its direction."""

import re
from typing import NamedTuple

import numpy as np

from .._types import Array

#: The numbers of ANSYS's names for degrees of freedom, as Abaqus and CalculiX count them.
DOF_NUMBERS = {
    "UX": 1,
    "UY": 2,
    "UZ": 3,
    "ROTX": 4,
    "ROTY": 5,
    "ROTZ": 6,
    "PRES": 8,
    "VOLT": 9,
    "TEMP": 11,
}
_NAME = re.compile(r"(.+?)(?:\[(\d+)\])?\.(\w+)(/\d+)?(?::(\w+))?")


def direction_of(text: str) -> int | None:
    return int(text) if re.fullmatch(r"\d{1,2}", text) else DOF_NUMBERS.get(text.upper())


class PortName(NamedTuple):
    #: A node or a set; or else all of the name.
    place: str
    #: Zero where it is no single one.
    node: int
    direction: int
    #: As in ":rigid".
    kind: str

    @classmethod
    def of(cls, name: str) -> "PortName":
        match = _NAME.fullmatch(name)
        if not (match and (direction := direction_of(match[3]))):
            return cls(name, 0, 0, "")
        number = match[2] or match[1]
        single = number.isdecimal() and not (match[4] or match[5])
        return cls(match[1], int(number) if single else 0, direction, (match[5] or "").lower())


def rigid_motions(arms: Array) -> Array:
    """The three displacements of each point, for each of three translations and three rotations."""
    turns = np.cross(np.eye(3), arms[:, None]).swapaxes(1, 2).reshape(-1, 3)
    return np.hstack([np.tile(np.eye(3), (len(arms), 1)), turns])


def carried_along(arm: Array) -> Array:
    """The displacement and the rotation at the end of an arm, for each rigid motion."""
    return np.vstack([rigid_motions(arm[None]), np.eye(6)[3:]])
