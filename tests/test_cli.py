import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import reference
import rirka
import scipy.io
from file_models import MATRICES, write_set
from models import convection


@pytest.fixture
def model(tmp_path):
    rirka.save(tmp_path / "model.mat", convection(22))
    return "model.mat"


def test_reduce_then_compare(cli, model):
    status, output, errors = cli("reduce", model, "-r", 5, "-o", "rom.npz", "--h2-error", "--json")
    report = json.loads(output)
    assert (status, errors) == (0, "")
    assert report["h2_error"] == pytest.approx(
        reference.h2_error(convection(22), rirka.load("rom.npz"))
    )
    status, output, _ = cli("compare", model, "rom.npz")
    assert status == 0
    assert f"{report['h2_error']:.6g}" in output


def test_a_shortfall_is_saved_and_can_be_continued(cli, model):
    common = ("reduce", model, "-r", 5, "--method", "irka", "--json")
    status, output, errors = cli(*common, "--max-iterations", 12, "-o", "first.mat")
    assert (status, json.loads(output)["converged"]) == (1, False)
    assert "did not converge" in errors
    fresh, continued = (
        json.loads(cli(*common, *more)[1]) for more in ([], ["--init", "first.mat"])
    )
    assert continued["converged"]
    assert continued["iterations"] <= fresh["iterations"] - 10


def test_error_targets(cli, model):
    status, output, _ = cli("reduce", model, "--error", 1e-3, "--h2-error", "--json")
    assert status == 0
    assert 1e-4 < json.loads(output)["h2_error"] <= 1e-3
    assert cli("reduce", model, "--error", 1e-9, "--max-order", 3)[0] == 1
    curve = json.loads(cli("curve", model, "--orders", "2:4", "--json")[1])["error_estimates"]
    assert curve["2"] > curve["3"] > curve["4"] > 1e-3


def test_info_says_what_came_from_where(cli):
    scipy.io.savemat("odd.mat", {"sys": MATRICES | {"Af": MATRICES["A"], "E": 0 * MATRICES["E"]}})
    report = json.loads(cli("info", "odd.mat", "--var", "A=Af", "--json")[1])
    assert report["matrices"]["A"] == "3 x 3, dense, not symmetric, from odd.mat, variable sys.Af"
    assert report["matrices"]["D"] == "1 x 2, dense, not given"
    assert (report["singular_E"], report["symmetric"], report["inputs"]) == (True, False, 2)
    assert "second order" in cli("info", "example:mechanical:20")[1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["reduce", "absent.mat", "-r", 2], "absent.mat: there is no such file"),
        (["reduce", "example:bridge", "-r", 2], "choose from L10000"),
        (["reduce", "model.mat", "-r", 9999], "from 1 to 484"),
        (["reduce", "model.mat"], "-r/--order"),
        (["reduce", "model.mat", "-r", 2, "--var", "Q=A"], "'Q' is not a matrix"),
        (["compare", "model.mat"], "two models"),
        (["info"], "give the path"),
        (["info", "\x1b[31m"], "\\x1b[31m"),
    ],
)
def test_bad_input(cli, model, words, message):
    status, output, errors = cli(*words)
    assert (status, output) == (2, "")
    assert message in errors


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["model.mat", "-o", "./model.mat"], "is an input"),
        (["model.mat", "-o", "link.mat"], "is an input"),
        (["set_A.mtx", "-o", "set.mtx"], "is an input"),
        (["model.mat", "-o", "absent/rom.mat"], "cannot be written"),
        (["model.mat", "-o", "rom.txt"], ".mat, .npz"),
        (["model.mat", "--plot", "absent/rom.png"], "cannot be written"),
        (["model.mat", "--plot", "rom.bmp"], ".png, .svg or .pdf"),
    ],
)
def test_outputs_are_checked_before_computing(cli, model, tmp_path, monkeypatch, words, message):
    write_set(tmp_path, "set_{}.mtx")
    os.link("model.mat", "link.mat")
    monkeypatch.setattr("rirka._reduce.arguments.reduce", lambda *_, **__: pytest.fail("computed"))
    status, _, errors = cli("reduce", *words, "-r", 2)
    assert status == 2
    assert message in errors


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_pictures_take_any_file_name(cli, suffix, start):
    rirka.save("$\\undefined$ <a>.mat", convection(6))
    assert cli("reduce", "$\\undefined$ <a>.mat", "-r", 3, "--plot", f"rom.{suffix}")[0] == 0
    assert Path(f"rom.{suffix}").read_bytes().startswith(start)


COMMAND = [sys.executable, "-m", "rirka", "reduce"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_saves_the_best_model(tmp_path):
    words = [
        "example:L10000",
        "-r",
        "8",
        "--method",
        "irka",
        "--tol",
        "1e-16",
        "-v",
        "-o",
        "rom.mat",
    ]
    with subprocess.Popen(
        [*COMMAND, *words], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    ) as run:
        assert "iteration   1" in run.stderr.readline()
        run.send_signal(signal.SIGINT)
        errors = run.communicate(timeout=60)[1]
    assert run.returncode == 1
    assert "interrupted" in errors
    assert rirka.load(tmp_path / "rom.mat").order == 8


def test_progress_shows_on_a_terminal():
    screen, terminal = pytest.importorskip("pty").openpty()
    subprocess.run([*COMMAND, "example:L10000:900", "-r", "4"], stderr=terminal, check=True)
    shown = os.read(screen, 4096).decode()
    os.close(terminal)
    os.close(screen)
    assert "\riteration   2  shift change" in shown
    assert "factorizations" in shown


def test_the_portable_build_gives_the_same_model(tmp_path):
    environment = os.environ | {"RIRKA_SIMD": "portable"}
    query = [sys.executable, "-c", "import rirka; print(rirka.build_config())"]
    config = subprocess.check_output(query, env=environment, text=True)
    assert "'portable'" in config
    assert "AVX" not in config
    words = ["example:L10000:900", "-r", "4", "-o", "rom.mat"]
    subprocess.run([*COMMAND, *words], cwd=tmp_path, env=environment, check=True)
    ours = rirka.reduce(rirka.examples.L10000(900), 4)
    assert rirka.h2_error(ours, rirka.load(tmp_path / "rom.mat")) < 1e-7
