"""Carry out a parsed command: call the Python function behind it, print the result, and report what goes wrong.

The `options` are the flags that were given, by the names of that function's arguments. Each command imports only what
it needs, since JAX and matplotlib take seconds to load.
"""

import contextlib
import inspect
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

import xarray as xr

import jaxladder
from jaxladder.cli import variable_names
from jaxladder.cli.spelling import known_spelling
from jaxladder.cli.streams import say, say_in_utf8
from jaxladder.models import Continuum, Lattice, LatticeGas, Model
from jaxladder.models.files import ModelFile
from jaxladder.models.further import FURTHER_PARAMETERS, ONLY_IN_CONTINUUM
from jaxladder.models.sweep import PARAMETERS
from jaxladder.results import storage, tables
from jaxladder.results.csv_text import as_csv
from jaxladder.results.frames import table
from jaxladder.results.notation import printable
from jaxladder.support import checks, progress

_FUNCTION_NAMES = {"fit": "fit_tail", "pinned-pair": "pinned_pair", "show": "load"}
"""The commands whose Python function has another name."""
_COMMANDS_THAT_NEVER_COMPILE = ("show", "plot", "fit", "extrapolate", "merge")
_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")


class CheckFailed(Exception):
    """An error that says that `jaxladder check` has found a fault."""


class _Format(NamedTuple):
    """A way to print a result: as readable tables, as JSON, or as CSV."""

    json: bool
    csv: str | None
    """None for no CSV, "" for CSV with a row per point, or the variable whose curve is wanted."""


def run(command: str, options: dict[str, Any], began: float, use_cache: bool) -> int:
    """Carry out a command, with its warnings and errors on stderr, and return the exit code.

    Args:
        command: Its name, such as "simulate".
        options: What the parser has read.
        began: When the command started, by `time.monotonic`.
        use_cache: Whether compiled programs may be kept for later commands.
    """
    is_lead = True  # Of the processes that share a run, only the lead prints.

    def report(message: str) -> None:
        if is_lead:
            lines = f"jaxladder: {message}".split("\n")
            progress.tell("\n".join(printable(line) for line in lines))

    def report_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        report(f"warning: {message}")

    try:
        with warnings.catch_warnings(), contextlib.ExitStack() as stack:
            warnings.simplefilter("always", checks.LadderWarning)
            warnings.showwarning = report_warning  # type: ignore[assignment]
            if options.get("distributed"):
                from jaxladder.run.hosts import Hosts

                is_lead = Hosts.join(True).is_lead
            elif use_cache and command not in _COMMANDS_THAT_NEVER_COMPILE:
                from jaxladder.cli.cache import compilation_cache

                stack.enter_context(compilation_cache())
            _carry_out(command, options, began, is_lead)
    except ValueError as error:
        report(f"error: {error}")
        return 2
    except (OSError, CheckFailed) as error:
        report(f"error: {error}")
        return 1
    except KeyboardInterrupt:
        report("interrupted")
        raise
    return 0


def _carry_out(command: str, options: dict[str, Any], began: float, is_lead: bool) -> None:
    variable_names.correct_letter_case(options)
    repeated_flags = options.pop("repeated")
    _warn_of_repeats(repeated_flags, options)
    if command == "plot":
        _plot(**options)
    elif command == "reproduce":
        _reproduce(**options)
    elif command == "check":
        _check(**options)
    else:
        _compute_and_print(command, options, began, is_lead)


def _warn_of_repeats(repeated_flags: list[str], options: dict[str, Any]) -> None:
    """Warn of each flag that was given twice, and of each name that occurs twice in a list of NAME=VALUE."""
    repeats = list(repeated_flags)
    for flag in ("precision", "bounds", "rate", "select"):
        counts = Counter(name for name, _ in options.get(flag, ()))
        repeats += [f"{name} in --{flag}" for name, count in counts.items() if count > 1]
    for repeat in repeats:
        checks.warn(f"{repeat} is given more than once, and only the last counts")


def _compute_and_print(command: str, options: dict[str, Any], began: float, is_lead: bool) -> None:
    """Carry out any of the commands whose function returns a Dataset."""
    output_format = _Format(json=options.pop("json", False), csv=options.pop("csv", None))
    function_name = _FUNCTION_NAMES.get(command, command)
    for flag in ("bounds", "precision"):
        if flag in options:
            options[flag] = dict(options[flag])
    if command == "pinned-pair" and not isinstance(options["model"], ModelFile):
        _add_any_filling(options)
    if "model" in options:
        options["model"] = _take_model(options)
        if output_format.csv:
            variable_names.require_csv_variable(output_format.csv, function_name, options)

    function = _import_function(function_name)
    if "select" in options:
        _add_selection(options, function)
    if "wall_time" in options:
        # A scheduler's limit counts the imports too. The function needs a time above 0.
        time_left = options["wall_time"] - (monotonic() - began)
        options["wall_time"] = max(time_left, 1e-9)
    result = _call_without_losing_work(function, options, output_format)

    if not is_lead:
        return
    try:
        _print_result(result, output_format)
    except ValueError:
        # The result lacks the curve for --csv. Unless it came from a file, the work must not be lost for that.
        if command != "show":
            progress.tell(tables.as_tables(result))
        raise


