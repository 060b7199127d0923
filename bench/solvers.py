"""Time and memory of each solver by size, at r = 10. With --million, the two largest runs."""

from argparse import ArgumentParser
from dataclasses import replace

from common import print_header, print_machine, print_row
from contender import Job, measure

BY_SIZE = [
    ("heat3d:27000", "sparselu", 1),
    *(
        (f"heat3d:{size}", solver, ranks)
        for size in (27_000, 64_000)
        for solver, ranks in (("pardiso", 1), ("amg", 1), ("mumps", 1), ("mumps", 2))
    ),
]
MILLION = [("L160000:1000000", "sparselu", 1), ("heat3d:1000000", "amg", 1)]


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--million", action="store_true")
    parser.add_argument("--solvers", nargs="+", help="default: all")
    parser.add_argument("--sizes", nargs="+", help="default: all")
    parser.add_argument("--release", metavar="PYTHON", help="of an environment with an older rirka")
    options = parser.parse_args()
    print_machine()
    columns = "model,solver,seconds,peak MB,solves,converged,error estimate,factor MB by rank"
    columns += ",speed-up on the release" * bool(options.release)
    print_header("Solvers at r = 10", columns.split(","))
    for name, solver, ranks in MILLION if options.million else BY_SIZE:
        if options.solvers and solver not in options.solvers:
            continue
        if options.sizes and name.partition(":")[2] not in options.sizes:
            continue
        job = Job(name, order=10, threads=2 // ranks, repeats=1, solver=solver, ranks=ranks)
        found = measure(job)
        label = f"{solver}, {ranks} rank{'s' * (ranks > 1)}" if solver == "mumps" else solver
        shares = " + ".join(f"{size / 1e6:.0f}" for size in found.factor_bytes)
        outcome = found.converged if found.status == "done" else found.status
        cells = [round(found.seconds, 1), round(found.megabytes), found.solves, outcome]
        older = [measure(replace(job, python=options.release))] if options.release else []
        gains = (old.seconds / found.seconds for old in older)
        print_row([name, label, *cells, found.estimate, shares, *gains])


if __name__ == "__main__":
    main()
