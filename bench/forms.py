"""Reduced models with parameters, beside pyMOR's recipe, and reduced structures.

Errors with parameters are means over random values, each measured on the full model.
"""

from argparse import ArgumentParser
from collections.abc import Callable
from typing import Any

import numpy as np
import rirka
import scipy.io
from common import models_folder, print_header, print_machine, print_row, seconds_of, side_by_side
from support.generated import triple_chain

RANDOM_VALUES = 30


def _struct(name: str) -> Any:
    if not (folder := models_folder()):
        raise SystemExit("set RIRKA_MODELS to the folder of the public models")
    return scipy.io.loadmat(folder / name, squeeze_me=True, struct_as_record=False)["sys"]


def thruster() -> rirka.ParametricSystem:
    """Oberwolfach's T2DAL_BCI, with three film coefficients."""
    parts = _struct("parametric/T2DAL_BCI.mat")
    films = [rirka.Parameter(f"h{k + 1}", (1, 1e4), A=-parts.A[k]) for k in range(3)]
    return rirka.ParametricSystem(rirka.System(parts.A[3], parts.B, parts.C, E=parts.E), films)


def anemometer() -> rirka.ParametricSystem:
    parts = _struct("anemometer_1p.mat")
    speed = rirka.Parameter("speed", (0, 1), A=parts.A[1] - parts.A[0])
    return rirka.ParametricSystem(rirka.System(parts.A[0], parts.B, parts.C, E=parts.E), [speed])


def random_values(model: rirka.ParametricSystem, count: int) -> list[dict[str, float]]:
    shares = np.random.default_rng(0).random((count, len(model.parameters)))
    return [model._values(row) for row in shares]


def pymor_recipe(model: rirka.ParametricSystem, order: int) -> Callable[..., rirka.System]:
    """Projects on the bases of three IRKA steps at five values, joined by a POD."""
    from pymor.algorithms.pod import pod
    from pymor.core.logger import set_log_levels
    from pymor.reductors.h2 import IRKAReductor

    set_log_levels({"pymor": "ERROR"})
    bases = None
    for values in random_values(model, 35)[RANDOM_VALUES:]:
        reductor = IRKAReductor(model.at(**values).to_pymor())
        reductor.reduce(order, maxit=3)
        bases = bases or reductor.V.empty()
        bases.append(reductor.V)
        bases.append(reductor.W)
    V = pod(bases, modes=order)[0].to_numpy()

    def at(**values: float) -> rirka.System:
        full = model.at(**values)
        return rirka.System(V.T @ (full.A @ V), V.T @ full.B, full.C @ V, E=V.T @ (full.E @ V))

    return at


def parameters(peer: bool) -> None:
    columns = ["model", "r", "mean error", "largest", "estimate", "its worst", "steady state"]
    columns += ["seconds", "in plain reductions", *["pyMOR's mean", "its seconds"] * peer]
    print_header("Parameters", columns)
    for make, order in ((thruster, 10), (thruster, 20), (anemometer, 10)):
        print_row([make.__name__, order, *_parametric_figures(make(), order, peer)])


def _parametric_figures(model: rirka.ParametricSystem, order: int, peer: bool) -> list[Any]:
    centre = model.at(**model._centre)
    (plain, _), (own, result) = side_by_side(
        lambda: rirka.reduce(centre, order), lambda: rirka.reduce(model, order)
    )
    places = random_values(model, RANDOM_VALUES)
    errors = [rirka.h2_error(model.at(**at), result.rom.at(**at)) for at in places]
    figures = [np.mean(errors), max(errors), result.error_estimate, result.worst_error]
    figures += [result.dc_error, own, own / plain]
    if peer:
        found: list[Callable[..., rirka.System]] = []
        seconds = seconds_of(lambda: found.append(pymor_recipe(model, order)), 1)
        figures += [
            np.mean([rirka.h2_error(model.at(**at), found[0](**at)) for at in places]),
            seconds,
        ]
    return figures


def structures(models: dict[str, rirka.System]) -> None:
    columns = [
        "model",
        "unknowns",
        "error",
        "estimate",
        "first-order optimum",
        "in plain reductions",
    ]
    print_header("Second order", columns)
    for name, system in models.items():
        for order in (20, 30):
            plain, kept = (
                [rirka.reduce(system, order, second_order=form) for _ in range(3)]
                for form in (False, True)
            )
            ratio = np.median([r.seconds for r in kept]) / np.median([r.seconds for r in plain])
            errors = [
                rirka.h2_error(system, kept[0]),
                kept[0].error_estimate,
                rirka.h2_error(system, plain[0]),
            ]
            print_row([name, order // 2, *errors, ratio])


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--sections", nargs="+", default=["parameters", "structures"])
    parser.add_argument("--pymor", action="store_true", help="run its recipe too")
    options = parser.parse_args()
    print_machine()
    if "parameters" in options.sections:
        parameters(options.pymor)
    if "structures" in options.sections:
        structures({"solid": rirka.examples.solid(5040), "triple chain": triple_chain()})


if __name__ == "__main__":
    main()
