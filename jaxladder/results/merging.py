"""`merge`: pool independent runs of one model. This file checks the runs, and pooling.py has the arithmetic."""

import os
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.results import labels, storage
from jaxladder.results.dataset import provenance
from jaxladder.results.pooling import estimate_names, pooled
from jaxladder.support import checks
from jaxladder.support.variables import is_relaxation, variables_of

_SHARED_ATTRIBUTES = (
    *labels.MODEL_ATTRIBUTES,
    "r_max",
    "bin_width",
    "modes",
    "observables",
    "functions",
    "variables",
    "lags",
    "times",
    "protocol",
    "period",
)
"""The merged result has each of these as the first run that has it."""
_FREE_SETTINGS = ("pack", "schedule", "errors_from", "device")
"""Attributes in which the runs may differ. The merged result then has "mixed"."""
_STATIONARY_SETTINGS = ("burn_in", "sample_every")
"""More of those, which a relaxation lacks."""

_SETTING_BEHIND_AXIS = {
    "r": "r_max or bin_width",
    "q": "modes",
    "lag": "list of lags",
    "t": "list of times",
    "x": "bin_width",
}
_CURVES_THAT_SPAN_AXIS = {"r": ("h", "p_gap"), "q": ("S",)}
"""Variables that have a value at each of a point's own labels. A gas with open ends may have `p_gap` without `h`."""
_LEAST_SCATTER = 1e-13
"""Blocks that differ by no more than this differ by rounding."""


