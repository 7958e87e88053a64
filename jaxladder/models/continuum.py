"""The continuum ladder."""

import math
from typing import Any

import numpy as np

from jaxladder.models.bins import MAX_BINS, Bins, checked_r_max
from jaxladder.models.further import PAPERS_CONTACT, SHAPE_RANGES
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
    in_lane_distance = 1
    default_ladders = 1024

    @staticmethod
    def checked_length(value: Any) -> float:
        length = checks.real("length", checks.nearly_whole(value))
        if not 2 <= length <= MAX_LENGTH:
            raise refusal("length", value, f"use a length from 2 to {MAX_LENGTH:,}")
        return length

    @property
    def contact(self) -> float:
        return self.given.get("contact", PAPERS_CONTACT)

    @property
    def step(self) -> float:
        """The width of the interval of steps."""
        return self.given.get("step", 1.0)

    @property
    def close_packing(self) -> float:
        return 1 / (2 * self.contact)

    def most_particles(self, length: float) -> int:
        # Alternating lanes take `contact` each. An odd N needs one same-lane pair as well, which takes 1.
        even = 2 * (math.ceil(self._in_contacts(length) / 2) - 1)
        return even + 1 if even < self._in_contacts(length - 1) else even

    def _in_contacts(self, length: float) -> float:
        """Return a length in units of `contact`. A ring that is just full must not seem to have room by rounding."""
        contacts = length / self.contact
        return contacts if self.contact == PAPERS_CONTACT else round(contacts, 9)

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
        """The rate of a lane change, and those of a hop in lanes u and d.

        With any further parameter, each lane has its own rate of lane changes.
        """
        lane_changes = self.lane_change_names if self.further else ("beta",)
        return *lane_changes, *map(hop_rate_name, self.driven)

    @property
    def move_shapes(self) -> dict[str, float]:
        return {name: value for name, value in self.further if name in SHAPE_RANGES}

    @property
    def rule_rates(self) -> Any:
        """The `move_rates`. With any further parameter, `bias`, `step` and `contact` follow."""
        if not self.further:
            return self.move_rates
        return *self.move_rates, self.bias, self.step, self.contact

    @property
    def rates(self) -> dict[str, float]:
        """The named rates that some move uses, and those of `bias` and `step` that were given."""
        used = {*self.rate_keys, *self.move_shapes}
        return {name: value for name, value in self.named_rates.items() if name in used}

    @property
    def compiled_structure(self) -> tuple[object, ...]:
        return self.drive, tuple(self.given)

    @property
    def rows(self) -> int:
        return self.size[1]

    @property
    def modes(self) -> tuple[int, int]:
        return min(int(self.size[0] // 2), DEFAULT_MODES), MAX_MODES

    @property
    def can_change_lane(self) -> bool:
        # One particle needs a distance of 1 on either side.
        return self._in_contacts(self.size[0] - 2) >= self.rows - 2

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
        bias = self.bias if self.driven[lane] else 0.0
        return rate * self.step * bias / 2, rate * self.step**2 * (1 + 3 * bias**2) / 24


class Continuum(Ladder):
    """Hard rods that keep a distance of 1 within a lane and 1/2 between lanes.

    Lane d steps uniformly on [0, 1] at rate `alpha`. Lane u steps uniformly on [-1/2, 1/2] at total rate
    `gamma`. Particles change lane at rate `beta`. Give `density` = N / (2 L), below 1, or `particles`.

    Sweeps are as for `Lattice`. The length need not be whole.
    It is from 2 to 200,000. At the default `contact`, N is at most the largest even number below 2 L. An odd N can
    fill the ring so tightly that no particle has room to change lane, and a warning then says so.

    Args:
        length: L. Without it the ring is infinite, for `equilibrium`.
        density: N / (2 L). N is rounded to a whole number.
        particles: N, in place of the density.
        alpha: The rate of attempted steps in a driven lane.
        beta: The rate of a lane change.
        gamma: The rate of attempted steps, in both directions together, in an undriven lane.
        drive: "half", "none" or "both".
        beta_ud: The rate of changing from lane u to lane d. By default it is `beta`.
        beta_du: The rate of changing from lane d to lane u. By default it is `beta`.
        bias: From -1 to 1, and by default 1. A driven lane's steps run from `step (bias - 1) / 2` to
            `step (bias + 1) / 2`.
        step: The width of the interval of steps, above 0 and up to the default of 1. An undriven lane's steps run
            from `-step / 2` to `step / 2`. The width must span 200 steps of the grid of positions, which is 0.0002
            below L = 2047, and 0.025 at L = 200,000.
        contact: The least distance between particles in different lanes, from the default of 0.5 to 1. The density
            must be below 1 / (2 `contact`).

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
        beta_ud: Any = None,
        beta_du: Any = None,
        bias: Any = None,
        step: Any = None,
        contact: Any = None,
    ) -> None:
        size = {"length": length, "density": density, "particles": particles}
        further = {"beta_ud": beta_ud, "beta_du": beta_du, "bias": bias, "step": step, "contact": contact}
        super().__init__(**size, alpha=alpha, beta=beta, gamma=gamma, drive=drive, **further)

    @property
    def step(self) -> Any:
        """The width of the interval of steps. A DataArray where it is swept."""
        return self._further_value("step", 1.0)

    @property
    def contact(self) -> Any:
        """The least distance between particles in different lanes. A DataArray where it is swept."""
        return self._further_value("contact", PAPERS_CONTACT)
