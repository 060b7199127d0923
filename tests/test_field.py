"""The way back from a reduced model to all unknowns, its file, and runs on a table of inputs."""

import csv
import json
import pickle
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
import rirka
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from calculix import Block, Graded, needs_ccx
from numpy.testing import assert_allclose
from rirka import System
from rirka._analysis import field
from support import fields
from support.drawn import beam_matrices

pytestmark = pytest.mark.usefixtures("cli")


@pytest.mark.numerical
@pytest.mark.parametrize(
    "seed", [*range(5), *(pytest.param(k, marks=pytest.mark.thorough) for k in range(5, 24))]
)
def test_drawn_models(seed):
    drawn = fields.draw(seed)
    assert fields.faults(drawn) == [], drawn.label


@pytest.mark.parametrize("match_dc", [False, True])
@pytest.mark.parametrize("kind", ["heat", "waves"])
def test_masses_over_many_decades(kind, match_dc):
    """Fast modes weigh little in the H2 norm, and yet are much of the field at early times."""
    steps, port = sp.eye(80) - sp.eye(80, k=1), np.eye(80)[0]
    K, M = 1e6 * steps.T @ steps, sp.diags(np.geomspace(1e-6, 1e4, 80))
    heat, waves = (
        System(-K, port, port, E=M),
        System.from_second_order(M, 0.02 * M + 1e-4 * K, K, port, port),
    )
    model = heat if kind == "heat" else waves
    assert not fields.faults(fields.Drawn(kind, model, {"order": 8, "match_dc": match_dc}, {}))


def test_their_judge_notices_the_basis_in_place_of_the_lift(monkeypatch):
    monkeypatch.setattr(rirka.Result, "field", lambda self, x, u: x @ self.V.T)
    assert fields.faults(fields.draw(0))[0].startswith("worse")


def _sampled(system):
    A = la.expm(0.3 * system.A)
    return System(A, la.solve(system.A, (A - np.eye(len(A))) @ system.B), system.C, dt=0.3)


def _rod(n=80):
    return (
        -n / 8 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)),
        np.eye(n)[:, [9, 50]],
        np.eye(n)[[9, 30]],
    )


A, B, C = _rod()
KINDS = {
    "discrete": (_sampled(System(A, B, C)), {}),
    "complex": (System(A + 0.01j * np.diag(np.arange(80) / 80), B, C), {}),
    "massless nodes": (System(A, B, C, E=np.diag(np.arange(80) % 3 != 2)), {}),
    "unstable": (System(A + 0.02 * np.eye(80), B, C), {"keep_unstable": True}),
    "in a band": (System(A, B, C), {"band": (0, 30), "output_weights": [1, 5]}),
    "by IRKA": (System(A, B, C), {"method": "irka"}),
}


@pytest.mark.numerical
@pytest.mark.parametrize("kind", KINDS)
def test_other_kinds_of_model(kind):
    system, options = KINDS[kind]
    result, t = rirka.reduce(system, 16, **options), 0.3 * np.arange(400)
    u = np.c_[np.minimum(t, 3), np.sin(t / 4)]
    full, x = (own.simulate(t, u, states=True)[1] for own in (system, result.rom))
    assert (
        abs(result.field(x, u) - full).max() < min(3 * result.field_error, 0.02) * abs(full).max()
    )


def test_one_damping_ratio_keeps_the_shapes(tmp_path):
    M, K = (
        P[2:, 2:] for P in beam_matrices(np.full(15, 0.03), np.full(15, 65.0), np.full(15, 1.2))
    )
    scipy.io.savemat(tmp_path / "beam.mat", {"M": M, "K": K})
    system = rirka.load(
        tmp_path / "beam.mat", drive=[29], sense=["29:velocity"], damping_ratio=0.02
    )
    result, t = rirka.reduce(system, 12), np.linspace(0, 0.2, 200)
    values, shapes = la.eigh(K.toarray(), M.toarray())
    poles = np.sqrt(values) * (-0.02 + 1j * np.sqrt(1 - 0.02**2))
    rises = 1 - (np.exp(np.outer(t, poles)) * (1 + 1j * poles.real / poles.imag)).real
    true = rises * shapes[28] / values @ shapes.T
    gap = result.field(result.rom.simulate(t, 1, states=True)[1], 1) - true
    assert abs(gap).max() / abs(true).max() < 2 * result.field_error < 0.02


