"""FMUs and SPICE subcircuits in the programs that read them, and both chains from end to end."""

import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
import rirka
import scipy.linalg as la
from fmpy.validation import validate_fmu
from models import random_stable
from numpy.testing import assert_allclose
from rirka import System
from support.drawn import line

DECK = Path(__file__).parent.parent / "docs" / "bracket.inp"
ODD_NAMES = ['<a href="&">', "x\n.end */ ü"]


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def step_response(path, times, kind="CoSimulation"):
    """To ones at all inputs."""
    variables = fmpy.read_model_description(path).modelVariables
    ones = {v.name: 1.0 for v in variables if v.causality == "input"}
    table = fmpy.simulate_fmu(
        str(path),
        fmi_type=kind,
        stop_time=times[-1],
        output_interval=times[1],
        start_values=ones,
        relative_tolerance=1e-10,
    )
    return np.array(table.tolist())[: len(times), 1:]


@needs("cc")
@pytest.mark.parametrize(("kind", "tolerance"), [("CoSimulation", 1e-10), ("ModelExchange", 1e-6)])
def test_an_fmu_simulates_like_the_model(tmp_path, kind, tolerance):
    plain = random_stable(0, 8, mass=True)
    system = System(plain.A, plain.B, plain.C, np.eye(2), plain.E).named(ODD_NAMES, ODD_NAMES)
    path, times = tmp_path / "2 int.fmu", np.linspace(0, 4, 33)
    rirka.save(path, system)
    assert validate_fmu(str(path)) == []
    expected = system.simulate(times, np.ones((33, 2)))
    assert_allclose(
        step_response(path, times, kind), expected, atol=tolerance * abs(expected).max()
    )
    assert fmpy.read_model_description(path).modelVariables[0].description == ODD_NAMES[0]


def test_an_fmu_without_a_compiler_says_so(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("CC", "no-such-compiler")
    rirka.save(tmp_path / "rom.fmu", random_stable(0, 3))
    assert "no binary" in caplog.text
    assert "sources/model.c" in zipfile.ZipFile(tmp_path / "rom.fmu").namelist()


@pytest.mark.parametrize("output", ["rom.fmu", "rom.cir"])
def test_what_a_format_cannot_hold_is_refused_first(cli, monkeypatch, output):
    rirka.save("complex.mat", random_stable(0, complex_=True))
    monkeypatch.setattr("rirka._reduce.driver.fit_for", None)
    status, _, errors = cli("reduce", "complex.mat", "-r", 4, "-o", output)
    assert status == 2
    assert "complex" in errors


def ac_response(circuit, low, high):
    """The frequencies, and both outputs for the first input."""
    deck = f"""test
.include {circuit.name}
V1 a 0 dc 0 ac 1
X1 a 0 p q 0 {circuit.stem}
.control
set numdgt=15
ac dec 5 {low} {high}
wrdata ac.txt v(p) v(q)
quit
.endc
.end
"""
    (circuit.parent / "deck.sp").write_text(deck)
    subprocess.run(
        ["ngspice", "-b", "deck.sp"], cwd=circuit.parent, check=True, capture_output=True
    )
    table = np.loadtxt(circuit.parent / "ac.txt")
    return 2j * np.pi * table[:, 0], table[:, [1, 4]] + 1j * table[:, [2, 5]]


@needs("ngspice")
def test_from_a_circuit_to_ngspice(cli, tmp_path):
    rirka.save("line.mat", line(40, 1.0, np.random.default_rng(0))[0])
    for output in ("rom.cir", "rom.mat"):
        assert cli("reduce", "line.mat", "-r", 10, "--passive", "-o", output)[0] == 0
    points, simulated = ac_response(tmp_path / "rom.cir", 1e6, 1e11)
    assert_allclose(simulated, rirka.load("rom.mat").transfer(points)[:, :, 0], rtol=1e-6)


@needs("ngspice")
def test_a_subcircuit_with_a_polynomial_part(tmp_path):
    plain = random_stable(0, 6, mass=True)
    A, E = la.block_diag(plain.A[:4, :4], np.eye(2)), la.block_diag(plain.E[:4, :4], np.eye(2, k=1))
    system = System(A, plain.B, plain.C, np.eye(2), E).named(ODD_NAMES, ODD_NAMES)
    rirka.save(tmp_path / "rom.cir", system)
    points, simulated = ac_response(tmp_path / "rom.cir", 1e-2, 1e2)
    assert_allclose(simulated, system.transfer(points)[:, :, 0], rtol=1e-6)


@needs("ccx")
@needs("cc")
def test_from_calculix_to_an_fmu(cli):
    deck = DECK.read_text()
    Path("bracket.inp").write_text(deck)
    Path("modes.inp").write_text(deck.replace(", SOLVER=MATRIXSTORAGE", ""))
    for job in ("bracket", "modes"):
        subprocess.run(["ccx", job], check=True, capture_output=True)
    rows = re.findall(r"(?m)^ +\d+ +\S+ +\S+ +(\S+) +0\.0+E\+00$", Path("modes.dat").read_text())
    modes = np.array(rows[:6], float)
    ports = ("--drive", "41.3", "--sense", "44.3", "--damping-ratio", "0.002@50,2000")
    status, output, _ = cli("reduce", "bracket.sti", *ports, "-r", 12, "-o", "bracket.fmu")
    assert status == 0
    assert "44.3" in output

    times = np.arange(2**14) / (8 * modes[-1])
    motion = step_response("bracket.fmu", times)[:, 0]
    spectrum = abs(np.fft.rfft(np.diff(motion) * np.hanning(len(times) - 1), 2**18))
    hertz = np.fft.rfftfreq(2**18, times[1])
    inner = spectrum[1:-1]
    peaks = (inner > spectrum[:-2]) & (inner > spectrum[2:]) & (inner > 0.02 * inner.max())
    assert hertz[np.argmax(spectrum)] == pytest.approx(modes[0], rel=5e-3)
    assert abs(hertz[1:-1][peaks][:, None] / modes - 1).min(axis=0).round(2).tolist().count(0) >= 2
