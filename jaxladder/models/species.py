"""The arguments of a gas with species: their letters, and how many particles each has.

Species that some move turns into each other, or adds or removes together, form a **family**. Most families are a single
species. A family is **conserved** if no move changes its number of particles, and the model must then give that number.
Only such plain sums count. If A and B vanish in pairs, it is the start that fixes their difference.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxladder.models.moves import Move, require_symbols, symbol_gains
from jaxladder.models.planes import MAX_PLANES
from jaxladder.models.point import MAX_PARTICLES, MIN_DENSITY, NEEDS_A_LENGTH
from jaxladder.support import checks
from jaxladder.support.checks import refusal

_PREFIXES = {"particles": "particles_", "density": "rho_"}
"""What results put before a family's letters, to name the value that was given for it. `density_A` is a variable."""
_ROUNDING = 1e-6
"""Densities may miss close packing by this fraction, as three float32 thirds do."""


class Filling(NamedTuple):
    """How much of the lattice one conserved family fills, at one point of a sweep."""

    label: str
    """The name of its parameter in results."""
    value: float
    """The parameter: the number of particles or the density that was asked for."""
    particles: int | None
    """None on the infinite ring."""
    density: float
    """The true particles per site."""


def checked_species(species: Any, lanes: Sequence[str]) -> str:
    """Return the letters of the species as one string, which is empty if the argument is None."""
    if species is None:
        return ""
    letters = species
    if isinstance(species, list | tuple) and all(isinstance(one, str) and len(one) == 1 for one in species):
        letters = "".join(species)
    if not (isinstance(letters, str) and re.fullmatch("[A-Z]+", letters)):
        raise refusal("species", species, "use a capital letter for each, such as 'AB'")
    if len(set(letters)) < len(letters):
        raise refusal("species", species, "give each species a letter of its own")
    if len(letters) * len(lanes) > MAX_PLANES:
        advice = f"species x lanes may be at most {MAX_PLANES}, and here it is {len(letters)} x {len(lanes)}"
        raise refusal("species", species, advice)
    for letter in letters:
        if letter in lanes:
            raise refusal(
                "species", species, f"a lane is called {letter} too, and both would give j_{letter}"
            )
    return str(letters)


def conserved_families(symbols: str, moves: Sequence[Move]) -> tuple[str, ...]:
    """Return the symbols of each conserved family, in the order of the species.

    >>> conserved_families("RLT", [Move("R", "L", 1), Move("T0", "0T", 1)])
    ('RL', 'T')
    """
    gains_by_move = [symbol_gains(move) for move in moves]
    family_of = {symbol: {symbol} for symbol in symbols}
    for gains in gains_by_move:
        joined = set().union(*(family_of[symbol] for symbol in symbols if gains[symbol]))
        family_of |= dict.fromkeys(joined, joined)

    families = ["".join(other for other in symbols if other in family_of[symbol]) for symbol in symbols]
    return tuple(
        family
        for family in dict.fromkeys(families)
        if not any(sum(gains[symbol] for symbol in family) for gains in gains_by_move)
    )


def label_of_filling(argument: str, family: str) -> str:
    """Return the name that results have for a family's entry in the argument "particles" or "density"."""
    return _PREFIXES[argument] + family


def argument_and_family(label: str) -> tuple[str, str]:
    """Undo `label_of_filling`."""
    argument = "density" if label.startswith(_PREFIXES["density"]) else "particles"
    return argument, label.removeprefix(_PREFIXES[argument])


