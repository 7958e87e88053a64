"""Runs that are broken off, resumed and extended, and what can go wrong with their file."""

import errno
import itertools
import os
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
import xarray as xr
from helpers import (
    FILES,
    REFERENCE,
    as_process,
    assert_agrees,
    parameters,
    simulate,
    simulate_unchecked,
    wait_for,
)

import jaxladder as jl
from jaxladder.results import storage
from jaxladder.run.executing.dispatcher import CALL_SECONDS, Dispatcher
from jaxladder.run.executing.ensemble import Ensemble
from jaxladder.run.executing.work_queue import WorkQueue
from jaxladder.run.hosts import Hosts
from jaxladder.run.saving.runfile import RunFile

MODEL = jl.Lattice(length=12, particles=3)
SHORT = {"ladders": 512, "time": 50}
# Three time origins, so that turns of a fifth of a phase end between them.
LAGS = {
    "observables": ["tagged", "integrated_current"],
    "lags": [1, 50, 130],
    "ladders": 128,
    "burn_in": 30,
    "r_max": 0,
}


@pytest.fixture
def break_off(monkeypatch):
    """A function that runs a call in short turns, and presses Ctrl-C after so many. None means that this ended it."""

    def run(call, turns, in_measurement=False):
        counter = itertools.count(1)
        run_batch = Ensemble._run_batch

        def short_turn(ensemble, members, phases, queue):
            # A closed queue ends the turn after one call of the program, which is sized for a fifth of a phase.
            cost_of_phase = max(phase.cost for phase in phases.values()) * len(members)
            ensemble._dispatcher._cost_per_second = cost_of_phase / 5 / CALL_SECONDS
            closed_queue = WorkQueue([], queue.report_cost)
            closed_queue.close()
            is_finished = run_batch(ensemble, members, phases, closed_queue)

            is_measuring = all(phase.samples[-1] for phase in phases.values())
            number = next(counter) if is_measuring or not in_measurement else 0
            if number == turns:
                os.kill(os.getpid(), signal.SIGINT)
            if number >= turns:
                time.sleep(0.02)  # The main thread needs a moment to notice.
            return is_finished

        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        with monkeypatch.context() as patch:
            patch.setattr(Ensemble, "_run_batch", short_turn)
            patch.setattr("jaxladder.run.executing.ensemble._POLL_SECONDS", 0.001)
            try:
                return call()
            except KeyboardInterrupt:
                assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
            finally:
                signal.signal(signal.SIGINT, before)

    return run


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (jl.Lattice(length=[12, 18], particles=[3, 4]), {"ladders": 512, "burn_in": "auto", "r_max": 0}),
        pytest.param(
            jl.Continuum(length=31, density=[0.1, 0.2]),
            {"ladders": 160, "pack": 32, "burn_in": 30, "r_max": 2},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            jl.Lattice(length=7, particles=[2, 4]),
            {"ladders": 512, "burn_in": 30, "schedule": "parallel"},
            marks=pytest.mark.slow,
        ),
        pytest.param(jl.Lattice(length=12, particles=[3, 4]), LAGS, marks=pytest.mark.slow),
        pytest.param(jl.Continuum(length=12, particles=[3, 4]), LAGS, marks=pytest.mark.slow),
        pytest.param(
            jl.Lattice(length=12, particles=[2, 3, 4]),
            LAGS | {"schedule": "parallel"},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            jl.LatticeGas(length=12, particles=[3, 4], moves=[jl.Move("10", "01", 1, name="hop")]),
            LAGS | {"observables": "counts"},
            marks=pytest.mark.slow,
        ),
    ],
    ids=[
        "sweep with auto burn-in",
        "few packs",
        "parallel",
        "lags",
        "lags in the continuum",
        "parallel lags",
        "counts",
    ],
)
def test_a_run_broken_off_again_and_again_ends_as_an_unbroken_one(break_off, path, model, options):
    unbroken = simulate_unchecked(model, time=400, **options)
    rng = np.random.default_rng(0)
    if options["burn_in"] == "auto":
        turns = 300
    elif "schedule" in options:
        turns = 7
    else:
        turns = 30
    for breaks in range(100):  # noqa: B007
        run = break_off(
            lambda: simulate_unchecked(model, time=400, out=path, **options), rng.integers(1, turns)
        )
        if run is not None:
            break
    assert breaks >= 3
    xr.testing.assert_identical(run, unbroken)
    xr.testing.assert_identical(jl.load(path), unbroken)
    assert os.listdir(path.parent) == ["run.nc"]


