"""The whole job on a ribbed plate from CalculiX: the command, the field and a superelement.

Needs `ccx`, and the extras pardiso, plot and field. RIRKA_PLATE_FOLDER keeps the exports.
"""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import rirka
import scipy.io
import scipy.sparse.linalg as spla
from common import print_header, print_row, run_sections, side_by_side, timed
from rirka._analysis.spectrum import Spectrum
from rirka._solvers import pardiso
from rirka._solvers.polynomial import Polynomial
from rirka._solvers.problem import Machine

#: Along a plate of 600 x 400 mm. That gives about 100000 unknowns.
CELLS = int(os.environ.get("RIRKA_PLATE_CELLS", "102"))
PORTS: dict[str, Any] = {"drive": ["TIP.3"], "sense": ["TIP.3", "CORNER.2"]}
RAYLEIGH = {"rayleigh": (2.0, 2e-6)}
_CORNERS = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]


def export(
    job: str, held: bool = True, step: str = "*FREQUENCY, SOLVER=MATRIXSTORAGE", cells: int = CELLS
) -> None:
    """Of cubes: a skin with ribs along it. It is held at one end."""
    width, skin, rib = 2 * cells // 3, max(round(cells / 40), 1), max(round(cells / 20), 1)
    numbers: dict[tuple[int, ...], int] = {}
    lines = ["*ELEMENT, TYPE=C3D8, ELSET=EALL"]
    for x, y, z in product(range(cells), range(width), range(skin + rib)):
        if z < skin or y % (width // 4) < max(skin // 2, 1):
            own = (
                numbers.setdefault((x + a, y + b, z + c), len(numbers) + 1) for a, b, c in _CORNERS
            )
            lines.append(",".join(map(str, [len(lines), *own])))
    places = (
        f"{k}," + ",".join(f"{0.6 * own / cells:.8g}" for own in at) for at, k in numbers.items()
    )
    sets: dict[str, Callable[[int, int, int], bool]] = {
        "ROOT": lambda x, y, z: x == 0,
        "MIDDLE": lambda x, y, z: x == cells // 2 and y < width // 3,
        "END": lambda x, y, z: x == cells,
        "PAD": lambda x, y, z: z == 0 and 10 <= x < 30 and 10 <= y < 20,
        "TIP": lambda x, y, z: (x, y, z) == (cells, width // 3, 0),
        "CORNER": lambda x, y, z: (x, y, z) == (cells, width, 0),
    }
    for name, inside in sets.items():
        lines += [f"*NSET, NSET={name}", *(str(k) for at, k in numbers.items() if inside(*at))]
    lines += ["*BOUNDARY", "ROOT, 1, 3"] * held + ["*MATERIAL, NAME=AL", "*ELASTIC", "7e10, 0.33"]
    lines += [
        "*DENSITY",
        "2700.",
        "*SOLID SECTION, ELSET=EALL, MATERIAL=AL",
        "*STEP",
        step,
        "*END STEP",
    ]
    Path(f"{job}.inp").write_text("\n".join(["*NODE", *places, *lines, ""]))


def _ccx(job: str) -> None:
    cores = {"OMP_NUM_THREADS": str(Machine().thread_count())}
    subprocess.run(["ccx", job], check=True, capture_output=True, env=os.environ | cores)


def _exported(job: str, held: bool = True, cells: int = CELLS) -> str:
    if not Path(f"{job}.sti").exists():
        export(job, held, cells=cells)
        _ccx(job)
    return f"{job}.sti"


def _load(**options: Any) -> Any:
    return rirka.load(_exported("plate"), **PORTS | options)


def _peak_bytes(statement: str) -> tuple[float, list[float]]:
    """That this adds to a process of its own, and the numbers that it prints."""
    peak = r"print(*re.findall(r'VmHWM:\s*(\d+)', open('/proc/self/status').read()))"
    script = f"import re, rirka; {peak}; {statement}; {peak}"
    printed = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    before, *numbers, after = map(float, printed.stdout.split())
    return 1024 * (after - before), numbers


def _command(*more: str, damping: str = "--rayleigh=2,2e-6") -> None:
    ports = (f"--{name}={','.join(own)}" for name, own in PORTS.items())
    words = ["reduce", "plate.sti", *ports, damping, "-r", "20", "-o", "rom.mat", *more]
    subprocess.run([sys.executable, "-m", "rirka", *words], check=True, capture_output=True)


def job() -> None:
    system = _load(**RAYLEIGH)
    M, _, K = system._second_order
    print_header(
        f"The whole job, with {M.shape[0]} unknowns",
        ["what", "seconds", "against", "seconds", "ratio"],
    )

    def row(what: str, ours: float, against: str, theirs: float) -> None:
        print_row([what, ours, against, theirs, ours / theirs])

    for suffix in ("sti", "mas"):
        text = Path(f"plate.{suffix}").read_bytes()
        head = b"%%%%MatrixMarket matrix coordinate real general\n%d %d %d\n" % (
            *M.shape,
            text.count(b"\n"),
        )
        Path(f"{suffix}.mtx").write_bytes(head + text)
    (ours, _), (theirs, _) = side_by_side(
        partial(_load, **RAYLEIGH), lambda: [scipy.io.mmread(f"{k}.mtx") for k in ("sti", "mas")]
    )
    row("load", ours, "mmread", theirs)
    size = sum(P.data.nbytes + P.indices.nbytes for P in (M, K))
    row(
        "its peak, in MB",
        _peak_bytes(f"rirka.load('plate.sti', **{PORTS | RAYLEIGH})")[0] / 1e6,
        "M and K",
        size / 1e6,
    )
    factor = pardiso.Solver(Polynomial([K, M]), Machine().thread_count()).factorize(0)
    (ours, _), (theirs, _) = side_by_side(partial(rirka.reduce, system, 20), factor.factorize)
    row("reduce", ours, "a PARDISO factorization", theirs)
    del factor, system, M, K
    export("modes", step="*FREQUENCY\n10")
    others = {
        "with --plot": partial(_command, "--plot=plate.png"),
        "with --h2-error": partial(_command, "--h2-error"),
        "with one damping ratio": partial(_command, damping="--damping-ratio=0.02"),
    }
    plain, modes, *rest = (
        own[0] for own in side_by_side(_command, partial(_ccx, "modes"), *others.values())
    )
    row("the command", plain, "ccx for ten modes", modes)
    for name, seconds in zip(others, rest, strict=True):
        row(name, seconds, "the command", plain)


def field() -> None:
    system = _load(**RAYLEIGH)
    results = [rirka.reduce(system, 20) for _ in range(3)]
    waiting = iter(results)
    (reducing, _), (lifting, error) = side_by_side(
        partial(rirka.reduce, system, 20), lambda: next(waiting).field_error
    )
    tracemalloc.start()
    seconds = timed(partial(results[0].save_field, "plate.xdmf", np.linspace(0, 0.1, 1000), 1))[0]
    peak, written = tracemalloc.get_traced_memory()[1], Path("plate.h5").stat().st_size
    tracemalloc.stop()
    print_header(
        "The field at r = 20",
        ["field_error", "lift / reduce", "seconds for 1000 steps", "their peak MB", "MB written"],
    )
    print_row([error, lifting / reducing, seconds, round(peak / 1e6), round(written / 1e6)])


def _craig_bampton(system: Any, count: int) -> tuple[Any, Any]:
    """By SuperLU in a symmetric ordering, and ARPACK. The rigid sets are the last unknowns."""
    (M, _, K), m = system._second_order, system.inputs
    factor = spla.splu(
        K[:-m, :-m], "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    inverse = spla.LinearOperator(factor.shape, factor.solve, dtype=float)
    modes = spla.eigsh(K[:-m, :-m], count, M[:-m, :-m], sigma=0, OPinv=inverse)[1]
    T = np.block([[-factor.solve(K[:-m, -m:].toarray()), modes], [np.eye(m, m + count)]])
    return T.T @ (M @ T), T.T @ (K @ T)


def part() -> None:
    band, faces = (0, 2 * np.pi * 1000), ["ROOT:rigid", "MIDDLE:rigid", "END:rigid"]
    columns = [
        "unknowns",
        "interface",
        "interior vectors",
        "error",
        "seconds",
        "peak MB",
        "MB of a factor",
    ]
    print_header("Superelements up to 1000 Hz, at 1e-3", columns)
    for name, cells, drive in (
        ("small", 60, faces),
        ("free", CELLS, faces),
        ("free", CELLS, ["PAD:nodes"]),
    ):
        given = f"rirka.load({_exported(name, False, cells)!r}, drive={drive}, c_from_b=True)"
        peak, (states, *own) = _peak_bytes(
            f"result = rirka.superelement({given}, band={band}); "
            "print(result.rom.order, result.error_estimate, result.seconds)"
        )
        system = rirka.load(f"{name}.sti", drive=drive, c_from_b=True)
        vectors = int(states) // 2 - system.inputs
        factor = Spectrum(system, Machine()).problem.core.cost()[2]
        megabytes = round(peak / 1e6), round(factor / 1e6)
        print_row([system.order // 2, system.inputs, vectors, *own, *megabytes])
        if cells == CELLS and drive is faces:
            count, peer = vectors, system
    seconds = timed(partial(_craig_bampton, peer, count))[0]
    print(f"\nCraig-Bampton by SciPy, with as few modes as our {count} vectors: {seconds:.3g} s")


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as scratch,
        chdir(os.environ.get("RIRKA_PLATE_FOLDER", scratch)),
    ):
        run_sections(__doc__, job, field, part)
