"""Ports over regions and interfaces, and the deck's own loads, against CalculiX's answers."""

import json

import numpy as np
import pytest
import rirka
import scipy.io
from calculix import Graded, beam, needs_ccx
from numpy.testing import assert_allclose

pytestmark = [needs_ccx, pytest.mark.usefixtures("cli")]
SOLIDS = ["C3D4", "C3D10", "C3D6", "C3D15", "C3D8", "C3D8I", "C3D8R", "C3D20", "C3D20R"]
SHELLS = ["S3", "S4", "S6", "S8", "S8R"]
AREA, COLD = 0.1 * 0.04 * 0.85, ["*INITIAL CONDITIONS,TYPE=TEMPERATURE", "NALL,0."]
COUPLING = "*COUPLING,REF NODE=900,SURFACE=END,CONSTRAINT NAME=C"


def held(element, *more, **shape):
    return Graded(element, "*BOUNDARY", f"ROOT,1,{6 if element[0] == 'S' else 3}", *more, **shape)


def at_rest(path, part, thermal=False, **options):
    """For each input, at all nodes that are neither held nor far from the tip; and their mask."""
    mask = part.grid[:, 0] >= 4
    nodes = np.flatnonzero(mask) + 1
    sense = [str(k) for k in nodes] if thermal else [f"{k}.{d}" for k in nodes for d in (1, 2, 3)]
    values = rirka.load(path, sense=sense, **options).transfer(0).real.T
    return values.reshape(len(values), len(nodes), *[3] * (not thermal)), mask


def assert_agrees(ours, theirs, share=1e-4):
    assert abs(ours - theirs).max() <= share * abs(theirs).max()


@pytest.mark.parametrize("element", SOLIDS + SHELLS)
def test_pressure_and_weight(element):
    part = held(element)
    ports = ["UP:pressure", "TOP:pressure", "TOP.3:area", "EALL.3:volume"]
    (*pressed, spread, weight), mask = at_rest(part.export(), part, drive=ports)
    theirs = part.answer("*DLOAD", *(f"{k},P{face},1." for k, face in part.faces("TOP")))[mask]
    for ours in (*pressed, spread * AREA * (1 if part.shell else -1)):
        assert_agrees(ours, theirs)
    mass = 7850 * AREA * (0.002 if part.shell else 0.02)
    assert_agrees(weight * mass, part.answer("*DLOAD", "EALL,GRAV,1.,0.,0.,1.")[mask])


# With one point of integration, the conduction is singular.
@pytest.mark.parametrize("element", [own for own in SOLIDS + SHELLS if own != "C3D8R"])
def test_heat_over_a_face_and_a_volume(element):
    part = Graded(element, *COLD, "*BOUNDARY", "ROOT,11,11")
    export = part.export_heat("1e4,1e4")
    (face, whole), mask = at_rest(export, part, True, drive=["TOP:area", "EALL:volume"])
    fluxes = (f"{k},S{side},1." for k, side in part.faces("TOP"))
    assert_agrees(face * AREA, part.answer("*DFLUX", *fluxes, thermal=True)[mask])
    volume = AREA * (0.002 if part.shell else 0.02)
    assert_agrees(whole * volume, part.answer("*DFLUX", "EALL,BF,1.", thermal=True)[mask])


@pytest.mark.parametrize("element", ["C3D10", "C3D15", "C3D8I", "C3D20R", "S8R"])
def test_the_loads_of_the_step(element):
    part = held(element)
    loads = ["*CLOAD", "TIP,2,3.", "TIP,2,1.", "*DSLOAD", "UP,P,2000.", "*DLOAD"]
    loads += ["HALF,GRAV,98.1,0.,3.,4.", "EALL,CENTRIF,4e4,0.,0.,0.,1.,1.,0."]
    (ours,), mask = at_rest(part.export(*loads), part, loads=True)
    assert_agrees(ours, part.answer(*loads)[mask])


@pytest.mark.parametrize("element", ["C3D4", "C3D10", "C3D15", "C3D8I", "C3D20"])
@pytest.mark.parametrize("kind", ["mean", "rigid"])
def test_six_ports_are_those_of_a_coupling(element, kind):
    free = held(element)
    system = rirka.load(free.export(), drive=[f"TIP:{kind}"], c_from_b=True)
    assert system.input_names == tuple(f"TIP.{k}:{kind}" for k in range(1, 7))
    ours, mask = at_rest("job.sti", free, drive=[f"END:{kind}"])
    cards = ["*DISTRIBUTING", "1,6"] if kind == "mean" else ["*KINEMATIC", "1,3"]
    part = held(element, "*NODE", "900,0.1,0.014,0.01", COUPLING, *cards)
    at_node, _ = at_rest(part.export(), part, drive=["900:nodes"])
    for k in range(6):
        theirs = part.answer("*CLOAD", f"900,{k + 1},1.")[mask]
        assert_agrees(ours[k], theirs)
        assert_agrees(at_node[k], theirs)


