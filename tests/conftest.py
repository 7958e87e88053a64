import os

import jax

# The workers fill the cores, and idle BLAS threads would spin on them. Workers inherit this before they load NumPy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Set here and not in the package: the package must work under either setting, and change none.
jax.config.update("jax_platforms", "cpu")
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")