def _add_selection(options: dict[str, Any], function: Callable[..., xr.Dataset]) -> None:
    """Replace the option `select` by a keyword for each dimension that it names."""
    taken = {*inspect.signature(function).parameters, *options}
    for name, label in options.pop("select"):
        if name in taken:
            raise ValueError(f"--select {name}={label}: {name} is an option of its own; leave it out here")
        options[name] = label


def _add_any_filling(options: dict[str, Any]) -> None:
    """Add a density or a number of particles if there is none. A model needs one, though `pinned_pair` ignores it."""
    if "density" in options or "particles" in options:
        return
    if "length" in options:
        options["particles"] = 3
    else:
        options["density"] = 0.1


def _take_model(options: dict[str, Any]) -> Model:
    """Return the model that the options describe, and remove its parameters from them."""
    parameters = {name: options.pop(name) for name in (*PARAMETERS, *FURTHER_PARAMETERS) if name in options}
    for name in ("drive", "exclusion"):
        # argparse gives a list even for one word, and that would become a dimension of the sweep.
        if name in parameters and len(parameters[name]) == 1:
            parameters[name] = parameters[name][0]

    name_or_file = options["model"]
    if isinstance(name_or_file, ModelFile):
        parameters["rates"] = dict(options.pop("rate", ()))
        return name_or_file.model(LatticeGas, parameters)
    if name_or_file == "lattice":
        for name in ONLY_IN_CONTINUUM:
            if name in parameters:
                raise ValueError(f"{name}={parameters[name]!r}: only the continuum has this; leave it out")
        return Lattice(**parameters)
    if "exclusion" in parameters:
        raise ValueError(
            f"exclusion={parameters['exclusion']!r}: only the lattice has this control; leave it out"
        )
    return Continuum(**parameters)


def _import_function(name: str) -> Callable[..., xr.Dataset]:
    if name == "resume":  # It is the only one that is not public.
        from jaxladder.run.resumption import resume

        return resume
    return getattr(jaxladder, name)


def _call_without_losing_work(
    function: Callable[..., xr.Dataset], options: dict[str, Any], output_format: _Format
) -> xr.Dataset:
    """Return the function's result. If it is interrupted or cannot save, print what it has before raising."""
    try:
        return function(**options)
    except storage.SaveError as error:
        # If printing fails too, the message that says where the result went matters more.
        with contextlib.suppress(OSError, ValueError):
            _print_result(error.result, output_format)
        if error.rescued:
            raise
        raise OSError(f"{error.problem}. Nothing is saved, so keep what is printed above") from None
    except KeyboardInterrupt as interruption:
        finished_points = getattr(interruption, "result", None)
        if finished_points is not None:
            del interruption.__notes__  # They are advice for a Python prompt.
            with contextlib.suppress(OSError, ValueError):
                _print_result(finished_points, output_format)
        raise


def _print_result(result: xr.Dataset, output_format: _Format) -> None:
    if output_format.csv is not None:
        _print_csv(result, output_format.csv)
    elif output_format.json:
        say(tables.as_json(result))
    else:
        say(tables.as_tables(result))


def _print_csv(result: xr.Dataset, typed_name: str) -> None:
    """Print the curve of one variable, or with an empty name, a row per point."""
    name = None
    if typed_name:
        result_names = [str(variable) for variable in result.data_vars]
        name = known_spelling(typed_name, result_names) or typed_name
    say_in_utf8(as_csv(table(result, name)))


def _plot(path: str, out: str | None = None, overwrite: bool = False) -> None:
    """Draw the overview of a saved result into a file, and print that file's name."""
    from jaxladder.plots import overview

    result = storage.load(path)
    if out is None:
        out = str(Path(path).with_suffix(".png"))
    suffix = Path(out).suffix.lower()
    if suffix not in _PICTURE_SUFFIXES:
        raise ValueError(f"out={out!r}: use a name that ends in {', '.join(_PICTURE_SUFFIXES)}")
    destination = storage.destination(out, overwrite)
    figure = overview(result)

    def save_figure(target: Path) -> None:
        figure.savefig(target, dpi=150, format=suffix.removeprefix("."))

    storage.write_atomically(destination, save_figure, overwrite)
    say(out)


def _reproduce(**options: Any) -> None:
    """Redo items of the paper, and print their claims and the path of the report."""
    from jaxladder.paper.reproduction import reproduce

    claims, report_path = reproduce(**options)
    for claim in claims:
        say(f"{claim.verdict:<12}{claim.statement}")
        say(f"{'':<12}paper: {claim.paper}; ours: {claim.ours}")
    say(str(report_path))


def _check(**options: Any) -> None:
    from jaxladder.cli.check import check

    failures = check(**options)
    if failures:
        raise CheckFailed(
            f"{failures} check(s) failed; do not trust results from this device and JAX version"
        )
