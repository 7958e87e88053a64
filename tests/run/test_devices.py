"""Several devices, several processes, little device memory, a card that JAX does not use, and a TPU."""

import json
import os
import signal
import socket
import subprocess
import sys
from types import SimpleNamespace

import jax
import pytest
import xarray as xr
from cuda_rig import needs_compiler, pretend_cards
from helpers import (
    FILES,
    PretendGpu,
    as_process,
    compiled_program,
    make_ensemble,
    make_planners,
    simulate_unchecked,
    wait_for,
)

import jaxladder as jl
from jaxladder.cli import check
from jaxladder.cli.main import main
from jaxladder.engine.lattice import LatticeRule
from jaxladder.results import storage
from jaxladder.run.planning import memory
from jaxladder.support import machine
from jaxladder.support.placement import Placement, idle_gpu_warnings, off_tpu
from jaxladder.theory.scope import eager_x64

# 17 packs at 2 points split evenly over nothing.
LATTICE = "simulate lattice --length 40 --density 0.1 0.3 --ladders 544 --pack 32 --json"
CONTINUUM = (
    "simulate continuum --length 20 --density 0.1 0.3 --ladders 17 --pack 1 --time 500 --burn-in 100 --json"
)
LAGS = "--time 300 --burn-in 300 --observables tagged --lags 1 70"


def start(line, folder, devices=1, command=as_process, **variables):
    flags = f"--xla_force_host_platform_device_count={devices}"
    # JAX must not ask a cloud's metadata server for its peers.
    ours = {"JAX_PLATFORMS": "cpu", "XLA_FLAGS": flags, "TPU_SKIP_MDS_QUERY": "1"}
    environment = {**os.environ, **ours, **variables}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command(line), cwd=folder, env=environment, **pipes)


def free_port():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        return str(free.getsockname()[1])


def start_as_under_open_mpi_5(line, folder, count, **options):
    shared = {"OMPI_COMM_WORLD_SIZE": str(count), "OMPI_COMM_WORLD_LOCAL_SIZE": str(count)}
    shared |= {"JAX_COORDINATOR_PORT": free_port(), **options}
    return [
        start(line, folder, OMPI_COMM_WORLD_RANK=rank, OMPI_COMM_WORLD_LOCAL_RANK=rank, **shared)
        for rank in map(str, range(count))
    ]


def start_as_under_slurm(lines, folder, devices=(1, 2)):
    address = f"127.0.0.1:{free_port()}"
    shared = {
        "JAX_COORDINATOR_ADDRESS": address,
        "JAX_COORDINATOR_BIND_ADDRESS": address,
        "SLURM_JOB_ID": "1",
        "SLURM_STEP_NODELIST": "127.0.0.1",
        "SLURM_NTASKS": "2",
    }
    return [
        start(
            f"{line} --distributed", folder, devices[k], SLURM_PROCID=str(k), SLURM_LOCALID=str(k), **shared
        )
        for k, line in enumerate(lines)
    ]


def outputs(*processes):
    """Each one's exit code, stdout and stderr."""
    try:
        texts = [process.communicate(timeout=200) for process in processes]
    finally:
        for process in processes:
            process.kill()
    return [(process.returncode, *text) for process, text in zip(processes, texts, strict=True)]


@pytest.mark.parametrize(
    "line",
    [
        f"{LATTICE} --time 300",
        pytest.param(f"{CONTINUUM} --schedule parallel", marks=pytest.mark.slow),
        pytest.param(f"{LATTICE} {LAGS} --schedule parallel", marks=pytest.mark.slow),
    ],
)
def test_the_result_does_not_depend_on_the_number_of_devices(tmp_path, line):
    one, three = outputs(start(line, tmp_path), start(line, tmp_path, devices=3))
    assert one[:2] == three[:2]
    assert len(json.loads(three[1])["R"]) == 2
    assert "on 3 x cpu" in three[2]


