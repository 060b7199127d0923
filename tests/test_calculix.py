"""CalculiX's exports, with CalculiX's own answers as the judge."""

import json
from pathlib import Path

import numpy as np
import pytest
import rirka
from calculix import Block, beam, needs_ccx, strip
from numpy.testing import assert_allclose
from support import calculix_suite

pytestmark = [needs_ccx, pytest.mark.numerical, pytest.mark.usefixtures("cli")]
AT_TIP = ["TIP.1", "TIP.2", "TIP.3"]
COLD = ["*INITIAL CONDITIONS,TYPE=TEMPERATURE", "NALL,0."]


def at_rest(export, drive, sense):
    return rirka.load(export, drive=[drive], sense=sense).transfer(0).real.ravel()


def assert_close(ours, theirs, share):
    assert abs(ours - theirs).max() <= share * abs(theirs).max()


def bar(element="C3D8I", cells=(10, 2, 1)):
    return Block(element, cells, (0.2, 0.03, 0.01), clamped=True)


def rod(element="C3D8"):
    part = Block(element, (10, 1, 1), (0.2, 0.01, 0.01))
    part.lines += COLD
    return part


@pytest.mark.parametrize("element", ["S4", "S4R", "S8", "S8R"])
@pytest.mark.parametrize("direction", [1, 3, 5])
def test_a_force_or_a_moment_on_a_shell(element, direction):
    part = strip(element, turn=0.4 * (direction < 5))
    nodes = 3 if "8" in element else 2
    theirs = part.deflection("*CLOAD", f"TIP,{direction},{1 / nodes:.12g}")
    # CalculiX loads the two faces alone, which dents the shell a little differently.
    assert_close(at_rest(part.export(), f"TIP.{direction}", AT_TIP), theirs, 5e-3)


@pytest.mark.parametrize(
    ("element", "shape", "sizes"),
    [
        ("B31", "RECT", "0.01,0.02"),
        ("B32", "RECT", "0.01,0.02"),
        ("B32R", "CIRC", "0.01,0.015"),
        ("B32R", "PIPE", "0.01,0.002"),
        ("B32R", "BOX", "0.02,0.03,0.002,0.002,0.002,0.002"),
    ],
)
@pytest.mark.parametrize("direction", [2, 5, 6])
def test_a_force_or_a_moment_on_a_beam(element, shape, sizes, direction):
    part = beam(element, shape, sizes)
    theirs = part.deflection("*CLOAD", f"TIP,{direction},1.")
    assert_close(at_rest(part.export(), f"TIP.{direction}", AT_TIP), theirs, 2e-3)


@pytest.mark.parametrize("element", ["B31", "B32R"])
def test_a_moment_about_a_skew_axis_follows_beam_theory(element):
    """CalculiX's own moments are exact only about the axes of a section."""
    along, first = np.array([2, 2, 1]) / 3, np.array([1, -1, 0]) / np.sqrt(2)
    second = np.cross(along, first)
    export = beam(element, "RECT", "0.01,0.02", 0.9 * along, "1.,-1.,0.").export()
    bending = 2.1e11 / 12 * np.array([0.01 * 0.02**3, 0.02 * 0.01**3])
    curvature = first * first[0] / bending[0] + second * second[0] / bending[1]
    assert_close(at_rest(export, "TIP.4", AT_TIP), np.cross(curvature, along) * 0.9**2 / 2, 0.05)


@pytest.mark.parametrize("part", [strip("S8R"), strip("S8R", 40), bar("C3D20R", (6, 1, 1))])
@pytest.mark.parametrize("damping", [("--rayleigh", "10,1e-6"), ("--damping-ratio", "0.02")])
def test_hourglass_modes_that_no_port_touches(cli, part, damping):
    nodes = 8 if isinstance(part, Block) else 3
    theirs = part.deflection("*CLOAD", f"TIP,3,{1 / nodes:.12g}")[2]
    ports = ("--drive", "TIP.3", "--sense", "TIP.3", *damping)
    status, printed, notes = cli(
        "reduce", part.export(), *ports, "-r", 10, "-o", "rom.mat", "--json"
    )
    assert status == 0, notes
    assert_allclose(rirka.load("rom.mat").transfer(0), theirs, 2e-3)
    assert_allclose(json.loads(printed)["resonances_hz"][0], part.frequencies(1), 1e-4)
    _, printed, notes = cli("info", "job.sti", "--json")
    assert "hourglass" in notes
    assert_allclose(json.loads(printed)["lowest_frequencies_hz"][:4], part.frequencies(4), 1e-4)


def test_a_shell_has_no_rotation_about_its_normal():
    with pytest.raises(rirka.InvalidSystemError, match="about its own normal"):
        at_rest(strip("S8R").export(), "TIP.6", AT_TIP)


