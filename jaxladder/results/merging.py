"""`merge`: pool independent runs of one model."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.results import labels, storage
from jaxladder.results.dataset import provenance
from jaxladder.results.names import names_in, unused_name
from jaxladder.results.scatter import unseen_variance, variance_from_blocks
from jaxladder.support import checks
from jaxladder.support.checks import refusal
from jaxladder.support.variables import VARIABLES, is_relaxation, variables_of

_SHARED = (
    "model",
    "lanes",
    "rates",
    "renamed",
    "table",
    "r_max",
    "bin_width",
    "modes",
    "observables",
    "functions",
    "lags",
    "times",
)
_SETTINGS = {
    "r": "r_max or bin_width",
    "q": "modes",
    "lag": "list of lags",
    "t": "list of times",
    "x": "bin_width",
}
_MAY_DIFFER = ("pack", "schedule", "errors_from", "device")
_STATIONARY_SETTINGS = ("burn_in", "sample_every")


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

    Args:
        runs: Results of `simulate`, `relax` or `merge`, or their files. They must agree in the model and in `r`
            and `q`, in any order. Variables that you added to them are left out.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.

    Returns:
        The variables of `simulate`, with the blocks of all runs. The attribute `seed` lists the seeds.
    """
    if not isinstance(runs, Sequence) or isinstance(runs, str) or len(runs) < 2:
        raise refusal("runs", runs, "use a list of at least two results or files")
    path = storage.optional_destination(out, overwrite)
    names = [f"run {k + 1}" if isinstance(run, xr.Dataset) else repr(str(run)) for k, run in enumerate(runs)]
    parts = [_averages(run, f"runs: {name}") for name, run in zip(names, runs, strict=True)]
    parts = _on_common_range([labels.aligned(part, parts[0]) for part in parts])
    for name, part in zip(names, parts, strict=True):
        _require_alike(name, part, names[0], parts[0])
    if changed := labels.changed_functions([part.attrs.get("functions") for part in parts]):
        raise ValueError(f"runs: they measured different functions as {changed[0]!r}; merge like with like")
    seeds = [int(seed) for part in parts for seed in np.ravel(part.attrs["seed"])]
    if repeated := [seed for seed, count in Counter(seeds).items() if count > 1]:
        raise ValueError(
            f"runs: seed={repeated[0]} occurs more than once. Such runs share their random numbers, "
            "so the errors would come out too small; give each run its own seed"
        )
    _require_distinct(parts)
    merged = storage.keep(_pooled(parts).assign_attrs(_attributes(parts, seeds)), path, overwrite)
    if not np.all(merged.get("errors_reliable", True)):
        checks.warn("the errors of some of the runs may be too small, and then so are the pooled ones")
    if not np.all(merged.get("stationary", True)):
        checks.warn(
            "some of the runs are unfinished or do not look stationary; pooling does not shrink their bias"
        )
    return merged


def _averages(run: Any, subject: str) -> xr.Dataset:
    """What can be pooled, with each variable at every point."""
    run = run if isinstance(run, xr.Dataset) else storage.load_quietly(run)
    if run.attrs.get("method") not in ("simulate", "relax", "merge") or "block_weight" not in run:
        raise ValueError(f"{subject} has no block means; use whole results of simulate, relax or merge")
    transient = is_relaxation(run.attrs)
    run = labels.without_configurations(run.drop_vars(labels.added_by_user(run)))
    estimates = _estimates(run)
    needed = [name + ending for name in estimates for ending in ("", "_err", "_blocks")]
    # Without its labels, one cannot tell which pair or r a value belongs to.
    needed += _axes(run)
    labels.require(
        run,
        [*labels.parameter_names(run), *needed, "model", "ladders", "packs", "time", "seed", *_MAY_DIFFER],
        subject,
    )
    diagnostics = ["block_weight", "measured_time"] if transient else list(variables_of("diagnostics"))
    labels.require(run.drop_attrs(deep=False), diagnostics, subject)
    labels.require(run, ["times"] if transient else _STATIONARY_SETTINGS, subject)
    sizes = labels.sweep_sizes(run := labels.in_standard_order(run, subject))
    run = run.assign(
        {name: array.variable.set_dims(sizes | dict(array.sizes)) for name, array in run.items()}
    )
    measured = run.attrs.get("finished", True) if transient else (run["measured_time"] > 0).all()
    if not measured or run["block_weight"].isnull().any():
        raise ValueError(f"{subject} has points that are not measured yet; resume it first")
    if "block" not in run.dims or not np.allclose(run["block_weight"].sum("block"), 1):
        raise ValueError(
            f"{subject} lacks some of its blocks, or has others; use whole results of simulate or merge"
        )
    # A ring that was selected from a sweep of lengths still has the labels of the others.
    for name, axis in (("h", "r"), ("S", "q")):
        if axis in getattr(run.get(name), "dims", ()) and run[name].notnull().any():
            run = run.dropna(axis, how="all", subset=[name])
    return run


