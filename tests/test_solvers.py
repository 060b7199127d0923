"""One parity suite for every solver. RIRKA_ALL_SOLVERS=1 turns a missing one into a failure."""

import json
import os
import shutil
import subprocess
import sys
import weakref
from importlib import metadata

import numpy as np
import pytest
import reference
import rirka
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from models import convection, stokes
from numpy.testing import assert_allclose
from rirka import SolverError, System
from rirka._model.checks import is_symmetric
from rirka._solvers.blas import _pools, serial_blas
from rirka._solvers.choice import collectively
from rirka._solvers.hooks import _note_that_it_is_missed, nested_dissection
from rirka._solvers.multigrid import Cycle
from rirka._solvers.polynomial import Polynomial
from rirka._solvers.problem import Machine, Problem
from threadpoolctl import threadpool_limits

PACKAGES = {"pardiso": "mkl", "amg": "pyamg", "mumps": "pymumps"}
BASE = convection(21, speed=40)
MODELS = {
    "symmetric": rirka.examples.heat3d(8**3),
    "nonsymmetric": BASE,
    "complex": System(BASE.A + 50j * sp.diags(np.linspace(0, 1, BASE.order)), BASE.B, BASE.C),
}
DIRECT_ONLY = {"second order": rirka.examples.mechanical(500), "singular E": stokes(8)[0]}
CASES = [(s, m) for s in ("user", *PACKAGES) for m in MODELS | ({} if s == "amg" else DIRECT_ONLY)]


def require(solver):
    try:
        metadata.version(PACKAGES.get(solver, "rirka"))
    except metadata.PackageNotFoundError:
        if not os.environ.get("RIRKA_ALL_SOLVERS"):
            pytest.skip(f"solver {solver!r} needs the package {PACKAGES[solver]}")


class SuperLU:
    def __init__(self, system):
        self.system, self.shifts = system, []

    def factorize(self, shift):
        self.shifts.append(shift)
        return Factor(spla.splu(sp.csc_array(shift * self.system.E - self.system.A)))


class Factor:
    def __init__(self, lu):
        self.solve = lu.solve
        self.solve_adjoint = lambda block: lu.solve(block, "H")


@pytest.mark.parametrize(("solver", "model"), CASES)
def test_the_same_model_on_every_solver(solver, model, monkeypatch):
    require(solver)
    monkeypatch.setattr(
        "rirka._analysis.measure._DENSE_LIMIT", 100
    )  # so that h2_error uses the solver
    system = (MODELS | DIRECT_ONLY)[model]
    choice = SuperLU(system) if solver == "user" else solver
    for method in ("auto", "r-irka"):
        expected = rirka.reduce(system, 4, method=method)
        result = rirka.reduce(system, 4, method=method, solver=choice)
        assert rirka.h2_error(expected, result) < 1e-6
    error = rirka.h2_error(system, result, solver=choice)
    assert error == pytest.approx(rirka.h2_error(system, expected), rel=1e-5)


def test_the_suite_has_real_and_complex_shifts():
    solver = SuperLU(BASE)
    result = rirka.reduce(BASE, 4, method="r-irka", solver=solver)
    assert {type(shift) for shift in solver.shifts} == {float, complex}
    assert len(solver.shifts) == result.factorizations


