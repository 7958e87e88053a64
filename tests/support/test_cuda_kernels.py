"""Registering and launching kernels: the real handler, in real programs on the CPU, against a mock of the driver."""

import _thread
import operator
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from cuda_rig import A100, L4, T4, KernelFault, needs_compiler, needs_nvrtc, pretend_cards
from cuda_rig.mock_driver import Status
from cuda_rig.toys import LAUNCHES, ROWS, SHIFT, SOURCE, WIDTH, assert_is_one_step, step
from jax import lax

from jaxladder.support.cuda import driver, foreign, handler, kernels
from jaxladder.support.cuda.terms import KernelError, Launch

pytestmark = needs_compiler

XlaError = (jax.errors.JaxRuntimeError, ValueError)
"""JAX raises a ValueError instead when a program that it has called before fails."""


def run(function=step, *arguments, **options):
    """Trace afresh, call, and wait for the results."""
    jitted = jax.jit(lambda *arrays: function(*arrays, **options))
    return jax.device_get(jitted(*(arguments or (ROWS,))))


def register(launches=LAUNCHES, source=SOURCE):
    return kernels.register(source, launches, jax.devices()[:1])


def run_python(script, **variables):
    """Run a script in a new process that can import the rig, and return what it prints."""
    tests = str(Path(__file__).parent.parent)
    environment = os.environ | {"PYTHONPATH": tests, "JAX_PLATFORMS": "cpu"} | variables
    outcome = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stderr
    return outcome.stdout.strip()


@pytest.mark.parametrize(
    ("platform", "version", "expected"),
    [
        ("gpu", "PJRT C API\ncuda 12090", True),
        ("gpu", "PJRT C API\nrocm 60443482", False),
        ("tpu", "PJRT C API\nTFRT TPU v5 lite", False),
        ("cpu", "cpu", False),
    ],
)
def test_only_cards_of_nvidia_count(platform, version, expected):
    device = SimpleNamespace(platform=platform, client=SimpleNamespace(platform_version=version))
    assert kernels.is_nvidia(device) is expected


def test_a_card_of_another_process_is_refused():
    client = SimpleNamespace(platform_version="cuda 12090", process_index=lambda: 0)
    device = SimpleNamespace(platform="gpu", client=client, process_index=1, local_hardware_id=0)
    with pytest.raises(KernelError, match="another process"):
        kernels.card_of(device)


def test_the_card_comes_from_the_driver_once():
    device = jax.devices()[0]
    with pretend_cards(L4) as cuda:
        assert kernels.is_nvidia(device)
        assert [kernels.card_of(device), kernels.card_of(device)] == [L4, L4]
    assert cuda.calls["cuDeviceGetName"] == 1
    with pretend_cards():
        assert kernels.card_of(device) == T4
    assert not kernels.is_nvidia(device)
    with pytest.raises(KernelError, match="not an NVIDIA card"):
        register()


@pytest.mark.parametrize("real_nvrtc", [False, pytest.param(True, marks=needs_nvrtc)])
def test_the_launches_run_in_order_over_operands_and_results(real_nvrtc):
    with pretend_cards(real_nvrtc=real_nvrtc) as cuda:
        assert_is_one_step(run())
    assert cuda.launched == [(0, "reverse", 6, WIDTH, 4 * WIDTH), (0, "add_up", 6, WIDTH, 0)]


def test_the_grid_is_the_blocks_times_the_leading_axis():
    launches = [launch._replace(blocks=3) for launch in LAUNCHES]
    with pretend_cards() as cuda:
        rows, _ = run(step_in_groups, ROWS.reshape(2, 3, WIDTH), launches=launches)
    assert [blocks for _, _, blocks, _, _ in cuda.launched] == [6, 6]
    np.testing.assert_array_equal(rows.reshape(ROWS.shape), ROWS[:, ::-1] + SHIFT)


def step_in_groups(rows, launches):
    results = (jax.ShapeDtypeStruct(rows.shape, np.int32), jax.ShapeDtypeStruct(rows.shape[:2], np.int32))
    return jax.ffi.ffi_call(register(launches), results, input_output_aliases={0: 0})(rows, SHIFT)


def in_a_loop(rows, trips):
    return lax.fori_loop(0, trips, lambda _, rows: step(rows)[0], rows)


def test_a_loop_loads_once_and_leaves_no_context_current():
    with pretend_cards() as cuda:
        rows = run(in_a_loop, ROWS, 10)
    np.testing.assert_array_equal(rows, ROWS + 10 * SHIFT)
    assert cuda.launches == 20
    assert cuda.calls["cuModuleLoadData"] == 1
    assert cuda.calls["cuCtxPushCurrent_v2"] == cuda.calls["cuCtxPopCurrent_v2"] > 10


def test_a_context_that_is_current_already_is_left_alone():
    with pretend_cards() as cuda:
        cuda.context_stack.append(cuda.context_of(cuda.streams[0]))
        register()
        assert len(cuda.context_stack) == 1
    assert cuda.calls["cuCtxPushCurrent_v2"] == 0


