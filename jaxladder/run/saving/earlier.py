"""Decide whether a call goes on with the run that its file already holds.

    the file holds                            without `overwrite`    with it
    the same run, unfinished                  go on                  go on, if that ends as a fresh run would
    the same run, finished                    return or extend it    start afresh
    another run, or anything else             refuse                 start afresh

It is the same run if the model and the settings agree, apart from those in `_MAY_DIFFER`, such as a longer time.
"""

import io
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxladder.models import Model, grid_of, points_of
from jaxladder.models.model import frame_of, with_values_of
from jaxladder.results import storage
from jaxladder.results.labels import changed_functions, model_differences
from jaxladder.results.names import with_model_names
from jaxladder.run.courses.stationary import first_goal_of
from jaxladder.run.hosts import Hosts
from jaxladder.run.planning.options import OPTIONAL_ATTRIBUTES, Options, checked_options
from jaxladder.run.saving import checkpoint
from jaxladder.run.saving.runfile import RunFile
from jaxladder.run.saving.state import Checkpoint
from jaxladder.support.checks import same_numbers

_START_AFRESH = "to start afresh, use another name, or overwrite=True (--overwrite)"
_MAY_DIFFER = ("time", "precision", "schedule", "packs", "errors_from", "variables", "functions")
"""The first three may change within a run. The next three follow from other attributes. The last has its own test."""
_TOO_LONG_TO_SHOW = {"times": "it has other times", "protocol": "it has another protocol"}
"""What a refusal says in place of these attributes' values."""


class Request(NamedTuple):
    """What a call asks to have computed."""

    model: Model
    options: Options
    settings: Mapping[str, Any]
    """The user's arguments, from which `checked_options` has made the options."""
    on_cpu: bool

    @classmethod
    def checked(cls, model: Model, settings: Mapping[str, Any], on_cpu: bool) -> "Request":
        return cls(model, checked_options(model, on_cpu, **settings), settings, on_cpu)


class EarlierRun(NamedTuple):
    """A run from a file, which a call goes on with."""

    result: xr.Dataset
    checkpoint: Checkpoint
    request: Request
    """The call's request, with this run's automatic choices and the last digits of its numbers."""


def find_earlier(request: Request, file: RunFile | None, hosts: Hosts, overwrite: bool) -> EarlierRun | None:
    """Return the run to go on with, or None to start afresh, or refuse the call. Only the lead has a `file`."""
    with hosts.together():
        content = file.content() if file else None
    if not hosts.in_any(content is not None):
        return None
    prefix = hosts.texts(f"out={str(file.path)!r}: the file exists, but" if file else "")[0]
    try:
        earlier = _same_run_in(hosts.from_lead(content or b""), request, prefix)
    except ValueError as error:
        if overwrite:
            return None
        raise ValueError(f"{error}; {_START_AFRESH}") from None
    if overwrite and not _ends_as_fresh_run(earlier):
        return None
    if file:
        file.adopt(earlier.checkpoint)
    return earlier


def read(content: bytes, prefix: str) -> tuple[xr.Dataset, Checkpoint | None]:
    """Return the result and any checkpoint in a file with this content. A refusal begins with `prefix`."""
    try:
        return storage.read(io.BytesIO(content), prefix), checkpoint.read(content)
    except storage.Unreadable:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise ValueError(f"{prefix} it is damaged ({error})") from None


def require_time(stored: Checkpoint, time: float, prefix: str) -> None:
    """Refuse a time shorter than what the stored run has measured or begun. A cap or a distant goal does not bind."""
    planned_time = max((record["planned_time"] for record in stored.records), default=0)
    if time < planned_time:
        least = np.format_float_positional(planned_time, trim="-")
        raise ValueError(
            f"{prefix} its run has begun time={least}, which time={time:g} would cut short. Use at least that time"
        )


