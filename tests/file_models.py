"""One small model with no symmetry to hide a misread, for the tests of files."""

import numpy as np
import reference
import rirka
import scipy.io
import scipy.sparse as sp
from support.modal import dense

A = np.array([[-4.0, 1, 0], [2, -5, 0], [0, 3, -6]])
B = np.array([[1.0, 0], [0, 1], [1, 1]])
C = np.array([[7.0, 0, 9]])
E = np.array([[2.0, 0, 0], [1, 3, 0], [0, 0, 4]])
MATRICES = {"A": A, "B": B, "C": C, "E": E}


def assert_matrices(system, **changes):
    for name, expected in (MATRICES | {"D": np.zeros((1, 2))} | changes).items():
        np.testing.assert_array_equal(dense(getattr(system, name)), reference.dense(expected))


def load_mat(folder, variables, **options):
    scipy.io.savemat(folder / "model.mat", variables)
    return rirka.load(folder / "model.mat", **options)


def write_set(folder, pattern="model.{}"):
    folder.mkdir(exist_ok=True)
    for name, matrix in MATRICES.items():
        with open(folder / pattern.format(name), "wb") as file:
            scipy.io.mmwrite(file, sp.coo_array(matrix))
    return [folder / pattern.format(name) for name in MATRICES]
