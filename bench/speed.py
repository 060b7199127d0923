"""The speed benchmark: all contenders on the same cores in one run, then where the time goes."""

import io
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product
from statistics import geometric_mean, median
from typing import Any

import rirka
from common import (
    at_hand,
    model,
    print_header,
    print_machine,
    print_row,
    seconds_of,
    side_by_side,
    timed,
)
from contender import PEERS, Job, Measurement, alternating, measure
from rirka._solvers import pardiso
from rirka._solvers.blas import serial_blas
from rirka._solvers.polynomial import Polynomial
from rirka._solvers.problem import Machine, Problem

MODELS = "rail_5177 rail_20209 rail_79841 L10000 L10648 L160000 toeplitz heat3d anemometer"
CONTENDERS = "auto r-irka tr-irka irka " + " ".join(PEERS)
SEEDS = 30
#: The paper's operators, at sizes for many runs.
OPERATORS = {"L10000": 3600, "L10648": 15**3, "L160000": 10_000, "toeplitz": 5000}
SECTIONS = "floor phases threads memory growth ports seeds plot contenders"


def contenders(options: Namespace, job: Job, own: dict[str, Measurement]) -> None:
    columns = "model,contender,seconds,times auto,peak MB,factorizations,solves,H2 error,optimality"
    print_header(f"Contenders at r = {job.order}", columns.split(","))
    for name, auto in own.items():
        system = model(name)
        for contender in options.contenders:
            cap = auto.seconds * (options.cap if contender == "pymor-irka" else options.other_cap)
            entry = replace(job, model=name, contender=contender)
            found = (
                auto
                if contender == "auto"
                else measure(entry, min(max(cap, options.least_cap), options.most_cap))
            )
            ratio = found.seconds / auto.seconds
            cells: list[object] = [found.status, *[""] * 6]
            if found.status == "capped":
                cells[:2] = f"more than {found.seconds:.0f}", f"more than {ratio:.3g}"
            elif found.status == "done":
                cells = [found.seconds, ratio, round(found.megabytes), found.factorizations]
                error = f"{rirka.h2_error(system, found.rom):.6g}" + " (unconverged)" * (
                    not found.converged
                )
                cells += [
                    found.solves,
                    error,
                    f"{rirka.optimality_residual(system, found.rom):.0e}",
                ]
            print_row([name, contender, *cells])


def phases(options: Namespace, job: Job, own: dict[str, Measurement]) -> None:
    names = list(next(iter(own.values())).phases)
    columns = ["model", *names, "h2_error, in reductions", "estimate / error"]
    print_header("The time of auto", columns)
    for name, auto in own.items():
        print_row(
            [
                name,
                *(f"{auto.phases[p] / sum(auto.phases.values()):.0%}" for p in names),
                *_checking(name, auto, job),
            ]
        )


def _checking(name: str, auto: Measurement, job: Job) -> list[float]:
    seconds, error = timed(partial(rirka.h2_error, model(name), auto.rom, threads=job.threads))
    return [seconds / auto.seconds, auto.estimate / error]


def _floor_seconds(system: rirka.System, threads: int) -> float:
    """One numeric PARDISO factorization at a real shift, without its analysis."""
    shift = Problem(system, Machine(threads=1)).core.top_frequency() / 100
    factor = pardiso.Solver(Polynomial([-system.A, system.E]), threads).factorize(shift)
    return seconds_of(factor.factorize, 5)


def floor(options: Namespace, job: Job, own: dict[str, Measurement]) -> None:
    columns = "model,r,seconds,peak MB,factorizations,floor in seconds,times the floor"
    columns += ",seconds / release's,estimate / release's" * bool(options.release)
    print_header("Against the floor", columns.split(","))
    cases = [(name, job.order) for name in own] + [(name, 30) for name in at_hand(["iss"])]
    shares = []
    for name, order in cases:
        entry = replace(job, model=name, order=order, repeats=1)
        older = [replace(entry, python=options.release)] if options.release else []
        auto, *others = alternating(entry, *older, rounds=job.repeats)
        unit = _floor_seconds(model(name), job.threads)
        cells = [
            auto.seconds,
            round(auto.megabytes),
            auto.factorizations,
            unit,
            auto.seconds / unit,
        ]
        for old in others:
            cells += [auto.seconds / old.seconds, auto.estimate / old.estimate]
            shares += [cells[-2]] * (name in own)
        print_row([name, order, *cells])
    if shares:
        print(f"\nThe geometric mean of the chosen models is {geometric_mean(shares):.2f}.")


