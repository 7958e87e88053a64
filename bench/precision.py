"""Precision per second, 1 / (variance x time), of `simulate` over that of baseline_pairs.c. Needs a C compiler.

    python bench/precision.py [--plot docs/performance.png] [--beside CHECKOUT]

`--beside` adds the `simulate` of another commit, from a folder that holds it.
The variance is that between independent repeats, as a mean over r or over the sweep. Each program runs its repeats in
two processes, with a core each.
"""

import argparse
import itertools
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import compiled, heading, on_each_core, row, run
from workloads import WORKLOADS, Workload, counting_noise


class Repeat(NamedTuple):
    """One independent run of either program."""

    estimates: list[float]
    seconds: float
    seconds_without_burn_in: float


class Gain(NamedTuple):
    """A ratio of two programs' precision per second."""

    without_burn_in: float
    with_burn_in: float
    relative_error: float


def ours(name: str, seeds: list[int]) -> list[Repeat]:
    """Return a repeat of `simulate` for each seed."""
    load = WORKLOADS[name]
    size = {"ladders": load.pack, "pack": load.pack}
    load.simulate(burn_in=0, time=100, **size)  # It compiles.
    repeats = []
    for seed in seeds:
        result, seconds = load.simulate(burn_in=load.burn_in, time=load.time, seed=seed, **size)
        estimates = result[load.observable].values.ravel().tolist()
        repeats.append(Repeat(estimates, sum(seconds), seconds.starts + seconds.measuring))
    return repeats


def baseline(name: str, seeds: list[int], program: str) -> list[Repeat]:
    """Return a repeat of the C program for each seed. It runs once for each point of a sweep."""
    load = WORKLOADS[name]
    model = load.model
    bins = load.options["r_max"], load.options.get("bin_width", 1)
    rates = list(itertools.product(np.ravel(model["beta"]), np.ravel(model["gamma"])))
    repeats = []
    for seed in seeds:
        lines = []
        for point, (beta, gamma) in enumerate(rates):
            ring = load.kind, model["length"], model["particles"], model["alpha"], beta, gamma
            times = load.burn_in, load.baseline_time, load.baseline_interval / beta
            seed_of_point = 1 + seed * len(rates) + point
            command = [program, *ring, *times, *bins, seed_of_point]
            lines.append(subprocess.check_output(list(map(str, command))).split())
        # The columns are the seconds of the burn-in, those of the measurement, R, and then h.
        table = np.array(lines, float)
        estimates = table[:, 2] if load.observable == "R" else table[0, 3:]
        repeats.append(Repeat(estimates.tolist(), table[:, :2].sum(), table[:, 1].sum()))
    return repeats


class Repeats:
    """The mean seconds of one program's repeats, and the variance between their estimates."""

    def __init__(self, repeats: list[Repeat]) -> None:
        self.values, with_burn_in, without_burn_in = map(np.array, zip(*repeats, strict=True))
        self.seconds = with_burn_in.mean()
        self.seconds_without_burn_in = without_burn_in.mean()
        self.variance = self.values.var(axis=0, ddof=1).mean()
        count = len(self.values)
        jackknife = [np.delete(self.values, k, axis=0).var(axis=0, ddof=1).mean() for k in range(count)]
        self.relative_error = np.std(jackknife) * (count - 1) ** 0.5 / self.variance

    def against(self, other: "Repeats") -> Gain:
        """Return this program's precision per second over the other's."""
        # One ladder in C can run on for as long as it takes, so its one burn-in counts for nothing.
        others_seconds_for_our_variance = other.variance * other.seconds_without_burn_in / self.variance
        return Gain(
            without_burn_in=others_seconds_for_our_variance / self.seconds_without_burn_in,
            with_burn_in=others_seconds_for_our_variance / self.seconds,
            relative_error=float(np.hypot(other.relative_error, self.relative_error)),
        )

    def cells(self, burn_in: float, time: float) -> tuple[object, ...]:
        """Return the table's columns from "repeats" to "variance"."""
        seconds = f"{self.seconds:.3g} ({self.seconds_without_burn_in:.3g})"
        return len(self.values), f"{burn_in:g}, {time:g}", seconds, f"{self.variance:.2e}"


