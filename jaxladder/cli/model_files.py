"""Let a model file stand in place of a model's name, with a flag for each of its rates.

argparse must know all flags beforehand, but a file's rates are known only once the file has been read. So the file is
read first, and `asep.toml --enter 1 2` is rewritten as `lattice --rate enter= 1 2`, which any command with a model can
parse. The file then replaces the stand-in `lattice` among the parsed options.
"""

import argparse
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from jaxladder.cli.parser import Parser, end_of_flags
from jaxladder.cli.spelling import as_flag, did_you_mean, known_spelling
from jaxladder.support import numerals

if TYPE_CHECKING:
    from jaxladder.models.files import ModelFile

_LADDER_FLAGS = (
    "--alpha",
    "--beta",
    "--gamma",
    "--drive",
    "--exclusion",
    "--beta-ud",
    "--beta-du",
    "--bias",
    "--step",
    "--contact",
)
"""The flags that only the built-in ladder has. With a model file, their names are free for its rates."""
_PROTOCOL_FLAGS = ("--protocol", "--period")
"""Their names are free for a file's rates too, unless the command line has a protocol."""


class CommandParser(Parser):
    """A parser for the words after a command's name, among which there may be a model file."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Parse the words. If they name a model file, the namespace's `model` is that `ModelFile`."""
        words = list(args)
        end = end_of_flags(words)
        if any(as_flag(word).lower() in ("-h", "--help") for word in words[:end]):
            return super().parse_known_args(["--help"], namespace)

        file_indices, name_indices = self._find_models(words)
        if not file_indices:
            namespace, left_over = super().parse_known_args(words, namespace)
            if "rate" in namespace:
                self.error("--rate is for a model file; use --alpha, --beta or --gamma")
            return namespace, left_over

        file = self._read_model_file([words[index] for index in file_indices + name_indices])
        words[file_indices[0]] = "lattice"
        rewritten = []
        for index in range(end):
            rewritten += self._rewrite_word(words, index, file)
        namespace, left_over = super().parse_known_args(rewritten + words[end:], namespace)
        self._put_in_file(namespace, file)
        return namespace, left_over

    @property
    def _model_names(self) -> list[str]:
        """The names of the built-in models, or none if the command takes no model."""
        if self._positional and self._positional.dest == "model":
            return list(self._positional.choices or ())
        return []

    def _find_models(self, words: Sequence[str]) -> tuple[list[int], list[int]]:
        """Return the indices of the words that are model files, and of those that name a built-in model."""
        file_indices = []
        name_indices = []
        for index, word in enumerate(words):
            previous_word = words[index - 1] if index > 0 else ""
            previous_flag = known_spelling(as_flag(previous_word), self._option_string_actions)
            values_expected = self._option_string_actions[previous_flag].nargs if previous_flag else 0
            is_single_value = values_expected is None  # As in --out a.toml.
            is_flag = as_flag(word.partition("=")[0])
            if is_single_value or is_flag:
                continue

            # Where a model is expected, its file need not end in .toml. The word after --csv is that flag's to judge.
            expects_model = self._model_names and values_expected != "?"
            if word.lower().endswith(".toml") or (expects_model and _is_existing_path(word)):
                file_indices.append(index)
            elif word.lower() in self._model_names:
                name_indices.append(index)
        return file_indices, name_indices

    def _read_model_file(self, models: Sequence[str]) -> "ModelFile":
        """Read the file that is the first of the models on the command line. It must be the only one."""
        path = models[0]
        if not self._model_names:
            self.error(
                f"{path!r} is a model file, and {self._command} takes no model; "
                f"begin with 'jaxladder simulate {path} --out run.nc'"
            )
        if len(models) > 1:
            self.error(f"give one model, and not both {path!r} and {models[1]!r}")

        # This import is slow, and help and usage errors must not wait for it.
        from jaxladder.models.files import ModelFile

        try:
            return ModelFile(path)
        except ValueError as error:
            self.exit(2, f"jaxladder: error: {error}\n")

    def _rewrite_word(self, words: Sequence[str], index: int, file: "ModelFile") -> list[str]:
        """Return the words that replace one word: a rate's flag becomes `--rate NAME=`, and any other word stays.

        A typed flag may match both a flag of the command and a rate. It then goes to the one that has its very
        spelling. If both have it, or neither, it is the command's, unless a number follows that might be for the rate.
        """
        word = words[index]
        before_sign, equals_sign, after_sign = word.partition("=")
        typed_flag = as_flag(before_sign)
        if not typed_flag:
            return [word]

        command_flags = [flag for flag in self._option_string_actions if flag not in _LADDER_FLAGS]
        command_flag = known_spelling(typed_flag, command_flags)
        rate = _rate_named(typed_flag[2:], file.rates) if typed_flag.startswith("--") else None
        if not command_flag and not rate:
            self.error(_unknown_flag_message(typed_flag, command_flags, file))
        if not rate:
            return [word]
        if command_flag in _PROTOCOL_FLAGS and not _has_protocol(words):
            command_flag = None

        spelled_as_command = typed_flag == command_flag
        spelled_as_rate = typed_flag == f"--{rate}"
        if command_flag and spelled_as_command == spelled_as_rate:
            next_word = words[index + 1] if index + 1 < len(words) else ""
            value = after_sign if equals_sign else next_word
            # Once the rate has been set with --rate, the flag can only be the command's.
            if _is_numeric(value) and rate not in _rates_set_by_name(words):
                self.error(
                    f"{typed_flag} is a flag of the command, and {rate} a rate in {file.name}; set the rate with "
                    f"--rate {rate}=VALUES, and {typed_flag} is then the command's own"
                )
            return [word]
        if spelled_as_command:
            return [word]
        if equals_sign:
            return [f"--rate={rate}={after_sign}"]
        return ["--rate", f"{rate}="]

    def _put_in_file(self, namespace: argparse.Namespace, file: "ModelFile") -> None:
        """Make the file the model of the parsed options, and spell the rates in them as the file does."""
        namespace.model = file
        # Each rate's flag has become a --rate, so repeating that is no mistake.
        namespace.repeated = [flag for flag in namespace.repeated if flag != "--rate"]
        options = vars(namespace)
        for option in ("rate", "bounds"):
            if option in options:
                options[option] = [(self._known_rate(name, file), values) for name, values in options[option]]

    def _known_rate(self, name: str, file: "ModelFile") -> str:
        """Return the rate as the file spells it. An unknown rate is an error."""
        rate = _rate_named(name, file.rates)
        if not rate:
            hint = did_you_mean(name, file.rates) or "."
            self.error(f"unknown rate {name!r}{hint} {_list_of_rates(file)}")
        return rate