def _same_run_in(content: bytes, request: Request, prefix: str) -> EarlierRun:
    """Return the run in a file with this content, or raise a ValueError that says why it is not the one requested."""
    result, stored = read(content, prefix)
    if stored is None:
        raise ValueError(f"{prefix} it holds no ladders to go on from")
    method = result.attrs["method"]
    if method != request.options.method:
        raise ValueError(f"{prefix} it holds a run of {method}")

    request = _with_stored_digits(request, result)
    options = request.options.with_earlier_choices(stored.asked, result.attrs)
    differences = [*_model_differences(result, request.model), *_option_differences(result.attrs, options)]
    if differences:
        raise ValueError(
            f"{prefix} it holds another run ({'; '.join(differences)}). "
            "Repeat its settings to go on with it, or use `jaxladder resume`"
        )
    require_time(stored, options.time, prefix)
    return EarlierRun(result, stored, request._replace(options=options))


def _ends_as_fresh_run(earlier: EarlierRun) -> bool:
    """Return whether the run was broken off on its way to this very goal, so that `overwrite` need not waste it."""
    records = earlier.checkpoint.records
    if earlier.result.attrs["finished"] or not records:
        return False
    options = earlier.request.options
    return all(first_goal_of(record) == (options.time, options.targets) for record in records)


def _with_stored_digits(request: Request, stored: xr.Dataset) -> Request:
    """Return the request with the file's numbers, where they differ from its own only in the last digits.

    A file may have 0.10000000149 for a float32 0.1, and its ladders and bins rest on those digits.
    """
    if _model_differences(stored, request.model):
        return request
    stored_model = with_values_of(request.model, with_model_names(stored))

    our_numbers = _real_settings(request.options.attributes())
    stored_numbers = _real_settings(stored.attrs)
    replaced = {
        name: value
        for name, value in stored_numbers.items()
        if value != our_numbers[name] and same_numbers(value, our_numbers[name])
    }
    # In some files, the default r_max of a sweep stops all rings at half the shortest.
    shortest_length = min(point.size[0] for point in points_of(stored_model))
    r_max_of_shortest = request.options.selection.bins.on_ring(shortest_length).r_max
    r_max_is_default = request.settings["r_max"] is None
    if r_max_is_default and our_numbers["r_max"] > stored_numbers["r_max"] == r_max_of_shortest:
        replaced["r_max"] = r_max_of_shortest

    if not replaced and points_of(stored_model) == points_of(request.model):
        return request._replace(model=stored_model)
    return Request.checked(stored_model, {**request.settings, **replaced}, request.on_cpu)


def _real_settings(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a result's settings that can be real numbers, as arguments of `checked_options`."""
    names = ("time", "burn_in", "sample_every", "r_max", "bin_width")
    settings = {name: attrs[name] for name in names if name in attrs}
    settings["lags"] = [float(lag) for lag in attrs.get("lags", "").split()]
    return settings


def _model_differences(stored: xr.Dataset, model: Model) -> list[str]:
    # Coordinates alone do not fix the order of a sweep's dimensions, so the frame gets a variable that has them all.
    grid = grid_of(model)
    ours = frame_of(model).assign(measured_time=(grid.dims, np.zeros(grid.shape)))
    return list(model_differences(with_model_names(stored), ours))


def _option_differences(stored_attrs: Mapping[str, Any], options: Options) -> Iterator[str]:
    # An optional attribute that this call lacks must be missing from the file too.
    our_attrs = dict.fromkeys(OPTIONAL_ATTRIBUTES) | options.attributes()
    for name, value in our_attrs.items():
        stored_value = stored_attrs.get(name)
        if name in _MAY_DIFFER or stored_value == value:
            continue
        yield _TOO_LONG_TO_SHOW.get(name) or f"{name} is {stored_value}, not {value}"
    for label in changed_functions([stored_attrs.get("functions"), our_attrs["functions"]]):
        yield f"its function {label!r} computes something else"
