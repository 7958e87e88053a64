"""Carry out a command. Each imports what it needs, since JAX and matplotlib take seconds to load."""

import contextlib
import warnings
from collections import Counter
from pathlib import Path
from time import monotonic
from typing import Any

import xarray as xr

import jaxladder
from jaxladder.cli.parser import guess, spelled
from jaxladder.cli.streams import say, say_in_utf8
from jaxladder.models import Continuum, Lattice, LatticeGas, Model
from jaxladder.models.files import ModelFile
from jaxladder.models.model import frame_of
from jaxladder.models.sweep import PARAMETERS
from jaxladder.results import storage, tables
from jaxladder.results.csv_text import as_csv
from jaxladder.results.frames import table
from jaxladder.results.notation import printable
from jaxladder.support import checks, progress
from jaxladder.support.variables import OPTIONAL_OBSERVABLES, VARIABLES, lane_variables, look_up

_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
_FUNCTIONS = {"fit": "fit_tail", "pinned-pair": "pinned_pair", "show": "load"}
_NOT_COMPILING = ("show", "plot", "fit", "extrapolate", "merge")


class CheckFailed(Exception):
    pass


def run(name: str, options: dict[str, Any], began: float, cached: bool) -> int:
    """`began` is when the command started, by `monotonic`. The result is the exit code."""
    is_lead, distributed = True, options.get("distributed", False)

    def tell(message: str) -> None:
        if is_lead:
            progress.tell("\n".join(map(printable, f"jaxladder: {message}".split("\n"))))

    try:
        with warnings.catch_warnings(), contextlib.ExitStack() as stack:
            warnings.simplefilter("always", checks.LadderWarning)
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            if distributed:
                from jaxladder.run.hosts import Hosts

                is_lead = Hosts.join(distributed).is_lead
            elif cached and name not in _NOT_COMPILING:
                from jaxladder.cli.cache import compilation_cache

                stack.enter_context(compilation_cache())
            _spell_names(options)
            _warn_of_repeats(options.pop("repeated"), options)
            if name in _OTHERS:
                _OTHERS[name](**options)
            else:
                _compute(name, options, began, shown=is_lead)
    except (ValueError, OSError, CheckFailed) as error:
        tell(f"error: {error}")
        return 2 if isinstance(error, ValueError) else 1
    except KeyboardInterrupt:
        tell("interrupted")
        raise
    return 0


def _spell_names(options: dict[str, Any]) -> None:
    """In the letter case that the model has for them."""
    file = options["model"] if isinstance(options.get("model"), ModelFile) else None
    if "bounds" in options and not file:
        options["bounds"] = [(name.lower(), ends) for name, ends in options["bounds"]]
    if not options.keys() & {"observable", "precision"}:
        return
    lanes = file.lanes if file else _saved_lanes(options["path"]) if "path" in options else ()
    known = [
        *lane_variables(lanes),
        *(name for name, row in VARIABLES.items() if not lanes or row.source != "lanes"),
    ]
    if name := options.get("observable"):
        options["observable"] = spelled(name, known) or name
    if targets := options.get("precision"):
        options["precision"] = [(spelled(name, known) or name, error) for name, error in targets]


def _saved_lanes(path: str) -> list[str]:
    """The command itself says what is wrong with the file."""
    with contextlib.suppress(ValueError, OSError):
        return str(storage.load_quietly(path).attrs.get("lanes", "")).split()
    return []


def _warn_of_repeats(flags: list[str], options: dict[str, Any]) -> None:
    names = Counter(
        f"{name} in --{flag}" for flag in ("precision", "bounds", "rate") for name, _ in options.get(flag, ())
    )
    for each in flags + [name for name, count in names.items() if count > 1]:
        checks.warn(f"{each} is given more than once, and only the last counts")


