"""Match a typed word to a known one, or guess what it was meant to be."""

import difflib
import re
from collections.abc import Collection, Iterable

NEGATIVE_NUMBER = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)
"""The beginning of a word that is a value in spite of its hyphen."""

_TRIED_IN_PLACE_OF = {
    "--length": "l size sites",
    "--density": "rho \N{GREEK SMALL LETTER RHO}",
    "--particles": "n",
    "--time": "t tmax t-max duration steps",
    "--ladders": "replicas samples runs ensemble",
    "--burn-in": "warmup warm-up equilibration",
    "--out": "output save file",
    "--overwrite": "f force",
    "--no-progress": "q quiet silent",
    "--help": "help",
    "--version": "v version",
    "simulate": "run lattice continuum",
    "relax": "quench transient evolve",
    "show": "table print load",
    "resume": "continue extend",
    "fit": "fit-tail",
}
"""Words that people try, and that look nothing like the right one."""


def as_flag(word: str) -> str:
    """Return the word as a flag, known or not, or "" if it is a value.

    A leading dash counts as two hyphens, since a word processor turns those into one.
    """
    word = re.sub(r"^[\N{EN DASH}\N{EM DASH}](?=[a-zA-Z])", "--", word)
    if re.match(r"-\S+$", word) and not NEGATIVE_NUMBER.match(word):
        return word
    return ""


def known_spelling(word: str, known: Collection[str]) -> str | None:
    """Return the known word that differs from this one at most in letter case, or in `_` for `-`.

    An exact match comes first, and otherwise the earliest one.

    >>> known_spelling("--Burn_In", ["--time", "--burn-in"])
    '--burn-in'
    """
    if word in known:
        return word
    for candidate in known:
        if _normalised(candidate) == _normalised(word):
            return candidate
    return None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Return the end of an error message that suggests known words for an unknown one, or "" if none is likely.

    >>> did_you_mean("--rho", ["--length", "--density"])
    '; did you mean --density?'
    """
    suggestions = _suggestions(word, known)
    return f"; did you mean {' or '.join(suggestions)}?" if suggestions else ""


def _suggestions(word: str, known: Iterable[str]) -> list[str]:
    """Return the known words that this one may stand for, by the first of four tests that finds any."""
    typed = _stem(word)
    # A short flag such as -o is never suggested, since its long form says more.
    known_by_stem = {_stem(name): name for name in known if not re.fullmatch("-.", name)}

    synonyms = [name for name in known_by_stem.values() if typed in _TRIED_IN_PLACE_OF.get(name, "").split()]
    if synonyms:
        return synonyms
    if typed in known_by_stem:  # Only the number of leading hyphens is wrong.
        return [known_by_stem[typed]]
    completions = [name for stem, name in known_by_stem.items() if stem.startswith(typed)]
    if typed and completions:
        return completions
    similar_stems = difflib.get_close_matches(typed, known_by_stem, n=1, cutoff=0.7)
    return [known_by_stem[stem] for stem in similar_stems]


def _normalised(word: str) -> str:
    return word.lower().replace("_", "-")


def _stem(word: str) -> str:
    return _normalised(word).lstrip("-")
