"""An argument parser that forgives letter case and the order of words, and guesses at a misspelt one.

argparse is strict in both. In `simulate --density 0.1 0.2 lattice`, it would take `lattice` for a third density.
So `Parser` first sorts the words itself, into flags with their values and positional words, and corrects their
spelling. argparse then reads them in a form that leaves no doubt: `--density 0.1 0.2 -- lattice`.

A command has at most one positional argument: its model, its file or files, or the items of `reproduce`.
"""

import argparse
from collections import Counter
from typing import Any, NamedTuple, NoReturn

from jaxladder.cli.spelling import NEGATIVE_NUMBER, as_flag, did_you_mean, known_spelling

_ALIASES = {"optimize": "optimise"}


class _GivenFlag(NamedTuple):
    """A flag on the command line, in its proper spelling, with the words that are its values."""

    name: str
    values: list[str]

    def words(self) -> list[str]:
        """Return the words for argparse. A single value is joined to the flag, so that it may begin with a hyphen."""
        if len(self.values) == 1:
            return [f"{self.name}={self.values[0]}"]
        return [self.name, *self.values]


class Parser(argparse.ArgumentParser):
    """A parser for the whole command line, or for the words after one command's name."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # So that -1/3 and -1e-3 are values, and not unknown flags.
        self._negative_number_matcher = NEGATIVE_NUMBER

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jaxladder: error: {message}\nSee '{self.prog} --help'.\n")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Parse the words, and refuse any that are left over.

        The namespace also gets `repeated`, which lists the flags that were given more than once.
        """
        words = list(args)
        if self._positional and self._positional.nargs == argparse.PARSER:
            # The first word is the command, or a flag such as --version. The command's own parser gets the rest.
            if words:
                words[0] = self._known_flag(words[0]) or self._known_choice(self._positional, words[0])
            return super().parse_known_args(words, namespace)

        flags, positional_words = self._sort_words(words)
        strict_words = [word for flag in flags for word in flag.words()]
        if positional_words:
            strict_words += ["--", *positional_words]
        namespace, left_over = super().parse_known_args(strict_words, namespace)

        left_over = [word for word in left_over if word != "--"]
        if left_over:
            self.error(f"unrecognized arguments: {' '.join(map(repr, left_over))}")
        namespace.repeated = self._repeated(flags)
        return namespace, left_over

    @property
    def _command(self) -> str:
        """The name of the command that this parser reads, or "" if it reads the whole line."""
        return self.prog.partition(" ")[2]

    @property
    def _positional(self) -> argparse.Action | None:
        """The argument that has no flag, if there is one."""
        for action in self._actions:
            if not action.option_strings:
                return action
        return None

    def _sort_words(self, words: list[str]) -> tuple[list[_GivenFlag], list[str]]:
        """Return the flags with their values, and the positional words, all in their proper spelling."""
        flags: list[_GivenFlag] = []
        positional_words: list[str] = []
        open_flag = None  # The flag that may still take more values.
        end = end_of_flags(words)
        for word in words[:end]:
            before_sign, equals_sign, after_sign = word.partition("=")
            flag_name = self._known_flag(before_sign)
            if flag_name and equals_sign:
                flags.append(_GivenFlag(flag_name, [self._value_of(flag_name, after_sign)]))
                open_flag = None
            elif flag_name:
                open_flag = _GivenFlag(flag_name, [])
                flags.append(open_flag)
            elif open_flag and self._takes_as_value(open_flag, word):
                open_flag.values.append(self._value_of(open_flag.name, word))
            else:
                positional_words.append(word)
                open_flag = None

        if any(flag.name in ("-h", "--help") for flag in flags):
            return [_GivenFlag("--help", [])], []
        positional_words += words[end + 1 :]
        if positional_words:
            positional_words[0] = self._known_choice(self._positional, positional_words[0])
        return flags, positional_words

    def _takes_as_value(self, flag: _GivenFlag, word: str) -> bool:
        """Return whether the next word is one more value of this flag. Otherwise it is positional."""
        action = self._option_string_actions[flag.name]
        is_first = not flag.values
        if action.nargs == 0:  # A switch.
            return False
        if action.nargs is None:  # A flag with exactly one value.
            return is_first

        model_names = self._positional.choices if self._positional else None
        if model_names and word.lower() in model_names:
            return False
        if action.nargs == "?":  # That is --csv, whose optional value is a variable's name.
            if is_first and word.lower().endswith(f".{action.dest}"):
                self.error(f"{action.option_strings[-1]} prints its table; save that with > {word!r}")
            return is_first and word.isidentifier()

        # The flag takes a list. If the positional argument is a model, any other word belongs to the list.
        if model_names:
            return True
        # Any word might be a file's name, but the commands that take files only have lists of NAME=VALUE.
        return is_first or "=" in word

    def _repeated(self, flags: list[_GivenFlag]) -> list[str]:
        """Return the flags that occur more than once. All forms of a flag, such as -o and --out, count as its last."""
        counts = Counter(self._option_string_actions[flag.name].option_strings[-1] for flag in flags)
        return [name for name, count in counts.items() if count > 1]

    def _known_flag(self, word: str) -> str | None:
        """Return the flag in its proper spelling, or None if the word is a value. An unknown flag is an error."""
        typed_flag = as_flag(word)
        if not typed_flag:
            return None
        flag = known_spelling(typed_flag, self._option_string_actions)
        if flag:
            return flag
        hint = did_you_mean(typed_flag, self._option_string_actions)
        if not hint:
            hint = f" for {self._command}" if self._command else "; the command comes first"
        self.error(f"unknown flag {typed_flag!r}{hint}")

    def _value_of(self, flag_name: str, word: str) -> str:
        return self._known_choice(self._option_string_actions[flag_name], word)

    def _known_choice(self, action: argparse.Action | None, word: str) -> str:
        """Return the word as the argument's choices spell it, or as it is if the argument takes any word."""
        if action is None or not action.choices:
            return word
        choices = list(action.choices)
        choice = known_spelling(_ALIASES.get(word.lower(), word), choices)
        if choice:
            return choice

        candidates = list(choices)
        if action.dest == "command":
            candidates += self._option_string_actions  # `jaxladder help` means --help.
        hint = did_you_mean(word, candidates)
        if not hint:
            hint = f"; use {', '.join(choices)}"
            if action.metavar == "MODEL":
                hint += ", or a model file such as asep.toml"
        self.error(f"unknown {action.dest} {word!r}{hint}")


def end_of_flags(words: list[str]) -> int:
    """Return the index of the word `--`, after which no word is a flag, or the number of words if there is none."""
    return words.index("--") if "--" in words else len(words)
