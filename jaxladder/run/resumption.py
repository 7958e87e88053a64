"""`resume`: rebuild the call that began a run from the run's own file, and repeat it."""

import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from jaxladder.engine.configurations import Starts
from jaxladder.models import points_of
from jaxladder.results import labels, storage
from jaxladder.results.model import model_of
from jaxladder.run.call import carry_out
from jaxladder.run.checkpoint import Checkpoint
from jaxladder.run.clock import Clock
from jaxladder.run.earlier import read, require_time
from jaxladder.run.hosts import Hosts
from jaxladder.run.options import DEFAULT_TIME_CAP
from jaxladder.run.runfile import RunFile
from jaxladder.support import checks
from jaxladder.support.variables import function_names

_SETTINGS = ("seed", "r_max", "bin_width", "modes")
_OWN_SETTINGS = {"simulate": ("time", "burn_in", "sample_every"), "relax": ("times",)}
_REPEAT = "repeat the call that began it"


def resume(
    path: str | os.PathLike[str],
    *,
    time: float | None = None,
    precision: Mapping[str, float] | None = None,
    wall_time: float | None = None,
    checkpoint_every: float = 300,
    distributed: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Go on with the run in a file, or extend it, with the settings that the file holds.

    Args:
        path: A file that `simulate` or `relax` wrote.
        time: A new total for the measured time. In a run with target errors, a new cap.
        precision: Target errors, which join the run's own or replace those of the same names.
        wall_time: As in `simulate`, like the remaining arguments.

    Returns:
        What the call that began the run returns, with these changes.
    """
    clock = Clock()
    clock.set(wall_time, checkpoint_every, saved=True)
    hosts = Hosts.join(checks.flag("distributed", distributed))
    with hosts.together():
        content = RunFile(storage.existing(path), False, {}).content() if hosts.is_lead else None
    prefix = f"path={os.fspath(path)!r}:"
    result, stored = read(hosts.from_lead(content or b""), prefix)
    attrs, extends = result.attrs, time is not None or precision is not None
    if (method := attrs.get("method")) not in ("simulate", "relax"):
        advice = "use a file of simulate or relax"
        if method == "merge":
            advice = "resume its parts, and merge them again"
        elif not attrs.get("finished", True):
            advice = f"to solve its missing points, {_REPEAT}"
        raise ValueError(
            f"{prefix} it holds a result of {method}, which has no ladders to go on from; {advice}"
        )
    if method == "relax" and extends:
        raise ValueError(
            f"{prefix} it holds a relaxation, whose times are fixed; for smaller errors, merge several seeds"
        )
    if (stored or attrs["format_version"] == 1) and attrs.get("finished", 1) and not extends:
        return result
    if not stored:
        raise ValueError(
            f"{prefix} it holds no ladders to go on from, like a copy or a selection that xarray saved, or a file "
            "of format 1; use the file that out= (--out) wrote, or merge this one with a run of another seed"
        )
    if names := function_names(attrs):
        raise ValueError(
            f"{prefix} its run measures your own functions ({', '.join(names)}), which no file can hold; {_REPEAT}"
        )
    settings = (*_SETTINGS, *_OWN_SETTINGS[method])
    labels.require(result, [*labels.parameter_names(result), "model", *settings], prefix[:-1])
    labels.require(
        result, ["true_density"] * ("density" in result) + ["table"] * (attrs["model"] == "gas"), prefix[:-1]
    )
    model = model_of(result)
    if "start" in attrs and len(stored.records) < len(points_of(model)):
        raise ValueError(f"{prefix} some of its points have not begun, and it lacks their start; {_REPEAT}")
    arguments = {name: attrs[name] for name in settings} | _arguments(attrs, stored)
    if method == "relax":
        arguments["times"] = tuple(map(float, attrs["times"].split()))
    else:
        arguments |= _goal(attrs, time, precision)
        require_time(stored, arguments["time"], prefix)
    del content, result, stored
    return carry_out(
        model,
        **arguments,
        out=path,
        overwrite=False,
        wall_time=wall_time and max(wall_time - clock.elapsed, 1e-9),
        checkpoint_every=checkpoint_every,
        distributed=distributed,
        progress=progress,
    )


def _arguments(attrs: Mapping[str, Any], stored: Checkpoint) -> dict[str, Any]:
    return {
        "ladders": stored.asked["ladders"],
        "pack": stored.asked["pack"] or "auto",
        "schedule": stored.asked["schedule"] or "auto",
        "bin_width": attrs["bin_width"] if attrs["model"] == "continuum" else None,
        "modes": None if attrs["modes"] == "auto" else attrs["modes"],
        "observables": attrs.get("observables", "").split(),
        "lags": [float(lag) for lag in attrs.get("lags", "").split()] or None,
        "final": bool(attrs.get("final")),
        # The ladders have left their starts, of which only the fingerprint still counts.
        "start": Starts([], attrs["start"]) if "start" in attrs else None,
    }


def _goal(attrs: Mapping[str, Any], time: float | None, precision: Any) -> dict[str, Any]:
    pairs = (each.split("=") for each in attrs.get("precision", "").split())
    targets = {name: float(error) for name, error in pairs}
    if time is None:
        # A first target must not be capped by the time that the run has had already.
        time = attrs["time"] if targets or precision is None else max(attrs["time"], DEFAULT_TIME_CAP)
    if precision is None:
        precision = targets or None
    elif precision and isinstance(precision, Mapping):
        precision = {**targets, **precision}
    return {"time": checks.real("time", time), "precision": precision}