def _rate_named(name: str, rates: Sequence[str]) -> str | None:
    """Return the rate that a typed name stands for, if any.

    Letter case counts where it tells two rates apart, and in a single letter, since --L is hardly the rate l.
    """
    if name in rates:
        return name
    alike = [rate for rate in rates if known_spelling(name, [rate])]
    if len(alike) == 1 and len(name) > 1:
        return alike[0]
    return None


def _has_protocol(words: Sequence[str]) -> bool:
    """Return whether the words have `--protocol NAME=...`, which cannot be meant for a rate."""
    for word, next_word in zip(words, [*words[1:], ""], strict=True):
        before_sign, equals_sign, after_sign = word.partition("=")
        value = after_sign if equals_sign else next_word
        if as_flag(before_sign).lower() == "--protocol" and "=" in value:
            return True
    return False


def _rates_set_by_name(words: Sequence[str]) -> list[str]:
    """Return the names in all `--rate NAME=VALUES` and `--rate=NAME=VALUES` among the words."""
    names = []
    latest_flag = ""
    for word in words:
        before_sign, _, after_sign = word.partition("=")
        if as_flag(before_sign):
            latest_flag = as_flag(before_sign)
            value = after_sign
        else:
            value = word
        if latest_flag.lower() == "--rate" and "=" in value:
            names.append(value.partition("=")[0])
    return names


def _unknown_flag_message(flag: str, command_flags: Sequence[str], file: "ModelFile") -> str:
    message = f"unknown flag {flag!r}"
    if known_spelling(flag, _LADDER_FLAGS):
        message += ", which is the built-in ladder's"
    rate_flags = [f"--{rate}" for rate in file.rates]
    hint = did_you_mean(flag, [*command_flags, *rate_flags]) or "."
    return f"{message}{hint} {_list_of_rates(file)}"


def _list_of_rates(file: "ModelFile") -> str:
    rates = ", ".join(file.rates) or "none; to set one by a flag, give it a name under [rates]"
    return f"The rates of {file.name} are: {rates}"


def _is_existing_path(word: str) -> bool:
    """Return whether the word looks like a path, and exists. A number such as 0.5 is never taken for one."""
    looks_like_path = any(character in word for character in "./\\")
    return looks_like_path and os.path.exists(word) and not _is_numeric(word)


def _is_numeric(word: str) -> bool:
    """Return whether the word is a number or a range."""
    try:
        numerals.sweep([word])
    except ValueError:
        return False
    return True
