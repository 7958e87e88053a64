"""The wording of warnings about a result: what is doubtful, at which points, and what to do.

The masks in this file have the dimensions of the sweep, and `where(mask)` names their points in a message.
"""

import math
import shlex
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from jaxladder.analysis.stationarity import DRIFT_LIMIT, RESOLVED
from jaxladder.engine.choices import ENOUGH_PACKS
from jaxladder.models import LadderPoint, Point
from jaxladder.results.labels import species_of, sweep_dims
from jaxladder.results.notation import printable, where
from jaxladder.run.estimating.targets import never_varied, next_total_time
from jaxladder.run.planning.options import Options
from jaxladder.run.planning.precision import Targets
from jaxladder.support.variables import function_names


def doubts(run: xr.Dataset, points: Sequence[Point], options: Options) -> Iterator[str]:
    """Yield a warning for each reason to doubt the result of `simulate` or `relax`."""
    if options.is_relaxation:
        yield from _few_packs(run)
        yield from _doubtful_functions_of_relaxation(run)
        return
    yield from _no_estimates(run)
    yield from _not_yet_judged(run)
    yield from _not_stationary(run)
    yield from _unreliable_errors(run)
    yield from _jams(run, points)
    yield from _without_evidence(run, points, options.targets, options.selection.varying)
    yield from _missed_targets(run, options.targets)


def how_far(run: xr.Dataset, path: Path | None, by_signal: bool) -> str:
    """Return a note on what an unfinished run has done, and how to go on."""
    stopped = "jaxladder: stopped" if by_signal else "jaxladder: stopped for wall_time"
    done = _time_done(run)
    if path is None:
        return f"{stopped}. {done} Nothing was saved; only a run with out= (--out) can go on."
    advice = "repeat the call"
    # A file cannot hold the user's functions, so it alone is enough only for a run without any.
    if not function_names(run.attrs):
        advice = f"run `jaxladder resume {printable(shlex.quote(str(path)))}`, or {advice}"
    return f"{stopped}, and saved in {str(path)!r}. {done} To go on, {advice}."


def _time_done(run: xr.Dataset) -> str:
    least = f"{run['measured_time'].min():.3g}"
    most = f"{run['measured_time'].max():.3g}"
    times = [least] if least == most else [least, most]
    if "times" in run.attrs:
        return f"Its estimates go up to t={' or '.join(times)}, of {run.attrs['time']:g}."
    precision = run.attrs.get("precision")
    goal = f"the precision {precision}" if precision else f"time={run.attrs['time']:g}"
    return f"It has measured for a time of {' to '.join(times)}, on its way to {goal}."


# Doubts about `simulate`.


def _no_estimates(run: xr.Dataset) -> Iterator[str]:
    lacking = ~_has_estimates(run)
    if not lacking.any():
        return
    has_begun_measuring = (run["measured_time"].where(lacking) > 0).any()
    moment = "when too little was measured" if has_begun_measuring else "before the burn-in was over"
    yield (
        f"there are no estimates yet{where(lacking)}: the run stopped "
        f"{moment}. Go on with it, or allow a longer wall_time."
    )


def _not_yet_judged(run: xr.Dataset) -> Iterator[str]:
    unjudged = _has_estimates(run) & ~run["stationary"] & run["advised_burn_in"].isnull()
    if unjudged.any():
        yield (
            f"it is too early to say whether the run is stationary{where(unjudged)}, since it had no burn-in. "
            "Results may be biased by more than their errors."
        )


def _not_stationary(run: xr.Dataset) -> Iterator[str]:
    unsettled = _has_estimates(run) & ~run["stationary"] & run["advised_burn_in"].notnull()
    if not unsettled.any():
        return
    worst = run.isel(run["advised_burn_in"].where(unsettled).argmax(...)) if unsettled.ndim else run
    drift = worst["drift"].item()
    if drift >= DRIFT_LIMIT:
        evidence = f"the averages still drift, by {drift:.2g} standard errors"
    else:
        evidence = f"the slowest mode relaxes in about {worst['relaxation_time'].item():.2g} or more"
    burn_in = worst["burn_in"].item()
    advised = _rounded_up(worst["advised_burn_in"].item())
    yield (
        f"the run does not look stationary{where(unsettled)}: after a burn-in of {burn_in:.3g}, "
        f"{evidence}. Results may be biased by more than their errors. Try burn_in={advised} or more; "
        "fewer ladders for a longer time make that cheaper."
    )


def _unreliable_errors(run: xr.Dataset) -> Iterator[str]:
    doubtful = _has_estimates(run) & ~run["errors_reliable"]
    if not doubtful.any():
        return
    longest_relaxation_time = run["relaxation_time"].where(doubtful, 0).max().item()
    least_time = RESOLVED * longest_relaxation_time / run.attrs["packs"]
    advice = f"Use time={_rounded_up(2 * least_time)} or more" if run.attrs["finished"] else "Go on with it"
    yield (
        f"the errors may be too small{where(doubtful)}: they come from time blocks, and the run is short "
        f"against its slowest mode. {advice}, or use at least {ENOUGH_PACKS} packs."
    )


def _jams(run: xr.Dataset, points: Sequence[Point]) -> Iterator[str]:
    if points[0].leaves_out_jams:
        return
    # That nothing moves on an empty or a full lattice is no news.
    is_frozen = _by_point(run, [point.is_frozen for point in points])
    jams = (run["jammed"] > 0) & ~is_frozen
    if jams.any():
        jammed_fraction = run["jammed"].where(jams).max().item()
        yield (
            f"the model jams{where(jams)}: in up to {100 * jammed_fraction:.3g}% of the ladders nothing "
            "can move any more. The means include those, and so depend on the start and perhaps on the time."
        )


