"""Marks that skip a test for lack of a tool. Where the variable CI is set they skip nothing, so the test fails."""

import importlib.util
import os
import sys

import pytest

from cuda_rig.builds import COMPILER
from jaxladder.support.cuda import nvrtc


def _needs(is_present, tool):
    return pytest.mark.skipif(not is_present and not os.environ.get("CI"), reason=f"needs {tool}")


def _has_nvrtc():
    # A bare name is only a guess. Loading the library to find out would slow down every collection.
    return any(os.path.isabs(path) for path in nvrtc._candidates(None))


_has_cffi = sys.platform == "linux" and importlib.util.find_spec("cffi") is not None

needs_compiler = _needs(_has_cffi and COMPILER, "Linux, cffi and a C++ compiler")
"""For tests that use `pretend_cards`, `run_emulated` or `run_sanitized`."""
needs_nvrtc = _needs(_has_cffi and _has_nvrtc(), "Linux, cffi and NVRTC")
"""For tests that use `compile_for`, or `pretend_cards(real_nvrtc=True)`."""