@pytest.mark.parametrize("element", ["CAX4", "CAX8", "CPS4", "CPE8"])
def test_plane_and_axisymmetric_elements(element, caplog):
    part = strip(element, radius=0.05)
    theirs = part.deflection("*CLOAD", f"TIP,2,{1 / (3 if '8' in element else 2):.12g}")
    assert_close(at_rest(part.export(), "TIP.2", AT_TIP[:2]), theirs[:2], 2e-3)
    assert ("axisymmetric" in caplog.text) == element.startswith("CAX")
    with pytest.raises(rirka.InvalidSystemError, match="constrained"):
        at_rest("job.sti", "TIP.3", AT_TIP)
    Path("job.inp").unlink()
    at_rest("job.sti", "3.2", ["3.2"])
    assert "assumed that it has no dashpots" in caplog.text
    assert "it is not axisymmetric" in caplog.text or not element.startswith("CAX")


@pytest.mark.parametrize("times", ["1.,1.", "0.01,5.", "20.,4.", "3.,9.,1e-3,0.5"])
@pytest.mark.parametrize(
    "cooling", [("*BOUNDARY", "ROOT,11,11,0."), ("*FILM", "SOLID,F1,0.,25.")], ids=["held", "film"]
)
def test_a_steady_temperature_whatever_the_increment(times, cooling):
    part = rod()
    theirs = part.temperature(*cooling, "*CFLUX", "TIP,11,0.25")
    assert_allclose(at_rest(part.export_heat(times, *cooling), "TIP", ["TIP"]), theirs, 1e-5)


def test_the_increment_is_found_without_the_deck(caplog):
    part = rod()
    export = part.export_heat("0.2,1.", "*BOUNDARY", "ROOT,11,11,0.")
    Path("job.inp").unlink()
    ours = at_rest(export, part.node(20, 0, 0), [part.node(10, 0, 0)])
    assert_allclose(ours, 0.1 / (50 * 1e-4), 1e-4)
    assert "taken as 0.2 " in caplog.text


def test_an_increment_that_nothing_shows_is_not_guessed():
    part = Block("C3D20", (1, 1, 1), (0.1, 0.1, 0.1))
    part.lines += COLD
    export = part.export_heat("0.2,1.", "*FILM", "SOLID,F1,0.,25.")
    Path("job.inp").unlink()
    with pytest.raises(rirka.InvalidSystemError, match="put the deck beside"):
        at_rest(export, 1, [1])


def test_a_steady_step_has_no_capacity():
    part = rod()
    part._run(
        "job", ["*HEAT TRANSFER,STEADY STATE,SOLVER=MATRIXSTORAGE", "*BOUNDARY", "ROOT,11,11"]
    )
    with pytest.raises(rirka.InvalidSystemError, match="not STEADY STATE"):
        at_rest("job.con", "TIP", ["TIP"])


def test_sets_and_dashpots_are_found_in_included_files(caplog):
    part = bar()
    theirs = part.deflection("*CLOAD", f"TIP,3,{1 / 6:.12g}")
    pot = ["*ELEMENT,TYPE=DASHPOTA,ELSET=POT", f"99,{part.node(20, 0, 0)},{part.node(0, 0, 2)}"]
    Path("parts").mkdir()
    Path("parts/all.inc").write_text("\n".join([*part.lines, *pot, "*DASHPOT,ELSET=POT\n\n5.\n"]))
    part.lines = ["*INCLUDE,INPUT=parts/all.inc"]
    assert_close(at_rest(part.export(), "tip.3", AT_TIP), theirs, 1e-5)
    assert "dashpots" in caplog.text


@pytest.mark.parametrize("part", [bar(), bar("C3D20R", (6, 2, 2)), strip("S8")])
def test_one_damping_ratio_for_all_modes(cli, part):
    share = 1 / dict(json.loads(cli("info", part.export(), "--json")[1])["sets"])["TIP"]
    hertz, theirs = part.harmonic(30, 0.02, (10, 4000), "*CLOAD", f"TIP,3,{share:.12g}")
    ports = ("--drive", "TIP.3", "--sense", "TIP.3,TIP.3:velocity")
    goal = ("--band", "10:4000Hz", "--error", 1e-4, "-o", "rom.mat", "--json")
    status, printed, notes = cli("reduce", "job.sti", *ports, "--damping-ratio", 0.02, *goal)
    assert status == 0, notes
    assert "the damping ratio acts on" in notes
    ours = rirka.load("rom.mat").transfer(2j * np.pi * hertz)[:, :, 0]
    assert_close(ours[:, 1], 2j * np.pi * hertz * theirs[:, 2], 2e-3)
    assert_allclose(json.loads(printed)["resonances_hz"][0], part.frequencies(1), 1e-4)
    full = rirka.load("job.sti", drive=["TIP.3"], sense=["TIP.3"], damping_ratio=0.02)
    assert_close(full.transfer(2j * np.pi * hertz).ravel(), theirs[:, 2], 1e-3)


