"""The three studies on which the time to a given error is measured."""

import time
import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import jaxladder as jl
from jaxladder.support.progress import Progress

RATES = np.geomspace(0.1, 10, 8).tolist()


class Seconds(NamedTuple):
    """The seconds of a call, by its parts."""

    starts: float
    burn_in: float
    measuring: float


@dataclass(frozen=True)
class Workload:
    """A study, with its settings for `simulate` and for the C program."""

    title: str
    kind: str
    model: dict[str, Any]
    observable: str
    burn_in: float
    time: float
    """The measured time of one repeat."""
    repeats: int
    pack: int
    """What "auto" takes for a large ensemble. A repeat is one such pack, since packs are independent."""
    baseline_time: float
    baseline_repeats: int
    baseline_interval: float
    """The time between the C program's snapshots, times beta. It is near the best for that program's costs."""
    options: dict[str, Any] = field(default_factory=dict)

    def simulate(self, **options: Any) -> tuple[Any, Seconds]:
        """Return the result and the seconds. Their parts follow from what the call tells its progress bar."""
        # One pack, or a short burn-in, cannot pass the checks.
        warnings.simplefilter("ignore", jl.LadderWarning)
        announced: dict[str, float] = {}

        def note(_: Progress, activity: str) -> None:
            announced.setdefault(activity, time.perf_counter())

        began = time.perf_counter()
        with mock.patch.object(Progress, "describe", note):
            result = jl.simulate(self.built_model(), progress=False, modes=0, **{**self.options, **options})
        ended = time.perf_counter()
        measuring_began = announced["measuring"]
        burn_in_began = announced.get("burn-in", measuring_began)
        return result, Seconds(
            burn_in_began - began, measuring_began - burn_in_began, ended - measuring_began
        )

    def built_model(self) -> jl.Lattice | jl.Continuum:
        return getattr(jl, self.kind.capitalize())(**self.model)


def counting_noise(curves: np.ndarray) -> float:
    """Return the part of the variance of the mean of independent curves h(r) that neighbouring bins do not share."""
    return np.diff(curves, 2).var(axis=0, ddof=1).mean() / 6 / len(curves)


WORKLOADS = {
    "lattice": Workload(
        "h(r), lattice, L=500",
        "lattice",
        {"length": 500, "particles": 125, "alpha": 2 / 3, "beta": 1 / 3, "gamma": 1 / 3},
        "h",
        burn_in=2e4,
        time=5e4,
        repeats=48,
        pack=512,
        baseline_time=1e6,
        baseline_repeats=48,
        baseline_interval=10 / 3,
        options={"r_max": 250},
    ),
    "continuum": Workload(
        "h(r), continuum, L=5000",
        "continuum",
        {"length": 5000, "particles": 500, "alpha": 0.8, "beta": 1, "gamma": 0.1},
        "h",
        burn_in=1e6,
        time=2e6,
        repeats=10,
        pack=128,
        baseline_time=2e6,
        baseline_repeats=20,
        baseline_interval=300,
        options={"r_max": 500, "bin_width": 0.25},
    ),
    "sweep": Workload(
        "R at 64 rates, L=200",
        "lattice",
        {"length": 200, "particles": 68, "alpha": 1, "beta": RATES, "gamma": RATES},
        "R",
        burn_in=2000,
        time=5000,
        repeats=12,
        pack=512,
        baseline_time=20_000,
        baseline_repeats=12,
        baseline_interval=0.5,
        options={"r_max": 0},
    ),
}
