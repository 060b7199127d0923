"""The options that give a model parameters."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._errors import InvalidSystemError
from .._io.assembly.assemble import Loaded
from .._io.parameters import TermSource
from .._io.unknowns import label
from .._model.digits import precision_of
from .._model.parametric import Parameter, ParametricSystem, ambient_input, with_matrices
from .._types import Matrix

_NUMBER = r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)"


@dataclass(frozen=True)
class _Difference:
    parameter: str
    #: Its value in the model, and in the other export.
    here: float
    there: float
    path: str


def _parsed(pattern: str, example: str, build: Callable[..., Any]) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            if match := re.fullmatch(pattern, text, re.DOTALL):
                return build(*match.groups())
        except ValueError:
            pass
        raise ArgumentTypeError(f"expected the form of {example}, not {text!r}")

    return parse


def add_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("parameters; each option may be repeated")

    def add(name: str, form: str, text: str, parse: Callable[[str], Any]) -> None:
        group.add_argument(name, metavar=form, help=text, type=parse, action="append", default=[])

    add(
        "--parameter",
        "NAME=LOW:HIGH[:log|:linear]",
        "a parameter and its range",
        _parsed(
            rf"(\w+)={_NUMBER}:{_NUMBER}(?::(log|linear))?",
            "h=5:500",
            lambda name, low, high, scale: (
                name,
                (float(low), float(high)),
                scale and scale == "log",
            ),
        ),
    )
    add(
        "--term",
        "NAME:MATRIX=[-]SOURCE",
        "a variable or a file, whose multiple the parameter adds to A, E, M, damping or K",
        _parsed(
            r"(\w+):(A|E|M|damping|K)=(-?)(.+)",
            "h:K=film.mtx",
            lambda name, role, minus, source: TermSource(name, role, source, -1 if minus else 1),
        ),
    )
    add(
        "--difference",
        "NAME=HERE:THERE:PATH",
        "in place of terms: MODEL was exported at the value HERE, and PATH at THERE",
        _parsed(
            rf"(\w+)={_NUMBER}:{_NUMBER}:(.+)",
            "h=10:100:windy.con",
            lambda name, here, there, path: _Difference(name, float(here), float(there), path),
        ),
    )
    add(
        "--at",
        "NAME=VALUE",
        "take the model at this value",
        _parsed(rf"(\w+)={_NUMBER}", "h=25", lambda name, value: (name, float(value))),
    )


def with_parameters(loaded: Loaded, arguments: Namespace, load: Callable[[str], Loaded]) -> Loaded:
    """`load` reads another export as the model was read."""
    system, files, notes = loaded.system, loaded.files, list(loaded.notes)
    terms: dict[str, dict[str, Matrix]] = {name: {} for name, *_ in arguments.parameter}
    for given in (*arguments.term, *arguments.difference):
        if given.parameter not in terms:
            raise InvalidSystemError(
                f"{given.parameter} has no range: give --parameter {given.parameter}=LOW:HIGH"
            )
    affected = arguments.term or (terms and isinstance(arguments.damping, float))
    if (arguments.term and arguments.shake) or (
        affected and ":acc" in "".join(arguments.sense).lower()
    ):
        raise InvalidSystemError(
            "the ports of --shake and of an acceleration would change with the parameters, which "
            "act on the matrices only: drive by forces, or sense the velocity"
        )
    base = system._equations.square
    for given, matrix in zip(arguments.term, loaded.terms, strict=True):
        # A thermal model calls minus A its K.
        role, sign = ("A", -1) if given.role == "K" and "A" in base else (given.role, 1)
        own = terms[given.parameter]
        own[role] = own.get(role, 0) + sign * sp.csc_array(matrix)
    for given in arguments.difference:
        other = load(given.path)
        files |= other.files
        notes += [f"{given.path}: {note}" for note in other.notes if note not in loaded.notes]
        for role, slope in _slopes(loaded, other, given).items():
            terms[given.parameter][role] = terms[given.parameter].get(role, 0) + slope
            base[role] = base[role] - given.here * slope
    if unused := [name for name, own in terms.items() if not own]:
        raise InvalidSystemError(f"{unused[0]} changes nothing: give it a --term or a --difference")
    more = [
        Parameter(name, edges, log=log, **terms[name]) for name, edges, log in arguments.parameter
    ]
    system = with_matrices(system, base) if arguments.difference else system
    parameters = (*loaded.parameters, *more)
    return replace(loaded, system=system, files=files, notes=notes, parameters=parameters)


def at_values(loaded: Loaded, arguments: Namespace) -> Loaded:
    if not (arguments.at and isinstance(model := loaded.model, ParametricSystem)):
        return loaded
    return replace(loaded, system=model.at(**dict(arguments.at)), parameters=())


def _slopes(first: Loaded, second: Loaded, given: _Difference) -> dict[str, Matrix]:
    """Without the entries that differ only in their last digits."""
    here, there = first.system, second.system
    if first.mesh and second.mesh and not np.array_equal(first.mesh.keys, second.mesh.keys):
        odd = np.setxor1d(first.mesh.keys, second.mesh.keys)
        which = f"{label(odd[0])} is in only one of them" if odd.size else "their order differs"
        raise InvalidSystemError(
            f"{given.path} has other unknowns than the model: {which}. Export both with the same "
            "mesh and supports"
        )
    precision = 4 * precision_of(min(here.digits, there.digits))
    constant = np.arange(here.inputs) != ambient_input(here)
    inputs = (own.B[:, constant] if own.inputs == here.inputs else own.B for own in (here, there))
    ports = (tuple(inputs), (here.C, there.C), (here.D, there.D))
    if here._equations.degree != there._equations.degree or not all(
        P.shape == Q.shape and np.allclose(P, Q, 0, precision * abs(P).max(initial=0))
        for P, Q in ports
    ):
        raise InvalidSystemError(
            f"{given.path} has other unknowns or ports than the model: a parameter may change "
            "only the matrices, so export both from the same mesh"
        )
    if given.here == given.there:
        raise InvalidSystemError(f"--difference needs two different values of {given.parameter}")
    slopes = {}
    for role, matrix in here._equations.square.items():
        P, Q = sp.csc_array(matrix), sp.csc_array(there._equations.square[role])
        change = (Q - P).multiply(abs(Q - P) > precision * (abs(P) + abs(Q)))
        if change.count_nonzero():
            slopes[role] = change / (given.there - given.here)
    if not slopes:
        raise InvalidSystemError(
            f"{given.path} has the same matrices as the model, so {given.parameter} changes nothing"
        )
    return slopes
