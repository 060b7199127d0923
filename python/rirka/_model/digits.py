"""How many digits the entries of a model have, and what that leaves open."""

import math
from collections import Counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Array, Matrix
from .checks import is_hermitian, whole_number

ALL_DIGITS = 16
#: The sums of an assembly in double precision are good to this share of their terms.
DOUBLE_PRECISION = 8 * float(np.finfo(float).eps)
#: Shorter numbers are what people type, and count as exact.
_FEWEST_SHOWN = 6
_SINGLE_DIGITS = 7
_SAMPLES = 600
#: A product with a power of ten, as in a change of units, still shows its digits.
_SLACK = 6e-16
#: Rounding shows in this share of the distinct entries, or in so many, which lets it show in a
#: matrix that also holds computed entries.
_SHARE, _MANY = 0.4, 20
#: Fewer distinct entries are a stencil, such as (n + 1)^2 [1, -2, 1]. That is exact if they are
#: whole numbers, or have fewer digits than this.
_STENCIL, _FEWEST_IN_STENCIL = 10, 8
#: A condensation leaves at least so many digits. A larger asymmetry is part of the model.
_FEWEST_HIDDEN = 8
#: A row that a rigid motion leaves with more than this share of its terms is beside a support.
_BALANCED = 1e-5


class AtMost(int):
    """Digits that the numbers show. Nobody has vouched for them, so the model may have fewer."""


def precision_of(digits: int) -> float:
    """The share of its terms by which rounding moves a sum. One entry can err twice as much, but
    only if it starts with a one."""
    return max(2.5 * 10.0**-digits, DOUBLE_PRECISION)


def digits_of(precision: float) -> int:
    return ALL_DIGITS if precision <= DOUBLE_PRECISION else round(-math.log10(precision / 2.5))


def checked_digits(digits: Any) -> int | None:
    if digits is None or isinstance(digits, AtMost):
        return digits
    return min(whole_number("digits", digits, 3, 17), ALL_DIGITS)


def structure_digits(M: Matrix, K: Matrix, fewest: int = _FEWEST_SHOWN) -> int:
    """Those that K shows, and to which both are symmetric."""
    return min(shown_digits(K, fewest), _symmetric_digits(M), _symmetric_digits(K))


def _symmetric_digits(matrix: Matrix) -> int:
    if is_hermitian(matrix):
        return ALL_DIGITS
    for digits in range(ALL_DIGITS - 1, _FEWEST_HIDDEN - 1, -1):
        if is_hermitian(matrix, precision := precision_of(digits)):
            # Rounding is all over a matrix, and a follower force or a bearing in a few entries.
            uneven = abs(matrix - matrix.conj().T) > 1e-2 * precision * abs(matrix)
            return digits if uneven.sum() >= matrix.shape[0] else ALL_DIGITS
    return ALL_DIGITS


def balanced_digits(K: Matrix, motions: Array) -> int | None:
    """Those that K really has, by the forces that these rigid motions leave in its rows. None if
    they do not scatter to both sides, as rounding errors do and springs do not."""
    shares = (K @ motions).real / np.maximum(abs(K) @ abs(motions), 1e-300)
    shares = shares[(motions != 0) & (abs(shares) < _BALANCED)]
    low, high = np.quantile(shares, (0.1, 0.9)) if len(shares) >= _STENCIL else (0, 0)
    noise = min(-low, high)
    return min(math.floor(-math.log10(noise / 4)), ALL_DIGITS) if noise > 0 else None


def pencil_digits(A: Matrix, E: Matrix, discrete: bool) -> int:
    """Of the matrices in which a pole at zero frequency is a cancellation."""
    if not discrete:
        return shown_digits(A)
    digits = min(shown_digits(A), shown_digits(E))
    exact = digits < ALL_DIGITS and _balances_exactly(A, digits, E)
    return ALL_DIGITS if exact else digits


