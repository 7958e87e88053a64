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

import numpy as np
from harness import compiled, heading, on_each_core, row, run
from workloads import WORKLOADS, counting_noise

# The estimates, and the seconds with and without burn-in.
Repeat = tuple[list[float], float, float]


def ours(name: str, seeds: list[int]) -> list[Repeat]:
    load = WORKLOADS[name]
    size = {"ladders": load.pack, "pack": load.pack}
    load.simulate(burn_in=0, time=100, **size)  # It compiles.
    repeats = []
    for seed in seeds:
        result, seconds = load.simulate(burn_in=load.burn_in, time=load.time, seed=seed, **size)
        values = result[load.observable].values.ravel().tolist()
        repeats.append((values, sum(seconds), seconds.starts + seconds.measuring))
    return repeats


def baseline(name: str, seeds: list[int], program: str) -> list[Repeat]:
    load = WORKLOADS[name]
    model, bins = load.model, (load.options["r_max"], load.options.get("bin_width", 1))
    rates = list(itertools.product(np.ravel(model["beta"]), np.ravel(model["gamma"])))
    repeats = []
    for seed in seeds:
        lines = []
        for point, (beta, gamma) in enumerate(rates):
            ring = load.kind, model["length"], model["particles"], model["alpha"], beta, gamma
            times = load.burn_in, load.baseline_time, load.baseline_interval / beta
            command = [program, *ring, *times, *bins, 1 + seed * len(rates) + point]
            lines.append(subprocess.check_output([str(each) for each in command]).split())
        table = np.array(lines, float)
        values = table[:, 2] if load.observable == "R" else table[0, 3:]
        repeats.append((values.tolist(), table[:, :2].sum(), table[:, 1].sum()))
    return repeats


class Repeats:
    def __init__(self, repeats: list[Repeat]) -> None:
        self.values, with_burn_in, without = map(np.array, zip(*repeats, strict=True))
        self.seconds, self.seconds_without_burn_in = with_burn_in.mean(), without.mean()
        self.variance = self.values.var(axis=0, ddof=1).mean()
        count = len(self.values)
        jackknife = [np.delete(self.values, k, axis=0).var(axis=0, ddof=1).mean() for k in range(count)]
        self.relative_error = np.std(jackknife) * (count - 1) ** 0.5 / self.variance

    def against(self, other: "Repeats") -> tuple[float, float, float]:
        """The ratio of the precisions per second without and with our burn-in, and its relative error."""
        # One ladder in C can run on for as long as it takes, so its one burn-in counts for nothing.
        gain = other.variance * other.seconds_without_burn_in / self.variance
        error = float(np.hypot(other.relative_error, self.relative_error))
        return gain / self.seconds_without_burn_in, gain / self.seconds, error

    def cells(self, burn_in: float, time: float) -> tuple[object, ...]:
        seconds = f"{self.seconds:.3g} ({self.seconds_without_burn_in:.3g})"
        return len(self.values), f"{burn_in:g}, {time:g}", seconds, f"{self.variance:.2e}"


def in_turn(name: str, checkouts: list[Path | None]) -> list[Repeats]:
    """A few repeats of each at a time, so that a drift of the machine's speed meets them all."""
    seeds, found = range(WORKLOADS[name].repeats), [[] for _ in checkouts]
    size = 2 * max(1, len(seeds) // 8)
    for first in seeds[::size]:
        for repeats, checkout in zip(found, checkouts, strict=True):
            repeats += on_each_core(ours, seeds[first : first + size], checkout=checkout, name=name)
    return [Repeats(each) for each in found]


def draw(ratios: dict[str, tuple[float, float, float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 3.4), layout="constrained")
    axes, (without, with_burn_in, errors) = figure.subplots(), np.transpose(list(ratios.values()))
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
    arguments, ratios, comparisons = parser.parse_args(), {}, []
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
    with compiled("baseline_pairs.c") as program:
        for name in arguments.names:
            load = WORKLOADS[name]
            c = Repeats(on_each_core(baseline, range(load.baseline_repeats), name=name, program=program))
            jax, *others = in_turn(name, [None, arguments.beside] if arguments.beside else [None])
            ratios[load.title] = jax.against(c)
            row(load.title, "C", *c.cells(load.burn_in, load.baseline_time), 1, 1)
            for label, each in zip(("simulate", "the other commit"), (jax, *others), strict=False):
                *gains, error = each.against(c)
                against = [f"{gain:.0f} ± {gain * error:.0f}" for gain in gains]
                row(load.title, label, *each.cells(load.burn_in, load.time), *against)
            comparisons += [(load, jax, other) for other in others]
            spread = c.variance / len(c.values) + jax.variance / len(jax.values)
            deviation = (((c.values.mean(axis=0) - jax.values.mean(axis=0)) ** 2).mean() / spread) ** 0.5
            if deviation > 4:
                raise SystemExit(f"the programs disagree by {deviation:.1f} standard errors")
    if comparisons:
        print()
        heading(
            "over the other commit",
            "seconds of measuring",
            "variance",
            "counting noise",
            "precision per second",
        )
    for load, jax, other in comparisons:
        gain, _, error = jax.against(other)
        seconds, variance = (
            jax.seconds_without_burn_in / other.seconds_without_burn_in,
            jax.variance / other.variance,
        )
        noise = f"{counting_noise(jax.values) / counting_noise(other.values):.2f}" * (load.observable == "h")
        row(
            load.title,
            f"{seconds:.2f}",
            f"{variance:.2f} ± {variance * error:.2f}",
            noise,
            f"{gain:.2f} ± {gain * error:.2f}",
        )
    if arguments.plot:
        draw(ratios, arguments.plot)


if __name__ == "__main__":
    run(main)
