"""Draws many structures and lines, and counts what goes wrong by an independent reference."""

import time
from argparse import ArgumentParser
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from common import print_header, print_machine, print_row
from drawn import KINDS, draw, faults
from threadpoolctl import threadpool_limits

FAULTS = (
    "refused",
    "unconverged",
    "worse than truncation",
    "estimate off",
    "h2_error off",
    "warned",
)
SLOW_SECONDS = 15


def run(seed: int) -> list[str]:
    with threadpool_limits(1):
        drawn = draw(seed)
        start = time.perf_counter()
        found = faults(drawn, threads=1)
    seconds = time.perf_counter() - start
    if found or seconds > SLOW_SECONDS:
        print(f"seed {seed} ({drawn.label}; {seconds:.0f} s): {'; '.join(found)}", flush=True)
    return [fault.partition(":")[0] for fault in found]


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    print_machine()
    seeds = range(options.first, options.first + options.count)
    counts: dict[str, Counter[str]] = {kind: Counter() for kind in KINDS}
    with ProcessPoolExecutor(options.processes) as pool:
        for seed, found in zip(seeds, pool.map(run, seeds), strict=True):
            counts[KINDS[seed % len(KINDS)]].update(["drawn", *found])
    print_header("Campaign", ["kind", "drawn", *FAULTS])
    for kind, count in counts.items():
        print_row([kind, *(count[name] for name in ("drawn", *FAULTS))])


if __name__ == "__main__":
    main()