@pytest.mark.parametrize(("ladders", "turns"), [(512, 40), (32, 2)])
def test_an_unfinished_file_has_the_estimates_so_far(break_off, path, ladders, turns):
    case = REFERENCE["exact"][2]
    options = {"ladders": ladders, "pack": 32, "time": 20_000, "burn_in": 100, "out": path}
    assert (
        break_off(lambda: simulate(jl.Lattice(**parameters(case)), **options), turns, in_measurement=True)
        is None
    )
    with pytest.warns(jl.LadderWarning, match="unfinished"):
        run = jl.load(path)
    assert not run.finished
    assert 1000 < run.measured_time < 19_000
    assert_agrees(run, "j_d", case["j_d"])
    assert run.j_d_err < 0.01 * run.j_d
    np.testing.assert_allclose((run.g_blocks * run.block_weight).sum("block"), run.g, atol=1e-13)


def test_a_file_from_the_burn_in_has_no_numbers(break_off, path):
    break_off(lambda: simulate(MODEL, ladders=512, burn_in=1000, out=path), 3)
    run = storage.load_quietly(path)
    assert run.measured_time == 0
    assert all(run[name].isnull().all() for name in ("R", "R_err", "g", "S_blocks"))


def test_a_finished_run_is_handed_back_without_work(path, monkeypatch):
    first = simulate_unchecked(MODEL, **SHORT, out=path)
    content = path.read_bytes()
    monkeypatch.delattr(Dispatcher, "take_turn")
    xr.testing.assert_identical(simulate_unchecked(MODEL, **SHORT, out=path), first)
    assert path.read_bytes() == content


@pytest.mark.parametrize("ladders", [2048, 64], ids=["packs", "time blocks"])
def test_extending_adds_to_the_data_and_repeats_no_burn_in(path, ladders):
    case = REFERENCE["exact"][2]
    model = jl.Lattice(**parameters(case))
    options = {"ladders": ladders, "pack": 32, "out": path}
    first = simulate(model, time=2000, **options)
    barely_longer = simulate(model, time=2010, **options)
    assert 0.5 < xr.corr(barely_longer.g_blocks - first.g, first.g_blocks - first.g) < 1
    run = simulate(model, time=18_000, **options)
    assert run.burn_in == first.burn_in
    assert run.attrs["time"] == 18_000
    assert run.measured_time == pytest.approx(18_000, rel=0.01)
    assert run.j_d_err == pytest.approx(first.j_d_err.item() / 3, rel=0.4)
    for name in ("R", "j_d", "j_u"):
        assert_agrees(run, name, case[name])
    assert_agrees(run, "g", case["g_du"], pair="du")
    np.testing.assert_allclose((run.g_blocks * run.block_weight).sum("block"), run.g, atol=1e-13)


