"""Runs the Python blocks and the rirka commands of each page, in order."""

import doctest
import math
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
import rirka
from calculix import needs_ccx
from rirka._cli.arguments import parser

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"```(python|sh)\n(.*?)```", re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, cli):
    text, names = page.read_text(encoding="utf-8"), {}
    for language, block in BLOCK.findall(text):
        if language == "python":
            exec(block, names)
            continue
        for command in re.findall(r"(?:^|&& )rirka (.*)", block, re.MULTILINE):
            status, _, errors = cli(*shlex.split(command, comments=True))
            assert status == 0, errors
    for link in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", text):
        assert (page.parent / link).exists(), link


@needs_ccx
def test_the_parts_of_the_tutorial(cli):
    text = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8").replace("\\\n", "")
    for job in re.findall(r"&& ccx (\w+)", text):
        shutil.copy(ROOT / "docs" / f"{job}.inp", ".")
        subprocess.run(["ccx", job], check=True, capture_output=True)
    for command in re.findall(r"(?m)^\$ rirka (.*)", text):
        status, _, errors = cli(*shlex.split(command))
        assert status == 0, errors
    # A fin with an insulated tip.
    decay = (2 * 25 / (200 * 0.002)) ** 0.5
    base = 1 / (200 * 4e-5 * decay * math.tanh(0.08 * decay))
    fin = rirka.load("fin.con", drive=["BASE"], sense=["BASE"])
    assert fin.transfer(0).item() == pytest.approx(base, rel=2e-3)


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [n for n in (*rirka.__all__, *rirka.plot.__all__) if n not in reference] == []


@pytest.mark.parametrize(
    "name", [n for n in rirka.__all__ if ">>>" in str(getattr(rirka, n).__doc__)]
)
def test_the_example_of_a_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = getattr(rirka, name).__doc__
    example = doctest.DocTestParser().get_doctest(text, {"rirka": rirka}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize(
    "command", ["reduce", "info", "compare", "curve", "simulate", "superelement", "join"]
)
def test_the_examples_of_the_help_are_commands(cli, command):
    examples = cli(command, "--help")[1].partition("examples:")[2].split("rirka ")[1:]
    assert {parser().parse_args(shlex.split(line)).run.__name__ for line in examples} == {command}
