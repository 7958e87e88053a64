"""Every fitted constant behind an automatic choice: what work costs, and how soon a ladder forgets.

They only steer choices such as the interval between snapshots. An estimate is right whatever they are, and a
constant that is off by a factor of 4 costs about 10% of the speed, since choices go as its square root. No choice
may depend on a clock, a device or an executor, or results would not repeat. For the same reason, changing a constant
changes seeded results.

| constants | where they come from | check them with |
| --- | --- | --- |
| nanoseconds | round fits to timings on one CPU core with AVX2, with the native loop | bench/costs.py |
| bytes | upper bounds, from the arrays that the code makes | bench/scaling.py |
| correlation times, ensemble sizes | set for the best precision per second on three workloads | bench/choices.py |
| relaxation times | fits to the decay of S(q, t) in docs/dynamics.md | bench/burn_in.py |
| GPUs | estimates from programs compiled for a T4, and from a cycle model; no GPU has run them | bench/gpu.py |
"""

import math
from collections.abc import Callable
from typing import NamedTuple


class PackSize(NamedTuple):
    rows: int
    """Columns of the lattice, or particles in the continuum."""
    width: int
    """Words in one lane of a row: a word holds 32 lattice ladders, or one of the continuum."""
    ladders: int
    values: int = 0
    """The observable's bins or modes, or the entries of all arrays that a user's function makes."""
    neighbours: float = 0
    """How many particles ahead the continuum's pair functions must look."""
    lanes: int = 2
    cells: int = 0
    """How many a lattice attempt reads and writes."""
    staggered: bool = False

    @property
    def intricacy(self) -> float:
        """The work on a row, against the paper's ladder, for which the constants were fitted."""
        return max(1, self.cells / 22)

    @property
    def in_word(self) -> int:
        return min(self.ladders, 32)


# Nanoseconds for one pack, by model.

TICK_OVERHEAD = 700
LEAST_SWEEPS_PER_TICK = 8
"""Between automatic snapshots. A sweep is one attempt for each row. A GPU loses a few sweeps' time at every stop."""
ATTEMPT: dict[str, Callable[[PackSize], float]] = {
    "lattice": lambda s: (11 + 0.25 * s.width) * s.intricacy,
    "continuum": lambda s: 13 + 0.2 * s.ladders,
}
MOST_MODES_WITHOUT_FFT = 4


def pairs_by_popcount(s: PackSize) -> float:
    return 2000 + (s.values + 10) * (s.rows + 50) * (0.2 + 0.2 * s.width) * (s.lanes / 2) ** 2


def pairs_by_fft(s: PackSize) -> float:
    return 10_000 + s.rows * (25 + 8 * s.ladders) * max(1, s.lanes / 2) ** 2


def snapshot(observable: str, model: str, s: PackSize) -> tuple[float, float]:
    """Nanoseconds and bytes for one snapshot, or one lag. An observable without a row is priced as `clusters` is."""
    words, entries, lanes = s.rows * s.width, s.rows * s.ladders, max(1, s.lanes / 2)
    if model == "lattice":
        per_entry = 0.3 * s.values if s.values <= MOST_MODES_WITHOUT_FFT else 3.5
        waves = 2000 + entries * per_entry * lanes, s.rows * (28 * s.in_word + 8 * s.width + 64) * lanes
        pairs = min(
            (pairs_by_popcount(s), s.width * (48 * (s.rows + 14) * lanes + 32 * s.values * lanes**2)),
            (pairs_by_fft(s), 64 * s.rows * (s.width + s.in_word + 2) * lanes**2),
        )
        mobility = 3000 + 6 * words * s.intricacy, 64 * words * lanes
        table = {
            "lanes": (100 + 1.5 * s.rows * s.width, 32 * words),
            "currents": (
                200 + (2 * s.intricacy + s.lanes * s.staggered) * words,
                32 * words * lanes * s.intricacy,
            ),
            "profile": (1000 + s.lanes * (words * (1 + s.staggered) + 4 * s.rows), 32 * words * lanes),
            "jams": mobility,
            "pairs": pairs,
            "mobility": mobility,
            "vacancy_pairs": (2 * pairs[0] + mobility[0], pairs[1] + mobility[1]),
            "hole_pairs": (2 * pairs[0] + mobility[0], pairs[1] + mobility[1]),
            "gaps": (3000 + s.values * (500 + words), 48 * words),
            "clusters": (5000 + 18 * entries, s.rows * (60 * s.in_word + 48 * s.width)),
            "tagged": (10_000 + 25 * entries, s.rows * (100 * s.in_word + 32 * s.width)),
            "integrated_current": (10_000 + 8 * entries, s.rows * (60 * s.in_word + 32 * s.width)),
            "function": (5000 + 0.5 * s.ladders * s.values, 8 * s.in_word * s.values),
        }
    else:
        waves = 1000 * s.values + entries * (15 + 3 * s.values), 64 * entries
        table = {
            "lanes": (100 + 2.2 * s.rows * s.ladders, 40 * entries),
            "pairs": (20 * s.values + s.neighbours * (1000 + 1.3 * entries), 48 * entries),
            "profile": (3000 + 4 * entries, 48 * entries),
            "gaps": (3000 + 4 * entries, 48 * entries),
            "clusters": (5000 + 20 * entries, 60 * entries),
            "tagged": (10_000 + 3 * entries, 40 * entries),
            "integrated_current": (10_000 + 20 * entries, 96 * entries),
            "function": (5000 + 0.5 * s.ladders * s.values, 8 * s.ladders * s.values),
        }
    table |= {
        "structure": waves,
        "slow_modes": waves,
        "dynamic_structure": (10_000 + 2 * waves[0], 2 * waves[1]),
    }
    return table.get("function" if observable.startswith("user_") else observable, table["clusters"])


