"""The automatic choices against settings by hand, on the workloads of precision.py.

    python bench/choices.py

A setting's cost is variance x seconds of measuring, with the variance from the scatter between 16 packs.
The time to a target follows from those figures, for 16 packs or the automatic number.
"""

from typing import Any, NamedTuple

import numpy as np
from harness import heading, row, run
from workloads import WORKLOADS, Workload, counting_noise

from jaxladder.engine.choices import ENOUGH_PACKS, auto_pack
from jaxladder.models import points_of
from jaxladder.run.planning.precision import auto_ladders

# Rounds, time, and the intervals and packs tried by hand.
TRIALS = {
    "lattice": (6, 10_000, (10, 30, 100), (32, 256, 1024)),
    "continuum": (3, 20_000, (300, 1000, 2500), (4, 16, 32, 64, 256)),
    "sweep": (3, 400, (0.3, 1, 3), (32, 256, 1024)),
}
TARGETS = {"lattice": (1e-3, 1e-4, 1e-5), "continuum": (1e-2, 1e-3, 1e-4), "sweep": (1e-4, 1e-5, 1e-6)}
# Long waves take far longer than a trial to grow in the continuum, so a few small packs measure their noise apart.
SLOW_NOISE = {"ladders": 16, "pack": 8, "burn_in": 1e6, "time": 2e6}


class Trial(NamedTuple):
    """The variance and the seconds of one setting, for one pack and unit time."""

    variance: float
    seconds: float
    burn_in_seconds: float

    def time_to(self, error: float, packs: int, burn_in: float) -> float:
        """Return the seconds in which so many packs reach this error."""
        return packs * burn_in * self.burn_in_seconds + self.seconds * self.variance / error**2


def trial(load: Workload, time: float, slow_noise: float, **options: Any) -> Trial:
    """Run one setting. With `slow_noise`, that stands in for the noise of the long waves, which a trial lacks."""
    packs = ENOUGH_PACKS
    result, seconds = load.simulate(ladders=packs * options["pack"], burn_in=time / 4, time=time, **options)
    variance = (result[f"{load.observable}_err"] ** 2).mean().item() * packs * time
    if slow_noise:
        variance = counting_noise(result.h_blocks.values) * packs * time + slow_noise / options["pack"]
    return Trial(variance, seconds.measuring / packs / time, seconds.burn_in / packs / (time / 4))


def slow_noise_of(load: Workload) -> float:
    """Return the variance from long waves, for one ladder and unit time. Only the continuum needs it."""
    if load.kind != "continuum":
        return 0.0
    result, _ = load.simulate(**SLOW_NOISE)
    variance = (result.h_err**2).mean().item() - counting_noise(result.h_blocks.values)
    return variance * result.ladders * result.time


def trials_of(name: str, slow_noise: float) -> dict[str, Trial]:
    """Return the mean trial of each setting of a workload, by the setting's title."""
    load = WORKLOADS[name]
    rounds, time, intervals, packs = TRIALS[name]
    settings = {"auto": {"pack": load.pack}} | {f"pack={pack}": {"pack": pack} for pack in packs}
    for options in settings.values():
        trial(load, 1, 0, **options)  # It compiles.
    for interval in intervals:
        settings[f"sample_every={interval}"] = {"pack": load.pack, "sample_every": interval}
    # In turn, so that a drift of the machine's speed meets them all.
    by_round = [
        [trial(load, time, slow_noise, seed=seed, **options) for options in settings.values()]
        for seed in range(rounds)
    ]
    means = np.mean(by_round, axis=0)
    return {title: Trial(*mean) for title, mean in zip(settings, means, strict=True)}


def rows_for_targets(name: str, trials: dict[str, Trial], slow_noise: float) -> list[tuple[object, ...]]:
    """Return a row for each target error, which compares the automatic ladders with the best that were tried."""
    load = WORKLOADS[name]
    _, time, _, packs = TRIALS[name]
    by_pack = {load.pack: trials["auto"]} | {pack: trials[f"pack={pack}"] for pack in packs}
    points = points_of(load.built_model())
    rows = []
    for error in TARGETS[name]:
        seconds_by_pack = {pack: by_pack[pack].time_to(error, ENOUGH_PACKS, load.burn_in) for pack in by_pack}
        best_pack = min(seconds_by_pack, key=seconds_by_pack.__getitem__)

        bin_width = load.options.get("bin_width", 1)
        ladders = auto_ladders(points, {load.observable: error}, bin_width, burn_in=None, pack=None)
        pack = auto_pack(points, ladders)
        if pack not in by_pack:
            trial(load, 1, 0, pack=pack)  # It compiles.
            by_pack[pack] = trial(load, time, slow_noise, pack=pack)
        ratio = by_pack[pack].time_to(error, ladders // pack, load.burn_in) / seconds_by_pack[best_pack]
        rows.append((load.title, f"{error:g}", ladders, ENOUGH_PACKS * best_pack, f"{ratio:.2f}"))
    return rows


def main() -> None:
    heading("workload", "setting", "cost against the least")
    target_rows = []
    for name in TRIALS:
        slow_noise = slow_noise_of(WORKLOADS[name])
        trials = trials_of(name, slow_noise)
        costs = {title: mean.variance * mean.seconds for title, mean in trials.items()}
        for title, cost in costs.items():
            row(WORKLOADS[name].title, title, f"{cost / min(costs.values()):.2f}")
        target_rows += rows_for_targets(name, trials, slow_noise)
    print()
    heading("workload", "target", "automatic ladders", "best by hand", "time against the best")
    for cells in target_rows:
        row(*cells)


if __name__ == "__main__":
    run(main)