def test_it_is_computed_once_and_only_when_asked_for(monkeypatch):
    calls, lift_for = [], field.lift_for
    monkeypatch.setattr(field, "lift_for", lambda *given: calls.append(1) or lift_for(*given))
    result = rirka.reduce(System(-np.diag(np.arange(1.0, 31)), np.eye(30, 2) + 1, np.ones(30)), 4)
    with pytest.raises(rirka.InvalidSystemError, match="a pickle does not hold"):
        pickle.loads(pickle.dumps(result)).field(np.ones(4), 1)
    assert not calls
    x = np.ones((3, 4))
    assert result.field(x, [1, 2]).shape == (3, 30)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.field_error == result.field_error
    assert_allclose(copy.field(x[0], [1, 2]), result.field(x, [[1, 2]] * 3)[0])
    assert calls == [1]
    with pytest.raises(rirka.InvalidSystemError, match="u times x 2"):
        result.field(x, np.ones(3))
    with pytest.raises(rirka.InvalidSystemError, match="needs a mesh"):
        result.save_field("field.xdmf", [0, 1], 1)


def read_back(path):
    with meshio.xdmf.TimeSeriesReader(path) as reader:
        points, cells = reader.read_points_cells()
        steps = [reader.read_data(k) for k in range(reader.num_steps)]
    return (
        points,
        cells,
        [step[0] for step in steps],
        np.array([next(iter(step[1].values())) for step in steps]),
    )


@needs_ccx
@pytest.mark.parametrize("element", ["C3D10", "C3D15", "C3D8I", "S8R", "S3"])
def test_the_file_has_the_deflection_of_every_node(element):
    part = Graded(element, "*BOUNDARY", "ROOT,1,3", *["ROOT,4,6"] * (element[0] == "S"))
    system = rirka.load(part.export(), drive=["UP:pressure"], sense=["TIP.3"], rayleigh=(2e3, 1e-6))
    Path("out").mkdir()
    rirka.reduce(system, 8).save_field("out/a & b.xdmf", [0, 1e-4, 1], 1000)
    points, cells, times, values = read_back("out/a & b.xdmf")
    assert (times, len(cells[0].data)) == ([0, 1e-4, 1], len(part.elements))
    assert_allclose(points, part.places, atol=1e-12)
    theirs = part.answer("*DSLOAD", "UP,P,1000.")
    assert abs(values[-1] - theirs).max() < (1e-2 if part.shell else 1e-4) * abs(theirs).max()


@needs_ccx
def test_the_file_of_a_solid_with_a_beam():
    part, options = Block("C3D8", (3, 1, 1), (0.3, 0.02, 0.02), clamped=True), {"rayleigh": (50, 0)}
    part.lines += [
        "*NODE",
        "101,0,0.1,0",
        "102,0.1,0.1,0",
        "*ELEMENT,TYPE=B31,ELSET=ROD",
        "9,101,102",
    ]
    part.lines += [
        "*BEAM SECTION,ELSET=ROD,MATERIAL=STEEL,SECTION=RECT",
        "0.01,0.01",
        "0.,1.,0.",
        "*BOUNDARY",
        "101,1,6",
    ]
    system = rirka.load(part.export(), drive=["102.1-TIP.3"], sense=["102.1", "TIP.3"], **options)
    rirka.reduce(system, 4, match_dc=True).save_field("both.xdmf", [0, 10], 1)
    with h5py.File("both.h5") as file:  # meshio cannot read such a mixture back
        points, cells, _, settled = (file[f"data{k}"][()] for k in range(4))
    assert list(cells[::9]) == [9, 9, 9, 34]  # as XDMF calls bricks and quadratic lines
    assert_allclose(points[cells[-3:], 0], [0, 0.1, 0.05])
    assert_allclose(
        settled[cells[-3:], 0], np.array([0, 1, 0.5]) * system.transfer(0)[0].real, 1e-5
    )


