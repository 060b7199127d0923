"""The options of each command."""

import math
import os
import re
from argparse import (
    ArgumentParser,
    ArgumentTypeError,
    BooleanOptionalAction,
    RawDescriptionHelpFormatter,
)
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path

from .. import examples
from .._io.assembly.ports import KINDS
from .._io.writing.spice import PORTS
from .._model.request import NORMS
from .._reduce.arguments import METHODS
from .._solvers.choice import SOLVERS
from . import commands, parameters, parts, transient
from .common import FromHertz

_EXAMPLES = {
    "reduce": (
        "example:L10000 -r 12 -o rom.mat",
        "package.mat --error 1e-3 --passive --match-dc -o rom.cir --spice-ports impedance",
        "stack.mat -r 6 --relative --band 1e-3:1e5 --match-dc --no-feedthrough",
        "job.sti --drive TIP.3 --sense TIP.3 --damping-ratio 0.02 --band 20:500Hz -r 12",
        "job.con --drive DIE:volume --ambient --sense DIE:volume -r 9 --input u.csv --field T.xdmf",
    ),
    "simulate": ("rom.mat --input u.csv --every 0.01 --settled -o y.csv",),
    "superelement": ("arm.sti --drive ROOT:rigid,TIP:rigid --band 0:2000Hz -o arm_part.inp",),
    "join": (
        "arm=arm.mat post=post.mat --tie arm.ROOT=post.TIP --tie post.ROOT=ground -o all.mat",
    ),
    "info": ("job.sti",),
    "compare": ("model.mat rom.mat --plot errors.png",),
    "curve": ("example:L10000 --orders 2:20",),
}


def _assignment(text: str, form: str = "MATRIX=VALUE, such as A=Af") -> tuple[str, str]:
    role, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"expected {form}, not {text!r}")
    return role, value


def _order_range(text: str) -> range:
    first, _, last = text.rpartition(":")
    try:
        return range(int(first or 1), int(last) + 1)
    except ValueError:
        raise ArgumentTypeError(
            f"expected LAST or FIRST:LAST, such as 2:30, not {text!r}"
        ) from None


def _numbers(text: str, count: int | None, example: str) -> list[float]:
    try:
        values = [float(word) for word in re.split("[,:@]", text)]
    except ValueError:
        values = []
    if not values or len(values) != (count or len(values)):
        raise ArgumentTypeError(f"expected numbers as in {example}, not {text!r}")
    return values


def _frequencies(text: str, count: int, example: str) -> list[float]:
    """Angular ones."""
    bare = re.sub("(?i)hz$", "", text)
    values = _numbers(bare, count, example)
    return values if bare == text else [FromHertz(math.tau * value) for value in values]


def _weights(text: str) -> str | list[float] | Path:
    try:
        return text if text == "equal" else _numbers(text, None, "1,0.5, equal, or a filter's file")
    except ArgumentTypeError:
        if os.path.exists(text):
            return Path(text)
        raise


def _damping_ratio(text: str) -> float | list[float]:
    """The ratio of all modes; or Rayleigh's alpha and beta, for it at two frequencies in hertz."""
    if not re.search("[,:@]", text):
        return _numbers(text, 1, "0.02, or 0.02@50,2000")[0]
    ratio, first, second = _numbers(re.sub("(?i)hz$", "", text), 3, "0.02@50,2000")
    if not (0 < ratio < 1 and 0 < min(first, second) <= max(first, second) < math.inf):
        raise ArgumentTypeError(
            f"expected a ratio between 0 and 1 and two positive frequencies in hertz, not {text!r}"
        )
    total = math.tau * (first + second)
    return [2 * ratio * math.tau**2 * first * second / total, 2 * ratio / total]


def _add_band(add: Callable[..., object], required: bool) -> None:
    add(
        "--band",
        metavar="LOW:HIGH[Hz]",
        type=lambda text: tuple(_frequencies(text, 2, "100:2000 or 20:500Hz")),
        required=required,
        help="in rad per time unit, or in hertz",
    )


def _goal_options() -> ArgumentParser:
    options = ArgumentParser(add_help=False)
    add = options.add_argument_group("what to keep, and what to minimise").add_argument
    add("--keep-unstable", action="store_true", help="keep exactly what has no H2 norm")
    add(
        "--keep-below",
        metavar="W[Hz]",
        type=lambda text: _frequencies(text, 1, "30 or 5Hz")[0],
        help="keep the poles below this frequency too",
    )
    add("--match-dc", action="store_true", help="the exact steady state and the best step response")
    _add_band(add, required=False)
    for side in ("input", "output"):
        add(
            f"--{side}-weights",
            metavar="W1,W2,...",
            type=_weights,
            help="or equal, or the file of a filter",
        )
    add("--norm", choices=NORMS, default="h2", help="peak: the largest error over frequency")
    add("--relative", action="store_true", help="the largest relative error in the band")
    add("--feedthrough", action=BooleanOptionalAction, help="the fit may change D, or must not")
    return options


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
    add("--symmetric", action="store_true", help="mirror matrices that hold one triangle")
    ports = {
        "metavar": "NODE.DOF",
        "type": lambda text: text.split(","),
        "action": "extend",
        "default": [],
    }
    kinds = f"an input at a node, a set, a row or a pair A-B; may end in :{', :'.join(KINDS)}"
    add("--drive", help=kinds, **ports)  # type: ignore[arg-type]
    add("--sense", help="an output, likewise; may end in :velocity or :acceleration", **ports)  # type: ignore[arg-type]
    add("--shake", help="an input that accelerates the supports", **ports | {"metavar": "DOF"})  # type: ignore[arg-type]
    add("--loads", action="store_true", help="an input that scales the loads of the deck's step")
    add("--ambient", action="store_true", help="an input for the sink and fixed temperatures")
    damping = options.add_mutually_exclusive_group().add_argument
    damping(
        "--rayleigh",
        dest="damping",
        metavar="ALPHA,BETA",
        type=lambda text: _numbers(text, 2, "2,1e-6"),
        help="add the damping ALPHA*M + BETA*K",
    )
    damping(
        "--damping-ratio",
        dest="damping",
        metavar="Z[@F1,F2]",
        type=_damping_ratio,
        help="the ratio Z for every mode; or Rayleigh damping with Z at F1 and F2 hertz",
    )
    add("--dt", metavar="TIME", type=float, help="the sampling time of a discrete-time model")
    add("--digits", metavar="N", type=int, help="of the entries; default: as many as they show")
    add("--shift", metavar="ALPHA", type=float, help="use A - ALPHA*E: moves all poles left")
    parameters.add_options(options)
    return options


