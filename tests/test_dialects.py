"""What other programs write besides the plain case, and that nothing in it is passed over."""

import json
import pickle

import control
import numpy as np
import pytest
import rirka
import scipy.io
import scipy.sparse as sp
from file_models import A, B, C
from numpy.testing import assert_allclose, assert_array_equal
from reference import dense
from support.export_files import write_export

K = np.array([[5.0, -1, -2], [-1, 6, -3], [-2, -3, 7]])
UNIT_MASS = "DMIG,MAAX,0,6,2,0\n" + "".join(f"DMIG,MAAX,{k},1,,{k},1,1.\n" for k in (1, 2, 3))
LONG_LINES = """DMIG,KAAX,0,6,2,0
DMIG,KAAX,1,1,,1,1,5.,,2,1,-1.,,3,1,-2.
DMIG,KAAX,2,1,,2,1,6.,,3,1,-3.
DMIG,KAAX,3,1,,3,1,7.
"""
SUBSTRUCTURE = """** SUBSTRUCTURE
*USER ELEMENT, NODES=         2, LINEAR
** ELEMENT NODES
**         11,        12
         1,         2
         2,         3
*MATRIX,TYPE=STIFFNESS
 5.0000000000000E+00,
-1.0000000000000E+00, 6.0000000000000E+00
-2.0000000000000E+00,-3.0000000000000E+00, 7.0000000000000E+00
"""
SUBSTRUCTURE_MASS = "*MATRIX,TYPE=MASS\n1.,\n0.,2.\n0.,0.,3.\n"
LIN = """
Linearized model: Predictions were generated on 01-Jan-2026 using OpenFAST

Simulation information:
   Simulation time:                    10.0000 s
   Rotor Speed:                         1.2671 rad/s
   Number of continuous states:         3

Order of continuous states:
   Row/Column  Operating Point  Rotating Frame?  Derivative Order  Description
   ----------  ---------------  ---------------  ----------------  -----------
          1     1.000E-01          F               2         ED 1st tower mode, m

Order of inputs:
   Column  Operating Point  Rotating Frame?  Derivative Order  Description
   ------  ---------------  ---------------  ----------------  -----------
        1     4.309E+04          F               0         ED Generator torque, Nm
        2     1.0E+00, 0.0E+00, 0.0E+00    T     0         ED Blade 1 pitch command, rad

Order of outputs:
   Row  Operating Point  Rotating Frame?  Derivative Order  Description
   ---  ---------------  ---------------  ----------------  -----------
     1     1.174E+03          F               0         ED GenSpeed, (rpm)

Linearized state matrices:

""" + "".join(
    f"{name}: {len(P)} x {len(P.T)}\n"
    + "".join(" ".join(f"{v:10.3E}" for v in row) + "\n" for row in P)
    for name, P in zip("ABCD", (A, B, C, np.array([[0, 0.5]])), strict=True)
)


@pytest.fixture
def load_text(tmp_path):
    def load(name, text, **options):
        (tmp_path / name).write_text(text)
        return rirka.load(tmp_path / name, **options)

    return load


def stiffness(system):
    return dense(system._second_order[2])


def test_a_long_free_field_line_continues_by_itself(load_text):
    system = load_text("job.bdf", LONG_LINES + UNIT_MASS, drive=["1.1"], sense=["3.1"])
    assert_array_equal(stiffness(system), K)


def test_a_row_that_only_another_matrix_lists_is_no_unknown(load_text, caplog):
    other = "DMIG,VAX,0,9,2,0,,,1\nDMIG,VAX,1,0,,1,1,1.\n,9001,0,1.\n"
    system = load_text("job.pch", LONG_LINES + UNIT_MASS + other, drive=["1.1"], sense=["3.1"])
    assert_array_equal(stiffness(system), K)
    assert "VAX" in caplog.text


def test_structural_damping_gets_a_note(load_text, caplog):
    text = LONG_LINES + UNIT_MASS + UNIT_MASS.replace("MAAX", "K4AAX")
    load_text("job.pch", text, drive=["1.1"], sense=["3.1"])
    assert "K4AAX was left out: structural damping" in caplog.text


