"""The precision that a model really has, by the energies of its slowest modes.

The digits that its entries show are only an upper limit: a change of units or a condensation fills
them up to 16. Rounding then gives the rigid-body modes small energies of either sign, far below
those of the others. A thin part has energies as small, but no such gap.
"""

from dataclasses import dataclass

import numpy as np

from .._model.digits import DOUBLE_PRECISION, AtMost, balanced_digits, precision_of
from .._model.system import System
from .._solvers.problem import Machine, Problem
from .._types import Matrix
from .origin import SPOILT, SlowPoles, ever_higher

#: Rounding leaves no mode with a larger share of its terms.
_MOST_HIDDEN = 1e-6
#: The gap that sets modes apart if rounding shows among them; if they all grow; and if they all
#: decay, as on soft springs: then in a condensed structure, and in any other.
_GAP_OF_NOISE, _GAP_OF_GROWTH, _GAP_IF_CONDENSED, _GAP_OF_DECAY = 300, 1e4, 1e5, 1e7
#: The precision is this multiple of the largest share, whose terms depend on the basis.
_MARGIN = 4
RIGID_MOTIONS = 6
#: Of a node's unknowns: in any order, in a solid, in a beam, in a plane frame and in a shell.
_TRANSLATIONS = ((1,), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0), (1, 1, 0), (1, 1, 1, 0, 0, 0))


@dataclass(frozen=True)
class Evidence:
    precision: float
    #: Modes below this rate may be rounded ones or true ones, and so are best left as they are.
    undecided_below: float = 0.0
    #: So many modes count as zero by the gap alone.
    by_gap: int = 0
    #: The share of a mode that counts as true, although fewer digits would explain it.
    suspect: float = 0.0


def modal_problem(K: Matrix, M: Matrix, precision: float, machine: Machine) -> Problem:
    """Its poles are minus the values of ``K q = value M q``."""
    ones = np.ones(K.shape[0])
    return Problem(System(-K, ones, ones, E=M), machine.built_in).described(precision=precision)


def is_condensed(system: System) -> bool:
    """The mass of a superelement couples its interface to all other unknowns."""
    own = system._structure
    return bool(own and np.diff(own.M.indptr).max() > max(0.9 * len(own.B), 2 * RIGID_MOTIONS))


def leaves_no_doubt(slow: SlowPoles) -> bool:
    """Whether another precision would find the same poles at zero."""
    if not slow.nullity:
        return bool(slow.shares.min(initial=0) > _MOST_HIDDEN)
    whole_bodies = slow.nullity % RIGID_MOTIONS == 0
    return slow.sensitivity < SPOILT and (
        whole_bodies or slow.sensitivity * _MOST_HIDDEN < slow.precision
    )


def evidence_of(modes: Problem, system: System, digits: int, hung: bool = False) -> Evidence:
    """`modes` is the system's own problem, or the modal one of a structure. Of a `hung` one, the
    user expects slow true modes."""
    known, shown = modes.description.precision, isinstance(digits, AtMost)
    for seen in ever_higher(modes):
        tiny = int(np.cumprod(seen.shares <= _MOST_HIDDEN).sum())
        sizes = np.r_[abs(seen.poles), seen.beyond]
        # Beyond the last pole, all others may be out of sight or still be of the same kind.
        unfinished = np.isnan(seen.beyond) or (seen.poles.real > 0).any()
        clear = sizes[1:] >= _GAP_OF_NOISE * sizes[:-1]
        if tiny < len(seen.poles) or (clear.size and clear[-1]) or not unfinished:
            break
    zeros, by_gap, undecided = 0, 0, 0.0
    for count in map(int, np.flatnonzero(clear) + 1):
        # In an unknown form of a structure, each mode has two poles.
        if count > tiny and (count != 2 * tiny or modes.pencil.hermitian):
            continue
        gap, growing = (
            sizes[count] / max(sizes[count - 1], 1e-300),
            seen.poles[zeros:count].real > 0,
        )
        noise = seen.nullity > zeros or 0 < growing.sum() < len(growing)
        noise = noise or (shown and _rows_scatter(system, seen.shares[:tiny][:count].max()))
        needed = _GAP_OF_GROWTH if growing.all() else _gap_of_decay(system, hung)
        if noise or (shown and gap >= needed):
            zeros, by_gap, undecided = count, 0 if noise else count, 0.0
        elif shown and gap >= _GAP_OF_GROWTH:
            undecided = float(np.sqrt(sizes[count] * sizes[count - 1]))
    own = max(_MARGIN * seen.shares[:tiny][:zeros].max(initial=0), DOUBLE_PRECISION)
    others = seen.poles[zeros:].real
    # Short numbers may be exact ones. Modes that rounding had decided would not all decay.
    if zeros > seen.nullity or (shown and zeros < seen.nullity and (others < 0).all()):
        known = float(own)
    doubtful = undecided or (system._structure and (not zeros or (others > 0).any()))
    share = float(seen.shares[zeros]) if shown and doubtful and zeros < tiny else 0.0
    return Evidence(known, undecided, by_gap, share if share > known and not hung else 0.0)


def _rows_scatter(system: System, share: float) -> bool:
    """Whether a translation shows rounding errors that explain a mode of this share. With no mesh
    to name one, the usual orders of the unknowns are tried."""
    K = system._equations.K
    motions = (np.resize(pattern, K.shape[0]) for pattern in _TRANSLATIONS)
    found = filter(None, (balanced_digits(K, 1.0 * motion) for motion in motions))
    return any(share <= _MARGIN * precision_of(digits) for digits in found)


def _gap_of_decay(system: System, hung: bool) -> float:
    """A leak in a model of first order can be as small as it likes."""
    if hung or not system._structure:
        return np.inf
    return _GAP_IF_CONDENSED if is_condensed(system) else _GAP_OF_DECAY
