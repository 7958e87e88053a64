"""`merge`: pool independent runs of one model."""

import os
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder import checks, configurations, storage
from jaxladder.checks import refusal
from jaxladder.results import model_differences, provenance

_WORST = {"stationary": "all", "errors_reliable": "all", "burn_in": "min"} | dict.fromkeys(
    ("relaxation_time", "drift", "advised_burn_in"), "max"
)
_SHARED = ("model", "r_max", "bin_width", "modes", "observables", "lags")
_MAY_DIFFER = ("pack", "burn_in", "sample_every", "schedule", "errors_from", "device")


def merge(
    runs: Sequence[xr.Dataset | str | os.PathLike[str]],
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Pool runs of the same model that have different seeds. Each counts by its ladders x measured time.

    Args:
        runs: Results of `simulate` or `merge`, or their files. They must agree in the model and in `r` and `q`.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.

    Returns:
        The variables of `simulate`, with the blocks of all runs. The attribute `seed` lists the seeds.
    """
    if not isinstance(runs, Sequence) or isinstance(runs, str) or len(runs) < 2:
        raise refusal("runs", runs, "use a list of at least two results or files")
    path = None if out is None else storage.destination("out", out, overwrite)
    parts = [_averages(run if isinstance(run, xr.Dataset) else storage.load_quietly(run)) for run in runs]
    names = [
        f"run {k + 1}" if isinstance(run, xr.Dataset) else repr(os.fspath(run)) for k, run in enumerate(runs)
    ]
    for name, part in zip(names, parts, strict=True):
        _check_part(name, part, names[0], parts[0])
    seeds = [int(seed) for part in parts for seed in np.ravel(part.attrs["seed"])]
    if repeated := [seed for seed, count in Counter(seeds).items() if count > 1]:
        raise ValueError(
            f"runs: seed={repeated[0]} occurs more than once. Such runs share their random numbers, "
            "so the errors would come out too small; give each run its own seed"
        )
    merged = storage.keep(_pooled(parts).assign_attrs(_attributes(parts, seeds)), path, overwrite)
    if not merged["stationary"].all():
        checks.warn(
            "some of the runs are unfinished or do not look stationary; pooling does not shrink their bias"
        )
    return merged


def _averages(run: xr.Dataset) -> xr.Dataset:
    return run.drop_vars(configurations.NAMES, errors="ignore") if run.attrs.get("final") else run


def _check_part(name: str, part: xr.Dataset, first_name: str, first: xr.Dataset) -> None:
    if part.attrs.get("method") not in ("simulate", "merge") or "block_weight" not in part:
        raise ValueError(f"runs: {name} has no block means; use whole results of simulate or merge")
    found = list(model_differences(part, first))
    for axis, setting in (("r", "r_max or bin_width"), ("q", "modes"), ("lag", "list of lags")):
        if not np.array_equal(part.coords.get(axis, ()), first.coords.get(axis, ())):
            found.append(f"it has another {setting}")
    if (theirs := part.attrs.get("observables")) != (ours := first.attrs.get("observables")):
        found.append(f"its observables are {theirs}, not {ours}")
    if not found and set(part.data_vars) != set(first.data_vars):
        found.append("it has other variables")
    if found:
        raise ValueError(
            f"runs: {name} does not match {first_name} ({'; '.join(found)}); merge like with like"
        )
    if part["R"].isnull().any():
        raise ValueError(f"runs: {name} has points that are not measured yet; resume it first")
    if not np.allclose(part["block_weight"].sum("block"), 1):
        raise ValueError(f"runs: {name} lacks some of its blocks; use whole results of simulate or merge")


def _pooled(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    def joined(name: str, dim: str) -> xr.Variable:
        return xr.Variable.concat([part[name].variable for part in parts], dim)

    ladders = xr.Variable("run", [part.attrs["ladders"] for part in parts])
    amounts = joined("measured_time", "run") * ladders
    shares = amounts / amounts.sum("run")
    weight = xr.Variable.concat(
        [part["block_weight"].variable * shares[{"run": k}] for k, part in enumerate(parts)], "block"
    )
    variables = {name: getattr(joined(name, "run"), worst)("run") for name, worst in _WORST.items()}
    variables |= {
        "block_weight": weight,
        "measured_time": amounts.sum("run") / ladders.sum(),
        "sample_every": amounts.sum("run") / (amounts / joined("sample_every", "run")).sum("run"),
    }
    for name in (str(each).removesuffix("_blocks") for each in parts[0] if str(each).endswith("_blocks")):
        blocks = joined(f"{name}_blocks", "block")
        mean = (joined(name, "run") * shares).sum("run", skipna=False)
        if all(part.attrs["errors_from"] == "packs" for part in parts):
            scatter = (((blocks - mean) * weight).where(weight > 0, 0) ** 2).sum("block", skipna=False)
            variance = scatter / (1 - (weight**2).sum("block"))
        else:
            # Time blocks are correlated, which each run's own error allows for.
            variance = ((joined(f"{name}_err", "run") * shares) ** 2).sum("run", skipna=False)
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

    return provenance(
        {
            **{name: values(name)[0] for name in _SHARED if name in parts[0].attrs},
            "method": "merge",
            "ladders": sum(values("ladders")),
            "packs": sum(values("packs")),
            "time": float(np.average(values("time"), weights=values("ladders"))),
            "seed": seeds,
            **{name: values(name)[0] if len(set(values(name))) == 1 else "mixed" for name in _MAY_DIFFER},
        }
    )
