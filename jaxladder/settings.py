"""The arguments of `simulate`, checked against the model, with their defaults filled in."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from jaxladder import checks, configurations
from jaxladder.checks import refusal
from jaxladder.configurations import Starts, checked_starts
from jaxladder.engine.plan import MAX_PACK, Layout, auto_pack
from jaxladder.engine.schedules import SCHEDULES, auto_schedule
from jaxladder.extras import Extras, checked_extras
from jaxladder.models import Model, Point, points_of
from jaxladder.precision import SOURCES, Targets, auto_ladders, checked_targets
from jaxladder.ranges import Bins, checked_bins

# Enough for 16 packs that fill a CPU's vector registers.
DEFAULT_LATTICE_LADDERS = 4096
DEFAULT_CONTINUUM_LADDERS = 1024
DEFAULT_CONTINUUM_MODES = 64
DEFAULT_TIME = 1e4
DEFAULT_TIME_CAP = 1e7
MAX_LADDERS = 10**12
MAX_MODES = 1_000_000
OPTIONAL_ATTRIBUTES = ("observables", "start", "final", "lags")


@dataclass(frozen=True)
class Settings:
    """None stands for an automatic choice that differs from point to point."""

    layout: Layout
    pack: int
    time: float
    """With targets, a cap."""
    targets: Targets
    seed: int
    burn_in: float | None
    sample_every: float | None
    bins: Bins
    modes: int | None
    schedule: str
    asked: dict[str, Any]
    """The arguments whose automatic values may depend on the machine or the release; None where automatic."""
    extras: Extras
    starts: Starts | None
    final: bool

    @property
    def ladders(self) -> int:
        return self.layout.packs * self.pack

    @property
    def focus(self) -> frozenset[str]:
        sources = SOURCES | self.extras.sources
        usual = ["pairs" if self.bins.count else "lanes", *self.extras.sources.values()]
        return frozenset([sources[name] for name in self.targets] or usual)

    @property
    def shows_positions(self) -> bool:
        return self.final or bool(self.extras.functions or self.extras.lags)

    def with_choices(self, asked: Mapping[str, Any], chosen: Mapping[str, Any]) -> "Settings":
        """Where both this call and an earlier one leave a choice open, take what was `chosen` then."""
        values = {
            name: chosen[name] if value is None and asked[name] is None else value or getattr(self, name)
            for name, value in self.asked.items()
        }
        layout = Layout(-(-values["ladders"] // values["pack"]))
        return replace(self, layout=layout, pack=values["pack"], schedule=values["schedule"])

    def attributes(self) -> dict[str, Any]:
        def shown(value: float | None) -> float | str:
            return "auto" if value is None else value

        lags = " ".join(map(repr, self.extras.lags))
        optional = self.extras.attribute, self.starts and self.starts.digest, int(self.final), lags
        return {
            "ladders": self.ladders,
            "pack": self.pack,
            "packs": self.layout.packs,
            "time": self.time,
            **(
                {"precision": " ".join(f"{name}={error!r}" for name, error in self.targets.items())}
                if self.targets
                else {}
            ),
            "seed": self.seed,
            "burn_in": shown(self.burn_in),
            "sample_every": shown(self.sample_every),
            "r_max": self.bins.r_max,
            "bin_width": self.bins.width,
            "modes": shown(self.modes),
            "schedule": self.schedule,
            "errors_from": "time blocks" if self.layout.needs_time_blocks else "packs",
            **({"functions": self.extras.fingerprints} if self.extras.functions else {}),
            **{name: value for name, value in zip(OPTIONAL_ATTRIBUTES, optional, strict=True) if value},
        }

    def modes_at(self, point: Point) -> int:
        if self.modes is not None:
            return self.modes
        up_to_pi = int(point.size[0] // 2)
        return min(up_to_pi, DEFAULT_CONTINUUM_MODES) if point.continuous else up_to_pi


def checked_settings(model: Model, on_cpu: bool, **given: Any) -> Settings:
    points = points_of(model)
    continuous, shortest = points[0].continuous, min(point.size[0] for point in points)
    asked: dict[str, Any] = dict.fromkeys(("ladders", "pack", "schedule"))
    if given["ladders"] is not None:
        asked["ladders"] = checks.whole("ladders", given["ladders"], 1, MAX_LADDERS)
    if _chosen("pack", given["pack"]):
        asked["pack"] = checks.whole("pack", given["pack"], 1, MAX_PACK)
    if (schedule := checks.choice("schedule", given["schedule"], ("auto", *SCHEDULES))) != "auto":
        asked["schedule"] = schedule
    time = DEFAULT_TIME if given["precision"] is None else DEFAULT_TIME_CAP
    if given["time"] is not None:
        time = checks.real("time", given["time"])
    burn_in = sample_every = None
    if _chosen("burn_in", given["burn_in"]):
        burn_in = checks.real("burn_in", given["burn_in"], zero_allowed=True)
    if _chosen("sample_every", given["sample_every"]):
        sample_every = checks.real("sample_every", given["sample_every"])
        if sample_every > time:
            raise refusal("sample_every", given["sample_every"], f"use at most the measured time, {time:g}")
    bins = checked_bins(points, given["r_max"], given["bin_width"])
    modes = None if bins.count else 0
    if given["modes"] is not None:
        modes = checks.whole("modes", given["modes"], 0, MAX_MODES if continuous else int(shortest // 2))
    seed = checks.seed(given["seed"])
    extras = checked_extras(points, given.get("observables"), given.get("lags"), bool(bins.count), modes != 0)
    targets = checked_targets(given["precision"], bool(bins.count), modes != 0, list(extras.sources))
    final = checks.flag("final", given.get("final", False))
    model._grid.require_unused([*extras.names, *configurations.NAMES * final])
    starts = checked_starts(model, given.get("start"))

    ladders = asked["ladders"] or (DEFAULT_CONTINUUM_LADDERS if continuous else DEFAULT_LATTICE_LADDERS)
    if targets and not asked["ladders"]:
        ladders = auto_ladders(points, targets, bins.width, burn_in, asked["pack"])
    pack = asked["pack"] or auto_pack(points, ladders)
    layout = Layout(-(-ladders // pack))
    schedule = asked["schedule"] or auto_schedule(points, pack, layout.packs, on_cpu)
    return Settings(
        layout,
        pack,
        time,
        targets,
        seed,
        burn_in,
        sample_every,
        bins,
        modes,
        schedule,
        asked,
        extras,
        starts,
        final,
    )


def _chosen(name: str, value: Any) -> bool:
    if isinstance(value, str) and value != "auto":
        raise refusal(name, value, "use a number or 'auto'")
    return not isinstance(value, str)