class BySpecies(NamedTuple):
    """The form of a model's `density` or `particles`, if that is a dict by species.

    A sweep needs each entry as an argument of its own. Its **label** is its name there, and in results.
    """

    argument: str
    """Either "density" or "particles"."""
    families: tuple[str, ...]
    keys: tuple[Any, ...]
    """What the user's dict calls each family. It may have the letters in another order."""

    @property
    def labels(self) -> list[str]:
        return [label_of_filling(self.argument, family) for family in self.families]

    def spread_out(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Return the arguments with None in place of the dict, and with its entries under their labels."""
        entries = {
            label: arguments[self.argument][key] for label, key in zip(self.labels, self.keys, strict=True)
        }
        return {**arguments, self.argument: None, **entries}

    def gathered(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Return the dict again, from arguments that were spread out."""
        return {family: arguments[label] for family, label in zip(self.families, self.labels, strict=True)}

    def replaced(
        self, arguments: Mapping[str, Any], changes: Mapping[str, Any], new_families: Sequence[str]
    ) -> dict[str, Any]:
        """Return `density` and `particles` after some changes.

        A dict for the same argument changes only the entries that it names. Any other value replaces them all.
        """
        sizes = {name: changes.get(name) for name in _PREFIXES}
        for name, value in sizes.items():
            adds_entries = name == self.argument and isinstance(value, Mapping)
            if value is not None and not adds_entries:
                return sizes
        entries = dict(sizes[self.argument] or {})
        named = [_family_called(key, new_families) for key in entries]
        for family, value in self.gathered(arguments).items():
            if family in new_families and family not in named:
                entries[family] = value
        return sizes | {self.argument: entries or None}


def checked_by_species(species: str, moves: Sequence[Move], density: Any, particles: Any) -> BySpecies | None:
    """Check that `density` or `particles` has an entry for each conserved family, and return its form.

    Return None where no dict is needed, as for one species: if no family is conserved, or if one has all species.
    """
    argument, given = ("density", density) if particles is None else ("particles", particles)
    has_dict = isinstance(density, Mapping) or isinstance(particles, Mapping)
    if has_dict and not species:
        raise refusal(argument, given, "a dict has a value for each species; name them, as in species='AB'")
    if not species:
        return None
    # An unknown letter would make the families wrong, and so is refused first.
    for number, move in enumerate(moves):
        require_symbols(move, species, f"moves[{number}], {move!r}")
    families = conserved_families(species, moves)
    if not has_dict and families in ((), (species,)):
        return None
    if not families:
        raise refusal(argument, given, "the moves change the number of every species; leave it out")

    example = {family: 0.1 if argument == "density" else 10 for family in families}
    advice = f"give a value for each number that the moves keep, as in {argument}={example}"
    if density is not None and particles is not None:
        raise ValueError(f"density and particles: use only one of them, and {advice}")
    if not isinstance(given, Mapping):
        raise refusal(argument, given, advice)

    key_of = {}
    for key in given:
        family = _family_called(key, families)
        if family is None or family in key_of:
            raise refusal(argument, given, f"{_why_no_family(key, species, families)}; {advice}")
        key_of[family] = key
    if len(key_of) < len(families):
        raise refusal(argument, given, advice)
    return BySpecies(argument, families, tuple(key_of[family] for family in families))


def _family_called(key: Any, families: Sequence[str]) -> str | None:
    """Return the family that has this key's letters, in any order."""
    return next((family for family in families if sorted(family) == sorted(str(key))), None)


def _why_no_family(key: Any, species: str, families: Sequence[str]) -> str:
    if not (isinstance(key, str) and len(key) == 1 and key in species):
        return f"{key!r} is not one of those numbers"
    for family in families:
        if key in family:
            return f"moves turn {' and '.join(family)} into each other, so that only their sum is fixed"
    return f"moves change the number of {key}"


def checked_fillings(
    argument: str, values: Mapping[str, Any], sites: int | None, most: float
) -> tuple[Filling, ...]:
    """Return each family's filling, from its value in the argument "particles" or "density".

    `most` is the greatest number of particles on the `sites`, or on the infinite ring the greatest density.
    """
    if sites is None and argument == "particles":
        raise refusal(argument, values, NEEDS_A_LENGTH)
    fillings = tuple(_checked_filling(argument, family, value, sites) for family, value in values.items())
    asked = {family: filling.value for family, filling in zip(values, fillings, strict=True)}
    if sites is None:
        total_density = sum(asked.values())
        if math.isclose(total_density, most, rel_tol=_ROUNDING):
            return tuple(
                filling._replace(density=filling.density * most / total_density) for filling in fillings
            )
        if total_density > most:
            raise refusal(argument, asked, f"their sum may be at most close packing, which is {most:.7g}")
        return fillings

    total = sum(filling.particles or 0 for filling in fillings)
    if total > most:
        raise refusal(argument, asked, f"that is {total} particles, and at most {most:g} fit on this lattice")
    asks_for_full_lattice = argument == "density" and math.isclose(sum(asked.values()), 1, rel_tol=_ROUNDING)
    if asks_for_full_lattice and total < sites:
        advice = (
            f"rounding leaves {sites - total} of the {sites} sites empty; give particles, or another length"
        )
        raise refusal(argument, asked, advice)
    return fillings


def _checked_filling(argument: str, family: str, value: Any, sites: int | None) -> Filling:
    name = f"{argument}[{family!r}]"
    label = label_of_filling(argument, family)
    if argument == "particles":
        assert sites
        particles = checks.whole(name, value, 0, MAX_PARTICLES)
        return Filling(label, particles, particles, particles / sites)

    density = checks.real(name, value, zero_allowed=True)
    if 0 < density < MIN_DENSITY or density > 1:
        raise refusal(name, value, f"use 0, or a density from {MIN_DENSITY:g} to 1")
    if sites is None:
        return Filling(label, density, None, density)
    particles = math.floor(sites * density + 0.5)
    if density and not particles:
        checks.warn(
            f"{name}={density:g} rounds to no particle on {sites} sites; give `particles`, or more sites"
        )
    return Filling(label, density, particles, particles / sites)
