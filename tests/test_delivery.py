"""FMUs for other systems and with parameters, and subcircuits that load a circuit."""

import os
import re
import shlex
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
import rirka
import skrf
from fmpy.validation import validate_fmu
from models import random_stable
from numpy.testing import assert_allclose
from rirka import System
from skrf.vectorFitting import VectorFitting
from support.drawn import line
from test_simulators import needs, step_response
from varying import plate, random_values, rotor

pytestmark = pytest.mark.usefixtures("cli")
MODELS = {"plate": (plate, 4, 10), "rotor": (rotor, 4, 12)}


def binaries(path):
    return sorted(name for name in zipfile.ZipFile(path).namelist() if name.startswith("binaries"))


def ngspice(circuit, analysis, *probes):
    """A column for the time or the frequency, and one for each probe; and what it has printed."""
    control = f".control\nset numdgt=15\n{analysis}\nwrdata out.txt {' '.join(probes)}\nquit\n.endc"
    Path("deck.sp").write_text(f"test\n.include rom.cir\n{circuit}\n{control}\n.end\n")
    run = subprocess.run(["ngspice", "-b", "deck.sp"], check=True, capture_output=True, text=True)
    table = np.loadtxt("out.txt")
    values = table[:, 1::3] + 1j * table[:, 2::3] if analysis.startswith("ac") else table[:, 1::2]
    return table[:, 0], values, run.stdout + run.stderr


@pytest.fixture(scope="module", params=MODELS)
def varying(request):
    make, count, order = MODELS[request.param]
    model = make(np.random.default_rng(3), count)
    base = model.system.second_order or {"A": model.system.A, "E": model.system.E}
    ports = {"B": model.system.B[-len(base.get("B", model.system.B)) :, :1]}
    ports["C"] = ports["B"].T
    base = {**base, **ports}
    base.pop("Cv", None)
    system = System.from_second_order(**base) if "M" in base else System(**base)
    model = rirka.ParametricSystem(system, model.parameters)
    return model, rirka.reduce(model, order)


@needs("cc")
@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
@pytest.mark.thorough
def test_an_fmu_follows_the_full_model_at_two_values(varying, kind):
    model, result = varying
    rirka.save("rom.fmu", result)
    assert validate_fmu("rom.fmu") == []
    times = np.linspace(0, 5 / abs(result.shifts).min(), 41)
    for at in random_values(model, 2):
        options = {"stop_time": times[-1], "output_interval": times[1], "relative_tolerance": 1e-9}
        table = fmpy.simulate_fmu("rom.fmu", fmi_type=kind, start_values=at | {"u1": 1}, **options)
        for own, share in ((result.rom, 1e-5), (model, 0.1)):
            expected = own.at(**at).simulate(times, 1).ravel()
            assert_allclose(table["y1"][:41], expected, atol=share * abs(expected).max())
    with pytest.raises(Exception, match="fmi2SetReal"):
        fmpy.simulate_fmu("rom.fmu", start_values={model.parameters[0].name: 1e9})


@needs("ngspice")
def test_a_subcircuit_follows_the_full_model_at_two_values(varying):
    model, result = varying
    rirka.save("rom.cir", result, ports="impedance")
    names = re.findall(r" (\w+)=", Path("rom.cir").read_text())
    slowest = abs(result.shifts).min()
    for at in random_values(model, 2):
        values = " ".join(
            f"{name}={value:.17g}" for name, value in zip(names, at.values(), strict=True)
        )
        circuit = f"I1 0 a dc 0 ac 1\nX1 a 0 rom {values}"
        hertz, volts, _ = ngspice(circuit, f"ac dec 10 {slowest / 100} {slowest}", "v(a)")
        for own, share in ((result.rom, 1e-7), (model, 0.1)):
            expected = own.at(**at).transfer(2j * np.pi * hertz)[:, 0]
            assert_allclose(volts, expected, atol=share * abs(expected).max())


@needs("ngspice")
@pytest.mark.parametrize("ports", ["impedance", "admittance"])
def test_a_loaded_subcircuit_matches_the_full_model(cli, ports):
    system = line(40, 1.0, np.random.default_rng(0))[0]
    rirka.save("line.mat", system)
    words = ("--error", 1e-4, "--passive", "-o", "rom.cir", "--spice-ports", ports)
    assert cli("reduce", "line.mat", *words)[0] == 0
    slowest, size = abs(system.poles(1)[0]), abs(system.transfer(0)).max()
    ohms = size if ports == "impedance" else 1 / size
    farads = 1 / (slowest * ohms)
    circuit = f"I1 0 a dc 0 ac 1\nR1 a 0 {ohms}\nC1 b 0 {farads}\nX1 a b 0 rom"
    hertz, volts, _ = ngspice(circuit, f"ac dec 10 {slowest / 100} {slowest}", "v(a)", "v(b)")
    s = 2j * np.pi * hertz
    H = system.transfer(s)
    loads = np.array([np.diag([1 / ohms, own * farads]) for own in s])
    expected = np.linalg.inv(loads + (np.linalg.inv(H) if ports == "impedance" else H))[:, :, 0]
    assert_allclose(volts, expected, atol=2e-3 * abs(expected).max())


