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


def _companion(top: Array, bottom: Array) -> _Space:
    n = len(bottom) - 1 if len(top) else 0
    top, bottom = np.r_[np.zeros(n + 1 - len(top)), top] / bottom[0], bottom[: n + 1] / bottom[0]
    A = np.eye(n, k=-1, dtype=bottom.dtype)
    A[:1] = -bottom[1:]
    return A, np.eye(n, 1), (top[1:] - top[0] * bottom[1:])[None], top[None, :1]


def _system(space: _Space, dt: Any, polynomials: Array | None = None) -> System:
    """`polynomials` holds the coefficients of s, s^2 and so on, each as outputs x inputs."""
    A, B, C, D = space
    if polynomials is None or not len(polynomials):
        if not len(A):
            raise InvalidSystemError(
                "the transfer function is a constant: there is nothing to reduce"
            )
        return System(A, B, C, D, dt=dt)
    if dt:
        raise InvalidSystemError(
            "the transfer function is improper: it has more zeros than poles, so in discrete time "
            "it is not causal. Multiply it by the delay that it needs"
        )
    chain, E, entry, exit_ = derivative_chain([0 * D, *polynomials], np.eye(D.shape[1]))
    A, E = la.block_diag(A, chain), la.block_diag(np.eye(len(A)), E)
    return System(A, np.vstack([B, entry]), np.hstack([C, exit_]), D, E)


def derivative_chain(coefficients: Sequence[Array], G: Array) -> _Space:
    """A, E, B and C of a polynomial in s: ``x0 = G u``, ``x(k+1) = xk'``, for orthonormal rows G
    that span those of the coefficients."""
    degree, rank = len(coefficients) - 1, len(G)
    E = np.kron(np.eye(degree + 1, k=-1), np.eye(rank))
    B = np.vstack([-G, np.zeros((degree * rank, G.shape[1]))])
    return np.eye(len(E)), E, B, np.hstack([M @ G.conj().T for M in coefficients])


def _divided(numerator: Any, denominator: Any) -> tuple[_Space, Array]:
    """The proper part, and the coefficients of s, s^2 and so on."""
    top, bottom = (
        np.trim_zeros(numeric("a polynomial", p).ravel(), "f") for p in (numerator, denominator)
    )
    growing = np.polydiv(top, np.r_[bottom, 0])[0] if len(top) > len(bottom) else top[:0]
    if growing.size:
        top = (top - np.convolve(np.r_[growing, 0], bottom))[len(growing) :]
    return _companion(top, bottom), growing[::-1]


def from_polynomials(
    numerators: Sequence[Any] | Array, denominators: Sequence[Any], dt: Any
) -> System:
    """By outputs, then by inputs. Entries of a column with one denominator share their states."""
    outputs, inputs = len(numerators), len(numerators[0])
    parts, growing = zip(
        *(_divided(numerators[i][j], denominators[i][j]) for i, j in np.ndindex(outputs, inputs)),
        strict=True,
    )
    degree = max(map(len, growing))
    polynomials = np.array([np.pad(terms, (0, degree - len(terms))) for terms in growing])
    dtype = np.result_type(*(matrix for part in parts for matrix in part))
    blocks: dict[tuple[int, bytes], list[Array]] = {}
    for (i, j), (A, B, C, _) in zip(np.ndindex(outputs, inputs), parts, strict=True):
        empty = [A, B * np.eye(inputs)[j], np.zeros((outputs, len(A)), dtype)]
        blocks.setdefault((j, A.tobytes()), empty)[2][i] = C[0]
    As, Bs, Cs = zip(*blocks.values(), strict=True)
    D = np.array([part[3].item() for part in parts]).reshape(outputs, inputs)
    space = la.block_diag(*As), np.vstack(Bs), np.hstack(Cs), D
    return _system(space, dt, polynomials.T.reshape(degree, outputs, inputs))


