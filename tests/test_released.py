"""What programs and files of the first release rely on. Add to this; never change it."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import reference
import rirka
from numpy.testing import assert_allclose

SAVED = Path(__file__).parent / "saved"
REPORTED = "model states inputs outputs order stable h2_error optimality_residual"


def test_pickles_open_whole():
    system, *results = pickle.loads((SAVED / "first.pickle").read_bytes()).values()
    assert "second order" in repr(system)
    assert_allclose(system.transfer(2j), rirka.examples.mechanical(24).transfer(2j))
    assert len(results) == 2
    for result in results:
        again = pickle.loads(pickle.dumps(result))
        assert again.error_estimate == pytest.approx(reference.h2_error(system, again.rom), 1e-3)
        assert again.history[-1].number == again.iterations
        assert again.V.shape == (24, again.rom.order)
        assert all(hasattr(again, name) for name in rirka.Result.__dataclass_fields__)
        assert rirka.reduce(system, again.rom.order, init=again).converged


def test_a_program_of_the_first_release(tmp_path):
    system = rirka.System(-np.diag([1.0, 2, 3, 4]), np.ones(4), np.ones(4), None, np.eye(4))
    machine = {"threads": 1, "solver": "sparselu", "memory": "1GB"}
    options = {"method": "auto", "init": None, "tol": 1e-8, "max_iterations": 50, "window": 3}
    result = rirka.reduce(system, 2, seed=0, callback=None, progress=False, **options, **machine)
    error = reference.h2_error(system, result.rom)
    assert rirka.h2_error(system, result, **machine) == pytest.approx(error)
    assert rirka.h2_norm(system, **machine) == pytest.approx(reference.h2_norm(system))
    assert rirka.optimality_residual(system, result.rom, **machine) < 1e-8
    assert rirka.error_curve(system, [2], seed=0, **machine) == pytest.approx([error])
    assert rirka.reduce(system, error=1.01 * error, max_order=3).rom.order == 2
    assert_allclose(result.W.T @ system.E @ result.V, np.eye(2), atol=1e-12)
    assert_allclose(system.shifted(1).poles(count=1), [-2])
    assert system.simulate([0, 1], 1.0, x0=np.zeros(4), states=True)[1].shape == (2, 4)
    rirka.save(tmp_path / "rom.mat", result)
    loaded = rirka.load(tmp_path / "rom.mat", var={"A": "A"}, files={}, c_from_b=False)
    assert_allclose(loaded.A, result.rom.A)
    assert {"path", "simd", "eigen", "compiler", "threads", "memory"} <= set(rirka.build_config())


@pytest.mark.parametrize(
    ("words", "keys"),
    [
        (
            "reduce example:L10000:100 -r 3 -o rom.mat --h2-error",
            f"{REPORTED} method converged message iterations factorizations solves seconds "
            "error_estimate output",
        ),
        ("info example:L10000:100", "model states form complex symmetric singular_E matrices"),
        ("curve example:L10000:100 --orders 2", "model states inputs outputs error_estimates"),
        ("compare saved.mat saved.mat", REPORTED),
    ],
)
def test_the_json_keys(cli, words, keys):
    rirka.save("saved.mat", rirka.System(-1, 1, 1))
    status, output, _ = cli(*words.split(), "--json")
    assert status == 0
    assert set(keys.split()) <= set(json.loads(output))
