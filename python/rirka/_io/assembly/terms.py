"""The matrices that parameters multiply: those that were saved, and those that the user names."""

import numpy as np

from ..._model.checks import to_dense
from ..._model.parametric import FIRST_ORDER_ROLES, SECOND_ORDER_ROLES, Parameter
from ..._types import Matrix
from ..formats.entries import ONE_TRIANGLE, is_one_triangle, mirrored
from ..options import Options
from ..parameters import NAMES, RANGES, term_name
from ..variable import Variables
from .roles import Roles
from .scope import Node


def saved_parameters(roles: Roles) -> tuple[Parameter, ...]:
    members = roles.scope.members
    if NAMES not in members or RANGES not in members:
        return ()
    ranges = np.atleast_2d(to_dense(roles.read("", members[RANGES])))
    names = roles.port_names(NAMES, len(ranges))
    if ranges.shape[1] != 3 or not names:
        raise roles.fail(f"{RANGES} needs a row of low, high and log for each name in {NAMES}")
    return tuple(
        Parameter(
            name,
            row[:2],
            log=bool(row[2]),
            **{
                role: roles.read(role, members[term_name(role, number)])
                for role in (*FIRST_ORDER_ROLES, *SECOND_ORDER_ROLES)
                if term_name(role, number) in members
            },
        )
        for number, (name, row) in enumerate(zip(names, ranges, strict=True), 1)
    )


def named_terms(roles: Roles, options: Options, files: Variables) -> tuple[Matrix, ...]:
    """One for each of the options' terms. `files` holds those that are files."""
    found = []
    for term in options.terms:
        own = files.get(term.source)
        matrix = roles.read(
            term.role, Node((term.source,), own) if own else roles.named(term.source)
        )
        if not options.symmetric and is_one_triangle(matrix):
            roles.notes.append(ONE_TRIANGLE.format(term.source))
        found.append(term.sign * (mirrored(matrix) if options.symmetric else matrix))
    return tuple(found)
