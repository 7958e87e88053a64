"""`resume`: rebuild the call that began a run from the run's own file, and repeat it."""

import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from jaxladder.engine.configurations import Starts
from jaxladder.models import Model, points_of, protocol
from jaxladder.results import labels, storage
from jaxladder.results.model import model_of
from jaxladder.run.call import Handling, carry_out
from jaxladder.run.executing.clock import Clock
from jaxladder.run.hosts import Hosts
from jaxladder.run.planning.options import DEFAULT_TIME_CAP
from jaxladder.run.saving.earlier import read, require_time
from jaxladder.run.saving.runfile import RunFile
from jaxladder.run.saving.state import Checkpoint
from jaxladder.support import checks
from jaxladder.support.variables import function_names

_NEEDED_ATTRIBUTES = {
    "simulate": ("seed", "r_max", "bin_width", "modes", "time", "burn_in", "sample_every"),
    "relax": ("seed", "r_max", "bin_width", "modes", "times"),
}
"""The settings that a file of each method must have."""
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
    clock.set_limits(wall_time, checkpoint_every, has_file=True)
    hosts = Hosts.join(checks.flag("distributed", distributed))
    with hosts.together():
        content = (
            RunFile(storage.existing(path), overwrite=False, asked={}).content() if hosts.is_lead else None
        )
    prefix = f"path={os.fspath(path)!r}:"
    result, stored = read(hosts.from_lead(content or b""), prefix)

    is_extension = time is not None or precision is not None
    _require_method_with_ladders(result.attrs, is_extension, prefix)
    # Format 1 has no checkpoints. In any other, a file without one is not the run's own.
    is_own_file = stored is not None or result.attrs["format_version"] == 1
    if is_own_file and result.attrs.get("finished", 1) and not is_extension:
        return result
    if stored is None:
        raise ValueError(
            f"{prefix} it holds no ladders to go on from, like a copy or a selection that xarray saved, or a file "
            "of format 1; use the file that out= (--out) wrote, or merge this one with a run of another seed"
        )

    model = _stored_model(result, stored, prefix)
    settings = _stored_settings(result.attrs, stored)
    if result.attrs["method"] == "simulate":
        settings |= _new_goal(result.attrs, time, precision)
        require_time(stored, settings["time"], prefix)
    del (
        content,
        result,
        stored,
    )  # The call reads the file again once it has the lock, and memory may be short.

    if wall_time is not None:
        wall_time = max(wall_time - clock.elapsed, 1e-9)
    handling = Handling(
        out=path,
        overwrite=False,
        wall_time=wall_time,
        checkpoint_every=checkpoint_every,
        distributed=distributed,
        progress=progress,
    )
    return carry_out(model, settings, handling)


def _require_method_with_ladders(attrs: Mapping[str, Any], is_extension: bool, prefix: str) -> None:
    """Refuse a result of a method whose runs cannot go on, or cannot be extended."""
    method = attrs.get("method")
    if method not in ("simulate", "relax"):
        if method == "merge":
            advice = "resume its parts, and merge them again"
        elif not attrs.get("finished", True):
            advice = f"to solve its missing points, {_REPEAT}"
        else:
            advice = "use a file of simulate or relax"
        raise ValueError(
            f"{prefix} it holds a result of {method}, which has no ladders to go on from; {advice}"
        )
    if method == "relax" and is_extension:
        raise ValueError(
            f"{prefix} it holds a relaxation, whose times are fixed; for smaller errors, merge several seeds"
        )


def _stored_model(result: xr.Dataset, stored: Checkpoint, prefix: str) -> Model:
    """Return the run's model, or refuse a file that lacks something which the call needs."""
    attrs = result.attrs
    functions = function_names(attrs)
    if functions:
        raise ValueError(
            f"{prefix} its run measures your own functions ({', '.join(functions)}), which no file can hold; {_REPEAT}"
        )
    subject = prefix.removesuffix(":")
    needed_names = [*labels.parameter_names(result), "model", *_NEEDED_ATTRIBUTES[attrs["method"]]]
    labels.require(result, needed_names, subject)
    further_names = []
    if "density" in result:
        further_names.append("true_density")
    if attrs["model"] == "gas":
        further_names.append("table")
    labels.require(result, further_names, subject)

    model = model_of(result)
    if "start" in attrs and len(stored.records) < len(points_of(model)):
        raise ValueError(f"{prefix} some of its points have not begun, and it lacks their start; {_REPEAT}")
    return model


def _stored_settings(attrs: Mapping[str, Any], stored: Checkpoint) -> dict[str, Any]:
    """Return the arguments of the call that began the run, but for the `time` and `precision` of `simulate`."""
    lags = [float(lag) for lag in attrs.get("lags", "").split()]
    settings = {
        "seed": attrs["seed"],
        "r_max": attrs["r_max"],
        "ladders": stored.asked["ladders"],
        "pack": stored.asked["pack"] or "auto",
        "schedule": stored.asked["schedule"] or "auto",
        "bin_width": attrs["bin_width"] if attrs["model"] == "continuum" else None,
        "modes": None if attrs["modes"] == "auto" else attrs["modes"],
        "observables": attrs.get("observables", "").split(),
        "lags": lags or None,
        "final": bool(attrs.get("final")),
        # The ladders have left their starts, of which only the fingerprint still counts.
        "start": Starts([], attrs["start"]) if "start" in attrs else None,
    }
    if attrs["method"] == "relax":
        settings["times"] = tuple(map(float, attrs["times"].split()))
        settings |= protocol.arguments_in(attrs)
    else:
        settings["burn_in"] = attrs["burn_in"]
        settings["sample_every"] = attrs["sample_every"]
    return settings


def _new_goal(attrs: Mapping[str, Any], time: float | None, precision: Any) -> dict[str, Any]:
    """Return the arguments `time` and `precision`: the stored ones, with the user's changes."""
    stored_targets = {}
    for text in attrs.get("precision", "").split():
        name, error = text.split("=")
        stored_targets[name] = float(error)

    if time is None:
        time = attrs["time"]
        if precision is not None and not stored_targets:
            # A first target must not be capped by the time that the run has had already.
            time = max(attrs["time"], DEFAULT_TIME_CAP)
    if precision is None:
        precision = stored_targets or None
    elif precision and isinstance(precision, Mapping):
        # Anything else is passed on as it is, to be refused.
        precision = {**stored_targets, **precision}
    return {"time": checks.real("time", time), "precision": precision}