def _report_options() -> ArgumentParser:
    options = ArgumentParser(add_help=False)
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
    return options


def parser() -> ArgumentParser:
    top = ArgumentParser(
        prog="rirka", description="H2-optimal reduction of large linear models.", allow_abbrev=False
    )
    top.add_argument("--version", action="version", version=f"rirka {version('rirka')}")
    subparsers = top.add_subparsers(metavar="COMMAND", required=True)

    def command(name: str, summary: str, computes: bool = True) -> ArgumentParser:
        reading = [_model_options(), *[_goal_options()] * computes, _machine_options()]
        sub = subparsers.add_parser(
            name,
            parents=[*reading * (name != "join"), _report_options()],
            help=summary,
            description=summary,
            epilog="examples:" + "".join(f"\n  rirka {name} {line}" for line in _EXAMPLES[name]),
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        if computes:
            sub.add_argument("--plot", metavar="FILE", type=Path, help="write .png, .svg or .pdf")
            sub.add_argument("--decibels", action="store_true", help="for gains in the picture")
        sub.set_defaults(run=getattr(commands, name, None) or getattr(parts, name))
        return sub

    reduce = command("reduce", "compute a reduced model")
    size = reduce.add_mutually_exclusive_group(required=True).add_argument
    size("-r", "--order", type=int, help="the number of states to keep")
    size("--error", metavar="TOL", type=float, help="the relative error to reach")
    add = reduce.add_argument
    add(
        "-o",
        "--output",
        metavar="ROM",
        type=Path,
        help="write it: .mat, .npz, .mtx, .zip, .fmu or .cir",
    )
    add("--passive", action="store_true", help="a passive model of a passive one")
    add("--second-order", action="store_true", help="a structure, with M, damping and K")
    add("--spice-ports", choices=PORTS, default="signal", help="of a .cir; default: signal")
    add("--h2-error", action="store_true", help="compute the true error and optimality residual")
    add("--method", choices=METHODS, default="auto", help="default: auto")
    add("--init", metavar="START", help="eigs, random, or a reduced model to continue from")
    add("--tol", type=float, default=1e-8, help="default: 1e-8")
    add("--max-iterations", metavar="N", type=int, help="limit on the outer iterations")
    add("--max-order", metavar="N", type=int, help="with --error; default: 150")
    add("--window", metavar="N", type=int, default=3, help="blocks that tr-irka keeps; default: 3")
    add("--seed", metavar="N", type=int, default=0, help="default: 0")
    add("--field", metavar="XDMF", type=Path, help="write the field of --input, or else of a step")
    transient.add_options(reduce, required=False)

    simulate = command("simulate", "run a model on a table of inputs", computes=False)
    simulate.add_argument("-o", "--output", metavar="CSV", type=Path, required=True)
    transient.add_options(simulate, required=True)

    part = command("superelement", "reduce a part for an assembly", computes=False)
    size = part.add_mutually_exclusive_group().add_argument
    size("--error", metavar="TOL", type=float, default=1e-3, help="of a frequency; default: 1e-3")
    size("-r", "--order", type=int, help="two states for each unknown")
    _add_band(add := part.add_argument, required=True)
    add("-o", "--output", metavar="PART", type=Path, help="as for reduce, or .inp or .pch")
    add("--first-node", metavar="N", type=int, help="of those that it adds to a deck")
    add("--max-order", metavar="N", type=int, help="with --error")
    add("--seed", metavar="N", type=int, default=0, help="default: 0")

    add = command("join", "tie parts together at their ports", computes=False).add_argument
    add("parts", metavar="NAME=PATH", nargs="+", type=partial(_assignment, form="NAME=PATH"))
    tie = partial(_assignment, form="PART.PORT=PART.PORT")
    add("--tie", metavar="A.PORT=B.PORT", type=tie, action="append", default=[], help="or =ground")
    add("-o", "--output", metavar="MODEL", type=Path, required=True)

    command("info", "show what is read, and from where", computes=False)
    compare = command("compare", "measure a reduced model against the full one")
    compare.add_argument("rom", metavar="ROM", help="the reduced model")
    curve = command("curve", "estimate the error for a range of orders")
    curve.add_argument(
        "--orders", metavar="[FIRST:]LAST", type=_order_range, required=True, help="such as 2:30"
    )
    return top