def shown_digits(matrix: Matrix, fewest: int = _FEWEST_SHOWN) -> int:
    """The digits to which the entries were evidently rounded."""
    values = _distinct(matrix, _SAMPLES)
    if len(values) < 2:
        return ALL_DIGITS
    digits = _decimal_digits(values, fewest)
    if digits >= ALL_DIGITS - 1 and _is_single_precision(values):
        digits = _SINGLE_DIGITS
    if digits == ALL_DIGITS:
        return digits
    whole = np.allclose(values, np.round(values), _SLACK, 0) and values.max() < 10.0**digits
    stencil = len(values) < _STENCIL and (whole or digits < _FEWEST_IN_STENCIL)
    exact = stencil or _are_round(matrix, digits) or _balances_exactly(matrix, digits)
    return ALL_DIGITS if exact else digits


def _distinct(matrix: Matrix, samples: int) -> Array:
    """The sizes of so many entries."""
    entries = matrix.data if sp.issparse(matrix) else matrix[matrix != 0]
    if len(entries) > samples:
        entries = entries[np.random.default_rng(0).integers(len(entries), size=samples)]
    values = np.unique(abs(np.r_[entries.real, entries.imag]))
    values = values[(values > 1e-280) & (values < 1e280)]
    return np.asarray(values[np.diff(values, prepend=0) > DOUBLE_PRECISION * values])


def _decimal_digits(values: Array, fewest: int) -> int:
    candidates = np.arange(1, ALL_DIGITS)
    scaled = values * 10.0 ** (candidates[:, None] - 1 - np.floor(np.log10(values)))
    fits = abs(scaled - np.round(scaled)) <= _SLACK * scaled
    needed = np.where(fits.any(axis=0), fits.argmax(axis=0) + 1, ALL_DIGITS)
    counts = np.bincount(needed, minlength=ALL_DIGITS + 1)
    for digits in sorted(range(fewest, ALL_DIGITS), key=lambda d: (-counts[d], -d)):
        # One rounded number in ten ends in a zero.
        shown = int(counts[digits] + counts[digits - 1])
        frequent = shown >= _SHARE * len(values) or counts[digits] >= max(_MANY, len(values) / 10)
        if counts[digits] and frequent and _beyond_chance(shown, len(values), digits):
            return digits
    return ALL_DIGITS


def _beyond_chance(shown: int, count: int, digits: int) -> bool:
    """Any double can happen to be near a number of almost as many digits."""
    chance = 0.6 * 10.0 ** (digits + 1 - ALL_DIGITS)
    return math.log(math.comb(count, shown)) + shown * math.log(chance) < math.log(1e-6)


def _are_round(matrix: Matrix, digits: int) -> bool:
    """Products of a few typed numbers, such as 12 EI / h^3, can be long and still exact. Without
    the factors 2, 3 and 5 they are then short, or equal to each other. Rounding destroys both."""
    values = _distinct(matrix, 50 * _SAMPLES)
    scaled = values * 10.0 ** (12 - np.floor(np.log10(values)))
    cores = np.round(scaled).astype(np.int64)
    cores = cores[(abs(scaled - cores) <= 2 * DOUBLE_PRECISION * scaled) & (digits < 13)]
    for factor in (2, 3, 5):
        while (divisible := cores % factor == 0).any():
            cores[divisible] //= factor
    counts = Counter(cores.tolist()).items()
    plain = sum(count for core, count in counts if count > 1 or core < 10 ** (digits - 4))
    # A beam has six distinct entries, and a change of its section adds a lone one.
    return len(cores) > 2 and len(cores) - plain <= max(len(cores) - 6, 0) / 4


def _is_single_precision(values: Array) -> bool:
    mantissas = np.frexp(values)[0]
    return bool((mantissas * 2**24 % 1 == 0).all() and (mantissas * 2**20 % 1 != 0).mean() > _SHARE)


def _balances_exactly(matrix: Matrix, digits: int, minus: Matrix = None) -> bool:
    """In a network of exact conductances, most rows sum to zero. Rounding would leave some of them
    off by a unit of the last digit."""
    ones = np.ones(matrix.shape[0])
    sums = matrix @ ones - (0 if minus is None else minus @ ones)
    shares = abs(sums) / np.maximum(abs(matrix) @ ones, 1e-300)
    exact = shares <= DOUBLE_PRECISION
    return bool(exact.mean() >= 0.75 and (exact | (shares > 2 * precision_of(digits))).all())
