"""Seeded models whose entries do not show their digits: rounded ones after a change of units or a
condensation, which show too many, and exact ones with round entries, which show too few."""

from dataclasses import replace
from typing import Any

import numpy as np
import rirka
import scipy.linalg as la
from numpy.random import Generator

from . import floating
from .drawn import beam_matrices
from .floating import Body, Drawn, modes_of, quadrature, rounded
from .modal import Array, dense

KINDS = ("other units", "condensed", "round entries")
#: Above this ratio between the first true mode and those at zero, nothing may be refused.
_CLEAR_GAP = 1e4
faults = floating.faults


def _in_other_units(body: Body, digits: int, random: Generator) -> tuple[Body, Array]:
    unit = 10 ** random.uniform(-3, 3)
    return body, unit * rounded(body.K / unit, digits)


def _condensed(body: Body, digits: int, random: Generator) -> tuple[Body, Array]:
    """Craig and Bampton's basis, from the rounded stiffness."""
    n, K = len(body.M), rounded(body.K, digits)
    kept = np.unique(np.r_[random.permutation(body.spots)[:18], np.arange(min(9, n // 3))])
    inner = np.setdiff1d(np.arange(n), kept)
    block = np.ix_(inner, inner)
    modes = la.eigh(K[block], body.M[block])[1][:, :12]
    T = la.block_diag(np.eye(len(kept)), modes)[np.argsort(np.r_[kept, inner])]
    # The truth has the exact rigid motions in its basis.
    T[inner, : len(kept)] = -la.solve(body.K[block], body.K[np.ix_(inner, kept)])
    M, exact, given = (T.T @ P @ T for P in (body.M, body.K, K))
    spots = np.flatnonzero(np.isin(kept, body.spots))
    return replace(body, M=(M + M.T) / 2, K=(exact + exact.T) / 2, spots=spots), given


def _round_beam(random: Generator) -> Body:
    """Of typed sizes, in one to three sections."""
    count, length = random.choice([40, 50, 80, 100, 125, 160]), random.choice([0.2, 0.4, 0.5, 1])
    sections = random.integers(1, 4)
    width, height = (1e-4 * random.integers(*mm, sections) for mm in ((100, 400), (20, 100)))
    width, height = (P[np.arange(count) * sections // count].round(3) for P in (width, height))
    bending = random.choice([2.1e11, 6.9e10, 1.14e11]) * width * height**3 / 12
    M, K = map(dense, beam_matrices(np.full(count, length / count), bending, 7850 * width * height))
    beam = Body("free beam", M, K, 2, np.arange(0, len(M), 2))
    held = [beam, beam.held_at([0], 1, "pinned beam"), beam.held_at([0, 1], 0, "clamped beam")]
    return held[min(int(random.integers(4)), 2)]


def draw(seed: int) -> Drawn:
    random = np.random.default_rng([seed, 2])
    kind, digits = KINDS[seed % len(KINDS)], int(random.integers(8, 15))
    if kind == "round entries":
        body = _round_beam(random)
        K = body.K
    else:
        free = ("free", "free", "partly free", "insulated")[random.integers(3 + (kind == KINDS[0]))]
        body = floating.body_of(free, random)
        hide = _in_other_units if kind == "other units" or len(body.M) < 30 else _condensed
        body, K = hide(body, digits, random)
    (values, shapes), n = modes_of(body), len(body.M)
    B, C = (np.eye(n)[random.choice(body.spots, random.integers(1, 3))] for _ in range(2))
    C[0] += B[0]  # or a symmetry might part them
    lowest = values[body.free_modes] ** (0.5 if body.vibrates else 1)
    ratio = 10 ** random.uniform(-2.3, -1.3)
    alpha, beta = ratio * lowest * random.integers(2) * 10 ** random.uniform(-2, 0), ratio / lowest
    if body.vibrates:
        system = rirka.System.from_second_order(body.M, alpha * body.M + beta * K, K, B.T, C)
        rates = alpha + beta * values
        poles = -rates / 2 + np.sqrt(rates**2 / 4 - values + 0j)
    else:
        system, poles = rirka.System(-K, B.T, C, E=body.M), -values + 0j
    points, roots = quadrature(poles, lowest, None)
    s = points[:, None]
    gains = 1 / (s * (s + rates) + values if body.vibrates else s + values)
    truth = np.einsum("pk,wk,mk->wpm", C @ shapes, gains, B @ shapes)
    # Of the eigenvalues, and of the energies as shares of their terms.
    low = shapes[:, : body.free_modes + 1]
    energies, terms = (
        abs((low * (K @ low)).sum(axis=0)),
        (abs(low) * (abs(K) @ abs(low))).sum(axis=0),
    )
    gap = min(P[-1] / P[:-1].max(initial=1e-290 * P[-1]) for P in (energies, energies / terms))
    options: dict[str, Any] = {"error": float(10.0 ** -random.integers(2, 5))}
    options |= {"keep_unstable": True} if body.free_modes else {}
    label = f"{kind}, {body.name}, {digits} digits, gap {gap:.0e}, {n} unknowns, {options}"
    most_zeros = min(body.free_modes, *system.D.shape) * (1 + body.vibrates)
    return Drawn(label, system, options, points, roots, truth, bool(gap > _CLEAR_GAP), most_zeros)
