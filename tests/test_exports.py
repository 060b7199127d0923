"""What finite-element programs write: made here, and the public samples."""

import re
import struct
import sys

import numpy as np
import pytest
import rirka
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from file_models import load_mat
from numpy.testing import assert_allclose, assert_array_equal
from reference import dense
from support.export_files import EXPORTS, write_export

S = 0.3j
K = np.array([[5.0, -1, -2, 0], [-1, 6, 0, -3], [-2, 0, 7, -1], [0, -3, -1, 9]])
M = np.array([[2.0, 0, 0.5, 0], [0, 2, 0, 0.5], [0.5, 0, 3, 0], [0, 0.5, 0, 3]])


def parts(system):
    return [dense(P) for P in system._second_order]


@pytest.mark.parametrize("kind", EXPORTS)
def test_an_export_gives_its_model(tmp_path, kind):
    path, (drive, sense) = write_export(kind, tmp_path, K, M)
    system = rirka.load(path, drive=[drive], sense=[sense], rayleigh=(0.1, 0.01))
    expected = la.inv(S * S * M + S * (0.1 * M + 0.01 * K) + K)[3, 0]
    assert_allclose(system.transfer(S), [[expected]], rtol=1e-12)
    assert (system.input_names, system.output_names) == ((drive,), (sense,))


@pytest.mark.parametrize("kind", EXPORTS)
def test_changed_bytes(tmp_path, kind):
    path, (drive, sense) = write_export(kind, tmp_path, K, M)
    original, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for _ in range(300):
        data = bytearray(
            original[: random.choice([len(original), random.integers(1, len(original))])]
        )
        for at in random.integers(len(data), size=random.integers(1, 4)):
            data[at] = random.choice([0, 1, 127, 255, ord("9"), ord("\n"), random.integers(256)])
        path.write_bytes(data)
        try:
            rirka.load(path, drive=[drive], sense=[sense])
        except rirka.InvalidSystemError:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize("kind", EXPORTS)
def test_an_empty_export_is_refused(tmp_path, kind):
    path, (drive, sense) = write_export(kind, tmp_path, K, M)
    path.write_bytes(b"")
    with pytest.raises(rirka.InvalidSystemError, match=path.name):
        rirka.load(path, drive=[drive], sense=[sense])


def test_an_abaqus_header_alone_is_refused_as_a_separate_file(tmp_path):
    rirka.save(tmp_path / "model.npz", rirka.System(-1, 1, 1))
    (tmp_path / "mass.mtx").write_text("** Assembled operator\n")
    with pytest.raises(rirka.InvalidSystemError, match="holds no entries"):
        rirka.load(tmp_path / "model.npz", files={"E": tmp_path / "mass.mtx"})


@pytest.mark.parametrize("kind", sorted(set(EXPORTS) - {"petsc"}))
def test_an_export_saved_again_on_windows(tmp_path, kind):
    path, (drive, sense) = write_export(kind, tmp_path, K, M)
    for file in tmp_path.iterdir():
        file.write_text(file.read_text(), encoding="utf-16", newline="\r\n")
    assert_allclose(parts(rirka.load(path, drive=[drive], sense=[sense]))[::2], [M, K])


@pytest.mark.parametrize(("port", "words"), [("9.1", "node 9"), ("1.3", "1.3.*constrained")])
def test_an_unknown_port_is_named(tmp_path, port, words):
    with pytest.raises(rirka.InvalidSystemError, match=words):
        rirka.load(write_export("calculix", tmp_path, K, M)[0], drive=[port], sense=["1.1"])


def test_a_damping_ratio(cli, tmp_path):
    path, _ = write_export("calculix", tmp_path, K, M)
    low, high = np.sqrt(la.eigvalsh(K, M))[[0, -1]] / (2 * np.pi)
    ports = ("--drive", "1.1", "--sense", "2.2", "--damping-ratio", f"0.02@{low},{high}")
    assert cli("reduce", path, *ports, "-r", 8, "-o", "rom.mat")[0] == 0
    poles = sorted(rirka.load("rom.mat").poles(), key=abs)
    assert_allclose([-pole.real / abs(pole) for pole in (poles[0], poles[-1])], 0.02, rtol=1e-6)


