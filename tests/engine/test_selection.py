"""Which executor a run gets, and that no failure of a generated one costs it its result."""

from unittest import mock

import jax
import numpy as np
import pytest
import xarray as xr
from cuda_rig import FAILURES, T4, needs_compiler, pretend_cards
from helpers import quick_only, simulate, simulate_unchecked, with_warnings
from jax import export

import jaxladder as jl
from jaxladder.cli.main import main
from jaxladder.engine.core import rule_for
from jaxladder.engine.executors import selection
from jaxladder.models import points_of
from jaxladder.support import compiler
from jaxladder.support.placement import Placement

MODEL = jl.Lattice(length=12, particles=3)
OPTIONS = {"ladders": 512, "time": 400, "burn_in": 100, "r_max": 0}
STATES, PASSAGES = 8, 10
"""Their places among the kernels' arguments."""


@pytest.fixture(scope="module")
def expected():
    return simulate(MODEL, **OPTIONS)


def chosen(schedule="parallel", model=MODEL, counts_passages=False):
    """Return the name of the executor, and the warnings that came with it."""
    rule = rule_for(points_of(model), 32, anchored=False)
    executor, warnings = with_warnings(
        selection.executor_for, rule, schedule, Placement.local(), counts_passages
    )
    return executor.name, warnings


@needs_compiler
@pytest.mark.slow
def test_the_kernel_is_tried_once_for_each_rule():
    with pretend_cards() as cards:
        assert chosen() == ("resident", [])
        launches = cards.launches
        assert chosen() == ("resident", [])
        assert cards.launches == launches > 2
        assert chosen(model=MODEL.replace(drive="none")) == ("resident", [])
        assert cards.launches > launches


REASONS = {
    "no driver": "libcuda",
    "no nvrtc": "NVRTC",
    "compile": "planted fault",
    "load": "cuModuleLoadData",
    "launch": "cuLaunchKernel",
}


@needs_compiler
@pytest.mark.parametrize("failure", quick_only(range(4), FAILURES))
def test_a_failure_is_told_once_with_its_reason(failure):
    with pretend_cards(fail=failure):
        name, (warning,) = chosen()
        assert name == "xla-rounds"
        assert REASONS[failure] in warning
        assert "JAXLADDER_KERNEL=off" in warning
        assert chosen() == ("xla-rounds", [])


@needs_compiler
@pytest.mark.parametrize("place", quick_only([0], [STATES, PASSAGES]))
def test_one_wrong_number_fails_the_trial(place):
    def corrupt(kernel, arrays):
        if kernel == "apply_rounds":
            arrays[place].ravel()[-1] += 1

    with pretend_cards(corrupt=corrupt):
        name, (warning,) = chosen(counts_passages=place == PASSAGES)
    assert name == "xla-rounds"
    assert "differed" in warning


@needs_compiler
@pytest.mark.slow
def test_a_kernel_that_gets_nowhere_fails_the_trial_and_does_not_hang():
    def forget_progress(_, arrays):
        arrays[STATES + 1][:] = 0

    with pretend_cards(corrupt=forget_progress):
        name, (_,) = chosen()
    assert name == "xla-rounds"


@needs_compiler
@pytest.mark.slow
@pytest.mark.parametrize(("at_launch", "executors"), [(1, "xla-rounds"), (100, "resident xla-rounds")])
def test_a_run_whose_kernel_fails_goes_on_to_the_same_result(at_launch, executors, expected):
    with pretend_cards(fail="launch", at_launch=at_launch):
        run, (warning,) = with_warnings(simulate, MODEL, **OPTIONS, schedule="parallel")
    assert "cuLaunchKernel" in warning
    assert run.executor == executors
    xr.testing.assert_equal(run, expected)


@needs_compiler
@pytest.mark.parametrize(
    ("text", "raised"),
    [
        ("RESOURCE_EXHAUSTED: Out of memory", "RESOURCE_EXHAUSTED"),
        ("INTERNAL: CUDA_ERROR_ILLEGAL_ADDRESS", "Start Python again with JAXLADDER_KERNEL=off"),
    ],
)
@pytest.mark.slow
def test_an_error_that_xla_would_meet_too_is_raised_and_bans_nothing(text, raised, monkeypatch):
    with pretend_cards():
        with monkeypatch.context() as patch:
            patch.setattr(
                selection, "require_serial_bits", mock.Mock(side_effect=jax.errors.JaxRuntimeError(text))
            )
            with pytest.raises(RuntimeError, match=raised):
                chosen()
        assert chosen() == ("resident", [])


