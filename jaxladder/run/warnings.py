"""The wording of warnings about a result: what is doubtful, where, and what to do."""

import math
import shlex
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from jaxladder.analysis.stationarity import DRIFT_LIMIT, RESOLVED
from jaxladder.engine.choices import ENOUGH_PACKS
from jaxladder.models import LadderPoint, Point
from jaxladder.results.labels import sweep_dims
from jaxladder.results.notation import printable, where
from jaxladder.run.precision import Targets, never_varied, next_total_time
from jaxladder.support.variables import function_names


def how_far(run: xr.Dataset, path: Path | None, by_signal: bool) -> str:
    """What an unfinished run has done, and how to go on."""
    times = dict.fromkeys(f"{each:.3g}" for each in (run["measured_time"].min(), run["measured_time"].max()))
    goal = (
        f"the precision {run.attrs['precision']}"
        if "precision" in run.attrs
        else f"time={run.attrs['time']:g}"
    )
    done = f"It has measured for a time of {' to '.join(times)}, on its way to {goal}."
    if "times" in run.attrs:
        done = f"Its estimates go up to t={' or '.join(times)}, of {run.attrs['time']:g}."
    stopped = "jaxladder: stopped" if by_signal else "jaxladder: stopped for wall_time"
    if path is None:
        return f"{stopped}. {done} Nothing was saved; only a run with out= (--out) can go on."
    command = f"run `jaxladder resume {printable(shlex.quote(str(path)))}`, or " * (
        not function_names(run.attrs)
    )
    return f"{stopped}, and saved in {str(path)!r}. {done} To go on, {command}repeat the call."


def after_run(
    run: xr.Dataset, points: Sequence[Point], targets: Targets, varying: Sequence[str]
) -> Iterator[str]:
    measured = _measured(run)
    if not measured.all():
        begun = (run["measured_time"].where(~measured) > 0).any()
        reason = "too little was measured" if begun else "the burn-in was over"
        yield (
            f"there are no estimates yet{where(~measured)}: the run stopped "
            f"{'when' if begun else 'before'} {reason}. Go on with it, or allow a longer wall_time."
        )
    unsettled, judged = measured & ~run["stationary"], run["advised_burn_in"].notnull()
    if (unjudged := unsettled & ~judged).any():
        yield (
            f"it is too early to say whether the run is stationary{where(unjudged)}, since it had no burn-in. "
            "Results may be biased by more than their errors."
        )
    if (unsettled := unsettled & judged).any():
        worst = run.isel(run["advised_burn_in"].where(unsettled).argmax(...)) if unsettled.ndim else run
        drift, burn_in = worst["drift"].item(), worst["burn_in"].item()
        if drift >= DRIFT_LIMIT:
            evidence = f"the averages still drift, by {drift:.2g} standard errors"
        else:
            evidence = f"the slowest mode relaxes in about {worst['relaxation_time'].item():.2g} or more"
        advised = _round_up(worst["advised_burn_in"].item())
        yield (
            f"the run does not look stationary{where(unsettled)}: after a burn-in of {burn_in:.3g}, "
            f"{evidence}. Results may be biased by more than their errors. Try burn_in={advised} or more; "
            "fewer ladders for a longer time make that cheaper."
        )
    if (doubtful := measured & ~run["errors_reliable"]).any():
        time = RESOLVED * run["relaxation_time"].where(doubtful, 0).max().item() / run.attrs["packs"]
        advice = f"Use time={_round_up(2 * time)} or more" if run.attrs["finished"] else "Go on with it"
        yield (
            f"the errors may be too small{where(doubtful)}: they come from time blocks, and the run is short "
            f"against its slowest mode. {advice}, or use at least {ENOUGH_PACKS} packs."
        )
    frozen = np.reshape([point.is_frozen for point in points], measured.shape)
    if points[0].kind == "gas" and (jams := (run["jammed"] > 0) & ~frozen).any():
        jammed_fraction = run["jammed"].where(jams).max().item()
        yield (
            f"the model jams{where(jams)}: in up to {100 * jammed_fraction:.3g}% of the ladders nothing "
            "can move any more. The means include those, and so depend on the start and perhaps on the time."
        )
    yield from _without_evidence(run, points, targets, varying)
    for name, target in targets.items() if run.attrs["finished"] else ():
        errors = run[f"{name}_err"]
        greatest = errors.fillna(0).max([dim for dim in errors.dims if dim not in sweep_dims(run)])
        if (missed := greatest > target).any():
            error = greatest.max().item()
            time = min(next_total_time(run.attrs["time"], error / target), 1e300)
            yield (
                f"the cap of time={run.attrs['time']:g} came before the precision{where(missed)}: the error of "
                f"{name} is {error:.2g}, not {target:g}. Allow about time={_round_up(time)}; "
                "a run with out= goes on from where it is."
            )