def test_a_stream_in_another_context_gets_a_module_of_its_own():
    with pretend_cards() as cuda:
        cuda.move_to_new_context(0)
        assert_is_one_step(run())
    assert cuda.calls["cuModuleLoadData"] == 2


def test_large_shared_memory_is_allowed_for_the_largest_launch_of_a_kernel():
    sizes = (50_000, T4.shared_bytes, 60_000)
    launches = [LAUNCHES[0]._replace(shared_bytes=size) for size in sizes]
    with pretend_cards() as cuda:
        run(launches=launches)
    assert cuda.launches == 3


def test_the_mock_refuses_large_shared_memory_that_was_not_asked_for(monkeypatch):
    monkeypatch.setattr(driver.Driver, "allow_shared_memory", lambda *_: None)
    with pretend_cards(), pytest.raises(XlaError, match="CUDA_ERROR_INVALID_VALUE"):
        run(launches=[LAUNCHES[0]._replace(shared_bytes=48 * 1024 + 1)])


def test_the_mock_refuses_code_for_another_card(monkeypatch):
    with pretend_cards(A100):
        monkeypatch.setattr(driver.Driver, "card", lambda *_: L4)
        with pytest.raises(KernelError, match="NO_BINARY_FOR_GPU"):
            register()


def test_the_name_depends_on_the_source_and_the_launches_alone():
    with pretend_cards():
        name = register()
        assert register([launch._replace(threads=np.int64(WIDTH)) for launch in LAUNCHES]) == name
        assert register(LAUNCHES[::-1]) != name
        assert register(source=SOURCE + "\n") != name
    with pretend_cards(A100):
        assert register() == name


def test_threads_that_register_at_once_load_once():
    launches = [LAUNCHES[0]._replace(shared_bytes=1000)]
    with pretend_cards() as cuda, ThreadPoolExecutor(8) as pool:
        names = set(pool.map(register, [launches] * 8))
    assert len(names) == 1
    assert cuda.calls["cuModuleLoadData"] == 1


@pytest.mark.parametrize(
    ("failure", "reason"),
    [
        ("no driver", "driver cannot be loaded"),
        ("no nvrtc", "NVRTC was not found"),
        ("compile", "a planted fault"),
        ("load", "cuModuleLoadData with CUDA_ERROR_OUT_OF_MEMORY"),
    ],
)
def test_a_failure_before_the_launch_is_a_kernel_error(failure, reason):
    with pretend_cards():
        register()
    with pretend_cards(fail=failure) as cuda, pytest.raises(KernelError, match=reason):
        register()
    assert cuda.context_stack == []
    with pretend_cards():
        assert_is_one_step(run())


def test_every_refusal_of_the_driver_is_reported():
    launches = [LAUNCHES[0]._replace(shared_bytes=50_000)]
    with pretend_cards() as cuda:
        run(launches=launches)
    assert set(cuda.calls) == set(vars(cuda.library)) - {"cuGetErrorName"}
    for name in cuda.calls:
        expected = XlaError if name in ("cuStreamGetCtx", "cuLaunchKernel") else KernelError
        with pretend_cards() as refusing:
            refusing.refusals[name] = (12345, None)
            with pytest.raises(expected, match=f"{name}.* with error 12345"):
                run(launches=launches)


@pytest.mark.parametrize(
    ("launches", "reason"),
    [
        ([], "no kernel"),
        ([Launch("reverse", 0, WIDTH, 0)], "impossible size"),
        ([Launch("absent", 1, WIDTH, 0)], "no .* kernel absent"),
        ([Launch("reverse", 1, 65, 260)], "65 threads.* 64 on the Tesla T4"),
        ([Launch("reverse", 1, WIDTH, 65537)], "65537 bytes.* Tesla T4 has 65536"),
        ([*LAUNCHES, Launch("lonely", 1, 1, 0)], "differ in their numbers of parameters"),
    ],
)
def test_launches_that_cannot_work_are_refused_beforehand(launches, reason):
    with pretend_cards(), pytest.raises(KernelError, match=reason):
        register(launches)


def test_without_cffi_it_is_a_kernel_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "cffi", None)
    monkeypatch.setattr(foreign, "interface", foreign.interface.__wrapped__)
    with pytest.raises(KernelError, match="pip install cffi"):
        driver.Driver()


def test_a_refused_registration_is_a_kernel_error(monkeypatch):
    monkeypatch.setattr(handler, "API_VERSION", (99, 0))
    with pretend_cards(), pytest.raises(KernelError, match="cannot be registered"):
        register([LAUNCHES[0]._replace(shared_bytes=2000)])


def test_a_failed_launch_ends_the_program():
    with (
        pretend_cards(fail="launch", at_launch=4) as cuda,
        pytest.raises(XlaError, match="add_up with CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES"),
    ):
        run(in_a_loop, ROWS, 10)
    assert cuda.launches == 3
    assert cuda.calls["cuCtxPushCurrent_v2"] == cuda.calls["cuCtxPopCurrent_v2"]