@pytest.mark.parametrize("binary", [True, False])
def test_placeholders_in_an_op4_file(tmp_path, caplog, binary):
    op4 = pytest.importorskip("pyyeti.nastran.op4")
    matrices = {"KAA": K, "MAA": np.eye(3), "BXX": np.zeros((1, 1)), "PA": np.zeros((3, 1))}
    op4.write(str(tmp_path / "part.op4"), matrices, binary=binary)
    assert_array_equal(stiffness(rirka.load(tmp_path / "part.op4", drive=[1], sense=[1])), K)
    assert "BXX is zero" in caplog.text


@pytest.mark.parametrize(("letter", "layout"), [("E", "1P,5E16.9"), ("D", "1P,5D16.9"), ("E", "")])
def test_the_text_dialects_of_op4(load_text, letter, layout):
    pytest.importorskip("pyyeti")

    def matrix(name, value):
        number = f"{value:16.9E}".replace("E", letter)
        column, end = (f"{k:8}{1:8}{1:8}\n{number}\n" for k in (1, 2))
        return f"{1:8}{1:8}{6:8}{2:8}{name:8}{layout}\n{column}{end}"

    system = load_text("job.op4", matrix("KAA", 4) + matrix("MAA", 1), drive=[1], sense=[1])
    assert_allclose(system.transfer(1), 0.2)


def test_an_unsymmetric_abaqus_export_stays_so(tmp_path):
    parts = {
        "MASS": np.tril(abs(K)) + np.eye(3, k=1) * [0, 1, 0],
        "STIF": np.triu(K) - np.eye(3, k=-1),
    }
    for name, P in parts.items():
        lines = (f"{i + 1} {j + 1} {P[i, j]:.15e}\n" for i, j in np.argwhere(P))
        (tmp_path / f"job_{name}1.mtx").write_text("".join(lines))
    system = rirka.load(tmp_path / "job_STIF1.mtx", drive=[1], sense=[3])
    assert_array_equal([dense(P) for P in system._second_order[::2]], list(parts.values()))


def test_an_abaqus_substructure(load_text):
    system = load_text("part.mtx", SUBSTRUCTURE + SUBSTRUCTURE_MASS, drive=["11.2"], sense=["12.3"])
    assert_allclose(system.transfer(2), np.linalg.inv(4 * np.diag([1, 2, 3]) + K)[2, 1])
    with pytest.raises(rirka.InvalidSystemError, match="without a mass"):
        load_text("part.mtx", SUBSTRUCTURE, drive=["11.2"], sense=["12.3"])


def test_fortran_may_leave_the_sign_of_an_exponent_blank(tmp_path):
    lines = [
        "diagonal".ljust(80),
        "".join(f"{count:14}" for count in (3, 1, 1, 1, 0)),
        "RUA".ljust(14) + "".join(f"{count:14}" for count in (2, 2, 2, 0)),
        "(16I5)".ljust(16) * 2 + "(1P,5D16.9)",
        *("    1    2    3", "    1    2", "-1.000000000D 00-2.000000000D 01\n"),
    ]
    (tmp_path / "a.rua").write_text("\n".join(lines))
    system = rirka.load(files={"A": tmp_path / "a.rua"}, drive=[1], sense=[1])
    assert_array_equal(system.A.diagonal(), [-1, -20])


@pytest.mark.parametrize("multiple", [0, 250])
def test_mass_terms_in_the_stiffness_of_hbmat(tmp_path, caplog, multiple):
    springs, M = (
        sp.kron(sp.diags([-1, 2.0, -1], [-1, 0, 1], (30, 30)), sp.identity(2)),
        sp.identity(60),
    )
    path, (drive, sense) = write_export("ansys", tmp_path, 1e4 * springs + multiple * M, M)
    rirka.load(path, drive=[drive], sense=[sense])
    assert "of a transient or harmonic run holds terms of the mass" in caplog.text
    assert ("seems to hold" in caplog.text) == ("hold 250 times" in caplog.text) == bool(multiple)


@pytest.fixture
def changed_full(public_models, tmp_path):
    """The public sample, with other words in its header or another last direction."""
    keys = pytest.importorskip("ansys.mapdl.reader.full").SYMBOLIC_FULL_HEADER_KEYS

    def write(**changes):
        words = np.fromfile(public_models / "exports" / "ansys_file.full", "<i4")
        for key, value in changes.items():
            words[110 + words[103] if key == "direction" else 105 + keys.index(key)] = value
        words.tofile(tmp_path / "file.full")
        return tmp_path / "file.full"

    return write


