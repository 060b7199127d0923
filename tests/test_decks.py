"""What a deck says beyond its matrices, with CalculiX's own answers as the judge."""

import json
from pathlib import Path

import numpy as np
import pytest
import rirka
from calculix import Block, needs_ccx, strip
from numpy.testing import assert_allclose
from rirka._io.formats.calculix.cards import real

pytestmark = [needs_ccx, pytest.mark.numerical, pytest.mark.usefixtures("cli")]
AT_TIP = ["TIP.1", "TIP.2", "TIP.3"]
COLD = ["*INITIAL CONDITIONS,TYPE=TEMPERATURE", "NALL,0."]
GRAVITY = "{},GRAV,1.,0.,0.,-1."


def at_rest(export, sense, **ports):
    return rirka.load(export, sense=sense, **ports).transfer(0).real.ravel()


def bar(element="C3D8", cells=(24, 1, 1)):
    return Block(element, cells, (0.24, 0.02, 0.01), clamped=True)


def rod():
    part = Block("C3D8", (10, 1, 1), (0.2, 0.01, 0.01))
    part.lines += [*COLD, "*PHYSICAL CONSTANTS,ABSOLUTE ZERO=-273.15,STEFAN BOLTZMANN=5.67e-8"]
    return part


def notes(caplog):
    return [text for text in caplog.messages if "has no damping" not in text]


@pytest.mark.parametrize("element", ["CAX4", "DCAX4", "DCAX8"])
def test_every_axisymmetric_element_is_a_ring(element):
    part = strip(element, radius=0.05)
    part.lines += [*COLD, "*BOUNDARY", "ROOT,11,11"]
    theirs = part.temperature("*CFLUX", f"TIP,11,{1 / (3 if '8' in element else 2):.12g}")
    assert_allclose(at_rest(part.export_heat("1.,1."), ["TIP"], drive=["TIP"]), theirs, 2e-3)


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("*INCLUDE,\tINPUT=\tRing.msh", "Ring.msh"),
        ("* in clude input = ring.msh", "ring.msh"),
        ('*INCLUDE,INPUT="ring.msh",', "ring.msh"),
        ("*INCLUDE,FILE=ring.msh", "ring.msh"),
        ("*INCLUDE,NAME=ring.msh", "RING.MSH"),
        ("*INCLUDE,INPUT=a ring.msh", "aring.msh"),
    ],
)
def test_the_spellings_of_an_include(line, name, caplog):
    part = strip("CAX4", radius=0.05)
    Path(name).write_text("\n".join([*part.lines, ""]))
    part.lines = [line]
    theirs = part.deflection("*CLOAD", "TIP,2,0.5")[1]
    assert_allclose(at_rest(part.export(), ["TIP.2"], drive=["TIP.2"]), theirs, 2e-3)
    assert "missing" not in caplog.text


@pytest.mark.parametrize("text", ["2.5-1", "25.D-2", "+.25", ".025+1", "2.500000000000000000e-1"])
def test_numbers_are_read_as_calculix_reads_them(text):
    part = bar(cells=(2, 1, 1))
    own, unit = (part.deflection("*CLOAD", f"TIP,3,{load}")[2] for load in (text, "1."))
    assert real(text.upper()) == pytest.approx(own / unit, 1e-5)


def test_sets_in_any_order_and_beyond_the_last_node(cli):
    part = bar("C3D8I", (3, 1, 1))
    sets = ["*NSET,NSET=EARLY", "NALL", "*NSET,NSET=FAR,GENERATE", "+3,999999999,2"]
    part.lines = sets + part.lines
    facts = json.loads(cli("info", part.export(), "--json")[1])
    assert (dict(facts["sets"])["EARLY"], dict(facts["sets"])["FAR"]) == (16, 7)
    # Four nodes are fixed, and those of the incompatible modes are CalculiX's own.
    assert (facts["nodes"], facts["node_range"][1]) == (12, 16)


@pytest.mark.parametrize("line", ["5,6,0", "5", "5,x"])
def test_a_deck_that_was_not_understood_is_not_used(cli, line):
    export = strip("CAX4", radius=0.05).export()
    deck = Path("job.inp")
    deck.write_text(f"*NSET,NSET=ODD,GENERATE\n{line}\n{deck.read_text()}")
    status, _, errors = cli("info", export)
    assert status == 0
    assert "was not understood" in errors
    assert "assumed that it has no dashpots, and that it is not axisymmetric" in errors


