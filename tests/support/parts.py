"""Superelements of plates, blocks, shells and beams, judged by dense frequencies of assemblies."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import rirka
import scipy.linalg as la
import scipy.sparse as sp
from numpy.random import Generator
from rirka._model.solid import steel_block

from .drawn import beam_matrices
from .modal import Array, dense

#: The motions that are left to the ports, and the masses and the springs on the ports.
Holding = tuple[Array, Array, Array]
KINDS = ("beam", "block", "plate", "shell")


@dataclass(frozen=True)
class Drawn:
    label: str
    M: Array
    K: Array
    #: The unknowns of each interface. They come first.
    faces: list[Array]
    top: float
    error: float

    @property
    def ports(self) -> int:
        return sum(map(len, self.faces))

    @property
    def system(self) -> rirka.System:
        B = np.eye(len(self.M), self.ports)
        return rirka.System.from_second_order(
            *map(sp.csc_array, (self.M, 0 * self.M, self.K)), B, B.T
        )


def frequencies(M: Array, K: Array, top: float) -> Array:
    """Zero for a rigid motion."""
    if not len(M):
        return np.zeros(0)
    masses = la.eigvalsh(M, K + top**2 * M)[::-1]
    squares = 1 / masses[masses > 1e-12 / top**2] - top**2
    return np.asarray(np.sqrt(np.where(squares > 1e-7 * top**2, squares, 0)))


def _bricks(random: Generator, kind: str) -> tuple[Array, Array, Array]:
    """M, K and the places of the nodes. A shell is a plate that is folded along its middle."""
    cells = (int(random.integers(8, 15)), *((2, 2) if kind == "block" else (4, 1)))
    M, _, K = map(dense, steel_block(cells, clamped=False)._second_order or ())
    axes = (np.linspace(0, size, k + 1) for size, k in zip((0.6, 0.12, 0.03), cells, strict=True))
    places = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    if kind != "shell":
        return M, K, places
    # A second plate, turned about the first one's edge, shares its row of nodes there.
    turn = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])
    both = np.vstack([places, places @ turn.T + [0, 0.03, 0.03]])
    nodes, which = np.unique(both.round(9), axis=0, return_inverse=True)
    T = np.vstack(
        [
            np.kron(np.eye(len(nodes))[own], R)
            for own, R in zip(which.reshape(2, -1), (np.eye(3), turn.T), strict=True)
        ]
    )
    return T.T @ la.block_diag(M, M) @ T, T.T @ la.block_diag(K, K) @ T, nodes


def _solid(random: Generator, kind: str, count: int, held: bool) -> tuple[Array, Array, list[int]]:
    """With rigid cross-sections as its first unknowns."""
    M, K, places = _bricks(random, kind)
    stations = np.unique(places[:, 0])
    chosen = [stations[0], stations[-1], *random.permutation(stations[2:-2:2])][:count]
    columns, inner = [], np.repeat(~np.isin(places[:, 0], chosen), 3)
    for x in chosen:
        at = places[:, 0] == x
        turns = np.cross(np.eye(3), (places - places[at].mean(axis=0))[:, None]).swapaxes(1, 2)
        motions = np.concatenate([np.broadcast_to(np.eye(3), turns.shape), turns], axis=2)
        columns.append((motions * at[:, None, None]).reshape(-1, 6))
    inner &= ~(held & (random.random(len(inner)) < 6 / len(inner)))
    T = np.hstack([*columns, np.eye(len(M))[:, inner]])
    return T.T @ M @ T, T.T @ K @ T, [6] * count


def _beam(random: Generator, count: int, held: bool) -> tuple[Array, Array, list[int]]:
    n = int(random.integers(30, 80))
    side = 0.02 * random.uniform(0.8, 1.25, n) ** random.integers(2)
    M, K = map(dense, beam_matrices(np.full(n, 1.5 / n), 210e9 * side**4 / 12, 7850 * side**2))
    nodes = [0, n, *random.permutation(np.arange(3, n - 2, 3))]
    sizes = [int(random.integers(1, 3)) for _ in range(count)]
    first = [2 * node + k for node, size in zip(nodes, sizes, strict=False) for k in range(size)]
    supports = 2 * np.array(nodes[count:][: held * int(random.integers(1, 3))], int)
    order = np.r_[first, np.setdiff1d(np.arange(len(M)), np.r_[first, supports])]
    return M[np.ix_(order, order)], K[np.ix_(order, order)], sizes


def draw(seed: int) -> Drawn:
    random, kind = np.random.default_rng([seed, 36]), KINDS[seed % len(KINDS)]
    count, held = int(random.integers(1, 5)), bool(random.integers(2))
    M, K, sizes = (
        _beam(random, count, held) if kind == "beam" else _solid(random, kind, count, held)
    )
    M, K = (M + M.T) / 2, (K + K.T) / 2
    free = frequencies(M, K, 3e3)
    top, error = 1.01 * free[free > 0][random.integers(3, 12)], 10.0 ** -random.integers(2, 5)
    faces = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    label = f"{'held' if held else 'free'} {kind} of {len(M)}, interfaces {sizes}, error {error:g}"
    return Drawn(label, M, K, faces, top, error)


def _holdings(drawn: Drawn) -> Iterator[Holding]:
    """Fixed in every way, with a payload, on springs, and on random ones that couple the ports."""
    none, random = np.zeros((drawn.ports, drawn.ports)), np.random.default_rng(0)
    for count in range(len(drawn.faces) + 1):
        for faces in combinations(drawn.faces, count):
            yield (
                np.delete(np.eye(drawn.ports), np.concatenate([np.zeros(0, int), *faces]), 1),
                none,
                none,
            )
    B = np.eye(len(drawn.M), drawn.ports)
    roots = (B.T @ la.solve(drawn.K + drawn.top**2 * drawn.M, B)).diagonal() ** -0.5
    springs, free = np.diag(roots**2), np.eye(drawn.ports)
    yield free, 30 * springs / drawn.top**2, none
    yield free, none, springs
    for _ in range(4):
        P, Q = (
            roots[:, None]
            * random.normal(size=none.shape)
            * 10 ** random.uniform(-1, 0.5, len(none))
            for _ in "MK"
        )
        yield free, P @ P.T / drawn.top**2, Q @ Q.T


def _held(M: Array, K: Array, top: float, holding: Holding) -> Array:
    motions, *added = holding
    T = la.block_diag(motions, np.eye(len(M) - len(motions)))
    M, K = (
        T.T @ (P + np.pad(Q, (0, len(P) - len(Q)))) @ T for P, Q in zip((M, K), added, strict=True)
    )
    return frequencies(M, K, top)


def _at_ports(M: Array, K: Array, ports: int, square: float) -> tuple[Array, Array]:
    """The mass and the stiffness of its harmonic motions."""
    Z = K - square * M
    T = np.vstack([np.eye(ports), -np.linalg.solve(Z[ports:, ports:], Z[ports:, :ports])])
    return T.T @ M @ T, T.T @ K @ T


class Judge:
    def __init__(self, drawn: Drawn) -> None:
        self._drawn = drawn
        self._usual = [(own, _held(drawn.M, drawn.K, drawn.top, own)) for own in _holdings(drawn)]

    def _hardest(self, M: Array, K: Array, square: float) -> Holding:
        """A lever that allows only the motion which this model gets most wrong, at resonance."""
        drawn = self._drawn
        (mass, stiffness), own = (
            _at_ports(*P, drawn.ports, square) for P in ((drawn.M, drawn.K), (M, K))
        )
        Z = stiffness - square * mass
        rises, motions = la.eigh(own[1] - square * own[0] - Z, stiffness + square * mass)
        motion = motions[:, [np.argmax(abs(rises))]]
        added = (motion.T @ Z @ motion).item() * motion @ motion.T / (motion**2).sum() ** 2
        return (motion, added / square, 0 * Z) if added.trace() > 0 else (motion, 0 * Z, -added)

    def error(self, M: Array, K: Array) -> float:
        drawn, worst, top = self._drawn, 0.0, self._drawn.top
        levers = (self._hardest(M, K, (share * top) ** 2) for share in (0.999, 0.8))
        for holding, true in self._usual + [
            (own, _held(drawn.M, drawn.K, top, own)) for own in levers
        ]:
            true = true[true <= top]
            own = np.r_[_held(M, K, top, holding), 2 * true + top][: len(true)]
            worst = max(worst, (abs(own - true) / np.where(true > 0, true, top)).max(initial=0))
        return worst

    def craig_bampton(self, error: float) -> int:
        """The fixed modes that it needs."""
        drawn, m = self._drawn, self._drawn.ports
        M, K = drawn.M, drawn.K
        masses, modes = la.eigh(M[m:, m:], K[m:, m:] + drawn.top**2 * M[m:, m:])
        springs = 1 - drawn.top**2 * masses
        static = -(modes / np.where(springs > 1e-7, springs, np.inf)) @ (modes.T @ K[m:, :m])
        T = np.block([[np.eye(m), np.zeros((m, len(modes)))], [static, modes[:, ::-1]]])
        M, K, low, high = T.T @ M @ T, T.T @ K @ T, int((springs <= 1e-7).sum()) - 1, len(modes)
        while high - low > 1:
            size = m + (middle := (low + high) // 2)
            enough = self.error(M[:size, :size], K[:size, :size]) <= error
            low, high = (low, middle) if enough else (middle, high)
        return high


def judged(drawn: Drawn, threads: int | None = None) -> tuple[rirka.Result, float, int]:
    """With its true error, and the interior vectors that Craig-Bampton needs for that."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = rirka.superelement(
            drawn.system, band=(0, drawn.top), error=drawn.error, threads=threads
        )
    parts, judge = result.rom.second_order, Judge(drawn)
    true = judge.error(dense(parts.M), dense(parts.K))
    return result, true, judge.craig_bampton(drawn.error)


def faults(drawn: Drawn, threads: int | None = None) -> list[str]:
    try:
        result, true, theirs = judged(drawn, threads)
    except rirka.RirkaError as refusal:
        return [f"refused: {refusal}"]
    ours = result.rom.order // 2 - drawn.ports
    halved = drawn.error <= 1e-4 and drawn.ports in (12, 18)
    checks = {
        f"unconverged: {result.message}": not result.converged,
        f"estimate off: {result.error_estimate:.3g} for {true:.3g}": true
        > 1.5 * result.error_estimate + 1e-8,
        f"worse than a recipe: {ours} vectors for {theirs}": ours > theirs / (1 + halved),
    }
    return [fault for fault, found in checks.items() if found]
