"""The steady state, weights, a band and passivity: each guarantee by plain dense formulas."""

import json

import numpy as np
import pytest
import reference
import rirka
import scipy.linalg as la
from models import convection, oscillators, random_stable, with_extra_states
from numpy.testing import assert_allclose
from rirka import System
from scipy.integrate import trapezoid
from support import balanced
from support.drawn import line

pytestmark = pytest.mark.numerical
SEEDS = range(6)


def drawn(seed):
    return [random_stable(seed, mass=True), convection(16, seed=seed), oscillators(20, 0.03, seed)][
        seed % 3
    ]


def transient(system):
    A, B, C = balanced.standard(system)
    return System(A, la.solve(A, B), C)


def responses(system, frequencies):
    A, B, C = balanced.standard(system)
    poles, X = la.eig(A)
    return C @ X / (1j * frequencies[:, None, None] - poles) @ la.solve(X, B) + system.D


def band_error(system, rom, band):
    frequencies = np.linspace(*band, 8001)
    full = responses(system, frequencies)
    parts = full - responses(rom, frequencies), full, full - system.D
    gap, *sizes = (trapezoid((abs(H) ** 2).sum(axis=(1, 2))) for H in parts)
    return np.sqrt(gap / min(sizes))


def least_resistance(system, frequencies):
    H = responses(system, np.r_[frequencies, abs(system.poles().imag)])
    return np.linalg.eigvalsh(H + H.conj().swapaxes(1, 2)).min()


@pytest.mark.parametrize("seed", SEEDS)
def test_match_dc(seed):
    system = drawn(seed)
    result = rirka.reduce(system, 6, match_dc=True)
    assert_allclose(reference.transfer(result.rom, 0), reference.transfer(system, 0), rtol=1e-9)
    assert reference.hermite_defect(transient(system), transient(result.rom)) < 1e-6
    error = reference.h2_error(transient(system), transient(result.rom))
    assert rirka.h2_error(system, result, match_dc=True) == pytest.approx(error, 1e-2, 1e-6)
    assert "feedthrough" in result.message


@pytest.mark.parametrize("seed", SEEDS)
def test_what_the_error_hides_is_reported(seed):
    system = drawn(seed)
    result = rirka.reduce(system, 4)
    full, reduced = (reference.transfer(model, 0) for model in (system, result.rom))
    assert result.dc_error == pytest.approx(la.norm(full - reduced) / la.norm(full), rel=1e-2)
    first = (System(m.A, m.B[:, 0], m.C[0], E=m.E) for m in (system, result.rom))
    assert result.channel_errors[0, 0] == pytest.approx(reference.h2_error(*first), rel=0.1)


def test_notes_name_the_remedy(cli):
    poles = -np.logspace(-4, 4, 9)
    rirka.save("ladder.mat", System(np.diag(poles), np.ones(9), -poles))
    status, _, notes = cli("reduce", "ladder.mat", "--error", 1e-2)
    assert status == 0
    assert "--match-dc" in notes
    output = cli("reduce", "ladder.mat", "--error", 1e-2, "--match-dc", "--json")[1]
    assert json.loads(output)["dc_error"] < 1e-12


@pytest.mark.parametrize("seed", SEEDS)
def test_equal_weights_do_not_depend_on_units(seed):
    system = drawn(seed)
    system = System(system.A, system.B, system.C, E=system.E)
    inputs, outputs = (
        np.geomspace(1e-6, 1e5, system.inputs),
        np.geomspace(1e4, 1e-7, system.outputs),
    )
    scaled = System(system.A, system.B * inputs, outputs[:, None] * system.C, E=system.E)
    first, second = (
        rirka.reduce(model, 6, input_weights="equal", output_weights="equal").rom.transfer(1j)
        for model in (system, scaled)
    )
    assert_allclose(second / inputs / outputs[:, None], first, rtol=1e-4)


def test_given_weights():
    system, weights = random_stable(0), np.array([1.0, 50.0])
    rom = rirka.reduce(system, 5, output_weights=weights).rom
    weighted = (System(m.A, m.B, weights[:, None] * m.C, E=m.E) for m in (system, rom))
    assert reference.hermite_defect(*weighted) < 1e-7


@pytest.mark.parametrize("seed", SEEDS)
def test_band(seed):
    system = drawn(seed)
    band = tuple(np.quantile(abs(system.poles()), [0.3, 0.7]))
    result = rirka.reduce(system, 4, band=band)
    error = band_error(system, result.rom, band)
    assert result.converged
    assert result.rom.poles().real.max() < 0
    assert error < band_error(system, rirka.reduce(system, 4).rom, band)
    assert result.error_estimate == pytest.approx(error, rel=0.1)
    assert rirka.h2_error(system, result, band=band) == pytest.approx(error, rel=1e-2)


def test_a_high_band_of_a_solid():
    system, band = rirka.examples.get("solid", 3000), (1e5, 1.2e5)
    result = rirka.reduce(system, error=1e-3, band=band)
    points = 1j * np.linspace(*band, 9)
    full = system.transfer(points)
    assert la.norm(full - result.rom.transfer(points)) < 3e-3 * la.norm(full)
    assert result.factorizations <= 4


@pytest.mark.parametrize("seed", SEEDS)
def test_passive(seed):
    system, truth = line(40, 1.0, np.random.default_rng(seed))
    frequencies = np.geomspace(1e6, 1e13, 4000)
    plain, result = rirka.reduce(system, 10), rirka.reduce(system, 10, passive=True)
    assert result.converged
    assert result.rom.poles().real.max() < 0
    assert least_resistance(result.rom, frequencies) >= 0
    assert (least_resistance(plain.rom, frequencies) < 0) == ("--passive" in plain.message)
    assert truth.error_of(result.rom) == pytest.approx(result.error_estimate, rel=1e-2)
    assert result.error_estimate < 1.2 * plain.error_estimate


def test_an_active_model_is_refused_with_its_frequency():
    system = System(np.diag([-1.0, -3, -10]), np.ones(3), [2, -9, 8])
    with pytest.raises(rirka.InvalidSystemError, match="not passive: at the frequency") as refusal:
        rirka.reduce(system, 2, passive=True)
    frequency = float(str(refusal.value).split("frequency ")[1].split()[0])
    assert system.transfer(1j * frequency)[0, 0].real < 0


def test_goals_combine():
    stable = random_stable(1)
    system = with_extra_states(stable, 0.5)
    goals = {"keep_unstable": True, "match_dc": True, "output_weights": "equal"}
    result = rirka.reduce(system, error=1e-2, **goals)
    assert_allclose(result.rom.transfer(0), reference.transfer(system, 0), rtol=1e-8)
    assert rirka.h2_error(system, result, **goals) <= 1e-2
    sampled = System(la.expm(0.1 * stable.A), stable.B, stable.C, dt=0.1)
    for more in ({}, {"band": (0, 5)}):
        rom = rirka.reduce(sampled, 4, match_dc=True, **more).rom
        assert_allclose(rom.transfer(1), reference.transfer(sampled, 1), rtol=1e-8)


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ({"band": (2, 1)}, "band"),
        ({"band": (1, 2), "method": "irka"}, "method"),
        ({"band": (1, 2), "passive": True}, "passive"),
        ({"match_dc": True, "passive": True}, "passive"),
        ({"output_weights": [1, 2, 3]}, "output_weights"),
        ({"input_weights": [1, -1]}, "input_weights"),
    ],
)
def test_meaningless_goals_are_refused(goal, words):
    with pytest.raises(rirka.InvalidSystemError, match=words):
        rirka.reduce(random_stable(0), 4, **goal)