def test_a_ring_that_is_too_long_for_shared_memory_goes_to_rounds_without_a_warning():
    with pretend_cards() as cards:
        too_long = jl.Lattice(length=T4.shared_bytes // 8 + 1, particles=5)
        assert chosen(model=too_long) == ("xla-rounds", [])
        assert not cards.launches


def test_the_switch_turns_both_off(monkeypatch, tmp_path):
    monkeypatch.setenv("JAXLADDER_KERNEL", "off")
    with pretend_cards(fail="no driver"):
        assert chosen() == ("xla-rounds", [])
        assert chosen("serial") == ("xla-serial", [])
    monkeypatch.setenv("JAXLADDER_KERNEL", "maybe")
    with pytest.raises(ValueError, match="JAXLADDER_KERNEL='maybe': use 'on' or 'off'"):
        simulate(MODEL, out=tmp_path / "run.nc")
    assert not list(tmp_path.iterdir())


def test_without_a_compiler_all_works_in_silence(monkeypatch, tmp_path, expected):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    run = simulate(MODEL, **OPTIONS)
    assert run.executor == "xla-serial"
    xr.testing.assert_equal(run, expected)


@pytest.mark.parametrize(
    ("script", "reason"),
    [("echo 'cc: error: no licence' >&2; exit 1", "no licence"), ("exit 0", "could not be built or loaded")],
)
def test_a_broken_compiler_is_told_once(script, reason, monkeypatch, tmp_path):
    path = tmp_path / "broken cc"
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    monkeypatch.setenv("CC", f"'{path}' --its-option")
    monkeypatch.setattr(compiler, "_libraries", {})
    name, (warning,) = chosen("serial")
    assert name == "xla-serial"
    assert reason in warning
    assert chosen("serial", MODEL.replace(drive="none")) == ("xla-serial", [])


@needs_compiler
def test_the_default_on_a_cpu_is_the_native_loop(expected):
    assert (expected.schedule, expected.executor) == ("serial", "native")


@needs_compiler
@pytest.mark.slow
def test_a_stepper_calls_the_native_loop_unless_it_is_exported():
    init, step = jl.stepper(MODEL, ladders=64)
    state = init(0)
    function = jax.jit(lambda time: step(state, time).packed)
    assert "jaxladder_advance_packs" in function.lower(np.float32(3)).as_text()
    exported = export.export(function)(np.float32(3))
    assert "jaxladder_advance_packs" not in exported.mlir_module()
    np.testing.assert_array_equal(exported.call(np.float32(3)), function(np.float32(3)))


@needs_compiler
@pytest.mark.slow
def test_a_stepper_within_a_users_shard_map_tries_the_kernel_and_uses_it():
    def after(schedule, times):
        init, step = jl.stepper(MODEL, ladders=64, pack=32, schedule=schedule)
        return step(init(0), times[0]).packed

    mesh, spread = jax.make_mesh((1,), ("mine",)), jax.sharding.PartitionSpec("mine")
    times = jax.device_put(np.float32([3]), jax.sharding.NamedSharding(mesh, spread))
    mapped = jax.shard_map(
        lambda own: after("parallel", own), mesh=mesh, in_specs=spread, out_specs=spread, check_vma=False
    )
    with pretend_cards() as cards:
        program = jax.jit(mapped).lower(times).compile()
        in_trial = cards.launches
        np.testing.assert_array_equal(program(times), after("serial", [3]))
        assert cards.launches > in_trial > 0


@pytest.mark.slow
def test_merged_runs_name_all_their_executors(expected):
    with selection.switched(False):
        other = simulate_unchecked(MODEL, **OPTIONS, seed=1)
    stored_without = simulate_unchecked(MODEL, **OPTIONS, seed=2)
    del stored_without.attrs["executor"]
    merged = jl.merge([expected, other, stored_without])
    assert set(merged.executor.split()) == {expected.executor, "xla-serial"}


@needs_compiler
@pytest.mark.slow
def test_the_check_tells_why_the_kernel_cannot_be_used(monkeypatch, capsys):
    small = {"lattice": MODEL, "continuum": jl.Continuum(length=8, particles=5)}
    monkeypatch.setattr("jaxladder.cli.check._TIMED", small)
    monkeypatch.setattr("jaxladder.cli.check._GPU_LADDERS", {})
    monkeypatch.setattr("jaxladder.cli.check._deviation", lambda *_: (0, 1))
    monkeypatch.setattr("jaxladder.cli.check._report", lambda *_: [])
    with pretend_cards(fail="no nvrtc"):
        assert main(["check"]) == 1
    printed = capsys.readouterr()
    verdicts = {tuple(line.split()[:2]): line.split()[-1] for line in printed.out.splitlines()[3:11]}
    assert verdicts == {
        (model, executor): "USABLE" if executor == "resident" else "ok"
        for model in small
        for executor in ("xla-serial", "native", "xla-rounds", "resident")
    }
    assert printed.err.count("the CUDA kernel cannot be used") == 1
