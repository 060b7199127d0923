"""A step from the usual models: everyday ones, light damping, high orders, a million states."""

import statistics
from functools import partial

import rirka
import scipy.sparse.linalg as spla
from common import print_header, print_row, run_sections, side_by_side, timed
from contender import Job, measure
from support import ordinary

SEEDS = 6


def _drawn(kind: str) -> list[ordinary.Drawn]:
    step = len(ordinary.KINDS)
    return [ordinary.draw(ordinary.KINDS.index(kind) + step * seed) for seed in range(SEEDS)]


def _spread(values: list[float]) -> list[float]:
    return [statistics.median(values), max(values)]


def everyday() -> None:
    columns = "kind,converged,median seconds,worst,median factorizations,most"
    print_header(f"{SEEDS} seeds of each kind", columns.split(","))
    for kind in ordinary.KINDS:
        results = [rirka.reduce(drawn.system, drawn.order) for drawn in _drawn(kind)]
        seconds = _spread([result.seconds for result in results])
        counts = _spread([result.factorizations for result in results])
        print_row([kind, sum(result.converged for result in results), *seconds, *counts])


def ratios() -> None:
    print_header(f"Ratios of times over {SEEDS} seeds", ["of", "against", "median", "worst"])
    orders, ringing = [], []
    for seed in range(SEEDS):
        reduce = partial(rirka.reduce, rirka.examples.L10000(seed=seed))
        (high, _), (low, _) = side_by_side(partial(reduce, 80), partial(reduce, 10))
        orders.append(high / low)
    for drawn in _drawn("mounted"):
        M, _, K = drawn.system._second_order or ()
        (own, _), (modal, _) = side_by_side(
            partial(rirka.reduce, drawn.system, 12), partial(spla.eigsh, K, 200, M, sigma=0)
        )
        ringing.append(own / modal)
    print_row(["mounted at r = 12", "eigsh for 200 modes", *_spread(ringing)])
    print_row(["L10000 at r = 80", "r = 10", *_spread(orders)])


def million() -> None:
    columns = "seed,seconds at 10⁵,at 10⁶,ratio,factorizations at 10⁵,at 10⁶,converged"
    print_header("L10000 at r = 11", columns.split(","))
    for seed in range(3):
        small, large = (rirka.examples.L10000(n, seed=seed) for n in (10**5, 10**6))
        ((short, few),) = side_by_side(partial(rirka.reduce, small, 11))
        long, many = timed(partial(rirka.reduce, large, 11))
        counts = few.factorizations, many.factorizations
        print_row([seed, short, long, long / short, *counts, few.converged and many.converged])


def solid() -> None:
    columns = "unknowns,seconds,peak MB,factorizations,converged,estimate"
    print_header("solid at r = 20", columns.split(","))
    for states in (1_002_204, 2_000_000):
        unknowns = rirka.examples.solid(states).order // 2
        found = measure(Job(f"solid:{states}", order=20, repeats=1))
        cells = [found.seconds, round(found.megabytes), found.factorizations, found.converged]
        print_row([unknowns, *cells, found.estimate])


if __name__ == "__main__":
    run_sections(__doc__, everyday, ratios, million, solid)
