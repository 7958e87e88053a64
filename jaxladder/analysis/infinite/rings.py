"""The argument `runs`: results that differ in their length alone."""

import os
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.analysis.tails.fit import checked_run, has_blocks, own_range
from jaxladder.models.sweep import PARAMETERS
from jaxladder.results import labels, storage
from jaxladder.support import checks

GREATEST_DENSITY_SPREAD = 0.05
_LEAST_LENGTH_RATIO = 1.1
_LEAST_BINS = 4


def checked_rings(runs: Any) -> list[xr.Dataset]:
    """One result per length, the longest first. They may share a sweep over other parameters."""
    given = [runs] if isinstance(runs, xr.Dataset | str | os.PathLike) else runs
    if not isinstance(given, Sequence):
        raise checks.refusal(
            "runs", runs, "use a list of results or files, or one result with several lengths"
        )
    results = list(map(_checked, given))
    if len(set(map(is_exact, results))) > 1:
        raise ValueError("runs: some are exact and some simulated; use one kind")
    rings = [_ring(run, place) for run in results for place in labels.places(run["length"].sizes)]
    rings.sort(key=lambda ring: -ring["length"].item())
    if len(rings) < 2:
        raise ValueError("runs: an extrapolation needs two lengths or more, and three can test it")
    if len(rings) < 3 and is_exact(rings[0]):
        raise ValueError("runs: exact results need three lengths or more, since the third gives the error")
    for longer, shorter in pairwise(rings):
        if longer["length"].item() < _LEAST_LENGTH_RATIO * shorter["length"].item():
            raise ValueError(
                f"runs: the lengths {shorter['length'].item():g} and {longer['length'].item():g} are too alike; "
                f"merge runs of one length, and keep lengths a factor of {_LEAST_LENGTH_RATIO} apart or, better, 2"
            )
    rings = [labels.aligned(ring, rings[0]) for ring in rings]
    for ring in rings:
        _check_ring(ring, rings[0])
    return rings


def is_exact(run: xr.Dataset) -> bool:
    return run.attrs.get("method") == "exact"


def has_lanes(run: xr.Dataset) -> bool:
    return {"R_blocks", "block_weight"} <= set(run.variables) and "block" in run["block_weight"].dims


def lack_of_pairs(rings: Sequence[xr.Dataset]) -> str:
    """Why these rings cannot give the infinite ring's h, or nothing if they can."""
    for ring in rings:
        length = ring["length"].item()
        if "h_blocks" not in ring:
            return f"the ring of length {length:g} has no h with block means"
        if (ring["r"] <= length / 4).sum() < _LEAST_BINS:
            return f"the ring of length {length:g} has fewer than {_LEAST_BINS} values of r up to L/4"
    return ""


def _checked(run: Any) -> xr.Dataset:
    run = storage.load(run) if isinstance(run, str | os.PathLike) else run
    if (
        isinstance(run, xr.Dataset)
        and "h_blocks" not in run
        and labels.has_own(run, "R")
        and (has_lanes(run) or is_exact(run))
    ):
        run = labels.in_standard_order(run, "runs")
    else:
        run = checked_run(run, "runs")
    needed = [name for name in PARAMETERS if name != "density"] + ["true_density", "model"]
    needed += ["R"] if is_exact(run) else ["measured_time", "ladders"]
    labels.require(run, needed + ["S", "q"] * ("S_blocks" in run) + ["h_err"] * ("h_blocks" in run), "runs")
    return run


def _ring(run: xr.Dataset, place: Mapping[Any, int]) -> xr.Dataset:
    ring = own_range(run.isel(place)) if "h_blocks" in run else run.isel(place)
    # One selected wave is too little for the infinite ring's S.
    return ring if "q" in ring.dims else ring.drop_vars(["S", "S_err", "S_blocks"], errors="ignore")


def density_spread(rings: Sequence[xr.Dataset]) -> float:
    """The greatest relative difference between the rings' true densities."""
    densities = [ring["true_density"].variable for ring in rings]
    return max(float(abs(each / densities[0] - 1).max()) for each in densities)


def _check_ring(ring: xr.Dataset, longest: xr.Dataset) -> None:
    length = ring["length"].item()
    subject = f"runs: the ring of length {length:g}"
    found = list(labels.model_differences(ring, longest, ignored=("length", "particles")))
    bins = min(each.sizes["r"] if "h_blocks" in each else 0 for each in (ring, longest))
    if bins and not checks.same_numbers(ring["r"][:bins], longest["r"][:bins]):
        found.append("it has another bin_width, or starts at another r")
    if not found and density_spread([longest, ring]) > GREATEST_DENSITY_SPREAD:
        found.append("it has another density")
    if found:
        raise ValueError(f"{subject} does not match the longest ({'; '.join(found)}); vary the length alone")
    if "h_blocks" in ring and not np.allclose(np.diff(ring["r"]), ring.attrs["bin_width"]):
        raise ValueError(
            f"{subject} has gaps in r, or another bin_width than its attribute says; "
            "keep all bins, and give the window as r_min and r_max"
        )
    if "h_blocks" in ring and not has_blocks(ring):
        raise ValueError(f"{subject} has no h yet, or too few blocks; finish it, or leave it out")
    if ring["R"].isnull().any():
        raise ValueError(f"{subject} has points without a result; finish it, or leave it out")
