"""`LatticeGas`: a lattice model that is written as a table of moves."""

import inspect
import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, Self

import numpy as np

from jaxladder.models import expressions, files, packing
from jaxladder.models.model import Model
from jaxladder.models.moves import MAX_SITES, Move, require_symbols, symbol_gains
from jaxladder.models.point import RATE_RANGE, checked_parameter, checked_rate, is_valid_rate
from jaxladder.models.samples import Samples, sample_label
from jaxladder.models.species import (
    Filling,
    checked_filling_arguments,
    checked_species,
    conserved_families,
    label_of_filling,
)
from jaxladder.models.sweep import is_taken
from jaxladder.models.table import Table
from jaxladder.models.written_point import RING_DIMENSIONS, SIZES, WrittenPoint, label_of
from jaxladder.support import checks, machine
from jaxladder.support.checks import refusal
from jaxladder.support.move_variables import move_variables
from jaxladder.support.variable_table import RESERVED, UNNAMED_LANE, lane_variables, species_variables

MAX_LANES = 8
MAX_MOVES = 256
MAX_NAMES = 256
MAX_FORBIDDEN = 256
BOUNDARIES = ("periodic", "open")

_LANE = re.compile(r"[A-Za-z0-9]{1,32}")
_RATE = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")
_TAKEN = {*RESERVED, "j", "jammed", "ladder", "mean_density"}
"""The names that a gas's results use, and that a swept dimension therefore cannot have."""
_NO_RATES = {*SIZES, "drive", "exclusion", "rate_q", "rate_r"}
"""Further names that no rate can have."""

_SampleNumbers = tuple[tuple[str, int], ...]


