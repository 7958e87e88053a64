"""Decide whether a call continues the run in an existing file."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxladder.models import Model, grid_of, points_of
from jaxladder.models.model import frame_of, with_values_of
from jaxladder.results import storage
from jaxladder.results.labels import changed_functions, model_differences
from jaxladder.results.names import with_model_names
from jaxladder.run import checkpoint
from jaxladder.run.checkpoint import Checkpoint
from jaxladder.run.hosts import Hosts
from jaxladder.run.options import OPTIONAL_ATTRIBUTES, Options
from jaxladder.run.runfile import RunFile
from jaxladder.support.checks import same_numbers

_START_AFRESH = "to start afresh, use another name, or overwrite=True (--overwrite)"


class Earlier(NamedTuple):
    result: xr.Dataset
    checkpoint: Checkpoint


def find_earlier(
    file: RunFile | None,
    hosts: Hosts,
    model: Model,
    options: Options,
    overwrite: bool,
    recheck: partial[Options],
) -> tuple[Model, Options, Earlier | None]:
    """The run to go on with, if any, and the model and settings with that run's automatic choices and last digits.

    `recheck` makes the settings anew, for a model and with some arguments replaced.
    """
    with hosts.together():
        content = file.content() if file else None
    if not hosts.any(content is not None)[0]:
        return model, options, None
    prefix = hosts.texts(f"out={str(file.path)!r}: the file exists, but" if file else "")[0]
    try:
        result, stored = read(hosts.from_lead(content or b""), prefix)
        if stored is None:
            raise ValueError(f"{prefix} it holds no ladders to go on from")
        if (method := result.attrs["method"]) != options.method:
            raise ValueError(f"{prefix} it holds a run of {method}")
        earlier = Earlier(result, stored)
        its_model, adopted = _with_stored_digits(earlier.result, model, options, recheck)
        adopted = adopted.with_choices(earlier.checkpoint.asked, earlier.result.attrs)
        _require_same_run(earlier, its_model, adopted, prefix)
        require_time(stored, adopted.time, prefix)
    except ValueError as error:
        if overwrite:
            return model, options, None
        raise ValueError(f"{error}; {_START_AFRESH}") from None
    # A run that was broken off ends just as a fresh one would, so `overwrite` need not waste it.
    if overwrite and (earlier.result.attrs["finished"] or not _began_with(earlier.checkpoint, adopted)):
        return model, options, None
    if file:
        file.adopt(earlier.checkpoint)
    return its_model, adopted, earlier


def _with_stored_digits(
    stored: xr.Dataset, model: Model, options: Options, recheck: partial[Options]
) -> tuple[Model, Options]:
    """A file may have 0.10000000149 for a float32 0.1, and its ladders and bins rest on those digits."""
    if _model_differences(stored, model):
        return model, options

    def numbers(attrs: dict[str, Any]) -> dict[str, Any]:
        names = ("time", "burn_in", "sample_every", "r_max", "bin_width")
        found = {name: attrs[name] for name in names if name in attrs}
        return found | {"lags": [float(lag) for lag in attrs.get("lags", "").split()]}

    ours, theirs = numbers(options.attributes()), numbers(stored.attrs)
    digits = {
        name: value
        for name, value in theirs.items()
        if value != ours[name] and same_numbers(value, ours[name])
    }
    its_model = with_values_of(model, with_model_names(stored))
    # Where all rings of a sweep stop at half the shortest, that was the default when the file was written.
    common = options.selection.bins.on_ring(min(point.size[0] for point in points_of(its_model))).r_max
    if recheck.keywords["r_max"] is None and ours["r_max"] > theirs["r_max"] == common:
        digits["r_max"] = common
    unchanged = not digits and points_of(its_model) == points_of(model)
    return its_model, options if unchanged else recheck(its_model, **digits)


def _model_differences(stored: xr.Dataset, model: Model) -> list[str]:
    # Coordinates alone do not fix the order of a sweep's dimensions.
    grid = grid_of(model)
    ours = frame_of(model).assign(measured_time=(grid.dims, np.zeros(grid.shape)))
    return list(model_differences(with_model_names(stored), ours))


def _began_with(stored: Checkpoint, options: Options) -> bool:
    """Whether the first call had this time and these targets."""
    first = [(record["first_time"], record.get("first_targets", {})) for record in stored.records]
    return bool(first) and all(each == (options.time, options.targets) for each in first)


def read(content: bytes, prefix: str) -> tuple[xr.Dataset, Checkpoint | None]:
    try:
        return storage.read(io.BytesIO(content), prefix), checkpoint.read(content)
    except storage.Unreadable:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise ValueError(f"{prefix} it is damaged ({error})") from None


def require_time(stored: Checkpoint, time: float, prefix: str) -> None:
    """Only what has been measured or begun binds a later call, and not a cap or a time that lay far ahead."""
    if time < (planned := max((record["planned_time"] for record in stored.records), default=0)):
        least = np.format_float_positional(planned, trim="-")
        raise ValueError(
            f"{prefix} its run has begun time={least}, which time={time:g} would cut short. Use at least that time"
        )


def _require_same_run(earlier: Earlier, model: Model, options: Options, prefix: str) -> None:
    if found := [*_model_differences(earlier.result, model), *_option_differences(earlier, options)]:
        raise ValueError(
            f"{prefix} it holds another run ({'; '.join(found)}). "
            "Repeat its settings to go on with it, or use `jaxladder resume`"
        )


def _option_differences(earlier: Earlier, options: Options) -> Iterator[str]:
    for name, value in (dict.fromkeys(OPTIONAL_ATTRIBUTES) | options.attributes()).items():
        if (
            name not in ("time", "precision", "packs", "errors_from", "functions", "schedule", "variables")
            and (stored := earlier.result.attrs.get(name)) != value
        ):
            yield "it has other times" if name == "times" else f"{name} is {stored}, not {value}"
    for label in changed_functions(
        [earlier.result.attrs.get("functions"), options.attributes().get("functions")]
    ):
        yield f"its function {label!r} computes something else"
