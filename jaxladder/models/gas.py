"""`LatticeGas`: a lattice model that is written as a table of moves."""

import inspect
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, Self

from jaxladder.models import files, packing
from jaxladder.models.gas_arguments import (
    MAX_FORBIDDEN,
    checked_lanes,
    checked_moves,
    checked_rate_names,
    first_move_by_name,
    listed,
    require_size,
    require_valid_expressions,
    taken_names,
)
from jaxladder.models.model import Model
from jaxladder.models.moves import MAX_SITES, Move, symbol_gains
from jaxladder.models.point import checked_parameter, checked_rate
from jaxladder.models.samples import Samples, sample_label
from jaxladder.models.species import (
    Filling,
    checked_by_species,
    checked_species,
    conserved_families,
)
from jaxladder.models.table import Table
from jaxladder.models.written_point import SIZES, WrittenPoint, label_of
from jaxladder.support import checks, machine
from jaxladder.support.checks import refusal
from jaxladder.support.variable_table import UNNAMED_LANE

BOUNDARIES = ("periodic", "open")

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
        self._lanes = checked_lanes(lanes)
        self._species = checked_species(species, self._lanes or (UNNAMED_LANE,))
        self._moves = checked_moves(moves)
        self._forbid = listed("forbid", forbid, MAX_FORBIDDEN)
        if not self._moves:
            raise refusal("moves", moves, "give at least one, such as [Move('10', '01', rate=1)]")
        is_open = self._boundary == "open"
        if is_open and length is None:
            raise refusal("length", None, "open ends need a length, such as 100")

        self._by_species = checked_by_species(self._species, self._moves, density, particles)
        self._filling_labels = self._by_species.labels if self._by_species else []
        sizes = {"length": length, "density": density, "particles": particles}
        if self._by_species:
            sizes = self._by_species.spread_out(sizes)

        taken = taken_names(self._lanes or (), self._species, self._moves, is_open)
        self._samples = {
            sample_label(number): move.by_site
            for number, move in enumerate(self._moves)
            if isinstance(move.by_site, Samples)
        }
        rates = checked_rate_names(
            {} if rates is None else rates, self._moves, taken | {*self._samples, *self._filling_labels}
        )
        self._envelopes: dict[int | None, Table] = {}
        self._labels = {name: label_of(name, is_open) for name in rates}

        @cache
        def table_for(length: int | None, sample_numbers: _SampleNumbers) -> Table:
            table = self._table(length, dict(sample_numbers))
            if not self._by_species:
                require_size(table, self._moves, density, particles)
            return table

        def checked_point(given: Mapping[str, Any]) -> WrittenPoint:
            length = checks.whole("length", given["length"], 2, MAX_SITES) if "length" in given else None
            sample_numbers = tuple((label, int(given[label])) for label in self._samples)
            return self._point(table_for(length, sample_numbers), sample_numbers, given)

        arguments = sizes | {label: rates[name] for name, label in self._labels.items()}
        arguments |= {label: samples.numbers for label, samples in self._samples.items()}
        super().__init__(arguments, checked_point, taken)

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
        if self._by_species:
            fillings = packing.checked_species_filling(
                self._by_species.argument, self._by_species.gathered(given), table
            )
        if table.conserves_particles and fillings:
            particles, density = packing.totals(fillings, table)
        elif table.conserves_particles:
            particles, density = packing.checked_gas_filling(given, table)
        rates = []
        for name, label in self._labels.items():
            checked = checked_rate if name in table.rates else checked_parameter
            rates.append((name, checked(name, given[label])))
        point = WrittenPoint(table.length, particles, density, table, tuple(rates), sample_numbers, fillings)
        require_valid_expressions(point, self._moves)
        if not any(point.move_rates):
            raise ValueError(f"{point.listed_rates or 'moves'}: nothing can move; make a rate positive")
        return point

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
        moves = checked_moves(changes.get("moves", self._moves))
        if any(symbol_gains(move)["0"] for move in moves):
            changes = {"density": None, "particles": None} | changes
        if self._by_species:
            letters = checked_species(changes.get("species", self._species), lanes=())
            changes |= self._by_species.replaced(self._arguments, changes, conserved_families(letters, moves))
        used = first_move_by_name(moves)
        kept = {name: self._arguments[label] for name, label in self._labels.items() if name in used}
        rates = changes.get("rates") or {}
        if isinstance(rates, Mapping):  # Anything else is refused when the new model is made.
            rates = kept | dict(rates)
        return super().replace(**changes | {"rates": rates})

    __replace__ = replace

    @property
    def _rules(self) -> dict[str, Any]:
        """The arguments that cannot be swept."""
        rules: dict[str, Any] = {"boundary": self._boundary, "lanes": self._lanes}
        if self._species:
            rules["species"] = self._species
        return rules | {"forbid": self._forbid, "moves": self._moves}

    def _constructor_arguments(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        sizes = {name: value for name, value in arguments.items() if name in SIZES}
        if self._by_species:
            sizes[self._by_species.argument] = self._by_species.gathered(arguments)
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