class LatticeGas(Model):
    """Particles on up to 8 lanes of `length` sites, which move by the rules that you give.

    Each `Move` happens at its rate wherever its pattern matches and the result holds nothing from `forbid`. A site
    holds at most one particle. docs/gases.md explains the results, and has a gallery.

    Args:
        length: L, the number of sites in each lane. Without it, the ring is infinite, for `cluster`.
        density: N / (lanes x L), from 0 to close packing. Give this or `particles` if no move changes N, and
            otherwise neither.
        particles: N. With species, this or `density` is a dict with a value for each species whose number no move
            changes, as in `{"A": 30, "B": 1}`. Species that turn into each other share an entry, as in `{"RL": 30}`.
            A list in it becomes the dimension `particles_A`, or for a density `rho_A`.
        lanes: The lanes' names, in letters and digits. Without them there is one lane.
        species: A capital letter for each kind of particle, such as `"AB"`. Patterns then have these in place of `1`.
            Species x lanes may be at most 8. Results add `j_A`, `density_A` and `profile_A` for each.
        forbid: Patterns that never occur, such as `"11"` for particles that cannot be neighbours.
        moves: Up to 256 `Move`s, or dicts of their arguments.
        rates: The values of the names in the moves' rates. One that only expressions use may be negative. A list, here
            or for the size, becomes a dimension of the result. On a ring, where `q` and `r` are dimensions already,
            results call such rates `rate_q` and `rate_r`.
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
        species: str | None = None,
    ) -> None:
        self._boundary = checks.choice("boundary", boundary, BOUNDARIES)
        self._lanes = _checked_lanes(lanes)
        self._species = checked_species(species, self._lanes or (UNNAMED_LANE,))
        self._moves = _checked_moves(moves)
        self._forbid = _listed("forbid", forbid, MAX_FORBIDDEN)
        if not self._moves:
            raise refusal("moves", moves, "give at least one, such as [Move('10', '01', rate=1)]")
        is_open = self._boundary == "open"
        if is_open and length is None:
            raise refusal("length", None, "open ends need a length, such as 100")

        by_family = self._take_fillings(density, particles)
        if by_family:
            density = particles = None

        taken = _TAKEN | set(lane_variables(self._lanes or ())) | set(species_variables(self._species))
        taken |= set(move_variables([move.name for move in self._moves if move.name]))
        if self._species:
            taken.add("species")  # Pictures put the species along such a dimension.
        if is_open:
            taken -= set(RING_DIMENSIONS)
        self._samples = {
            sample_label(number): move.by_site
            for number, move in enumerate(self._moves)
            if isinstance(move.by_site, Samples)
        }
        rates = _checked_rate_names(
            {} if rates is None else rates, self._moves, taken | {*self._samples, *by_family}
        )
        self._envelopes: dict[int | None, Table] = {}
        self._labels = {name: label_of(name, is_open) for name in rates}

        @cache
        def table_for(length: int | None, sample_numbers: _SampleNumbers) -> Table:
            table = self._table(length, dict(sample_numbers))
            if not by_family:
                _require_size(table, self._moves, density, particles)
            return table

        def checked_point(given: Mapping[str, Any]) -> WrittenPoint:
            length = checks.whole("length", given["length"], 2, MAX_SITES) if "length" in given else None
            sample_numbers = tuple((label, int(given[label])) for label in self._samples)
            return self._point(table_for(length, sample_numbers), sample_numbers, given)

        arguments = {"length": length, "density": density, "particles": particles} | by_family
        arguments |= {label: rates[name] for name, label in self._labels.items()}
        arguments |= {label: samples.numbers for label, samples in self._samples.items()}
        super().__init__(arguments, checked_point, taken)

    def _take_fillings(self, density: Any, particles: Any) -> dict[str, Any]:
        """Return the values that `density` or `particles` has for each family of species, by their names in results."""
        self._filling_argument = ""
        self._filling_labels = ()
        self._families: tuple[str, ...] = ()
        if not self._species:
            for name, value in (("density", density), ("particles", particles)):
                if isinstance(value, Mapping):
                    raise refusal(
                        name, value, "a dict has a value for each species; name them, as in species='AB'"
                    )
            return {}
        # An unknown letter would make the families wrong, and so is refused first.
        for number, move in enumerate(self._moves):
            require_symbols(move, self._species, f"moves[{number}], {move!r}")
        families = conserved_families(self._species, self._moves)
        self._filling_argument, values = checked_filling_arguments(
            self._species, families, density, particles
        )
        self._families = tuple(values)
        self._filling_labels = [label_of_filling(self._filling_argument, family) for family in values]
        return dict(zip(self._filling_labels, values.values(), strict=True))

    def _table(self, length: int | None, sample_numbers: Mapping[str, int]) -> Table:
        """Work out the moves for one length, and for one sample of each move that has several."""
        is_open = self._boundary == "open"
        # A move that differs from site to site keeps a float for each.
        by_site = [move for move in self._moves if is_open or move.at or move.by_site]
        machine.require_memory(
            8 * len(by_site) * (length or 0), f"length={length}", "use fewer moves or sites"
        )
        moves = list(self._moves)
        swept_moves = []
        for number, move in enumerate(self._moves):
            if isinstance(move.by_site, Samples):
                factors = move.by_site.factors[sample_numbers[sample_label(number)]]
                moves[number] = replace(move, by_site=factors)
                if move.by_site.numbers.size > 1:
                    swept_moves.append(number)
        try:
            table = Table.of(
                self._lanes or (UNNAMED_LANE,), self._forbid, moves, length, is_open, self._species
            )
        except ValueError as error:
            if not sample_numbers:
                raise
            raise ValueError(f"{error} (in sample {', '.join(map(str, sample_numbers.values()))})") from None
        if not swept_moves:
            return table
        if length not in self._envelopes:
            for number in swept_moves:
                samples = self._moves[number].by_site
                assert isinstance(samples, Samples)
                moves[number] = replace(moves[number], by_site=samples.factors.any(axis=0).astype(float))
            self._envelopes[length] = table.with_moves(moves, length)
        return table.with_swept(swept_moves, self._envelopes[length])

    def _point(self, table: Table, sample_numbers: _SampleNumbers, given: Mapping[str, Any]) -> WrittenPoint:
        """Check one value of each argument, and return the point that they make."""
        particles = density = None
        fillings: tuple[Filling, ...] = ()
        if self._families:
            fillings = packing.checked_species_filling(self._filling_argument, self._by_family(given), table)
        if table.conserves_particles and fillings:
            particles, density = packing.totals(fillings, table)
        elif table.conserves_particles:
            particles, density = packing.checked_gas_filling(given, table)
        rates = []
        for name, label in self._labels.items():
            checked = checked_rate if name in table.rates else checked_parameter
            rates.append((name, checked(name, given[label])))
        point = WrittenPoint(table.length, particles, density, table, tuple(rates), sample_numbers, fillings)
        _require_valid_expressions(point, self._moves)
        if not any(point.move_rates):
            raise ValueError(f"{point.listed_rates or 'moves'}: nothing can move; make a rate positive")
        return point

    def _by_family(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Return the dict `density` or `particles`, from arguments that have its entries under their labels."""
        return {
            family: arguments[label]
            for family, label in zip(self._families, self._filling_labels, strict=True)
        }

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **changes: Any) -> Self:
        """Return the model in a TOML file, whose keys are this class's arguments. `changes` act as in `replace`."""
        return files.model_in(path, cls, changes)

    @property
    def lanes(self) -> tuple[str, ...] | None:
        """The lanes' names, or None for one lane without a name."""
        return self._lanes

    @property
    def species(self) -> str | None:
        """The letters of the species, or None for one kind of particle."""
        return self._species or None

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
        """Return a model with these arguments changed. `rates` replaces only those that it names.

        So does a dict in `density` or `particles`, if the model has the same one. A number of particles that the new
        moves change is dropped.

        >>> asep = LatticeGas(length=10, particles=4, moves=[Move("10", "01", "p")], rates={"p": 1})
        >>> asep.replace(rates={"p": 2}).rates
        {'p': 2.0}
        """
        for name in changes:
            if name in self._labels and name not in inspect.signature(LatticeGas).parameters:
                raise TypeError(f"{name} is a rate of this gas; use replace(rates={{{name!r}: ...}})")
        moves = _checked_moves(changes.get("moves", self._moves))
        if any(symbol_gains(move)["0"] for move in moves):
            changes = {"density": None, "particles": None} | changes
        if self._families:
            changes |= self._replaced_fillings(changes, moves)
        used = _first_move_by_name(moves)
        kept = {name: self._arguments[label] for name, label in self._labels.items() if name in used}
        rates = changes.get("rates") or {}
        if isinstance(rates, Mapping):  # Anything else is refused when the new model is made.
            rates = kept | dict(rates)
        return super().replace(**changes | {"rates": rates})

    __replace__ = replace

    def _replaced_fillings(self, changes: Mapping[str, Any], moves: Sequence[Move]) -> dict[str, Any]:
        """Return `density` and `particles` for `replace`: those in the changes, with the entries that still apply."""
        sizes = {name: changes.get(name) for name in ("density", "particles")}
        for name, value in sizes.items():
            adds_entries = name == self._filling_argument and isinstance(value, Mapping)
            if value is not None and not adds_entries:
                return sizes
        letters = checked_species(changes.get("species", self._species), lanes=())
        families = conserved_families(letters, moves)
        kept = {
            family: value for family, value in self._by_family(self._arguments).items() if family in families
        }
        entries = kept | dict(sizes[self._filling_argument] or {})
        return sizes | {self._filling_argument: entries or None}

    @property
    def _rules(self) -> dict[str, Any]:
        """The arguments that cannot be swept."""
        rules: dict[str, Any] = {"boundary": self._boundary, "lanes": self._lanes}
        if self._species:
            rules["species"] = self._species
        return rules | {"forbid": self._forbid, "moves": self._moves}

    def _constructor_arguments(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        sizes = {name: value for name, value in arguments.items() if name in SIZES}
        if self._families:
            sizes[self._filling_argument] = self._by_family(arguments)
        rates = {name: arguments[label] for name, label in self._labels.items()}
        others = self._rules | {"rates": rates}
        return sizes | {name: value for name, value in others.items() if value}

    def _attributes(self) -> dict[str, Any]:
        moves = [_as_stored(move) for move in self._moves]
        attributes = super()._attributes() | {
            "lanes": " ".join(self._lanes or ()),
            # Results treat the number of a sample like a rate: it is a parameter that tells points apart.
            "rates": " ".join([*self._labels.values(), *self._samples]),
            "table": json.dumps(self._rules | {"moves": moves}),
        }
        if self._species:
            attributes["species"] = self._species
            attributes["fillings"] = " ".join(self._filling_labels)
        return attributes


def _as_stored(move: Move) -> dict[str, Any]:
    """Return the arguments of a move as JSON can hold them. Samples become a list of lists."""
    arguments = {key: value for key, value in vars(move).items() if value is not None}
    if isinstance(move.by_site, Samples):
        arguments["by_site"] = move.by_site.factors.tolist()
    return arguments


def _listed(name: str, values: Any, most: int) -> tuple[Any, ...]:
    """Return an argument as a tuple. It may be a list, a single entry, or None."""
    if values is None:
        return ()
    if isinstance(values, str | Move):
        values = (values,)
    if not isinstance(values, Sequence | np.ndarray) or len(values) > most:
        raise refusal(name, values, f"use a list of at most {most}")
    # NumPy's strings become Python's.
    return tuple(str(value) if isinstance(value, str) else value for value in values)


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


def _checked_moves(moves: Any) -> tuple[Move, ...]:
    return tuple(
        _checked_move(number, move) for number, move in enumerate(_listed("moves", moves, MAX_MOVES))
    )


def _checked_move(number: int, move: Any) -> Move:
    if isinstance(move, Move):
        return move
    needed = {"before", "after", "rate"}
    optional = {"at", "by_site", "name"}
    if not (isinstance(move, Mapping) and needed <= move.keys() <= needed | optional):
        advice = "use a Move, or a dict with before, after and rate, and perhaps at, by_site and name"
        raise refusal(f"moves[{number}]", move, advice)
    try:
        return Move(**move)
    except ValueError as error:
        raise ValueError(f"moves[{number}], {error}") from None


def _checked_rate_names(rates: Any, moves: Sequence[Move], taken: set[str]) -> Mapping[str, Any]:
    """Return `rates` if it has just the names that the moves use, and none of those is `taken`."""
    if not isinstance(rates, Mapping):
        raise refusal("rates", rates, "use a dict of values by name, such as {'p': 1}")
    # A rate may be called q or r, since `label_of` gives it another name where results need that one.
    reserved = _NO_RATES | (taken - set(RING_DIMENSIONS))
    first_move_by_name = _first_move_by_name(moves)
    if len(first_move_by_name) > MAX_NAMES:
        raise ValueError(f"moves: their rates use {len(first_move_by_name):,} names; use at most {MAX_NAMES}")
    for name, number in first_move_by_name.items():
        subject = f"moves[{number}], {moves[number]!r}: the rate {name!r}"
        if name not in rates:
            raise ValueError(f"{subject} is unknown; give its value in `rates`, which has {list(rates)}")
        if not _RATE.fullmatch(name):
            raise ValueError(f"{subject} needs a name of up to 64 letters, digits and _, with a letter first")
        if is_taken(name, reserved):
            raise ValueError(f"{subject} has a name that results use; give it another")
    for name in rates:
        if name not in first_move_by_name:
            raise refusal("rates", name, "no move has this rate; name it in one, or leave it out")
    return rates


def _first_move_by_name(moves: Sequence[Move]) -> dict[str, int]:
    """Return each name in the moves' rates, with the number of the first move that uses it."""
    first_moves: dict[str, int] = {}
    for number, move in enumerate(moves):
        try:
            names = expressions.names_in(move.rate)
        except ValueError as error:
            raise ValueError(f"moves[{number}], {move!r}: {error}") from None
        for name in names:
            first_moves.setdefault(name, number)
    return first_moves


def _require_valid_expressions(point: WrittenPoint, moves: Sequence[Move]) -> None:
    """Refuse a point at which some expression comes out as no rate."""
    least, greatest = RATE_RANGE
    for key, rate in zip(point.rate_keys, point.move_rates, strict=True):
        if is_valid_rate(rate):
            continue
        number = [move.rate for move in moves].index(key)
        values = ", ".join(f"{name}={point.named_rates[name]:g}" for name in expressions.names_in(key))
        condition = f" with {values}" if values else ""
        raise ValueError(
            f"moves[{number}], {moves[number]!r}: its rate is {rate:g}{condition}; "
            f"it must be 0, or from {least:g} to {greatest:g}"
        )


def _require_size(table: Table, moves: Sequence[Move], density: Any, particles: Any) -> None:
    """Refuse a model unless it gives either `density` or `particles` where N is fixed, and neither elsewhere."""
    given = [size for size in (density, particles) if size is not None]
    if table.conserves_particles and len(given) != 1:
        raise ValueError("no move changes N, so give either density or particles, such as density=0.17")
    if not table.conserves_particles and given:
        number = next(number for number, move in enumerate(table.transitions) if move.gain())
        raise ValueError(
            f"moves[{number}], {moves[number]!r} changes N; leave out density and particles. "
            "To begin with a given N, pass a `start` to simulate or relax"
        )
