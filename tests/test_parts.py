"""Superelements, their assembly, and their files in other programs."""

import json
import os
import pickle
import re
import shlex
import shutil
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import rirka
import scipy.io
import scipy.linalg as la
from calculix import Graded, needs_ccx
from numpy.testing import assert_allclose
from rirka import System
from support import parts
from support.drawn import beam_matrices
from support.modal import dense

pytestmark = pytest.mark.usefixtures("cli")
DOCS, BAND = Path(__file__).parent.parent / "docs", (0, 2 * np.pi * 600)


def beam(length, cells=16, beta=0.0):
    """A free steel one, with ports at both ends and an output in the middle."""
    M, K = beam_matrices(*(np.full(cells, own) for own in (length / cells, 65.625, 1.1775)))
    B = np.eye(2 * cells + 2)[:, [0, 1, -2, -1]]
    system = System.from_second_order(M, beta * K, K, B, np.vstack([B.T, np.eye(len(B))[cells]]))
    names = ["ROOT.3", "ROOT.5", "TIP.3", "TIP.5"]
    return system.named(names, [*names, "middle"])


def modes_of(system):
    own = system.second_order
    return parts.frequencies(dense(own.M), dense(own.K), BAND[1])


@pytest.mark.numerical
@pytest.mark.parametrize(
    "seed", [0, 2, 8, *(pytest.param(k, marks=pytest.mark.thorough) for k in range(9, 20))]
)
def test_drawn_parts(seed):
    drawn = parts.draw(seed)
    assert parts.faults(drawn) == [], drawn.label


def test_their_judge_notices_a_mode_that_is_missing():
    drawn = parts.draw(4)
    own = rirka.superelement(drawn.system, band=(0, drawn.top)).rom.second_order
    assert parts.Judge(drawn).error(dense(own.M)[:-1, :-1], dense(own.K)[:-1, :-1]) > 1.5e-3


@pytest.mark.numerical
def test_statics_rigid_motions_and_the_field_are_exact():
    system = beam(0.4, beta=1e-6)
    result, full = rirka.superelement(system, band=BAND, order=14), system.second_order
    own = result.rom.second_order
    T = result.field(np.eye(14)[:7], 0).T
    assert_allclose(full.B.T @ T, own.B.T, atol=1e-12)
    for role in ("M", "damping", "K"):
        assert_allclose(dense(own[role]), T.T @ full[role] @ T, atol=1e-9 * abs(own[role]).max())
        assert (own[role] != own[role].T).nnz == 0
    # A beam of one element has the exact stiffness, and for rigid motions the exact mass.
    M, K = map(dense, beam_matrices(*np.array([[0.4], [65.625], [1.1775]])))
    assert_allclose(dense(own.K)[:4, :4], K, 1e-9)
    assert_allclose(dense(own.M)[:4, :4], M, 1e-7)
    assert_allclose(own.C, full.C @ T, atol=1e-12)
    ours, true = (la.eigh(dense(P.K), dense(P.M))[1][:, 2:4] for P in (own, full))
    gaps = abs(abs(T @ ours) - abs(true)).max(axis=0) / abs(true).max(axis=0)
    assert gaps.max() < result.field_error < 0.2


def test_a_mode_that_does_not_move_the_interface():
    star = np.diag([3.0, 1, 1, 1])
    star[0, 1:] = star[1:, 0] = -1
    system = System.from_second_order(np.eye(4), 0 * star, star, np.eye(4, 1), np.eye(1, 4))
    own = rirka.superelement(system, band=(0, 1.2)).rom.second_order
    assert_allclose(la.eigvalsh(dense(own.K), dense(own.M)), [0, 1, 1, 4], atol=1e-12)


def test_one_damping_ratio_is_carried_over(tmp_path):
    full = beam(0.4).second_order
    scipy.io.savemat(tmp_path / "beam.mat", {"M": full.M, "K": full.K})
    system = rirka.load(
        tmp_path / "beam.mat", drive=[1, 2, 33, 34], c_from_b=True, damping_ratio=0.02
    )
    result = rirka.superelement(system, band=BAND)
    poles = result.rom.poles()
    poles = poles[(abs(poles) > 10) & (abs(poles) < BAND[1])]
    assert_allclose(-poles.real / abs(poles), [0.02] * 4, 0.01)
    assert result.field(np.eye(result.rom.order)[0], 0).shape == (34,)


