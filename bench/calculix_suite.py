"""Runs the linear decks of CalculiX's own test suite through `rirka`, with CalculiX as the judge.

Needs `ccx`, and the folder of the decks (Debian's calculix-ccx-test) in RIRKA_DECKS.
"""

from argparse import ArgumentParser
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from common import print_header, print_row
from support.calculix_suite import OUTCOMES, decks_folder, judged


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("decks", nargs="*", help="default: all")
    parser.add_argument("--seed", type=int, default=0, help="of the ports")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--loads", action="store_true", help="their own, against their statics")
    options = parser.parse_args()
    if not (folder := decks_folder()):
        parser.error("set RIRKA_DECKS to the folder of the decks")
    found = (path.name.removesuffix(".gz") for path in folder.glob("*.inp*"))
    names = options.decks or sorted(name.removesuffix(".inp") for name in found)
    counts: Counter[str] = Counter()
    with ProcessPoolExecutor(options.processes) as pool:
        outcomes = pool.map(partial(judged, seed=options.seed, loads=options.loads), names)
        for name, (outcome, details) in zip(names, outcomes, strict=True):
            counts[outcome] += 1
            if outcome in ("wrong", "refused", "not exported"):
                print(f"{name}: {outcome}. {details}", flush=True)
    print_header("CalculiX's test suite", OUTCOMES)
    print_row(counts[outcome] for outcome in OUTCOMES)


if __name__ == "__main__":
    main()
