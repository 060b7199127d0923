"""The published figures, on the public benchmark models."""

import json

import numpy as np
import pytest
import reference
import rirka
import scipy.io
import scipy.linalg
import scipy.signal
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from models import channel
from numpy.testing import assert_allclose, assert_array_equal
from rirka._cli.arguments import parser
from rirka._cli.common import load
from rirka._prepare.pipeline import prepare
from support import worst
from support.balanced import standard
from support.modal import Modal, dense


def test_the_best_known_errors(public_models):
    table = public_models.parent / "reference.json"
    if not table.exists():
        pytest.skip(f"no table of best known errors at {table}")
    for row in json.loads(table.read_text()):
        system = rirka.load(public_models / f"{row['model']}.mat")
        if row["input"] is not None:
            system = channel(system, row["input"], row["output"])
        result = rirka.reduce(system, row["order"])
        error = rirka.h2_error(system, result)
        assert rirka.h2_norm(system) == pytest.approx(row["h2_norm"], rel=1e-8)
        assert error <= 1.01 * row["best_known"], row
        assert error / 2 < result.error_estimate < 2 * error
        assert reference.hermite_defect(system, result.rom) < 1e-6


@pytest.mark.parametrize(
    ("name", "order", "limit"), [("build", 12, 1.15), ("CDplayer", 12, 1.45), ("iss", 12, 1.15)]
)
def test_the_peak_norm_comes_near_its_floor(public_models, name, order, limit):
    system = rirka.load(public_models / f"{name}.mat")
    rom, (A, B, C, hankel) = rirka.reduce(system, order, norm="peak").rom, worst.balanced(system)
    both = scipy.linalg.block_diag(A, rom.A), np.vstack([B, rom.B]), np.hstack([C, -rom.C])
    assert worst.slicot_peak(*both, -rom.D) < limit * hankel[order]


# The better of btamodred and spamodred, in Octave's control package.
@pytest.mark.parametrize(
    ("name", "port", "order", "band", "theirs"),
    [
        ("build", 0, 12, (15, 60), 0.117),
        ("CDplayer", 1, 12, (300, 3e4), 1.1e-5),
        ("iss", 0, 16, (5, 70), 0.02),
    ],
)
def test_the_peak_norm_behind_a_filter(public_models, name, port, order, band, theirs):
    system = channel(rirka.load(public_models / f"{name}.mat"), port, port)
    weight = scipy.signal.lti(*scipy.signal.butter(2, band, "bandpass", analog=True))
    rom = rirka.reduce(system, order, norm="peak", output_weights=weight).rom
    omega = np.geomspace(band[0] / 100, band[1] * 100, 20_000)
    full, own = (
        worst.values(Modal.of_matrices(*standard(m)), omega).ravel() for m in (system, rom)
    )
    gains = weight.freqresp(omega)[1]
    assert abs(gains * (full - own - rom.D.item())).max() < 0.8 * theirs * abs(gains * full).max()


@pytest.mark.parametrize(
    ("states", "norm", "error"), [(5177, 4.916570667e-3, 0.1566), (20209, 5.240400052e-3, 0.1945)]
)
def test_rail_from_the_command_line(public_models, cli, states, norm, error):
    path = public_models / f"rail_{states}.mat"
    status, output, _ = cli("reduce", path, "-r", 11, "-o", "rom.mat", "--h2-error", "--json")
    report = json.loads(output)
    assert status == 0
    assert 0.999 * error < report["h2_error"] <= error
    assert report["optimality_residual"] < 1e-8
    assert rirka.load("rom.mat").poles().real.max() < 0
    # The published norm is from a truncated ADI iteration, which approaches from below.
    assert -1e-10 < rirka.h2_norm(rirka.load(path)) / norm - 1 < 1e-7


@pytest.mark.parametrize(
    ("method", "iterations", "blocks"),
    [("r-irka", range(12), 13), ("tr-irka", range(17), 3), ("irka", range(125, 138), 1)],
)
def test_the_papers_iteration_counts(rail, method, iterations, blocks):
    # Some of TR-IRKA's inner runs cycle, and rounding decides where they end.
    units = np.geomspace(1, 1.9, 7 if method == "tr-irka" else 1)
    systems = (rirka.System(rail.A, rail.B * unit, rail.C / unit, E=rail.E) for unit in units)
    results = [rirka.reduce(system, 11, method=method, init="eigs") for system in systems]
    assert np.median([result.iterations for result in results]) in iterations
    assert max(step.basis_size for result in results for step in result.history) <= blocks * 11
    assert np.median([rirka.h2_error(rail, result) for result in results]) <= 0.1566


