"""A model file in place of a model's name, with a flag for each of its rates."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from jaxladder.cli.parser import Parser, as_flag, guess, spelled
from jaxladder.support import numerals

if TYPE_CHECKING:
    from jaxladder.models.files import ModelFile

_OF_THE_LADDER = ("--alpha", "--beta", "--gamma", "--drive", "--exclusion")


class CommandParser(Parser):
    """It rewrites `asep.toml --enter 1 2` as `lattice --rate enter= 1 2`, and then puts the file in as the model."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        words = list(args)
        end = words.index("--") if "--" in words else len(words)
        if {"-h", "--help"} & {as_flag(word).lower() for word in words[:end]}:
            words = ["--help"]
        if not (places := self._models(words)):
            namespace, rest = super().parse_known_args(words, namespace)
            if "rate" in namespace:
                self.error("--rate is for a model file; use --alpha, --beta or --gamma")
            return namespace, rest
        file = self._read([words[place] for place in places])
        words[places[0]] = "lattice"
        words[:end] = [new for at in range(end) for new in self._rewritten(words, at, file)]
        namespace, rest = super().parse_known_args(words, namespace)
        namespace.model = file
        namespace.repeated = [flag for flag in namespace.repeated if flag != "--rate"]
        for flag in {"rate", "bounds"} & vars(namespace).keys():
            pairs = getattr(namespace, flag)
            setattr(namespace, flag, [(self._rate(name, file), values) for name, values in pairs])
        return namespace, rest

    @property
    def _model_names(self) -> list[str]:
        return [name for action in self._actions if action.dest == "model" for name in action.choices or ()]

    def _models(self, words: Sequence[str]) -> list[int]:
        """Their places, if any is a file. Where a model is expected, a file need not end in .toml."""
        actions, files, names = self._option_string_actions, [], []
        for place, (before, word) in enumerate(zip(["", *words], words, strict=False)):
            flag = spelled(as_flag(before), actions)
            takes = actions[flag].nargs if flag else 0
            if takes is None or as_flag(word.partition("=")[0]):
                continue
            is_path = takes != "?" and {*word} & {*"./\\"} and os.path.exists(word) and not _is_numeric(word)
            files += [place] * bool(word.lower().endswith(".toml") or (is_path and self._model_names))
            names += [place] * (word.lower() in self._model_names)
        return files and files + names

    def _read(self, names: Sequence[str]) -> "ModelFile":
        command, name = self.prog.partition(" ")[2], names[0]
        if not self._model_names:
            self.error(
                f"{name!r} is a model file, and {command} takes no model; "
                f"begin with 'jaxladder simulate {name} --out run.nc'"
            )
        if "--rate" not in self._option_string_actions:
            self.error(
                f"{command} rests on formulas for the paper's ladder, so it takes no model file; "
                f"give {name!r} to simulate"
            )
        if len(names) > 1:
            self.error(f"give one model, and not both {name!r} and {names[1]!r}")
        from jaxladder.models.files import ModelFile  # It loads JAX.

        try:
            return ModelFile(name)
        except ValueError as error:
            self.exit(2, f"jaxladder: error: {error}\n")

    def _rewritten(self, words: Sequence[str], at: int, file: "ModelFile") -> list[str]:
        """A flag goes to whichever has its very spelling, of the command and the rates, before any that is like it."""
        typed, equals, value = words[at].partition("=")
        if not (flag := as_flag(typed)):
            return [words[at]]
        own = [each for each in self._option_string_actions if each not in _OF_THE_LADDER]
        command, rate = spelled(flag, own), flag.startswith("--") and _rate_named(flag[2:], file.rates)
        if command and rate and (flag == command) == (flag == f"--{rate}"):
            # Once the rate has been set in the other way, the flag can only be the command's.
            is_set = rate in _set_by_name(words)
            if _is_numeric(value if equals else "".join(words[at + 1 : at + 2])) and not is_set:
                self.error(
                    f"{flag} is a flag of the command, and {rate} a rate in {file.name}; set the rate with "
                    f"--rate {rate}=VALUES, and {flag} is then the command's own"
                )
            return [words[at]]
        if rate and flag != command:
            return [f"--rate={rate}={value}"] if equals else ["--rate", f"{rate}="]
        if not command:
            hint = guess(flag, [*own, *(f"--{name}" for name in file.rates)])
            ladder = ", which is the built-in ladder's" * bool(spelled(flag, _OF_THE_LADDER))
            self.error(f"unknown flag {flag!r}{ladder}{hint or '.'} {_listed(file)}")
        return [words[at]]

    def _rate(self, name: str, file: "ModelFile") -> str:
        if not (found := _rate_named(name, file.rates)):
            self.error(f"unknown rate {name!r}{guess(name, file.rates) or '.'} {_listed(file)}")
        return found


def _rate_named(name: str, rates: Sequence[str]) -> str | None:
    """Letter case counts where it tells two rates apart, and in a single letter, since --L is hardly the rate l."""
    alike = [rate for rate in rates if spelled(name, [rate])]
    return name if name in rates else alike[0] if len(alike) == 1 and len(name) > 1 else None


def _set_by_name(words: Sequence[str]) -> Iterator[str]:
    """The names in --rate NAME=VALUES."""
    flag = ""
    for word in words:
        typed, _, value = word.partition("=")
        flag, word = (as_flag(typed), value) if as_flag(typed) else (flag, word)
        if flag.lower() == "--rate" and "=" in word:
            yield word.partition("=")[0]


def _listed(file: "ModelFile") -> str:
    rates = ", ".join(file.rates) or "none; to set one by a flag, give it a name under [rates]"
    return f"The rates of {file.name} are: {rates}"


def _is_numeric(word: str) -> bool:
    with contextlib.suppress(ValueError):
        numerals.sweep([word])
        return True
    return False
