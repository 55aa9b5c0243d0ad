import multiprocessing
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import kernscore as ks
from kernscore._ensembles.block_size import choose_block_layout
from kernscore._threads import checkpoint, for_each_block, single_threaded

CALLS = {
    "crps": (ks.CRPS(), (9000, 50)),
    "rescaled": (ks.VerticallyRescaled(ks.EnergyScore(), ks.HalfSpace(2)), (7000, 21, 3)),
    "products": (ks.EnergyScore(), (5, 30, 3000)),
    "one case of many members": (ks.EnergyScore(), (1, 1500, 6)),
    "one case of many components": (ks.VariogramScore(), (1, 20, 600)),
}


@pytest.fixture(autouse=True)
def _default_threads(monkeypatch):
    monkeypatch.delenv("KERNSCORE_NUM_THREADS", raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)  # which starting a dask cluster sets
    yield
    ks.set_num_threads(None)


def scored(name):
    score, shape = CALLS[name]
    rng = np.random.default_rng(0)
    return score(rng.normal(size=shape[:1] + shape[2:]), rng.normal(size=shape))


def test_the_setting_overrides_the_environment(monkeypatch):
    monkeypatch.setenv("KERNSCORE_NUM_THREADS", "5")
    assert ks.get_num_threads() == 5
    ks.set_num_threads(3)
    assert ks.get_num_threads() == 3


@pytest.mark.parametrize(("cpus", "threads"), [(3, 3), (64, 8)])
def test_the_default_follows_the_affinity(cpus, threads, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(cpus)), raising=False)
    assert ks.get_num_threads() == threads


@pytest.mark.parametrize(
    ("text", "threads"), [("1", 1), (" 3,2", 3), ("64", 8), ("0", 4), ("x", 4)]
)
def test_a_batch_job_sets_the_default_and_our_settings_override_it(text, threads, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(4), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", text)
    assert ks.get_num_threads() == threads
    monkeypatch.setenv("KERNSCORE_NUM_THREADS", "5")
    assert ks.get_num_threads() == 5
    ks.set_num_threads(6)
    assert ks.get_num_threads() == 6


@pytest.mark.parametrize(("n", "error"), [(0, ValueError), (1.5, TypeError), (True, TypeError)])
def test_a_bad_number_of_threads_is_refused(n, error, monkeypatch):
    with pytest.raises(error, match="at least 1"):
        ks.set_num_threads(n)
    monkeypatch.setenv("KERNSCORE_NUM_THREADS", str(n))
    with pytest.raises(ValueError, match="KERNSCORE_NUM_THREADS"):
        ks.get_num_threads()


def test_single_threaded_binds_the_current_thread_alone():
    ks.set_num_threads(4)
    seen = set()
    with ThreadPoolExecutor(1) as other:
        other.submit(int).result()
        with single_threaded():
            for_each_block(lambda *_: seen.add(threading.get_ident()), 50, 1)
            assert other.submit(ks.get_num_threads).result() == 4
    assert seen == {threading.get_ident()}
    assert ks.get_num_threads() == 4


def test_blocks_run_at_once_and_carry_the_error_state():
    ks.set_num_threads(3)
    together, seen = threading.Barrier(3, timeout=30), []

    def work(start, stop):
        together.wait()
        seen.append((start, stop, np.geterr()["over"], ks.get_num_threads()))

    with np.errstate(over="raise"):
        for_each_block(work, 10, 4)
    assert sorted(seen) == [(0, 4, "raise", 1), (4, 8, "raise", 1), (8, 10, "raise", 1)]


@pytest.mark.parametrize("in_caller", [True, False])
def test_a_failure_stops_the_other_thread_inside_its_block(in_caller):
    ks.set_num_threads(2)
    caller, together, finished = threading.get_ident(), threading.Barrier(2, timeout=30), []

    def work(start, stop):
        together.wait()
        if (threading.get_ident() == caller) == in_caller:
            raise ZeroDivisionError
        for _ in range(3000):
            checkpoint()
            threading.Event().wait(0.01)
        finished.append(start)

    with pytest.raises(ZeroDivisionError):
        for_each_block(work, 100, 1)
    assert not finished


@pytest.mark.parametrize("cases", [1, 2])
def test_ctrl_c_stops_inside_one_huge_case(cases):
    ks.set_num_threads(2)
    tiles = []

    def distance(x, y):
        tiles.append(x.size)
        if threading.current_thread() is threading.main_thread() and len(tiles) > 5:
            signal.raise_signal(signal.SIGINT)
        return np.abs(x - y)[..., 0]

    score = ks.KernelScore(ks.CustomKernel(distance))
    with pytest.raises(KeyboardInterrupt):
        score(np.zeros((cases, 1)), np.ones((cases, 70_000, 1)))
    assert sum(tiles) < 70_000**2 / 50
    assert not [thread for thread in threading.enumerate() if thread.name == "kernscore"]


@pytest.mark.parametrize("numba", ["never", "always"])
def test_results_do_not_depend_on_the_threads_or_on_other_callers(numba, monkeypatch):
    monkeypatch.setenv("KERNSCORE_NUMBA", numba)
    ks.set_num_threads(1)
    expected = list(map(scored, CALLS))
    ks.set_num_threads(3)
    with ThreadPoolExecutor(4) as callers:
        for actual, alone in zip(callers.map(scored, [*CALLS] * 2), expected * 2, strict=True):
            np.testing.assert_array_equal(actual, alone)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.filterwarnings("ignore:os.fork.*JAX")  # which other tests have started
def test_forked_workers_agree_with_their_parent(monkeypatch):
    monkeypatch.setenv("KERNSCORE_NUMBA", "always")
    ks.set_num_threads(2)
    expected = list(map(scored, CALLS))
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.get_context("fork").Process(
        target=lambda: theirs.send(list(map(scored, CALLS))), daemon=True
    )
    child.start()
    assert ours.poll(60)
    for actual, parent in zip(ours.recv(), expected, strict=True):
        np.testing.assert_array_equal(actual, parent)
    child.join()


def test_a_call_leaves_numpy_as_it_was():
    before = np.getbufsize(), np.geterr()
    scored("crps")
    assert (np.getbufsize(), np.geterr()) == before


def test_the_progress_bar_is_shown_only_on_request(capsys):
    obs, forecast = np.zeros(9000), np.ones((9000, 50))
    ks.CRPS()(obs, forecast)
    assert not capsys.readouterr().err
    ks.CRPS()(obs, forecast, progress=True)
    assert "100% (9,000/9,000" in capsys.readouterr().err


@pytest.mark.parametrize(("requested", "threads"), [(None, 3), (6, 6)])
def test_memory_limits_only_the_default_threads(requested, threads, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(8), raising=False)
    ks.set_num_threads(requested)
    with choose_block_layout(10**6, 51, 1).context():
        assert ks.get_num_threads() == threads
