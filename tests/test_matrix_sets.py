"""Matrix Market, NumPy and text files, alone and in sets."""

import gzip
import shutil
import zipfile

import numpy as np
import pytest
import rirka
import scipy.io
import scipy.sparse as sp
from file_models import MATRICES, B, C, assert_matrices, write_set
from numpy.testing import assert_array_equal
from rirka import InvalidSystemError
from rirka._io.formats import matrix_market, text
from rirka._io.limits import FileFault
from support.modal import dense


@pytest.mark.parametrize("pattern", ["model.{}", "{}.mtx", "model_{}.mtx", "my.model_v2.{}.mtx"])
def test_every_way_to_give_a_set(tmp_path, pattern):
    folder = tmp_path / "set"
    files = write_set(folder, pattern)
    (folder / (pattern.format("B") + ".names")).write_text("inlet\noutlet\n")
    (folder / "README.txt").write_text("A model.")
    archives = [
        shutil.make_archive(tmp_path / "all", kind, tmp_path, "set") for kind in ("zip", "gztar")
    ]
    prefix = folder / pattern.split("{")[0][:-1]
    for path in (folder, prefix, files[2], *archives):
        assert_matrices(rirka.load(path))
    assert_matrices(rirka.load(files=dict(zip(MATRICES, files, strict=True))))
    for file in files:
        file.with_name(file.name + ".gz").write_bytes(gzip.compress(file.read_bytes()))
        file.unlink()
    assert_matrices(rirka.load(folder))
    assert_matrices(rirka.load(f"{files[0]}.gz"))


def test_the_suitesparse_naming(tmp_path):
    write_set(tmp_path, "big_rail_{}.mtx")[0].rename(tmp_path / "big_rail.mtx")
    for path in (tmp_path, tmp_path / "big_rail.mtx", tmp_path / "big_rail_E.mtx"):
        assert_matrices(rirka.load(path))


def test_a_declared_size_allocates_nothing(tmp_path):
    banner = "%%MatrixMarket matrix coordinate real general\n"
    for member, message in ((0, "only 1 entries"), (3, "the model has 3 states")):
        write_set(tmp_path)[member].write_text(f"{banner}{10**8} {10**8} 1\n1 1 1\n")
        with pytest.raises(InvalidSystemError, match=message):
            rirka.load(tmp_path)


def test_two_sets_are_not_mixed(tmp_path):
    write_set(tmp_path, "one.{}")
    write_set(tmp_path, "two.{}")[3].unlink()
    assert_matrices(rirka.load(tmp_path / "two"), E=np.eye(3))
    with pytest.raises(InvalidSystemError, match="one, two"):
        rirka.load(tmp_path)
    for missing in ("three", "one.mat"):
        with pytest.raises(FileNotFoundError, match="no such file"):
            rirka.load(tmp_path / missing)
    shutil.copy(tmp_path / "one.B", tmp_path / "one_B.mtx")
    with pytest.raises(InvalidSystemError, match=r"both one\.B and one_B\.mtx"):
        rirka.load(tmp_path / "one")


PLAIN = "%%MatrixMarket matrix coordinate real general\n% caf\xe9\n2 3 2\n1 2 1.5e+03\n2 3 -2\n"