@pytest.mark.usefixtures("short_run")
def test_a_broken_off_extension_ends_as_an_unbroken_one(break_off, path):
    unbroken = simulate_unchecked(
        MODEL, ladders=512, time=500, out=shutil.copy(path, path.with_name("copy.nc"))
    )
    assert break_off(lambda: simulate_unchecked(MODEL, ladders=512, time=500, out=path), 20) is None
    assert 50 < storage.load_quietly(path).measured_time < 490
    xr.testing.assert_identical(simulate_unchecked(MODEL, ladders=512, time=500, out=path), unbroken)


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (MODEL, {"seed": 1}, "seed is 0, not 1"),
        (MODEL, {"ladders": 1024}, "ladders is 512, not 1024"),
        (MODEL, {"pack": 16}, "pack is 32, not 16"),
        (MODEL, {"r_max": 3}, "r_max is 6"),
        (MODEL, {"burn_in": 5}, "burn_in is 0"),
        (MODEL, {"time": 40}, "time=50, which time=40 would cut short"),
        (jl.Lattice(length=12, particles=3, beta=0.3), {}, "beta is 0.333+, not 0.3"),
        (jl.Lattice(length=12, particles=[3, 4]), {}, "the sweep is"),
        (jl.Continuum(length=12, particles=3), {}, "the model is the lattice"),
    ],
)
@pytest.mark.usefixtures("short_run")
def test_another_run_is_refused_and_the_file_stays(path, model, change, message):
    content = path.read_bytes()
    with pytest.raises(ValueError, match=f"{message}.*overwrite"):
        simulate_unchecked(model, **SHORT | change, out=path)
    assert path.read_bytes() == content
    assert os.listdir(path.parent) == ["run.nc"]


def test_a_resumed_run_keeps_its_automatic_choices(path, monkeypatch):
    first = simulate_unchecked(MODEL, **SHORT, out=path)
    monkeypatch.setattr("jaxladder.engine.choices.auto_pack", lambda *_: 7)
    run = simulate_unchecked(MODEL, ladders=512, time=60, out=path)
    assert (run.pack, run.ladders) == (first.pack, first.ladders)


@pytest.mark.slow
def test_a_run_may_go_on_under_the_other_schedule(path, tmp_path):
    def extended(out, *schedules):
        for schedule, duration in zip(schedules, (50, 80), strict=True):
            run = simulate_unchecked(MODEL, ladders=512, time=duration, schedule=schedule, out=out)
        return run

    mixed = extended(path, "serial", "parallel")
    plain = extended(tmp_path / "plain.nc", "serial", "serial")
    xr.testing.assert_equal(mixed, plain)
    assert mixed.schedule == "parallel"
    assert set(mixed.executor.split()) == {plain.executor, "xla-rounds"}