def _on_common_range(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    """A sweep of lengths may stop at half its shortest ring, as stored ones do by default. Cut the others to it."""
    if not all("r" in _axes(part) and "r" in part.dims and "r_max" in part.attrs for part in parts):
        return parts
    least = min(parts, key=lambda part: part.attrs["r_max"])
    reach, lengths = least.attrs["r_max"], least["length"].values
    half = lengths.min() // 2 if least.attrs["model"] == "lattice" else lengths.min() / 2
    if reach != half or np.ptp(lengths) == 0 or all(part.attrs["r_max"] == reach for part in parts):
        return parts
    checks.warn(f"one of the runs stops at r_max={reach:g} on every ring, and so does the merged result")
    return [part.sel(r=slice(least["r"].max().item())).assign_attrs(r_max=reach) for part in parts]


def _estimates(run: xr.Dataset) -> list[str]:
    found = (re.fullmatch("(.*)_(err|blocks)", str(name)) for name in run)
    return sorted({match[1] for match in found if match})


def _axes(run: xr.Dataset) -> list[str]:
    return [dim for row in labels.rows_of(run).values() if row.merge == "mean" for dim in row.dims]


def _require_alike(name: str, part: xr.Dataset, first_name: str, first: xr.Dataset) -> None:
    found = list(labels.model_differences(part, first))
    for axis in dict.fromkeys(_axes(first) + _axes(part)):
        if not checks.same_numbers(part.coords.get(axis, ()), first.coords.get(axis, ())):
            found.append(f"it has another {_SETTINGS.get(axis, axis)}")
    if (theirs := part.attrs.get("observables")) != (ours := first.attrs.get("observables")):
        found.append(f"its observables are {theirs}, not {ours}")
    if is_relaxation(first.attrs) and part.attrs.get("start") != first.attrs.get("start"):
        found.append("it has another start")
    if not found and set(part.data_vars) != set(first.data_vars):
        found.append("it has other variables")
    if found:
        raise ValueError(
            f"runs: {name} does not match {first_name} ({'; '.join(found)}); merge like with like"
        )


def _require_distinct(parts: Sequence[xr.Dataset]) -> None:
    """A concatenation keeps the seed of its first run alone, so the data must show a run that occurs twice."""
    seen: Counter[tuple[int, int]] = Counter()
    for part in parts:
        points = part["measured_time"].size
        by_name = [part[f"{name}_blocks"].variable for name in _estimates(part)]
        blocks = np.hstack([each.values.reshape(points, -1) for each in by_name])
        # Two runs in which nothing happened agree by right.
        ranges = [each.max("block") - each.min("block") for each in by_name]
        differs = np.hstack([each.values.reshape(points, -1) > 1e-13 for each in ranges])
        noisy = np.flatnonzero(differs.any(axis=1))
        seen.update((int(point), hash(blocks[point].tobytes())) for point in noisy)
    if max(seen.values(), default=0) > 1:
        raise ValueError(
            "runs: two of them hold the same data at some point, so the errors would come out too small; "
            "give each run its own seed"
        )


def _pooled(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    def joined(name: str, dim: str) -> xr.Variable:
        return xr.Variable.concat([part[name].variable for part in parts], dim)

    by_run = unused_name("run", names_in(*parts))
    ladders = xr.Variable(by_run, [part.attrs["ladders"] for part in parts])
    amounts = joined("measured_time", by_run) * ladders
    transient = is_relaxation(parts[0].attrs)
    shares = ladders / ladders.sum() if transient else amounts / amounts.sum(by_run)
    weight = xr.Variable.concat(
        [part["block_weight"].variable * shares[{by_run: k}] for k, part in enumerate(parts)], "block"
    )
    variables = {
        name: getattr(joined(name, by_run), worst)(by_run)
        for name, row in VARIABLES.items()
        if (worst := row.merge) in ("all", "min", "max") and not transient
    }
    variables |= {
        "block_weight": weight,
        "measured_time": amounts.sum(by_run) / ladders.sum(),
    }
    if not transient:
        variables["sample_every"] = amounts.sum(by_run) / (amounts / joined("sample_every", by_run)).sum(
            by_run
        )
    for name in _estimates(parts[0]):
        blocks = joined(f"{name}_blocks", "block")
        mean = (joined(name, by_run) * shares).sum(by_run, skipna=False)
        if all(part.attrs["errors_from"] == "packs" for part in parts):
            unseen = xr.Variable.concat([unseen_variance(part, name) for part in parts], by_run)
            variance = variance_from_blocks(blocks, weight) + (unseen * shares**2).sum(by_run)
        else:
            # Time blocks are correlated, which each run's own error allows for.
            variance = ((joined(f"{name}_err", by_run) * shares) ** 2).sum(by_run, skipna=False)
        variables |= {name: mean, f"{name}_err": variance**0.5, f"{name}_blocks": blocks}
    described = {
        name: (array.dims, variables[str(name)].transpose(*array.dims).values, array.attrs)
        for name, array in parts[0].items()
        if name in variables
    }
    return xr.Dataset(described, parts[0].coords)


def _attributes(parts: Sequence[xr.Dataset], seeds: list[int]) -> dict[str, Any]:
    def values(name: str) -> list[Any]:
        return [part.attrs[name] for part in parts]

    transient = is_relaxation(parts[0].attrs)
    shared, settings = _SHARED + ("start",) * transient, _MAY_DIFFER + _STATIONARY_SETTINGS * (not transient)
    executors = {name for part in parts for name in part.attrs.get("executor", "").split()}
    return provenance(
        {
            **({"executor": " ".join(sorted(executors))} if executors else {}),
            **{name: part.attrs[name] for name in shared for part in parts[::-1] if name in part.attrs},
            "method": "merge",
            "ladders": sum(values("ladders")),
            "packs": sum(values("packs")),
            "time": float(np.average(values("time"), weights=values("ladders"))),
            "seed": seeds,
            **{name: values(name)[0] if len(set(values(name))) == 1 else "mixed" for name in settings},
        }
    )
