"""Tools that test CUDA kernels, and the code that launches them, on a machine without a card."""

from cuda_rig.emulation import KernelFault, run_emulated, run_sanitized
from cuda_rig.marks import needs_compiler, needs_nvrtc
from cuda_rig.pretence import A100, FAILURES, H100, L4, T4, pretend_cards

__all__ = [
    "A100",
    "FAILURES",
    "H100",
    "L4",
    "T4",
    "KernelFault",
    "needs_compiler",
    "needs_nvrtc",
    "pretend_cards",
    "run_emulated",
    "run_sanitized",
]
