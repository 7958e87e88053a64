"""Model files: TOML with the arguments of `LatticeGas` as its keys."""

import contextlib
import difflib
import os
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from jaxladder.models.site_factors import SiteFactors, factors_in
from jaxladder.support import numerals
from jaxladder.support.checks import refusal, warn
from jaxladder.support.text_files import text_in

MAX_MEGABYTES = 4

T = TypeVar("T")

_SIZES = ("length", "density", "particles")
_KEYS = (*_SIZES, "boundary", "lanes", "forbid", "rates", "moves")
_MOVE_KEYS = ("before", "after", "rate", "at", "by_site")
_MEANT = {
    "length": "l size sites",
    "density": "rho",
    "particles": "n",
    "forbid": "forbidden exclude exclusion",
    "rates": "parameters params",
    "moves": "rules transitions",
    "before": "from",
    "after": "to",
    "at": "site sites",
    "by_site": "factors file",
}
"""Words that people try, and that look nothing like the right one."""
_DESCRIPTIONS = ("name", "title", "description", "comment", "source")
_SLIPS = {
    "[\u2018-\u201f\xab\xbb]": 'use straight quotes, as in "10"',
    r"[^\S \t]|\u200b": "it has an invisible character, such as a no-break space; type its spaces anew",
    r"\\": "write a path with /, or in single quotes",
    r"^\s*\[\s*moves?\s*\]": "begin each move with [[moves]], in double brackets",
    r"""\b(before|after|forbid)\s*=[\s\[]*[^\s\["']""": 'put a pattern in quotes, as in "01"',
    r"[=\[,]\s*[\d.]+\s*[/:]\s*\d": 'put a fraction or a range in quotes, as in "2/3"',
    r"=\s*\d+,\d+\s*$": "write a decimal as 0.5, and a list as [1, 2]",
    r"[=\[,]\s*(\.\d|\d+\.(?!\d))": "put a digit on both sides of a decimal point, as in 0.5",
    "[\N{MINUS SIGN}\N{EN DASH}]": "use a plain hyphen for minus",
    r"=[\s\[]*[A-Za-z]": 'put a word in quotes, as in "open"',
    r"^\s*\w+\s*:": "write key = value",
    "^```": "leave out the lines of backquotes",
    r"^\s*(//|%|;)": "begin a comment with #",
}
"""The usual reasons why a line is not TOML, with the fix."""


def model_in(path: str | os.PathLike[str], build: Callable[..., T], changes: Mapping[str, Any]) -> T:
    return ModelFile(path).model(build, changes)