@pytest.mark.parametrize("where", ["factorize", "solve"])
@pytest.mark.parametrize("method", ["auto", "irka"])
def test_a_users_exception_arrives_intact(where, method):
    mine = LookupError("licence server", 7)

    def fail(*_):
        raise mine

    class Failing(SuperLU):
        def factorize(self, shift):
            factor = super().factorize(shift)
            if len(self.shifts) == 3:
                factor.solve = fail() if where == "factorize" else fail
            return factor

    with pytest.raises(LookupError) as caught:
        rirka.reduce(BASE, 4, method=method, solver=Failing(BASE))
    assert caught.value is mine


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (lambda factor: factor.solve, "solve_adjoint failed"),
        (lambda _: lambda block: block * np.nan, "solve_adjoint failed"),
        (lambda _: lambda block: block[1:], "of shape"),
        (lambda _: lambda block: None, "must return numbers"),
    ],
)
def test_a_wrong_solve_is_an_error(wrong, message):
    class Wrong(SuperLU):
        def factorize(self, shift):
            factor = super().factorize(shift)
            factor.solve_adjoint = wrong(factor)
            return factor

    with pytest.raises(SolverError, match=message):
        rirka.reduce(BASE, 4, solver=Wrong(BASE))


def test_the_last_test_of_a_stiff_model_stays_within_the_budget():
    rates = np.geomspace(1, 1e12, 600)
    ports = rates[:, None] ** 0.2
    system = System(-sp.diags(rates), ports, ports.T)
    alive, held = weakref.WeakSet(), []

    class Counting(SuperLU):
        def factorize(self, shift):
            alive.add(factor := super().factorize(shift))
            held.append(len(alive))
            return factor

    solver = Counting(system)
    result = rirka.reduce(system, 8, solver=solver, memory=1)
    assert result.converged
    assert np.isclose(solver.shifts, abs(result.shifts).min(), rtol=1e-12).any()
    assert max(held) == 1


@pytest.mark.parametrize("model", MODELS)
def test_the_multigrid_cycle_is_that_of_pyamg(model):
    require("amg")
    import pyamg
    from pyamg.relaxation.smoothing import change_smoothers

    system = MODELS[model]
    cycle = Cycle(pyamg, Polynomial([-system.A, system.E]), 1.0, False)
    hierarchy = pyamg.MultilevelSolver(cycle._hierarchy(), coarse_solver="splu")
    change_smoothers(
        hierarchy, *(("gauss_seidel", {"sweep": way}) for way in ("forward", "backward"))
    )
    b = np.random.default_rng(0).standard_normal(system.order).astype(system.A.dtype)
    assert len(hierarchy.levels) > 1
    assert_allclose(cycle(b), hierarchy.aspreconditioner() @ b, rtol=1e-8)


def test_multigrid_gives_the_same_model_on_any_threads():
    require("amg")
    one, three = (rirka.reduce(BASE, 4, solver="amg", threads=count) for count in (1, 3))
    assert np.array_equal(one.rom.A, three.rom.A)


def test_multigrid_on_states_without_neighbours():
    require("amg")
    system = System(sp.diags(-np.geomspace(1, 1e4, 900)), np.ones(900), np.ones(900))
    assert rirka.h2_error(rirka.reduce(system, 4), rirka.reduce(system, 4, solver="amg")) < 1e-6


def test_multigrid_that_fails_is_an_error():
    require("amg")
    with pytest.raises(SolverError, match="multigrid"):
        rirka.reduce(convection(40, speed=1e5), 4, solver="amg")


def test_second_order_models_factorize_at_half_the_size(monkeypatch):
    require("pardiso")
    from rirka._solvers import pardiso

    sizes, original = set(), pardiso._Handle.__init__
    monkeypatch.setattr(
        pardiso._Handle,
        "__init__",
        lambda self, M, *rest: sizes.add(M.shape) or original(self, M, *rest),
    )
    rirka.reduce(rirka.examples.mechanical(500), 4, solver="pardiso")
    assert sizes == {(250, 250)}


