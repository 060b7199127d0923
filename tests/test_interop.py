import subprocess
import sys

import control
import numpy as np
import pytest
import reference
import rirka
import scipy.signal
from models import convection, random_stable
from numpy.testing import assert_allclose
from pymor.models.iosys import LTIModel, SecondOrderModel
from rirka._model.foreign import as_system
from scipy import signal

SYSTEM = random_stable(3, 12, mass=True)


def test_exports_keep_the_transfer_function():
    expected = reference.transfer(SYSTEM, 2j)
    space = SYSTEM.to_scipy()
    assert_allclose(SYSTEM.to_control()(2j), expected)
    assert_allclose(SYSTEM.to_pymor().transfer_function.eval_tf(2j), expected)
    assert_allclose(
        space.C @ np.linalg.solve(2j * np.eye(12) - space.A, space.B) + space.D, expected
    )


@pytest.mark.parametrize("system", [SYSTEM, convection(5)])
@pytest.mark.parametrize("export", ["to_control", "to_scipy", "to_pymor"])
def test_foreign_models_reduce_as_they_are(system, export):
    rom = rirka.reduce(getattr(system, export)(), 4).rom
    assert_allclose(rom.transfer(1j), rirka.reduce(system, 4).rom.transfer(1j), 1e-7)


def test_transfer_functions():
    for model in (
        scipy.signal.lti([1], [1, 3]),
        scipy.signal.lti([], [-3], 1),
        control.tf([1], [1, 3]),
    ):
        assert rirka.h2_norm(model) == pytest.approx(6**-0.5)


@pytest.mark.parametrize(
    "model",
    [
        control.ss(-0.5, 1, 1, 0, dt=0.1),
        control.ss(-0.5, 1, 1, 0, dt=True),
        scipy.signal.dlti([1], [1, 0.5]),
        LTIModel.from_matrices(-np.eye(1) / 2, np.eye(1), np.eye(1), sampling_time=1),
    ],
)
def test_discrete_time_is_taken(model):
    rom = rirka.reduce(model, 1).rom
    assert rom.dt
    assert_allclose(rom.transfer(2.0), [[0.4]])


def test_discrete_time_is_returned():
    rom = rirka.reduce(control.ss(-0.5, 1, 1, 0, dt=0.1), 1).rom
    assert rom.to_control().dt == rom.to_scipy().dt == rom.to_pymor().sampling_time == 0.1


def test_small_coefficients_survive():
    poles, zeros = -np.array([1e-5, 3e-5, 1e-4, 3e-4, 1e-3]), -np.array([2e-5, 2e-4])
    gain, s = 1e-3 * np.prod(-poles) / np.prod(-zeros), 1e-4j
    for model in (control.zpk(zeros, poles, gain), scipy.signal.ZerosPolesGain(zeros, poles, gain)):
        expected = gain * np.prod(s - zeros) / np.prod(s - poles)
        assert_allclose(rirka.reduce(model, 5).rom.transfer(s), [[expected]], rtol=1e-7)


def test_a_second_order_model_of_pymor():
    M, damping, K, B = np.diag([1.0, 2]), np.diag([0.1, 0.3]), np.diag([3.0, 1]), np.ones((2, 1))
    model = SecondOrderModel.from_matrices(M, damping, K, B, B.T, 2 * B.T)
    expected = model.transfer_function.eval_tf(1j)
    assert_allclose(rirka.reduce(model, 4).rom.transfer(1j), expected)


def test_lossy_exports_are_refused():
    with pytest.raises(rirka.InvalidSystemError, match="imaginary"):
        rirka.System(-1 + 1j, 1, 1).to_control()
    with pytest.raises(rirka.InvalidSystemError, match="singular"):
        rirka.System(-1, 1, 1, E=0).to_scipy()


def test_extras_stay_optional(monkeypatch):
    code = "import rirka, sys; rirka.reduce(rirka.System(-1, 1, 1), 1); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"control", "pymor", "matplotlib", "h5py", "pyamg", "mpi4py"} & set(loaded)
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(rirka.RirkaError, match="pip install control"):
        SYSTEM.to_control()


@pytest.mark.parametrize("form", ["polynomials", "roots", "control"])
def test_an_improper_transfer_function_is_kept(form):
    zeros, poles = [-1, -1, -2, -5, -9, -20, -3], [0, -1.5, -4, -11, -30]
    top, bottom = 2 * np.poly(zeros), np.poly(poles)
    model = {
        "polynomials": scipy.signal.TransferFunction(top, bottom),
        "roots": scipy.signal.ZerosPolesGain(zeros, poles, 2),
        "control": control.tf(top, bottom),
    }[form]
    with pytest.raises(rirka.InvalidSystemError, match=r"improper.*keep_unstable"):
        rirka.reduce(model, 6)
    rom, s = rirka.reduce(model, 7, keep_unstable=True).rom, np.array([0.1j, 10j, 3e3j])
    assert_allclose(rom.transfer(s)[:, 0, 0], np.polyval(top, s) / np.polyval(bottom, s), 1e-2)
    with pytest.raises(rirka.InvalidSystemError, match="not causal"):
        rirka.reduce(scipy.signal.TransferFunction(top, bottom, dt=1), 6, keep_unstable=True)


@pytest.mark.parametrize("cutoff", [1e-3, 1, 2e9 * np.pi])
@pytest.mark.parametrize(
    "design",
    [
        lambda w: signal.bessel(16, w, analog=True, output="zpk"),
        lambda w: signal.ellip(7, 1, 60, w, "highpass", analog=True, output="zpk"),
        lambda w: (-w * np.r_[1:7, 1 + 2j, 1 - 2j], -w * np.r_[0, 0.5, 8:12], 3 / w**2),
        lambda w: (-w * np.r_[1 + 1j], -w * np.r_[2 + 3j, 1], 2j * w),
    ],
    ids=["all poles", "elliptic", "improper", "complex"],
)
def test_zeros_poles_and_gain_at_any_frequency(design, cutoff):
    zeros, poles, gain = design(cutoff)
    s = 1j * cutoff * np.logspace(-2, 1, 50)[:, None]
    exact = gain * (s - zeros).prod(axis=1) / (s - poles).prod(axis=1)
    system = as_system(signal.ZerosPolesGain(zeros, poles, gain))
    assert_allclose(system.transfer(s).ravel(), exact, 1e-7, 1e-10 * abs(exact).max())
    if not len(zeros):
        rom = rirka.reduce(system, 10).rom
        assert abs(rom.transfer(s).ravel() - exact).max() < 1e-3
