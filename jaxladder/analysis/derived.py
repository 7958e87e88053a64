"""`derive`: any function of results, with its error.

The user's function is called once for each row of a jackknife (jackknife.py) that spans all the results (pairing.py).
resampled.py makes its arguments, and returned.py checks its values.
"""

import json
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.analysis.jackknife import Jackknife, has_time_blocks
from jaxladder.analysis.pairing import Paired
from jaxladder.analysis.resampled import Resampled
from jaxladder.analysis.returned import as_dataset, names_that_give_way, require_same_form
from jaxladder.analysis.streams import LAYOUT
from jaxladder.models import further
from jaxladder.results import labels, storage
from jaxladder.results.dataset import provenance
from jaxladder.results.names import named_alike, renamed_in, with_new_names
from jaxladder.results.notation import where
from jaxladder.support import checks
from jaxladder.support.xla import x64

_GREATEST_BIAS = 0.5
"""The bias, in standard errors, above which there is a warning. 1/x has it when x is two errors from 0."""
_NEGLIGIBLE = 1e-4
"""An error that is a smaller fraction of what it should be makes a value look exact."""


def derive(
    function: Callable[..., Any],
    *runs: xr.Dataset | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    r"""Return any smooth function $f$ of one or more results, with its standard error from a jackknife over blocks.

    The function is called on the results, and once more for each block $k$, on the means without that block.
    With $n$ independent blocks of equal weight, the error is

    $$\sigma^2 = \frac{n-1}{n} \sum_k \left(f_{(k)} - \bar f\right)^2 ,$$

    where $\bar f$ is the mean of the $f_{(k)}$. Block $k$ is left out of all variables, points and runs at once, so
    the error allows for their correlations, including those between runs with one seed. Blocks count by their
    `block_weight`. Where they are stretches of time, the covariances of neighbours are added. The stored stretches are
    coarser than those behind the run's own errors, so the two errors then differ a little.

    Runs with one seed may differ in rates, density, `ladders`, `pack`, `time` and burn-in. In these cases their shared
    random numbers may lie in blocks that cannot be matched, and the cure is a seed for each call:

    - It warns if they have the same N on rings of different lengths.
    - It warns if both have a zero rate, or both are relaxations from equilibrium, and they differ in size, `ladders`
      or `pack`.
    - It warns if they have the same number of packs, below 16, and differ in size, rates, burn-in or `time`.
    - It refuses them if they have different numbers of packs, and one has fewer than 16.
    - It refuses merged runs in which that seed stands at different places, or after different numbers of blocks.

    Results that `xarray.concat` has joined keep only the first one's seed, and escape these checks. So do two merges
    with the same seeds and as many blocks in all, if their parts differ in size.

    Args:
        function: Takes a Dataset for each of `runs`, and returns a number, an array or a DataArray, or a dict or
            Dataset of those. It may use xarray, NumPy and SciPy. Each `x_err` stays fixed, and can weight a fit.
        *runs: Results or their files, whole or selected along anything but `block`. Exact results are constants.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.

    Returns:
        `value` and `value_err`, with the dimensions that the function gave, and `value_blocks`, with which the result
        can go into `derive` again. For a dict or Dataset, its names take the place of `value`. If all runs are exact,
        the error is 0 and there are no blocks. A plain array lies along `value_dim_0`, `value_dim_1` and so on.
        Names have up to 64 letters, digits and underscores.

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
    subjects = ["the run"] if len(runs) == 1 else [f"run {place + 1}" for place in range(len(runs))]
    results = named_alike([_checked(run, subject) for run, subject in zip(runs, subjects, strict=True)])
    path = storage.optional_destination(out, overwrite)

    has_blocks = any("block_weight" in result for result in results)
    paired = Paired(results) if has_blocks else None
    seed_warnings = _check_seeds(paired) if paired else []
    arguments = [Resampled(result, paired) for result in results]

    from_all_blocks = _evaluated(function, arguments, row=0)
    renamed = names_that_give_way(from_all_blocks, results)
    rows = [as_dataset(from_all_blocks, renamed)]
    blocks = len(paired.jackknife.weights) if paired else 0
    for row in range(1, blocks + 1):
        rows.append(as_dataset(_evaluated(function, arguments, row), renamed))
    require_same_form(rows)

    derived, messages = _summary(rows, [with_new_names(result, renamed) for result in results], paired)
    storage.save_if_asked(derived, path, overwrite)
    messages += _lost_errors(function, arguments, renamed, derived)
    for result, subject in zip(results, subjects, strict=True):
        messages += _doubts_about_run(result, subject)
    for message in messages + seed_warnings:
        checks.warn(message)
    return derived


# The arguments.


def _checked(run: Any, subject: str) -> xr.Dataset:
    """Return one of the `runs` as a Dataset, or refuse it. `subject` is what a message calls it."""
    if isinstance(run, str | os.PathLike):
        run = storage.load(run)
    if not isinstance(run, xr.Dataset):
        raise ValueError(
            f"runs: {subject} is a {type(run).__name__}; give each result or file as an argument of its own, "
            "and pick variables inside the function"
        )
    if "block_weight" not in run:
        return run
    if not _has_just_its_blocks(run["block_weight"]):
        raise ValueError(
            f"runs: {subject} lacks some of its blocks, or has others; keep them all, and use merge to pool runs"
        )
    if has_time_blocks(run) and "block_window" not in run.attrs:
        labels.require(run, ["measured_time", "relaxation_time", "packs", "method"], f"runs: {subject}")
    return run


def _has_just_its_blocks(weights: xr.DataArray) -> bool:
    """Return whether each point's weights add up to 1, or to 0 if it is not measured yet."""
    if "block" not in weights.dims:
        return False
    total = weights.sum("block")
    return bool((np.isclose(total, 1) | np.equal(total, 0)).all())


def _check_seeds(paired: Paired) -> list[str]:
    """Refuse runs that share random numbers in unpaired blocks. Return a warning if they only may do so."""
    seed_by_mark = {mismatch.mark: mismatch.seed for mismatch in paired.mismatches()}
    if not seed_by_mark:
        return []
    if LAYOUT in seed_by_mark:
        raise ValueError(
            f"runs: two of them share the random numbers of seed={seed_by_mark[LAYOUT]}, in blocks that cannot be "
            "paired. Give them different seeds; or else merge like runs in one order of seeds, and use 16 packs or "
            "more in each"
        )
    mark, seed = next(iter(seed_by_mark.items()))
    return [
        f"two of the runs have seed={seed}, and with {mark} they may share random numbers between blocks that "
        "are not paired, so the error may be wrong. Give separate calls different seeds, and select the points "
        "of one sweep inside the function"
    ]


def _evaluated(function: Callable[..., Any], arguments: Sequence[Resampled], row: int) -> Any:
    """Return what the function gives for one row of the jackknife."""
    try:
        with x64():  # The samples differ by too little for JAX's usual 32 bits.
            return function(*(argument[row] for argument in arguments))
    except Exception as error:
        withheld = _withheld_variable_behind(error, arguments)
        if withheld:
            raise ValueError(
                f"function: it reads {withheld!r}, which has no block means of its own, so its error would be lost. "
                "Compute it inside the function, from a whole result of simulate or merge. If it is a constant, make "
                "it a coordinate"
            ) from None
        if row:
            error.add_note(
                "derive: the function worked on the whole results, and failed with a block left out"
            )
        raise


def _withheld_variable_behind(error: Exception, arguments: Sequence[Resampled]) -> str | None:
    """Return the name of the withheld variable that the function failed to find, if that is what the error says."""
    if not isinstance(error, AttributeError | KeyError):
        return None
    # After its first sentence, xarray's message goes on to list the variables that do exist.
    first_sentence = str(error).partition(".")[0]
    quoted_names = re.findall(r"['\"](\w+)['\"]", first_sentence)
    for argument in arguments:
        for name in quoted_names:
            if name in argument.withheld:
                return name
    return None


# The result.


def _summary(
    rows: Sequence[xr.Dataset], results: Sequence[xr.Dataset], paired: Paired | None
) -> tuple[xr.Dataset, list[str]]:
    """Return the result and its warnings, from the function's values in each row of the jackknife."""
    estimates = rows[0]
    all_sweep_dims = list(dict.fromkeys(dim for result in results for dim in labels.sweep_dims(result)))
    variables: dict[str, Any] = {}
    own_dims_by_name = {}
    messages: list[str] = []
    for name in map(str, estimates):
        sweep_dims = [dim for dim in all_sweep_dims if dim in estimates[name].dims]
        own_dims = [str(dim) for dim in estimates[name].dims if dim not in all_sweep_dims]
        own_dims_by_name[name] = own_dims
        dims = sweep_dims + own_dims
        samples = np.array([row[name].variable.transpose(*dims).values for row in rows])
        if paired:
            variables |= paired.variables(name, samples, sweep_dims, own_dims)
            _, error = variables[f"{name}_err"]
            messages += _doubts_about_value(
                estimates[name].transpose(*dims), samples, error, paired.jackknife
            )
        else:
            variables[name] = dims, samples[0]
            variables[f"{name}_err"] = dims, np.zeros(samples.shape[1:])

    attrs = {"method": "derive", "derived": json.dumps(own_dims_by_name), **_inherited_attributes(results)}
    if paired:
        variables["block_weight"] = "block", paired.weights
        attrs |= paired.attrs
    derived = xr.Dataset(variables, estimates.coords, provenance(attrs))
    return _with_shared_parameters(derived, results), messages


def _inherited_attributes(results: Sequence[xr.Dataset]) -> dict[str, str]:
    """Return the attributes that name the results' models, and that explain the names of their coordinates."""
    attrs = {}
    models = sorted({result.attrs["model"] for result in results if "model" in result.attrs})
    if models:
        attrs["model"] = " and ".join(models)
    for attribute in ("rates", "lanes", "fillings", further.ATTRIBUTE):
        names = [name for result in results for name in str(result.attrs.get(attribute, "")).split()]
        if names:
            attrs[attribute] = " ".join(dict.fromkeys(names))
    renamed = {old: new for result in results for old, new in renamed_in(result).items()}
    if renamed:
        attrs["renamed"] = json.dumps(renamed)
    return attrs


def _with_shared_parameters(derived: xr.Dataset, results: Sequence[xr.Dataset]) -> xr.Dataset:
    """Add the single values that all results share. A function that returns plain numbers has dropped them."""
    shared = {}
    for name, coord in results[0].coords.items():
        if coord.ndim or name in derived.variables or name in derived.dims:
            continue
        if all(name in result.coords and coord.variable.equals(result[name].variable) for result in results):
            shared[name] = coord.variable
    return derived.assign_coords(shared)


# The warnings.


def _doubts_about_value(
    value: xr.DataArray, samples: np.ndarray, error: np.ndarray, jackknife: Jackknife
) -> Iterator[str]:
    """Yield a warning for each sign that the function is not nearly linear over the range of the noise."""
    is_finite = np.isfinite(samples[0])
    is_unchanged = samples == samples[0]
    if is_finite.any() and is_unchanged[:, is_finite].all():
        yield (
            f"{value.name!r} stays the same whichever block is left out, so its error is 0. That is wrong if the "
            "function goes in steps, reads results other than its arguments, or rests on means that never varied"
        )

    lacks_error = is_finite & ~np.isfinite(error)
    if lacks_error.any():
        places = where(value.copy(data=lacks_error))
        yield f"{value.name!r} has no error{places}: without some block it is not finite"

    with np.errstate(invalid="ignore"):
        bias = abs(jackknife.bias(samples))
    # The two small terms allow for rounding.
    is_biased = bias > _GREATEST_BIAS * error + 1e-11 * abs(samples[0]) + 1e-14
    if is_biased.any():
        places = where(value.copy(data=is_biased))
        yield (
            f"{value.name!r} is far from linear within the noise{places}, as for a ratio with "
            "a denominator near 0, so neither it nor its error can be trusted there; run longer"
        )


def _lost_errors(
    function: Callable[..., Any],
    arguments: Sequence[Resampled],
    renamed: Mapping[str, str],
    derived: xr.Dataset,
) -> Iterator[str]:
    """Yield a warning for each value that looks exact, but rests on means whose errors the blocks do not show.

    To find those values, the function is called once more, with such means moved by about their errors.
    """
    if not any(argument.unseen_errors for argument in arguments):
        return
    try:
        with warnings.catch_warnings(action="ignore"):
            returned = _evaluated(function, [argument.shifted() for argument in arguments], row=0)
        shifted = as_dataset(returned, renamed)
        shifts = {str(name): abs(shifted[name] - derived[name]) for name in shifted}
    except Exception:
        return  # The function is the user's, and need not work on means that no run gave.
    for name, shift in shifts.items():
        error = derived[f"{name}_err"]
        looks_exact = error < _NEGLIGIBLE * shift
        # A value with no error at all has a warning already.
        if looks_exact.any() and (error > 0).any():
            yield (
                f"{name!r} rests on means that never varied{where(looks_exact)}, so its error there is no evidence. "
                "Those means have errors for events too rare to be seen, and blocks cannot pass these on"
            )


def _doubts_about_run(result: xr.Dataset, subject: str) -> Iterator[str]:
    """Yield a warning for each of a run's own checks that it has failed."""
    # In a result of `equilibrium`, that variable says something else: whether the model would keep the measure.
    if "stationary" in result and result.attrs.get("method") != "equilibrium":
        unsettled = result["stationary"] == 0
        if unsettled.any():
            yield f"{subject} is unfinished or does not look stationary{where(unsettled)}; no error covers that bias"
    if "errors_reliable" in result:
        doubtful = result["errors_reliable"] == 0
        if doubtful.any():
            yield f"{subject} may have errors that are too small{where(doubtful)}, and so may what is derived from it"