@pytest.mark.numerical
@pytest.mark.parametrize("reduced", ["", "a", "ab"])
def test_two_beams_make_a_longer_one(reduced):
    pieces = {"a": beam(0.4), "b": beam(0.2, 8)}
    pieces |= {name: rirka.superelement(pieces[name], band=BAND, error=1e-4) for name in reduced}
    whole = rirka.join(pieces, [("a.TIP", "b.ROOT")])
    assert whole.input_names == ("a.ROOT.3", "a.ROOT.5", "b.TIP.3", "b.TIP.5")
    assert whole.output_names == (
        "a.ROOT.3",
        "a.ROOT.5",
        "a.middle",
        "b.TIP.3",
        "b.TIP.5",
        "b.middle",
    )
    true = modes_of(beam(0.6, 24))
    true = true[true < BAND[1]]
    assert_allclose(modes_of(whole)[: len(true)], true, 1e-4 if reduced else 1e-9)
    again = rirka.superelement(whole, band=BAND)
    clamped = rirka.join({"x": again}, {"x.a.ROOT": "ground"})
    assert clamped.transfer(0)[1, 0].real == pytest.approx(0.6**3 / 3 / 65.625, 1e-8)


@pytest.mark.parametrize(
    ("connection", "complaint"),
    [
        (("a.TIP", "b.ROOT.3"), "2 and 1 ports"),
        (("a.TIP.3", "b.ROOT.5"), r"directions \[3\] and \[5\]"),
        (("a.END", "b.ROOT"), "a has no input END, only ROOT.3"),
        (("c.TIP", "b.ROOT"), "names no part"),
        ("a.TIP", "a pair of ports"),
    ],
)
def test_ports_that_do_not_match(connection, complaint):
    with pytest.raises(rirka.InvalidSystemError, match=complaint):
        rirka.join({"a": beam(0.4), "b": beam(0.2)}, [connection])


def test_what_cannot_be_a_superelement():
    own = beam(0.4).second_order
    for system, options, complaint in [
        (System(-1, 1, 1), {}, "needs a structure"),
        (beam(0.4), {"band": (0, np.inf)}, "a band that ends"),
        (beam(0.4), {"order": 6}, "needs 8 states"),
        (beam(0.4), {"order": 11}, "ask for 12"),
        (System.from_second_order(**own | {"B": own.B[:, [0, 0]]}), {}, "a combination"),
        (System.from_second_order(**own | {"K": np.triu(dense(own.K))}), {}, "symmetric"),
    ]:
        with pytest.raises(rirka.InvalidSystemError, match=complaint):
            rirka.superelement(system, **{"band": BAND} | options)
    with pytest.warns(rirka.ConvergenceWarning, match="raise max_order"):
        rirka.superelement(beam(0.4), band=BAND, error=1e-6, max_order=12)


@needs_ccx
@pytest.mark.parametrize("held", [False, True])
def test_the_report_and_our_own_file(cli, held):
    part = Graded("C3D20", *["*BOUNDARY", "ROOT,1,3"] * held, taper=0)
    words = ["--drive", "TIP:rigid" + ",ROOT:mean" * (not held), "--band", "0:20000Hz"]
    status, printed, errors = cli("superelement", part.export(), *words, "-o", "part.mat", "--json")
    report = json.loads(printed)
    assert (status, report["rigid_body_modes"]) == (0, 6 * (not held)), errors
    assert_allclose([report["mass"], *report["centre_of_gravity"]], [0.628, 0.05, 0.02, 0.01], 1e-7)
    assert (report["rigid_body_check"] < 1e-10) != held
    for ours, full in (np.transpose(report[f"{own}_frequencies_hz"]) for own in ("free", "fixed")):
        assert_allclose(ours[:-1], full[:-1], 1e-3)
    saved = pickle.loads(pickle.dumps(rirka.load("part.mat")))
    rirka.save("again.pch", saved, first_node=5000)
    grid = re.search(r"GRID\* +5000 {16}(.{16})(.{16})", Path("again.pch").read_text())
    assert_allclose([float(field.replace("D", "e")) for field in grid.groups()], [0.1, 0.02])


@needs_ccx
def test_faces_are_tied_node_by_node(cli):
    for name, shift in (("left", 0), ("right", 0.1)):
        part = Graded("C3D8", taper=0)
        part.lines[1 : 1 + len(part.places)] = [
            f"{k},{x + shift},{y},{z}" for k, (x, y, z) in enumerate(part.places, 1)
        ]
        words = ["--drive", "ROOT:nodes,TIP:nodes", "--band", "0:5000Hz", "-o", f"{name}.npz"]
        assert cli("superelement", part.export(), *words)[0] == 0
    ties = ["--tie", "a.TIP=b.ROOT", "--tie", "a.ROOT=ground"]
    assert cli("join", "a=left.npz", "b=right.npz", *ties, "-o", "whole.mat")[0] == 0
    whole = rirka.load("whole.mat")
    assert whole.input_names[0] == f"b.TIP[{np.argmax(part.sets['TIP']) + 1}].1"
    # An even pull. The nodes at the edges of the face carry half as much.
    shares = np.prod(1 + (part.grid[part.sets["TIP"], 1:] == 2), axis=1) / 16
    pull = np.kron(shares, [1, 0, 0])
    assert pull @ whole.transfer(0).real @ pull == pytest.approx(0.2 / (2.1e11 * 8e-4), 0.03)


