"""The nested dissection that the core borrows from METIS."""

import logging
from functools import cache
from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp

from .._errors import too_large
from .._types import Array, Matrix

#: The unknowns of one node of a shell, and of a solid.
_NODE_SIZES = (6, 3)
#: The share of the entries between two such nodes that exists. In a scalar mesh it is a third.
_LEAST_COUPLING = 0.45
#: Smaller models take seconds at most, in any order.
_MISSED_FROM = 20_000


def nested_dissection(offsets: Array, neighbours: Array) -> Array:
    """METIS merges the unknowns of a node only if none of their entries has cancelled."""
    n = len(offsets) - 1
    if find_spec("pymetis") is None:
        if n >= _MISSED_FROM:
            _note_that_it_is_missed()
        return np.arange(n, dtype=np.int32)  # the core keeps the better of this and its own
    for size in _NODE_SIZES:
        if n % size == 0 and (nodes := _node_graph(offsets, neighbours, size)) is not None:
            order = _metis_order(nodes.indptr, nodes.indices)
            return np.ravel(size * order[:, None] + np.arange(size, dtype=np.int32))
    return _metis_order(offsets, neighbours)


@cache
def _note_that_it_is_missed() -> None:
    logging.getLogger("rirka").warning(
        "without METIS, the factors of a mesh like this one can take several times as long: "
        "install pymetis (from conda-forge where PyPI has no wheel), or use the solver pardiso"
    )


def _node_graph(offsets: Array, neighbours: Array, size: int) -> Matrix | None:
    """Of groups of adjacent unknowns, if those look like nodes."""
    count = (len(offsets) - 1) // size
    entries = (np.ones(len(neighbours), bool), neighbours // size, offsets[::size].copy())
    rows = sp.csr_array(entries, shape=(count, count))
    nodes = rows.T.tocsr()  # sorts in linear time
    nodes.sum_duplicates()
    if len(neighbours) < _LEAST_COUPLING * size**2 * nodes.nnz:
        return None
    nodes.data = nodes.indices != np.repeat(np.arange(count), np.diff(nodes.indptr))
    nodes.eliminate_zeros()
    return nodes


def _metis_order(offsets: Array, neighbours: Array) -> Array:
    import pymetis

    index = pymetis.zero_copy_dtype()
    graph = pymetis.CSRAdjacency(offsets.astype(index), neighbours.astype(index))
    try:
        # Further passes over each separator take a quarter of the time, and leave the same fill.
        order = pymetis.nested_dissection(graph, options=pymetis.Options(niter=1))[0]
        return np.asarray(order, dtype=np.int32)
    except RuntimeError as error:
        # pymetis does not say why; on a valid graph, METIS fails only for lack of memory.
        raise too_large("METIS ran out of memory while ordering it") from error