def test_an_unknown_binary_file_is_called_unknown(tmp_path):
    (tmp_path / "model.bin").write_bytes(np.random.default_rng(0).bytes(4000))
    with pytest.raises(rirka.InvalidSystemError, match="unknown"):
        rirka.load(tmp_path / "model.bin")


def test_the_names_of_other_programs(tmp_path):
    b = np.ones((4, 1))
    second, first = (b.T @ la.solve(P, b) for P in (S * S * M + 0.1 * S * K + K, S * M + K))
    for variables, options, expected in (
        ({"M": M, "E": 0.1 * K, "K": K, "B": b, "Cp": b.T, "Cv": b.T}, {}, (1 + S) * second),
        ({"M": M, "C": 0.1 * K, "K": K, "B": b, "F": b.T, "G": b.T}, {}, (1 + S) * second),
        ({"Mc": M, "MA": -K, "MB": b, "C": b.T}, {"var": {"A": "MA", "B": "MB"}}, first),
        ({"K": K, "C": M, "B": b}, {"c_from_b": True}, first),
    ):
        assert_allclose(load_mat(tmp_path, variables, **options).transfer(S), expected)


def test_one_triangle(tmp_path):
    full = 2 * np.eye(12) - np.eye(12, k=1) - np.eye(12, k=-1)
    variables = {"A": -np.tril(full), "E": np.tril(abs(full)), "B": np.ones(12), "C": np.ones(12)}
    with pytest.warns(rirka.TriangleWarning, match="--symmetric"):
        rirka.reduce(load_mat(tmp_path, variables), 1)
    assert_array_equal(dense(load_mat(tmp_path, variables, symmetric=True).A), -full)


@pytest.mark.parametrize("row", ["{} 1 2.5\n", "{},2.5\n"], ids=["triplets", "by node"])
def test_node_numbers_are_no_ports(tmp_path, row):
    scipy.io.mmwrite(tmp_path / "A.mtx", -sp.identity(12))
    (tmp_path / "B.txt").write_text("".join(map(row.format, range(1, 13))))
    system = rirka.load(files={"A": tmp_path / "A.mtx", "B": tmp_path / "B.txt"}, c_from_b=True)
    assert_array_equal(system.B, np.full((12, 1), 2.5))


@pytest.fixture
def samples(public_models):
    return public_models / "exports"


def test_the_abaqus_sample(samples):
    system = rirka.load(samples / "abaqus", c_from_b=True)
    table = np.loadtxt(next(samples.glob("abaqus/K_*")), delimiter=",", comments="*")
    rows, columns = table[:, [0, 2]].astype(int).T - 1
    assert_array_equal(dense(system.A), -sp.coo_array((table[:, 4], (rows, columns))).toarray())
    assert (system.inputs, system.E[0, 0], system.B[4, 0]) == (
        2,
        3.600000000000003e11,
        499999.9826388895,
    )


def test_the_ansys_text_sample(samples):
    stiffness = parts(rirka.load(samples / "ansys_hb", drive=[1], sense=[1]))[2]
    words = (samples / "ansys_hb" / "KMatrix.matrix").read_text().replace("D", "E").split("\n")[5:]
    starts, rows, values = np.split(np.array(words[: 201 + 2 * 596], float), [201, 797])
    half = sp.csc_array((values, rows.astype(int) - 1, starts.astype(int) - 1)).toarray()
    assert_array_equal(stiffness, half + half.T - np.diag(half.diagonal()))


def test_the_ansys_binary_sample(samples):
    reader = pytest.importorskip("ansys.mapdl.reader")
    labels, *halves = reader.read_binary(samples / "ansys_file.full").load_km(sort=True)
    free = halves[0].diagonal() != 0
    node, dof = labels[free][-1]
    mass, _, stiffness = parts(
        rirka.load(samples / "ansys_file.full", drive=[f"{node}.{dof + 1}"], c_from_b=True)
    )
    for matrix, half in zip((stiffness, mass), halves, strict=True):
        assert_array_equal(np.triu(matrix), np.triu(dense(half)[free][:, free]))
        assert_array_equal(matrix, matrix.T)
    assert la.eigvalsh(stiffness, mass)[0] > 0