def test_the_true_directions_of_a_full_file(changed_full):
    path = changed_full(direction=6)
    assert rirka.load(path, drive=["100.ROTZ"], c_from_b=True).B.sum() == 1
    with pytest.raises(rirka.InvalidSystemError, match=r"has 100\.1, 100\.2, 100\.6"):
        rirka.load(path, drive=["100.UZ"], c_from_b=True)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ntermDl": 9}, "damping"),
        ({"ncefull": 6}, "constraint equations"),
        ({"kan": 0}, "static"),
        ({"kan": 1}, "buckling"),
    ],
)
def test_what_the_reader_of_full_files_would_drop(changed_full, changes, words):
    with pytest.raises(rirka.InvalidSystemError, match=words):
        rirka.load(changed_full(**changes), drive=["100.3"], c_from_b=True)


def test_info_needs_no_ports(cli, changed_full):
    status, printed, _ = cli("info", changed_full(), "--json")
    facts = json.loads(printed)
    assert (status, facts["directions"], facts["rigid_body_modes"]) == (0, [1, 2, 3], 0)


def test_a_linearised_modelica_model(tmp_path):
    names = ["x[1]", "x[2]", "mass.v", "force", "heat", "sensor.T"]
    whole = np.block([[A, B], [C, np.array([[0, 0.5]])]])
    variables = {"Aclass": ["AlinearSystem", "1.0"], "nx": 3, "xuyName": names, "ABCD": whole}
    scipy.io.savemat(tmp_path / "dslin.mat", variables, format="4")
    system = rirka.load(tmp_path / "dslin.mat")
    assert_allclose(system.transfer(1), C @ np.linalg.solve(np.eye(3) - A, B) + [0, 0.5])
    assert (system.input_names, system.output_names) == (("force", "heat"), ("sensor.T",))


def test_a_linearised_wind_turbine(load_text, caplog):
    system = load_text("turbine.1.lin", LIN)
    assert_allclose(system.transfer(1), C @ np.linalg.solve(np.eye(3) - A, B) + [0, 0.5])
    assert system.input_names == ("ED Generator torque, Nm", "ED Blade 1 pitch command, rad")
    assert (system.output_names, system.digits) == (("ED GenSpeed, (rpm)",), 4)
    assert "one azimuth" in caplog.text
    with pytest.raises(rirka.InvalidSystemError, match="cut short"):
        load_text("turbine.1.lin", LIN[: LIN.index("D: 1")])


def test_an_empty_column_and_an_unused_variable_get_a_note(tmp_path, caplog):
    scipy.io.savemat(tmp_path / "model.mat", {"A": A, "C": C, "offset": 3.0})
    (tmp_path / "B.csv").write_text("1,\n0,\n1,\n")
    assert rirka.load(tmp_path / "model.mat", files={"B": tmp_path / "B.csv"}).inputs == 1
    assert "empty" in caplog.text
    assert "not used: offset" in caplog.text


NAMED = rirka.System(A, B, C).named(["Wärme 1", "12.3 'x' "], ["TIP.3:velocity"])


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".mtx", ".zip"])
def test_names_survive_a_file(tmp_path, suffix):
    rirka.save(tmp_path / f"rom{suffix}", rirka.reduce(NAMED, 2))
    again = pickle.loads(pickle.dumps(rirka.load(tmp_path / f"rom{suffix}")))
    assert (again.input_names, again.output_names) == (NAMED.input_names, NAMED.output_names)
    # A set of files must not keep the names of the model that it replaces.
    rirka.save(tmp_path / f"rom{suffix}", rirka.System(A, B, C))
    assert rirka.load(tmp_path / f"rom{suffix}").input_names == ()


def test_names_from_matlab(tmp_path):
    names = {"InputName": np.array(["force", "q"], object), "OutputName": "speed"}
    scipy.io.savemat(tmp_path / "model.mat", {"A": A, "B": B, "C": C} | names)
    system = rirka.load(tmp_path / "model.mat")
    assert (system.input_names, system.output_names) == (("force", "q"), ("speed",))


def test_names_to_and_from_python_control():
    plant = control.ss(A, B, C, 0, inputs=["force", "heat"], outputs=["speed"])
    back = rirka.reduce(plant, 2).rom.to_control()
    assert (back.input_labels, back.output_labels) == (["force", "heat"], ["speed"])
    again = rirka.reduce(NAMED.to_control(), 2).rom
    assert (again.input_names, again.output_names) == (NAMED.input_names, NAMED.output_names)
    assert rirka.reduce(control.ss(A, B, C, 0), 2).rom.input_names == ()
