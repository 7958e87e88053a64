"""Model files: TOML with the arguments of `LatticeGas` as its keys.

This file turns what people write, such as "2/3" or the name of a file of factors, into those arguments. The model then
checks them. file_syntax.py deals with the TOML and its keys, and site_factors.py reads the files of factors.
"""

import contextlib
import os
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from jaxladder.models import expressions, file_syntax
from jaxladder.models.file_syntax import MODEL_KEYS, MOVE_KEYS, REQUIRED_MOVE_KEYS, SIZE_KEYS
from jaxladder.models.model import without_replaced_filling
from jaxladder.models.site_factors import SiteFactors, factors_in
from jaxladder.support import numerals
from jaxladder.support.checks import refusal, warn
from jaxladder.support.text_files import text_in

MAX_MEGABYTES = 4

T = TypeVar("T")


def model_in(path: str | os.PathLike[str], build: Callable[..., T], changes: Mapping[str, Any]) -> T:
    """Read a model file, and return its model as `ModelFile.model` does."""
    return ModelFile(path).model(build, changes)


class ModelFile:
    """A model file that has been read. Its size and rates may be incomplete, until changes supply them.

    Attributes:
        name: The path as the user gave it, which begins every refusal.
        arguments: The keywords for `LatticeGas` that the file gives.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise refusal("path", path, "use the name of a model file, such as 'asep.toml'")
        self.name = os.fspath(path)
        self._path = Path(os.path.expanduser(path))
        self._line_of_move: list[int] = []
        self._factor_file_of_move: dict[int, str] = {}
        self._factors_by_file: dict[str, SiteFactors] = {}

        with self._naming_file_in_errors():
            text = text_in(self._path, MAX_MEGABYTES)
            document = _checked_document(text)
            self._line_of_move = file_syntax.lines_of_moves(text, len(document["moves"]))
            self.arguments = self._model_arguments(document)

    @property
    def rates(self) -> list[str]:
        """The names of the rates that the moves use, in order of first use."""
        names = [name for move in self.arguments["moves"] for name in expressions.names_in(move["rate"])]
        return list(dict.fromkeys(names))

    @property
    def lanes(self) -> list[str]:
        """The names of the lanes, as far as the file gives any."""
        return [str(lane) for lane in _as_list(self.arguments.get("lanes", []))]

    @property
    def species(self) -> str:
        """The letters of the species, as far as the file gives any."""
        return "".join(map(str, _as_list(self.arguments.get("species", ""))))

    def model(self, build: Callable[..., T], changes: Mapping[str, Any]) -> T:
        """Return `build(**arguments)`, for the file's arguments with some of them changed.

        A new `density` replaces `particles`, and the reverse. `rates`, and a dict by species, replace only the entries
        that they name.
        """
        arguments = without_replaced_filling(self.arguments, changes)
        arguments.update(changes)
        for name in SIZE_KEYS:
            if isinstance(changes.get(name), Mapping) and isinstance(self.arguments.get(name), Mapping):
                arguments[name] = {**self.arguments[name], **changes[name]}
        changed_rates = changes.get("rates") or {}
        if isinstance(changed_rates, Mapping):  # The model refuses anything else.
            arguments["rates"] = {**self.arguments["rates"], **changed_rates}

        moves_are_from_file = "moves" not in changes
        with self._naming_file_in_errors(moves_are_from_file):
            model = build(**arguments)
        if moves_are_from_file:
            for file_name, factors in self._factors_by_file.items():
                if factors.doubt:
                    warn(f"{self.name}: by_site file {file_name!r}: {factors.doubt}")
        return model

    def _model_arguments(self, document: Mapping[str, Any]) -> dict[str, Any]:
        """Return the keywords for `LatticeGas`, from the contents of the file."""
        arguments = dict(document)
        if isinstance(document.get("boundary"), str):
            boundary = document["boundary"].strip().lower()
            arguments["boundary"] = "periodic" if boundary == "ring" else boundary
        if isinstance(document.get("lanes"), list):
            arguments["lanes"] = [
                lane.strip() if isinstance(lane, str) else lane for lane in document["lanes"]
            ]
        if isinstance(document.get("species"), str):
            arguments["species"] = re.sub(r"[\s,]", "", document["species"])
        for name in SIZE_KEYS:
            if isinstance(document.get(name), dict):
                by_species = document[name].items()
                arguments[name] = {
                    key.strip(): _numbers(f"{name}[{key!r}]", value) for key, value in by_species
                }
            elif name in document:
                arguments[name] = _numbers(name, document[name])

        rates = document.get("rates", {})
        arguments["rates"] = {name: _numbers(name, value) for name, value in rates.items()}

        arguments["moves"] = []
        for number, move in enumerate(document["moves"]):
            try:
                arguments["moves"].append(self._move_arguments(number, move))
            except ValueError as error:
                raise ValueError(f"moves[{number}], {error}") from None
        return arguments

    def _move_arguments(self, number: int, written: Mapping[str, Any]) -> dict[str, Any]:
        """Return the keywords for a `Move`, from the file's move with this number."""
        move = _with_checked_keys(written)
        _require_quotes("before", move["before"])
        _require_quotes("after", move["after"])

        if isinstance(move["rate"], str):
            move["rate"] = _rate(move["rate"].strip())
        if "at" in move:
            move["at"] = _sites(move["at"])
        if isinstance(move.get("by_site"), str):
            file_name = move["by_site"].strip(" ")
            self._factor_file_of_move[number] = file_name
            move["by_site"] = self._read_factors(file_name)
        elif _is_list_of_lists(move.get("by_site")):
            move["by_site"] = _samples(move["by_site"])
        elif "by_site" in move:
            move["by_site"] = _numbers("by_site", move["by_site"])
        return move

    def _read_factors(self, file_name: str) -> list[float]:
        """Return the factors in a file whose path counts from the model file's folder. Each file is read once."""
        # In double quotes, TOML reads the backslash of a Windows path as an escape, which gives a control character.
        if re.search("[\0-\x1f]", file_name):
            raise ValueError(f"by_site={file_name!r}: write a path with /, or in single quotes")
        if file_name not in self._factors_by_file:
            path = self._path.parent / os.path.expanduser(file_name)
            try:
                self._factors_by_file[file_name] = factors_in(path)
            except ValueError as error:
                raise ValueError(f"by_site file {str(path)!r}: {error}") from None
        return self._factors_by_file[file_name].values

    @contextlib.contextmanager
    def _naming_file_in_errors(self, moves_are_from_file: bool = True) -> Iterator[None]:
        """Put the file's name before any refusal. One that begins with "moves[k]" also gets that move's line."""
        try:
            yield
        except ValueError as error:
            message = str(error)
            about_move = re.match(r"moves\[(\d+)\]", message)
            if about_move and moves_are_from_file:
                raise ValueError(self._located_at_move(int(about_move[1]), message)) from None
            raise ValueError(f"{self.name}: {message}") from None

    def _located_at_move(self, number: int, message: str) -> str:
        """Return a refusal of one move with the file's name, and with what else helps to find the fault."""
        place = self.name
        if self._line_of_move:
            place += f", line {self._line_of_move[number]}"
        factor_file = self._factor_file_of_move.get(number)
        has_wrong_number_of_factors = "by_site has" in message
        if factor_file and has_wrong_number_of_factors:
            message += f". In {factor_file!r} {self._factors_by_file[factor_file].account}"
        return f"{place}: {message}"


