"""The dynamic exponent z, from the decay time of the longest density wave against L. See docs/kpz.md.

The same command resumes after an interruption.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from folder import Folder, from_command_line, table
from matplotlib.figure import Figure

import jaxladder as jl
from jaxladder.analysis.jackknife import Jackknife
from jaxladder.plots.panel import Panel
from jaxladder.results.notation import with_error

LAGS = 16
PACKS = 32
CYCLES = 16


class Series(NamedTuple):
    kind: Any
    density: float
    drive: str
    lengths: tuple[int, ...]
    scale: float
    """The decay time is below this times L^1.5, or L^2 without the drive. It only sets the lags and the burn-in."""

    @property
    def name(self) -> str:
        return f"{self.kind.__name__.lower()}, density {self.density}, drive {self.drive}"

    @property
    def stem(self) -> str:
        return f"{self.kind.__name__.lower()}-{self.density}-{self.drive}"


SERIES = [
    Series(jl.Lattice, 0.25, "half", (32, 64, 128, 256, 512, 1024, 2048), 0.8),
    Series(jl.Lattice, 0.25, "none", (32, 64, 128, 256, 512), 0.09),
    Series(jl.Continuum, 0.05, "half", (100, 200, 400, 800, 1600), 4.0),
    Series(jl.Continuum, 0.05, "none", (20, 40, 80, 160), 7.5),
]


def measured(folder: Folder, series: Series, length: int) -> xr.Dataset:
    driven, pack = series.drive != "none", 512 if series.kind is jl.Lattice else 64
    longest = float(round(series.scale * length ** (1.5 if driven else 2)))
    # The longest rings take nearly all the time, so they get less.
    packs, cycles = (
        (PACKS // 2, CYCLES // 4) if length >= 800 else (PACKS, CYCLES // (2 if length >= 400 else 1))
    )
    return folder.run(
        f"{series.stem}-{length}",
        series.kind(length=length, density=series.density, drive=series.drive),
        observables="dynamic_structure",
        lags=np.linspace(0, longest, LAGS + 1),
        ladders=packs * pack,
        pack=pack,
        burn_in=3 * longest * driven,
        time=cycles * longest,
        sample_every=longest / LAGS,
        r_max=0,
        modes=1,
        seed=2 * length + driven,
    )


def decay_time(run: xr.Dataset) -> tuple[float, float]:
    """At which abs(S(q, t)) has fallen to 1/e, and its error."""
    jackknife = Jackknife(run)
    waves = jackknife.samples("S_abs")[..., 0]
    if waves[0, -1] > waves[0, 0] / np.e:
        raise ValueError(
            f"at length {run.length.item()}, the lags end before the wave has decayed; raise the scale"
        )
    falls = np.log(waves[:, :1] / np.maximum(waves, 1e-9))
    times = np.array([np.interp(1, np.maximum.accumulate(each), run.lag) for each in falls])
    return times[0], float(jackknife.error(times))


def exponent(lengths: np.ndarray, times: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    (slope, _), covariance = np.polyfit(np.log(lengths), np.log(times), 1, w=times / errors, cov="unscaled")
    return slope, np.sqrt(covariance[0, 0])


def main(folder: Folder) -> None:
    figure, rows = Figure(figsize=(13, 4.4), layout="constrained"), []
    left, right = map(Panel, figure.subplots(1, 2))
    for series in SERIES:
        runs = [measured(folder, series, length) for length in series.lengths]
        lengths = np.array(series.lengths)
        times, errors = np.transpose([decay_time(run) for run in runs])
        local = np.diff(np.log(times)) / np.diff(np.log(lengths))
        local_errors = np.hypot((errors / times)[1:], (errors / times)[:-1]) / np.diff(np.log(lengths))
        left.points(left.curve(series.name), lengths, times, errors)
        right.points(right.curve(series.name), np.sqrt(lengths[1:] * lengths[:-1]), local, local_errors)
        rows.append(
            [
                series.name,
                f"{lengths[0]} to {lengths[-1]}",
                with_error(times[-1], errors[-1]),
                *(
                    with_error(*exponent(lengths[part], times[part], errors[part]))
                    for part in (slice(3), slice(-3, None))
                ),
                "yes" if all(run.stationary for run in runs) else "no",
            ]
        )
    right.reference(2, "$z = 2$, as for diffusion")
    right.reference(1.5, "$z = 3/2$", "--")
    left.ax.set(xscale="log", yscale="log", title="Decay time of the longest density wave")
    right.ax.set(xscale="log", title=r"Its exponent in $T \sim L^z$, between neighbouring lengths")
    left.finish("$L$", "$T$")
    right.finish("$L$", "$z$")
    figure.suptitle("At the default rates, with one lane driven (half) or none")
    folder.keep("dynamics", figure)
    headings = [
        "model",
        "L",
        "decay time at the greatest L",
        "z, three shortest",
        "z, three longest",
        "stationary",
    ]
    folder.report(table(headings, rows))


if __name__ == "__main__":
    main(from_command_line(__doc__, "dynamics-study"))
