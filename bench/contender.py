"""Times one contender on one model in a process of its own, so that its peak memory is its own."""

import json
import logging
import os
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import rirka
from common import model

PEERS = ("pymor-irka", "pymor-bt")
#: A run longer than this is not repeated.
LONG_SECONDS = 15


@dataclass(frozen=True)
class Job:
    model: str
    contender: str = "auto"
    order: int = 11
    threads: int = 2
    repeats: int = 3
    solver: str | None = None
    ranks: int = 1
    #: Another environment's interpreter, to time the release that is installed there.
    python: str = sys.executable
    folder: str = ""


@dataclass
class Measurement:
    seconds: float
    #: "done", "capped" (it needs more than `seconds`), or the reason for a failure.
    status: str = "done"
    megabytes: float = 0.0
    factorizations: int = 0
    solves: int = 0
    converged: bool = True
    estimate: float = 0.0
    phases: dict[str, float] = field(default_factory=dict)
    #: Of the first MUMPS factor.
    factor_bytes: list[int] = field(default_factory=list)
    rom: Any = None


def measure(job: Job, cap: float | None = None) -> Measurement:
    """`cap` bounds the seconds of one reduction; start-up does not count."""
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), str(job.threads))
    environment = (
        os.environ | threads | ({} if job.python == sys.executable else {"PYTHONPATH": ""})
    )
    with tempfile.TemporaryDirectory() as folder:
        command = [job.python, __file__, json.dumps(asdict(job) | {"folder": folder})]
        if job.solver == "mumps":
            command = ["mpiexec", "--allow-run-as-root", "-n", str(job.ranks), *command]
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as child:
            assert child.stdout is not None
            while child.stdout.readline() == b"started\n":
                deadline = time.perf_counter() + cap if cap else float("inf")
                while not Path(folder, "finished").exists() and child.poll() is None:
                    if time.perf_counter() > deadline:
                        child.kill()
                        return Measurement(cap or 0, "capped")
                    time.sleep(0.05)
        report = Path(folder, "report.json")
        if not report.exists():
            return Measurement(0, f"exit status {child.returncode}")
        found = Measurement(**json.loads(report.read_text()))
        if found.status == "done":
            found.rom = rirka.load(Path(folder, "rom.npz"))
        return found


def alternating(*jobs: Job, rounds: int = 3) -> list[Measurement]:
    """The median run of each job. They take turns, so that a slow spell hits all."""
    runs = [[measure(job) for job in jobs] for _ in range(rounds)]
    return [
        sorted(own, key=lambda run: run.seconds)[rounds // 2] for own in zip(*runs, strict=True)
    ]


def _run_peer(job: Job, system: rirka.System) -> tuple[Any, Measurement]:
    from pymor.bindings import scipy as bindings
    from pymor.core.logger import set_log_levels
    from pymor.reductors.bt import BTReductor
    from pymor.reductors.h2 import IRKAReductor

    set_log_levels({"pymor": "ERROR"})
    found, splu = Measurement(0), bindings.splu

    class Counted:
        def __init__(self, *arguments: Any, **options: Any) -> None:
            found.factorizations += 1
            self.factors = splu(*arguments, **options)

        def solve(self, block: Any, *arguments: Any) -> Any:
            found.solves += block.size // len(block)
            return self.factors.solve(block, *arguments)

    bindings.splu = Counted
    reductor = (IRKAReductor if job.contender == "pymor-irka" else BTReductor)(system.to_pymor())
    start = time.perf_counter()
    rom = reductor.reduce(job.order)
    found.seconds = time.perf_counter() - start
    bindings.splu = splu
    return rom, found


def _run_ours(job: Job, system: rirka.System) -> tuple[Any, Measurement]:
    # The paper starts its largest models at random, because their eigenvectors are dear.
    init = "random" if job.contender != "auto" and system.order > 50_000 else None
    start = time.perf_counter()
    result = rirka.reduce(
        system, job.order, method=job.contender, init=init, threads=job.threads, solver=job.solver
    )
    return result.rom, Measurement(
        time.perf_counter() - start,
        factorizations=result.factorizations,
        solves=result.solves,
        converged=result.converged and result.stable,
        estimate=result.error_estimate if job.contender == "auto" else 0.0,
        phases=result._phase_seconds,
    )


def _peak_megabytes() -> float:
    # On Linux, ru_maxrss inherits the parent's peak.
    status = Path("/proc/self/status")
    if status.exists():
        return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _child(job: Job) -> None:
    warnings.simplefilter("ignore")
    factor_bytes: list[Any] = []

    def keep_factor_bytes(record: logging.LogRecord) -> bool:
        if "bytes by rank" in record.msg and isinstance(record.args, tuple):
            factor_bytes.append(record.args[0])
        return False

    logging.getLogger("rirka").setLevel(logging.DEBUG)
    logging.getLogger("rirka").addFilter(keep_factor_bytes)
    system, times, peak = model(job.model), [], 0.0
    finished = Path(job.folder, "finished")
    # Ranks must agree on the number of runs.
    for _ in range(1 if job.ranks > 1 else job.repeats):
        finished.unlink(missing_ok=True)
        print("started", flush=True)
        try:
            rom, found = (_run_peer if job.contender in PEERS else _run_ours)(job, system)
        except Exception as error:
            rom, found = None, Measurement(0, f"failed: {type(error).__name__}")
        finished.touch()
        times.append(found.seconds)
        peak = peak or _peak_megabytes()
        if rom is None or found.seconds > LONG_SECONDS:
            break
        time.sleep(0.1)
    if os.environ.get("OMPI_COMM_WORLD_RANK", "0") == "0":
        found.seconds, found.megabytes = statistics.median(times), peak
        found.factor_bytes = factor_bytes[0] if factor_bytes else []
        if rom is not None:
            rirka.save(Path(job.folder, "rom.npz"), rom)
        Path(job.folder, "report.json").write_text(json.dumps(asdict(found)))


if __name__ == "__main__":
    _child(Job(**json.loads(sys.argv[1])))