@pytest.mark.parametrize(
    "cards",
    [
        ["*RIGID BODY,NSET=TIP"],
        ["*RIGID BODY,NSET=TIP,REF NODE=900"],
        ["*RIGID BODY,ELSET=HALF,REF NODE=900,ROT NODE=901"],
        [COUPLING, "*KINEMATIC", "1,3", "*BOUNDARY", "900,4,4"],
        ["*ELEMENT,TYPE=DCOUP3D,ELSET=D", "999,900", "*DISTRIBUTING COUPLING,ELSET=D", "TIP,1."],
        ["*TRANSFORM,NSET=TIP", "1.,0.,1.,0.,1.,0.", "*BOUNDARY", "TIP,1,1"],
    ],
    ids=lambda cards: cards[0],
)
@pytest.mark.parametrize("element", ["C3D8", "C3D8I"])
def test_nodes_that_are_tied_are_ports(element, cards):
    part = held(element, "*NODE", "900,0.12,0.01,0.", "901,0.12,0.01,0.", *cards)
    node = np.flatnonzero(part.sets["TIP"])[0] + 1
    (ours,), mask = at_rest(part.export(), part, drive=[f"{node}.2"])
    theirs = part.answer("*CLOAD", f"{node},2,1.")
    if "TRANSFORM" in cards[0]:  # CalculiX prints in those directions
        theirs[part.sets["TIP"]] = (
            theirs[part.sets["TIP"]] @ np.array([[1, 0, 1], [0, 2**0.5, 0], [-1, 0, 1]]) / 2**0.5
        )
    assert_agrees(ours, theirs[mask])


def test_six_ports_at_the_end_of_a_beam_and_the_edge_of_a_shell():
    part = beam("B32R", "RECT", "0.01,0.02")
    H = rirka.load(part.export(), drive=["TIP:rigid"], c_from_b=True).transfer(0).real
    assert H[0, 0] == pytest.approx(0.3 / (2.1e11 * 2e-4), rel=0.01)
    assert H[5, 5] == pytest.approx(0.3 / (2.1e11 * 0.02 * 0.01**3 / 12), rel=0.02)
    shell = held("S8R", taper=0, cells=(10, 2, 1))
    for kind in ("mean", "rigid"):
        H = rirka.load(shell.export(), drive=[f"TIP:{kind}"], c_from_b=True).transfer(0).real
        assert H[4, 4] == pytest.approx(0.1 / (2.1e11 * 0.04 * 0.002**3 / 12), rel=0.06)


def test_pairs_and_all_unknowns():
    part = held("C3D8")
    ports = ["TIP.1:area-20.1", "20:nodes", "TIP.1:area"]
    system = rirka.load(
        part.export(), drive=ports, sense=[f"{ports[0]}:velocity", "20:nodes:velocity"]
    )
    assert system.input_names == (ports[0], "20.1", "20.2", "20.3", ports[2])
    assert system.output_names[:2] == (f"{ports[0]}:velocity", "20.1:velocity")
    assert_allclose(system.B[:, 0], system.B[:, 4] - system.B[:, 1])
    assert_allclose(system.second_order.Cv, system.second_order.B.T[:4])