def test_the_nastran_samples(samples):
    op4, bulk = (pytest.importorskip(f"pyyeti.nastran.{name}") for name in ("op4", "bulk"))
    mass, _, stiffness = parts(rirka.load(samples / "outboard.op4", drive=[1], sense=[2]))
    expected = op4.read(str(samples / "outboard.op4"))
    assert_array_equal([mass, stiffness], [expected["mxx"], expected["kxx"]])
    for name, table in bulk.rddmig(str(samples / "matrix_factory.pch")).items():
        if table.shape[0] == table.shape[1]:
            options = {"var": {"A": name.upper()}, "drive": ["{}.{}".format(*table.index[0])]}
            system = rirka.load(samples / "matrix_factory.pch", c_from_b=True, **options)
            assert_allclose(dense(system.A), table.to_numpy(), rtol=1e-14)


def test_the_petsc_sample(samples):
    system = rirka.load(samples / "petsc", drive=[1], sense=[1])
    for matrix, letter in zip(parts(system), "mck", strict=True):
        data = (samples / "petsc" / f"speaker107{letter}.petsc").read_bytes()
        _, n, _, count = struct.unpack_from(">4i", data)
        lengths, columns = np.split(np.frombuffer(data, ">i4", n + count, 16), [n])
        values = np.frombuffer(data[-8 * count :], ">f8")
        assert_array_equal(matrix[np.repeat(np.arange(n), lengths), columns], values)


def test_the_suitesparse_sample(samples):
    for matrix, suffix in zip(parts(rirka.load(samples / "LFAT5")), ("_M", "_E", ""), strict=True):
        assert_array_equal(matrix, dense(scipy.io.mmread(samples / "LFAT5" / f"LFAT5{suffix}.mtx")))


def test_the_matlab_object(samples):
    pytest.importorskip("matio")
    system = rirka.load(samples / "ucsd_bus5.mat")
    assert (system.order, system.inputs, system.outputs) == (66, 11, 30)
    # MATLAB keeps an object's arrays, column by column, in a nameless variable at the end.
    raw = scipy.io.loadmat(samples / "ucsd_bus5.mat")["__function_workspace__"].tobytes()
    assert all(dense(P).tobytes("F") in raw for P in (system.A, system.B, system.C))


def test_a_missing_reader_names_its_package(samples, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyyeti.nastran.op4", None)
    with pytest.raises(rirka.RirkaError, match=re.escape("pip install pyyeti")):
        rirka.load(samples / "outboard.op4")


def test_shake_leaves_the_modes_of_a_substructure(tmp_path):
    K, M = 1e4 * (2 * np.eye(8) - np.eye(8, k=1) - np.eye(8, k=-1)), np.diag(np.linspace(1, 2, 8))
    K[-1, -1] /= 2
    T = np.zeros((8, 5))
    T[[0, 7], [0, 1]], T[1:7, :2] = 1, -la.solve(K[1:7, 1:7], K[1:7, [0, 7]])
    T[1:7, 2:] = la.eigh(K[1:7, 1:7], M[1:7, 1:7])[1][:, :3]
    lines = ["*USER ELEMENT, NODES=5, LINEAR", "** ELEMENT NODES", "** 1, 8, -1, -2, -3", "1"]
    for name, P in (("STIFFNESS", K), ("MASS", M)):
        lines += [
            f"*MATRIX,TYPE={name}",
            *(f"{x:.13E}," for x in (T.T @ P @ T)[np.tril_indices(5)]),
        ]
    (tmp_path / "part.mtx").write_text("\n".join([*lines, ""]))
    part = rirka.load(tmp_path / "part.mtx", shake=["1"], sense=["8.1"], rayleigh=(1, 1e-6))
    assert_allclose(part.transfer(0), -la.solve(K, M.diagonal())[-1], 1e-9)
