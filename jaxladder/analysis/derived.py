"""`derive`: any function of results, with its error."""

import json
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.analysis.jackknife import Jackknife
from jaxladder.analysis.pairing import LAYOUT, Paired
from jaxladder.analysis.resampled import Resampled
from jaxladder.results import labels, storage
from jaxladder.results.dataset import provenance
from jaxladder.results.names import named_alike, new_names, rate_names, renamed_in, with_new_names
from jaxladder.results.notation import where
from jaxladder.support import checks
from jaxladder.support.xla import x64

_NAME = re.compile(r"(?!block$|block_weight$|.*_(err|blocks)$)[A-Za-z][A-Za-z0-9_]{0,63}")
_GREATEST_BIAS = 0.5
"""In standard errors. For 1/x it is reached when x is two standard errors from 0."""
_NEGLIGIBLE = 1e-4


def derive(
    function: Callable[..., Any],
    *runs: xr.Dataset | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    r"""Any smooth function $f$ of one or more results, with its standard error from a jackknife over blocks.

    The function is called on the results, and once more for each block $k$, on the means without that block.
    With $n$ independent blocks of equal weight, the error is

    $$\sigma^2 = \frac{n-1}{n} \sum_k \left(f_{(k)} - \bar f\right)^2 ,$$

    where $\bar f$ is the mean of the $f_{(k)}$. Block $k$ is left out of all variables, points and runs at once, so
    the error allows for their correlations, including those between runs with one seed.

    Args:
        function: Takes a Dataset for each of `runs`, and returns a number, an array or a DataArray, or a dict or
            Dataset of those. It may use xarray, NumPy and SciPy. Each `x_err` stays fixed, and can weight a fit.
        *runs: Results or their files, whole or selected along anything but `block`. Exact results are constants.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.

    Returns:
        `value` and `value_err`, with the dimensions that the function gave, and `value_blocks`, with which the result
        can go into `derive` again. For a dict or Dataset, its names take the place of `value`. If all runs are exact,
        the error is 0 and there are no blocks.

    >>> from jaxladder import Lattice, simulate
    >>> run = simulate(Lattice(length=12, particles=3), time=2000, progress=False)
    >>> excess = derive(lambda run: run.density_u - run.density_d, run)
    >>> round(float(excess.value_err / run.density_u_err), 6)
    2.0
    """
    if not callable(function):
        raise ValueError(
            "function: give the function first, as in derive(lambda run: run.j_d / run.j_u, run)"
        )
    if not runs:
        raise ValueError("runs: give at least one result, after the function")
    subjects = [f"run {k + 1}" if len(runs) > 1 else "the run" for k in range(len(runs))]
    results = named_alike(list(map(_checked, runs, subjects)))
    path = storage.optional_destination(out, overwrite)

    paired = Paired(results) if any("block_weight" in result for result in results) else None
    mismatches = {mark: seed for seed, mark in paired.mismatches()} if paired else {}
    if seed := mismatches.get(LAYOUT):
        raise ValueError(
            f"runs: two of them share the random numbers of seed={seed}, in blocks that cannot be paired. Give them "
            "different seeds; or else merge like runs in one order of seeds, and use 16 packs or more in each"
        )
    arguments = [Resampled(result, paired) for result in results]
    rows = 1 + len(paired.jackknife.weights) if paired else 1
    from_all_blocks = _evaluated(function, arguments, 0)
    renamed = _names_that_give_way(from_all_blocks, results)
    found = [_as_dataset(from_all_blocks, renamed)]
    found += [_as_dataset(_evaluated(function, arguments, row), renamed) for row in range(1, rows)]
    result, messages = _summary(found, [with_new_names(each, renamed) for each in results], paired)
    storage.keep(result, path, overwrite)
    messages += _lost_errors(function, arguments, renamed, result)
    for message in (*messages, *_doubts(results, subjects, mismatches)):
        checks.warn(message)
    return result


def _checked(run: Any, subject: str) -> xr.Dataset:
    run = storage.load(run) if isinstance(run, str | os.PathLike) else run
    if not isinstance(run, xr.Dataset):
        raise ValueError(
            f"runs: {subject} is a {type(run).__name__}; give each result or file as an argument of its own, "
            "and pick variables inside the function"
        )
    if "block_weight" in run:
        total = run["block_weight"].sum("block") if "block" in run["block_weight"].dims else np.nan
        if not (np.isclose(total, 1) | np.equal(total, 0)).all():
            raise ValueError(
                f"runs: {subject} lacks some of its blocks, or has others; keep them all, and use merge to pool runs"
            )
        if run.attrs.get("errors_from", "packs") != "packs" and "block_window" not in run.attrs:
            labels.require(run, ["measured_time", "relaxation_time", "packs", "method"], f"runs: {subject}")
    return run


def _lost_errors(
    function: Callable[..., Any],
    arguments: Sequence[Resampled],
    renamed: Mapping[str, str],
    result: xr.Dataset,
) -> Iterator[str]:
    """Yield a warning for each value that looks exact, but rests on means whose errors the blocks do not show."""
    if not any(argument.unseen_errors for argument in arguments):
        return
    try:
        with warnings.catch_warnings(action="ignore"):
            returned = _evaluated(function, [argument.shifted() for argument in arguments], 0)
        shifted = _as_dataset(returned, renamed)
        shifts = {str(name): abs(shifted[name] - result[name]) for name in shifted}
    except Exception:
        return  # The function is the user's, and need not work on means that no run gave.
    for name, shift in shifts.items():
        looks_exact = result[f"{name}_err"] < _NEGLIGIBLE * shift
        # A value with no error at all has a warning already.
        if looks_exact.any() and (result[f"{name}_err"] > 0).any():
            yield (
                f"{name!r} rests on means that never varied{where(looks_exact)}, so its error there is no evidence. "
                "Those means have errors for events too rare to be seen, and blocks cannot pass these on"
            )


def _evaluated(function: Callable[..., Any], arguments: Sequence[Resampled], row: int) -> Any:
    """Return what the function gives for one row of the jackknife."""
    try:
        with x64():  # The samples differ by too little for JAX's usual 32 bits.
            returned = function(*(argument[row] for argument in arguments))
    except Exception as error:
        asked = re.findall(r"['\"](\w+)['\"]", str(error).partition(".")[0])
        lost = [name for argument in arguments for name in asked if name in argument.withheld]
        if lost and isinstance(error, AttributeError | KeyError):
            raise ValueError(
                f"function: it reads {lost[0]!r}, which has no block means of its own, so its error would be lost. "
                "Compute it inside the function, from a whole result of simulate or merge. If it is a constant, make "
                "it a coordinate"
            ) from None
        if row:
            error.add_note(
                "derive: the function worked on the whole results, and failed with a block left out"
            )
        raise
    return returned


def _names_that_give_way(returned: Any, results: Sequence[xr.Dataset]) -> dict[str, str]:
    """Return new names for the rates and labels that are called like a value that the function did not name."""
    if isinstance(returned, Mapping):
        return {}
    needed = ["value", "value_err", "value_blocks"]
    if not isinstance(returned, xr.DataArray):
        needed += map(str, _as_array("value", returned).dims)
    taken = {name for result in results for name in (*result.coords, *labels.sweep_dims(result))}
    rates = [rate for result in results for rate in rate_names(result)]
    return new_names(needed, taken, rates)


def _as_dataset(returned: Any, renamed: Mapping[str, str]) -> xr.Dataset:
    if isinstance(returned, xr.DataArray):
        own_labels = {*returned.coords, *returned.dims}
        returned = returned.rename({old: new for old, new in renamed.items() if old in own_labels})
    named = returned if isinstance(returned, Mapping) else {"value": returned}
    if not named:
        raise ValueError("function: it returns no values")
    arrays = [_as_array(name, value) for name, value in named.items()]
    used = {str(label) for array in arrays for label in (*array.coords, *array.dims)}
    if taken := used & {name + ending for name in named for ending in ("", "_err", "_blocks")}:
        raise ValueError(f"function: {taken.pop()!r} is a coordinate too; give the value another name")
    return xr.merge(arrays, compat="minimal", join="outer", combine_attrs="drop")


def _as_array(name: Any, value: Any) -> xr.DataArray:
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        advice = "name its values with up to 64 letters, digits and _, and leave errors and blocks to derive"
        raise checks.refusal("function", name, advice)
    try:
        numbers = np.array(value)
    except ValueError:
        numbers = np.array(None)
    if numbers.dtype.kind not in "iuf" or not numbers.size:
        raise ValueError(
            f"function: as {name!r} it returns {numbers.dtype} of shape {numbers.shape}; return real numbers, and "
            "use a dict for values of several shapes. Arrays with no labels in common give an empty one"
        )
    dims = [f"{name}_dim_{axis}" for axis in range(numbers.ndim)]
    if isinstance(value, xr.DataArray):
        dims = list(map(str, value.dims))
        if "block" in dims:
            raise ValueError(f"function: {name!r} has a dimension 'block'; give that another name")
    coords = value.coords if isinstance(value, xr.DataArray) else None
    return xr.DataArray(numbers.astype(float), coords, dims, name)


def _summary(
    found: Sequence[xr.Dataset], results: Sequence[xr.Dataset], paired: Paired | None
) -> tuple[xr.Dataset, list[str]]:
    """The result and its warnings, from the function's values in the rows of the jackknife."""
    whole = found[0]
    for other in found[1:]:
        shapes = [{name: array.sizes for name, array in each.items()} for each in (whole, other)]
        if shapes[0] != shapes[1] or not all(
            whole[dim].variable.equals(other[dim].variable) for dim in whole.dims
        ):
            raise ValueError(
                "function: the names, shapes or labels of its values change when a block is left out; "
                "choose windows and masks beforehand, outside the function"
            )
    swept = list(dict.fromkeys(dim for result in results for dim in labels.sweep_dims(result)))
    variables: dict[str, Any] = {}
    own, messages = {}, list[str]()
    for name in map(str, whole):
        outer = [dim for dim in swept if dim in whole[name].dims]
        own[name] = [str(dim) for dim in whole[name].dims if dim not in swept]
        dims = [*outer, *own[name]]
        samples = np.array([each[name].variable.transpose(*dims).values for each in found])
        if paired:
            variables |= paired.variables(name, samples, outer, own[name])
            error = variables[f"{name}_err"][1]
            messages += _roughness(whole[name].transpose(*dims), samples, error, paired.jackknife)
        else:
            variables |= {name: (dims, samples[0]), f"{name}_err": (dims, np.zeros(samples.shape[1:]))}
    attrs = {"method": "derive", "derived": json.dumps(own)}
    if models := sorted({result.attrs["model"] for result in results if "model" in result.attrs}):
        attrs["model"] = " and ".join(models)
    for name in ("rates", "lanes"):  # A gas's own names, which its coordinates have.
        if words := [word for result in results for word in str(result.attrs.get(name, "")).split()]:
            attrs[name] = " ".join(dict.fromkeys(words))
    if renamed := {old: new for result in results for old, new in renamed_in(result).items()}:
        attrs["renamed"] = json.dumps(renamed)
    if paired:
        variables["block_weight"] = "block", paired.weights
        attrs |= paired.attrs
    result = xr.Dataset(variables, whole.coords, provenance(attrs))
    # A function that returns plain numbers has dropped the parameters.
    shared = {
        name: coord.variable
        for name, coord in results[0].coords.items()
        if not coord.ndim and name not in result.variables and name not in result.dims
        if all(name in each.coords and coord.variable.equals(each[name].variable) for each in results)
    }
    return result.assign_coords(shared), messages


def _roughness(
    value: xr.DataArray, samples: np.ndarray, error: np.ndarray, jackknife: Jackknife
) -> Iterator[str]:
    """A jackknife is right where the function is nearly linear over the range of the noise."""
    finite = np.isfinite(samples[0])
    if finite.any() and (samples == samples[0])[:, finite].all():
        yield (
            f"{value.name!r} stays the same whichever block is left out, so its error is 0. That is wrong if the "
            "function goes in steps, reads results other than its arguments, or rests on means that never varied"
        )
    if (lost := finite & ~np.isfinite(error)).any():
        yield f"{value.name!r} has no error{where(value.copy(data=lost))}: without some block it is not finite"
    with np.errstate(invalid="ignore"):
        bias = abs(jackknife.bias(samples))
    if (bent := bias > _GREATEST_BIAS * error + 1e-11 * abs(samples[0]) + 1e-14).any():
        yield (
            f"{value.name!r} is far from linear within the noise{where(value.copy(data=bent))}, as for a ratio with "
            "a denominator near 0, so neither it nor its error can be trusted there; run longer"
        )


def _doubts(
    results: Sequence[xr.Dataset], subjects: Sequence[str], mismatches: Mapping[str, str]
) -> Iterator[str]:
    for result, subject in zip(results, subjects, strict=True):
        if "stationary" in result and (unsettled := result["stationary"] == 0).any():
            yield f"{subject} is unfinished or does not look stationary{where(unsettled)}; no error covers that bias"
        if "errors_reliable" in result and (doubtful := result["errors_reliable"] == 0).any():
            yield f"{subject} may have errors that are too small{where(doubtful)}, and so may what is derived from it"
    for mark, seed in list(mismatches.items())[:1]:
        yield (
            f"two of the runs have seed={seed}, and with {mark} they may share random numbers between blocks that "
            "are not paired, so the error may be wrong. Give separate calls different seeds, and select the points "
            "of one sweep inside the function"
        )