ON_PRETENDED_CARDS = """
import sys
from cuda_rig import L4, T4, pretend_cards
from jaxladder.cli.main import main
with pretend_cards([T4, L4, T4]):
    sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.slow
@needs_compiler
def test_the_resident_kernel_on_unlike_cards_gives_the_result_of_one_cpu(tmp_path):
    def on_cards(line):
        return [sys.executable, "-c", ON_PRETENDED_CARDS, *line.split()]

    line = f"{LATTICE} --time 40 --burn-in 20 --observables tagged --lags 1 7"
    with_rig = os.pathsep.join([str(FILES.parent), *filter(None, [os.environ.get("PYTHONPATH")])])
    cards = start(f"{line} --schedule parallel --out cards.nc", tmp_path, 3, on_cards, PYTHONPATH=with_rig)
    assert [code for code, *_ in outputs(start(f"{line} --out cpu.nc", tmp_path), cards)] == [0, 0]
    run = jl.load(tmp_path / "cards.nc")
    assert run.executor == "resident"
    xr.testing.assert_equal(run, jl.load(tmp_path / "cpu.nc"))


@pytest.mark.slow
@pytest.mark.parametrize("line", [f"{LATTICE} {LAGS}", CONTINUUM.replace("17", "1") + " --schedule parallel"])
def test_two_processes_give_the_same_result_and_only_one_speaks(tmp_path, line):
    (alone,) = outputs(start(line, tmp_path))
    lead, other = outputs(*start_as_under_slurm([f"{line} --out run.nc"] * 2, tmp_path))
    assert lead[:2] == alone[:2]
    assert json.loads(lead[1])["R"] == jl.load(tmp_path / "run.nc").R.values.tolist()
    assert other[:2] == (0, "")
    assert "jaxladder" not in other[2]
    assert "elapsed" not in other[2]
    assert os.listdir(tmp_path) == ["run.nc"]


@pytest.mark.slow
def test_a_run_moves_between_devices_and_processes(tmp_path, path, time_begun):
    saving = f"{LATTICE} --time 1e9 --burn-in 1e3 --r-max 3 --out run.nc --checkpoint-every 0.3"

    def stop_after_a_save(*processes):
        before = path.exists() and storage.load_quietly(path).measured_time.sum()
        wait_for(
            lambda: path.exists() and storage.load_quietly(path).measured_time.sum() > before, *processes
        )
        processes[-1].send_signal(signal.SIGTERM)
        assert all(code != 0 for code, *_ in outputs(*processes))
        assert not storage.load_quietly(path).finished

    stop_after_a_save(start(saving, tmp_path, devices=3))
    stop_after_a_save(*start_as_under_slurm([saving] * 2, tmp_path))
    before = storage.load_quietly(path).measured_time.sum()
    lead, other = outputs(
        *start_as_under_slurm(["resume run.nc --wall-time 1"] * 2, tmp_path, devices=(2, 1))
    )
    assert (lead[0], other[:2]) == (0, (0, ""))
    assert "stopped for wall_time" in lead[2]
    assert storage.load_quietly(path).measured_time.sum() >= before
    model = jl.Lattice(length=40, density=[0.1, 0.3])
    options = {"ladders": 544, "pack": 32, "burn_in": 1e3, "time": time_begun(path), "r_max": 3}
    xr.testing.assert_identical(
        simulate_unchecked(model, **options, out=path), simulate_unchecked(model, **options)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--seed 1", "--seed 2"], "different models or settings"), (["--out no/run.nc"] * 2, "does not exist")],
)
def test_bad_input_ends_all_processes_with_one_message(tmp_path, flags, message):
    lead, other = outputs(*start_as_under_slurm([f"{LATTICE} {each}" for each in flags], tmp_path))
    assert lead[0] == other[0] == 2
    assert message in lead[2]
    assert message not in other[2]


@pytest.mark.slow
def test_open_mpi_5_shares_a_run(tmp_path):
    line = f"{LATTICE} --time 300 --distributed"
    lead, other = outputs(*start_as_under_open_mpi_5(line, tmp_path, 2))
    assert lead[0] == other[0] == 0
    assert "in each of 2 processes" in lead[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "time", "code"),
    [
        ("", 1e8, -signal.SIGTERM),
        ("", 10, -signal.SIGTERM),
        ("signal.signal(signal.SIGTERM, lambda *_: os._exit(7))", 10, 7),
        ("jax.distributed.initialize(**launchers.arguments())", 10, -signal.SIGTERM),
    ],
    ids=["during the run", "after it", "own handler", "own initialize"],
)
def test_sigterm_acts_as_usual_in_a_distributed_run_without_a_file(tmp_path, before, time, code):
    script = f"""
