"""Run a command. Exit codes: 0 done, 1 a write or a check failed, 2 bad input, 130 interrupted."""

import contextlib
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

import jaxladder
from jaxladder.cli.arguments import build_parser
from jaxladder.cli.check import CheckFailed, check
from jaxladder.cli.streams import drop_broken_streams, say
from jaxladder.cli.values import repeats
from jaxladder.models import Continuum, Lattice, Model
from jaxladder.models.sweep import PARAMETERS
from jaxladder.results import storage, tables
from jaxladder.run.hosts import Hosts
from jaxladder.support import checks, progress
from jaxladder.support.checks import LadderWarning

_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
_FILES = {"merge": "runs", "fit": "run", "extrapolate": "runs"}
"""The argument that takes the place of a model."""
_FUNCTIONS = {"fit": "fit_tail", "pinned-pair": "pinned_pair"}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    options = vars(build_parser().parse_args(words))
    name = options.pop("command")
    hosts = Hosts()

    def tell(message: str) -> None:
        if hosts.is_lead:
            progress.tell(f"jaxladder: {message}")

    try:
        hosts = Hosts.join(options.get("distributed", False))
        with warnings.catch_warnings():
            warnings.simplefilter("always", LadderWarning)
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            for repeated in repeats(words, options):
                checks.warn(f"{repeated} is given more than once, and only the last counts")
            if name == "plot":
                _plot(options)
            elif name == "reproduce":
                _reproduce(options)
            elif name == "check":
                check(**options)
            else:
                _compute(name, options, shown=hosts.is_lead)
    except (ValueError, OSError, CheckFailed) as error:
        tell(f"error: {error}")
        return 2 if isinstance(error, ValueError) else 1
    except KeyboardInterrupt:
        tell("interrupted")
        return 130
    finally:
        drop_broken_streams()
    return 0


def _compute(name: str, options: dict[str, Any], shown: bool) -> None:
    as_json = options.pop("json", False)
    options |= {flag: dict(options[flag]) for flag in ("bounds", "precision") if flag in options}
    if not isinstance(options.get("times", []), list):
        options["times"] = [options["times"]]
    if name == "pinned-pair" and not options.keys() & {"density", "particles"}:
        # A model needs one of them, and this method ignores it.
        options |= {"particles": 3} if "length" in options else {"density": 0.1}
    try:
        subject = options.pop(_FILES[name]) if name in _FILES else _model(options)
        result = getattr(jaxladder, _FUNCTIONS.get(name, name))(subject, **options)
    except storage.SaveError as error:
        with contextlib.suppress(OSError):  # Where the result went matters more.
            _show(error.result, as_json)
        raise
    if shown:
        _show(result, as_json)


def _plot(options: dict[str, Any]) -> None:
    from jaxladder.plots import overview  # matplotlib is slow to import, and few commands need it.

    result = storage.load(options["path"])
    name, overwrite = (
        options.get("out", str(Path(options["path"]).with_suffix(".png"))),
        "overwrite" in options,
    )
    suffix = Path(name).suffix.lower()
    if suffix not in _PICTURE_SUFFIXES:
        raise ValueError(f"out={name!r}: use a name that ends in {', '.join(_PICTURE_SUFFIXES)}")
    path = storage.destination(name, overwrite)
    figure = overview(result)
    storage.write_atomically(
        path, lambda target: figure.savefig(target, dpi=150, format=suffix[1:]), overwrite
    )
    say(name)


def _reproduce(options: dict[str, Any]) -> None:
    from jaxladder.paper.reproduction import reproduce

    claims, path = reproduce(**options)
    for claim in claims:
        say(f"{claim.verdict:<12}{claim.statement}\n{'':<12}paper: {claim.paper}; ours: {claim.ours}")
    say(str(path))


def _model(options: dict[str, Any]) -> Model:
    """Take the model's flags out of `options`."""
    given = {name: options.pop(name) for name in PARAMETERS if name in options}
    given |= {name: given[name][0] for name in ("drive", "exclusion") if len(given.get(name, ())) == 1}
    if options.pop("model") == "lattice":
        return Lattice(**given)
    if "exclusion" in given:
        raise ValueError(f"exclusion={given['exclusion']!r}: only the lattice has this control; leave it out")
    return Continuum(**given)


def _show(result: xr.Dataset, as_json: bool) -> None:
    say(tables.as_json(result) if as_json else tables.as_tables(result))