def _checked_document(text: str) -> dict[str, Any]:
    """Return the contents of a model file, once it is clear that they have the layout of a model."""
    document = file_syntax.with_usual_keys(file_syntax.parsed_toml(text), MODEL_KEYS)
    file_syntax.require_known_keys(document, MODEL_KEYS)

    moves = document.get("moves")
    if not (moves and isinstance(moves, list) and all(isinstance(move, dict) for move in moves)):
        raise ValueError(
            "begin each move with [[moves]], in double brackets, and give its before, after and rate"
        )
    rates = document.get("rates", {})
    if not isinstance(rates, dict):
        raise ValueError("give the rates under [rates], in single brackets, each as name = value")

    # A key under [rates] that a move uses is meant as a rate, whatever its name.
    used_rates = set()
    for move in moves:
        rate_texts = [str(value) for key, value in move.items() if key.lower() == "rate"]
        used_rates.update(re.findall(r"\w+", " ".join(rate_texts)))
    file_syntax.require_no_model_keys(rates.keys() - used_rates, prefix="[rates]: ")

    _require_quotes("forbid", document.get("forbid"))
    return document


def _with_checked_keys(written: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of a move with its keys in their usual spelling. Refuse unknown and missing keys."""
    move = file_syntax.with_usual_keys(written, MOVE_KEYS)
    # In a move, `rates` is more likely a slip for `rate`, which the next check suggests.
    file_syntax.require_no_model_keys(move.keys() - {"rates"})
    file_syntax.require_known_keys(move, MOVE_KEYS)
    for key in REQUIRED_MOVE_KEYS:
        if key not in move:
            raise ValueError(f"`{key}` is missing; each move needs before, after and rate")
    return move


def _require_quotes(name: str, patterns: Any) -> None:
    """Refuse a pattern that TOML has read as a number."""
    for pattern in _as_list(patterns):
        if isinstance(pattern, int | float):
            raise refusal(name, pattern, 'put a pattern in quotes, as in "10"')


def _rate(text: str) -> Any:
    """Return a move's rate that was written in quotes: as a number if it is one, and else as a name or expression."""
    try:
        if not text[:1].isalpha():
            return _numbers("rate", text)
    except ValueError:
        looks_like_formula = re.search(r"[A-Za-z(*+]|[0-9] *-", text)
        if not looks_like_formula:
            raise
    expressions.names_in(text)  # It refuses a text that is no expression.
    return text


def _is_list_of_lists(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(entry, list) for entry in value)


def _samples(lists: list[list[Any]]) -> xr.DataArray:
    """Return several lists of factors as an array along the dimension `sample`. The move checks the numbers."""
    samples = [_numbers("by_site", factors) for factors in lists]
    if len(set(map(len, samples))) > 1:
        raise ValueError("by_site: its lists differ in length; give each sample one factor for each site")
    if not all(isinstance(factor, int | float) for factors in samples for factor in factors):
        raise ValueError("by_site: use only numbers in its lists")
    return xr.DataArray(np.array(samples), dims=("sample", "site"))


def _sites(at: Any) -> Any:
    """Return a move's `at` with numbers in quotes read as numbers. The move checks all else."""
    if isinstance(at, str):
        return _site_number(at)
    if isinstance(at, list):
        return [_site_number(site) if isinstance(site, str) else site for site in at]
    return at


def _site_number(text: str) -> float:
    site = text.strip().replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    # A range is not read, since "0:10:2" could be Python's slice as well as first:last:count.
    if not re.fullmatch(r"[-+]?\d{1,9}(\.0{0,2})?", site):
        advice = "use a site's number, with 0 for the first and -1 for the last, or a list as [0, 5]"
        raise refusal("at", text, advice)
    return numerals.number(site)


def _numbers(name: str, value: Any) -> Any:
    """Return a value or a list with fractions and ranges in quotes worked out. The model checks all else."""
    entries = _as_list(value)
    if not any(isinstance(entry, str) for entry in entries):
        return value
    try:
        numbers = numerals.sweep(map(str, entries))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    if isinstance(value, list):
        return _as_list(numbers)  # A list of one value is still a dimension of the sweep.
    return numbers


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
