"""The arguments of `simulate` or `relax` that decide its result: checked, and with their defaults filled in."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from jaxladder.engine import choices
from jaxladder.engine.configurations import Starts, checked_starts
from jaxladder.models import Model, grid_of, points_of
from jaxladder.models.protocol import Protocol, checked_protocol
from jaxladder.observables.registry import Selection, checked_selection
from jaxladder.run.planning.layout import Layout
from jaxladder.run.planning.precision import Targets, auto_ladders, checked_targets
from jaxladder.support import checks
from jaxladder.support.variables import configuration_names, transient_names

DEFAULT_TIME = 1e4
DEFAULT_TIME_CAP = 1e7
"""The default of `time` in a run with target errors."""
OPTIONAL_ATTRIBUTES = (
    "precision",
    "functions",
    "observables",
    "start",
    "final",
    "lags",
    "variables",
    "protocol",
    "period",
)
"""A result has these attributes only if its call used them."""


@dataclass(frozen=True)
class Options:
    """The checked settings that all points of a call share."""

    layout: Layout
    pack: int
    """The number of ladders in a pack."""
    schedule: str
    asked: dict[str, Any]
    """`ladders`, `pack` and `schedule` as the user gave them, with None for an automatic choice."""
    time: float
    """The time to measure for. With `targets` it is a cap, and in a relaxation the last of `times`."""
    targets: Targets
    seed: int
    burn_in: float | None
    """None stands for "auto", which differs from point to point."""
    sample_every: float | None
    """None stands for "auto" here too."""
    selection: Selection
    """What to measure."""
    starts: Starts | None
    """The user's starting configurations, if any."""
    final: bool
    times: tuple[float, ...] = ()
    """The times of a relaxation. `simulate` has none."""
    protocol: Protocol | None = None
    """How a relaxation's rates change in time, if they do."""

    @property
    def is_relaxation(self) -> bool:
        return bool(self.times)

    @property
    def method(self) -> str:
        return "relax" if self.is_relaxation else "simulate"

    @property
    def ladders(self) -> int:
        """The number of ladders at each point."""
        return self.layout.packs * self.pack

    @property
    def focus(self) -> frozenset[str]:
        """The names of the observables whose precision counts most: those behind the targets, or the usual ones."""
        if self.targets:
            return frozenset(self.selection.sources[variable] for variable in self.targets)
        return self.selection.usual_focus

    @property
    def shows_positions(self) -> bool:
        """Whether the result can depend on where the particles are, and not only on their distances."""
        return self.final or self.is_relaxation or bool(self.selection.functions or self.selection.lags)

    def with_earlier_choices(
        self, earlier_asked: Mapping[str, Any], earlier_attrs: Mapping[str, Any]
    ) -> "Options":
        """Return the options with an earlier run's `ladders` and `pack`, where both calls leave those open.

        Another release may choose differently, and must still be able to go on with that run.
        """

        def chosen(name: str, own_choice: int) -> int:
            if self.asked[name] is not None:
                return self.asked[name]
            return earlier_attrs[name] if earlier_asked[name] is None else own_choice

        ladders = chosen("ladders", self.ladders)
        pack = chosen("pack", self.pack)
        layout = replace(self.layout, packs=_whole_packs(ladders, pack))
        return replace(self, layout=layout, pack=pack)

    def attributes(self) -> dict[str, Any]:
        """Return the options as the attributes of a result."""
        selected = self.selection.attributes
        values = {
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
            "functions": selected["functions"],
            "observables": selected["observables"],
            "start": self.starts.digest if self.starts else None,
            "final": int(self.final),
            "lags": selected["lags"],
            "variables": selected["variables"],
        }
        if self.is_relaxation:
            values["times"] = " ".join(map(repr, self.times))
            del values["burn_in"], values["sample_every"]
        if self.protocol:
            values |= self.protocol.attributes()
        for name in OPTIONAL_ATTRIBUTES:
            if not values.get(name):
                values.pop(name, None)
        return {name: "auto" if value is None else value for name, value in values.items()}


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
    protocol: object = None,
    period: float | None = None,
) -> Options:
    """Return the options for these arguments of `simulate` or `relax`, or refuse them. `times` is checked already."""
    points = points_of(model)
    asked = choices.asked_for(ladders, pack, schedule)
    time = times[-1] if times else _checked_time(time, has_targets=precision is not None)
    fixed_burn_in = _real_unless_auto("burn_in", burn_in, zero_allowed=True)
    fixed_interval = _real_unless_auto("sample_every", sample_every)
    if fixed_interval and fixed_interval > time:
        raise checks.refusal("sample_every", sample_every, f"use at most the measured time, {time:g}")
    seed = checks.seed(seed)
    final = checks.flag("final", final)
    selection = checked_selection(points, r_max, bin_width, modes, observables, lags, transient=bool(times))
    targets = checked_targets(precision, list(selection.sources))
    _require_free_names(model, selection, final, is_relaxation=bool(times))
    rates_in_time = checked_protocol(points, protocol, period, time)
    starts = start if isinstance(start, Starts) else checked_starts(model, start)

    if asked["ladders"]:
        ladder_count = asked["ladders"]
    elif targets:
        ladder_count = auto_ladders(points, targets, selection.bins.width, fixed_burn_in, asked["pack"])
    else:
        ladder_count = points[0].default_ladders
    pack_size = asked["pack"] or choices.auto_pack(points, ladder_count)
    return Options(
        layout=Layout(packs=_whole_packs(ladder_count, pack_size), times=len(times)),
        pack=pack_size,
        schedule=asked["schedule"] or choices.auto_schedule(on_cpu),
        asked=asked,
        time=time,
        targets=targets,
        seed=seed,
        burn_in=fixed_burn_in,
        sample_every=fixed_interval,
        selection=selection,
        starts=starts,
        final=final,
        times=times,
        protocol=rates_in_time,
    )


def _checked_time(time: float | None, has_targets: bool) -> float:
    if time is not None:
        return checks.real("time", time)
    return DEFAULT_TIME_CAP if has_targets else DEFAULT_TIME


def _real_unless_auto(name: str, value: float | str, zero_allowed: bool = False) -> float | None:
    if checks.is_auto(name, value):
        return None
    return checks.real(name, value, zero_allowed=zero_allowed)


def _require_free_names(model: Model, selection: Selection, final: bool, is_relaxation: bool) -> None:
    """Refuse a sweep that uses a name which this call adds to the result."""
    point = points_of(model)[0]
    other_names = configuration_names(point.configuration) if final else set()
    if is_relaxation:
        other_names |= transient_names(point.kind)
    grid_of(model).require_unused([*selection.added_names, *other_names])


def _whole_packs(ladders: int, pack: int) -> int:
    """Return the least number of packs that hold so many ladders."""
    return (ladders + pack - 1) // pack