@pytest.mark.parametrize(
    ("method", "order", "sigma"),
    [
        ("irka", 12, 0.82748),
        ("irka", 14, 0.099631),
        ("irka", 20, 0.0025156),
        ("r-irka", 20, 0.0010077),
    ],
)
def test_the_papers_errors_on_iss(public_models, method, order, sigma):
    system = channel(rirka.load(public_models / "iss.mat"), 0, 1)
    result = rirka.reduce(system, order, method=method, init="eigs")
    assert float(f"{rirka.h2_error(system, result) ** 2:.5g}") == sigma


@pytest.mark.parametrize("name", ["iss", "CDplayer", "build", "pde"])
def test_the_published_frequency_responses(public_models, name):
    path = public_models / f"{name}.mat"
    published = scipy.io.loadmat(path)
    response = abs(rirka.load(path).transfer(1j * published["w"][::10, 0]))
    assert_allclose(
        response.transpose(0, 2, 1).reshape(len(response), -1), published["mag"][::10], 1e-6
    )


@pytest.mark.parametrize("member", ["", "rail_5177_c60", "rail_5177_c60.B"])
def test_the_oberwolfach_set(public_models, rail, member):
    system = rirka.load(public_models / "rail_5177_mm" / member)
    for name in "ABCE":
        assert abs(getattr(system, name) - getattr(rail, name)).max() == 0


@pytest.mark.parametrize(
    "words",
    [
        ["CD_ss.mat"],
        ["LF10.mat"],
        ["g600.mat"],
        ["bips98_606.mat", "--shift", 0.08],
        ["anemometer_1p.mat", "--var", "A=sys.A{2}"],
    ],
)
def test_awkward_models_reduce(public_models, cli, words):
    status, output, _ = cli(
        "reduce", public_models / words[0], *words[1:], "-r", 6, "--h2-error", "--json"
    )
    report = json.loads(output)
    assert status == 0
    assert report["optimality_residual"] < 1e-6
    assert report["h2_error"] / 2 < report["error_estimate"] < 2 * report["h2_error"] < 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["heat-disc.mat"], "discrete-time"),
        (["bips98_606.mat"], "pole at 0.00294"),
        (["MNA_1.mat"], "--c-from-b"),
        (["MNA_1.mat", "--c-from-b"], "grows with frequency"),
        (["anemometer_1p.mat"], "is a cell of 2"),
        (["inlet.mat"], "may be negated"),
        (["inlet.mat", "--keep-unstable"], "too many to keep"),
    ],
)
def test_the_others_get_their_reason(public_models, cli, words, message):
    status, output, errors = cli("reduce", public_models / words[0], *words[1:], "-r", 6)
    assert (status, output) == (2, "")
    assert message in errors


def test_values_at_infinity(public_models):
    bips = rirka.load(public_models / "bips98_606.mat").shifted(0.08)
    assert_allclose(rirka.reduce(bips, 4).rom.D, bips.transfer(1e12), atol=1e-7)
    # Unstable with either sign of A, but its value at infinity is well defined.
    inlet = rirka.load(public_models / "inlet.mat", var={"K": "A"})
    feedthrough = prepare(inlet, stable=False).feedthrough
    assert_allclose(feedthrough, inlet.transfer(1e11), atol=1e-5)
    assert np.linalg.norm(feedthrough) == pytest.approx(0.295, abs=5e-4)


@pytest.mark.parametrize("name", ["CD_ss", "rail_5177", "heat-cont", "bips98_606"])
def test_our_reader_agrees_with_scipy(public_models, name):
    path = public_models / f"{name}.mat"
    system, theirs = rirka.load(path), {k.upper(): v for k, v in scipy.io.loadmat(path).items()}
    assert abs(system.A - theirs["A"]).max() == 0
    assert_array_equal(system.C, dense(theirs["C"]))


def test_real_v73_files(public_models):
    from contextlib import ExitStack

    from rirka._io.sources import open_model

    with ExitStack() as stack:
        sparse, struct, complex_ = (
            open_model(public_models / "v73" / f"{name}.mat", stack)
            for name in ("sparse", "struct", "complex")
        )
        assert_array_equal(
            sparse["sparse_random"].load().toarray(), [[0, 6, 0], [8, 0, 1], [0, 0, 9]]
        )
        assert sparse["sparse_zeros"].load().nnz == 0
        assert sparse["sparse_complex"].load()[0, 1] == 6 + 6j
        assert_array_equal(struct["s"].load()["c"].load(), [[1, 2, 3]])
        assert_array_equal(complex_["imaginary"].load()[0, :4], [1, -1, 1 + 1j, 1 - 1j])