def after_relaxation(run: xr.Dataset) -> Iterator[str]:
    if (packs := run.attrs["packs"]) < ENOUGH_PACKS:
        yield (
            f"the errors come from only {packs} packs, and so are themselves uncertain by "
            f"{100 / math.sqrt(2 * (packs - 1)):.0f}%. Use at least {ENOUGH_PACKS}: more ladders, or a smaller pack."
        )
    for name in function_names(run.attrs) if run.attrs["finished"] else ():
        own = _own_dims(run, name)
        lost = run[name].isnull().any(own)
        # An event that is too rare even for the probes leaves a 0, and no error.
        unseen = ((run[name] == 0) & (run[f"{name}_err"] == 0)).all(own)
        if lost.any():
            yield _not_finite(name, lost)
        elif run.attrs["time"] > 0 and unseen.any():
            yield _never_varied(run, name, unseen, "use more ladders")


def _not_finite(name: str, lost: xr.DataArray) -> str:
    return (
        f"{name} is NaN{where(lost)}: on some configuration its function gave NaN, or a value that is "
        "infinite or too large to sum. Guard it, as with jnp.where."
    )


def _without_evidence(
    run: xr.Dataset, points: Sequence[Point], targets: Targets, varying: Sequence[str]
) -> Iterator[str]:
    """Yield a warning for each of R, the targets and the user's functions that never varied, or is not finite.

    `varying` names the user's functions that are known to be no constants.
    """
    functions, stationary, measured = function_names(run.attrs), run["stationary"], _measured(run)
    lanes_can_change = [
        isinstance(each, LadderPoint) and each.can_change_lane and not each.start_dependence
        for each in points
    ]
    names = ["R"] if any(lanes_can_change) else []
    for name in dict.fromkeys([*names, *targets, *functions]):
        value, blocks, own = run[name], run[f"{name}_blocks"], _own_dims(run, name)
        lost = measured & value.isnull().any(own)
        if name in functions and lost.any():
            yield _not_finite(name, lost)
            continue
        spread = blocks.max("block") - blocks.min("block")
        constant = measured & (never_varied(value, spread) | value.isnull()).all(own)
        if name in targets or name in varying:
            suspect = constant
        elif name in functions:
            # An event that is too rare even for the probes leaves a 0.
            suspect = constant & (value == 0).all(own)
        else:
            # An unsettled run has its own warning.
            suspect = constant & stationary & np.reshape(lanes_can_change, stationary.shape)
        if suspect.any():
            yield _never_varied(run, name, suspect, "use more ladders or a longer time")


def _never_varied(run: xr.Dataset, name: str, suspect: xr.DataArray, advice: str) -> str:
    has_bound = (run[f"{name}_err"].where(suspect) > 0).any()
    verdict = "its error is only a rough bound" if has_bound else "its error of 0 is no evidence"
    return (
        f"{name} never varied{where(suspect)}, so {verdict}: whatever changes it was too rare to be seen. "
        f"Unless you know it to be constant, {advice}."
    )


def _own_dims(run: xr.Dataset, name: str) -> list[Hashable]:
    """Return a variable's dimensions, less those of the sweep."""
    return [dim for dim in run[name].dims if dim not in sweep_dims(run)]


def _measured(run: xr.Dataset) -> xr.DataArray:
    return run["block_weight"].notnull().any("block")


def _round_up(time: float) -> str:
    digit = 10.0 ** math.floor(math.log10(time))
    return f"{math.ceil(time / digit) * digit:g}"
