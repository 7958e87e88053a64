"""The syntax of model files: TOML and its keys, with refusals that name the fix for the usual slips."""

import difflib
import re
import tomllib
from collections.abc import Collection, Mapping, Sequence
from typing import Any

SIZE_KEYS = ("length", "density", "particles")
MODEL_KEYS = (*SIZE_KEYS, "boundary", "lanes", "species", "forbid", "rates", "moves")
REQUIRED_MOVE_KEYS = ("before", "after", "rate")
MOVE_KEYS = (*REQUIRED_MOVE_KEYS, "at", "by_site", "name")

_SYNONYMS = {
    "length": ("l", "size", "sites"),
    "density": ("rho",),
    "particles": ("n",),
    "species": ("types", "kinds"),
    "forbid": ("forbidden", "exclude", "exclusion"),
    "rates": ("parameters", "params"),
    "moves": ("rules", "transitions"),
    "before": ("from",),
    "after": ("to",),
    "at": ("site", "sites"),
    "by_site": ("factors", "file"),
    "name": ("label",),
}
"""For each key, the words that people try in its place, and that look nothing like it."""

_DESCRIPTIVE_KEYS = ("name", "title", "description", "comment", "source")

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
    r"""\brate\s*=[^"',{}]*[\w)]\s*[-+*/(]\s*[A-Za-z(]""": 'put an expression in quotes, as in "1 - p"',
    r"=[\s\[]*[A-Za-z]": 'put a word in quotes, as in "open"',
    r"^\s*\w+\s*:": "write key = value",
    "^```": "leave out the lines of backquotes",
    r"^\s*(//|%|;)": "begin a comment with #",
}
"""The usual reasons why a line is not TOML, each as a regular expression with its fix. The first match counts."""


def parsed_toml(text: str) -> dict[str, Any]:
    """Return the contents of a TOML text, or refuse it with the line at fault and a likely fix."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("its brackets are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(_explanation(str(error), text)) from None


def _explanation(parser_message: str, text: str) -> str:
    """Return what to tell users in place of the parser's message."""
    place = re.search(r" \(at line (\d+), column \d+\)", parser_message)
    if not place:
        # The parser came to the end of the text while something was still open.
        return f"it is not valid TOML: {parser_message}; close each bracket and quote"
    line_number = int(place[1])
    line = text.split("\n")[line_number - 1][:200]
    problem = parser_message[: place.start()]
    return f"line {line_number}, {line.strip()!r}, is not valid TOML: {_likely_fix(line, problem)}"


def _likely_fix(line: str, problem: str) -> str:
    """Return the fix for a faulty line, or else the parser's own words for the problem."""
    for slip, fix in _SLIPS.items():
        if re.search(slip, _without_comment(line)):
            return fix
    if "Cannot" in problem:  # As in "Cannot overwrite a value".
        return "give each key once, and begin each move with [[moves]]"
    return problem[0].lower() + problem[1:]


def _without_comment(line: str) -> str:
    return line.partition("#")[0]


def lines_of_moves(text: str, count: int) -> list[int]:
    """Return the number of the line on which each of `count` moves begins, or an empty list if that is unclear.

    The parser does not tell. So this looks for the moves' headings, or else for their `before` keys, and trusts a
    search that finds one for each move.
    """
    lines = [_without_comment(line).lower() for line in text.split("\n")]
    for start_of_move in (r"\[\[\s*moves\s*\]\]", r"\bbefore\s*="):
        line_numbers = []
        for line_number, line in enumerate(lines, 1):
            line_numbers += [line_number for _ in re.findall(start_of_move, line)]
        if len(line_numbers) == count:
            return line_numbers
    return []


def with_usual_keys(table: Mapping[str, Any], known: Sequence[str]) -> dict[str, Any]:
    """Return a TOML table with keys such as Length and by-site in their usual spelling. Unknown keys stay."""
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


def require_known_keys(table: Mapping[str, Any], known: Sequence[str]) -> None:
    for key in table:
        if key not in known:
            raise ValueError(f"the key {key[:60]!r} is unknown; {_hint_for(key.lower(), known)}")


def _hint_for(unknown_key: str, known: Sequence[str]) -> str:
    if unknown_key in _DESCRIPTIVE_KEYS:
        return "describe things in comments, which begin with #"
    guesses = [key for key in known if unknown_key in _SYNONYMS.get(key, ())]
    guesses += difflib.get_close_matches(unknown_key, known, n=1, cutoff=0.7)
    if guesses:
        return f"did you mean {guesses[0]!r}?"
    hint = f"use {', '.join(known)}"
    if "rates" in known:
        hint += ", and put a rate's value under [rates]"
    return hint


def require_no_model_keys(keys: Collection[str], prefix: str = "") -> None:
    """Refuse a key of the whole model among the keys under a heading. `prefix` begins the message.

    That slip is easy to make, since in TOML a key belongs to the last heading above it.
    """
    for key in MODEL_KEYS:
        if key in keys:
            raise ValueError(f"{prefix}`{key}` belongs to the whole model; put it above the first [heading]")