@pytest.mark.parametrize(
    ("name", "options", "order"),
    [
        ("stiff_beam", {}, 30),
        ("shaft_rayleigh", {}, 10),
        ("peec", {}, 10),
        ("secm", {"var": {"K": "A"}}, 10),
        ("synthetic", {}, 10),
        pytest.param("synthetic", {}, 30, marks=pytest.mark.thorough),
    ],
)
def test_hard_models(public_models, name, options, order):
    system = rirka.load(public_models / "hard" / f"{name}.mat", **options)
    result = rirka.reduce(system, order)
    error = rirka.h2_error(system, result)
    assert result.converged
    assert error / 2 < result.error_estimate < 2 * error
    if name == "synthetic":
        assert error == pytest.approx({10: 0.0055692, 30: 4.765e-5}[order], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "words", "kept", "points"),
    [
        ("unstable/hf2d9", "--var A=Af --var B=Bf --var C=Cf", [0.280778], [0.1j, 1j]),
        ("unstable/compleib_ac10", "", [0.1015 - 19.77j, 0.1015 + 19.77j], [10j, 20j]),
        ("unstable/compleib_bdt2", "", [0, 0], [1e-3j, 0.1j]),
        (
            "unstable/distillation_FOM",
            "--var A=FOM.Af --var B=FOM.Bf --var C=FOM.Cf --dt 1",
            [1] * 6,
            [1.001, 1.1, 1j],
        ),
        ("heat-disc", "--dt 1", [], [1, np.exp(0.1j)]),
        ("bips98_606", "", [0.00294], [0.01j, 3j]),
        ("MNA_1", "--c-from-b", [], [1e15, 1e16j, 1e18]),
    ],
)
def test_other_classes(public_models, cli, name, words, kept, points):
    path = public_models / f"{name}.mat"
    options = (*words.split(), "-r", 24, "--keep-unstable", "-o", "rom.mat", "--h2-error", "--json")
    status, output, _ = cli("reduce", path, *options)
    report, rom = json.loads(output), rirka.load("rom.mat")
    assert status == 0
    assert report["h2_error"] == pytest.approx(report["error_estimate"], rel=0.5, abs=1e-9)
    assert_allclose([complex(*pole) for pole in report.get("kept_poles", [])], kept, rtol=2e-3)
    system = load(parser().parse_args(["info", str(path), *words.split()])).system
    for s in points:
        expected = system.C @ sparse_factor(system, s).solve(system.B + 0j) + system.D
        gap = np.linalg.norm(reference.transfer(rom, s) - expected) / np.linalg.norm(expected)
        assert gap < max(20 * report["h2_error"], 1e-7)


@pytest.mark.parametrize(
    ("name", "words", "kept"),
    [
        ("hf2d9", "--var A=Af --var B=Bf --var C=Cf", [0.280778]),
        ("compleib_ac10", "", [0.1015 - 19.77j, 0.1015 + 19.77j]),
        ("compleib_bdt2", "", [0, 0]),
    ],
)
def test_unstable_models(public_models, cli, name, words, kept):
    path = public_models / "unstable" / f"{name}.mat"
    assert cli("reduce", path, *words.split(), "-r", 10, "--keep-unstable", "-o", "rom.mat")[0] == 0
    poles = rirka.load("rom.mat").poles()
    assert_allclose(np.sort_complex(poles[poles.real >= 0]), kept, rtol=1e-5)


def sparse_factor(system, s):
    return spla.splu(sp.csc_array(s * system.E - system.A, dtype=complex))


@pytest.mark.parametrize(
    ("name", "words", "order", "count"),
    [
        ("hf2d9", "--var A=Af --var B=Bf --var C=Cf", 6, 1),
        ("compleib_ac10", "", 10, 2),
        ("navier_stokes_300", "", 14, 2),
        # Its ports do not see its rigid-body modes.
        ("free_structure", "--var M=Me --var damping=De --var K=Ke --var B=Be --var C=Ce", 10, 0),
        ("MNA_4", "--c-from-b", 12, 0),
    ],
)
def test_kept_poles_and_interpolation_by_sparse_solves(
    public_models, cli, name, words, order, count
):
    path = public_models / "unstable" / f"{name}.mat"
    options = (*words.split(), "-r", order, "--keep-unstable", "-o", "rom.mat")
    assert cli("reduce", path, *options)[0] == 0
    system = load(parser().parse_args(["info", str(path), *words.split()])).system
    rom = rirka.load("rom.mat")
    poles, left = scipy.linalg.eig(rom.A, rom.E, left=True, right=False)
    assert (np.isfinite(poles) & (poles.real >= 0)).sum() == count
    for pole, row in zip(poles, left.conj().T @ rom.B, strict=True):
        if not np.isfinite(pole) or pole.imag < 0:
            continue
        # Next to a kept pole, any error of its place or residue shows 10000 times.
        s = pole * (1 + 1e-4) if pole.real > 0 else -pole.conj()
        full = (system.C @ sparse_factor(system, s).solve(system.B + 0j) + system.D) @ row.conj()
        gap = full - (rom.C @ np.linalg.solve(s * rom.E - rom.A, rom.B) + rom.D) @ row.conj()
        assert np.linalg.norm(gap) < (1e-3 if pole.real > 0 else 1e-5) * np.linalg.norm(full)