def test_a_restart_hides_the_model(caplog):
    part = strip("CAX4", radius=0.05)
    part._run("first", ["*RESTART,WRITE", "*STATIC"])
    Path("first.rout").rename("job.rin")
    part.lines = ["*RESTART,READ"]
    at_rest(part.export(), ["3.2"], drive=["3.2"])
    assert "from a restart file, so it was assumed" in caplog.text
    assert "not axisymmetric" in caplog.text


@pytest.mark.parametrize(
    ("cards", "held"),
    [
        (["*BOUNDARY,OP=NEW", "ROOT,1,6", "TIP,3,3", "*BOUNDARY,OP=NEW", "9,2,2"], True),
        (["*BOUNDARY,OP=NEW", "ROOT,1,6"], False),
    ],
)
def test_only_the_first_card_of_a_step_ends_the_supports(cards, held):
    part = strip("S4")
    part.lines += ["*BOUNDARY", "TIP,3,3"]
    theirs = part.deflection(*cards, "*CLOAD", "7,3,1.")[2]
    assert (abs(theirs) < 1e-15) == held
    if held:
        with pytest.raises(rirka.InvalidSystemError, match="constrained"):
            at_rest(part.export(*cards), ["TIP.3"], drive=["7.3"])
    else:
        assert_allclose(at_rest(part.export(*cards), ["TIP.3"], drive=["7.3"]), theirs, 1e-3)


def test_a_shell_that_has_lost_a_row_is_refused():
    part = strip("S4")
    part.lines += ["*STEP", "*STATIC", "*CLOAD", "9,5,0.", "*END STEP"]
    with pytest.raises(rirka.InvalidSystemError, match="removed a row of node 9"):
        at_rest(part.export(), ["9.1"], drive=["13.3"])
    assert at_rest("job.sti", ["9.3"], drive=["13.3"]) > 0


def test_a_held_rotation_leaves_the_motion_of_a_shell():
    part = strip("S4")
    part.lines += ["*BOUNDARY", "TIP,4,5"]
    theirs = part.deflection("*CLOAD", "TIP,1,0.5", "TIP,3,0.001")
    ours = rirka.load(part.export(), drive=["TIP.1", "TIP.3"], sense=AT_TIP).transfer(0).real
    assert_allclose((ours @ [1, 0.002])[::2], theirs[::2], 2e-3)


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        ([], None),
        (["*FILM", "SOLID,F3,0.,10.", "*CFLUX", "TIP,11,0."], None),
        (["*FILM", "SOLID,F3,25.,10."], "sink temperatures"),
        (
            ["*FILM", "SOLID,F3,5.,10.", "*BOUNDARY", "TIP,11,11,40."],
            "and fixed temperatures",
        ),
        (["*DFLUX", "SOLID,BF,1e5"], "*DFLUX"),
        (["*RADIATE", "SOLID,R5,0.,0.9"], "*RADIATE"),
    ],
)
def test_what_a_thermal_export_leaves_out_gets_one_note(cards, words, caplog):
    at_rest(rod().export_heat("1.,1.", "*BOUNDARY", "ROOT,11,11", *cards), [9], drive=[9])
    assert [words in note for note in notes(caplog)] == [True] * bool(words)


def test_a_conductivity_that_varies_is_named(caplog):
    part = rod()
    part.lines[part.lines.index("50.")] = "50.,0.\n20.,200."
    at_rest(part.export_heat("1.,1.", "*BOUNDARY", "ROOT,11,11"), [9], drive=[9])
    assert ["nonlinear in its *CONDUCTIVITY" in note for note in notes(caplog)] == [True]


@pytest.mark.parametrize(
    ("material", "step", "words"),
    [
        (["*PLASTIC", "2e8,0."], [], "*PLASTIC"),
        ([], ["*CLOAD", "TIP,3,5."], "*CLOAD"),
        ([], ["*BOUNDARY", "ROOT,1,1,0.001"], "prescribed displacements"),
    ],
)
def test_what_a_structural_export_leaves_out_gets_one_note(material, step, words, caplog):
    part = bar(cells=(4, 1, 1))
    at = part.lines.index("*DENSITY")
    part.lines[at:at] = material
    part.lines += ["*STEP", "*STATIC", *step, "*END STEP"]
    at_rest(part.export(), ["TIP.3"], drive=["TIP.3"])
    assert [words in note for note in notes(caplog)] == [True]


