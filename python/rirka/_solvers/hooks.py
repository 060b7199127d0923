"""The nested dissection that the core borrows from METIS."""

import logging
from functools import cache
from importlib.util import find_spec

import numpy as np

from .._errors import too_large
from .._types import Array

#: Smaller models take seconds at most, in any order.
_MISSED_FROM = 20_000


def nested_dissection(unknowns: int, offsets: Array, neighbours: Array) -> Array:
    """Of the graph of a matrix with so many unknowns. A vertex may be a node with several."""
    n = len(offsets) - 1
    if find_spec("pymetis") is None:
        if unknowns >= _MISSED_FROM:
            _note_that_it_is_missed()
        return np.arange(n, dtype=np.int32)  # the core keeps the better of this and its own
    import pymetis

    index = pymetis.zero_copy_dtype()
    graph = pymetis.CSRAdjacency(offsets.astype(index), neighbours.astype(index))
    try:
        # Further passes over each separator take a quarter of the time, and leave the same fill.
        order = pymetis.nested_dissection(graph, options=pymetis.Options(niter=1))[0]
    except RuntimeError as error:
        # pymetis does not say why; on a valid graph, METIS fails only for lack of memory.
        raise too_large("METIS ran out of memory while ordering it") from error
    return np.asarray(order, dtype=np.int32)


@cache
def _note_that_it_is_missed() -> None:
    logging.getLogger("rirka").warning(
        "without METIS, the factors of a mesh like this one can take several times as long: "
        "install pymetis (from conda-forge where PyPI has no wheel), or use the solver pardiso"
    )
