"""Our declarations against the C headers of XLA, the driver and NVRTC. The C++ compiler makes the comparisons."""

import os
import re
from pathlib import Path

import jax
import pytest
from cuda_rig import needs_compiler, needs_nvrtc
from cuda_rig.builds import BuildError, compile_text
from cuda_rig.mock_driver import Status
from cuda_rig.pretence import DEVICE_ORDINAL_PLACE

from jaxladder.support.cuda import driver, foreign, handler, nvrtc

pytestmark = needs_compiler

CUDA_HEADER = Path(os.environ.get("CUDA_HOME", "/usr/local/cuda"), "include", "cuda.h")

# Two types are passed alike if they have the same size and either both or neither are pointers. For pointers, the
# same must hold of what they point to, unless we leave that open with `void`.
ALIKE = """
#include <type_traits>
template <class Ours, class Theirs> constexpr bool alike() {
  if constexpr (std::is_void_v<Ours>) return true;
  else if constexpr (std::is_pointer_v<Ours> != std::is_pointer_v<Theirs>) return false;
  else if constexpr (std::is_pointer_v<Ours>)
    return alike<std::remove_pointer_t<Ours>, std::remove_pointer_t<Theirs>>();
  else return sizeof(Ours) == sizeof(Theirs);
}
template <class R, class... Ours, class S, class... Theirs>
constexpr bool same_call(R (*)(Ours...), S (*)(Theirs...)) {
  return alike<R, S>() && (alike<Ours, Theirs>() && ...);
}
"""


def assert_in_cpp(header, claims, preamble=""):
    lines = [f'#include "{header}"', preamble, *(f"static_assert({claim});" for claim in claims)]
    compile_text("\n".join(lines), ["-c", "-fpermissive"])


def constants_of(module, prefix):
    return [f"{name} == {value}" for name, value in vars(module).items() if name.startswith(prefix)]


def assert_signatures(header, declarations):
    names = re.findall(r"(\w+)\(", declarations)
    # Under other names, so that the header's macros leave ours alone.
    ours = re.sub(r"(\w+)\(", r"our_\1(", declarations)
    claims = [f"same_call(our_{name}, {name})" for name in names]
    # The header must not map the plain name to any symbol but the one that we call.
    claims += [f'std::string_view(SPELT({name.removesuffix("_v2")})) == "{name}"' for name in names]
    spelling = "#include <string_view>\n#define QUOTED(name) #name\n#define SPELT(name) QUOTED(name)\n"
    assert_in_cpp(header, claims, ALIKE + spelling + ours)


def test_the_structures_and_constants_of_xla():
    ffi = foreign.interface(handler.DECLARATIONS)
    claims = constants_of(handler, "XLA_FFI_")
    typedefs, _, _ = ffi.list_types()
    for name in typedefs:
        for field, layout in ffi.typeof(name).fields:
            if field != "unused":
                claims.append(f"offsetof({name}, {field}) == {layout.offset}")
                claims.append(f"sizeof({name}::{field}) == {ffi.sizeof(layout.type)}")
    # We make these ourselves, so they must be whole.
    for name in ("XLA_FFI_Api_Version", "XLA_FFI_Error_Create_Args", "XLA_FFI_Stream_Get_Args"):
        claims.append(f"sizeof({name}) == {ffi.sizeof(name)}")
    claims.append(f"XLA_FFI_API_MAJOR == {handler.API_VERSION[0]}")
    claims.append(
        f"offsetof(XLA_FFI_Api, XLA_FFI_DeviceOrdinal_Get) == {DEVICE_ORDINAL_PLACE} * sizeof(void *)"
    )
    header = Path(jax.ffi.include_dir(), "xla/ffi/api/c_api.h")
    # The header's name for this structure differs between versions.
    assert_in_cpp(header, claims, "using Extension = decltype(XLA_FFI_Metadata_Extension::extension_base);")


@pytest.mark.skipif(not CUDA_HEADER.exists(), reason="needs cuda.h")
@pytest.mark.slow
def test_the_functions_and_constants_of_the_driver():
    assert_signatures(CUDA_HEADER, driver.DECLARATIONS)
    statuses = [f"CUDA_ERROR_{status.name} == {status.value}" for status in Status]
    assert_in_cpp(CUDA_HEADER, [*constants_of(driver, "CU_"), *statuses])
    for wrong in ("int cuCtxPushCurrent(void *context);", "int cuDeviceGet(long *device, int ordinal);"):
        with pytest.raises(BuildError, match=r"static.assert"):
            assert_signatures(CUDA_HEADER, wrong)


@needs_nvrtc
@pytest.mark.slow
def test_the_functions_of_nvrtc():
    library = next(Path(path) for path in nvrtc._candidates(None) if os.path.isabs(path))
    assert_signatures(library.parent.parent / "include" / "nvrtc.h", nvrtc.DECLARATIONS)
