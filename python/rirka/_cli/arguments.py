"""The options of each command."""

from argparse import ArgumentParser, ArgumentTypeError
from importlib.metadata import version
from pathlib import Path

from .. import examples
from .._reduce.run import METHODS
from .._solvers.choice import SOLVERS
from . import commands


def _assignment(text: str) -> tuple[str, str]:
    role, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"expected MATRIX=VALUE, such as A=Af, not {text!r}")
    return role, value


def _order_range(text: str) -> range:
    first, _, last = text.rpartition(":")
    try:
        return range(int(first or 1), int(last) + 1)
    except ValueError:
        raise ArgumentTypeError(
            f"expected LAST or FIRST:LAST, such as 2:30, not {text!r}"
        ) from None


def _model_options() -> ArgumentParser:
    options = ArgumentParser(add_help=False)
    options.add_argument(
        "model",
        metavar="MODEL",
        nargs="?",
        help=f"a path, or example:NAME[:SIZE] with one of {', '.join(examples.names())}",
    )
    add = options.add_argument_group("reading the model").add_argument
    repeated = {"type": _assignment, "action": "append", "default": []}
    add("--var", metavar="A=NAME", help="another name for a matrix; may be repeated", **repeated)  # type: ignore[arg-type]
    add("--file", metavar="A=PATH", help="a file for one matrix; may be repeated", **repeated)  # type: ignore[arg-type]
    add("--c-from-b", action="store_true", help="take C as the transpose of B")
    add("--shift", metavar="ALPHA", type=float, help="use A - ALPHA*E: moves all poles left")
    add = options.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the results as JSON")
    add("-v", "--verbose", action="count", default=0, help="log each iteration; twice for more")
    return options


def _machine_options() -> ArgumentParser:
    options = ArgumentParser(add_help=False)
    add = options.add_argument_group("resources").add_argument
    add("--threads", metavar="N", type=int, help="default: all cores")
    add("--solver", choices=SOLVERS, help="default: sparselu")
    add("--memory", metavar="SIZE", help="budget for kept factors, such as 4GB")
    add("--plot", metavar="FILE", type=Path, help="write a picture: .png, .svg or .pdf")
    return options


def parser() -> ArgumentParser:
    top = ArgumentParser(
        prog="rirka", description="H2-optimal reduction of large linear models.", allow_abbrev=False
    )
    top.add_argument("--version", action="version", version=f"rirka {version('rirka')}")
    subparsers = top.add_subparsers(metavar="COMMAND", required=True)

    def command(name: str, summary: str, computes: bool = True) -> ArgumentParser:
        parents = [_model_options(), *[_machine_options()] * computes]
        sub = subparsers.add_parser(
            name, parents=parents, help=summary, description=summary, allow_abbrev=False
        )
        sub.set_defaults(run=getattr(commands, name))
        return sub

    reduce = command("reduce", "compute a reduced model")
    size = reduce.add_mutually_exclusive_group(required=True).add_argument
    size("-r", "--order", type=int, help="the number of states to keep")
    size("--error", metavar="TOL", type=float, help="the relative H2 error to reach")
    add = reduce.add_argument
    add("-o", "--output", metavar="ROM", type=Path, help="write it: .mat, .npz, .mtx or .zip")
    add("--h2-error", action="store_true", help="compute the true error and optimality residual")
    add("--method", choices=METHODS, default="auto", help="default: auto")
    add("--init", metavar="START", help="eigs, random, or a reduced model to continue from")
    add("--tol", type=float, default=1e-8, help="default: 1e-8")
    add("--max-iterations", metavar="N", type=int, help="limit on the outer iterations")
    add("--max-order", metavar="N", type=int, help="with --error; default: 150")
    add("--window", metavar="N", type=int, default=3, help="blocks that tr-irka keeps; default: 3")
    add("--seed", metavar="N", type=int, default=0, help="default: 0")

    command("info", "show what is read, and from where", computes=False)
    compare = command("compare", "measure a reduced model against the full one")
    compare.add_argument("rom", metavar="ROM", help="the reduced model")
    curve = command("curve", "estimate the error for a range of orders")
    curve.add_argument(
        "--orders", metavar="[FIRST:]LAST", type=_order_range, required=True, help="such as 2:30"
    )
    return top