import os, signal, sys, time, jax, jaxladder as jl
from jaxladder.run import launchers
{before}
jl.simulate(jl.Lattice(length=12, particles=3), ladders=512, time={time}, burn_in=0, r_max=0, distributed=True)
print("returned", file=sys.stderr, flush=True)
time.sleep(300)
"""
    (process,) = start_as_under_open_mpi_5(
        script, tmp_path, 1, command=lambda text: [sys.executable, "-c", text]
    )
    try:
        awaited = "returned" if time == 10 else "measuring on"
        seen = ""
        while awaited not in seen:
            seen += (letter := process.stderr.read(1))
            assert letter, seen
        process.terminate()
        assert process.wait(60) == code
    finally:
        process.kill()
        process.communicate()


@pytest.fixture
def tpu(monkeypatch):
    """JAX's default platform looks like a TPU, on which nothing can run."""
    real = jax.local_devices
    device = SimpleNamespace(platform="tpu", device_kind="TPU v5 lite")
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: real() if backend == "cpu" else [device])
    return device


def test_a_stepper_runs_where_it_is_called_and_so_refuses_a_tpu(tpu):
    with pytest.raises(ValueError, match=r"TPU.*default_device"):
        jl.stepper(jl.Lattice(length=12, particles=3))


def test_a_tpu_is_passed_over_for_the_cpu(tpu):
    with pytest.warns(jl.LadderWarning, match=r"TPU.*runs on the CPU") as caught:
        run = jl.simulate(jl.Lattice(length=12, particles=3), ladders=512, time=500, progress=False)
    assert len(caught) == 1
    assert (run.device, run.schedule) == ("cpu", "serial")


def test_the_cpu_stands_in_for_a_tpu_only_within_the_scope(tpu):
    with pytest.warns(jl.LadderWarning, match="TPU") as caught, off_tpu():
        assert (jax.config.jax_default_device, Placement.local().on_cpu) == ("cpu", True)
    assert (len(caught), jax.config.jax_default_device) == (1, None)
    tpu.platform = "gpu"
    with off_tpu():
        assert Placement.local().devices == (tpu,)


def test_a_tpu_without_a_cpu_is_refused(tpu):
    jax.config.update("jax_platforms", "tpu")
    try:
        with pytest.raises(ValueError, match=r"TPU.*set JAX_PLATFORMS=cpu"):
            Placement.local()
    finally:
        jax.config.update("jax_platforms", "cpu")


@pytest.mark.parametrize("schedule", ["serial", "parallel"])
@pytest.mark.slow
def test_an_ensemble_larger_than_the_device_runs_in_batches(monkeypatch, schedule):
    model = jl.Continuum(length=31, density=[0.1, 0.2])
    options = {"ladders": 544, "pack": 32, "r_max": 5}
    at_once = simulate_unchecked(model, time=100, schedule=schedule, **options)
    monkeypatch.setattr(Placement, "memory", 700_000)
    assert 1 < make_planners(model, schedule=schedule, **options)[0].spec.batch < 17
    xr.testing.assert_identical(simulate_unchecked(model, time=100, schedule=schedule, **options), at_once)
    monkeypatch.setattr(Placement, "memory", 10_000)
    with pytest.raises(ValueError, match=r"on a device.*smaller pack"):
        simulate_unchecked(model, schedule=schedule, **options)


