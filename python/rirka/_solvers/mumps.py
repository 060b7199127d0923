"""MUMPS: each factorization is spread over all MPI ranks."""

import itertools
import logging
import weakref
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from .. import _core
from .._errors import SingularShiftError, SolverError, TooLargeError
from .._model.checks import for_core
from .._types import Array
from .bridge import Cost
from .hooks import nested_dissection
from .polynomial import Polynomial
from .ranks import Team, team

_log = logging.getLogger("rirka")

# MUMPS's jobs, controls (ICNTL), reports (INFO) and error codes.
_ANALYSE, _FACTORIZE, _SOLVE = 1, 2, 3
_ORDERING, _TRANSPOSE, _EXTRA_WORKSPACE = 7, 9, 14
_GIVEN_ORDER = 1
_FACTOR_ENTRIES = 9
_SINGULAR = (-6, -10)
_WORKSPACE_TOO_SMALL = (-8, -9, -11, -14, -17, -20)
_NO_MEMORY = (-5, -7, -13, -19)

_keys = itertools.count()


def _create(ranks: Team, key: int, is_complex: bool, symmetric: bool) -> None:
    kind = ranks.mumps.ZMumpsContext if is_complex else ranks.mumps.DMumpsContext
    ranks.instances[key] = kind(sym=2 if symmetric else 0, comm=ranks.comm)
    ranks.instances[key].set_silent()


def _run(ranks: Team, key: int, job: int) -> int:
    """MUMPS gives all ranks the same status."""
    try:
        ranks.instances[key].run(job)
    except RuntimeError:
        return int(ranks.instances[key].get_infog(1))
    return 0


def _factor_entries(ranks: Team, key: int) -> list[int]:
    count = ranks.instances[key].get_info(_FACTOR_ENTRIES)
    return list(ranks.comm.allgather(count if count >= 0 else -count * 10**6))


def _check(status: int) -> None:
    if status in _SINGULAR:
        raise SingularShiftError
    if status in _NO_MEMORY:
        raise TooLargeError("MUMPS ran out of memory: add ranks on more machines, or use 'amg'")
    if status:
        raise SolverError(
            f"MUMPS failed with INFOG(1) = {status}: see its manual, or try 'sparselu'"
        )


class _Factor:
    def __init__(self, polynomial: Polynomial, shift: complex, positions: Array | None) -> None:
        matrix = polynomial.upper_at(shift) if polynomial.symmetric else polynomial.at(shift)
        if np.diff(matrix.indptr).min() == 0:
            raise SingularShiftError
        entries = matrix.tocoo()
        ranks, self._key = team(), next(_keys)
        ranks.call(_create, self._key, np.iscomplexobj(matrix), polynomial.symmetric)
        weakref.finalize(self, ranks.garbage.append, self._key)
        instance = ranks.instances[self._key]
        instance.set_shape(polynomial.size)
        rows, columns = ((index + 1).astype(np.int32) for index in (entries.row, entries.col))
        instance.set_centralized_assembled(rows, columns, entries.data)
        if positions is not None:
            instance.set_icntl(_ORDERING, _GIVEN_ORDER)
            instance.id.perm_in = instance.cast_array(positions)
        _check(ranks.call(_run, self._key, _ANALYSE))
        for extra_percent in (25, 100, 400, 1600):
            instance.set_icntl(_EXTRA_WORKSPACE, extra_percent)
            status = ranks.call(_run, self._key, _FACTORIZE)
            if status not in _WORKSPACE_TOO_SMALL:
                break
        _check(status)
        sizes = [count * matrix.dtype.itemsize for count in ranks.call(_factor_entries, self._key)]
        _log.debug("MUMPS factor bytes by rank: %s", sizes)

    def solve(self, block: Array, transposed: bool = False) -> Array:
        x = np.array(block, order="F")
        instance = team().instances[self._key]
        instance.id.lrhs, instance.id.nrhs = x.shape
        instance.id.rhs = instance.cast_array(x)
        instance.set_icntl(_TRANSPOSE, 0 if transposed else 1)
        _check(team().call(_run, self._key, _SOLVE))
        return x

    def solve_adjoint(self, block: Array) -> Array:
        return self.solve(block.conj(), transposed=True).conj()


class Solver:
    def __init__(self, matrix: Polynomial, threads: int) -> None:
        if team().comm.size > 1 and not team().working:
            raise SolverError("on several ranks, MUMPS serves `reduce`, the norms and the command")
        self._matrix = matrix
        whole = Cost.of_direct_solver(matrix)
        self.cost = Cost(whole.factorization, whole.solve, whole.bytes / team().comm.size)

    @cached_property
    def _positions(self) -> Array | None:
        """One ordering for all shifts, unless pivots off the diagonal need MUMPS's matching."""
        pattern = sp.csr_array(sum(abs(M) for M in self._matrix.coefficients))
        if not pattern.diagonal().all() or pattern.nnz == self._matrix.size:
            return None
        dissection = partial(nested_dissection, pattern.shape[0])
        order = _core.symmetric_order(for_core(pattern + pattern.T), dissection)
        return np.argsort(order).astype(np.int32) + 1

    def factorize(self, shift: complex) -> _Factor:
        return _Factor(self._matrix, shift, self._positions)
