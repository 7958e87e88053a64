"""The continuum ladder."""

import math
from typing import Any

import numpy as np

from jaxladder.models.bins import MAX_BINS, Bins, checked_r_max
from jaxladder.models.ladder import LANES, Ladder, LadderPoint, hop_rate_name
from jaxladder.support import checks, costs
from jaxladder.support.checks import refusal

MAX_LENGTH = 200_000
DEFAULT_BIN_WIDTH = 0.25
MIN_BIN_WIDTH = 0.001
DEFAULT_MODES = 64
MAX_MODES = 1_000_000
_LEAST_PACK = 4


class ContinuumPoint(LadderPoint):
    """A point of a `Continuum`."""

    kind = space = "continuum"
    configuration = ("position", "in_d")
    contact = 0.5
    default_ladders = 1024

    @staticmethod
    def checked_length(value: Any) -> float:
        length = checks.real("length", checks.nearly_whole(value))
        if not 2 <= length <= MAX_LENGTH:
            raise refusal("length", value, f"use a length from 2 to {MAX_LENGTH:,}")
        return length

    @staticmethod
    def close_packing(exclusion: str) -> float:
        return 1

    @staticmethod
    def most_particles(exclusion: str, length: float) -> int:
        # Alternating lanes take 1/2 each. An odd N needs one same-lane pair, so it takes as much as N + 1.
        return 2 * (math.ceil(length) - 1)

    def arranged(self, even: bool) -> tuple[Any, ...]:
        length, particles = self.size
        lanes = np.arange(particles) % 2
        spacing = length / particles if even else self.contact
        if even and particles % 2:
            # The last particle and the first then share a lane, and must stay 1 apart.
            spacing = min(spacing, (length - 1) / max(1, particles - 1))
        return np.arange(particles) * spacing, lanes

    def checked_bins(self, length: float, r_max: Any, bin_width: Any) -> Bins:
        longest_r = checked_r_max(r_max, length / 2, length)
        width = checks.real("bin_width", DEFAULT_BIN_WIDTH if bin_width is None else bin_width)
        narrowest = max(MIN_BIN_WIDTH, longest_r / MAX_BINS)
        if longest_r and not narrowest <= width <= longest_r:
            raise refusal(
                "bin_width", width, f"use a width from {narrowest:g} to r_max, which is {longest_r:g}"
            )
        return Bins(longest_r, width, on_sites=False)

    @property
    def lanes(self) -> tuple[str, ...]:
        return LANES

    @property
    def rate_keys(self) -> tuple[str | float, ...]:
        """The rate of a lane change, and those of a hop in lanes u and d."""
        return "beta", *map(hop_rate_name, self.driven)

    @property
    def rows(self) -> int:
        return self.size[1]

    @property
    def modes(self) -> tuple[int, int]:
        return min(int(self.size[0] // 2), DEFAULT_MODES), MAX_MODES

    @property
    def can_change_lane(self) -> bool:
        return self.size[0] >= self.rows / 2 + 1

    @property
    def start_dependence(self) -> str | None:
        if super().start_dependence:
            return super().start_dependence
        # An odd N has two neighbours in one lane, and without room they stay in that lane for good.
        if self.particles and self.particles % 2 and not self.can_change_lane:
            return (
                f"with particles={self.particles} on length={self.size[0]:g}, there is no room to change lane"
            )
        return None

    @property
    def fastest_pack(self) -> int:
        for pack in (128, 64):
            if pack * self.rows <= costs.CACHED_ENTRIES:
                return pack
        return 32

    def best_pack(self, ladders: float) -> int:
        best = math.sqrt(costs.ATTEMPT_OVERHEAD_IN_LADDERS * ladders)
        within_range = np.clip(best, _LEAST_PACK, self.fastest_pack)
        return 2 ** round(math.log2(within_range))

    @property
    def steepening(self) -> float:
        return costs.CONTINUUM_STEEPENING

    def free_motion(self, lane: int) -> tuple[float, float]:
        rate = self.hop_rates[lane]
        return (rate / 2, rate / 6) if self.driven[lane] else (0.0, rate / 24)


class Continuum(Ladder):
    """Hard rods that keep a distance of 1 within a lane and 1/2 between lanes.

    Lane d steps uniformly on [0, 1] at rate `alpha`. Lane u steps uniformly on [-1/2, 1/2] at total rate
    `gamma`. Particles change lane at rate `beta`. Give `density` = N / (2 L), below 1, or `particles`.

    The arguments, and sweeps, are as for `Lattice`. The length need not be whole.

    >>> Continuum(length=200, density=[0.05, 0.1]).particles.values
    array([20, 40])
    """

    _point_type = ContinuumPoint

    def __init__(
        self,
        *,
        length: Any = None,
        density: Any = None,
        particles: Any = None,
        alpha: Any = 0.8,
        beta: Any = 1.0,
        gamma: Any = 0.1,
        drive: Any = "half",
    ) -> None:
        size = {"length": length, "density": density, "particles": particles}
        super().__init__(**size, alpha=alpha, beta=beta, gamma=gamma, drive=drive)