def _without_evidence(
    run: xr.Dataset, points: Sequence[Point], targets: Targets, varying: Sequence[str]
) -> Iterator[str]:
    """Yield a warning for each of R, the targets and the user's functions that never varied, or is not finite.

    `varying` names the user's functions that are known to be no constants.
    """
    functions = function_names(run.attrs)
    has_estimates = _has_estimates(run)
    r_must_vary = [_r_must_vary(point) for point in points]
    names = [*targets, *functions]
    if any(r_must_vary):
        names.insert(0, "R")

    for name in dict.fromkeys(names):
        value = run[name]
        own_dims = _own_dims(run, name)
        is_nan = has_estimates & value.isnull().any(own_dims)
        if name in functions and is_nan.any():
            yield _not_finite(name, is_nan)
            continue
        blocks = run[f"{name}_blocks"]
        spread = blocks.max("block") - blocks.min("block")
        is_constant = has_estimates & (never_varied(value, spread) | value.isnull()).all(own_dims)
        if name in targets or name in varying:
            suspect = is_constant
        elif name in functions:
            # A function may well be constant. But an event too rare for the trial configurations leaves a 0.
            suspect = is_constant & (value == 0).all(own_dims)
        else:
            # This is R. A run that is not stationary has its own warning.
            suspect = is_constant & run["stationary"] & _by_point(run, r_must_vary)
        if suspect.any():
            yield _never_varied(run, name, suspect, "use more ladders or a longer time")


def _r_must_vary(point: Point) -> bool:
    """Return whether lane changes are sure to happen, which only the paper's models can say of themselves."""
    return isinstance(point, LadderPoint) and point.can_change_lane and not point.start_dependence


def _missed_targets(run: xr.Dataset, targets: Targets) -> Iterator[str]:
    if not run.attrs["finished"]:
        return
    for name, target in targets.items():
        worst_by_point = run[f"{name}_err"].fillna(0).max(_own_dims(run, f"{name}_err"))
        missed = worst_by_point > target
        if missed.any():
            error = worst_by_point.max().item()
            needed_time = min(next_total_time(run.attrs["time"], error / target), 1e300)
            yield (
                f"the cap of time={run.attrs['time']:g} came before the precision{where(missed)}: the error of "
                f"{name} is {error:.2g}, not {target:g}. Allow about time={_rounded_up(needed_time)}; "
                "a run with out= goes on from where it is."
            )


# Doubts about `relax`.


def _few_packs(run: xr.Dataset) -> Iterator[str]:
    packs = run.attrs["packs"]
    if packs < ENOUGH_PACKS:
        percent = 100 / math.sqrt(2 * (packs - 1))
        yield (
            f"the errors come from only {packs} packs, and so are themselves uncertain by "
            f"{percent:.0f}%. Use at least {ENOUGH_PACKS}: more ladders, or a smaller pack."
        )


def _doubtful_functions_of_relaxation(run: xr.Dataset) -> Iterator[str]:
    if not run.attrs["finished"]:
        return
    for name in function_names(run.attrs):
        own_dims = _own_dims(run, name)
        is_nan = run[name].isnull().any(own_dims)
        # An event too rare for the trial configurations leaves a 0, and no error.
        is_always_zero = ((run[name] == 0) & (run[f"{name}_err"] == 0)).all(own_dims)
        if is_nan.any():
            yield _not_finite(name, is_nan)
        elif run.attrs["time"] > 0 and is_always_zero.any():
            yield _never_varied(run, name, is_always_zero, "use more ladders")


# Shared by both.


def _not_finite(name: str, is_nan: xr.DataArray) -> str:
    return (
        f"{name} is NaN{where(is_nan)}: on some configuration its function gave NaN, or a value that is "
        "infinite or too large to sum. Guard it, as with jnp.where."
    )


def _never_varied(run: xr.Dataset, name: str, suspect: xr.DataArray, advice: str) -> str:
    has_bound = (run[f"{name}_err"].where(suspect) > 0).any()
    verdict = "its error is only a rough bound" if has_bound else "its error of 0 is no evidence"
    letters = species_of(run)
    if letters and name in function_names(run.attrs):
        numbers = ", ".join(f"{letter} is {number}" for number, letter in enumerate(letters, start=1))
        advice += f". In an occupancy, species are numbers: {numbers}"
    return (
        f"{name} never varied{where(suspect)}, so {verdict}: whatever changes it was too rare to be seen. "
        f"Unless you know it to be constant, {advice}."
    )


def _own_dims(run: xr.Dataset, name: str) -> list[Hashable]:
    """Return a variable's dimensions, less those of the sweep."""
    return [dim for dim in run[name].dims if dim not in sweep_dims(run)]


def _has_estimates(run: xr.Dataset) -> xr.DataArray:
    return run["block_weight"].notnull().any("block")


def _by_point(run: xr.Dataset, flags: Sequence[bool]) -> np.ndarray:
    """Return one flag for each point, in the shape of the sweep."""
    return np.reshape(flags, run["stationary"].shape)


def _rounded_up(time: float) -> str:
    """Return a time as text, rounded up to one significant digit."""
    unit = 10.0 ** math.floor(math.log10(time))
    return f"{math.ceil(time / unit) * unit:g}"
