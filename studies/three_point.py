"""The connected three-point function of the density, in Fourier space.

With the density wave w(q) = sum of exp(i q x) over the particles,

    T(q1, q2) = < w(q1) w(q2) w(-q1 - q2) > / N.

No wave with q != 0 has a mean, so T is connected as it stands, and a fixed N adds no offset to it.
A reflection turns T into its complex conjugate, so it is real in equilibrium.
"""

import jax.numpy as jnp
import numpy as np
import xarray as xr
from fitting import Fit, linear_fit
from jax import Array, lax

import jaxladder as jl


def observable(length: int, modes: int) -> jl.Observable:
    """Return T as an observable, for q1 and q2 among the ring's first `modes` wavenumbers."""
    wavenumbers = 2 * np.pi / length * np.arange(1, 2 * modes + 1)
    phases = np.outer(np.arange(length), wavenumbers)
    place = np.arange(modes)
    # Mode m stands at place m - 1.
    place_of_sum = place[:, None] + place + 1

    def three_waves(occupancy: Array) -> Array:
        columns = occupancy.sum(axis=0).astype(float)
        waves = lax.complex(columns @ np.cos(phases), columns @ np.sin(phases))
        pairs = jnp.outer(waves[:modes], waves[:modes])
        return pairs * waves[place_of_sum].conj() / columns.sum().astype(complex)

    return jl.Observable(three_waves, coords={"q1": wavenumbers[:modes], "q2": wavenumbers[:modes]})


def fit_imaginary_part(run: xr.Dataset, q_max: float) -> Fit:
    """Fit Im T = q1 q2 q (c / (q1^2 + q1 q2 + q2^2) + d), for q = q1 + q2 up to `q_max`.

    The term in c is what diffusion makes of a local source, and has a long range. That in d has a short one.
    The values at different wavenumbers are taken as independent.
    """
    q1, q2 = np.meshgrid(run.q1, run.q2, indexing="ij")
    # T is symmetric in q1 and q2, so only one triangle holds independent values.
    used = (q1 <= q2) & (q1 + q2 <= q_max)
    q1, q2 = q1[used], q2[used]
    short_range = q1 * q2 * (q1 + q2)
    long_range = short_range / (q1**2 + q1 * q2 + q2**2)
    return linear_fit([long_range, short_range], run.T_imag.values[used], run.T_imag_err.values[used])