@needs_ccx
def test_a_part_past_the_limit_of_calculix_is_refused_at_once(cli, monkeypatch):
    monkeypatch.setattr("rirka._reduce.arguments.drive", None)
    export = Graded("C3D20", cells=(8, 2, 2)).export()
    status, _, errors = cli(
        "superelement", export, "--drive", "NALL:nodes", "--band", "0:1", "-o", "p.inp"
    )
    assert (status, "at most 255 nodes" in errors) == (2, True)


def test_dmig_is_read_back_by_pyyeti_and_can_be_a_part():
    nastran = pytest.importorskip("pyyeti.nastran")
    result = rirka.superelement(beam(0.4, beta=1e-6), band=BAND)
    rirka.save("part.pch", result, first_node=11)
    own, read = result.rom.second_order, nastran.rddmig("part.pch")
    inner = [(13 + k, 0) for k in range(len(own.B) - 4)]
    assert list(read["kaax"].index) == [(11, 3), (11, 5), (12, 3), (12, 5), *inner]
    for name, role in (("kaax", "K"), ("maax", "M"), ("baax", "damping")):
        assert_allclose(read[name].to_numpy(), dense(own[role]), 1e-9)
    part = rirka.load("part.pch", drive=["11:nodes", "12:nodes"], c_from_b=True)
    whole = rirka.join({"a": part, "b": beam(0.2, 8)}, [("a.12", "b.ROOT")])
    assert_allclose(modes_of(whole)[2:5], modes_of(beam(0.6, 24))[2:5], 1e-3)


def _answers(program, job):
    subprocess.run([program, job], check=True, capture_output=True)
    printed = Path(f"{job}.dat").read_text().split("P A R T I C I P A T I O N")[0]
    moved = re.search(r"(?m)^ +\d+ +(\S+E\S+) +(\S+) +(\S+)$", printed).groups()
    return np.array(moved, float), np.array(
        re.findall(r"(?m)^ +\d+ +\S+ +\S+ +(\S+) +\S+$", printed), float
    )


def test_the_crane_of_the_tutorial(cli):
    if not (program := os.environ.get("RIRKA_NEW_CCX")):
        pytest.skip("set RIRKA_NEW_CCX to a CalculiX of version 2.21 or later")
    for job in ("post", "arm", "crane"):
        shutil.copy(DOCS / f"{job}.inp", ".")
    for job in ("post", "arm"):
        subprocess.run([program, job], check=True, capture_output=True)
    for command in re.findall(r"(?m)^\$ rirka (.*)", (DOCS / "superelements.md").read_text()):
        status, _, errors = cli(*shlex.split(command))
        assert status == 0, errors
    moved, hertz = _answers(program, "crane")
    # Both meshes in one deck, with rigid bodies at the nodes of the superelements.
    lines = []
    for job, first in (("post", 1000), ("arm", 2000)):
        mesh = Path(f"{job}.inp").read_text().split("*MATERIAL")[0]
        nodes, rest = mesh.split("*ELEMENT")
        raised = partial(lambda more, number: str(int(number[0]) + more), first // 10)
        lines += [re.sub(r"(?m)^\d+", raised, nodes), "*ELEMENT" + re.sub(r"\b\d+\b", raised, rest)]
        lines[-1] = lines[-1].replace("=ROOT", f"={job}_ROOT").replace("=TIP", f"={job}_TIP")
        lines += [Path(f"{job}_part.inp").read_text().split("*MATRIX")[0]]
        lines += [
            f"*RIGID BODY,NSET={job}_{end},REF NODE={first + k},ROT NODE={first + k + 1}\n"
            for end, k in (("ROOT", 1), ("TIP", 3))
        ]
    material = "*MATERIAL" + Path("arm.inp").read_text().split("*MATERIAL")[1].split("*STEP")[0]
    Path("whole.inp").write_text(
        "".join(lines) + material + re.sub(r"\*INCLUDE.*\n", "", Path("crane.inp").read_text())
    )
    true_moved, true_hertz = _answers(program, "whole")
    assert_allclose(moved, true_moved, 1e-5)
    assert len(hertz) == 6
    assert_allclose(hertz, true_hertz, 1e-4)
    own = rirka.load("crane.mat")
    assert_allclose(own.transfer(0).real[:3, :3] @ [0, 10, -100], true_moved, 1e-5)
