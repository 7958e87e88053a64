"""`LatticeGas`: a lattice model that is written as a table of moves."""

import json
import math
import os
import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from jaxladder.models import files, packing
from jaxladder.models.bins import MAX_BINS, Bins, checked_reach
from jaxladder.models.model import Model
from jaxladder.models.moves import MAX_SITES, Move
from jaxladder.models.point import Point, checked_rate
from jaxladder.models.starts import arranged_occupancy
from jaxladder.models.sweep import PARAMETERS, is_taken
from jaxladder.models.table import Table
from jaxladder.support import checks, costs, machine
from jaxladder.support.checks import refusal
from jaxladder.support.variables import RESERVED, lane_variables

MAX_LANES = 8
MAX_MOVES = 256
MAX_FORBIDDEN = 256
BOUNDARIES = ("periodic", "open")
UNNAMED_LANE = "0"

_LANE = re.compile(r"[A-Za-z0-9]{1,32}")
_RATE = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")
_TAKEN = {*RESERVED, "j", "jammed", "ladder", "mean_density"}
_ONLY_ON_RINGS = ("q", "r")
"""The dimensions of S and g."""


class SitePoint(Point):
    """A point whose dynamics is a table of moves."""

    space = "lattice"
    configuration = ("occupancy",)
    default_ladders = 8192

    @property
    @abstractmethod
    def table(self) -> Table: ...

    @property
    def rate_keys(self) -> tuple[str | float, ...]:
        return self.table.rates

    @property
    def factor_ranges(self) -> Sequence[Sequence[float]]:
        return self.table.factor_ranges.tolist()

    def arranged(self, even: bool) -> tuple[Any, ...]:
        return (arranged_occupancy(self.table, self.particles, even),)

    def checked_bins(self, length: float, r_max: Any, bin_width: Any) -> Bins:
        if self.table.open and r_max not in (None, 0):
            raise refusal(
                "r_max", r_max, "g and h are means round a ring, and these ends are open; leave it out"
            )
        half = 0 if self.table.open else length if length == math.inf else length // 2
        reach = checked_reach(checks.nearly_whole(r_max), half, length)
        if bin_width is not None:
            raise refusal("bin_width", bin_width, "the lattice has one bin per site; leave it out")
        return Bins(checks.whole("r_max", reach, 0, int(min(half, MAX_BINS))), 1, on_sites=True)

    @property
    def rows(self) -> int:
        return int(self.size[0]) + self.table.padding

    @property
    def modes(self) -> tuple[int, int]:
        return (0, 0) if self.table.open else (self.rows // 2, self.rows // 2)

    @property
    def fastest_pack(self) -> int:
        return costs.FASTEST_LATTICE_PACK

    def best_pack(self, ladders: float) -> int:
        return self.fastest_pack  # A full pack costs little more than one ladder.


@dataclass(frozen=True)
class GasPoint(SitePoint):
    worked_out: Table
    values: tuple[tuple[str, float], ...]
    """The named rates."""

    kind = "gas"

    @property
    def table(self) -> Table:
        return self.worked_out

    @property
    def lanes(self) -> tuple[str, ...]:
        return self.table.lanes

    @property
    def named_rates(self) -> dict[str, float]:
        return dict(self.values)

    @property
    def parameters(self) -> dict[str, Any]:
        rates = {label_of(name, self.table.open): rate for name, rate in self.values}
        return {"length": self.length, "particles": self.particles, "density": self.density, **rates}

    def with_values(self, values: Mapping[str, Any]) -> Self:
        own = [
            (name, values.get(name, values.get(label_of(name, self.table.open), rate)))
            for name, rate in self.values
        ]
        return replace(
            self, values=tuple(own), **{name: values[name] for name in PARAMETERS[:3] if name in values}
        )

    @property
    def structure(self) -> Table:
        return self.table

    @property
    def slowest_rate(self) -> float:
        """A table does not say how many places are ready for a move, so all its sites count."""
        rates = self.move_rates
        return min(
            rates[each.rate] * (self.size[0] if each.factors is None else float(each.factors.sum()))
            for each in self.table.acting(rates)
        )

    @property
    def is_frozen(self) -> bool:
        return self.particles is not None and packing.is_frozen(self.table, self.particles)

    @property
    def is_control(self) -> bool:
        return self.is_frozen

    @property
    def start_dependence(self) -> str | None:
        if self.is_frozen:
            if packing.packs_in_one_way(self.table, self.size[1]):
                return None
            return (
                f"with particles={self.particles}, the lattice is full in several ways, and nothing can move"
            )
        lanes, acting = self.table.lanes, self.table.acting(self.move_rates)
        gains = np.array([[each.gain(lane) for lane in range(len(lanes))] for each in acting])
        if np.linalg.matrix_rank(gains) >= len(lanes) - self.table.conserves:
            return None
        zeros = ", ".join(f"{name}=0" for name, rate in self.values if not rate)
        kept = "the number of particles" + " in some of the lanes" * (len(lanes) > 1)
        return f"with {zeros or 'these moves'}, {kept} never changes"


class LatticeGas(Model):
    """Particles on up to 8 lanes of `length` sites, which move by the rules that you give.

    Each `Move` happens at its rate wherever its pattern matches and the result holds nothing from `forbid`. A site
    holds at most one particle. docs/gases.md explains the results, and has a gallery.

    Args:
        length: L, the number of sites in each lane. Without it, the ring is infinite, for `cluster`.
        density: N / (lanes x L), from 0 to close packing. Give this or `particles` if no move changes N, and
            otherwise neither.
        particles: N.
        lanes: The lanes' names, in letters and digits. Without them there is one lane.
        forbid: Patterns that never occur, such as `"11"` for particles that cannot be neighbours.
        moves: Up to 256 `Move`s, or dicts of their arguments.
        rates: The values of the rates that the moves name. A list, here or for the size, becomes a dimension of the
            result. On a ring, where `q` and `r` are dimensions already, results call such rates `rate_q` and `rate_r`.
        boundary: "periodic" for a ring, or "open". Beyond open ends, cells read as empty and never change.

    The totally asymmetric exclusion process, with two rates of entry:

    >>> tasep = LatticeGas(
    ...     length=100,
    ...     boundary="open",
    ...     moves=[Move("10", "01", rate=1), Move("0", "1", rate="enter", at=0), Move("1", "0", rate=0.8, at=-1)],
    ...     rates={"enter": [0.3, 0.9]},
    ... )
    >>> tasep.rates["enter"].values
    array([0.3, 0.9])
    """

    def __init__(
        self,
        *,
        moves: Sequence[Move | Mapping[str, Any]],
        length: Any = None,
        density: Any = None,
        particles: Any = None,
        lanes: Sequence[str] | None = None,
        forbid: Sequence[str] = (),
        rates: Mapping[str, Any] | None = None,
        boundary: str = "periodic",
    ) -> None:
        self._boundary, self._lanes = checks.choice("boundary", boundary, BOUNDARIES), _checked_lanes(lanes)
        self._moves = tuple(_checked_move(*each) for each in enumerate(_listed("moves", moves, MAX_MOVES)))
        self._forbid = _listed("forbid", forbid, MAX_FORBIDDEN)
        if not self._moves:
            raise refusal("moves", moves, "give at least one, such as [Move('10', '01', rate=1)]")
        is_open, names = self._boundary == "open", self._lanes or (UNNAMED_LANE,)
        if is_open and length is None:
            raise refusal("length", None, "open ends need a length, such as 100")
        taken = (_TAKEN - {*_ONLY_ON_RINGS * is_open}) | {*lane_variables(self._lanes or ())}
        rates = _checked_names({} if rates is None else rates, self._moves, taken)
        self._labels = {name: label_of(name, is_open) for name in rates}

        @cache
        def table_for(length: int | None) -> Table:
            # A move that differs from site to site keeps a float for each.
            uneven = sum(is_open or bool(move.at or move.by_site) for move in self._moves)
            machine.require_memory(8 * uneven * (length or 0), f"length={length}", "use fewer moves or sites")
            table = Table.of(names, self._forbid, self._moves, length, is_open)
            _require_size(table, self._moves, density, particles)
            return table

        def checked(given: Mapping[str, Any]) -> GasPoint:
            table = table_for(
                checks.whole("length", given["length"], 2, MAX_SITES) if "length" in given else None
            )
            filling: tuple[int | None, float | None] = None, None
            if table.conserves:
                filling = packing.checked_gas_filling(given, table)
            values = tuple((name, checked_rate(name, given[label])) for name, label in self._labels.items())
            point = GasPoint(table.length, *filling, table, values)
            if not any(point.move_rates):
                raise ValueError(f"{point.listed_rates or 'moves'}: nothing can move; make a rate positive")
            return point

        size = {"length": length, "density": density, "particles": particles}
        super().__init__(size | {label: rates[name] for name, label in self._labels.items()}, checked, taken)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **changes: Any) -> Self:
        """The model in a TOML file, whose keys are this class's arguments. `changes` act as in `replace`."""
        return files.model_in(path, cls, changes)

    @property
    def lanes(self) -> tuple[str, ...] | None:
        """The lanes' names, or None for one lane without a name."""
        return self._lanes

    @property
    def forbid(self) -> tuple[str, ...]:
        """The patterns that never occur."""
        return self._forbid

    @property
    def moves(self) -> tuple[Move, ...]:
        """The table of moves."""
        return self._moves

    @property
    def boundary(self) -> str:
        """Either "periodic" or "open"."""
        return self._boundary

    @property
    def rates(self) -> dict[str, Any]:
        """The named rates. A DataArray where one is swept."""
        return {name: self._value(label) for name, label in self._labels.items()}

    def replace(self, **changes: Any) -> Self:
        """A model with these arguments changed. `rates` replaces only those that it names.

        >>> asep = LatticeGas(length=10, particles=4, moves=[Move("10", "01", "p")], rates={"p": 1})
        >>> asep.replace(rates={"p": 2}).rates
        {'p': 2.0}
        """
        moves = _listed("moves", changes.get("moves", self._moves), MAX_MOVES)
        used = {_checked_move(*each).rate for each in enumerate(moves)}
        kept = {name: self._arguments[label] for name, label in self._labels.items() if name in used}
        given = changes.get("rates") or {}
        return super().replace(
            **changes | {"rates": kept | dict(given) if isinstance(given, Mapping) else given}
        )

    __replace__ = replace

    def _call(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        size = {name: value for name, value in arguments.items() if name not in self._labels.values()}
        own = {"boundary": self._boundary, "lanes": self._lanes, "forbid": self._forbid, "moves": self._moves}
        rates = {name: arguments[label] for name, label in self._labels.items()}
        return size | {name: value for name, value in (own | {"rates": rates}).items() if value}

    def _attributes(self) -> dict[str, Any]:
        moves = [
            {key: value for key, value in asdict(move).items() if value is not None} for move in self._moves
        ]
        table = {"boundary": self._boundary, "lanes": self._lanes, "forbid": self._forbid, "moves": moves}
        return super()._attributes() | {
            "lanes": " ".join(self._lanes or ()),
            "rates": " ".join(self._labels.values()),
            "table": json.dumps(table),
        }


def label_of(rate: str, is_open: bool) -> str:
    """The name that a rate has in results."""
    return f"rate_{rate}" if rate in _ONLY_ON_RINGS and not is_open else rate


def _listed(name: str, values: Any, most: int) -> tuple[Any, ...]:
    values = (values,) if isinstance(values, str | Move) else () if values is None else values
    if not isinstance(values, Sequence | np.ndarray) or len(values) > most:
        raise refusal(name, values, f"use a list of at most {most}")
    return tuple(str(each) if isinstance(each, str) else each for each in values)


def _checked_lanes(lanes: Any) -> tuple[str, ...] | None:
    if lanes is None:
        return None
    names = _listed("lanes", lanes, MAX_LANES)
    if not (names and all(isinstance(name, str) and _LANE.fullmatch(name) for name in names)):
        raise refusal("lanes", lanes, "use names of up to 32 letters and digits, such as ['u', 'd']")
    if len(set(names)) < len(names):
        raise refusal("lanes", lanes, "give each lane a name of its own")
    if {"err", "blocks", "t"} & set(names):
        raise refusal("lanes", lanes, "results use j_err, j_blocks and j_t already; use another name")
    return names


def _checked_move(number: int, move: Any) -> Move:
    if isinstance(move, Move):
        return move
    needed, optional = {"before", "after", "rate"}, {"at", "by_site"}
    if not (isinstance(move, Mapping) and needed <= move.keys() <= needed | optional):
        advice = "use a Move, or a dict with before, after and rate, and perhaps at and by_site"
        raise refusal(f"moves[{number}]", move, advice)
    try:
        return Move(**move)
    except ValueError as error:
        raise ValueError(f"moves[{number}], {error}") from None


def _checked_names(rates: Any, moves: Sequence[Move], taken: set[str]) -> Mapping[str, Any]:
    if not isinstance(rates, Mapping):
        raise refusal("rates", rates, "use a dict of values by name, such as {'p': 1}")
    for number, move in enumerate(moves):
        if not isinstance(name := move.rate, str):
            continue
        subject = f"moves[{number}], {move!r}: the rate {name!r}"
        if name not in rates:
            raise ValueError(f"{subject} is unknown; give its value in `rates`, which has {list(rates)}")
        if not _RATE.fullmatch(name):
            raise ValueError(f"{subject} needs a name of up to 64 letters, digits and _, with a letter first")
        reserved = {*PARAMETERS[:3], *PARAMETERS[-2:], *(label_of(each, False) for each in _ONLY_ON_RINGS)}
        if is_taken(name, reserved | taken - {*_ONLY_ON_RINGS}):
            raise ValueError(f"{subject} has a name that results use; give it another")
    for name in rates.keys() - {move.rate for move in moves if isinstance(move.rate, str)}:
        raise refusal("rates", name, "no move has this rate; name it in one, or leave it out")
    return rates


def _require_size(table: Table, moves: Sequence[Move], density: Any, particles: Any) -> None:
    if table.conserves and (density is None) == (particles is None):
        raise ValueError("no move changes N, so give either density or particles, such as density=0.17")
    if not table.conserves and not (density is None and particles is None):
        number = next(k for k, each in enumerate(table.transitions) if each.gain())
        raise ValueError(
            f"moves[{number}], {moves[number]!r} changes N; leave out density and particles, or give a `start`"
        )
