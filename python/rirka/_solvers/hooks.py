"""What the core borrows from other libraries."""

import numpy as np
import scipy.linalg as la

from .._errors import breakdown, too_large
from .._types import Array


def nested_dissection(offsets: Array, neighbours: Array) -> Array:
    import pymetis

    index = pymetis.zero_copy_dtype()
    graph = pymetis.CSRAdjacency(offsets.astype(index), neighbours.astype(index))
    try:
        return np.asarray(pymetis.nested_dissection(graph)[0], dtype=np.int32)
    except RuntimeError as error:
        # pymetis does not say why; on a valid graph, METIS fails only for lack of memory.
        raise too_large("METIS ran out of memory while ordering it") from error


def real_schur(matrix: Array) -> tuple[Array, Array]:
    try:
        T, U = la.schur(matrix, overwrite_a=True, check_finite=False)
    except la.LinAlgError as error:
        raise breakdown("a dense eigenvalue iteration did not converge") from error
    return T, U


def hermitian_eigen(matrix: Array) -> tuple[Array, Array]:
    """Largest first."""
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1], vectors[:, ::-1]