def in_turn(name: str, checkouts: list[Path | None]) -> list[Repeats]:
    """Return each checkout's repeats. They take turns, so that a drift of the machine's speed meets them all."""
    seeds = range(WORKLOADS[name].repeats)
    by_checkout: list[list[Repeat]] = [[] for _ in checkouts]
    at_a_time = 2 * max(1, len(seeds) // 8)
    for first in seeds[::at_a_time]:
        for repeats, checkout in zip(by_checkout, checkouts, strict=True):
            repeats += on_each_core(ours, seeds[first : first + at_a_time], checkout=checkout, name=name)
    return [Repeats(repeats) for repeats in by_checkout]


def require_agreement(first: Repeats, second: Repeats) -> None:
    variance_of_difference = first.variance / len(first.values) + second.variance / len(second.values)
    differences = first.values.mean(axis=0) - second.values.mean(axis=0)
    deviation = ((differences**2).mean() / variance_of_difference) ** 0.5
    if deviation > 4:
        raise SystemExit(f"the programs disagree by {deviation:.1f} standard errors")


def print_against_c(load: Workload, label: str, repeats: Repeats, in_c: Repeats) -> None:
    gain = repeats.against(in_c)
    ratios = (gain.without_burn_in, gain.with_burn_in)
    cells = [f"{ratio:.0f} ± {ratio * gain.relative_error:.0f}" for ratio in ratios]
    row(load.title, label, *repeats.cells(load.burn_in, load.time), *cells)


def print_against_commit(load: Workload, this: Repeats, other: Repeats) -> None:
    gain, _, error = this.against(other)
    seconds = this.seconds_without_burn_in / other.seconds_without_burn_in
    variance = this.variance / other.variance
    noise = ""
    if load.observable == "h":
        noise = f"{counting_noise(this.values) / counting_noise(other.values):.2f}"
    row(
        load.title,
        f"{seconds:.2f}",
        f"{variance:.2f} ± {variance * error:.2f}",
        noise,
        f"{gain:.2f} ± {gain * error:.2f}",
    )


def draw(ratios: dict[str, Gain], path: Path) -> None:
    """Save a bar chart of the gains over C, which are by the workload's title."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 3.4), layout="constrained")
    axes = figure.subplots()
    (without, with_burn_in, errors) = np.transpose(list(ratios.values()))
    places = np.arange(len(ratios))
    for values, shift, label, colour in (
        (without, -0.19, "measuring only", "#0072B2"),
        (with_burn_in, 0.19, "with its burn-in", "#E69F00"),
    ):
        axes.barh(
            places + shift, values, 0.36, xerr=values * errors, label=f"simulate, {label}", color=colour
        )
    axes.axvline(1, color="black", linewidth=1, linestyle="--", label="scalar C program")
    axes.plot([], [], color="black", label=r"$\pm 1$ standard error")
    # The workloads' titles are plain text, for the table.
    axes.set_yticks(places, [re.sub(r"h\(r\)|\bR\b|L=\d+", r"$\g<0>$", title) for title in ratios])
    axes.invert_yaxis()
    axes.set_xscale("log")
    axes.set_xlim(left=0.5)
    axes.set_xlabel(r"1 / (variance $\times$ seconds), over that of the C program")
    axes.set_title("Precision per second on one CPU core")
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=list(WORKLOADS))
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--beside", type=Path)
    arguments = parser.parse_args()
    checkouts = [None, arguments.beside] if arguments.beside else [None]
    heading(
        "workload",
        "program",
        "repeats",
        "burn-in, time",
        "seconds (measuring)",
        "variance",
        "against C, no burn-in",
        "with burn-in",
    )
    gains = {}
    comparisons = []
    with compiled("baseline_pairs.c") as program:
        for name in arguments.names:
            load = WORKLOADS[name]
            in_c = Repeats(on_each_core(baseline, range(load.baseline_repeats), name=name, program=program))
            this, *others = in_turn(name, checkouts)
            gains[load.title] = this.against(in_c)
            row(load.title, "C", *in_c.cells(load.burn_in, load.baseline_time), 1, 1)
            print_against_c(load, "simulate", this, in_c)
            for other in others:
                print_against_c(load, "the other commit", other, in_c)
                comparisons.append((load, this, other))
            require_agreement(in_c, this)
    if comparisons:
        print()
        heading(
            "over the other commit",
            "seconds of measuring",
            "variance",
            "counting noise",
            "precision per second",
        )
        for load, this, other in comparisons:
            print_against_commit(load, this, other)
    if arguments.plot:
        draw(gains, arguments.plot)


if __name__ == "__main__":
    run(main)
