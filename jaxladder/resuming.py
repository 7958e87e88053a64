"""Decide whether a call continues the run in an existing file."""

import io
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import xarray as xr

from jaxladder import checkpoint, storage
from jaxladder.checkpoint import Checkpoint
from jaxladder.checks import same_numbers
from jaxladder.hosts import Hosts
from jaxladder.labels import model_differences
from jaxladder.models import Model, points_of, with_values_of
from jaxladder.observables.fingerprint import changed_functions
from jaxladder.results import model_frame
from jaxladder.runfile import RunFile
from jaxladder.settings import OPTIONAL_ATTRIBUTES, Settings

_START_AFRESH = "use another name, or overwrite=True (--overwrite) to start afresh"


class Earlier(NamedTuple):
    result: xr.Dataset
    checkpoint: Checkpoint


def find_earlier(
    file: RunFile | None,
    hosts: Hosts,
    model: Model,
    settings: Settings,
    overwrite: bool,
    recheck: Callable[..., Settings],
) -> tuple[Model, Settings, Earlier | None]:
    """The run to go on with, if any, and the model and settings with that run's automatic choices and last digits.

    `recheck` makes the settings anew, for a model and with some arguments replaced.
    """
    with hosts.together():
        content = file.content() if file else None
    if not hosts.any(content is not None)[0]:
        return model, settings, None
    prefix = hosts.texts(f"out={str(file.path)!r}" if file else "")[0]
    try:
        earlier = _read(hosts.from_lead(content or b""), prefix)
        its_model, adopted = _with_stored_digits(earlier.result, model, settings, recheck)
        adopted = adopted.with_choices(earlier.checkpoint.asked, earlier.result.attrs)
        _require_same_run(earlier, its_model, adopted, prefix)
    except ValueError:
        if overwrite:
            return model, settings, None
        raise
    # A run that was broken off ends just as a fresh one would, so `overwrite` need not waste it.
    if overwrite and (earlier.result.attrs["finished"] or not earlier.checkpoint.began_with(adopted)):
        return model, settings, None
    if file:
        file.adopt(earlier.checkpoint)
    return its_model, adopted, earlier


def _with_stored_digits(
    stored: xr.Dataset, model: Model, settings: Settings, recheck: Callable[..., Settings]
) -> tuple[Model, Settings]:
    """A file may have 0.10000000149 for a float32 0.1, and its ladders and bins rest on those digits."""
    if any(model_differences(stored, model_frame(model))):
        return model, settings

    def numbers(attrs: dict[str, Any]) -> dict[str, Any]:
        found = {name: attrs[name] for name in ("time", "burn_in", "sample_every", "r_max", "bin_width")}
        return found | {"lags": [float(lag) for lag in attrs.get("lags", "").split()]}

    ours, theirs = numbers(settings.attributes()), numbers(stored.attrs)
    digits = {
        name: value
        for name, value in theirs.items()
        if value != ours[name] and same_numbers(value, ours[name])
    }
    its_model = with_values_of(model, stored)
    unchanged = not digits and points_of(its_model) == points_of(model)
    return its_model, settings if unchanged else recheck(its_model, **digits)


def _read(content: bytes, prefix: str) -> Earlier:
    try:
        result = storage.read(io.BytesIO(content), f"{prefix}: the file exists, but")
        stored = checkpoint.read(content)
    except storage.Unreadable as error:
        raise ValueError(f"{error}; {_START_AFRESH}") from None
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise ValueError(f"{prefix}: the file exists, but it is damaged ({error}); {_START_AFRESH}") from None
    if stored is None:
        raise ValueError(f"{prefix}: the file exists, and holds no ladders to go on from; {_START_AFRESH}")
    return Earlier(result, stored)


def _require_same_run(earlier: Earlier, model: Model, settings: Settings, prefix: str) -> None:
    found = [*model_differences(earlier.result, model_frame(model)), *_setting_differences(earlier, settings)]
    if found:
        raise ValueError(
            f"{prefix}: the file exists, and holds another run ({'; '.join(found)}). "
            f"Repeat its settings to go on with it, or {_START_AFRESH}"
        )
    # A cap that was never reached binds no later call.
    time = (
        earlier.checkpoint.longest_time
        if "precision" in earlier.result.attrs
        else earlier.result.attrs["time"]
    )
    if settings.time < time:
        raise ValueError(
            f"{prefix}: the file exists, and its run has time={time:g}, which time={settings.time:g} would cut "
            f"short. Use at least that time, or {_START_AFRESH}"
        )


def _setting_differences(earlier: Earlier, settings: Settings) -> Iterator[str]:
    for name, value in (dict.fromkeys(OPTIONAL_ATTRIBUTES) | settings.attributes()).items():
        if (
            name not in ("time", "precision", "packs", "errors_from", "functions")
            and (stored := earlier.result.attrs.get(name)) != value
        ):
            yield f"{name} is {stored}, not {value}"
    for label in changed_functions([earlier.result.attrs.get("functions"), settings.extras.fingerprints]):
        yield f"its function {label!r} computes something else"