@pytest.mark.parametrize(("element", "layers"), [("C3D8", 1), ("C3D8", 2), ("C3D20", 1)])
def test_a_thin_pad_on_a_heat_sink(element, layers):
    part = Block(element, (layers, 6, 6), (1e-4, 0.01, 0.01))
    part.lines += [*COLD, "*BOUNDARY", "ROOT,11,11"]
    nodes = 49 if element == "C3D8" else 133
    theirs = part.temperature("*CFLUX", f"TIP,11,{1 / nodes:.12g}")
    assert_allclose(at_rest(part.export_heat("1.,1."), ["TIP"], drive=["TIP"]), theirs, 1e-4)


def shaken(part, name="SOLID"):
    theirs = part.deflection("*DLOAD", GRAVITY.format(name))
    ours = at_rest(part.export(), AT_TIP, shake=["3"])
    assert_allclose(ours, theirs, atol=5e-3 * abs(theirs).max())


@pytest.mark.parametrize("other", [(24, 0, 0), (0, 0, 0)], ids=["free", "fixed"])
def test_shake_leaves_the_extra_node_of_an_equation(other):
    part = bar()
    terms = f"{part.node(48, 0, 0)},3,1.,{part.node(*other)},3,-1.,999,3,-1."
    part.lines += ["*NODE", "999,0.3,0,0", "*EQUATION", "3", terms]
    shaken(part)
    sense = ["999.3:acceleration"]
    gauge = rirka.load("job.sti", shake=["3"], sense=sense, rayleigh=(1, 1e-6))
    # A difference of two displacements does not feel a slow motion of the supports.
    assert abs(gauge.transfer(0.1j)) < 1e-4


@pytest.mark.parametrize("by", ["transform", "equations"])
def test_shake_leaves_what_a_skew_support_carries(by):
    """Every node slides in a plane that is tilted about the bar's axis."""
    part = bar()
    free = [k for at, k in part._numbers.items() if at[0]]
    if by == "transform":
        part.lines += ["*NSET,NSET=SLIDING", *map(str, free), "*TRANSFORM,NSET=SLIDING"]
        part.lines += ["1.,0.,0.,0.,0.8,0.6", "*BOUNDARY", "SLIDING,2,2"]
    else:
        part.lines += ["*EQUATION", *(f"2\n{k},2,0.8,{k},3,0.6" for k in free)]
    step = ["*STATIC", "*DLOAD", GRAVITY.format("SOLID"), "*NODE PRINT,NSET=TIP,GLOBAL=YES", "U"]
    theirs = float(part._run("static", step).split()[-1])
    assert_allclose(at_rest(part.export(), ["TIP.3"], shake=["3"]), theirs, 5e-3)


def test_shake_moves_a_rigid_body_or_says_why_not():
    part = bar()
    free = part.lines
    part.lines = [*free, "*NODE", "998,0.24,0,0", "999,0,0,0"]
    part.lines += ["*RIGID BODY,NSET=TIP,REF NODE=998,ROT NODE=999"]
    shaken(part)
    part.lines = [*free, "*RIGID BODY,NSET=TIP"]
    with pytest.raises(rirka.InvalidSystemError, match="name its REF NODE"):
        at_rest(part.export(), ["9.3"], shake=["3"])


def test_exports_that_are_subtracted_have_the_same_unknowns(cli):
    part = bar(cells=(4, 1, 1))
    part._run("other", ["*FREQUENCY,SOLVER=MATRIXSTORAGE", "*BOUNDARY", "9,3,3"])
    words = "--drive TIP.3 --sense TIP.3 --rayleigh 1,1e-6 -r 4 --parameter Y=1:2 --difference"
    status, _, errors = cli(
        "reduce", part.export("*BOUNDARY", "10,3,3"), *words.split(), "Y=1:2:other.sti"
    )
    assert status == 2
    assert "other.sti has other unknowns than the model: 9.3" in errors


def test_a_mesh_shows_the_digits_that_other_units_hide(cli):
    export = Block("C3D8", (8, 2, 2), (0.2, 0.03, 0.02)).export()
    table = np.loadtxt(export)
    table[:, 2] = [175.126835 * float(f"{entry / 175.126835:.8e}") for entry in table[:, 2]]
    np.savetxt(export, table, "%d %d %.17e")
    facts = json.loads(cli("info", export, "--json")[1])
    assert (facts["digits"], facts["rigid_body_modes"]) == (9, 6)
