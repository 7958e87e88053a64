"""The second half of the notebooks' first cell, which installs what jaxladder needs and keeps Colab's JAX working.

The cell installs jaxladder alone, so this file may import only the standard library at first. Users keep copies of
the notebooks, so `set_up` must keep its name and its place.
"""

import importlib.metadata
import shutil
import subprocess
import sys

_CUDA_EXTRAS = ("cuda12", "cuda13")


def set_up(install: bool) -> None:
    """Check that JAX is fit for use. With `install`, first install the packages that are missing or too old."""
    has_card = shutil.which("nvidia-smi") is not None
    if install:
        requirements = importlib.metadata.requires("jaxladder") or []
        _install([each for each in requirements if "extra ==" not in each])
        if has_card:
            _match_plugin_to_jax()

    import jax

    if jax.__version__ != _version("jax"):
        raise RuntimeError("pip has replaced the JAX that is loaded. Restart the kernel, and run this again.")
    if has_card and jax.default_backend() == "cpu":
        cuda = "cuda13" if _version("jax-cuda13-plugin") else "cuda12"
        print(f"Warning: JAX does not use the GPU. Run %pip install 'jax[{cuda}]', and restart the kernel.")


def _match_plugin_to_jax() -> None:
    """Replace a CUDA plugin if pip has replaced JAX, since it works only with the JAX of its own version."""
    for cuda in _CUDA_EXTRAS:
        plugin = _version(f"jax-{cuda}-plugin")
        if plugin is not None and plugin != _version("jaxlib"):
            _install([f"jax[{cuda}]=={_version('jax')}"])


def _install(requirements: list[str]) -> None:
    """Have pip meet the requirements. It leaves a package in place that meets them already."""
    command = [sys.executable, "-m", "pip", "install", *requirements]
    # A newer xarray needs NumPy 2.2, and pip would replace the NumPy that Colab has loaded already.
    if (_version("numpy") or "").startswith(("2.0.", "2.1.")):
        command.append("xarray<2026.12")
    pip = subprocess.run(command, capture_output=True, text=True)
    if pip.returncode:
        raise RuntimeError(f"pip could not install what jaxladder needs:\n{pip.stderr}")
    importlib.invalidate_caches()


def _version(package: str) -> str | None:
    """Return the installed version of a package, or None if it is missing."""
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return None
