"""Chooses B and C: the file's own, or those that the options ask for."""

from dataclasses import dataclass

import numpy as np

from ..._model.checks import square
from ..._types import Array, Matrix
from ..options import Options
from .ports import translations, unit_ports
from .roles import Roles


@dataclass(frozen=True)
class Ports:
    B: Matrix
    C: Matrix
    #: Of those that no variable gave.
    sources: dict[str, str]
    #: As in Loaded.
    absent: tuple[str, ...]
    carried: Array | float


def choose_ports(roles: Roles, options: Options, main: Matrix, M: Matrix, bare: bool) -> Ports:
    """`M` is None in a first-order model. A `bare` one gets dummies for the ports that it lacks."""
    sources: dict[str, str] = {}
    absent = []
    K = square("the matrix", main) if options.drive or options.sense or options.shake else main

    def chosen(role: str, kind: str, given: tuple[str, ...], *replaced: str) -> None:
        text = f"{kind} {', '.join(given)}"
        sources[role] = f"{sources[role]}; {text}" if role in sources else text
        for node in filter(None, map(roles.find, replaced)):
            roles.ignore(node, f"gives way to {kind}")

    def own(role: str) -> Matrix:
        if bare and not roles.find(role):
            absent.append(role)
            return np.ones((roles.states, 1) if role == "B" else (1, roles.states))
        return roles.port(role, roles.require(role))

    loads = []
    if options.drive:
        chosen("B", "drive", options.drive, "B")
        loads.append(unit_ports("drive", options.drive, roles.mesh, K))
    if options.shake:
        chosen("B", "shake", options.shake, "B")
        moves = translations(options.shake, roles.mesh, K, relative=True)
        loads.append(-(square("M", M, roles.states) @ moves))
    B = np.hstack(loads) if loads else own("B")
    carried: Array | float = 0.0
    if options.c_from_b:
        sources["C"], C = "the transpose of B", B.T
    elif options.sense:
        chosen("C", "sense", options.sense, "C", "Cv")
        C = unit_ports("sense", [place for place, _ in options.sensed], roles.mesh, K).T
        if options.shake:
            moves = translations(options.shake, roles.mesh, K, relative=False)
            carried = np.pad(C @ moves, ((0, 0), (len(options.drive), 0)))
    elif M is not None and roles.find("Cv") and not roles.find("C"):
        C = np.zeros(roles.port("Cv", roles.take("Cv")).shape)
    else:
        C = own("C")
    return Ports(B, C, sources, tuple(absent), carried)
