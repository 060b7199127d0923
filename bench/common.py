"""The benchmark models, timing, and the printing of tables."""

import os
import platform
import re
import statistics
import time
from argparse import ArgumentParser
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, cast

import rirka
from support.generated import GENERATORS


def models_folder() -> Path | None:
    folder = os.environ.get("RIRKA_MODELS")
    return Path(folder) if folder else None


def at_hand(names: Iterable[str]) -> list[str]:
    """Leaves out the public models unless RIRKA_MODELS names their folder."""
    kept = []
    for name in names:
        if models_folder() or name.partition(":")[0] in (*rirka.examples.names(), *GENERATORS):
            kept.append(name)
        else:
            print(f"skipping {name}: set RIRKA_MODELS to the folder of the public models")
    return kept


def model(name: str) -> rirka.System:
    """An example or a generated model as NAME[:SIZE], or a public model."""
    base, _, size = name.partition(":")
    folder = models_folder()
    if base in GENERATORS:
        return GENERATORS[base](int(size))
    if base in rirka.examples.names() or folder is None:
        return rirka.examples.get(base, int(size) if size else None)
    if base != "anemometer":
        names = {"K": "A"} if base == "hard/secm" else None
        return cast(rirka.System, rirka.load(folder / f"{base}.mat", var=names))
    still, moving = (
        rirka.load(folder / "anemometer_1p.mat", var={"A": f"sys.A{{{k}}}"}) for k in (1, 2)
    )
    return rirka.System((still.A + moving.A) / 2, still.B, still.C, E=still.E)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    outcome = work()
    return time.perf_counter() - start, outcome


def side_by_side(*works: Callable[[], Any], repeats: int = 3) -> list[tuple[float, Any]]:
    """The median seconds and the outcome of each. They alternate, so a slow spell hits all."""
    rounds = [[timed(work) for work in works] for _ in range(repeats)]
    return [
        (statistics.median(seconds for seconds, _ in runs), runs[0][1])
        for runs in zip(*rounds, strict=True)
    ]


def seconds_of(work: Callable[[], Any], repeats: int = 1) -> float:
    return side_by_side(work, repeats=repeats)[0][0]


def print_machine() -> None:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    print(f"{name[1] if name else platform.processor()}; {rirka.build_config()}")


def print_header(title: str, columns: Sequence[str]) -> None:
    print(f"\n### {title}\n")
    print_row(columns)
    print("|" + "---|" * len(columns))


def print_row(cells: Iterable[object]) -> None:
    texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(texts) + " |", flush=True)


def run_sections(description: str | None, *sections: Callable[[], None]) -> None:
    """A command that runs all of them, or the chosen ones."""
    by_name = {section.__name__: section for section in sections}
    parser = ArgumentParser(description=description)
    parser.add_argument("--sections", nargs="+", choices=by_name, default=list(by_name))
    chosen = parser.parse_args().sections
    print_machine()
    for name in chosen:
        by_name[name]()
