"""Classes of model and goals in combination."""

from dataclasses import replace

import numpy as np
import pytest
import reference
import rirka
import scipy.signal
from numpy.linalg import norm
from rirka import System
from support import combined
from support.classes import draw, faults
from support.drawn import beam_matrices

pytestmark = pytest.mark.numerical


@pytest.mark.parametrize("seed", range(5000, 5036))
@pytest.mark.thorough
def test_drawn_combinations(seed):
    drawn = draw(seed)
    assert faults(drawn) == [], drawn.label


@pytest.mark.parametrize("seed", range(len(combined.KINDS)), ids=combined.KINDS)
@pytest.mark.thorough
def test_pairs_and_triples_of_options(seed):
    assert combined.faults(combined.draw(seed)) == []


def test_a_fit_in_a_band_leaves_a_double_pole():
    assert combined.faults(combined.draw(256)) == []


def test_a_structures_highest_mode_may_stand_for_many():
    assert combined.faults(combined.draw(148)) == []


def test_their_judge_notices_an_option_that_is_ignored(monkeypatch):
    reduce = rirka.reduce
    monkeypatch.setattr(rirka, "reduce", lambda model, order, **_: reduce(model, order))
    found = combined.faults(combined.draw(combined.KINDS.index("match_dc + second_order")))
    assert {"form lost", "steady state off"} <= {fault.partition(":")[0] for fault in found}


def test_the_judge_notices_another_model():
    drawn = draw(1)
    own = drawn.system
    other = System(own.A, own.B, 1.5 * own.C, E=own.E, dt=own.dt)
    assert any("estimate off" in fault for fault in faults(replace(drawn, system=other)))


def gap(system, rom, points):
    full, reduced = (np.array([reference.transfer(m, s) for s in points]) for m in (system, rom))
    return norm(full - reduced) / norm(full)


@pytest.mark.parametrize("taps", [17, 65])
def test_a_band_of_an_fir_filter(taps):
    h, edge = scipy.signal.firwin(taps, 8 / taps), 8 * np.pi / taps
    system = System(np.eye(taps - 1, k=-1), np.eye(taps - 1, 1), h[1:], h[0], dt=1)
    rom = rirka.reduce(system, 8, band=(0, edge)).rom
    assert gap(system, rom, np.exp(1j * np.linspace(0, edge, 50))) < 1e-3


@pytest.mark.parametrize("n", [28, 320])
@pytest.mark.parametrize("low", [0, 0.1])
def test_a_band_beside_an_integrator(n, low):
    steps = np.eye(n)[:-1] - np.eye(n)[1:]
    system = System(-n * steps.T @ steps, np.eye(n)[0], np.eye(n)[n // 3], E=np.eye(n) / n)
    result = rirka.reduce(system, 4, band=(low, 10), keep_unstable=True)
    assert list(result.kept_poles) == [0]
    assert gap(system, result.rom, 1j * np.linspace(0.1, 10, 20)) < 1e-4


def test_a_band_claims_no_more_than_rounding_allows():
    M, K = (
        P[2:, 2:] for P in beam_matrices(np.full(400, 1 / 400), np.full(400, 175.0), np.ones(400))
    )
    tip = np.eye(800)[-2]
    system = System.from_second_order(M, M + 1e-6 * K, K, tip, tip)
    with pytest.warns(rirka.AccuracyWarning, match="rounding can change its response"):
        result = rirka.reduce(system, 6, band=(0, 100))
    assert "exact" not in result.message