def test_pardiso_factors_that_share_an_analysis_stay_apart():
    require("pardiso")
    from rirka._solvers import pardiso, polynomial

    system = rirka.examples.get("heat3d", 512)
    matrix = polynomial.Polynomial([-system.A, system.E])
    solver, pole = pardiso.Solver(matrix, 2), abs(system.poles(1)[0])
    # More than one analysis has room for, with indefinite matrices among the definite ones.
    shifts = [pole * (k + 1) * turn for k in range(40) for turn in (1.0, -1.37, -1.2 + 0.01j)]
    factors = {shift: solver.factorize(shift) for shift in shifts}
    for shift in shifts[::5]:
        del factors[shift]
        factors[2 * shift] = solver.factorize(2 * shift)
    for shift, factor in factors.items():
        block = np.random.default_rng(0).standard_normal((512, 5)).astype(type(shift))
        assert_allclose(matrix.at(shift) @ factor.solve(block), block, atol=1e-6)


def run_python(code):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, check=False, timeout=200)


@pytest.mark.parametrize(
    ("solver", "hide"),
    [
        ("amg", "sys.modules['pyamg'] = None"),
        ("mumps", "sys.modules['mpi4py'] = None"),
        (
            "pardiso",
            "import rirka._solvers.pardiso as p; "
            "p.metadata.files = p.ctypes.util.find_library = {}.get",
        ),
    ],
)
def test_a_missing_solver_gives_its_install_command(solver, hide):
    words = ["reduce", "example:L10000:100", "-r", "2", "--solver", solver]
    run = run_python(f"import sys, rirka._cli; {hide}; sys.exit(rirka._cli.main({words}))")
    assert run.returncode == 2
    assert "pip install" in run.stderr
    assert PACKAGES[solver] in run.stderr


def test_factors_that_would_not_fit_are_refused(monkeypatch):
    monkeypatch.setattr("rirka._solvers.problem.memory_limit", lambda: 10**6)
    with pytest.raises(MemoryError, match=r"would need about .* GB.*'pardiso'.*'mumps'.*'amg'"):
        rirka.reduce(rirka.examples.heat3d(12**3), 4)


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
@pytest.mark.parametrize("spare_megabytes", [30, 80, 120])
@pytest.mark.thorough
def test_running_out_of_memory_is_an_exception(spare_megabytes):
    run = run_python(f"""
import resource, pymetis, rirka
system = rirka.examples.L10648(30**3)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + {spare_megabytes} * 10**6, -1))
try:
    rirka.reduce(system, 10, threads=1)
except MemoryError:
    print("caught")
""")
    assert (run.returncode, run.stdout) == (0, "caught\n")


def on_two_ranks(*words, cwd):
    require("mumps")
    if not shutil.which("mpiexec") and not os.environ.get("RIRKA_ALL_SOLVERS"):
        pytest.skip("needs mpiexec")
    # This process may itself have started MPI, which mpiexec would mistake for a nested launch.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("OMPI_", "PMIX_"))}
    options = "--allow-run-as-root --oversubscribe --mca btl self,tcp --mca btl_tcp_if_include lo"
    command = ["mpiexec", *options.split(), "--mca", "oob_tcp_if_include", "lo", "-n", "2"]
    return subprocess.run(
        [*command, sys.executable, *words],
        cwd=cwd,
        env=environment,
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )


@pytest.mark.parametrize("model", MODELS)
def test_mumps_on_two_ranks(tmp_path, model):
    rirka.save(tmp_path / "model.npz", MODELS[model])
    words = [
        "reduce",
        "model.npz",
        "-r",
        "4",
        "--solver",
        "mumps",
        "-o",
        "rom.mat",
        "--json",
        "-vv",
    ]
    run = on_two_ranks("-m", "rirka", *words, "--h2-error", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout)["optimality_residual"] < 1e-6
    assert rirka.h2_error(rirka.reduce(MODELS[model], 4), rirka.load(tmp_path / "rom.mat")) < 1e-6
    shares = json.loads(run.stderr.split("bytes by rank: ")[1].splitlines()[0])
    assert len(shares) == 2
    assert min(shares) > 0


def test_an_error_on_the_first_rank_is_told_once(tmp_path):
    run = on_two_ranks(
        "-m", "rirka", "reduce", "absent", "-r", "4", "--solver", "mumps", cwd=tmp_path
    )
    assert run.returncode == 2
    assert run.stderr.count("no such file") == 1


