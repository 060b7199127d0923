import struct
import zlib

import mat_files
import numpy as np
import pytest
import rirka
import scipy.io
import scipy.sparse as sp
from file_models import MATRICES, A, B, C, E, assert_matrices, load_mat
from numpy.testing import assert_allclose
from rirka import InvalidSystemError

WRITERS = {
    "v4": lambda path, variables: scipy.io.savemat(path, variables, format="4"),
    "v5": scipy.io.savemat,
    "v7": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v7.3": mat_files.write_version73,
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
@pytest.mark.parametrize(
    "convert",
    [np.int16, np.float32, sp.csc_array, lambda M: M * (1 + 2j), lambda M: sp.csc_array(1j * M)],
)
def test_versions_and_types(tmp_path, write, convert):
    variables = {name: convert(matrix) for name, matrix in MATRICES.items()}
    write(tmp_path / "model.mat", variables)
    (tmp_path / "model.mat").rename(tmp_path / "no suffix")
    system = rirka.load(tmp_path / "no suffix")
    assert_matrices(system, **variables)
    assert system.B.dtype in (float, complex)


def test_big_endian(tmp_path):
    arrays = [mat_files.dense_array(name, M, ">") for name, M in MATRICES.items()]
    (tmp_path / "v5.mat").write_bytes(mat_files.version5(*arrays, order=">"))
    (tmp_path / "v4.mat").write_bytes(
        b"".join(
            struct.pack(">5i", 1000, *M.shape, 0, 2)
            + name.encode()
            + b"\0"
            + M.astype(">f8").tobytes("F")
            for name, M in MATRICES.items()
        )
    )
    for name in ("v5.mat", "v4.mat"):
        assert_matrices(rirka.load(tmp_path / name))


@pytest.mark.parametrize(
    "variables",
    [
        {name.lower(): M for name, M in MATRICES.items()},
        MATRICES | {"B": B > 0},
        MATRICES | {"B": sp.csc_array(B > 0)},
        MATRICES | {"B": B.T, "C": C.T},
        MATRICES | {"D": np.zeros((0, 0))},
        MATRICES | {"D": 0},
        MATRICES | {"a": 3, "d": 0.1, "K": 7, "note": "text", "list": np.array([1, "x"], object)},
        {"model": MATRICES, "a": 1.0},
        {"outer": {"inner": MATRICES}},
        {"Problem": {"A": A, "b": np.ones(3), "name": "x", "aux": {"B": B, "C": C, "E": E}}},
    ],
)
def test_layouts(tmp_path, variables):
    assert_matrices(load_mat(tmp_path, variables))


def test_a_sparse_logical_matrix_from_octave(tmp_path):
    pattern = sp.csc_array(B)
    parts = ((5, pattern.indices), (5, pattern.indptr), (9, pattern.data))
    body = b"".join(mat_files.element(kind, values.tobytes()) for kind, values in parts)
    others = [mat_files.dense_array(name, MATRICES[name]) for name in "ACE"]
    logical = mat_files.array("B", 0x200 | 9, B.shape, body)
    (tmp_path / "model.mat").write_bytes(mat_files.version5(logical, *others))
    assert_matrices(rirka.load(tmp_path / "model.mat"))


def test_a_struct_in_version_73(tmp_path):
    variables = {"sys": MATRICES | {"D": np.zeros((0, 0))}, "controller": "tf"}
    mat_files.write_version73(tmp_path / "model.mat", variables)
    assert_matrices(rirka.load(tmp_path / "model.mat"))


def test_chosen_names(tmp_path):
    assert_matrices(load_mat(tmp_path, MATRICES | {"Af": 2 * A}, var={"a": "Af"}), A=2 * A)
    assert_matrices(load_mat(tmp_path, MATRICES, var={"E": ""}), E=np.eye(3))
    two = {"one": MATRICES, "two": MATRICES | {"B": 2 * B}}
    assert_matrices(load_mat(tmp_path, two, var={"A": "two.A"}), B=2 * B)
    cell = np.empty(2, object)
    cell[:] = [A, 3 * A]
    assert_matrices(load_mat(tmp_path, MATRICES | {"A": cell}, var={"A": "A{2}"}), A=3 * A)
    system = load_mat(tmp_path, {"A": A, "B": B, "E": E}, c_from_b=True)
    assert_matrices(system, C=B.T, D=np.zeros((2, 2)))


def test_thermal_exports(tmp_path):
    assert_matrices(load_mat(tmp_path, {"K": -A, "B": B, "C": C, "E": E}))
    assert_matrices(load_mat(tmp_path, MATRICES | {"A": -A}, var={"K": "A"}))
    assert_matrices(load_mat(tmp_path, {"K": -A, "B": B, "C": C, "M": E}, var={"E": "M"}))


@pytest.mark.parametrize("damping", ["D", "E", "damping"])
def test_second_order(tmp_path, damping):
    system = load_mat(tmp_path, {"M": E, damping: A.T, "K": -A, "B": B, "C": C})
    assert_allclose(system.transfer(2.0), C @ np.linalg.solve(4 * E + 2 * A.T - A, B))


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"A": A, "B": B}, "there is no C.*--c-from-b"),
        ({"Af": A, "B": B, "C": C}, "there is no A. It holds Af.*--var A=NAME"),
        ({"one": MATRICES, "two": MATRICES}, "which of one.A, two.A"),
        (MATRICES | {"A": np.array([1, "x"], object)}, "A is a cell of 2.*save\\("),
        (MATRICES | {"D": np.ones((3, 3))}, "D must be 1 x 2"),
        (MATRICES | {"B": "text"}, "B is text"),
        (MATRICES | {"A": np.ones((3, 3, 2))}, "A must have two dimensions"),
        ({"A": A, "B": B, "C": C, "M": E}, "--var E=M"),
        ({"K": A, "B": B, "C": C, "M": E}, "no damping"),
        ({"K": A, "B": B, "C": C, "M": E, "D": A, "E": E}, "which of E, D"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, variables, message):
    with pytest.raises(InvalidSystemError, match=f"model.mat: .*{message}"):
        load_mat(tmp_path, variables)


def test_a_saved_ss_object(tmp_path):
    pytest.importorskip("matio")
    body = mat_files.element(1, b"MCOS") + mat_files.element(1, b"ss")
    (tmp_path / "v5.mat").write_bytes(mat_files.version5(mat_files.array("sys", 17, (), body)))
    mat_files.write_version73(tmp_path / "v73.mat", {"sys": "ss"})
    for name in ("v5.mat", "v73.mat"):
        with pytest.raises(InvalidSystemError, match=r"sys is a MATLAB ss object.*dssdata"):
            rirka.load(tmp_path / name)


def test_limits(tmp_path):
    nested = MATRICES
    for _ in range(30):
        nested = {"deeper": nested}
    with pytest.raises(InvalidSystemError, match="more than 16 deep"):
        load_mat(tmp_path, nested)
    others = [mat_files.dense_array(name, MATRICES[name]) for name in "BC"]
    huge = mat_files.array("A", 6, (10**6, 10**6), mat_files.element(9, bytes(8)))
    packed = zlib.compress(huge)
    for variable in (huge, struct.pack("<2I", 15, len(packed)) + packed):
        (tmp_path / "huge.mat").write_bytes(mat_files.version5(*others, variable))
        with pytest.raises(InvalidSystemError, match=r"huge\.mat: .*the limit"):
            rirka.load(tmp_path / "huge.mat")
