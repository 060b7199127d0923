"""The speed benchmark: all contenders on the same cores in one run, then where the time goes."""

import statistics
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import rirka
from common import at_hand, model, print_header, print_machine, print_row
from contender import PEERS, Job, Measurement, measure
from rirka._solvers.problem import Machine, Problem

MODELS = "rail_5177 rail_20209 rail_79841 L10000 L10648 L160000 toeplitz heat3d anemometer"
CONTENDERS = "auto r-irka tr-irka irka " + " ".join(PEERS)
SECTIONS = "contenders phases threads memory growth"


def seconds_of(work: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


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
    columns = [
        "model",
        *names,
        "in real factorizations",
        "h2_error, in reductions",
        "estimate / error",
    ]
    print_header("The time of auto", columns)
    for name, auto in own.items():
        print_row(
            [
                name,
                *(f"{auto.phases[p] / sum(auto.phases.values()):.0%}" for p in names),
                *_units(name, auto, job),
            ]
        )


def _units(name: str, auto: Measurement, job: Job) -> list[float]:
    system, errors = model(name), []
    problem = Problem(system, Machine(threads=1))
    unit = seconds_of(lambda: problem.factorize(problem.core.top_frequency() / 100), job.repeats)
    checking = seconds_of(
        lambda: errors.append(rirka.h2_error(system, auto.rom, threads=job.threads))
    )
    return [auto.seconds / unit, checking / auto.seconds, auto.estimate / errors[0]]


def _machine_speedup(name: str) -> float:
    """Two unrelated factorizations side by side: the most that the cores can give."""
    problems = [Problem(model(name), Machine(threads=1)) for _ in range(2)]
    with ThreadPoolExecutor(2) as pool:
        together = seconds_of(lambda: list(pool.map(lambda p: p.factorize(1.0), problems)), 3)
    return 2 * seconds_of(lambda: problems[0].factorize(1.0), 3) / together


def threads(options: Namespace, job: Job, own: dict[str, Measurement]) -> None:
    print_header("Threads", ["model", "1 thread", "2 threads", "speed-up", "of the bare machine"])
    for name in sorted(own.keys() & {"rail_79841", "heat3d"}):
        # Alternating, so that a slow spell of the machine hits both.
        runs = [
            [
                measure(replace(job, model=name, threads=count, repeats=1)).seconds
                for count in (1, 2)
            ]
            for _ in range(job.repeats)
        ]
        one, two = map(statistics.median, zip(*runs, strict=True))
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


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    for name, values in (("models", MODELS), ("contenders", CONTENDERS), ("sections", SECTIONS)):
        parser.add_argument(f"--{name}", nargs="+", default=values.split(), help=values)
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
    for section in (phases, threads, memory, growth, contenders):
        if section.__name__ in options.sections:
            section(options, job, own)


if __name__ == "__main__":
    main()