SCRIPT = """
import rirka
from rirka._solvers import mumps
if {sabotage} and mumps.team().comm.rank == 1:
    mumps._factor_entries = lambda *_: 1 / 0
result = rirka.reduce(rirka.examples.L10000(625), 4, solver="mumps")
open(f"rank{{mumps.team().comm.rank}}", "w").write(repr(result))
"""


def test_every_rank_gets_the_result(tmp_path):
    assert on_two_ranks("-c", SCRIPT.format(sabotage=False), cwd=tmp_path).returncode == 0
    assert (tmp_path / "rank0").read_text() == (tmp_path / "rank1").read_text() != ""


def test_an_error_on_another_rank_ends_all(tmp_path):
    run = on_two_ranks("-c", SCRIPT.format(sabotage=True), cwd=tmp_path)
    assert run.returncode != 0
    assert "ZeroDivisionError" in run.stderr


def with_a_huge_entry():
    return System(
        sp.block_diag([BASE.A, [[-1e19]]]),
        np.vstack([BASE.B, [0, 0]]),
        np.hstack([BASE.C, [[0], [0]]]),
        E=sp.diags(np.r_[np.ones(BASE.order), 1e17]),
    )


@pytest.mark.parametrize("solver", PACKAGES)
def test_a_huge_entry_does_not_fake_symmetry(solver):
    require(solver)

    def response():
        problem = Problem(with_a_huge_entry(), Machine(solver=solver))
        B, adjoint_C = problem.core.ports()
        return adjoint_C.T @ problem.solve(problem.factorize(3.0), B)

    assert_allclose(collectively(solver, response), reference.transfer(BASE, 3.0), 1e-8)


def test_a_huge_entry_does_not_hide_a_wrong_solve():
    system = with_a_huge_entry()
    transposed = SuperLU(System(system.A.T, system.B, system.C, E=system.E))
    problem = Problem(system, Machine(solver=transposed))
    with pytest.raises(SolverError, match="solve failed"):
        problem.solve(problem.factorize(3.0), system.B)


@pytest.mark.thorough
def test_a_node_with_thousands_of_neighbours():
    """Their numbers add up beyond 32 bits. In a process of its own, because that used to hang."""
    code = """
import numpy as np, scipy.sparse as sp, rirka
k, tied = 700, 5600
n, line = k * k, sp.diags([1.0, 1.0], [-1, 1], shape=(k, k))
hub = sp.coo_array((np.ones(tied), (np.arange(n - tied, n), np.full(tied, n))), shape=(n + 1,) * 2)
G = sp.csr_array(sp.block_diag([sp.kronsum(line, line), [[0.0]]]) + hub + hub.T)
ones = np.ones(n + 1)
print(rirka.System(G - sp.diags(G @ ones + 1), ones, ones / (n + 1)).transfer(1.0).real.item())
"""
    output = subprocess.check_output([sys.executable, "-c", code], timeout=300)
    assert float(output) == pytest.approx(1 / 2)


def test_pardiso_with_64_bit_integers(monkeypatch):
    require("pardiso")
    monkeypatch.setenv("MKL_INTERFACE_LAYER", "ILP64")
    run = run_python(
        "import rirka; print(rirka.h2_norm(rirka.examples.L10000(900), solver='pardiso'))"
    )
    assert float(run.stdout) == pytest.approx(rirka.h2_norm(rirka.examples.L10000(900)))


def test_pardiso_does_not_perturb_its_way_past_a_pole():
    require("pardiso")
    singular = System(sp.csc_array([[1.0, 2, 0], [3, 6, 0], [0, 1, 5]]), np.ones(3), np.ones(3))
    with pytest.raises(rirka.SingularShiftError):
        Problem(singular, Machine(solver="pardiso")).factorize(0)


