"""The arguments of `simulate` or `relax` that decide its result: checked, and with their defaults filled in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from jaxladder.engine import choices
from jaxladder.engine.choices import ENOUGH_PACKS
from jaxladder.engine.configurations import Starts, checked_starts
from jaxladder.models import Model, grid_of, points_of
from jaxladder.observables.base import Observable
from jaxladder.observables.registry import Selection, checked_selection
from jaxladder.run.precision import MAX_ERROR_BINS, Targets, auto_ladders, checked_targets
from jaxladder.support import checks
from jaxladder.support.variables import configuration_names, transient_names

DEFAULT_TIME = 1e4
DEFAULT_TIME_CAP = 1e7
OPTIONAL_ATTRIBUTES = ("precision", "functions", "observables", "start", "final", "lags", "variables")
LEAST_BLOCKS = 16
FINE_PER_STORED_BLOCK = 8


@dataclass(frozen=True)
class Layout:
    """How one point's data are cut into the parts whose scatter gives its errors."""

    packs: int
    times: int = 0
    """Of a relaxation, whose blocks they are."""

    @property
    def error_bins(self) -> int:
        """Groups of packs whose sums are kept apart. They are independent."""
        return min(self.packs, MAX_ERROR_BINS)

    @property
    def needs_time_blocks(self) -> bool:
        return self.packs < ENOUGH_PACKS and not self.times

    @property
    def blocks(self) -> int:
        """Time blocks per phase."""
        return LEAST_BLOCKS * math.ceil(8 / self.packs)

    def blocks_kept(self, observable: Observable) -> int:
        return self.times or (self.blocks if observable.monitored or self.needs_time_blocks else 1)

    @property
    def stored_blocks(self) -> int:
        """Time blocks per error bin in the result."""
        return self.blocks // FINE_PER_STORED_BLOCK if self.needs_time_blocks else 1


@dataclass(frozen=True)
class Options:
    """None stands for an automatic choice that differs from point to point."""

    layout: Layout
    pack: int
    schedule: str
    asked: dict[str, Any]
    """`ladders`, `pack` and `schedule`, with None where automatic. Another release may choose otherwise."""
    time: float
    """With targets, a cap."""
    targets: Targets
    seed: int
    burn_in: float | None
    sample_every: float | None
    selection: Selection
    starts: Starts | None
    final: bool
    times: tuple[float, ...] = ()
    """Of a relaxation. `time` is the last."""

    @property
    def method(self) -> str:
        return "relax" if self.times else "simulate"

    @property
    def ladders(self) -> int:
        return self.layout.packs * self.pack

    @property
    def focus(self) -> frozenset[str]:
        """The observables whose precision counts most."""
        sources = self.selection.sources
        return frozenset(sources[name] for name in self.targets) or self.selection.usual_focus

    @property
    def shows_positions(self) -> bool:
        return self.final or bool(self.selection.functions or self.selection.lags or self.times)

    def with_choices(self, asked: Mapping[str, Any], chosen: Mapping[str, Any]) -> "Options":
        """Where both this call and an earlier one leave `ladders` or `pack` open, take what was `chosen` then."""
        values = {}
        for name in ("ladders", "pack"):
            both_open = self.asked[name] is None and asked[name] is None
            values[name] = chosen[name] if both_open else self.asked[name] or getattr(self, name)
        layout = replace(self.layout, packs=-(-values["ladders"] // values["pack"]))
        return replace(self, layout=layout, pack=values["pack"])

    def attributes(self) -> dict[str, Any]:
        """As a result has them."""
        described = self.selection.attributes
        found = {
            "ladders": self.ladders,
            "pack": self.pack,
            "packs": self.layout.packs,
            "time": self.time,
            "precision": " ".join(f"{name}={error!r}" for name, error in self.targets.items()),
            "seed": self.seed,
            "burn_in": self.burn_in,
            "sample_every": self.sample_every,
            "r_max": self.selection.bins.r_max,
            "bin_width": self.selection.bins.width,
            "modes": self.selection.modes,
            "schedule": self.schedule,
            "errors_from": "time blocks" if self.layout.needs_time_blocks else "packs",
            "functions": described["functions"],
            "observables": described["observables"],
            "start": self.starts and self.starts.digest,
            "final": int(self.final),
            "lags": described["lags"],
            "variables": described["variables"],
        }
        if self.times:
            found["times"] = " ".join(map(repr, self.times))
            del found["burn_in"], found["sample_every"]
        present = (name for name, value in found.items() if value or name not in OPTIONAL_ATTRIBUTES)
        return {name: "auto" if found[name] is None else found[name] for name in present}


def checked_options(
    model: Model,
    on_cpu: bool,
    *,
    ladders: int | None = None,
    time: float | None = None,
    precision: Targets | None = None,
    seed: int = 0,
    r_max: float | None = None,
    bin_width: float | None = None,
    modes: int | None = None,
    observables: object = None,
    lags: object = None,
    start: object = None,
    final: bool = False,
    burn_in: float | str = "auto",
    sample_every: float | str = "auto",
    pack: int | str = "auto",
    schedule: str = "auto",
    times: tuple[float, ...] = (),
) -> Options:
    """`times` must be checked already."""
    points, asked = points_of(model), choices.asked_for(ladders, pack, schedule)
    default_time = DEFAULT_TIME if precision is None else DEFAULT_TIME_CAP
    time = times[-1] if times else default_time if time is None else checks.real("time", time)
    wait = None if checks.is_auto("burn_in", burn_in) else checks.real("burn_in", burn_in, zero_allowed=True)
    interval = (
        None if checks.is_auto("sample_every", sample_every) else checks.real("sample_every", sample_every)
    )
    if interval and interval > time:
        raise checks.refusal("sample_every", sample_every, f"use at most the measured time, {time:g}")
    seed, final = checks.seed(seed), checks.flag("final", final)
    selection = checked_selection(points, r_max, bin_width, modes, observables, lags, transient=bool(times))
    targets = checked_targets(precision, list(selection.sources))
    others = configuration_names(points[0].configuration) if final else set()
    if times:
        others |= transient_names(points[0].kind)
    grid_of(model).require_unused([*selection.added_names, *others])
    starts = start if isinstance(start, Starts) else checked_starts(model, start)

    ladders = asked["ladders"] or (
        auto_ladders(points, targets, selection.bins.width, wait, asked["pack"])
        if targets
        else points[0].default_ladders
    )
    size = asked["pack"] or choices.auto_pack(points, ladders)
    layout = Layout(-(-ladders // size), len(times))
    schedule = asked["schedule"] or choices.auto_schedule(on_cpu)
    return Options(
        layout, size, schedule, asked, time, targets, seed, wait, interval, selection, starts, final, times
    )