@pytest.mark.parametrize(
    ("script", "platforms", "warned"),
    [
        ("echo 'GPU 0: Tesla T4'", None, True),
        ("echo 'GPU 0: Tesla T4'", "cpu", False),
        ("exit 9", None, False),
    ],
)
def test_an_unused_card_is_pointed_out(tmp_path, monkeypatch, script, platforms, warned):
    (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\n{script}\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(machine, "has_nvidia_card", machine.has_nvidia_card.__wrapped__)
    placement = Placement.local()
    jax.config.update("jax_platforms", platforms)
    try:
        messages = list(idle_gpu_warnings(placement))
        assert len(messages) == (1 if warned else 0)
        assert all("cuda extra" in message for message in messages)
    finally:
        jax.config.update("jax_platforms", "cpu")


@pytest.mark.slow
@needs_compiler
def test_the_check_finds_a_rate_that_is_wrong_on_the_lattice_alone(monkeypatch, capsys):
    monkeypatch.setattr("jaxladder.cli.check._GPU_LADDERS", {"continuum": (32,)})
    monkeypatch.setattr(Placement, "on_cpu", False)
    monkeypatch.setattr(
        "jaxladder.cli.check._TIMED",
        {"lattice": jl.Lattice(length=12, particles=4), "continuum": jl.Continuum(length=8, particles=5)},
    )
    monkeypatch.setattr("jaxladder.cli.check._STUDY", jl.Lattice(length=12, particles=4))
    monkeypatch.setattr("jaxladder.cli.check._STUDY_OPTIONS", {})
    monkeypatch.setattr("jaxladder.cli.check._STUDY_LADDERS", {"gpu": 512})
    # The emulated kernel is slow, and a rate that is 5% off shows in a shorter run too.
    monkeypatch.setitem(check._EXACT_RUN, "time", 300)
    monkeypatch.setitem(check._EXACT_RUN, "burn_in", 60)
    # Compiling takes most of the time. With these settings, the lattice's two runs share each executor's program.
    monkeypatch.setitem(check._EXACT_RUN, "final", True)
    for name in ("ladders", "pack"):
        monkeypatch.setitem(check._COMPARED_RUN, name, check._EXACT_RUN[name])
    parameters = LatticeRule.parameters

    def with_a_slow_lane(rule, *point):
        found = parameters(rule, *point)
        found.limits[3] -= found.limits[3] // 20
        return found

    monkeypatch.setattr(LatticeRule, "parameters", with_a_slow_lane)
    with pretend_cards():
        assert main(["check", "--seconds", "0.1"]) == 1
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    executors = ["xla-serial", "xla-rounds", "resident"]
    assert [row[1] for row in rows[3:9] + rows[11:14]] == executors * 3
    assert [row[-2:] for row in rows[3:9]] == [["yes", "FAILED"]] * 3 + [["yes", "ok"]] * 3
    assert all(float(row[-1]) > 0 for row in rows[11:14])
    seconds = {row[1]: float(row[3]) for row in rows if row[1:2] in (["measured"], ["estimated"])}
    parts = [float(row[-3]) for row in rows if row[1:3] == ["of", "that,"]]
    assert seconds["measured"] > 0.1
    assert sum(parts) == pytest.approx(seconds["estimated"], rel=0.1)


def test_small_clusters_stay_off_a_gpu(tpu):
    tpu.platform = "gpu"
    for configurations, device in ((577, "cpu"), (20_000, None)):
        with eager_x64(configurations):
            assert jax.config.jax_default_device == device
    with jax.default_device(chosen := jax.devices("cpu")[0]), eager_x64(577):
        assert jax.config.jax_default_device == chosen


def test_a_gpu_takes_points_of_unlike_work_in_separate_batches():
    def batch(beta):
        model = jl.Lattice(length=200, density=0.17, beta=beta)
        planners = make_planners(model, placement=PretendGpu.local(), schedule="parallel", ladders=2**16)
        return planners[0].spec.batch

    assert batch([1, 1, 1, 1.01]) == 4 * 128
    assert batch([1, 30, 1, 0.1]) == 128
    ensemble = make_ensemble(
        jl.Lattice(length=12, particles=3, beta=[9, 1, 10, 2]), batch=2, ladders=32, pack=32
    )
    phases = {k: planner.unobserved(100) for k, planner in enumerate(ensemble.planners)}
    assert [each.tolist() for each in ensemble._batches(phases)] == [[1, 3], [0, 2]]


@pytest.mark.slow
@pytest.mark.parametrize("schedule", ["serial", "parallel"])
@pytest.mark.parametrize(("r_max", "pack"), [(10, 256), (500, 1)])
@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
def test_the_memory_budget_covers_the_buffers(kind, r_max, pack, schedule):
    model = kind(length=1000, density=0.2)
    spec = make_planners(model, ladders=2 * pack, pack=pack, r_max=r_max, schedule=schedule)[0].spec
    sizes = [compiled_program(spec, kernels_on).memory_analysis() for kernels_on in (False, True)]
    needed = max(each.argument_size_in_bytes + each.temp_size_in_bytes for each in sizes)
    assert needed < spec.batch * memory.working_bytes(spec)