def from_residues(poles: Array, residues: Array, polynomial: Array) -> System:
    """A complex pole stands for its conjugate too. `residues` is outputs x inputs x poles, and
    `polynomial` holds the constant and the factor of s."""
    blocks = []
    for j, k in np.ndindex(residues.shape[1:]):
        (real, imaginary), c = (poles[k].real, poles[k].imag), residues[:, j, k]
        size = 2 if imaginary else 1
        A = np.array([[real, imaginary], [-imaginary, real]])[:size, :size]
        B = np.outer([size, 0][:size], np.eye(residues.shape[1])[j])
        blocks.append((A, B, np.column_stack([c.real, c.imag])[:, :size]))
    As, Bs, Cs = zip(*blocks, strict=True)
    space = la.block_diag(*As), np.vstack(Bs), np.hstack(Cs), polynomial[0]
    return _system(space, None, polynomial[1:] if polynomial[1].any() else polynomial[:0])


def _sections(roots: Array, real: bool) -> list[Array]:
    """By size; for a real model, in pairs wherever two roots can be put together."""
    roots = roots[np.argsort(abs(roots))].astype(complex)
    if not real:
        return list(roots[:, None])
    single = roots[roots.imag == 0]
    pairs = [np.array([root, root.conjugate()]) for root in roots[roots.imag > 0]]
    pairs += [single[k : k + 2] for k in range(0, len(single), 2)]
    return sorted(pairs, key=lambda pair: (-len(pair), abs(np.prod(pair))))


def _section(zeros: Array, poles: Array, unit: float) -> _Space:
    """With no more zeros than poles. Its states are about one up to the frequency `unit`."""
    direct = np.full((1, 1), float(len(zeros) == len(poles)))
    if len(poles) == 1:
        return poles[None], np.full((1, 1), unit), np.prod(poles - zeros)[None, None] / unit, direct
    (first, second), ringing = poles.real, poles[0].imag ** 2
    A = np.array([[first, unit], [-ringing / unit, second]])
    # The value and the slope, at the first pole's real part, of what the states have to supply.
    gaps = first - zeros
    value = np.prod(gaps) - direct.item() * ringing
    slope = (gaps.sum() - first + second) if len(gaps) == 2 else len(gaps)
    return A, np.array([[0], [unit]]), np.array([[value / unit**2, slope / unit]]), direct


def from_roots(zeros: Any, poles: Any, gain: Any, dt: Any) -> System:
    """A cascade of sections of first and second order, each with a gain of about one."""
    zeros, poles = (
        numeric(name, roots).ravel() for name, roots in (("zeros", zeros), ("poles", poles))
    )
    real = all(
        np.allclose(np.sort_complex(r), np.sort_complex(r.conj()), 1e-14, 0) for r in (zeros, poles)
    )
    sizes = abs(np.r_[zeros, poles] - bool(dt))
    usual, tops = np.median(sizes[sizes > 0]) if sizes.any() else 1.0, _sections(zeros, real)
    A, B, C, D = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))
    for bottom in _sections(poles, real):
        fitting = [k for k, top in enumerate(tops) if len(top) <= len(bottom)]
        top = tops.pop(fitting[0]) if fitting else bottom[:0]
        a, b, c, d = _section(top, bottom, abs(bottom - bool(dt)).max() or usual)
        size = np.hypot(la.norm(c), d.item())
        A = np.block([[A, np.zeros((len(A), len(a)))], [b @ C, a]])
        B, C, D = np.vstack([B, b @ D]), np.hstack([d @ C, c]) / size, d @ D / size
        gain = gain * size
    # A further zero differentiates the output. These are the factors of 1, s, s^2 and so on.
    C, powers = gain * C, gain * D[0]
    for zero in (zero for top in tops for zero in top):
        powers = np.r_[(C @ B)[0], powers] - zero * np.r_[powers, 0]
        C = C @ A - zero * C
    if real and np.isreal(gain):
        A, B, C, powers = A.real, B.real, C.real, powers.real
    return _system((A, B, C, powers[None, :1]), dt, powers[1:, None, None])
