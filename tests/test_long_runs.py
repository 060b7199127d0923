import logging
import pickle
import signal
import threading
import time

import numpy as np
import pytest
import rirka
from models import convection
from rirka import _config
from rirka._solvers.problem import Problem
from support.generated import ladder

SYSTEM = convection(24)
METHODS = pytest.mark.parametrize("method", ["auto", "r-irka", "irka"])


@METHODS
def test_a_callback_stops_early(method):
    seen = []
    with pytest.warns(rirka.ConvergenceWarning, match="callback"):
        result = rirka.reduce(
            SYSTEM, 6, method=method, callback=lambda s: seen.append(s) or s.number == 2
        )
    assert [step.number for step in seen] == [1, 2]
    assert (result.iterations, result.converged, result.rom.order) == (2, False, 6)


def test_an_exception_in_a_callback_arrives():
    with pytest.raises(ZeroDivisionError):
        rirka.reduce(SYSTEM, 6, callback=lambda _: 1 / 0)


@METHODS
def test_an_interrupted_run_can_be_continued(method):
    def interrupt(step):
        if step.number == 2:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt) as interruption:
        rirka.reduce(SYSTEM, 6, method=method, callback=interrupt)
    so_far = interruption.value.result
    assert not so_far.converged
    assert (
        rirka.optimality_residual(SYSTEM, rirka.reduce(SYSTEM, 6, method=method, init=so_far))
        < 1e-6
    )


GOALS = {
    "band": (SYSTEM, {"band": (1, 300)}),
    "resonances": (ladder(400, 0.3), {}),
    "passive": (ladder(40, 1.0), {"passive": True}),
}


@pytest.mark.parametrize(("system", "goal"), GOALS.values(), ids=GOALS)
def test_a_callback_stops_every_goal(system, goal):
    seen = []
    with pytest.warns(rirka.ConvergenceWarning, match="callback"):
        rirka.reduce(system, 10, **goal, callback=lambda step: seen.append(step) or True)
    assert len(seen) <= 2  # the optimum of a small model is done before it can be stopped


LONG_LOOPS = {
    "band": lambda system: rirka.reduce(system, 10, band=(1e9, 5e10)),
    "norm in a band": lambda system: rirka.h2_norm(system, band=(1e9, 5e10)),
    "norm": rirka.h2_norm,
    "resonances": lambda system: rirka.reduce(system, 10),
}


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="there is no interval timer")
@pytest.mark.parametrize("work", LONG_LOOPS.values(), ids=LONG_LOOPS)
def test_every_long_loop_hears_a_signal(work):
    """Each would run for many seconds. The handler is called only where a loop asks for signals."""
    system, calls = ladder(20_000, 0.01), []

    def handler(*_):
        calls.append(1)
        if len(calls) == 20:
            raise KeyboardInterrupt

    before = signal.signal(signal.SIGALRM, handler)
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    try:
        with pytest.raises(KeyboardInterrupt):
            work(system)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


def test_few_factors_in_memory_are_not_made_again_and_again():
    system = rirka.examples.L10000(2500)
    roomy = rirka.reduce(system, 11)
    tight = rirka.reduce(system, 11, memory=6.5 * Problem(system).core.cost()[2])
    assert tight.converged
    assert tight.factorizations < roomy.factorizations
    assert rirka.h2_error(system, tight) < 1.1 * roomy.error_estimate


def test_auto_continues_from_another_order():
    lower = rirka.reduce(SYSTEM, 4)
    assert rirka.reduce(SYSTEM, 7, init=lower).error_estimate < lower.error_estimate / 3


def test_silent_unless_asked(capsys, caplog):
    with caplog.at_level(logging.INFO, "rirka"):
        result = rirka.reduce(SYSTEM, 4)
    assert capsys.readouterr() == ("", "")
    assert len(caplog.records) == result.iterations
    rirka.reduce(SYSTEM, 4, progress=True)
    assert "shift change" in capsys.readouterr().err


def test_a_long_step_shows_that_it_goes_on(monkeypatch, caplog):
    monkeypatch.setattr("rirka._reduce.progress._QUIET_SECONDS", 0.01)

    def wait_for_a_line(step):
        seen, deadline = len(caplog.records), time.monotonic() + 60
        while len(caplog.records) < seen + 2 and time.monotonic() < deadline:
            time.sleep(0.01)
        assert f"at work  factorizations {step.factorizations:3d}" in caplog.messages[-1]

    threads = threading.active_count()
    with caplog.at_level(logging.INFO, "rirka"):
        assert rirka.reduce(SYSTEM, 4, callback=wait_for_a_line).iterations > 0
    assert threading.active_count() == threads


@METHODS
def test_results_pickle_and_stay_immutable(method):
    result = rirka.reduce(SYSTEM, 4, method=method)
    again = pickle.loads(pickle.dumps(result))
    assert again.error_estimate == result.error_estimate
    assert repr(again) == repr(result)
    assert f"order=4, method='{method}', converged=True" in repr(again)
    with pytest.raises(AttributeError):
        again.converged = False
    with pytest.raises(ValueError, match="read-only"):
        again.V[0, 0] = 0


def test_V_lifts_a_reduced_state():
    smooth = rirka.System(SYSTEM.A, np.ones(SYSTEM.order), np.ones(SYSTEM.order))
    result, t = rirka.reduce(smooth, 8), np.linspace(0, 0.2, 11)
    full, reduced = (s.simulate(t, 1.0, states=True)[1] for s in (smooth, result.rom))
    np.testing.assert_allclose(reduced @ result.V.T, full, atol=2e-3 * full.max())


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/box/job",
            {"box/memory.max": "123456789", "box/job/memory.max": "max", "cpu.max": "50000 100000"},
        ),
        (
            "4:memory:/box\n2:cpu,cpuacct:/",
            {
                "memory/box/memory.limit_in_bytes": "123456789",
                "cpu,cpuacct/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
            },
        ),
        (
            "4:memory:/\n2:cpuacct,cpu:/",
            {
                "memory/memory.limit_in_bytes": "123456789",
                "cpu,cpuacct/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_container_limits_are_respected(tmp_path, monkeypatch, membership, files):
    for name, content in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(_config, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(_config, "_CGROUP_MEMBERSHIP", tmp_path / "membership")
    config = rirka.build_config()
    assert (config["memory"], config["threads"]) == (123456789, 1)


def test_sizes():
    assert [_config.parse_bytes(s) for s in (5e9, "500MB", "2 GiB")] == [5e9, 5e8, 2**31]


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="there is no interval timer")
def test_a_signal_handler_computes_with_subnormal_numbers():
    system, tiny, products = rirka.examples.heat3d(22**3), float("1e-300"), []
    before = signal.signal(signal.SIGALRM, lambda *_: products.append(tiny * 1e-10))
    signal.setitimer(signal.ITIMER_REAL, 5e-4, 5e-4)
    try:
        for _ in range(4):
            rirka.reduce(system, 6, threads=1)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    assert min(products) > 0
