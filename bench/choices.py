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
    """For one pack and unit time."""

    variance: float
    seconds: float
    burn_in_seconds: float

    def time_to(self, error: float, packs: int, burn_in: float) -> float:
        return packs * burn_in * self.burn_in_seconds + self.seconds * self.variance / error**2


def trial(load: Workload, time: float, slow_noise: float, **options: Any) -> Trial:
    packs = ENOUGH_PACKS
    result, seconds = load.simulate(ladders=packs * options["pack"], burn_in=time / 4, time=time, **options)
    variance = (result[f"{load.observable}_err"] ** 2).mean().item() * packs * time
    if slow_noise:
        variance = counting_noise(result.h_blocks.values) * packs * time + slow_noise / options["pack"]
    return Trial(variance, seconds.measuring / packs / time, seconds.burn_in / packs / (time / 4))


def main() -> None:
    heading("workload", "setting", "cost against the least")
    summary = []
    for name, (rounds, time, intervals, sizes) in TRIALS.items():
        load, slow_noise = WORKLOADS[name], 0.0
        if load.kind == "continuum":
            result, _ = load.simulate(**SLOW_NOISE)
            slow_noise = (
                ((result.h_err**2).mean().item() - counting_noise(result.h_blocks.values))
                * result.ladders
                * result.time
            )
        settings = {"auto": {"pack": load.pack}} | {f"pack={pack}": {"pack": pack} for pack in sizes}
        for options in settings.values():
            trial(load, 1, 0, **options)  # It compiles.
        settings |= {f"sample_every={each}": {"pack": load.pack, "sample_every": each} for each in intervals}
        # In turn, so that a drift of the machine's speed meets them all.
        found = [
            [trial(load, time, slow_noise, seed=seed, **options) for options in settings.values()]
            for seed in range(rounds)
        ]
        trials = {
            setting: Trial(*each) for setting, each in zip(settings, np.mean(found, axis=0), strict=True)
        }
        by_pack = {load.pack: trials["auto"]} | {pack: trials[f"pack={pack}"] for pack in sizes}
        costs = {setting: each.variance * each.seconds for setting, each in trials.items()}
        for setting, cost in costs.items():
            row(load.title, setting, f"{cost / min(costs.values()):.2f}")

        points = points_of(load.built_model())
        for error in TARGETS[name]:
            ladders = auto_ladders(
                points, {load.observable: error}, load.options.get("bin_width", 1), None, None
            )
            pack = auto_pack(points, ladders)
            times = {each: by_pack[each].time_to(error, ENOUGH_PACKS, load.burn_in) for each in by_pack}
            best = min(times, key=times.__getitem__)
            if pack not in by_pack:
                trial(load, 1, 0, pack=pack)
                by_pack[pack] = trial(load, time, slow_noise, pack=pack)
            ratio = by_pack[pack].time_to(error, ladders // pack, load.burn_in) / times[best]
            summary.append((load.title, f"{error:g}", ladders, ENOUGH_PACKS * best, f"{ratio:.2f}"))
    print()
    heading("workload", "target", "automatic ladders", "best by hand", "time against the best")
    for cells in summary:
        row(*cells)


if __name__ == "__main__":
    run(main)
