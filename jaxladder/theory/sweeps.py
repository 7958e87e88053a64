"""Work through the points of a theory's sweep: show progress, keep what is finished, and warn at the end."""

import contextlib
import hashlib
import json
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.models import Model, grid_of, points_of
from jaxladder.models.model import frame_of
from jaxladder.results import storage
from jaxladder.results.dataset import PointResult
from jaxladder.results.notation import where
from jaxladder.support import checks
from jaxladder.support.progress import Progress, tell
from jaxladder.version import __version__

_SECONDS_BEFORE_PROGRESS = 3.0
_SECONDS_BETWEEN_SAVES = 2.0
_WORK_PER_SAVE = 20
"""A large file is saved less often: the work between two saves takes at least this many times as long as a save."""


@dataclass
class SolvedPoint(PointResult):
    """The result of one point, with the doubts about it."""

    doubts: list[str] = field(default_factory=list)
    """Warnings, in which `{where}` stands for the points of the sweep that share them."""


class Sweep:
    """A record of which points one call of `exact`, `cluster` or `optimise` has finished, and of their results.

    An unfinished result has NaN at the points that were not reached, and two more attributes. `finished` is 0, and
    `sweep_state` holds a fingerprint of the call and the doubts about each finished point. The same call goes on
    from a file with such a result.

    Args:
        model: Its points are the sweep's, and are known by their indices.
        settings: All else that decides the result. Its `repr` must be the same in every process.
        assemble: Makes the Dataset from the results of all points.
        out: The file to save the result in, or None. Like the next two, it comes unchecked from the user.
        overwrite: Whether `out` may replace a file.
        progress: Whether to show the progress.
    """

    def __init__(
        self,
        model: Model,
        settings: Any,
        assemble: Callable[[Sequence[PointResult]], xr.Dataset],
        out: Any,
        overwrite: Any,
        progress: Any,
    ) -> None:
        self._model = model
        self._count = len(points_of(model))
        self._assemble = assemble
        self._overwrite = checks.flag("overwrite", overwrite)
        self._shows_progress = checks.flag("progress", progress)
        self._solved: dict[int, SolvedPoint] = {}
        """The points that this call has solved, by their indices."""
        self._doubts: dict[int, list[str]] = {}
        """The doubts about each finished point, whether this call or an earlier one solved it."""

        parameters = [point.parameters for point in points_of(model)]
        call = frame_of(model).attrs, parameters, grid_of(model).sizes, settings, __version__
        self._fingerprint = hashlib.sha256(repr(call).encode()).hexdigest()
        self._earlier = None if out is None else self._unfinished_result_in(out)
        if self._earlier is not None:
            stored_doubts = json.loads(self._earlier.attrs["sweep_state"])["doubts"]
            # One point is always left to solve, since it shows which variables a point has.
            self._doubts = {index: doubts for index, doubts in stored_doubts[: self._count - 1]}
            self._overwrite = True
        self._path = storage.optional_destination(out, self._overwrite, model)

    def remaining(self, groups: Iterable[Sequence[int]]) -> list[list[int]]:
        """Return the groups of indices without the finished points, and without the groups that this empties."""
        unfinished = ([index for index in group if index not in self._doubts] for group in groups)
        return [group for group in unfinished if group]

    def solve(self, batches: Iterable[Mapping[int, SolvedPoint]], costs: Sequence[float] = ()) -> xr.Dataset:
        """Return the whole result. `batches` solves the remaining points, as it is iterated.

        If that raises, the finished points are saved, and become the exception's `result`.
        `costs` says how long each point takes, in any unit. By default all take equally long.
        """
        with _termination_as_exception() if self._path else contextlib.nullcontext():
            try:
                self._collect(batches, costs or [1.0] * self._count)
            except BaseException as error:
                if self._solved:
                    self._rescue(error)
                raise
        return self._result()

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        """Save the result, and then warn, since a warning may be raised as an error."""
        storage.save_if_asked(result, self._path, self._overwrite)
        self._warn(result)
        return result

    def _collect(self, batches: Iterable[Mapping[int, SolvedPoint]], costs: Sequence[float]) -> None:
        """Take in the batches as they are solved, and save them from time to time."""
        cost_so_far = sum(costs[index] for index in self._doubts)
        subject = f"{self._count:,} points"
        next_save = monotonic() + _SECONDS_BETWEEN_SAVES
        with Progress(
            sum(costs), cost_so_far, subject, self._shows_progress, _SECONDS_BEFORE_PROGRESS
        ) as bar:
            bar.describe("working")
            for batch in batches:
                self._solved |= batch
                self._doubts |= {index: point.doubts for index, point in batch.items()}
                if len(self._doubts) == self._count:
                    continue
                bar.advance(sum(costs[index] for index in batch))
                # A scheduler may kill the process without notice.
                save_began = monotonic()
                if self._path and save_began >= next_save:
                    with contextlib.suppress(OSError):  # The last save reports what is wrong.
                        storage.save(self._unfinished_result(), self._path, self._overwrite, rescue=False)
                        self._overwrite = True
                    save_seconds = monotonic() - save_began
                    next_save = monotonic() + max(_SECONDS_BETWEEN_SAVES, _WORK_PER_SAVE * save_seconds)
            bar.close(finished=True)

    def _rescue(self, error: BaseException) -> None:
        """Keep the finished points after an error: on the exception, and in the file if there is one."""
        result = self._unfinished_result()
        how_far = f"{len(self._doubts):,} of {self._count:,} points are finished"
        error.result = result  # type: ignore[attr-defined]
        error.add_note(
            f"{how_far}. This exception's `result` holds them; at a prompt, that is `sys.last_value.result`."
        )
        if self._path:
            try:
                storage.save(result, self._path, self._overwrite)
                tell(f"{how_far}, and saved in {str(self._path)!r}. To go on, repeat the call.")
            except storage.SaveError as failure:
                tell(f"{how_far}, but {failure if failure.rescued else failure.problem}")
        with contextlib.suppress(checks.LadderWarning):  # Raised as an error, it would hide the first.
            self._warn(result)

    def _result(self) -> xr.Dataset:
        """Return the Dataset of all points, with blanks for those that were not reached."""
        example = next(iter(self._solved.values()))
        blank = PointResult({name: _blank(value) for name, value in example.values.items()}, example.axes)
        finished: dict[int, PointResult] = dict(self._solved)
        if self._earlier is not None:
            finished |= self._restored(self._earlier, example)
        return self._assemble([finished.get(index, blank) for index in range(self._count)])

    def _unfinished_result(self) -> xr.Dataset:
        state = {"call": self._fingerprint, "doubts": list(self._doubts.items())}
        return self._result().assign_attrs(finished=0, sweep_state=json.dumps(state))

    def _unfinished_result_in(self, out: Any) -> xr.Dataset | None:
        """Return the result in that file, if this same call began it and did not finish."""
        path = storage.named(out)
        if not os.path.exists(path):
            return None
        try:
            stored = storage.load_quietly(path)
            stored_fingerprint = json.loads(stored.attrs["sweep_state"])["call"]
        except (ValueError, KeyError, TypeError):
            return None  # It holds something else.
        if stored_fingerprint == self._fingerprint:
            return stored
        if not self._overwrite:
            raise ValueError(
                f"out={os.fspath(out)!r}: it holds an unfinished sweep of another model, with other arguments or "
                "from another version of jaxladder. To go on with it, repeat that call; otherwise use another name"
            )
        return None

    def _restored(self, stored: xr.Dataset, example: PointResult) -> dict[int, PointResult]:
        """Return the points that an earlier call solved, with the variables and types of `example`."""
        sweep_rank = len(grid_of(self._model).dims)
        axes = {dim: stored[dim].values.astype(axis.dtype) for dim, axis in example.axes.items()}
        points = {index: PointResult(axes=axes) for index in self._doubts.keys() - self._solved.keys()}
        for name, value in example.values.items():
            by_point = stored[name].values.reshape(self._count, *stored[name].shape[sweep_rank:])
            dtype = np.asarray(value).dtype
            for index, point in points.items():
                point.values[name] = by_point[index].astype(dtype)
        return points

    def _warn(self, result: xr.Dataset) -> None:
        """Give one warning for each doubt, which names the points that share it."""
        layout = result["converged"]
        doubts_by_point = [self._doubts.get(index, ()) for index in range(self._count)]
        distinct_doubts = dict.fromkeys(doubt for doubts in doubts_by_point for doubt in doubts)
        for doubt in distinct_doubts:
            has_doubt = np.reshape([doubt in doubts for doubts in doubts_by_point], layout.shape)
            checks.warn(doubt.replace("{where}", where(layout.copy(data=has_doubt))))


@contextlib.contextmanager
def _termination_as_exception() -> Iterator[None]:
    """Turn a signal that would end the process at once into an exception, and let it act after that is handled."""
    caught: list[int] = []

    def interrupt(number: int, _: object) -> None:
        caught.append(number)
        if len(caught) == 1:  # Schedulers may repeat it, while the points are being saved.
            raise SystemExit(128 + number)

    fatal = []
    if threading.current_thread() is threading.main_thread():  # No other may set handlers.
        available = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
        fatal = [number for number in available if signal.getsignal(number) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
        if caught:
            signal.raise_signal(caught[0])


def _blank(value: Any) -> np.ndarray:
    """Return what stands for this value at a point that was not reached."""
    is_flag = np.asarray(value).dtype == bool
    return np.full(np.shape(value), False if is_flag else np.nan)