@pytest.mark.parametrize("ports", ["signal", "impedance", "admittance"])
def test_every_node_has_a_path_to_ground(ports):
    A, E = [[0, 1, 0, 0], [-4, -0.1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]], np.diag([1.0, 1, 0, 0])
    E[2, 3] = 1
    rirka.save("rom.cir", System(A, np.ones(4), np.ones(4), E=E), ports=ports)
    rows = [row.split() for row in Path("rom.cir").read_text().splitlines() if row[0].isalpha()]
    grounded = {"ref"}
    for _ in rows:
        for name, *nodes in (row[:3] for row in rows):
            grounded |= set(nodes) if name[0] in "RLVEH" and grounded & set(nodes) else set()
    assert {node for row in rows for node in row[1:3]} <= grounded


@needs("ngspice")
@pytest.mark.parametrize("A", [np.diag([0, -1e-3]), [[0, 1e-3], [0, 0]]], ids=["heat", "mass"])
def test_a_pole_at_zero_has_an_operating_point(A):
    system = System(A, [[1e-4], [1e-3]], [[1.0, 1.0]])
    rirka.save("rom.cir", system)
    circuit = "V1 a 0 pwl(0 0 100 1)\nX1 a p 0 rom"
    times, volts, printed = ngspice(circuit, "tran 100 2e4", "v(p)", "v(x1.x2)")
    assert "singular" not in printed
    assert len(times) < 1000
    assert_allclose(volts[-1, 0], system.simulate([0, 100, 2e4], [0, 1, 1])[-1], 1e-3)
    assert 0.05 < volts[-1, 1] < 50


def test_ports_of_the_wrong_kind_are_refused():
    with pytest.raises(rirka.InvalidSystemError, match="an output for each input"):
        rirka.save("rom.cir", System(-1, 1, [[1], [2]]), ports="impedance")
    with pytest.raises(rirka.InvalidSystemError, match="for a subcircuit"):
        rirka.save("rom.mat", System(-1, 1, 1), ports="admittance")


@needs("cc")
@pytest.mark.thorough
def test_two_fmus_link_into_one_program():
    for name in "ab":
        rirka.save(f"{name}.fmu", System(-1, 1, 1))
        zipfile.ZipFile(f"{name}.fmu").extractall(name)
    Path("main.c").write_text(
        "const char *rom_a_fmi2GetVersion(void), *rom_b_fmi2GetVersion(void);\n"
        "int main(void) { return *rom_a_fmi2GetVersion() + *rom_b_fmi2GetVersion(); }\n"
    )
    subprocess.run(["cc", "main.c", "a/sources/model.c", "b/sources/model.c"], check=True)
    assert subprocess.run(["./a.out"], check=False).returncode == 2 * ord("2")


@needs("cc")
def test_a_weak_input_keeps_its_accuracy_in_model_exchange():
    plain, times = random_stable(0, 6), np.linspace(0, 4, 33)
    rirka.save("rom.fmu", system := System(plain.A, plain.B * [1e6, 1e-6], plain.C))
    table = fmpy.simulate_fmu(
        "rom.fmu",
        fmi_type="ModelExchange",
        stop_time=4,
        output_interval=times[1],
        start_values={"u2": 1},
    )
    expected = system.simulate(times, np.tile([0, 1], (33, 1)))[:, 0]
    assert_allclose(table["y1"][:33], expected, atol=1e-3 * abs(expected).max())


@needs("cc")
def test_without_the_extra_it_says_where_it_runs(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "ziglang", None)
    rirka.save("rom.fmu", System(-1, 1, 1))
    (library,) = binaries("rom.fmu")
    assert f"will run on {library.split('/')[1]} only" in caplog.text


def test_a_library_is_filed_under_its_own_platform(monkeypatch):
    head = b"MZ".ljust(60, b"\0") + b"\x40\0\0\0PE\0\0\x64\x86"
    script = Path("Program Files\\cc.py").resolve()
    script.write_text(f"import sys\nopen(sys.argv[-1], 'wb').write({head!r})")
    monkeypatch.setenv("CC", f'{shlex.quote(sys.executable)} "{script}"')
    rirka.save("rom.fmu", System(-1, 1, 1))
    assert binaries("rom.fmu") == ["binaries/win64/rom_rom.dll"]


