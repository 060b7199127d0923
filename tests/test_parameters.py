"""Reduced models with parameters, judged by dense mathematics at values of the test's own."""

import itertools
import json
import pickle

import numpy as np
import pytest
import rirka
import scipy.io
import scipy.sparse as sp
from calculix import Block, needs_ccx
from numpy.testing import assert_allclose
from reference import dense
from rirka import InvalidSystemError, Parameter, ParametricSystem, System
from rirka._reduce.forms.certificate import in_form
from rirka._reduce.forms.family import summed
from rirka._settings import Term
from varying import KINDS, dense_error, plate, random_values, rotor

pytestmark = pytest.mark.numerical


def errors_of(model, rom, places, **options):
    return np.array([dense_error(model.at(**at), rom.at(**at), **options) for at in places])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture(scope="module")
def chip():
    return plate(np.random.default_rng(1), 2)


@pytest.fixture(scope="module")
def reduced(chip):
    return rirka.reduce(chip, 6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.thorough
def test_drawn_models(kind, seed):
    random, (make, most) = np.random.default_rng(seed), KINDS[kind]
    model, order = make(random, most if seed == 0 else 1 + seed % most), 2 * random.integers(2, 5)
    result = rirka.reduce(model, order)
    assert (result.converged, result.rom.order) == (True, order)
    assert result.stability_proved == (kind != "reactor")
    assert ("by construction" in result.message) == result.stability_proved
    places = random_values(model, 80)
    errors = errors_of(model, result.rom, places)
    assert result.error_estimate == pytest.approx(rms(errors), rel=0.35)
    names, ranges = zip(*((p.name, p.range) for p in model.parameters), strict=True)
    corners = [dict(zip(names, own, strict=True)) for own in itertools.product(*ranges)]
    assert max(*errors, *errors_of(model, result.rom, corners)) <= 1.15 * result.worst_error
    assert errors_of(model, result.rom, [result.worst_at]) == pytest.approx(result.worst_error, 0.1)
    assert all(result.rom.at(**at).poles().real.max() < 0 for at in random_values(model, 200, 2))
    # Far better than the optimum of one value would be at the others.
    alone = rirka.reduce(model.at(**places[0]), order).rom
    assert rms(errors) < rms([dense_error(model.at(**at), alone) for at in places[:10]])


def test_a_flow_with_a_pressure():
    random, n = np.random.default_rng(0), 500
    G = sp.diags([1, -2.0, 1], [0, 1, 2], (n - 2, n), format="csr")[::3]
    K, none = sp.diags([-1, 2.01, -1], [-1, 0, 1], (n, n)), sp.csr_array((G.shape[0],) * 2)
    ports = np.r_[random.random((n, 2)) ** 20, np.zeros((G.shape[0], 2))]
    E, swirl = (
        sp.block_diag([P, none]) for P in (sp.identity(n), sp.diags([1, -1.0], [-1, 1], (n, n)))
    )
    system = System(sp.bmat([[-K, G.T], [G, None]]), ports[:, 0], ports[:, 1], E=E)
    model = ParametricSystem(system, [Parameter("speed", (0, 0.02), A=swirl)])
    result, points = rirka.reduce(model, 6), 1j * np.geomspace(1e-3, 1, 9)
    assert result.error_estimate < 0.05
    full, own = (one.at(speed=0.013).transfer(points) for one in (model, result.rom))
    assert_allclose(own, full, atol=3 * result.worst_error * abs(full).max())


@pytest.mark.parametrize(("stretch", "possible"), [(1.45, True), (30, False)])
def test_a_flow_is_brought_into_the_form_that_proves_it_stable(stretch, possible):
    # Two stable 2 x 2 matrices share an energy unless a product or quotient has a negative root.
    ends = np.array([[1, 5 * stretch], [-5 / stretch, 1]]), np.array([[1, 5.0], [-5, 1]])
    roots = np.linalg.eigvals([ends[0] @ ends[1], np.linalg.solve(*ends)])
    assert possible != ((roots.imag == 0) & (roots.real < 0)).any()
    pieces = (0, 0, ends[0]), (0, 1, ends[1] - ends[0]), (1, 0, np.eye(2))
    terms = [Term("states", power, factor, "any", P) for power, factor, P in pieces]
    corners = np.array([[1, 0], [1, 1]])
    for P, corner in zip(ends, corners, strict=True):
        loss = summed(in_form(terms, corners), "states", 0, corner)
        assert np.linalg.eigvalsh(loss + loss.T).min() > 0
        assert (np.trace(loss) == pytest.approx(np.trace(P))) == possible


def test_no_small_change_lowers_the_mean_square():
    model = plate(np.random.default_rng(0), 1)
    rom, random = rirka.reduce(model, 3).rom, np.random.default_rng(0)
    places = [{"top": 5 * 1e3**share} for share in (np.arange(40) + 0.5) / 40]
    (own,), base, least = rom.parameters, rom.system, rms(errors_of(model, rom, places))
    for _ in range(10):
        A, term = (
            P * (1 + 0.01 * (Z + Z.T))
            for P, Z in zip(
                (base.A, own.matrices["A"]), random.standard_normal((2, 3, 3)), strict=True
            )
        )
        other = ParametricSystem(System(A, base.B, base.C), [Parameter("top", own.range, A=term)])
        assert rms(errors_of(model, other, places)) > 0.995 * least


def test_h2_error_measures_a_pair(chip, reduced):
    expected = rms(errors_of(chip, reduced.rom, random_values(chip, 100)))
    assert rirka.h2_error(chip, reduced) == pytest.approx(expected, rel=0.2)


@pytest.mark.thorough
def test_an_error_bounds_the_worst(chip):
    result = rirka.reduce(chip, error=1e-2)
    assert errors_of(chip, result.rom, random_values(chip, 60)).max() <= 1e-2
    assert result.worst_error <= 1e-2 < rirka.reduce(chip, result.rom.order - 2).worst_error
    with pytest.warns(rirka.ConvergenceWarning, match="was not reached"):
        assert not rirka.reduce(chip, error=1e-5, max_order=3).converged


def test_match_dc_fits_the_step_response(chip, reduced):
    result, places = rirka.reduce(chip, 6, match_dc=True), random_values(chip, 30)
    errors = errors_of(chip, result.rom, places, step=True)
    assert result.error_estimate == pytest.approx(rms(errors), rel=0.35)
    assert rms(errors) < rms(errors_of(chip, reduced.rom, places, step=True))
    gains = np.array([[own.at(**at).transfer(0) for own in (chip, result.rom)] for at in places])
    sizes, gaps = (
        np.linalg.norm(P, axis=(1, 2)) for P in (gains[:, 0], np.diff(gains, axis=1)[:, 0])
    )
    assert result.dc_error / 10 < (gaps / sizes).max() <= 1.1 * result.dc_error < reduced.dc_error


def test_equal_weights_hear_a_weak_output(chip):
    base, places = chip.system, random_values(chip, 10)
    C = np.vstack([base.C[0], 1e-6 * np.eye(81)[70]])
    model = ParametricSystem(System(base.A, base.B, C, E=base.E), chip.parameters)

    def weak(system):
        return System(system.A, system.B, system.C[1], E=system.E)

    roms = (rirka.reduce(model, 6, output_weights=own).rom for own in (None, "equal"))
    plain, equal = (
        rms([dense_error(weak(model.at(**at)), weak(rom.at(**at))) for at in places])
        for rom in roms
    )
    assert equal < plain / 3


def test_the_states_lift_to_the_mesh(chip, reduced):
    full, small = (own.at(top=100, side=300) for own in (chip, reduced.rom))
    x, own = (np.linalg.solve(-dense(system.A), system.B) for system in (full, small))
    assert np.linalg.norm(reduced.V @ own - x) < 0.1 * np.linalg.norm(x)


def test_threads_do_not_change_the_result(chip, reduced):
    assert np.array_equal(rirka.reduce(chip, 6, threads=1).rom.system.A, reduced.rom.system.A)


def test_the_callback_stops_the_fit(chip):
    with pytest.warns(rirka.ConvergenceWarning, match="callback"):
        assert rirka.reduce(chip, 6, callback=lambda step: step.number == 2).iterations == 2


@pytest.mark.parametrize(("edges", "where"), [((-50, 100), "-50"), ((0, 100), "0")])
def test_an_unstable_end_is_refused_with_its_value(chip, edges, where):
    film = Parameter("h", edges, A=-1e-4 * sp.identity(81))
    with pytest.raises(rirka.UnstableSystemError, match=f"at h = {where}, .*Narrow the range"):
        rirka.reduce(ParametricSystem(chip.system, [film]), 4)


def test_an_unstable_island_is_found():
    A, term = [[-1, 10, 0], [-6.2, -1, 0], [0, 1, -3]], [[0, -100, 0], [20, 0, 0], [0, 0, 0]]
    model = ParametricSystem(System(A, np.ones(3), np.ones(3)), [Parameter("g", (0, 1), A=term)])
    with pytest.raises(rirka.UnstableSystemError, match=r"at g = 0\.[123]"):
        rirka.reduce(model, 2)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "irka"},
        {"init": "random"},
        {"second_order": True},
    ],
)
def test_what_is_not_offered(chip, options):
    with pytest.raises(InvalidSystemError, match=next(iter(options))):
        rirka.reduce(chip, 4, **options)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: m.at(top=1, side=30), "top = 1 is outside its range, 5 to 5000"),
        (lambda m: m.at(top=10, side=30, back=1), "no parameter 'back'"),
        (lambda m: m.at(top=10), "value for side"),
        (lambda m: rirka.h2_norm(m), r"\.at\(top=5, side=20\)"),
        (lambda m: ParametricSystem(m.system, [Parameter("h", (0, 1), A=np.eye(3))]), "81 x 81"),
        (
            lambda m: ParametricSystem(m.system, [Parameter("h", (0, 1), K=np.eye(81))]),
            "first order",
        ),
        (lambda m: ParametricSystem(m.system, 2 * m.parameters), "must differ"),
        (lambda m: Parameter("a b", (0, 1), A=1), "needs a name"),
        (lambda m: Parameter("h", (1, 1), A=1), "low < high"),
        (lambda m: Parameter("h", (0, 1), A=1, log=True), "must be positive"),
    ],
)
def test_mistakes_are_named(chip, call, words):
    with pytest.raises(InvalidSystemError, match=words):
        call(chip)


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".mtx", ".zip"])
def test_it_is_saved_whole(tmp_path, reduced, suffix, caplog):
    for model in (rotor(np.random.default_rng(0), 4), reduced.rom):
        rirka.save(tmp_path / f"rom{suffix}", model)
        again = pickle.loads(pickle.dumps(rirka.load(tmp_path / f"rom{suffix}")))
        assert list(map(repr, again.parameters)) == list(map(repr, model.parameters))
        (at,) = random_values(model, 1)
        assert_allclose(again.at(**at).transfer(2j), model.at(**at).transfer(2j), 1e-13)
    rirka.save(tmp_path / f"rom{suffix}", System(-1, 1, 1))
    assert rirka.load(tmp_path / f"rom{suffix}").transfer(0) == 1
    assert not caplog.text


