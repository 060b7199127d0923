"""What stands between a wrong reduction and the user."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
import reference
import rirka
import scipy.sparse as sp
from models import convection, random_stable, with_extra_states
from numpy.testing import assert_allclose
from rirka import AccuracyWarning, ConvergenceWarning, System
from rirka._prepare.descriptor import Infinity
from rirka._reduce import job
from scipy import signal

pytestmark = pytest.mark.numerical


def scale_outputs(monkeypatch, factor):
    """Stands for a fault in any step behind the core."""
    restore = Infinity.restore

    def spoilt(step, reduced):
        rom = reduced.rom
        return restore(step, replace(reduced, rom=System(rom.A, rom.B, factor * rom.C)))

    monkeypatch.setattr(Infinity, "restore", spoilt)


@pytest.mark.parametrize("system", [random_stable(0), convection(60)], ids=["small", "large"])
@pytest.mark.parametrize(
    "goal", [{}, {"match_dc": True}, {"output_weights": [1, 50]}, {"band": (1, 30)}]
)
def test_a_wrong_model_is_caught(monkeypatch, system, goal):
    scale_outputs(monkeypatch, 1.1)
    with pytest.warns(ConvergenceWarning) as caught:
        result = rirka.reduce(system, error=1e-4, **goal)
    assert not result.converged
    assert any("a fresh solve shows" in str(warning.message) for warning in caught)
    assert result.error_estimate > 1e-3


def test_a_right_one_costs_no_factorization():
    result = rirka.reduce(convection(60), 6)
    assert result.factorizations == result.history[-1].factorizations


def test_a_model_worse_than_none_is_not_converged(monkeypatch):
    scale_outputs(monkeypatch, 30)
    with pytest.warns(ConvergenceWarning) as caught:
        result = rirka.reduce(convection(8), 4)
    assert not result.converged
    assert "worse than none" in str(caught[0].message)


def test_exact_is_claimed_only_when_checked(monkeypatch):
    reduce_in_core = job.reduce_in_core

    def claiming(problem, settings):
        found = reduce_in_core(problem, replace(settings, order=3))
        return replace(found, exact=True, estimate=0.0)

    monkeypatch.setattr(job, "reduce_in_core", claiming)
    with pytest.warns(AccuracyWarning) as caught:
        result = rirka.reduce(convection(30), 6)
    assert (len(caught), result.converged) == (1, False)
    assert "exact" not in result.message


@pytest.mark.parametrize("pole", [-1e-6, -1e-13])
@pytest.mark.parametrize("k", [6, 25])
def test_a_slow_pole_that_hides_the_rest_is_named(k, pole):
    rest = convection(k)
    system = with_extra_states(rest, pole)
    with pytest.warns(rirka.SlowPoleWarning, match="--keep-below"):
        result = rirka.reduce(system, error=1e-2)
    assert result.rom.order == 1
    assert "keep_below" in result.notes[0]
    kept = rirka.reduce(system, error=1e-2, keep_below=1e-3).rom
    assert reference.h2_error(rest, System(kept.A[1:, 1:], kept.B[1:], kept.C[:, 1:])) <= 1e-2
    assert "keep_below" in rirka.reduce(system, 1, method="r-irka").notes[0]


@pytest.mark.filterwarnings("ignore::rirka.SlowPoleWarning")
@pytest.mark.parametrize("k", range(5, 11))
def test_rounding_at_higher_orders_does_not_hide_the_lowest(k):
    systems = (with_extra_states(convection(k), -pole) for pole in np.geomspace(1e-14, 1e-12, 5))
    assert {rirka.reduce(system, error=1e-2).rom.order for system in systems} == {1}


@pytest.mark.parametrize("fault", [np.linalg.LinAlgError, rirka.SingularShiftError])
def test_no_failure_of_our_own_steps_passes_as_it_is(monkeypatch, fault):
    def failing(*_):
        raise fault

    monkeypatch.setattr(Infinity, "restore", failing)
    with pytest.raises(rirka.RirkaError, match="broke down") as error:
        rirka.reduce(convection(5), 2)
    assert not isinstance(error.value, fault)


def test_a_rest_that_is_missing_is_one_warning_and_no_success(cli):
    rirka.save("model.mat", with_extra_states(convection(6), -1e-9))
    status, printed, errors = cli("reduce", "model.mat", "--error", 1e-2, "--h2-error", "--json")
    (line,) = (line for line in errors.splitlines() if "keep-below" in line or "warning" in line)
    assert (status, json.loads(printed)["converged"]) == (1, False)
    assert line == f"rirka: warning: {json.loads(printed)['message']}"
    remedy = re.search(r"--keep-below (\S+)", line)[1]
    status, _, errors = cli("reduce", "model.mat", "--error", 1e-2, "--keep-below", remedy)
    assert (status, "warning" in errors) == (0, False)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("rates", "order"), [([1, 2], 3), (np.linspace(1, 3, 9), 5)])
def test_a_right_model_with_a_very_slow_pole_gets_no_warning(rates, order):
    rates = np.r_[1e-13, rates]
    result = rirka.reduce(System(-np.diag(rates), rates**0, rates**0), order)
    s = 1j * np.r_[0, np.logspace(-16, 2, 37)]
    assert_allclose(result.rom.transfer(s).ravel(), (1 / (s[:, None] + rates)).sum(axis=1), 1e-2)


@pytest.mark.parametrize("kind", [(6, 1, "highpass"), (4, [1, 10], "bandpass")])
def test_no_response_at_rest_gets_no_note(kind):
    model = signal.ZerosPolesGain(*signal.butter(*kind, analog=True, output="zpk"))
    result = rirka.reduce(model, len(model.poles))
    assert (result.dc_error < 1e-6, result.notes) == (True, ())


@pytest.mark.parametrize("weights", [None, "equal"])
@pytest.mark.parametrize("dead", [{297: 1, 303: -1}, {299: 1e6, 301: -1e6}])
def test_a_port_that_a_symmetry_silences_does_no_harm(weights, dead):
    one = np.eye(601)
    steps, b = np.diff(one, axis=0), one[300] + 0.3 * (one[295] + one[305])
    A = sp.csc_array(-steps.T @ steps - 0.01 * one)
    C = np.array([one[300], one[308], sum(size * one[k] for k, size in dead.items())])
    live, whole = (
        rirka.reduce(System(A, b, rows), 6, output_weights=weights) for rows in (C[:2], C)
    )
    assert whole.error_estimate == pytest.approx(live.error_estimate, 0.2)
    assert np.isnan(whole.channel_errors[2, 0])
    assert not any("output 2" in note for note in whole.notes)
