"""Loading a model of ten times the size, in each format."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import rirka
import scipy.sparse as sp
from common import print_header, print_machine, print_row, seconds_of
from support.export_files import EXPORTS, write_export

SIZES = (10_000, 100_000)


def cost(kind: str, size: int) -> tuple[float, int]:
    system = rirka.examples.L160000(size)
    with tempfile.TemporaryDirectory() as folder:
        if kind in EXPORTS:
            K, M = -(system.A + system.A.T), sp.identity(system.order)
            path, (drive, sense) = write_export(kind, Path(folder), K, M)
            load = partial(rirka.load, path, drive=[drive], sense=[sense], rayleigh=(1, 0))
        else:
            rirka.save(path := Path(folder, f"model{kind}"), system)
            load = partial(rirka.load, path)
        seconds = seconds_of(load, 3)
        tracemalloc.start()
        load()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return seconds, peak


def main() -> None:
    print_machine()
    columns = ["format", "seconds", "time ratio", "memory ratio"]
    print_header("From {} to {} unknowns".format(*SIZES), columns)
    for kind in (".mat", ".npz", ".mtx", ".zip", *EXPORTS):
        small, large = (cost(kind, size) for size in SIZES)
        print_row([kind, large[0], large[0] / small[0], large[1] / small[1]])


if __name__ == "__main__":
    main()
