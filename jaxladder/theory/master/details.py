"""The stationary distribution itself, and the paper's ways of grouping it."""

import numpy as np
import xarray as xr
from scipy import ndimage

from jaxladder.models import LadderPoint
from jaxladder.results.dataset import PointResult
from jaxladder.theory.master.state_space import StateSpace, count_bits


class Details:
    """Describes the rotation classes that are not absorbing. The rates weight a current, but do not group it."""

    COORDS = ("lane", "site", "occupancy", "rotations", "class_index", "class_n_d", "class_members")

    def __init__(self, space: StateSpace) -> None:
        self._moving = space.move_counts.any(axis=0)
        codes, self._rotations = space.codes[self._moving], space.rotations[self._moving]
        self._in_d = count_bits(space.plane(codes, (0, 1)))
        shifts = [[move.shift(lane) for move in space.moves] for lane in (1, 0)]
        features = np.vstack([self._in_d, np.array(shifts, np.int16) @ space.move_counts[:, self._moving]])
        lowest = features.min(axis=1, keepdims=True)
        shape = tuple(np.ptp(features, axis=1) + 1)
        keys, self._class = np.unique(
            np.ravel_multi_index(tuple(features - lowest), shape), return_inverse=True
        )
        class_n_d, self._d_hops, self._u_hops = np.array(np.unravel_index(keys, shape)) + lowest
        self._particles = int(count_bits(codes[:1])[0])
        self.coords = {
            "lane": xr.Variable("lane", ["u", "d"]),
            "occupancy": xr.Variable(("configuration", "lane", "site"), space.occupancy(codes)),
            "rotations": xr.Variable("configuration", self._rotations),
            "class_index": xr.Variable("configuration", self._class),
            "n_d": xr.Variable("n_d", np.arange(self._particles + 1)),
            "class_n_d": xr.Variable("current_class", class_n_d),
            "class_members": xr.Variable("current_class", np.bincount(self._class)),
        }

    def add(self, result: PointResult, p: np.ndarray, point: LadderPoint) -> None:
        p = p[self._moving]
        total, configurations = (
            np.bincount(self._in_d, each, self._particles + 1) for each in (p, self._rotations)
        )
        result.values["probability"] = p
        result.values["mean_probability"] = total / np.where(configurations > 0, configurations, np.nan)
        u_rate, d_rate = point.hop_rates
        by_class = {"J_d": d_rate * self._d_hops, "J_u": u_rate * self._u_hops}
        statistics = {
            "min": ndimage.minimum,
            "max": ndimage.maximum,
            "mean": ndimage.mean,
            "std": ndimage.standard_deviation,
        }
        by_class |= {
            f"p_{name}": each(p, self._class, np.arange(self._d_hops.size))
            for name, each in statistics.items()
        }
        result.values |= {f"class_{name}": value for name, value in by_class.items()}
