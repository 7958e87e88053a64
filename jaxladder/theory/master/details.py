"""The stationary distribution itself, and the paper's ways of grouping it.

A **current class** holds the rotation classes that agree in three numbers: the particles in the driven lane, n_d, and
the net number of possible hops in each lane. Times that lane's hop rate, such a number is the paper's J.

With a bias, a driven lane's hops forward and back are counted apart, since their rates differ. If only one lane is
driven, that splits no class: wherever a particle can hop forward, the next one can hop back.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import ndimage

from jaxladder.models import LadderPoint
from jaxladder.models.transitions import Transition
from jaxladder.results.dataset import PointResult
from jaxladder.theory.master.codes import count_bits
from jaxladder.theory.master.state_space import StateSpace

_U, _D = 0, 1


class Details:
    """A description of the ladder's rotation classes that can move. It is the same for all values of the rates."""

    COORDS = ("lane", "site", "occupancy", "rotations", "class_index", "class_n_d", "class_members")

    def __init__(self, space: StateSpace) -> None:
        self._can_move = space.move_counts.any(axis=0)
        codes = space.codes[self._can_move]
        self._rotations = space.rotations[self._can_move]
        self._particles = int(count_bits(codes[:1])[0])
        self._n_d = count_bits(space.layout.plane(codes, (0, _D)))

        self._hop_kinds = _hop_kinds(space.moves)
        shifts = np.array(
            [
                [move.shift(lane) * (move.rate == rate) for move in space.moves]
                for lane, rate in self._hop_kinds
            ],
            np.int16,
        )
        net_hops = shifts @ space.move_counts[:, self._can_move]
        class_numbers, self._current_class = _distinct_columns(np.vstack([self._n_d, net_hops]))
        class_n_d = class_numbers[0]
        self._class_hops = class_numbers[1:]

        self.coords = {
            "lane": xr.Variable("lane", ["u", "d"]),
            "occupancy": xr.Variable(("configuration", "lane", "site"), space.layout.occupancy(codes)),
            "rotations": xr.Variable("configuration", self._rotations),
            "class_index": xr.Variable("configuration", self._current_class),
            "n_d": xr.Variable("n_d", np.arange(self._particles + 1)),
            "class_n_d": xr.Variable("current_class", class_n_d),
            "class_members": xr.Variable("current_class", np.bincount(self._current_class)),
        }

    def add(self, result: PointResult, p: np.ndarray, point: LadderPoint) -> None:
        """Add the probabilities `p` to a result, with their statistics by n_d and by current class."""
        p = p[self._can_move]
        probability_by_n_d = np.bincount(self._n_d, p, self._particles + 1)
        configurations_by_n_d = np.bincount(self._n_d, self._rotations, self._particles + 1)
        divisors = np.where(configurations_by_n_d > 0, configurations_by_n_d, np.nan)
        current_classes = np.arange(self._class_hops.shape[1])
        class_currents = np.zeros((2, current_classes.size))
        for (lane, rate), hops in zip(self._hop_kinds, self._class_hops, strict=True):
            class_currents[lane] += point.move_rates[rate] * hops
        result.add(
            probability=p,
            mean_probability=probability_by_n_d / divisors,
            class_J_d=class_currents[_D],
            class_J_u=class_currents[_U],
            class_p_min=ndimage.minimum(p, self._current_class, current_classes),
            class_p_max=ndimage.maximum(p, self._current_class, current_classes),
            class_p_mean=ndimage.mean(p, self._current_class, current_classes),
            class_p_std=ndimage.standard_deviation(p, self._current_class, current_classes),
        )


def _hop_kinds(moves: Sequence[Transition]) -> list[tuple[int, int]]:
    """Return each pair of a lane and the index of a rate at which it hops. Those that hop forward come first."""
    kinds = []
    for shift in (1, -1):
        kinds += [(lane, move.rate) for lane in (_D, _U) for move in moves if move.shift(lane) == shift]
    return list(dict.fromkeys(kinds))


def _distinct_columns(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct columns of a matrix of integers, in order, and the place of each column among them."""
    # One integer for each column sorts far faster than the columns do.
    lowest = numbers.min(axis=1, keepdims=True)
    shape = tuple(np.ptp(numbers, axis=1) + 1)
    keys = np.ravel_multi_index(tuple(numbers - lowest), shape)
    distinct_keys, places = np.unique(keys, return_inverse=True)
    return np.array(np.unravel_index(distinct_keys, shape)) + lowest, places