def merge(
    runs: Sequence[xr.Dataset | str | os.PathLike[str]],
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    r"""Pool independent runs of one model into one result with smaller errors.

    Each estimate is $x = \sum_k n_k t_k x_k / \sum_k n_k t_k$, where run $k$ has $n_k$ ladders and has measured
    for a time $t_k$. Relaxations weigh by their ladders alone.
    The runs must have different seeds.

    The blocks of all runs are kept, and the error is their scatter. If a run has its errors from time blocks, the
    runs' weighted errors are added in quadrature instead. Each check, such as `stationary`, takes the worst value.

    Args:
        runs: Results of `simulate`, `relax` or `merge`, or their files. They must agree in the model and in `r`
            and `q`, in any order. They may differ in `ladders`, `time`, `pack` and `schedule`, and may be unfinished.
            Variables that you added to them are left out.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.

    Returns:
        The variables of `simulate`, with the blocks of all runs. The attribute `seed` lists the seeds, `time` is a
        mean, and a setting in which the runs differ is "mixed".
    """
    if not isinstance(runs, Sequence) or isinstance(runs, str) or len(runs) < 2:
        raise checks.refusal("runs", runs, "use a list of at least two results or files")
    path = storage.optional_destination(out, overwrite)

    # A "part" is a run in the form in which it is pooled.
    names = [_name_in_messages(run, number) for number, run in enumerate(runs, 1)]
    parts = [_as_part(run, f"runs: {name}") for name, run in zip(names, runs, strict=True)]
    parts = [labels.aligned(part, like=parts[0]) for part in parts]
    parts = [_with_names_in_order_of(parts[0], part) for part in parts]
    parts = _on_common_range(parts)

    for name, part in zip(names, parts, strict=True):
        _require_alike(name, part, names[0], parts[0])
    _require_same_functions(parts)
    _require_distinct_seeds(parts)
    _require_distinct_data(parts)

    merged = pooled(parts).assign_attrs(_merged_attributes(parts))
    storage.save_if_asked(merged, path, overwrite)
    _warn_of_doubtful_runs(merged)
    return merged


def _name_in_messages(run: object, number: int) -> str:
    return f"run {number}" if isinstance(run, xr.Dataset) else repr(str(run))


def _as_part(run: Any, subject: str) -> xr.Dataset:
    """Return what can be pooled of a result or its file, in the standard order. Refusals begin with `subject`."""
    if not isinstance(run, xr.Dataset):
        run = storage.load_quietly(run)
    if run.attrs.get("method") not in ("simulate", "relax", "merge") or "block_weight" not in run:
        raise ValueError(f"{subject} has no block means; use whole results of simulate, relax or merge")

    run = run.drop_vars(labels.added_by_user(run))
    run = labels.without_configurations(run)
    _require_all_names(run, subject)
    run = labels.in_standard_order(run, subject)
    run = _with_values_at_every_point(run)
    _require_all_data(run, subject)
    return _without_padding(run)


def _require_all_names(run: xr.Dataset, subject: str) -> None:
    """Refuse a run from which the user has dropped a variable, a label or an attribute that merging needs."""
    needed = list(labels.parameter_names(run))
    for name in estimate_names(run):
        needed += [name, f"{name}_err", f"{name}_blocks"]
    # Without its labels, one cannot tell which pair or r a value belongs to.
    needed += _axes_of_means(run)
    needed += ["model", "ladders", "packs", "time", "seed", *_FREE_SETTINGS]
    labels.require(run, needed, subject)

    if is_relaxation(run.attrs):
        diagnostics = ["block_weight", "measured_time"]
        settings = ["times"]
    else:
        diagnostics = list(variables_of("diagnostics"))
        settings = list(_STATIONARY_SETTINGS)
    # `burn_in` and `sample_every` are attributes too, which must not pass for the variables.
    labels.require(run.drop_attrs(deep=False), diagnostics, subject)
    labels.require(run, settings, subject)


def _axes_of_means(run: xr.Dataset) -> list[str]:
    """Return the axes of all variables that are pooled by a mean. An axis may be listed more than once."""
    rows = labels.rows_of(run).values()
    return [dim for row in rows if row.merge == "mean" for dim in row.dims]


def _with_values_at_every_point(run: xr.Dataset) -> xr.Dataset:
    """Return the run with each variable repeated along those dimensions of the sweep that it lacks."""
    sweep_sizes = labels.sweep_sizes(run)
    variables = {
        name: array.variable.set_dims(sweep_sizes | dict(array.sizes)) for name, array in run.items()
    }
    return run.assign(variables)


def _require_all_data(run: xr.Dataset, subject: str) -> None:
    """Refuse a run that lacks the data of some points, or some of its blocks."""
    if not _is_measured(run) or run["block_weight"].isnull().any():
        raise ValueError(f"{subject} has points that are not measured yet; resume it first")
    if "block" not in run.dims or not np.allclose(run["block_weight"].sum("block"), 1):
        raise ValueError(
            f"{subject} lacks some of its blocks, or has others; use whole results of simulate or merge"
        )


def _is_measured(run: xr.Dataset) -> bool:
    """Return whether every point has data. A relaxation has data for all its times only once it is finished."""
    if is_relaxation(run.attrs):
        return bool(run.attrs.get("finished", True))
    return bool((run["measured_time"] > 0).all())


def _without_padding(run: xr.Dataset) -> xr.Dataset:
    """Return the run without the labels of r and q at which it has no values.

    A ring that was selected from a sweep of lengths still has the labels of the others.
    """
    for axis, names in _CURVES_THAT_SPAN_AXIS.items():
        curves = [name for name in names if name in run.variables and axis in run[name].dims]
        if curves and run[curves[0]].notnull().any():
            run = run.dropna(axis, how="all", subset=[curves[0]])
    return run


def _with_names_in_order_of(first: xr.Dataset, part: xr.Dataset) -> xr.Dataset:
    """Return the part in the order of `first`, along each axis whose labels are the same texts in both."""
    for axis in _axes_of_means(first):
        has_texts = axis in first.indexes and first[axis].dtype.kind in "OU"
        if has_texts and set(first.indexes[axis]) == set(part.indexes.get(axis, ())):
            part = part.sel({axis: first[axis].values})
    return part


def _on_common_range(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    """Return the parts, cut to a common range of r if one of them stops at half of its shortest ring.

    A stored sweep of lengths does so by default. Any other difference in `r_max` is left, and is refused later.
    """
    if not all(_has_range_of_r(part) for part in parts):
        return parts
    narrowest = min(parts, key=lambda part: part.attrs["r_max"])
    r_max = narrowest.attrs["r_max"]
    if all(part.attrs["r_max"] == r_max for part in parts):
        return parts
    sweeps_lengths = np.ptp(narrowest["length"].values) > 0
    if not sweeps_lengths or r_max != _half_of_shortest_ring(narrowest):
        return parts

    checks.warn(f"one of the runs stops at r_max={r_max:g} on every ring, and so does the merged result")
    last_label = narrowest["r"].max().item()
    return [part.sel(r=slice(last_label)).assign_attrs(r_max=r_max) for part in parts]


def _has_range_of_r(part: xr.Dataset) -> bool:
    return "r" in _axes_of_means(part) and "r" in part.dims and "r_max" in part.attrs


def _half_of_shortest_ring(part: xr.Dataset) -> float:
    """Return that distance as stored files have it, which for the lattice ladder is rounded down."""
    shortest = part["length"].values.min()
    return shortest // 2 if part.attrs["model"] == "lattice" else shortest / 2


def _require_alike(name: str, part: xr.Dataset, first_name: str, first: xr.Dataset) -> None:
    """Refuse a part that differs from the first in its model, its axes, its observables, its start or its protocol."""
    differences = list(labels.model_differences(part, first))

    for axis in dict.fromkeys(_axes_of_means(first) + _axes_of_means(part)):
        if not checks.same_numbers(part.coords.get(axis, ()), first.coords.get(axis, ())):
            differences.append(f"it has another {_SETTING_BEHIND_AXIS.get(axis, axis)}")

    observables = part.attrs.get("observables")
    first_observables = first.attrs.get("observables")
    if observables != first_observables:
        differences.append(f"its observables are {observables}, not {first_observables}")
    if is_relaxation(first.attrs) and part.attrs.get("start") != first.attrs.get("start"):
        differences.append("it has another start")
    for setting in ("protocol", "period"):
        if part.attrs.get(setting) != first.attrs.get(setting):
            differences.append(f"it has another {setting}")
    if not differences and set(part.data_vars) != set(first.data_vars):
        differences.append("it has other variables")

    if differences:
        raise ValueError(
            f"runs: {name} does not match {first_name} ({'; '.join(differences)}); merge like with like"
        )


def _require_same_functions(parts: Sequence[xr.Dataset]) -> None:
    changed = labels.changed_functions([part.attrs.get("functions") for part in parts])
    if changed:
        raise ValueError(f"runs: they measured different functions as {changed[0]!r}; merge like with like")


def _seeds(parts: Sequence[xr.Dataset]) -> list[int]:
    """Return the seeds of all parts. A part that is itself merged has several."""
    return [int(seed) for part in parts for seed in np.ravel(part.attrs["seed"])]


def _require_distinct_seeds(parts: Sequence[xr.Dataset]) -> None:
    for seed, count in Counter(_seeds(parts)).items():
        if count > 1:
            raise ValueError(
                f"runs: seed={seed} occurs more than once. Such runs share their random numbers, "
                "so the errors would come out too small; give each run its own seed"
            )


def _require_distinct_data(parts: Sequence[xr.Dataset]) -> None:
    """Refuse parts that have the same blocks at some point of the sweep.

    A concatenation keeps the seed of its first run alone, so only the data can show a run that occurs twice.
    """
    seen: set[tuple[int, int]] = set()
    for part in parts:
        hashes = _hashes_of_noisy_points(part)
        if hashes & seen:
            raise ValueError(
                "runs: two of them hold the same data at some point, so the errors would come out too small; "
                "give each run its own seed"
            )
        seen |= hashes


def _hashes_of_noisy_points(part: xr.Dataset) -> set[tuple[int, int]]:
    """Return the index of each point whose blocks scatter, with a hash of those blocks.

    The other points are left out, since two runs in which nothing happened agree by right.
    """
    points = part["measured_time"].size
    values = []
    scatters = []
    for name in estimate_names(part):
        blocks = part[f"{name}_blocks"].variable
        spread = blocks.max("block") - blocks.min("block")
        values.append(blocks.values.reshape(points, -1))
        scatters.append(spread.values.reshape(points, -1) > _LEAST_SCATTER)
    values_by_point = np.hstack(values)
    noisy_points = np.flatnonzero(np.hstack(scatters).any(axis=1))
    return {(int(point), hash(values_by_point[point].tobytes())) for point in noisy_points}


def _merged_attributes(parts: Sequence[xr.Dataset]) -> dict[str, Any]:
    def by_part(name: str) -> list[Any]:
        return [part.attrs[name] for part in parts]

    shared_names = list(_SHARED_ATTRIBUTES)
    free_names = list(_FREE_SETTINGS)
    if is_relaxation(parts[0].attrs):
        shared_names.append("start")
    else:
        free_names += _STATIONARY_SETTINGS

    attrs: dict[str, Any] = {}
    executors = {name for part in parts for name in part.attrs.get("executor", "").split()}
    if executors:
        attrs["executor"] = " ".join(sorted(executors))
    for name in shared_names:
        for part in parts:
            if name in part.attrs:
                attrs.setdefault(name, part.attrs[name])

    attrs["method"] = "merge"
    attrs["ladders"] = sum(by_part("ladders"))
    attrs["packs"] = sum(by_part("packs"))
    attrs["time"] = float(np.average(by_part("time"), weights=by_part("ladders")))
    attrs["seed"] = _seeds(parts)
    for name in free_names:
        values = by_part(name)
        attrs[name] = values[0] if len(set(values)) == 1 else "mixed"
    return provenance(attrs)


def _warn_of_doubtful_runs(merged: xr.Dataset) -> None:
    if not np.all(merged.get("errors_reliable", True)):
        checks.warn("the errors of some of the runs may be too small, and then so are the pooled ones")
    if not np.all(merged.get("stationary", True)):
        checks.warn(
            "some of the runs are unfinished or do not look stationary; pooling does not shrink their bias"
        )