def test_pairs_and_the_ambient_need_no_mesh():
    K = np.array([[3.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
    scipy.io.savemat("rod.mat", {"K": K, "E": np.eye(3)})
    system = rirka.load("rod.mat", drive=["3-1"], ambient=True, sense=["3-2", "1"])
    assert_allclose(system.transfer(0).real, [[1, 0], [0, 1]], atol=1e-14)
    with pytest.raises(rirka.InvalidSystemError, match="needs a mesh"):
        rirka.load("rod.mat", drive=["1:area"], sense=["1"])


@pytest.mark.parametrize(
    ("port", "complaint"),
    [
        ("NOWHERE.3:area", "no set or surface NOWHERE, only UP, END"),
        ("20.3:area", "no outer face"),
        ("TOP.3:volume", "no whole element"),
        ("ROOT:rigid", "is constrained"),
        ("TOP.3:pressure", "no direction"),
        ("20.3-20.3", "the same"),
        ("TIP:mean-20.3", "6 and 1 ports"),
        ("20:mean", "on a line"),
        ("TIP.3:surface", "after the colon"),
    ],
)
def test_a_port_that_cannot_be(port, complaint):
    with pytest.raises(rirka.InvalidSystemError, match=complaint):
        rirka.load(held("C3D8").export(), drive=[port], c_from_b=True)


def film(part, name, sink, coefficient):
    return ["*FILM", *(f"{k},F{side},{sink},{coefficient}" for k, side in part.faces(name))]


@pytest.mark.parametrize("element", ["C3D10", "C3D8"])
def test_sinks_at_different_temperatures(element, caplog):
    part = Graded(element, *COLD)
    step = [
        *film(part, "TOP", 20, 300),
        *film(part, "TIP", 80, 5000),
        "*BOUNDARY",
        "ROOT,11,11,50.",
    ]
    step += ["*DFLUX", "HALF,BF,1e6", "*CFLUX", "30,11,2."]
    export, theirs = part.export_heat("1e4,1e4", *step), part.answer(*step, thermal=True)
    (whole,), mask = at_rest(export, part, True, loads=True)
    assert_agrees(whole, theirs[mask])
    assert "left out" not in caplog.text
    each, _ = at_rest(export, part, True, loads=True, ambient=True)
    assert_agrees([1, 20, 50, 80] @ each, theirs[mask])
    system = rirka.load(export, loads=True, ambient=True, sense=["NALL"])
    assert system.input_names == ("loads", "ambient 20", "ambient 50", "ambient 80")
    assert system.transfer(0).real @ [1, 20, 50, 80] == pytest.approx(theirs.mean(), 1e-5)
    with pytest.raises(rirka.InvalidSystemError, match="one temperature"):
        rirka.ParametricSystem(system, [rirka.Parameter("h", (1, 2), A=-system.E)])


def test_a_transient_with_a_change_of_ambient_and_of_power():
    part = Graded("C3D20", "*INITIAL CONDITIONS,TYPE=TEMPERATURE", "NALL,20.")
    export = part.export_heat("1e4,1e4", *film(part, "TOP", 20, 900), "*DFLUX", "HALF,BF,1e6")
    system = rirka.load(export, loads=True, ambient=True, sense=["HALF:volume", "ROOT:area"])
    result = rirka.reduce(system, 10, match_dc=True, input_weights="equal")
    t = np.arange(1201) * 0.25
    u = np.c_[np.interp(t, [0, 20, 150, 170], [0, 1, 1, 0.3]), np.interp(t, [80, 100], [20, 45])]
    x = result.rom.simulate(
        t, u, x0=np.linalg.solve(-result.rom.A, result.rom.B @ u[0]), states=True
    )[1]
    part.lines += [
        "*AMPLITUDE,NAME=P",
        "0,0,20,1,150,1,170,0.3",
        "*AMPLITUDE,NAME=T",
        "0,20,80,20,100,45",
    ]
    step = [
        "*FILM,AMPLITUDE=T",
        *film(part, "TOP", 1, 900)[1:],
        "*DFLUX,AMPLITUDE=P",
        "HALF,BF,1e6",
    ]
    theirs = part.answer(*step, thermal=True, procedure=["*HEAT TRANSFER,DIRECT", "0.25,300."])
    assert_agrees(result.field(x, u)[1:] - 20, theirs - 20, 0.01)


def test_the_ambient_follows_a_film_coefficient(cli):
    part = Graded("C3D8", *COLD)

    def cooled(h):
        return [*film(part, "TOP", 20, h), *film(part, "ROOT", 20, 400)]

    part._run("windy", ["*HEAT TRANSFER,SOLVER=MATRIXSTORAGE", "1e4,1e4", *cooled(500)])
    words = ["--drive", "EALL:volume", "--ambient", "--sense", "TIP", "--parameter", "h=50:2000"]
    words += ["--difference", "h=100:500:windy.con", "--input-weights", "equal", "--match-dc"]
    status, report, errors = cli(
        "reduce",
        part.export_heat("1e4,1e4", *cooled(100)),
        *words,
        "-r",
        8,
        "-o",
        "rom.mat",
        "--json",
    )
    assert (status, json.loads(report)["input_names"]) == (0, ["EALL:volume", "ambient"]), errors
    for h in (50, 300, 2000):
        theirs = part.temperature(*cooled(h), "*DFLUX", f"EALL,BF,{30 / (AREA * 0.02)}")
        ours = rirka.load("rom.mat").at(h=h).transfer(0).real @ [30, 20]
        assert ours - 20 == pytest.approx(theirs - 20, rel=2e-3)
