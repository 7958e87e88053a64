"""An argument parser that forgives letter case and the order of words, and guesses at a misspelt one."""

import argparse
import difflib
import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any, NoReturn

_NEGATIVE = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)
_ALIASES = {"optimize": "optimise"}
_MEANT = {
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


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # So that -1/3 and -1e-3 are values, and not unknown flags.
        self._negative_number_matcher = _NEGATIVE

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jaxladder: error: {message}\nSee '{self.prog} --help'.\n")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Adds `repeated`: the flags of which only the last value counts."""
        words = list(args)
        subject = next((each for each in self._actions if not each.option_strings), None)
        if subject and subject.nargs == argparse.PARSER:
            # The command's own parser gets the rest.
            words[:1] = [self._flag(word) or self._choice(subject, word) for word in words[:1]]
            return super().parse_known_args(words, namespace)
        subjects, flags = self._sorted(words, subject)
        given = [word for flag, *values in flags for word in _attached(flag, values)]
        namespace, rest = super().parse_known_args(given + ["--"] * bool(subjects) + subjects, namespace)
        if rest := [word for word in rest if word != "--"]:
            self.error(f"unrecognized arguments: {' '.join(map(repr, rest))}")
        names = (self._option_string_actions[flag].option_strings[-1] for flag, *_ in flags)
        namespace.repeated = [name for name, count in Counter(names).items() if count > 1]
        return namespace, rest

    def _sorted(self, words: list[str], subject: argparse.Action | None) -> tuple[list[str], list[list[str]]]:
        """The model or the files, wherever they stand, and each flag with its values. All are spelled properly."""
        subjects: list[str] = []
        flags: list[list[str]] = []
        taker = None
        end = words.index("--") if "--" in words else len(words)
        for word in words[:end]:
            name, equals, value = word.partition("=")
            if flag := self._flag(name):
                taker = self._option_string_actions[flag]
                flags.append([flag, *([self._choice(taker, value)] if equals else [])])
                taker = None if equals else taker
            elif taker and self._takes(taker, len(flags[-1]) - 1, word, subject):
                flags[-1].append(self._choice(taker, word))
            else:
                subjects.append(word)
                taker = None
        if {"-h", "--help"} & {flag for flag, *_ in flags}:
            return [], [["--help"]]
        subjects += words[end + 1 :]
        return [self._choice(subject, word) for word in subjects[:1]] + subjects[1:], flags

    def _takes(self, flag: argparse.Action, taken: int, word: str, subject: argparse.Action | None) -> bool:
        """Whether a flag that has `taken` values so far takes this word too."""
        if flag.nargs in (None, 0):
            return flag.nargs is None and not taken
        if subject and word.lower() in (subject.choices or ()):
            return False
        if flag.nargs == "?":
            if not taken and word.lower().endswith(f".{flag.dest}"):
                self.error(f"{flag.option_strings[-1]} prints its table; save that with > {word!r}")
            return not taken and word.isidentifier()
        # Beside files, the only lists are of name=value.
        return not taken or "=" in word or bool(subject and subject.choices)

    def _flag(self, word: str) -> str | None:
        """None if the word is a value."""
        if not (word := as_flag(word)):
            return None
        known = self._option_string_actions
        if found := spelled(word, known):
            return found
        command = self.prog.partition(" ")[2]
        hint = guess(word, known) or (f" for {command}" if command else "; the command comes first")
        self.error(f"unknown flag {word!r}{hint}")

    def _choice(self, action: argparse.Action | None, word: str) -> str:
        if not (action and action.choices):
            return word
        known = list(action.choices)
        if found := spelled(_ALIASES.get(word.lower(), word), known):
            return found
        hint = guess(word, [*known, *self._option_string_actions] if action.dest == "command" else known)
        known += ["or a model file such as asep.toml"] * (action.metavar == "MODEL")
        self.error(f"unknown {action.dest} {word!r}{hint or '; use ' + ', '.join(known)}")


def as_flag(word: str) -> str:
    """Empty if the word is a value. A word processor turns two hyphens into a dash."""
    word = re.sub(r"^[\N{EN DASH}\N{EM DASH}](?=[a-zA-Z])", "--", word)
    return word if re.match(r"-\S+$", word) and not _NEGATIVE.match(word) else ""


def spelled(word: str, known: Collection[str]) -> str | None:
    """The known word that this is, but for letter case, and hyphens against underscores."""
    return word if word in known else next((each for each in known if _plain(each) == _plain(word)), None)


def guess(word: str, known: Iterable[str]) -> str:
    """The end of a message: what a word that is not known may stand for, if anything."""
    word = _plain(word).lstrip("-")
    bare = {_plain(each).lstrip("-"): each for each in known if not re.fullmatch("-.", each)}
    meant = (
        [each for each in bare.values() if word in _MEANT.get(each, "").split()]
        or [bare[each] for each in bare if each == word]
        or [bare[each] for each in bare if word and each.startswith(word)]
        or [bare[each] for each in difflib.get_close_matches(word, bare, 1, 0.7)]
    )
    return f"; did you mean {' or '.join(meant)}?" if meant else ""


def _plain(word: str) -> str:
    return word.lower().replace("_", "-")


def _attached(flag: str, values: list[str]) -> list[str]:
    """A single value is joined to its flag, so that it may begin with a hyphen."""
    return [f"{flag}={values[0]}"] if len(values) == 1 else [flag, *values]
