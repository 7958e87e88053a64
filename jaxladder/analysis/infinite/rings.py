"""Check the argument `runs` of `extrapolate`, and cut it into results that differ in their length alone.

Each of those is called a **ring** here, even if it is a gas with open ends.
"""

import os
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.analysis import traits
from jaxladder.analysis.tails.runs import checked_run, has_blocks, loaded, own_range
from jaxladder.models import properties
from jaxladder.results import labels
from jaxladder.results.labels import is_gas
from jaxladder.support import checks
from jaxladder.support.variables import is_relaxation

GREATEST_DENSITY_SPREAD = 0.05
_LEAST_LENGTH_RATIO = 1.1
_LEAST_BINS = 4


def checked_rings(runs: Any) -> list[xr.Dataset]:
    """Return one result for each length, the longest first. They may share a sweep over other parameters."""
    given = [runs] if isinstance(runs, xr.Dataset | str | os.PathLike) else runs
    if not isinstance(given, Sequence):
        raise checks.refusal(
            "runs", runs, "use a list of results or files, or one result with several lengths"
        )
    results = [_checked_result(run) for run in given]
    if len({is_exact(result) for result in results}) > 1:
        raise ValueError("runs: some are exact and some simulated; use one kind")

    rings = []
    for result in results:
        rings += [_ring_at(result, place) for place in labels.places(result["length"].sizes)]
    rings.sort(key=length_of, reverse=True)
    _check_lengths(rings)

    rings = [labels.aligned(ring, rings[0]) for ring in rings]
    for ring in rings:
        _require_same_model(ring, rings[0])
        _require_whole(ring)
    return rings


def length_of(ring: xr.Dataset) -> float:
    return ring["length"].item()


def name_of(ring: xr.Dataset) -> str:
    """Return what a message calls one ring."""
    noun = "lattice" if _lack_of_ring(ring) else "ring"
    return f"the {noun} of length {length_of(ring):g}"


def is_exact(run: xr.Dataset) -> bool:
    return run.attrs.get("method") == "exact"


def has_lane_blocks(run: xr.Dataset) -> bool:
    """Return whether a run has block means of its currents and densities."""
    needed = {f"{traits.main_variable(run)}_blocks", "block_weight"}
    return needed <= set(run.variables) and "block" in run["block_weight"].dims


def lack_of_pairs(rings: Sequence[xr.Dataset]) -> str | None:
    """Return why these rings cannot give the infinite ring's h, or None if they can."""
    lack_of_ring = _lack_of_ring(rings[0])
    if lack_of_ring:
        return f"h needs {lack_of_ring}"
    for ring in rings:
        if "h_blocks" not in ring:
            return f"{name_of(ring)} has no h with block means"
        if (ring["r"] <= length_of(ring) / 4).sum() < _LEAST_BINS:
            return f"{name_of(ring)} has fewer than {_LEAST_BINS} values of r up to L/4"
        if traits.has_empty_lane(ring):
            return f"{name_of(ring)} has a lane that is always empty, and therefore no h"
    return None


def density_spread(rings: Sequence[xr.Dataset]) -> float:
    """Return the greatest relative difference between the rings' true densities. Where N changes, it is 0."""
    if not traits.has_fixed_n(rings[0]):
        return 0.0
    of_longest = rings[0]["true_density"].variable
    spreads = []
    for ring in rings:
        density = ring["true_density"].variable
        # Two empty rings agree, though their ratio is NaN.
        spread = abs(density / of_longest - 1).where(density != of_longest, 0)
        spreads.append(float(spread.max()))
    return max(spreads)


def _lack_of_ring(run: xr.Dataset) -> str | None:
    """Return the words for the missing property if the model has open ends, and None for a ring."""
    if not is_gas(run):
        return None
    return properties.missing([properties.RING], [traits.first_gas_point(run, "runs")])