@pytest.mark.parametrize(
    "data",
    [
        *(PLAIN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1")),
        PLAIN.replace("\n", "\r\n").encode(),
        ("\n  " + PLAIN.replace("\n", " \n\n\t")).encode(),
        PLAIN.replace("1.5e+03", "1.5D+03").rstrip().encode(),
        PLAIN.upper().encode(),
    ],
)
def test_spellings_change_nothing(data):
    assert_array_equal(matrix_market.read(text.decode(data)).toarray(), [[0, 1500, 0], [0, 0, -2]])


def read(kind, body):
    return dense(matrix_market.read(f"%%MatrixMarket matrix {kind}\n" + body.replace(";", "\n")))


@pytest.mark.parametrize(
    ("kind", "body", "expected"),
    [
        ("coordinate real symmetric", "2 2 2;1 1 1;2 1 5", [[1, 5], [5, 0]]),
        ("coordinate real symmetric", "2 2 2;1 1 1;1 2 5", [[1, 5], [5, 0]]),
        ("coordinate real symmetric", "2 2 3;1 1 1;2 1 5;1 2 5", [[1, 5], [5, 0]]),
        ("coordinate real skew-symmetric", "2 2 1;2 1 5", [[0, -5], [5, 0]]),
        ("coordinate complex hermitian", "2 2 1;2 1 1 2", [[0, 1 - 2j], [1 + 2j, 0]]),
        ("coordinate pattern general", "1 2 1;1 2", [[0, 1]]),
        ("coordinate integer general", "1 2 2;1 2 3;1 2 4", [[0, 7]]),
        ("coordinate real general", "1 2 0", [[0, 0]]),
        ("array real general", "2 2;1;2;3;4", [[1, 3], [2, 4]]),
        ("array real symmetric", "2 2;1;2;3", [[1, 2], [2, 3]]),
    ],
)
def test_matrix_market_kinds(kind, body, expected):
    assert_array_equal(read(kind, body), expected)


@pytest.mark.parametrize(
    ("kind", "body", "message"),
    [
        ("coordinate real symmetric", "2 2 2;2 1 5;1 2 6", "disagree"),
        ("coordinate real general", "2 2 2;1 1 1", "declares 2 entries, but holds 1"),
        ("coordinate real general", "2 2 1;1 1 1;2 2 1", "holds 2"),
        ("coordinate real general", "2 2 2;1 1 1;2 2", "line 4 has 2 values"),
        ("coordinate real general", "2 2 1;0 1 1", "count from 1"),
        ("coordinate real general", "2 2 1;1 1 1,5", "line 3: '1,5' is not a number"),
        ("coordinate real general", "2 2 1;1 1 1 2", "header implies 3"),
        ("coordinate real general", f"{10**12} {10**12} 1;1 1 1", "the limit"),
        ("coordinate real general", f"2 2 {10**13};1 1 1", "the limit"),
        ("array real general", "1000000 1000000;1", "the limit"),
        ("array real general", "2 2;1 2;3 4", "header implies 1"),
        ("coordinate real", "2 2 0", "its header"),
    ],
)
def test_matrix_market_faults(kind, body, message):
    with pytest.raises(FileFault, match=message):
        read(kind, body)


@pytest.mark.parametrize(
    "table",
    [
        "1.5 -2\n3 4e1",
        "1.5,-2\n3,40\n\n",
        'Inputs\n"left","right"\n"1.5", "-2"\n3, 4D1\n,\n',
        "1,5;-2\n3;40",
        "# exported\n1.5\t-2\t\n3\t40\t",
    ],
)
def test_tables(table):
    assert_array_equal(text.read_table(table)[0], [[1.5, -2], [3, 40]])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("0,5\n1,25", "decimal comma"),
        ("1,234;2\n3;4", "thousands"),
        ("1,2,3\n4,5", "line 2 has 2"),
        ("1,,3\n4,5,6", "line 1: '' is not a number"),
        ("1 2\nx 4", "line 2: 'x'"),
        ("1.5,(2)\n3,4", "'\\(2\\)' is not a number"),
        ("1,2\n#N/A,4", "line 2: '#N/A'"),
        ("#DIV/0!,2\n3,4", "line 1: '#DIV/0!'"),
        ("x%%MatrixMarket matrix coordinate real general\n3 3 1\n1 1 1", "header is damaged"),
        (",a,b\n0,1,2", "row labels"),
    ],
)
def test_doubtful_tables_are_refused(table, message):
    with pytest.raises(FileFault, match=message):
        text.read_table(table)


def test_a_set_of_mixed_formats(tmp_path):
    sp.save_npz(tmp_path / "A.npz", sp.csr_array(MATRICES["A"]))
    np.save(tmp_path / "E.npy", np.asfortranarray(MATRICES["E"]).astype(">f4"))
    np.savetxt(tmp_path / "B.csv", B, delimiter=",", fmt="%d")
    np.savetxt(tmp_path / "C.txt", C[0])
    (tmp_path / "D.txt").write_text("1 2")
    assert_matrices(rirka.load(tmp_path), D=[[1, 2]])


def test_a_separate_file_replaces_a_variable(tmp_path):
    scipy.io.savemat(tmp_path / "model.mat", MATRICES)
    np.savetxt(tmp_path / "sensors.csv", 2 * C, delimiter=",")
    assert_matrices(
        rirka.load(tmp_path / "model.mat", files={"C": tmp_path / "sensors.csv"}), C=2 * C
    )


def test_pickles_are_never_read(tmp_path):
    np.savez_compressed(tmp_path / "model.npz", **MATRICES, unrelated=np.array([{}]))
    assert_matrices(rirka.load(tmp_path / "model.npz"))
    np.savez(tmp_path / "model.npz", **MATRICES | {"A": np.array([{}])})
    with pytest.raises(InvalidSystemError, match="pickled"):
        rirka.load(tmp_path / "model.npz")


def test_archives_stay_packed_and_bounded(tmp_path):
    files = write_set(tmp_path / "set")
    with zipfile.ZipFile(tmp_path / "odd.zip", "w") as archive:
        for file in files:
            archive.writestr(f"../{file.name}", file.read_bytes())
    before = set(tmp_path.parent.rglob("model.*"))
    assert_matrices(rirka.load(tmp_path / "odd.zip"))
    assert set(tmp_path.parent.rglob("model.*")) == before
    blank = b"\n" * 2**27
    (tmp_path / "blank.gz").write_bytes(gzip.compress(blank, 6))
    with zipfile.ZipFile(tmp_path / "blank.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("A.mtx", blank)
    for name in ("blank.gz", "blank.zip"):
        with pytest.raises(InvalidSystemError, match="200 times its size"):
            rirka.load(tmp_path / name)