# Packs and ensembles.

FASTEST_LATTICE_PACK = 512
CACHED_ENTRIES = 2**17
"""Particles x ladders of a continuum pack that still fit a core's cache."""
CACHED_BYTES = 2**19
"""The size of the states that XLA's rounds take at once on a CPU."""
LADDERS_PER_VMAP = 64
LEAST_SINGLES_FOR_VMAP = {"lattice": math.inf, "continuum": 32}
"""From so many packs of one ladder on, `step` is faster on a CPU under vmap than one after another."""
ATTEMPT_OVERHEAD_IN_LADDERS = 32
"""What a pack's attempt costs in the continuum beyond its ladders."""
BURN_IN_RELAXATION_TIMES = 6
"""The usual length of an automatic burn-in."""

# Prefactors of the laws in models/timescales.py. Long waves are far stronger in the continuum, where particles cluster.

WAVE_CORRELATION = {"lattice": 0.15, "continuum": 0.7}
LONG_WAVES_IN_PAIRS = {"lattice": 0.7, "continuum": 240.0}
VARIANCE_OF_S = {"lattice": 1, "continuum": 50}
UNBALANCED_VARIANCE: dict[str, Callable[[float], float]] = {
    "lattice": lambda density: min(1, 4 * density**2),
    "continuum": lambda density: min(1, 13 * density),
}
"""The part of the variance of R that the balance of lane changes leaves, from bench/balance.py."""
QUEUEING = {"lattice": 0.5, "continuum": 5.0}
CONTINUUM_STEEPENING = 0.676
CROWDED_DENSITY = 0.25

# GPUs.


def firing_share(reach: int) -> float:
    """The fraction of all rows that have an attempt in one round, where rows so far apart conflict."""
    return 0.74 / (2 * reach + 1)


def rounds_for(reach: int, sweeps: float) -> float:
    """The rounds that so many attempts per row take, in the slowest of some hundred packs.

    The second term is for the nearly empty rounds at the end.
    """
    return sweeps / firing_share(reach) + 2.3 * (2 * reach + 1) * sweeps ** (1 / 3)


class ResidentCycles(NamedTuple):
    """Cycles of one multiprocessor in the two resident kernels. docs/performance.md gives the method."""

    sorting: float
    """For one attempt, while the multiprocessor is full."""
    applying: float
    """For one slot and one entry, while it is full."""
    lone_group: float
    """To sort one attempt for each thread, in a block that has the multiprocessor to itself."""
    lone_round: float


RESIDENT_CYCLES = {
    "lattice": ResidentCycles(6.0, 1.17, 3500, 1000),
    "continuum": ResidentCycles(7.4, 0.84, 5700, 1800),
}
"""Setting up a list, and loading and storing a slice, take about as long as one more attempt for each row."""
RESIDENT_CALL_SECONDS = 50e-6
"""The host's time for launching both kernels, most of which goes to Python."""
GPU_ITERATION_SECONDS = 8e-6
"""The least that one iteration of a loop takes."""
GPU_CLOCK_BYTES = 25
"""What one of XLA's rounds moves for each row's clock and random words."""
LEAST_CLUSTER_FOR_GPU = 10_000
"""Configurations. With fewer, a CPU takes a step of the cluster equations before a GPU has launched its kernels."""
CORES_PER_GPU = 20
"""The most by which a large ensemble, which may well run on a GPU, raises the limit of an automatic burn-in."""
