import numpy as np
import pytest
import reference
import rirka
from matplotlib.figure import Figure
from models import convection, oscillators
from numpy.testing import assert_allclose
from rirka import plot
from support.export_files import write_export


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize("system", [convection(6), convection(26)], ids=["dense", "sparse"])
def test_response_draws_the_gains(system, ax):
    rom = rirka.reduce(system, 3).rom
    assert plot.response(system, rom, ax) is ax
    omega = ax.lines[0].get_xdata()[::60]
    full, reduced = (
        np.array([reference.transfer(s, 1j * w) for w in omega]) for s in (system, rom)
    )
    for line, values in zip(ax.lines, (full, reduced, full - reduced), strict=True):
        assert_allclose(line.get_ydata()[::60], np.linalg.norm(values, 2, axis=(1, 2)), 1e-6)


@pytest.mark.parametrize("count", [20, 310], ids=["dense", "sparse"])
def test_the_grid_catches_resonances_that_the_reduced_model_lacks(count, ax):
    system = oscillators(count, damping=1e-3)
    plot.response(system, rirka.reduce(system, 2), ax)
    peaks = abs(system.poles(20).imag)
    assert abs(ax.lines[0].get_xdata()[:, None] / peaks - 1).min(axis=0).max() < 1e-6


def test_the_other_pictures_draw_their_data():
    system = convection(22)
    result = rirka.reduce(system, 4)
    axes = Figure().subplots(4)
    plot.convergence(result, axes[0])
    assert_allclose(axes[0].lines[0].get_ydata(), [step.change for step in result.history])
    x, y = plot.shifts(result, axes[1]).lines[0].get_data()
    assert reference.set_distance(x + 1j * y, result.shifts) < 1e-9
    ends = [line.get_ydata()[-1] for line in plot.step(system, result, axes[2], input=1).lines[::2]]
    assert_allclose(ends, reference.transfer(system, 0)[:, 1], 0.05)
    assert list(plot.error_vs_order([1, 2], [0.5, 0.1], axes[3]).lines[0].get_ydata()) == [0.5, 0.1]


def test_the_phase_and_hertz(ax, tmp_path):
    K = 1e6 * np.array([[5.0, -1, -2, 0], [-1, 6, 0, -3], [-2, 0, 7, -1], [0, -3, -1, 9]])
    path, (drive, sense) = write_export("calculix", tmp_path, K, np.eye(4))
    system = rirka.load(path, drive=[drive], sense=[sense], rayleigh=(50, 0))
    hertz, degrees = plot.phase(system, rirka.reduce(system, 4), ax).lines[0].get_data()
    values = system.transfer(2j * np.pi * hertz).ravel()
    assert_allclose(np.exp(1j * np.radians(degrees)), values / abs(values), atol=1e-6)
    assert ax.get_xlabel() == "frequency (Hz)"


def test_no_title_covers_an_exponent():
    system = oscillators(20, damping=1e-2)
    system = rirka.System(1e5 * system.A, system.B, 1e-9 * system.C, E=system.E)
    figure = plot.overview(system, rirka.reduce(system, 6))
    figure.draw_without_rendering()
    marked = [ax for ax in figure.axes if ax.yaxis.get_offset_text().get_text()]
    assert marked
    for ax in marked:
        assert not ax.title.get_window_extent().overlaps(ax.yaxis.offsetText.get_window_extent())