@pytest.mark.parametrize(
    ("operands", "reason"),
    [
        ((ROWS,), "take 4 parameters, but the call has 2"),
        ((np.int32(1), ROWS, ROWS), "leading axis"),
        ((), "leading axis"),
        ((ROWS[:0], ROWS, ROWS), Status.INVALID_VALUE.name),
    ],
)
def test_a_call_that_does_not_suit_the_kernels_fails(operands, reason):
    with pretend_cards() as cuda:
        call = jax.ffi.ffi_call(register(), jax.ShapeDtypeStruct(ROWS.shape, np.int32))
        with pytest.raises(XlaError, match=reason):
            jax.device_get(jax.jit(call)(*operands))
    assert cuda.launches == 0


def test_a_compiled_program_follows_the_pretence_and_fails_without_a_stream():
    with pretend_cards():
        program = jax.jit(lambda rows: step(rows)).lower(ROWS).compile()
    with pretend_cards(A100) as cuda:
        assert_is_one_step(program(ROWS))
    assert cuda.launches == 2
    # This is the answer of XLA's own XLA_FFI_Stream_Get, so the handler has found and called it properly.
    with pytest.raises(XlaError, match="GPU context is not available"):
        jax.device_get(program(ROWS))


def call_when_interrupted(c_function, frame):
    # `map` makes both calls from C, so the first Python code to run after the signal is the handler's.
    calls = [_thread.interrupt_main, partial(c_function, frame)]
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        _, answer = map(operator.call, calls)
    finally:
        signal.signal(signal.SIGINT, previous)
    return answer


def test_an_interruption_that_is_pending_on_entry_becomes_an_error():
    ffi = foreign.interface(handler.DECLARATIONS)
    errors = []

    @ffi.callback("void *(XLA_FFI_Error_Create_Args *)")
    def create_error(request):
        errors.append((request.errc, ffi.string(request.message)))
        return ffi.cast("void *", 8)

    api = ffi.new("XLA_FFI_Api *", {"XLA_FFI_Error_Create": create_error})
    frame = ffi.new("XLA_FFI_CallFrame *", {"api": api})
    answer = call_when_interrupted(handler._as_c_function(ffi, action=None), frame)
    assert answer == ffi.cast("void *", 8)
    ((code, message),) = errors
    assert code == handler.XLA_FFI_Error_Code_CANCELLED
    assert b"KeyboardInterrupt" in message


@pytest.mark.parametrize("call", [operator.call, call_when_interrupted])
def test_the_handler_tells_xla_not_to_record_it(call):
    """The frame has no table of functions here, as under JAX 0.7.2."""
    ffi = foreign.interface(handler.DECLARATIONS)
    metadata = ffi.new("XLA_FFI_Metadata *", {"traits": 1})
    extension = ffi.new("XLA_FFI_Metadata_Extension *", {"extension_base": {"type": 1}, "metadata": metadata})
    frame = ffi.new("XLA_FFI_CallFrame *", {"extension_start": ffi.cast("Extension *", extension)})
    assert not call(handler._as_c_function(ffi, action=None), frame)
    assert metadata.traits == 0


def test_the_rig_can_corrupt_a_result():
    with pretend_cards(corrupt=-1):
        rows, sums = run()
    assert list(sums - rows.sum(axis=1)) == [1, 0, 0, 0, 0, 0]


def test_the_rig_fills_new_results_with_garbage():
    with pretend_cards():
        _, sums = run(launches=LAUNCHES[:1])
    assert set(sums.view(np.uint32)) == {0xCDCDCDCD}


def test_the_rig_raises_a_kernels_fault_even_if_the_error_is_caught():
    with pytest.raises(KernelFault, match="outside the shared memory"), pretend_cards(), suppress(*XlaError):
        run(launches=[LAUNCHES[0]._replace(shared_bytes=4 * WIDTH - 1)])


SEVERAL_CARDS = """
import jax
from cuda_rig import A100, T4, pretend_cards, toys
from jaxladder.support.cuda import kernels
from jaxladder.support.placement import Placement

devices = jax.devices()
with pretend_cards([T4, A100, T4], real_nvrtc=True) as cuda:
    assert [kernels.card_of(device) for device in devices] == [T4, A100, T4]
    program = Placement(tuple(devices)).spread(lambda rows: toys.step(rows, devices=devices), donated=())
    for _ in range(50):
        toys.assert_is_one_step(program(toys.ROWS))
    print(kernels.register(toys.SOURCE, toys.LAUNCHES, devices))
assert cuda.launches == 3 * 50 * 2
assert {(device, blocks) for device, _, blocks, _, _ in cuda.launched} == {(0, 2), (1, 2), (2, 2)}
assert (len(cuda.sources), cuda.calls["cuModuleLoadData"]) == (2, 3)
"""


@needs_nvrtc
@pytest.mark.slow
def test_several_cards_of_two_kinds_in_another_process():
    name = run_python(SEVERAL_CARDS, JAX_NUM_CPU_DEVICES="3")
    with pretend_cards():
        assert register() == name


@pytest.mark.slow
def test_importing_needs_no_cffi():
    script = (
        "import sys; sys.modules['cffi'] = None; import jax; from jaxladder.support.cuda import kernels;"
        "print(kernels.is_nvidia(jax.devices()[0]))"
    )
    assert run_python(script) == "False"