def _checked_result(run: Any) -> xr.Dataset:
    """Return one of the `runs` with its axes in the standard order, or refuse it if it lacks anything."""
    run = loaded(run, "runs")
    if is_relaxation(run.attrs) and "t" in run.dims:
        raise ValueError(
            "runs: that is a relaxation; select one time with sel(t=...), or use a result of simulate"
        )
    if run.attrs.get("method") == "equilibrium":
        raise ValueError(
            "runs: that is a result of equilibrium, which needs no fit; give its model no length"
        )
    if is_gas(run):
        _require_infinite_limit(run)
    main = traits.main_variable(run)
    has_lanes = labels.has_own(run, main) and (has_lane_blocks(run) or is_exact(run))
    has_only_lanes = has_lanes and "h_blocks" not in run
    run = labels.in_standard_order(run, "runs") if has_only_lanes else checked_run(run, "runs")

    parameters = labels.parameter_names(run)
    needed = ["length", *(name for name in parameters if name != "density")]
    needed += ["true_density"] if "particles" in parameters else ["mean_density"]
    needed += ["model"]
    needed += [main] if is_exact(run) else ["measured_time", "ladders"]
    if "S_blocks" in run:
        needed += ["S", "q"]
    if "h_blocks" in run:
        needed += ["h_err"]
    labels.require(run, needed, "runs")
    return run


def _require_infinite_limit(run: xr.Dataset) -> None:
    """Refuse a gas whose table does not say what it becomes as L grows.

    A ring must have alike sites. Between open ends, moves may have `at`, since those sites keep their distance from
    one of the ends. Factors by site belong to one length.
    """
    gas = traits.first_gas_point(run, "runs")
    _, moves = gas.table.written
    has_factors_by_site = any(move.by_site for move in moves)
    if not gas.is_ring and not has_factors_by_site:
        return
    lack = properties.missing([properties.ALIKE_SITES], [gas])
    if lack:
        raise ValueError(
            f"runs: an extrapolation needs {lack}. Open ends will do for the currents and densities, if no move has "
            "`by_site`; otherwise fit a function of L of your own, with derive"
        )


def _ring_at(run: xr.Dataset, place: Mapping[Any, int]) -> xr.Dataset:
    """Return the part of a result that has one of its lengths."""
    ring = run.isel(place)
    if "h_blocks" in ring:
        ring = own_range(ring)
    if "q" not in ring.dims:
        # One selected wave is too little for the infinite ring's S.
        ring = ring.drop_vars(["S", "S_err", "S_blocks"], errors="ignore")
    return ring


def _check_lengths(rings: Sequence[xr.Dataset]) -> None:
    """Refuse lengths that are too few, or too close together."""
    if len(rings) < 2:
        raise ValueError("runs: an extrapolation needs two lengths or more, and three can test it")
    if len(rings) < 3 and is_exact(rings[0]) and traits.has_term_in_inverse_length(rings[0]).any():
        raise ValueError("runs: exact results need three lengths or more, since the third gives the error")
    for longer, shorter in pairwise(map(length_of, rings)):
        if longer < _LEAST_LENGTH_RATIO * shorter:
            raise ValueError(
                f"runs: the lengths {shorter:g} and {longer:g} are too alike; "
                f"merge runs of one length, and keep lengths a factor of {_LEAST_LENGTH_RATIO} apart or, better, 2"
            )


def _require_same_model(ring: xr.Dataset, longest: xr.Dataset) -> None:
    """Refuse a ring that differs from the longest in more than its length."""
    differences = list(labels.model_differences(ring, longest, ignored=("length", "particles")))
    if "h_blocks" in ring and "h_blocks" in longest:
        bins = min(ring.sizes["r"], longest.sizes["r"])
        if not checks.same_numbers(ring["r"][:bins], longest["r"][:bins]):
            differences.append("it has another bin_width, or starts at another r")
    if not differences and density_spread([longest, ring]) > GREATEST_DENSITY_SPREAD:
        differences.append("it has another density")
    if differences:
        raise ValueError(
            f"runs: {name_of(ring)} does not match the longest ({'; '.join(differences)}); vary the length alone"
        )


def _require_whole(ring: xr.Dataset) -> None:
    """Refuse a ring that is unfinished, or from which the user has dropped bins."""
    if "h_blocks" in ring:
        if not np.allclose(np.diff(ring["r"]), ring.attrs["bin_width"]):
            raise ValueError(
                f"runs: {name_of(ring)} has gaps in r, or another bin_width than its attribute says; "
                "keep all bins, and give the window as r_min and r_max"
            )
        if not has_blocks(ring) and not traits.has_empty_lane(ring):
            raise ValueError(
                f"runs: {name_of(ring)} has no h yet, or too few blocks; finish it, or leave it out"
            )
    if ring[traits.main_variable(ring)].isnull().any():
        raise ValueError(f"runs: {name_of(ring)} has points without a result; finish it, or leave it out")
