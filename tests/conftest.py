import gc
import os
import re
import tempfile

import jax
import pytest

# The workers fill the cores, and idle BLAS threads would spin on them. Workers inherit this before they load NumPy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Set here and not in the package: the package must work under either setting, and change none.
jax.config.update("jax_platforms", "cpu")
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")

# Tracing makes millions of objects that last, which Python would otherwise search for cycles again and again.
gc.set_threshold(50_000, 20, 100)

# What rests on the insides of JAX, and would not show in the checksums of results (checksums.py).
CORE = re.compile(
    r"tests/(observables/test_functions|run/test_(devices|cuda|updates_in_place)"
    r"|engine/test_(executors|selection|translation|stepper)|results/test_storage|support/test_cuda_\w+)\.py"
)


def pytest_configure(config):
    """Commands that tests start share a cache of compiled programs, outside the user's home. Workers inherit it."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ["XDG_CACHE_HOME"] = folder.name
    # Most of a test's time is compilation, so what one worker has compiled serves all.
    own_cache = os.path.join(os.environ["XDG_CACHE_HOME"], "workers")
    jax.config.update("jax_compilation_cache_dir", os.environ.get("JAXLADDER_TEST_CACHE", own_cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if CORE.search(item.nodeid):
            item.add_marker("core")


@pytest.fixture(autouse=True)
def _forget_pretended_cards():
    """What one test found out about a pretended card or a broken compiler must not reach the next."""
    from jaxladder.engine.executors import selection

    yield
    selection._verdicts.clear()
    selection._warnings_given.clear()
