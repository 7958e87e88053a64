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
| relaxation times | fits to the decay of S(q, t) in docs/kpz.md | bench/burn_in.py |
| GPUs | estimates from programs compiled for a T4, and from a cycle model; no GPU has run them | bench/gpu.py |
"""

import math
from collections.abc import Callable
from typing import NamedTuple


class PackSize(NamedTuple):
    """The numbers on which the cost of work on one pack depends."""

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
        """The ladders in one word of a lattice."""
        return min(self.ladders, 32)


class Cost(NamedTuple):
    """The time that some work takes, and the memory that it needs on the way."""

    nanoseconds: float
    bytes: float


# Nanoseconds for one pack, on the lattice and in the continuum.

TICK_OVERHEAD = 700
LEAST_SWEEPS_PER_TICK = 8
"""Between automatic snapshots. A sweep is one attempt for each row. A GPU loses a few sweeps' time at every stop."""
ATTEMPT: dict[str, Callable[[PackSize], float]] = {
    "lattice": lambda size: (11 + 0.25 * size.width) * size.intricacy,
    "continuum": lambda size: 13 + 0.2 * size.ladders,
}
MOST_MODES_WITHOUT_FFT = 4


def pairs_by_popcount(size: PackSize) -> float:
    """Return the time to count a lattice's pairs directly."""
    return 2000 + (size.values + 10) * (size.rows + 50) * (0.2 + 0.2 * size.width) * (size.lanes / 2) ** 2


def pairs_by_fft(size: PackSize) -> float:
    """Return the time to count them by Fourier transforms."""
    return 10_000 + size.rows * (25 + 8 * size.ladders) * max(1, size.lanes / 2) ** 2


def snapshot(observable: str, space: str, size: PackSize) -> Cost:
    """Return the cost of one snapshot, or of one lag. An observable without a row is priced as `clusters` is."""
    table = _on_lattice(size) if space == "lattice" else _in_continuum(size)
    waves = table["structure"]
    table["slow_modes"] = waves
    table["dynamic_structure"] = Cost(10_000 + 2 * waves.nanoseconds, 2 * waves.bytes)
    if observable.startswith("user_"):
        return table["function"]
    return table.get(observable, table["clusters"])


def _on_lattice(size: PackSize) -> dict[str, Cost]:
    """Return the cost of each observable's snapshot on a lattice."""
    rows, width, in_word = size.rows, size.width, size.in_word
    words = rows * width
    entries = rows * size.ladders
    # The constants were fitted on two lanes.
    lanes = max(1, size.lanes / 2)

    per_entry = 0.3 * size.values if size.values <= MOST_MODES_WITHOUT_FFT else 3.5
    waves = Cost(2000 + entries * per_entry * lanes, rows * (28 * in_word + 8 * width + 64) * lanes)
    pairs = min(
        Cost(pairs_by_popcount(size), width * (48 * (rows + 14) * lanes + 32 * size.values * lanes**2)),
        Cost(pairs_by_fft(size), 64 * rows * (width + in_word + 2) * lanes**2),
    )
    mobility = Cost(3000 + 6 * words * size.intricacy, 64 * words * lanes)
    pairs_of_empty_sites = Cost(2 * pairs.nanoseconds + mobility.nanoseconds, pairs.bytes + mobility.bytes)
    undoing_stagger = 1 if size.staggered else 0
    return {
        "lanes": Cost(100 + 1.5 * rows * width, 32 * words),
        "currents": Cost(
            200 + (2 * size.intricacy + size.lanes * undoing_stagger) * words,
            32 * words * lanes * size.intricacy,
        ),
        "profile": Cost(1000 + size.lanes * (words * (1 + undoing_stagger) + 4 * rows), 32 * words * lanes),
        "jams": mobility,
        "pairs": pairs,
        "structure": waves,
        "mobility": mobility,
        "vacancy_pairs": pairs_of_empty_sites,
        "hole_pairs": pairs_of_empty_sites,
        "gaps": Cost(3000 + size.values * (500 + words), 48 * words * lanes),
        "clusters": Cost(5000 + 18 * entries, rows * (60 * in_word + 48 * width) * lanes),
        "tagged": Cost(10_000 + 25 * entries, rows * (100 * in_word + 32 * width) * lanes),
        "integrated_current": Cost(10_000 + 8 * entries, rows * (60 * in_word + 32 * width) * lanes),
        "counts": Cost(10_000 + 4 * size.ladders, 1024 * size.ladders),
        "function": Cost(5000 + 0.5 * size.ladders * size.values, 8 * in_word * size.values),
    }


def _in_continuum(size: PackSize) -> dict[str, Cost]:
    """Return the cost of each observable's snapshot in the continuum."""
    entries = size.rows * size.ladders
    return {
        "lanes": Cost(100 + 2.2 * size.rows * size.ladders, 40 * entries),
        "pairs": Cost(20 * size.values + size.neighbours * (1000 + 1.3 * entries), 48 * entries),
        "structure": Cost(1000 * size.values + entries * (15 + 3 * size.values), 64 * entries),
        "profile": Cost(3000 + 4 * entries, 48 * entries),
        "gaps": Cost(3000 + 4 * entries, 48 * entries),
        "clusters": Cost(5000 + 20 * entries, 60 * entries),
        "tagged": Cost(10_000 + 3 * entries, 40 * entries),
        "integrated_current": Cost(10_000 + 20 * entries, 96 * entries),
        "function": Cost(5000 + 0.5 * size.ladders * size.values, 8 * size.ladders * size.values),
    }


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
    """Return the fraction of all rows that have an attempt in one round, where rows so far apart conflict."""
    return 0.74 / (2 * reach + 1)


def rounds_for(reach: int, sweeps: float) -> float:
    """Return the rounds that so many attempts per row take, in the slowest of some hundred packs.

    The second term is for the nearly empty rounds at the end.
    """
    return sweeps / firing_share(reach) + 2.3 * (2 * reach + 1) * sweeps ** (1 / 3)


class ResidentCycles(NamedTuple):
    """Cycles of one multiprocessor in the two resident kernels. bench/gpu.py gives the method."""

    sorting: float
    """The cycles for one attempt, while the multiprocessor is full."""
    applying: float
    """The cycles for one slot and one entry, while it is full."""
    lone_group: float
    """The cycles to sort one attempt for each thread, in a block that has the multiprocessor to itself."""
    lone_round: float
    """The cycles for one round in such a block."""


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
