"""The general form, which the core finds by itself. The other forms start from it."""

from dataclasses import replace

import numpy as np

from ..._model.system import System
from ..._prepare.discrete import to_z
from ..._prepare.pipeline import Prepared
from ..job import Job
from ..outcome import SOLVED, Found
from .refit import optimum


def exact_at_rest(free_feedthrough: bool) -> str:
    gained = ", and for that the model has gained a feedthrough (unless feedthrough=False)"
    return "the steady state is exact" + gained * free_feedthrough


class Fit:
    def __init__(self, system: System, job: Job) -> None:
        #: What is to be prepared, and the states that its kept part may take.
        self.system, self.room = system, float(job.settings.order)
        self._job = job

    def __call__(self, prepared: Prepared) -> Found:
        """With the model in the terms of `system`."""
        return restored(prepared, optimum(prepared, self._job))

    def completed(self, found: Found) -> Found:
        """In the terms of the user's model."""
        return found


def restored(prepared: Prepared, found: Found) -> Found:
    kept, dt, additions = prepared.kept, prepared.system.dt, []
    poles = kept.own_poles if kept else np.zeros(0)
    if kept and kept.states:
        parts = {
            f"{len(poles)} pole{'s' * (len(poles) != 1)}": len(poles),
            "the damping of the free motion": len(kept.poles) > len(poles),
            "a polynomial part": prepared.polynomial,
        }
        names = " and ".join(name for name, present in parts.items() if present)
        additions.append(f"kept {names} exactly, in {kept.states} states")
        poles = np.r_[to_z(poles), [-1] * (kept.states - len(kept.poles))] if dt else poles
    final, request = prepared.restore(found.reduced), prepared.request
    free = request.frees_feedthrough(prepared.feedthrough)
    if prepared.is_sampled and not free:  # to the last bit
        final = replace(final, rom=final.rom._rebuilt(None, D=prepared.feedthrough))
    return replace(
        found,
        final=final,
        proved=prepared.proves_stability(found.findings),
        kept_poles=list(poles),
        additions=additions
        + [exact_at_rest(free)] * (request.norm.step and not found.dc_error > SOLVED),
    )
