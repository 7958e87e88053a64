"""Compiling CUDA source with NVRTC, and launching its kernels from inside XLA programs."""
