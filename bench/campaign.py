"""Draws many models, and counts what goes wrong by an independent reference."""

import time
from argparse import ArgumentParser
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module

from common import print_header, print_machine, print_row
from threadpoolctl import threadpool_limits

#: For each family of models, its modules and what their judge can find.
FAMILIES = {
    "held": (
        ("drawn",),
        (
            "refused",
            "unconverged",
            "worse than truncation",
            "estimate off",
            "h2_error off",
            "warned",
        ),
    ),
    "floating": (
        ("floating", "hidden"),
        (
            "silently wrong",
            "refused",
            "unconverged",
            "too many zeros",
            "warned",
            "remedy named",
            "too few digits",
        ),
    ),
    "classes": (
        ("classes", "combined"),
        (
            "refused",
            "unconverged",
            "estimate off",
            "peak off",
            "steady state off",
            "form lost",
            "worse than a recipe",
            "warned",
        ),
    ),
    "worst": (
        ("worst",),
        (
            "refused",
            "unconverged",
            "peak off",
            "floor off",
            "steps off",
            "worse than a recipe",
            "warned",
        ),
    ),
    "fields": (("fields",), ("worse than a recipe", "estimate off")),
    "parts": (("parts",), ("refused", "unconverged", "estimate off", "worse than a recipe")),
    "ordinary": (
        ("ordinary",),
        ("refused", "unconverged", "not optimal", "estimate off", "warned"),
    ),
}
SLOW_SECONDS = 15


def run(module: str, seed: int) -> list[str]:
    family = import_module(f"support.{module}")
    with threadpool_limits(1):
        drawn = family.draw(seed)
        start = time.perf_counter()
        found = family.faults(drawn, threads=1)
    seconds = time.perf_counter() - start
    kinds = [fault.partition(":")[0] for fault in found]
    if set(kinds) - {"too few digits", "remedy named"} or seconds > SLOW_SECONDS:
        print(f"seed {seed} ({drawn.label}; {seconds:.0f} s): {'; '.join(found)}", flush=True)
    return kinds


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    print_machine()
    seeds = range(options.first, options.first + options.count)
    for name in options.families:
        modules, columns = FAMILIES[name]
        counts: dict[str, Counter[str]] = defaultdict(Counter)
        for module in modules:
            kinds = import_module(f"support.{module}").KINDS
            with ProcessPoolExecutor(options.processes) as pool:
                for seed, found in zip(seeds, pool.map(partial(run, module), seeds), strict=True):
                    counts[kinds[seed % len(kinds)]].update(["drawn", *found])
        print_header(f"Campaign: {name}", ["kind", "drawn", *columns])
        for kind, count in counts.items():
            print_row([kind, *(count[column] for column in ("drawn", *columns))])


if __name__ == "__main__":
    main()