def test_terms_on_the_command_line(cli, chip, reduced):
    base, (top, side) = chip.system, (p.matrices["A"] for p in chip.parameters)
    scipy.io.savemat("chip.mat", {"K": -base.A, "E": base.E, "B": base.B, "C": base.C, "H": top})
    scipy.io.mmwrite("film.mtx", -side)
    model = ["chip.mat", "--parameter", "top=5:5e3", "--term", "top:K=-H"]
    model += ["--parameter", "side=20:2000:log", "--term", "side:K=film.mtx"]
    status, printed, notes = cli(
        "reduce", *model, "-r", 6, "-o", "rom.mat", "--plot", "a.png", "--json"
    )
    assert status == 0, notes
    report = json.loads(printed)
    assert report["worst_error"] == pytest.approx(reduced.worst_error, rel=0.05)
    assert dict(report["worst_at"]).keys() == {"top", "side"}
    measured = json.loads(cli("compare", model[0], "rom.mat", *model[1:], "--json")[1])["h2_error"]
    assert measured == pytest.approx(report["error_estimate"], rel=0.3)
    at = ("--at", "top=10", "--at", "side=50")
    one = json.loads(cli("compare", model[0], "rom.mat", *model[1:], *at, "--json")[1])["h2_error"]
    assert errors_of(chip, rirka.load("rom.mat"), [{"top": 10, "side": 50}]) == pytest.approx(
        one, 0.02
    )
    assert "top" in cli("info", "rom.mat")[1]
    assert "is an input" in cli("reduce", "rom.mat", "-r", 2, "-o", "rom.mat")[2]