def test_every_blas_is_held_to_one_thread():
    with threadpool_limits(2), serial_blas():
        held = {pool["filepath"]: pool["num_threads"] for pool in _pools().info()}
    assert held
    assert set(held.values()) == {1}


def test_overlapping_calls_give_the_blas_its_threads_back():
    """In a process of its own, where no other limit is in force."""
    code = """
import threading, threadpoolctl
from concurrent.futures import ThreadPoolExecutor
from rirka._solvers.blas import _pools, serial_blas
_pools().limit(limits=2)
getattr(threadpoolctl.OpenBLASController, "clear_controlling_thread", lambda: None)()
both_in, first_out = threading.Barrier(2), threading.Event()
def hold(entered, wait):
    with serial_blas():
        entered.set()
        both_in.wait(20)
        wait and first_out.wait(20)
    first_out.set()
with ThreadPoolExecutor(2) as pool:
    first = threading.Event()
    pool.submit(hold, first, False)
    first.wait(20)
    pool.submit(hold, threading.Event(), True)
print({pool["num_threads"] for pool in _pools().info()})
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "{2}"


def test_a_faster_solver_is_named(monkeypatch, caplog):
    require("pardiso")
    monkeypatch.setattr("rirka._solvers.choice._SLOW_FACTORIZATION", 0)
    loop = sp.eye(500, k=1) + sp.eye(500, k=-499) - 3 * sp.identity(500)
    one_way = System(loop, np.ones(500), np.arange(500.0))
    rirka.reduce(BASE, 2)
    rirka.reduce(one_way, 1, solver="pardiso")
    assert not caplog.text
    rirka.reduce(one_way, 1)
    assert "--solver pardiso" in caplog.text


@pytest.mark.parametrize("by_nodes", [True, False], ids=["solid", "scalar"])
def test_only_a_mesh_of_nodes_is_ordered_by_nodes(by_nodes):
    K = (
        rirka.examples.steel_block((11, 11, 11))._second_order[2]
        if by_nodes
        else rirka.examples.heat3d(3375).A
    )
    sizes = []

    def dissection(offsets, neighbours):
        sizes.append(len(offsets) - 1)
        return nested_dissection(K.shape[0], offsets, neighbours)

    def fill(matrix, ordering):
        return spla.splu(sp.csc_array(matrix), ordering, 0, options={"SymmetricMode": True}).L.nnz

    order = rirka._core.symmetric_order(K, dissection)
    assert sorted(order) == list(range(K.shape[0]))
    assert sizes == [K.shape[0] // (3 if by_nodes else 1)]
    assert fill(K[order][:, order], "NATURAL") < min(fill(K, "MMD_AT_PLUS_A"), fill(K, "NATURAL"))


def test_symmetry_sees_a_lone_entry_anywhere():
    random = np.random.default_rng(0)
    upper = np.triu(random.standard_normal((7, 7)) * (random.random((7, 7)) < 0.4))
    matrix = upper + upper.T
    assert is_symmetric(sp.csc_array(matrix))
    for i, j in np.ndindex(7, 7):
        changed = matrix.copy()
        changed[i, j] = 0 if matrix[i, j] else 1
        assert is_symmetric(sp.csc_array(changed)) == (i == j)


@pytest.mark.parametrize(("name", "size"), [("heat3d", 13824), ("solid", 32760)])
def test_without_metis_the_result_is_the_same(name, size, monkeypatch, caplog):
    system = rirka.examples.get(name, size)
    _note_that_it_is_missed.cache_clear()
    expected = rirka.reduce(system, 4).shifts
    monkeypatch.setitem(sys.modules, "pymetis", None)
    monkeypatch.setattr("rirka._solvers.hooks._MISSED_FROM", 10000)
    np.testing.assert_allclose(rirka.reduce(system, 4).shifts, expected, 1e-5)
    assert "without METIS" in caplog.text
