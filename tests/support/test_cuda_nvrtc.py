"""Finding NVRTC and compiling with it."""

import sys

import pytest
from cuda_rig import A100, H100, L4, T4, needs_nvrtc, toys
from cuda_rig.mock_driver import capability_of

from jaxladder.support.cuda import nvrtc
from jaxladder.support.cuda.terms import KernelError

pytestmark = needs_nvrtc

GREEDY = """
extern "C" __global__ void indexed(int *data) {
  int own[100];
#pragma unroll 1
  for (int k = 0; k < data[100]; ++k) own[k] = data[k];
  data[0] = own[data[101]];
}

extern "C" __global__ void sharing(int *data) {
  __shared__ int common[50];
  common[threadIdx.x] = data[threadIdx.x];
  __syncthreads();
  data[threadIdx.x] = common[49 - threadIdx.x];
}

// The bounds leave 64 registers for 100 values.
extern "C" __global__ void __launch_bounds__(1024) spilling(volatile int *data) {
  int own[100];
#pragma unroll
  for (int k = 0; k < 100; ++k) own[k] = data[k];
#pragma unroll
  for (int k = 0; k < 100; ++k) data[k] = own[99 - k];
}
"""


@pytest.mark.parametrize("card", [T4, L4, A100, H100], ids=lambda card: card.name)
def test_the_code_is_for_the_card(card):
    binary = nvrtc.compile_for(toys.SOURCE, card.capability)
    assert capability_of(binary.cubin) == card.capability
    assert binary.parameter_counts() == {"reverse": 4, "add_up": 4, "lonely": 1}
    assert "bar.sync" in binary.ptx


def test_the_resources_of_each_kernel():
    resources = nvrtc.compile_for(GREEDY, T4.capability).resources()
    assert resources["indexed"][1:] == (0, 400, 0)
    assert resources["sharing"][1:] == (0, 0, 200)
    assert resources["spilling"].registers == 64
    assert resources["spilling"].local_bytes >= resources["spilling"].spill_bytes >= 4 * 36


def test_an_unknown_card_gets_the_code_of_an_earlier_one_in_its_family():
    assert capability_of(nvrtc.compile_for(toys.SOURCE, (7, 9)).cubin) == (7, 5)


def test_a_card_of_an_unknown_family_is_refused():
    with pytest.raises(KernelError, match=r"does not know cards of capability 99\.0"):
        nvrtc.compile_for(toys.SOURCE, (99, 0))


def test_a_compile_error_names_the_line():
    with pytest.raises(KernelError, match=r"kernels\.cu\(2\): error.*misspelt") as caught:
        nvrtc.compile_for('extern "C" __global__ void k(int *a) {\n*a = misspelt; }', T4.capability)
    assert "\n" not in str(caught.value)


@pytest.fixture
def broken_wheels(tmp_path, monkeypatch):
    """Files that only have the names of NVRTC 12 and 13, ahead of any real ones."""
    paths = [tmp_path / "nvidia/cuda_nvrtc/lib/libnvrtc.so.12", tmp_path / "nvidia/cu13/lib/libnvrtc.so.13"]
    for path in paths:
        path.parent.mkdir(parents=True)
        path.write_text("not a library")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    return [str(path) for path in paths]


def test_wheels_come_first_and_none_is_newer_than_the_driver(broken_wheels):
    twelve, thirteen = broken_wheels
    candidates = list(nvrtc._candidates(13))
    assert candidates.index(twelve) < candidates.index(thirteen) < candidates.index("libnvrtc.so.12")
    assert twelve in nvrtc._candidates(12)
    assert not any(path.endswith(".13") for path in nvrtc._candidates(12))


def test_a_broken_library_is_passed_over_or_named(broken_wheels, monkeypatch):
    assert nvrtc.compile_for(toys.SOURCE, T4.capability).cubin.startswith(b"\x7fELF")
    monkeypatch.setattr(nvrtc, "_candidates", lambda _: broken_wheels)
    with pytest.raises(KernelError, match=r"no NVRTC here can be used.*libnvrtc\.so\.12"):
        nvrtc.compile_for(toys.SOURCE, T4.capability)
