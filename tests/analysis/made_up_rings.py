"""Made-up results for the tests of the analyses, whose true values are known."""

import numpy as np
import xarray as xr

from jaxladder.models.model import frame_of

FILLING = 0.25
"""N / L, on the rings that `ring` makes."""


def ring(curve, length, noise, repeats=1, blocks=16, r_max=None, modes=64, bend=0.0):
    """Return a run of a lattice whose S is the transform of `curve`, but for a term in 1/L and a `bend` in 1/L^2.

    Its h follows from that S at fixed N.
    """
    far = np.arange(1, 2**17)
    folded_onto_ring = np.bincount(far % length, curve(far.astype(float)))
    q = 2 * np.pi * (np.arange(length // 2 + 1) / length)
    clean = 1 - FILLING + 2 * FILLING * np.fft.rfft(folded_onto_ring).real
    clean += (0.3 * np.cos(q) + 0.5 * np.cos(2 * q)) / length + bend * np.cos(5 * q) / length**2
    scatter = np.random.default_rng(length).normal(size=(repeats, blocks, len(q)))
    waves = clean + noise * np.sqrt(blocks * (np.maximum(q, q[1]) ** -1.5 + 10)) * scatter
    waves[..., 0] = 0
    # A site holds one particle at most, which fixes the sum of S.
    waves[..., 1:] += (1 - FILLING - np.fft.irfft(waves, length)[..., :1]) * length / (length - 1)
    h = (np.fft.irfft(waves, length) / FILLING)[..., 1 : (r_max or length // 2) + 1]
    variables = {
        "R": ("repeat", np.full(repeats, 0.5)),
        "h_blocks": (("repeat", "block", "r"), h),
        "h_err": (("repeat", "r"), h.std(axis=1, ddof=1) / np.sqrt(blocks)),
        "S_blocks": (("repeat", "block", "q"), waves[..., 1 : modes + 1]),
        "S": (("repeat", "q"), waves[..., 1 : modes + 1].mean(axis=1)),
        "block_weight": ("block", np.full(blocks, 1 / blocks)),
        "measured_time": 1.0,
    }
    coords = {
        "r": np.arange(1, h.shape[-1] + 1),
        "q": q[1 : modes + 1],
        "length": length,
        "particles": FILLING * length,
        "true_density": FILLING / 2,
        "alpha": 1,
        "beta": 1,
        "gamma": 1,
        "drive": "half",
        "exclusion": "full",
    }
    attrs = {"model": "lattice", "method": "simulate", "bin_width": 1, "ladders": 1}
    return xr.Dataset(variables, coords, attrs)


def as_run_of(gas, run):
    """Return a made-up run of the ladder with the labels of this gas instead. Its lanes are equally full."""
    ladders_labels = [name for name in run.coords if name not in run.dims]
    frame = frame_of(gas)
    run = run.drop_vars(["R", *ladders_labels]).assign_coords(frame.coords).assign_attrs(frame.attrs)
    density = FILLING / len(gas.lanes or [None])
    names = [f"density_{lane}" for lane in gas.lanes or ()]
    if gas.particles is None:
        names.append("mean_density")
    return run.assign(dict.fromkeys(names, density)).assign(j=0.0)


def with_noise(exact, noise, blocks=16):
    """Return an exact result as if it were simulated. Each block of each mean has that noise, relative to 1."""
    rng = np.random.default_rng(int(exact.length.max()))
    sweep = {dim: exact.sizes[dim] for dim in exact.j.dims}
    means = [
        name for name in exact if name in ("h", "S") or name.startswith(("j", "density_", "mean_density"))
    ]
    run = exact[means].assign(
        block_weight=xr.DataArray(np.full(blocks, 1 / blocks), dims="block").expand_dims(sweep),
        measured_time=1.0,
    )
    for name in means:
        by_block = exact[name].expand_dims(block=blocks).transpose(*sweep, "block", ...)
        by_block = by_block + noise * rng.normal(size=by_block.shape)
        run[f"{name}_blocks"] = by_block
        run[name] = by_block.mean("block")
        run[f"{name}_err"] = xr.full_like(run[name], noise / np.sqrt(blocks))
    return run.assign_attrs(method="simulate", bin_width=1, ladders=1)
