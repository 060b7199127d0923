"""Each job of the gallery, against a number from CalculiX or from a formula."""

import math
import re
import runpy
import subprocess
from pathlib import Path

import numpy as np
import pytest
from calculix import needs_ccx

pytestmark = [needs_ccx, pytest.mark.usefixtures("cli"), pytest.mark.thorough]
GALLERY = Path(__file__).parent.parent / "docs" / "gallery"


@pytest.fixture
def answer(monkeypatch):
    monkeypatch.syspath_prepend(GALLERY)

    def run(job):
        found = runpy.run_path(str(GALLERY / f"{job}.py"))["answer"]
        assert Path(f"{job}.png").stat().st_size > 0
        return found

    return run


def printed(job, step):
    """By CalculiX, with this step in place of the one that exports."""
    model = Path(f"{job}.inp").read_text().partition("*STEP")[0]
    Path("own.inp").write_text(f"{model}*STEP\n{step}\n*END STEP\n")
    subprocess.run(["ccx", "own"], check=True, capture_output=True)
    return Path("own.dat").read_text()


def test_the_hot_spot_of_the_package(answer):
    ours = answer("package")
    heat = (
        f"*DFLUX\nCORE,BF,{8 / 0.6e-9:.6e}\nDIE,BF,{20 / 29.4e-9:.6e}\n*BOUNDARY\nBOTTOM,11,11,40."
    )
    text = printed("package", f"*HEAT TRANSFER,STEADY STATE\n{heat}\n*NODE PRINT,NSET=NALL\nNT")
    assert ours == pytest.approx(
        np.array(re.findall(r"(?m)^ +\d+ +(\S+)$", text), float).max(), abs=0.01
    )


def test_the_resonance_of_the_stage(answer):
    ours = answer("stage")
    hertz = re.search(r"(?m)^ +1 +\S+ +\S+ +(\S+) +\S+$", printed("stage", "*FREQUENCY\n3"))[1]
    assert ours == pytest.approx(float(hertz), 1e-3)


def test_the_deflection_of_the_panel(answer):
    ours = answer("panel")
    text = printed("panel", "*STATIC\n*DLOAD\nEALL,P,1000.\n*NODE PRINT,NSET=EDGE\nU")
    theirs = np.array(re.findall(r"(?m)^ +\d+ +\S+ +\S+ +(\S+)$", text), float).mean()
    assert ours == pytest.approx(theirs, 1e-4)


def test_the_base_of_the_fin(answer):
    decay = math.sqrt(2 * 200 / (200 * 0.002))
    rise = 2 / (200 * 4e-5 * decay * math.tanh(0.08 * decay))
    assert answer("fin") - 35 == pytest.approx(rise, 0.01)


def test_the_lowest_mode_of_the_boom(answer):
    bending = 1.8751**2 / (2 * math.pi * 1.2**2) * math.sqrt(2.1e11 * 0.01**2 / 12 / 7850)
    assert answer("boom") == pytest.approx(bending, 0.01)