def ports(options: Namespace, job: Job, own: dict[str, Measurement]) -> None:
    print_header("chip at r = 60", ["ports", "seconds", "times the first", "converged"])
    counts = (30, 300)
    jobs = (replace(job, model=f"chip:{count}", order=60, repeats=1) for count in counts)
    runs = alternating(*jobs, rounds=job.repeats)
    for count, found in zip(counts, runs, strict=True):
        print_row([count, found.seconds, found.seconds / runs[0].seconds, found.converged])


def _save(overview: Callable[[], Any]) -> None:
    overview().savefig(io.BytesIO(), format="png", dpi=110)


def plot(options: Namespace, job: Job, own: dict[str, Measurement]) -> None:
    print_header("The overview, in reductions", ["model", "plot.overview", "with its PNG file"])
    for name in sorted(own.keys() & {"rail_5177", "rail_20209", "rail_79841", "heat3d"}):
        reduce = partial(rirka.reduce, system := model(name), job.order)
        overview = partial(rirka.plot.overview, system, reduce())
        times = [one[0] for one in side_by_side(reduce, overview, partial(_save, overview))]
        print_row([name, times[1] / times[0], times[2] / times[0]])


@serial_blas()
def _machine_speedup(name: str) -> float:
    """Two unrelated factorizations side by side: the most that the cores can give."""
    problems = [Problem(model(name), Machine(threads=1)) for _ in range(2)]
    with ThreadPoolExecutor(2) as pool:
        together = seconds_of(lambda: list(pool.map(lambda p: p.factorize(1.0), problems)), 3)
    return 2 * seconds_of(lambda: problems[0].factorize(1.0), 3) / together


def threads(options: Namespace, job: Job, own: dict[str, Measurement]) -> None:
    print_header("Threads", ["model", "1 thread", "2 threads", "speed-up", "of the bare machine"])
    for name in sorted(own.keys() & {"rail_79841", "heat3d"}):
        jobs = (replace(job, model=name, threads=count, repeats=1) for count in (1, 2))
        one, two = (found.seconds for found in alternating(*jobs, rounds=job.repeats))
        print_row([name, one, two, one / two, _machine_speedup(name)])


def memory(options: Namespace, job: Job, own: dict[str, Measurement]) -> None:
    print_header("auto at r = 16", ["model", "seconds", "peak MB", "factorizations", "converged"])
    for name in sorted(own.keys() & {"rail_79841", "L160000"}):
        found = measure(replace(job, model=name, order=16, repeats=1))
        print_row(
            [name, found.seconds, round(found.megabytes), found.factorizations, found.converged]
        )


def growth(options: Namespace, job: Job, own: dict[str, Measurement]) -> None:
    print_header("auto from n to 10n", ["model", "10n", "time ratio", "memory ratio"])
    for name in sorted(own.keys() & {"L160000", "toeplitz", "heat3d"}):
        n, large = model(name).order, own[name]
        small = measure(replace(job, model=f"{name}:{n // 10}"))
        print_row([name, n, large.seconds / small.seconds, large.megabytes / small.megabytes])


def seeds(options: Namespace, job: Job, own: dict[str, Measurement]) -> None:
    columns = "model,states,r,converged,dearest / median,median factorizations,most"
    print_header(f"{SEEDS} seeds of the ports", columns.split(","))
    for (name, size), order in product(OPERATORS.items(), (9, 14)):
        systems = (getattr(rirka.examples, name)(size, seed=20 + k) for k in range(SEEDS))
        results = (rirka.reduce(system, order, threads=job.threads) for system in systems)
        runs = [(one.converged, one.seconds, one.factorizations) for one in results]
        converged, seconds, counts = zip(*runs, strict=True)
        spread = max(seconds) / median(seconds)
        print_row([name, size, order, sum(converged), spread, median(counts), max(counts)])


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    for name, values in (("models", MODELS), ("contenders", CONTENDERS), ("sections", SECTIONS)):
        parser.add_argument(f"--{name}", nargs="+", default=values.split(), help=values)
    parser.add_argument("--release", metavar="PYTHON", help="of an environment with an older rirka")
    parser.add_argument("--order", type=int, default=11)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument(
        "--repeats", type=int, default=3, help="of runs under 15 s; the median counts"
    )
    parser.add_argument("--cap", type=float, default=100, help="for pyMOR's IRKA, in times auto")
    parser.add_argument("--other-cap", type=float, default=30, help="for all others, in times auto")
    parser.add_argument("--least-cap", type=float, default=25, help="in seconds")
    parser.add_argument("--most-cap", type=float, default=3600, help="in seconds")
    options = parser.parse_args()
    print_machine()
    job = Job("", order=options.order, threads=options.threads, repeats=options.repeats)
    own = {name: measure(replace(job, model=name)) for name in at_hand(options.models)}
    for section in (floor, phases, threads, memory, growth, ports, seeds, plot, contenders):
        if section.__name__ in options.sections:
            section(options, job, own)


if __name__ == "__main__":
    main()
