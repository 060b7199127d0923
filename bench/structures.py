"""Structures against a modal analysis, and the hard public models against truncations."""

import warnings
from functools import partial

import numpy as np
import rirka
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from common import at_hand, model, print_header, print_row, run_sections, side_by_side
from scipy.sparse.csgraph import connected_components
from support.balanced import standard
from support.modal import Modal

HARD = "stiff_beam shaft shaft_rayleigh piston synthetic secm peec"
#: A larger model is judged through a reduced one with an error of 1e-9.
_DENSE_LIMIT = 5000


def lowest_modes(system: rirka.System, count: int = 10) -> rirka.System:
    """By shift-invert Lanczos, with SuperLU in a symmetric ordering."""
    M, damping, K = system._second_order or ()
    factor = spla.splu(K, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    inverse = spla.LinearOperator(K.shape, factor.solve, dtype=float)
    shapes = spla.eigsh(K, count, M, sigma=0, OPinv=inverse)[1]
    n = K.shape[0]
    M, damping, K = (shapes.T @ (P @ shapes) for P in (M, damping, K))
    return rirka.System.from_second_order(
        M, damping, K, shapes.T @ system.B[n:], system.C[:, :n] @ shapes
    )


def modal() -> None:
    columns = (
        "unknowns,seconds,factorizations,H2 error,estimate,h2_error in reductions,"
        "time / modal,H2 error of ten modes"
    )
    print_header("solid at r = 20", columns.split(","))
    for size in (5040, 32_760):
        system = model(f"solid:{size}")
        result = rirka.reduce(system, 20)
        (seconds, _), (checking, error), (modal_seconds, modes) = side_by_side(
            partial(rirka.reduce, system, 20),
            partial(rirka.h2_error, system, result),
            partial(lowest_modes, system),
        )
        own = [seconds, result.factorizations, f"{error:.5e}", f"{result.error_estimate:.5e}"]
        peer = [seconds / modal_seconds, f"{rirka.h2_error(system, modes):.4e}"]
        print_row([size // 2, *own, checking / seconds, *peer])


def _poles_and_residues(system: rirka.System) -> Modal:
    """From the inverse of the pencil, which keeps the slow poles' digits and takes a singular E."""
    if system._second_order and not abs((K := system._second_order[2]) - K.T).max():
        n = system.order // 2
        M, damping, _ = system._second_order
        return Modal.of_structure(M, damping, K, system.B[n:], system.C[:, :n], system.C[:, n:])
    count, labels = connected_components(sp.csr_array(abs(system.A) + abs(system.E)))
    if np.bincount(labels).max() > _DENSE_LIMIT:
        rom = rirka.reduce(system, error=1e-9).rom
        return Modal.of_matrices(rom.A, rom.B, rom.C)
    A, E, parts = sp.csr_array(system.A), sp.csr_array(system.E), []
    for at in (np.flatnonzero(labels == label) for label in range(count)):
        swapped = rirka.System(E[at][:, at], system.B[at], system.C[:, at], E=A[at][:, at])
        parts.append(Modal.of_matrices(*standard(swapped)))
    inverses, B, C = zip(*((part.poles, part.B, part.C) for part in parts), strict=True)
    slow = Modal(np.concatenate(inverses), np.vstack(B), np.hstack(C))
    finite = abs(slow.poles) > 1e-13 * abs(slow.poles).max()
    poles = 1 / slow.poles[finite]
    return Modal(poles, poles[:, None] * slow.B[finite], slow.C[:, finite])


def hard() -> None:
    columns = (
        "model,r,factorizations,converged,estimate,h2_error,by a dense eigensolver,"
        "balanced truncation,modal truncation"
    )
    print_header("Hard models", columns.split(","))
    for name in at_hand(f"hard/{name}" for name in HARD.split()):
        system = model(name)
        truth = _poles_and_residues(system)
        for order in (10, 30):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", rirka.AccuracyWarning)
                result = rirka.reduce(system, order)
                error = f"{rirka.h2_error(system, result):.4g}"
            error += " (warns)" * any(w.category is rirka.AccuracyWarning for w in caught)
            own = [result.rom.order, result.factorizations, result.converged]
            with np.errstate(all="ignore"):
                judged = (
                    truth.error_of(result.rom),
                    truth.balanced_truncation_error(order),
                    truth.modal_truncation_error(order),
                )
            cells = [result.error_estimate, error, *(f"{value:.4g}" for value in judged)]
            print_row([name.removeprefix("hard/"), *own, *cells])


if __name__ == "__main__":
    run_sections(__doc__, modal, hard)