@needs_ccx
def test_the_command_writes_absolute_temperatures(cli):
    part = Graded("C3D8", "*INITIAL CONDITIONS,TYPE=TEMPERATURE", "NALL,0.")
    export = part.export_heat("1e4,1e4", "*BOUNDARY", "ROOT,11,11,20.")
    Path("u.csv").write_text("t;ambient;TIP:area\n0;20;0\n1;20;2,5\n1e5;30;2,5\n2e5;30;2,5\n")
    words = [export, "--drive", "TIP:area", "--ambient", "--sense", "TIP", "-r", 6, "--json"]
    status, report, errors = cli(
        "reduce", *words, "--input", "u.csv", "--settled", "--field", "T.xdmf"
    )
    assert (status, json.loads(report)["field_error"] < 1) == (0, True), errors
    values = read_back("T.xdmf")[3]
    fluxes = (f"{k},S{side},{2.5 / (0.028 * 0.02)}" for k, side in part.faces("TIP"))
    assert_allclose(values[0], 20, 1e-6)
    assert_allclose(
        values[-1],
        part.answer("*BOUNDARY", "ROOT,11,11,30.", "*DFLUX", *fluxes, thermal=True),
        1e-5,
    )
    assert "must end in .xdmf" in cli("reduce", *words, "--field", "T.vtk")[2]
    assert "goes with --field" in cli("reduce", *words, "--input", "u.csv")[2]


@pytest.mark.parametrize(
    "table",
    [
        b"0,10,1\n2,10,1\n",
        b"\xef\xbb\xbftime,41.3,b\r\n0,10,1\r\n2,10,1\r\n,,\r\n",
        b'sep=;\n"t (s)";"B";"41.3"\n0;1,0;10\n2,0;1;1E+01\n',
        "Zeit\t41.3\tb\r\n0\t10\t1\r\n2\t10\t1\r\n".encode("utf-16"),
    ],
)
def test_simulate_reads_what_spreadsheets_save(cli, table):
    rirka.save("lag.mat", System(-2, [[1, 4]], [[1], [3]]).named(["41.3", "b"], ["=1+1", 'a,"b']))
    Path("u.csv").write_bytes(table)
    assert cli("simulate", "lag.mat", "--input", "u.csv", "--every", 0.1, "-o", "y.csv")[::2] == (
        0,
        "",
    )
    with open("y.csv", newline="") as file:
        titles, *rows = csv.reader(file)
    t = np.linspace(0, 2, 21)
    assert titles == ["time", "'=1+1", 'a,"b']
    assert_allclose(np.array(rows, float), np.c_[t, np.outer(-np.expm1(-2 * t), [7, 21])], 1e-9)


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("0,1,2\n1,1,2", "3 columns, and needs 2"),
        ("0,10\n1,10\n1,20", "For a jump"),
        ("t,u\n0,1\n1,#N/A", "line 3"),
        ("0,nan\n1,1", "finite"),
        ("t,u", "no numbers"),
    ],
)
def test_simulate_refuses_a_faulty_table(cli, table, complaint):
    rirka.save("lag.mat", System(-2, 1, 1))
    Path("u.csv").write_text(table)
    status, _, errors = cli("simulate", "lag.mat", "--input", "u.csv", "-o", "y.csv")
    assert (status, complaint in errors, Path("y.csv").exists()) == (2, True, False), errors


@pytest.mark.parametrize(
    ("table", "noted"),
    [("u1,time\n1,0\n2,1\n", False), ("time,u1\nn/a,5\n0,1\n1,2\n", True)],
    ids=["the time last", "a damaged time"],
)
def test_the_heading_tells_the_time(cli, table, noted):
    rirka.save("lag.mat", lag := rirka.System(-2, 1, 1))
    Path("u.csv").write_text(table)
    status, _, notes = cli("simulate", "lag.mat", "--input", "u.csv", "-o", "y.csv")
    assert (status, "taken for a heading" in notes) == (0, noted)
    written = np.loadtxt("y.csv", delimiter=",", skiprows=1)
    assert_allclose(written, np.c_[[0, 1], lag.simulate([0, 1], [1, 2])])