def test_the_extra_builds_for_all_three_systems(monkeypatch, caplog):
    pytest.importorskip("ziglang")
    monkeypatch.delenv("CC", raising=False)
    system, times = random_stable(0, 5), np.linspace(0, 2, 9)
    rirka.save("rom.fmu", system)
    folders = {name.split("/")[1] for name in binaries("rom.fmu")}
    assert folders == {"win64", "linux64", "aarch64-linux", "darwin64"}
    assert not caplog.text
    both = zipfile.ZipFile("rom.fmu").read("binaries/darwin64/rom_rom.dylib")
    for processor, _, at, _, _ in struct.iter_unpack(">5I", both[8:48]):
        assert struct.unpack_from("<2I", both, at) == (0xFEEDFACF, processor)
    assert_allclose(
        step_response("rom.fmu", times), system.simulate(times, np.ones((9, 2))), atol=1e-9
    )


@needs("wine")
@needs("x86_64-w64-mingw32-gcc")
@pytest.mark.thorough
def test_the_library_for_windows_under_wine(monkeypatch, tmp_path):
    pytest.importorskip("ziglang")
    monkeypatch.delenv("CC", raising=False)
    plain = random_stable(0, 40)
    rirka.save("rom.fmu", system := System(plain.A, plain.B[:, 0], plain.C[0]))
    zipfile.ZipFile("rom.fmu").extractall()
    host = Path(__file__).with_name("fmu_host.c")
    subprocess.run(["x86_64-w64-mingw32-gcc", host, "-o", "host.exe"], check=True)
    guid = fmpy.read_model_description("rom.fmu").guid
    printed = subprocess.check_output(
        ["wine", "host.exe", "binaries\\win64\\rom_rom.dll", guid],
        env=os.environ | {"WINEPREFIX": str(tmp_path / "wine"), "WINEDEBUG": "-all"},
    )
    assert_allclose(float(printed), system.simulate([0, 1], 1)[-1], 1e-10)


@pytest.mark.filterwarnings("ignore:The fitted network")
def test_a_vector_fit_is_a_model():
    network = skrf.data.ring_slot
    fit = VectorFitting(network)
    fit.vector_fit(n_poles_real=1, n_poles_cmplx=2)
    expected = [[fit.get_model_response(i, j, network.f) for j in range(2)] for i in range(2)]
    rirka.save("fit.npz", fit)
    assert_allclose(
        rirka.load("fit.npz").transfer(2j * np.pi * network.f), np.moveaxis(expected, 2, 0)
    )


def test_a_touchstone_file_points_to_the_manual():
    skrf.data.ring_slot.write_touchstone("slot")
    with pytest.raises(rirka.InvalidSystemError, match=r"scikit-rf.*docs/simulators\.md"):
        rirka.load("slot.s2p")


def with_parameters(*names, ports=1):
    A, B = np.array([[-1, 0.5], [0, -2]]), np.random.default_rng(0).normal(size=(2, ports))
    terms = [rirka.Parameter(name, (1, 5), A=-np.eye(2) - k / 7) for k, name in enumerate(names)]
    return rirka.ParametricSystem(System(A, B, B.T).named(["far " * 60] * ports), terms)


@needs("ngspice")
@pytest.mark.parametrize("name", ["value", "VOL", "cur", "poly", "a_long_name_" * 3])
def test_a_subcircuit_has_short_lines_and_takes_any_name(name):
    model = with_parameters(name, "b", "c", "d", ports=16)
    rirka.save("rom.cir", model)
    text = Path("rom.cir").read_text()
    assert max(map(len, text.splitlines())) <= 132
    written = re.search(r"params:[\s+]*(\w+)", text)[1]
    pins = " ".join(["a", *"0" * 15, *(f"\n+ y{k}" for k in range(16))])
    values = ngspice(f"V1 a 0 1\nX1 {pins} 0 rom {written}=2", "dc V1 1 2 1", "v(y15)")[1]
    assert_allclose(values[0], model.at(**{name: 2}, b=3, c=3, d=3).transfer(0).real[15, 0], 1e-6)


@needs("cc")
def test_an_importer_can_go_back_to_a_state():
    rirka.save("rom.fmu", with_parameters("h"))
    description = fmpy.read_model_description("rom.fmu")
    assert description.coSimulation.canGetAndSetFMUstate
    at = {v.causality: [v.valueReference] for v in description.modelVariables}
    fmu = fmpy.instantiate_fmu(
        fmpy.extract("rom.fmu", Path.cwd() / "unpacked"), description, "CoSimulation"
    )

    def after_a_step():
        fmu.doStep(0, 0.1)
        return fmu.getReal(at["output"])

    fmu.setReal(at["input"], [1])
    after_a_step()
    state = fmu.getFMUstate()
    expected = after_a_step()
    for saved in (state, fmu.deSerializeFMUstate(fmu.serializeFMUstate(state))):
        fmu.setReal(at["input"] + at["parameter"], [-4, 1.5])
        assert after_a_step() != expected
        fmu.setFMUstate(saved)
        assert after_a_step() == expected
        fmu.freeFMUstate(saved)
    fmu.freeInstance()
