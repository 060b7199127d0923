"""State-space forms of transfer functions. Those of SciPy and python-control drop small terms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg as la

from .._errors import InvalidSystemError
from .._types import Array
from .checks import numeric
from .system import System

_Space = tuple[Array, Array, Array, Array]


def _check_degrees(zeros: int, poles: int) -> None:
    if zeros > poles:
        raise InvalidSystemError(
            f"the transfer function is improper: it has {zeros} zeros and {poles} poles, so it "
            "grows with frequency. Divide off its polynomial part, or add the poles that limit it"
        )


def _companion(numerator: Any, denominator: Any) -> _Space:
    top, bottom = (
        np.trim_zeros(numeric("a polynomial", p).ravel(), "f") for p in (numerator, denominator)
    )
    n = len(bottom) - 1 if len(top) else 0
    _check_degrees(len(top) - 1, n)
    top, bottom = np.r_[np.zeros(n + 1 - len(top)), top] / bottom[0], bottom[: n + 1] / bottom[0]
    A = np.eye(n, k=-1, dtype=bottom.dtype)
    A[:1] = -bottom[1:]
    return A, np.eye(n, 1), (top[1:] - top[0] * bottom[1:])[None], top[None, :1]


def _system(space: _Space, dt: Any) -> System:
    if not len(space[0]):
        raise InvalidSystemError("the transfer function is a constant: there is nothing to reduce")
    return System(*space, dt=dt)


def from_polynomials(
    numerators: Sequence[Any] | Array, denominators: Sequence[Any], dt: Any
) -> System:
    """By outputs, then by inputs. Entries of a column with one denominator share their states."""
    outputs, inputs = len(numerators), len(numerators[0])
    parts = [
        _companion(numerators[i][j], denominators[i][j]) for i, j in np.ndindex(outputs, inputs)
    ]
    dtype = np.result_type(*(matrix for part in parts for matrix in part))
    blocks: dict[tuple[int, bytes], list[Array]] = {}
    for (i, j), (A, B, C, _) in zip(np.ndindex(outputs, inputs), parts, strict=True):
        empty = [A, B * np.eye(inputs)[j], np.zeros((outputs, len(A)), dtype)]
        blocks.setdefault((j, A.tobytes()), empty)[2][i] = C[0]
    As, Bs, Cs = zip(*blocks.values(), strict=True)
    D = np.array([part[3].item() for part in parts]).reshape(outputs, inputs)
    return _system((la.block_diag(*As), np.vstack(Bs), np.hstack(Cs), D), dt)


def _factors(roots: Array, real: bool) -> list[Array]:
    """By size; for a real model, quadratic wherever two roots can be put together."""
    roots = roots[np.argsort(abs(roots))]
    if not real:
        return [np.array([1, -root]) for root in roots]
    single = roots[roots.imag == 0].real
    pairs = [[root, root.conjugate()] for root in roots[roots.imag > 0]]
    pairs += [single[k : k + 2] for k in range(0, len(single), 2)]
    pairs.sort(key=lambda pair: (-len(pair), abs(np.prod(pair))))
    return [np.poly(pair).real for pair in pairs]


def from_roots(zeros: Any, poles: Any, gain: Any, dt: Any) -> System:
    """A cascade of sections of first and second order: no long polynomial is formed."""
    zeros, poles = (
        numeric(name, roots).ravel() for name, roots in (("zeros", zeros), ("poles", poles))
    )
    _check_degrees(len(zeros), len(poles))
    real = all(
        np.allclose(np.sort_complex(r), np.sort_complex(r.conj()), 1e-14, 0) for r in (zeros, poles)
    )
    tops = _factors(zeros, real)
    A, B, C, D = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.full((1, 1), gain)
    for k, bottom in enumerate(_factors(poles, real)):
        a, b, c, d = _companion(tops[k] if k < len(tops) else [1.0], bottom)
        A = np.block([[A, np.zeros((len(A), len(a)))], [b @ C, a]])
        B, C, D = np.vstack([B, b @ D]), np.hstack([d @ C, c]), d @ D
    return _system((A, B, C, D), dt)
