"""Compiling CUDA source with NVRTC, and launching its kernels from inside XLA programs.

Read `terms.py` first, and then `kernels.py`, which has the functions that the engine calls. When a program runs, XLA
calls `handler`, which calls a `launcher`, which starts the kernels through `driver`. `nvrtc` compiles them, and
`foreign` is the way to all C libraries.
"""