def _compute(name: str, options: dict[str, Any], began: float, shown: bool) -> None:
    as_json, curve = options.pop("json", False), options.pop("csv", None)
    options |= {flag: dict(options[flag]) for flag in ("bounds", "precision") if flag in options}
    if name == "pinned-pair" and not options.keys() & {"density", "particles"}:
        # A model needs one of them, and this method ignores it.
        options |= {"particles": 3} if "length" in options else {"density": 0.1}
    if "model" in options:
        options["model"] = _model(options)
        if curve:
            _require_curve(curve, _FUNCTIONS.get(name, name), options)
    if name == "resume":
        from jaxladder.run.resumption import resume as function
    else:
        function = getattr(jaxladder, _FUNCTIONS.get(name, name))
    if "wall_time" in options:
        # A scheduler's limit counts the imports too.
        options["wall_time"] = max(options["wall_time"] - (monotonic() - began), 1e-9)
    try:
        result = function(**options)
    except storage.SaveError as error:
        with contextlib.suppress(OSError, ValueError):  # Where the result went matters more.
            _show(error.result, as_json, curve)
        if error.rescued:
            raise
        raise OSError(f"{error.problem}. Nothing is saved, so keep what is printed above") from None
    except KeyboardInterrupt as interruption:
        if (finished_points := getattr(interruption, "result", None)) is not None:
            del interruption.__notes__  # They are for a Python prompt.
            with contextlib.suppress(OSError, ValueError):
                _show(finished_points, as_json, curve)
        raise
    try:
        if shown:
            _show(result, as_json, curve)
    except ValueError:
        if name != "show":  # The work is not lost for want of one curve.
            progress.tell(tables.as_tables(result))
        raise


def _model(options: dict[str, Any]) -> Model:
    """Take the model's flags out of `options`."""
    given = {name: options.pop(name) for name in PARAMETERS if name in options}
    given |= {name: given[name][0] for name in ("drive", "exclusion") if len(given.get(name, ())) == 1}
    if isinstance(options["model"], ModelFile):
        return options["model"].model(LatticeGas, given | {"rates": dict(options.pop("rate", ()))})
    if options["model"] == "lattice":
        return Lattice(**given)
    if "exclusion" in given:
        raise ValueError(f"exclusion={given['exclusion']!r}: only the lattice has this control; leave it out")
    return Continuum(**given)


def _require_curve(curve: str, method: str, options: dict[str, Any]) -> None:
    """Refuse before the work what the result cannot have."""
    attrs = frame_of(options["model"]).attrs | {
        "method": method,
        "observables": " ".join(options.get("observables", ())),
        "final": "final" in options,
        **({"start": ""} if "times" in options else {}),
    }
    variables = VARIABLES | lane_variables(str(attrs.get("lanes", "")).split())
    if getattr(options["model"], "boundary", None) == "open":
        variables = {name: row for name, row in variables.items() if not {"r", "q"} & {*row.dims}}
    names = [name + ending for name in variables for ending in ("", "_t", "_err", "_blocks")]
    possible = [name for name in names if look_up(name, attrs, ())] + ["occupancy"] * ("details" in options)
    if not spelled(curve, possible):
        row = VARIABLES.get(spelled(curve, VARIABLES) or "")
        hint = (
            guess(curve, possible) or f"; use a name such as {'profile' if 'table' in attrs else 'h, g or S'}"
        )
        if method in ("simulate", "relax") and row and row.source in OPTIONAL_OBSERVABLES:
            hint = f"; add --observables {row.source}"
        raise ValueError(f"--csv {curve}: this command gives no such variable{hint}")


def _show(result: xr.Dataset, as_json: bool, curve: str | None) -> None:
    """An empty `curve` asks for the CSV of the points."""
    if curve is None:
        say(tables.as_json(result) if as_json else tables.as_tables(result))
    else:
        name = spelled(curve, list(map(str, result.data_vars))) or curve or None
        say_in_utf8(as_csv(table(result, name)))


def _plot(path: str, out: str | None = None, overwrite: bool = False) -> None:
    from jaxladder.plots import overview

    result = storage.load(path)
    name = str(Path(path).with_suffix(".png")) if out is None else out
    suffix = Path(name).suffix.lower()
    if suffix not in _PICTURE_SUFFIXES:
        raise ValueError(f"out={name!r}: use a name that ends in {', '.join(_PICTURE_SUFFIXES)}")
    destination = storage.destination(name, overwrite)
    figure = overview(result)
    storage.write_atomically(
        destination, lambda target: figure.savefig(target, dpi=150, format=suffix[1:]), overwrite
    )
    say(name)


def _reproduce(**options: Any) -> None:
    from jaxladder.paper.reproduction import reproduce

    claims, path = reproduce(**options)
    for claim in claims:
        say(f"{claim.verdict:<12}{claim.statement}\n{'':<12}paper: {claim.paper}; ours: {claim.ours}")
    say(str(path))


def _check(**options: Any) -> None:
    from jaxladder.cli.check import check

    if failures := check(**options):
        raise CheckFailed(
            f"{failures} check(s) failed; do not trust results from this device and JAX version"
        )


_OTHERS: dict[str, Any] = {"plot": _plot, "reproduce": _reproduce, "check": _check}