@pytest.mark.usefixtures("short_run")
def test_files_that_cannot_be_resumed_are_refused_and_stay(path):
    whole = path.read_bytes()
    damaged = bytearray(whole)
    damaged[whole.index(b'"planned_time"') + 16] ^= 1
    for content, message in [
        (b"", "cut short"),
        (whole[: len(whole) // 2], "cut short"),
        (whole[:-1], "cut short"),
        (bytes(damaged), "damaged"),
        ((FILES / "format-1.nc").read_bytes(), "no ladders to go on from"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=f"{message}.*overwrite"):
            simulate_unchecked(MODEL, **SHORT, out=path)
        assert path.read_bytes() == content


@pytest.mark.slow
def test_overwrite_keeps_the_old_result_until_the_new_one_is_finished(break_off, path):
    old = simulate_unchecked(MODEL, **SHORT, out=path, seed=1)

    def call():
        return simulate_unchecked(MODEL, ladders=512, time=500, out=path, overwrite=True)

    assert break_off(call, 50) is None
    so_far = storage.load_quietly(path).measured_time
    assert break_off(call, 3) is None
    assert storage.load_quietly(path).measured_time > so_far
    xr.testing.assert_identical(jl.load(path.with_name("run.nc.replaced")), old)
    xr.testing.assert_identical(call(), simulate_unchecked(MODEL, ladders=512, time=500))
    assert os.listdir(path.parent) == ["run.nc"]


@pytest.mark.slow
def test_a_full_disk_costs_neither_the_checkpoint_nor_the_run(path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    simulate_unchecked(MODEL, **SHORT, out=path)
    content = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    monkeypatch.setattr("jaxladder.run.executing.ensemble._POLL_SECONDS", 0.001)
    with (
        pytest.warns(jl.LadderWarning, match="no checkpoint.*No space left.*goes on"),
        pytest.raises(OSError, match="No space left") as caught,
    ):
        simulate(MODEL, ladders=512, time=20_000, burn_in=0, out=path, checkpoint_every=1e-3)
    assert caught.value.result.finished
    assert path.read_bytes() == content
    assert os.listdir(path.parent) == ["run.nc"]


def test_a_second_run_on_one_path_is_refused(path):
    with RunFile(path, False, {}).locked(), pytest.raises(ValueError, match="another run is using this file"):
        simulate(MODEL, out=path, overwrite=True)


@pytest.mark.usefixtures("short_run")
def test_without_locks_a_run_still_spares_what_another_saved_meanwhile(path, monkeypatch):
    other = simulate_unchecked(MODEL, ladders=512, time=60, out=shutil.copy(path, path.with_name("other.nc")))
    adopt = RunFile.adopt
    monkeypatch.setattr(
        RunFile, "adopt", lambda *given: (adopt(*given), path.with_name("other.nc").replace(path))
    )
    with pytest.raises(OSError, match=r"another program wrote it.*The result is in"):
        simulate_unchecked(MODEL, ladders=512, time=70, out=path)
    xr.testing.assert_identical(jl.load(path), other)


@pytest.mark.slow
def test_real_kills_at_random_moments_lose_nothing(path, time_begun):
    line = as_process(
        "simulate continuum --length 31 --density 0.1 0.2 --ladders 512 --burn-in 300 --time 1e9 --r-max 2 "
        "--no-progress --out run.nc --checkpoint-every 0.01"
    )
    rng = np.random.default_rng(0)
    so_far = 0
    for number in (signal.SIGKILL,) * 3 + (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        before = path.stat().st_mtime_ns if path.exists() else None
        with subprocess.Popen(line, cwd=path.parent, stderr=subprocess.PIPE) as process:
            try:
                wait_for(lambda before=before: path.exists() and path.stat().st_mtime_ns != before, process)
                with pytest.raises(ValueError, match="another run is using"):
                    simulate(MODEL, out=path)
                time.sleep(rng.uniform(0, 0.4))
                process.send_signal(number)
                assert process.wait(60) == (130 if number == signal.SIGINT else -number)
            finally:
                process.kill()
            assert number == signal.SIGKILL or b"stopped, and saved" in process.stderr.read()
        measured_time = storage.load_quietly(path).measured_time.sum()
        assert measured_time >= so_far
        so_far = measured_time
    assert so_far > 0
    model = jl.Continuum(length=31, density=[0.1, 0.2])
    total = time_begun(path)
    options = {"ladders": 512, "burn_in": 300, "time": total, "r_max": 2}
    xr.testing.assert_identical(
        simulate_unchecked(model, **options, out=path), simulate_unchecked(model, **options)
    )
    assert os.listdir(path.parent) == ["run.nc"]


@pytest.mark.parametrize("moment", range(4))
def test_a_signal_during_a_pause_stops_the_run_once_all_processes_know_of_it(monkeypatch, path, moment):
    exchange = Hosts.texts
    sent = []

    def interrupted(hosts, text):
        received = exchange(hosts, text)
        if text and signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            sent.append(text)
            assert len(sent) < moment + 20, "the signal is lost"
            if len(sent) == moment + 1:
                signal.raise_signal(signal.SIGINT)
        return received

    monkeypatch.setattr(Hosts, "texts", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # In the background it is ignored.
    try:
        with pytest.raises(KeyboardInterrupt):
            simulate_unchecked(MODEL, ladders=512, time=1e9, burn_in=0, out=path, checkpoint_every=1e-3)
    finally:
        signal.signal(signal.SIGINT, before)
    assert str(int(signal.SIGINT)) in sent
