"""Decide whether a call continues the run in an existing file."""

import io
from collections.abc import Iterator
from typing import NamedTuple

import xarray as xr

from jaxladder import checkpoint, storage
from jaxladder.checkpoint import Checkpoint
from jaxladder.hosts import Hosts
from jaxladder.models import Model
from jaxladder.results import model_differences, model_frame
from jaxladder.runfile import RunFile
from jaxladder.settings import OPTIONAL_ATTRIBUTES, Settings

_START_AFRESH = "use another name, or overwrite=True (--overwrite) to start afresh"


class Earlier(NamedTuple):
    result: xr.Dataset
    checkpoint: Checkpoint


def find_earlier(
    file: RunFile | None, hosts: Hosts, model: Model, settings: Settings, overwrite: bool
) -> tuple[Settings, Earlier | None]:
    """The run to go on with, if any, and the settings with that run's automatic choices."""
    with hosts.together():
        content = file.content() if file else None
    if not hosts.any(content is not None)[0]:
        return settings, None
    prefix = hosts.texts(f"out={str(file.path)!r}" if file else "")[0]
    try:
        earlier = _read(hosts.from_lead(content or b""), prefix)
        adopted = settings.with_choices(earlier.checkpoint.asked, earlier.result.attrs)
        _require_same_run(earlier, model, adopted, prefix)
    except ValueError:
        if overwrite:
            return settings, None
        raise
    # A run that was broken off ends just as a fresh one would, so `overwrite` need not waste it.
    if overwrite and (earlier.result.attrs["finished"] or not earlier.checkpoint.began_with(settings)):
        return settings, None
    if file:
        file.adopt(earlier.checkpoint)
    return adopted, earlier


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
            name not in ("time", "precision", "packs", "errors_from")
            and (stored := earlier.result.attrs.get(name)) != value
        ):
            yield f"{name} is {stored}, not {value}"
