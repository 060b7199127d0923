import os
import signal
from pathlib import Path

import matplotlib
import pytest
import rirka
from hypothesis import settings
from models import in_the_last_bit
from rirka._cli import main
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")
# A job in the background starts with Ctrl-C ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--last-bit", action="store_true", help="perturb what reduce gets to see")


def pytest_runtest_setup(item):
    if item.get_closest_marker("thorough") and not os.environ.get("RIRKA_THOROUGH"):
        pytest.skip("takes long: set RIRKA_THOROUGH=1")


@pytest.fixture(autouse=True)
def _last_bit(request, monkeypatch):
    """Stands in for another processor's rounding."""
    if not request.config.getoption("--last-bit"):
        return
    reduce = rirka.reduce
    monkeypatch.setattr(
        rirka, "reduce", lambda system, *a, **k: reduce(in_the_last_bit(system), *a, **k)
    )


@pytest.fixture(scope="session", autouse=True)
def _serial_reference():
    """On small matrices, the thread pools of NumPy and SciPy only wait for each other."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def public_models():
    folder = os.environ.get("RIRKA_MODELS")
    if not folder:
        pytest.skip("set RIRKA_MODELS to the folder of the public benchmark models")
    return Path(folder)


@pytest.fixture(scope="session")
def rail(public_models):
    return rirka.load(public_models / "rail_5177.mat")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command in a scratch folder, and returns (status, output, errors)."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run