@pytest.mark.parametrize(
    "part",
    [bar(), bar("C3D20", (6, 1, 1)), strip("S4"), strip("S8R"), beam("B31", "RECT", "0.01,0.02")],
)
def test_a_steady_acceleration_of_the_supports_is_gravity(part):
    name = "SOLID" if isinstance(part, Block) else "EALL"
    theirs = part.deflection("*DLOAD", f"{name},GRAV,1.,0.,0.,-1.")
    for damping in ({"rayleigh": (10, 1e-6)}, {"damping_ratio": 0.02}):
        system = rirka.load(part.export(), shake=["3"], sense=AT_TIP, **damping)
        assert_close(system.transfer(0).real.ravel(), theirs, 5e-3)
        assert system.input_names == ("shake 3",)


@pytest.mark.parametrize(
    ("part", "damping"),
    [
        (bar(), {"rayleigh": (10, 1e-6)}),
        (bar("C3D8"), {"rayleigh": (10, 1e-6)}),
        (strip("S4"), {"rayleigh": (10, 1e-6)}),
        (strip("S8R"), {"damping_ratio": 0.02}),
    ],
)
def test_velocity_and_acceleration(part, damping):
    sense = ["TIP.3", "TIP.3:velocity", "TIP.3:acceleration"]
    system = rirka.load(part.export(), drive=["TIP.3"], shake=["3"], sense=sense, **damping)
    s = 2j * np.pi * np.linspace(50, 2000, 40)
    moved, speed, acceleration = system.transfer(s).transpose(1, 2, 0)
    assert_close(speed, s * moved, 1e-4)
    # An accelerometer feels the motion of the supports too.
    assert_close(acceleration, s**2 * moved + [[0], [1]], 1e-4)
    result = rirka.reduce(system, error=1e-4, band=abs(s[[0, -1]]))
    assert_close(result.rom.transfer(s)[:, 2].T, acceleration, 1e-2)


def test_an_acceleration_without_a_limit_is_refused():
    with pytest.raises(rirka.InvalidSystemError, match="move without mass"):
        rirka.load(strip("S8R").export(), drive=["TIP.3"], sense=["TIP.3:acceleration"])


def test_info_on_a_bare_export(cli):
    part = Block("C3D8I", (10, 2, 1), (0.2, 0.03, 0.01))
    status, printed, _ = cli("info", part.export(), "--json")
    facts = json.loads(printed)
    assert (status, facts["digits"], facts["rigid_body_modes"], facts["inputs"]) == (0, 14, 6, 0)
    assert (facts["directions"], dict(facts["sets"])["TIP"]) == ([1, 2, 3], 6)
    assert_allclose(facts["lowest_frequencies_hz"], part.frequencies(16)[6:], 1e-5)


@pytest.mark.parametrize(
    "name",
    [
        *("achtelp", "beam8p", "beam10p", "beamf", "b31", "beamlin", "shell3"),
        *("shellf", "planestress3", "axial", "truss"),
        *("oneel20cf", "oneel20fi", "capacitor", "damper1", "segmenttet"),
    ],
)
def test_a_deck_of_the_suite(name):
    if not calculix_suite.decks_folder():
        pytest.skip("set RIRKA_DECKS to the folder of CalculiX's test decks")
    cyclic = name.startswith("segment")
    assert calculix_suite.judged(name) == ("cyclic, refused by name" if cyclic else "right", "")


@pytest.mark.parametrize("part", [bar(), bar(cells=(14, 2, 3)), strip("S4")])
def test_the_error_of_an_acceleration_beside_unknowns_without_mass(part):
    system = rirka.load(
        part.export(), drive="TIP.3", sense="TIP.3:acceleration", rayleigh=(200, 2e-5)
    )
    omega = 2 * np.pi * np.linspace(50, 2000, 300)
    result = rirka.reduce(system, error=1e-4, band=omega[[0, -1]])
    full = system.transfer(1j * omega)
    error = np.linalg.norm(full - result.rom.transfer(1j * omega)) / np.linalg.norm(full)
    assert result.error_estimate == pytest.approx(error, 0.3)


@pytest.mark.thorough
def test_the_suite_with_its_own_loads():
    if not (folder := calculix_suite.decks_folder()):
        pytest.skip("set RIRKA_DECKS to the folder of CalculiX's test decks")
    names = sorted(path.name.partition(".inp")[0] for path in folder.glob("*.inp*"))
    outcomes = {name: calculix_suite.judged(name, loads=True)[0] for name in names}
    assert [name for name in names if outcomes[name] == "wrong"] == []
    assert list(outcomes.values()).count("right") >= 55
