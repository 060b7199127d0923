"""Intel MKL's PARDISO, through its C interface."""

import ctypes
import ctypes.util
import re
import weakref
from functools import cache
from importlib import metadata

import numpy as np
import scipy.sparse as sp

from .._errors import MissingPackageError, SingularShiftError, SolverError, TooLargeError
from .._types import Array, Matrix
from .polynomial import Polynomial

# PARDISO's matrix types, phases and error codes.
_POSITIVE_DEFINITE, _COMPLEX_SYMMETRIC, _REAL, _COMPLEX = 2, 6, 11, 13
_FACTORIZE, _SOLVE, _RELEASE = 12, 33, -1
_ZERO_PIVOT = (-4, -7)
_NO_MEMORY = (-2, -8, -9)
# Entries of its iparm, counted from zero.
_CUSTOM, _ORDERING, _USER_ORDER, _REFINEMENT, _PERTURBATION = 0, 1, 4, 7, 9
_SCALING, _TRANSPOSE, _MATCHING, _PERTURBED_PIVOTS, _ZERO_BASED = 10, 11, 12, 13, 34
#: Refinement repairs perturbed pivots to this relative residual, unless the matrix is singular.
_REPAIRED = 1e-6


@cache
def _library() -> ctypes.CDLL:
    try:
        files = metadata.files("mkl") or []
    except metadata.PackageNotFoundError:
        files = []
    paths = [str(f.locate()) for f in files if re.match(r"(lib)?mkl_rt\..*(so|dll|dylib)", f.name)]
    for path in filter(None, [*paths, ctypes.util.find_library("mkl_rt")]):
        try:
            return ctypes.CDLL(path)
        except OSError:
            continue
    raise MissingPackageError("solver 'pardiso' needs Intel MKL. Install it: pip install mkl")


class _Handle:
    """One matrix inside PARDISO."""

    def __init__(self, matrix: Matrix, kind: int, order: Array | None, threads: int) -> None:
        self.symmetric = kind in (_POSITIVE_DEFINITE, _COMPLEX_SYMMETRIC)
        n = matrix.shape[0]
        if self.symmetric:
            # The upper triangle, with every diagonal entry stored even if it is zero.
            upper, index = sp.triu(matrix, format="coo"), np.arange(n)
            where = (np.r_[upper.row, index], np.r_[upper.col, index])
            matrix = sp.csr_array((np.r_[upper.data, np.zeros(n)], where), shape=(n, n))
        self.arrays = (matrix.data, matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))
        self.order = np.zeros(n, np.int64) if order is None else order
        self.kind, self.threads = kind, threads
        self.state = np.zeros(64, np.int64)
        self.iparm = np.zeros(64, np.int64)
        self.iparm[[_CUSTOM, _ZERO_BASED]] = 1
        self.iparm[_ORDERING] = 2  # METIS
        self.iparm[_USER_ORDER] = 2 if order is None else 1  # return the order, or take it
        self.iparm[_PERTURBATION] = 13
        self.iparm[_REFINEMENT] = 0 if kind == _POSITIVE_DEFINITE else 2
        self.iparm[[_SCALING, _MATCHING]] = not self.symmetric

    def call(self, phase: int, b: Array | None = None, x: Array | None = None) -> int:
        def integer(value: int) -> Array:
            return np.array([value], np.int64)

        unused, error = np.zeros(1), integer(0)
        arguments = (
            *(self.state, integer(1), integer(1), integer(self.kind), integer(phase)),
            *(integer(len(self.order)), *self.arrays, self.order),
            *(integer(1 if b is None else b.shape[1]), self.iparm, integer(0)),
            *(unused if b is None else b, unused if x is None else x, error),
        )
        library = _library()
        before = library.MKL_Set_Num_Threads_Local(self.threads)
        # Unlike pardiso, this entry has the same integers under every MKL_INTERFACE_LAYER.
        library.pardiso_64(*(ctypes.c_void_p(array.ctypes.data) for array in arguments))
        library.MKL_Set_Num_Threads_Local(before)
        return int(error[0])


def _check(code: int) -> None:
    if code in _ZERO_PIVOT:
        raise SingularShiftError
    if code in _NO_MEMORY:
        raise TooLargeError("PARDISO ran out of memory: use solver 'mumps' or 'amg'")
    if code:
        raise SolverError(f"PARDISO failed with error {code}: try solver 'sparselu'")


class _Factor:
    def __init__(self, handle: _Handle, matrix: Matrix) -> None:
        self._handle = handle
        self._definite = handle.kind == _POSITIVE_DEFINITE
        weakref.finalize(self, handle.call, _RELEASE)
        _check(handle.call(_FACTORIZE))
        # PARDISO replaces a tiny pivot, and reports success.
        if handle.iparm[_PERTURBED_PIVOTS] > 0:
            handle.iparm[_REFINEMENT] = 10
            x = np.random.default_rng(0).standard_normal((matrix.shape[0], 1))
            b = (x * (abs(matrix) @ np.ones_like(x))).astype(matrix.dtype)
            if not abs((matrix @ self.solve(b) - b) * x / b).max() <= _REPAIRED:
                raise SingularShiftError

    def solve(self, block: Array, conjugate_transpose: bool = False) -> Array:
        x = np.empty_like(block, order="F")
        transposed = 1 if np.iscomplexobj(block) else 2
        self._handle.iparm[_TRANSPOSE] = transposed if conjugate_transpose else 0
        _check(self._handle.call(_SOLVE, np.asfortranarray(block), x))
        return x

    def solve_adjoint(self, block: Array) -> Array:
        if self._handle.symmetric:
            return self.solve(block.conj()).conj()
        return self.solve(block, conjugate_transpose=True)


class Solver:
    def __init__(self, matrix: Polynomial, threads: int) -> None:
        _library()
        self._matrix, self._threads = matrix, threads
        self._order: Array | None = None

    def factorize(self, shift: complex) -> _Factor:
        matrix = self._matrix.at(shift)
        if np.diff(matrix.indptr).min() == 0:
            raise SingularShiftError
        is_complex = np.iscomplexobj(matrix)
        if self._matrix.symmetric and matrix.diagonal().all():
            try:
                kind = _COMPLEX_SYMMETRIC if is_complex else _POSITIVE_DEFINITE
                # The symmetric types share one ordering; the others' depends on their matching.
                handle = _Handle(matrix, kind, self._order, self._threads)
                factor = _Factor(handle, matrix)
                self._order = handle.order
                return factor
            except SingularShiftError:
                pass  # not definite
        return _Factor(
            _Handle(matrix, _COMPLEX if is_complex else _REAL, None, self._threads), matrix
        )