@needs_ccx
def test_the_difference_of_two_exports(cli, tmp_path):
    part = Block("C3D8", (10, 2, 1), (0.1, 0.02, 0.005))
    part.lines += ["*INITIAL CONDITIONS,TYPE=TEMPERATURE", "NALL,0."]
    part.export_heat("10.,10.", "*FILM", "SOLID,F1,0.,100.")
    (tmp_path / "windy").mkdir()
    for file in tmp_path.glob("job.*"):
        file.rename(tmp_path / "windy" / file.name)
    ports = (
        part.export_heat("1.,1.", "*FILM", "SOLID,F1,0.,10."),
        "--drive",
        "TIP",
        "--sense",
        "TIP",
    )
    film = ("--parameter", "h=5:500", "--difference", "h=10:100:windy/job.con")
    status, _, notes = cli("reduce", *ports, *film, "--match-dc", "-r", 5, "-o", "rom.npz")
    assert status == 0, notes
    for h in (5, 333):
        theirs = part.temperature("*FILM", f"SOLID,F1,0.,{h}.", "*CFLUX", f"TIP,11,{1 / 6:.9g}")
        assert_allclose(rirka.load("rom.npz").at(h=h).transfer(0), theirs, 1e-3)


def test_the_picture_shows_the_errors(chip, reduced):
    ax = rirka.plot.overview(chip, reduced).axes[4]
    values, errors = ax.lines[0].get_data()
    assert (ax.get_xlabel(), ax.get_xscale()) == ("side", "log")
    assert 20 <= values.min() < 30 < 1500 < values.max() <= 2000
    assert rms(errors) == pytest.approx(reduced.error_estimate)


def test_a_fresh_export_is_compared_with_a_model_at_its_values(cli, chip, reduced):
    values = random_values(chip, 1)[0]
    rirka.save("full.mat", chip.at(**values))
    rirka.save("rom.mat", reduced)
    words = [word for pair in values.items() for word in ("--at", "{}={}".format(*pair))]
    error = json.loads(cli("compare", "full.mat", "rom.mat", *words, "--json")[1])["h2_error"]
    assert error == pytest.approx(dense_error(chip.at(**values), reduced.rom.at(**values)), 1e-2)
    assert "needs a model with parameters" in cli("compare", "full.mat", "full.mat", *words)[2]


def test_a_term_of_one_triangle_gets_the_note(cli, chip):
    rirka.save("plate.mat", chip.at(**chip._centre))
    scipy.io.mmwrite("film.mtx", sp.triu(-chip.system.A))
    words = ("info", "plate.mat", "--parameter", "h=1:5", "--term", "h:K=film.mtx")
    assert "film.mtx: only one triangle" in cli(*words)[2]
    assert "triangle" not in cli(*words, "--symmetric")[2]
