"""How the states of packs stand for configurations, and how files hold them.

rule.py describes a state. Here all states have a first axis over packs, and all configurations one over ladders.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from jaxladder.engine.grid import Grid, grid_distance
from jaxladder.engine.stagger import Stagger
from jaxladder.models.planes import Planes

Arrays = tuple[np.ndarray, ...]
"""Configurations as `starts/` makes them, each array with a first axis over ladders.

On the lattice there is one, of booleans by (ladder, plane, site). In the continuum there are two by (ladder, particle):
rising positions in grid steps, and lanes.
"""


class Encoding(ABC):
    """The translation between one rule's states, its configurations, and its **stored form** in checkpoints.

    The stored form belongs to the file format. It stays as it is when the engine's own form changes.
    """

    stored_dims: ClassVar[tuple[str, ...]]
    """The dimensions of a pack in the stored form."""

    @abstractmethod
    def encode(self, configurations: Arrays) -> np.ndarray:
        """Return the states of a whole number of packs of configurations."""

    @abstractmethod
    def decode(self, states: Any, rows: int, xp: Any = np) -> tuple[Any, ...]:
        """Return the arrays of `Point.configuration`, as users see them, from states with so many rows in use."""

    @abstractmethod
    def axes(self, rows: int) -> dict[str, np.ndarray]:
        """Return the labels along the axes of one ladder's decoded arrays."""

    @property
    @abstractmethod
    def stored_bytes(self) -> int:
        """The size of one pack in the stored form."""

    def to_stored(self, states: np.ndarray) -> np.ndarray:
        """Return the states in the stored form."""
        return states

    def from_stored(self, stored: np.ndarray) -> np.ndarray:
        """Undo `to_stored`."""
        return stored


@dataclass(frozen=True)
class LatticeEncoding(Encoding):
    """A lattice's stored form has eight ladders in each byte. It lacks the stagger, and all spare rows and words."""

    planes: Planes
    sites: int
    pack: int
    stagger: Stagger

    stored_dims = ("site", "lane", "byte")  # With species, `lane` counts the planes.

    @property
    def _bytes_per_cell(self) -> int:
        return math.ceil(self.pack / 8)

    def encode(self, configurations: Arrays) -> np.ndarray:
        (occupancy,) = configurations
        by_pack = occupancy.reshape(-1, self.pack, len(self.planes), self.sites)
        ladders_last = np.ascontiguousarray(by_pack.transpose(0, 3, 2, 1))
        return self.from_stored(np.packbits(ladders_last, axis=-1, bitorder="little"))

    def decode(self, states: Any, rows: int, xp: Any = np) -> tuple[Any, ...]:
        ladders_last = xp.unpackbits(self.to_stored(states, xp), axis=-1, count=self.pack, bitorder="little")
        cells = ladders_last.transpose(0, 3, 2, 1).reshape(-1, len(self.planes), self.sites)
        return (self.planes.occupancy(cells.view(np.int8)),)

    def axes(self, rows: int) -> dict[str, np.ndarray]:
        return {"lane": np.array(self.planes.lanes), "site": np.arange(self.sites)}

    @property
    def stored_bytes(self) -> int:
        return self.sites * len(self.planes) * self._bytes_per_cell

    def to_stored(self, states: np.ndarray, xp: Any = np) -> np.ndarray:
        as_bytes = self.stagger.undone(states, xp).view(np.uint8)
        return as_bytes[..., : self.sites, :, : self._bytes_per_cell]

    def from_stored(self, stored: np.ndarray) -> np.ndarray:
        states = np.zeros((len(stored), self.stagger.rows, len(self.planes), self.stagger.words), "<u4")
        states.view(np.uint8)[:, : self.sites, :, : stored.shape[-1]] = stored
        return self.stagger.applied(states)


@dataclass(frozen=True)
class ContinuumEncoding(Encoding):
    """The continuum's states are stored as they are. grid.py describes their entries."""

    grid: Grid
    capacity: int
    """The number of rows. A point with fewer particles leaves the last ones unused."""
    pack: int
    anchored: bool
    staggered: bool

    stored_dims = ("particle", "ladder")

    def encode(self, configurations: Arrays) -> np.ndarray:
        positions, lanes = self._staggered(*configurations) if self.staggered else configurations
        if self.anchored:
            first_particles_lap = positions[:, :1] // self.grid.ring
            positions = positions - first_particles_lap * self.grid.ring
        entries = (2 * positions + lanes).astype(np.uint32)
        entries = np.pad(entries, ((0, 0), (0, self.capacity - entries.shape[1])))
        by_pack = entries.reshape(-1, self.pack, self.capacity)
        return np.ascontiguousarray(by_pack.swapaxes(1, 2))

    def _staggered(self, positions: np.ndarray, lanes: np.ndarray) -> Arrays:
        """Return the same configurations, with each ladder of a pack counting its particles from another one."""
        particles = positions.shape[1]
        ladder = np.arange(len(positions))[:, None]
        first_particle = ladder % self.pack * particles // self.pack
        laps, particle = np.divmod(first_particle + np.arange(particles), particles)
        return positions[ladder, particle] + laps * self.grid.ring, lanes[ladder, particle]

    def decode(self, states: Any, rows: int, xp: Any = np) -> tuple[Any, ...]:
        """Return positions and lanes from anchored states. Each particle keeps its index."""
        entries = states[:, :rows].swapaxes(1, 2).reshape(-1, rows)
        first = entries[:, :1]
        steps = (first >> 1) + grid_distance(first, entries)
        position = (steps % np.uint32(self.grid.ring)).astype(float) / self.grid.unit
        # A float32 can round up to the length.
        position = xp.where(position < self.grid.length, position, 0.0)
        return position, entries & 1 == 1

    def axes(self, rows: int) -> dict[str, np.ndarray]:
        return {"particle": np.arange(rows)}

    @property
    def stored_bytes(self) -> int:
        return 4 * self.capacity * self.pack