class ModelFile:
    """A file that has been read. Its size and rates may be incomplete, until changes supply them."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise refusal("path", path, "use the name of a model file, such as 'asep.toml'")
        self.name, self._path = os.fspath(path), Path(os.path.expanduser(path))
        self._move_lines: list[int] = []
        self._factors: dict[str, SiteFactors] = {}
        self._factor_files: dict[int, str] = {}
        with self._named_in_errors():
            text = text_in(self._path, MAX_MEGABYTES)
            document = _with_usual_keys(_document(text), _KEYS)
            _require_keys(document, _KEYS)
            moves, rates = document.get("moves"), document.get("rates", {})
            if not (moves and isinstance(moves, list) and all(isinstance(move, dict) for move in moves)):
                raise ValueError(
                    "begin each move with [[moves]], in double brackets, and give its before, after and rate"
                )
            if not isinstance(rates, dict):
                raise ValueError("give the rates under [rates], in single brackets, each as name = value")
            used = {
                str(value).strip() for move in moves for key, value in move.items() if key.lower() == "rate"
            }
            _require_no_strays(rates.keys() - used, "[rates]: ")
            _require_quotes("forbid", document.get("forbid"))
            document |= _with_usual_words(document)
            self._move_lines = _lines_of_moves(text, len(moves))
            self.arguments: dict[str, Any] = document | {
                **{name: _swept(name, document[name]) for name in _SIZES if name in document},
                "rates": {name: _swept(name, value) for name, value in rates.items()},
                "moves": [self._move(*each) for each in enumerate(moves)],
            }

    @property
    def rates(self) -> list[str]:
        """The names that the moves use."""
        used = (move["rate"] for move in self.arguments["moves"])
        return list(dict.fromkeys(rate for rate in used if isinstance(rate, str)))

    @property
    def lanes(self) -> list[str]:
        lanes = self.arguments.get("lanes", [])
        return list(map(str, lanes if isinstance(lanes, list) else [lanes]))

    def model(self, build: Callable[..., T], changes: Mapping[str, Any]) -> T:
        """A new `density` replaces `particles`, and the reverse. `rates` replaces only those that it names."""
        sizes = {"density", "particles"}
        dropped = sizes if any(changes.get(name) is not None for name in sizes) else ()
        arguments = {name: value for name, value in self.arguments.items() if name not in dropped}
        arguments |= changes
        if isinstance(rates := changes.get("rates") or {}, Mapping):
            arguments["rates"] = {**self.arguments["rates"], **rates}
        with self._named_in_errors(own_moves="moves" not in changes):
            model = build(**arguments)
        for name, factors in self._factors.items():
            if factors.doubt and "moves" not in changes:
                warn(f"{self.name}: by_site file {name!r}: {factors.doubt}")
        return model

    def _move(self, number: int, move: dict[str, Any]) -> dict[str, Any]:
        try:
            move = _with_usual_keys(move, _MOVE_KEYS)
            _require_no_strays(move.keys() - {"rates"}, "")
            _require_keys(move, _MOVE_KEYS)
            if missing := [key for key in _MOVE_KEYS[:3] if key not in move]:
                raise ValueError(f"`{missing[0]}` is missing; each move needs before, after and rate")
            for key in ("before", "after"):
                _require_quotes(key, move[key])
            found = dict(move)
            if isinstance(move["rate"], str):
                rate = move["rate"].strip()
                found["rate"] = rate if rate[:1].isalpha() else _swept("rate", rate)
            if "at" in move:
                found["at"] = _sites(move["at"])
            if isinstance(factors := move.get("by_site"), str):
                self._factor_files[number] = factors.strip(" ")
                found["by_site"] = self._factors_in(self._factor_files[number])
            elif factors is not None:
                found["by_site"] = _swept("by_site", factors)
        except ValueError as error:
            raise ValueError(f"moves[{number}], {error}") from None
        return found

    def _factors_in(self, name: str) -> list[float]:
        if re.search("[\0-\x1f]", name):
            raise ValueError(f"by_site={name!r}: write a path with /, or in single quotes")
        path = self._path.parent / os.path.expanduser(name)
        if name not in self._factors:
            try:
                self._factors[name] = factors_in(path)
            except ValueError as error:
                raise ValueError(f"by_site file {str(path)!r}: {error}") from None
        return self._factors[name].values

    @contextlib.contextmanager
    def _named_in_errors(self, own_moves: bool = True) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            place, message = self.name, str(error)
            if own_moves and (move := re.match(r"moves\[(\d+)\]", message)):
                number = int(move[1])
                place += f", line {self._move_lines[number]}" if self._move_lines else ""
                if "by_site has" in message and (name := self._factor_files.get(number)):
                    message += f". In {name!r} {self._factors[name].account}"
            raise ValueError(f"{place}: {message}") from None


def _document(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("its brackets are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        if not (place := re.search(r" \(at line (\d+), column \d+\)", str(error))):
            raise ValueError(f"it is not valid TOML: {error}; close each bracket and quote") from None
        line = text.split("\n")[int(place[1]) - 1][:200]
        problem, code = str(error)[: place.start()], line.partition("#")[0]
        fix = next((fix for slip, fix in _SLIPS.items() if re.search(slip, code)), None)
        fix = fix or (
            "give each key once, and begin each move with [[moves]]" if "Cannot" in problem else None
        )
        raise ValueError(
            f"line {place[1]}, {line.strip()!r}, is not valid TOML: {fix or problem[0].lower() + problem[1:]}"
        ) from None


def _lines_of_moves(text: str, count: int) -> list[int]:
    """Where each move begins, if that is plain. The parser does not say."""
    lines = [line.partition("#")[0] for line in text.split("\n")]
    for start in (r"\[\[\s*moves\s*\]\]", r"\bbefore\s*="):
        found = [number for number, line in enumerate(lines, 1) for _ in re.findall(start, line.lower())]
        if len(found) == count:
            return found
    return []


def _with_usual_keys(table: Mapping[str, Any], known: Sequence[str]) -> dict[str, Any]:
    """Return the table with keys such as Length and by-site in their usual spelling."""
    as_written: dict[str, str] = {}
    for key in table:
        usual = re.sub("[- ]", "_", key.strip().lower())
        if usual not in known:
            usual = key
        if usual in as_written:
            raise ValueError(
                f"{as_written[usual]!r} and {key!r} are the same key; write {usual!r} throughout"
            )
        as_written[usual] = key
    return {usual: table[key] for usual, key in as_written.items()}


def _with_usual_words(document: Mapping[str, Any]) -> dict[str, Any]:
    """Return the boundary and the lanes, where they are given, without stray spaces and with "OPEN" as "open"."""
    found: dict[str, Any] = {}
    if isinstance(document.get("boundary"), str):
        boundary = document["boundary"].strip().lower()
        found["boundary"] = "periodic" if boundary == "ring" else boundary
    if isinstance(document.get("lanes"), list):
        found["lanes"] = [lane.strip() if isinstance(lane, str) else lane for lane in document["lanes"]]
    return found


def _require_keys(table: Mapping[str, Any], known: Sequence[str]) -> None:
    for key in (key for key in table if key not in known):
        word = key.lower()
        meant = [each for each in known if word in _MEANT.get(each, "").split()]
        hint = f"use {', '.join(known)}" + ", and put a rate's value under [rates]" * ("rates" in known)
        if word in _DESCRIPTIONS:
            hint = "describe things in comments, which begin with #"
        elif meant := meant or difflib.get_close_matches(word, known, 1, 0.7):
            hint = f"did you mean {meant[0]!r}?"
        raise ValueError(f"the key {key[:60]!r} is unknown; {hint}")


def _require_no_strays(keys: set[str], place: str) -> None:
    """In TOML, a key belongs to the last heading above it."""
    for key in (key for key in _KEYS if key in keys):
        raise ValueError(f"{place}`{key}` belongs to the whole model; put it above the first [heading]")


def _require_quotes(name: str, patterns: Any) -> None:
    for each in patterns if isinstance(patterns, list) else [patterns]:
        if isinstance(each, int | float):
            raise refusal(name, each, 'put a pattern in quotes, as in "10"')


def _sites(at: Any) -> Any:
    """Return a move's `at` with numbers in quotes read as numbers. The move checks all else."""
    if isinstance(at, list):
        return [_sites(site) if isinstance(site, str) else site for site in at]
    if not isinstance(at, str):
        return at
    # A range is not read, since "0:10:2" could be Python's slice as well as first:last:count.
    site = at.strip().replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    if not re.fullmatch(r"[-+]?\d{1,9}(\.0{0,2})?", site):
        raise refusal(
            "at", at, "use a site's number, with 0 for the first and -1 for the last, or a list as [0, 5]"
        )
    return numerals.number(site)


def _swept(name: str, value: Any) -> Any:
    """With fractions and ranges worked out. The model checks all else."""
    listed = value if isinstance(value, list) else [value]
    if not any(isinstance(each, str) for each in listed):
        return value
    try:
        found = numerals.sweep(map(str, listed))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return [found] if isinstance(value, list) and not isinstance(found, list) else found
