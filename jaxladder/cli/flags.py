"""The kinds of flags, and the flags that several commands share.

A flag has the name of a Python argument, with `-` for `_`. One that is left out is not passed on, so its default is
the Python function's, and the help only quotes it. Help and usage errors must not wait for JAX, so the library's
choices are repeated here and in `arguments.py`, and a test compares them.
"""

import argparse
from collections.abc import Callable, Sequence
from typing import Any

from jaxladder.cli import values
from jaxladder.observables.catalogue import LAGGED_OBSERVABLES, OPTIONAL_OBSERVABLES


class Flag:
    """A flag or a positional argument, described by the arguments of argparse's `add_argument`."""

    def __init__(self, *spellings: str, **options: Any) -> None:
        self.spellings = spellings
        self.options = options


def number(name: str, help: str, read: Callable[[str], Any] = values.number) -> Flag:
    """Return a flag that takes one number."""
    return Flag(name, type=read, metavar="X", help=help)


def number_or_auto(name: str, help: str) -> Flag:
    return number(name, help, read=values.number_or_auto)


def numbers(name: str, help: str, **options: Any) -> Flag:
    """Return a flag that takes a number, a list or a range."""
    return Flag(name, nargs="+", action=values.StoreSweep, metavar="X", help=help, **options)


def filling(name: str, help: str) -> Flag:
    """Return a flag that takes `numbers`, or such numbers for each species."""
    return Flag(name, nargs="+", action=values.StoreFilling, metavar="X", help=help)


def switch(name: str, help: str) -> Flag:
    return Flag(name, action="store_true", help=help)


def choice(name: str, choices: Sequence[str], help: str, **options: Any) -> Flag:
    return Flag(name, choices=tuple(choices), help=help, **options)


def file(name: str, help: str, **options: Any) -> Flag:
    return Flag(name, metavar="FILE", help=help, **options)


def out(help: str, metavar: str = "FILE") -> Flag:
    return Flag("-o", "--out", metavar=metavar, help=help)


def progress(help: str) -> Flag:
    """Return the flag `--progress`, which comes with `--no-progress`."""
    return Flag("--progress", action=argparse.BooleanOptionalAction, help=f"{help} on stderr (default)")


OBSERVABLES_AT_LAGS = choice(
    "--observables", LAGGED_OBSERVABLES, "add these at --lags: %(choices)s", nargs="+", metavar="NAME"
)


def observables(with_lags: bool) -> Flag:
    """Return the flag `--observables`. A command without lags does not offer those that compare two times."""
    names = [name for name in OPTIONAL_OBSERVABLES if with_lags or name not in LAGGED_OBSERVABLES]
    return choice("--observables", names, "more to measure: %(choices)s", nargs="+", metavar="NAME")


# The model. `model_files.py` sees to it that a file is taken in place of these names.
_MODEL_NAMES = ("lattice", "continuum")
MODEL = choice(
    "model", _MODEL_NAMES, "lattice, continuum, or a model file such as asep.toml", metavar="MODEL"
)
LATTICE_OR_FILE = choice(
    "model",
    _MODEL_NAMES,
    "lattice (default), or a model file such as asep.toml",
    nargs="?",
    default="lattice",
    metavar="MODEL",
)
OPTIONAL_MODEL = choice(
    "model",
    _MODEL_NAMES,
    "lattice (default), continuum, or a model file such as asep.toml",
    nargs="?",
    default="lattice",
    metavar="MODEL",
)
LADDER_ONLY = choice("model", _MODEL_NAMES, "default lattice", nargs="?", default="lattice")
PARAMETERS = (
    numbers("--length", "L, the length of a lane"),
    filling("--density", "N / (2 L), or N / (lanes x L) for a model file; give this or --particles"),
    filling("--particles", "N; with species, this and --density are written as A=30 B=1 2"),
    numbers("--alpha", "hop rate in the driven lane (default 2/3; continuum 0.8)"),
    numbers("--beta", "rate of lane changes (default 1/3; continuum 1)"),
    numbers("--gamma", "hop rate in the undriven lane (default 1/3; continuum 0.1)"),
    choice("--drive", ("half", "none", "both"), "which lanes are driven (default half)", nargs="+"),
    choice("--exclusion", ("full", "in_lane", "on_site"), "on the lattice (default full)", nargs="+"),
    numbers("--beta-ud", "rate of changing from lane u to lane d (default --beta)"),
    numbers("--beta-du", "rate of changing from lane d to lane u (default --beta)"),
    numbers("--bias", "strength of the drive, from -1 to 1 (default 1)"),
    numbers("--step", "width of the interval of steps in the continuum, up to 1 (default 1)"),
    numbers("--contact", "least distance between the continuum's lanes, from 0.5 to 1 (default 0.5)"),
)
RATE = Flag(
    "--rate",
    nargs="+",
    action=values.AppendRates,
    metavar="NAME=X",
    help="set or sweep a model file's rates; each is also a flag, so --enter 0.1 0.2 is --rate enter=0.1 0.2",
)
UNLISTED_RATE = Flag("--rate", nargs="+", action=values.AppendRates, help=argparse.SUPPRESS)
"""For a command that offers no model file. Its function, which can say why, is still the one to refuse such a model."""

# The run.
LADDERS = number("--ladders", "per point, rounded up to whole packs (default 8192; continuum 1024)")
SEED = number("--seed", "default 0")
START = Flag(
    "--start",
    metavar="START",
    help="block, even, empty, equilibrium, or a file with configurations from --final or from trajectory",
)
PRECISION = Flag(
    "--precision",
    nargs="+",
    type=values.target_error,
    metavar="NAME=ERROR",
    help="run each point until its errors are this small, as in R=1e-5; --time is then a cap (default 1e7)",
)
WALL_TIME = Flag(
    "--wall-time",
    type=values.duration,
    metavar="DURATION",
    help="stop within this much real time, such as 90 (seconds), 10m or 1h30m, and print the estimates so far",
)
DISTRIBUTED = switch("--distributed", "share the run among the processes of srun, mpirun or mpiexec")
PACK = number_or_auto("--pack", "ladders that share their sequence of sites, or auto (default)")
SCHEDULE = choice("--schedule", ("auto", "serial", "parallel"), "default auto")

# What is measured or computed.
FINAL = switch("--final", "keep each ladder's last configuration")
R_MAX = number("--r-max", "range of g and h (default 50, at most L/2)")
BIN_WIDTH = number("--bin-width", "of g and h in the continuum (default 0.25)")
CLUSTER_SIZE = (
    number("--columns", "n (default 7)"),
    number("--r-max", "range of g and h (default n - 1)"),
)
FIT_WINDOW = (
    number("--r-min", "the start of the fit to h (default: by a rule)"),
    number("--r-max", "the end of the fit to h (default: by a rule)"),
)

# The output.
FORMATS = (
    switch("--json", "print JSON in place of the tables"),
    Flag(
        "--csv",
        nargs="?",
        const="",
        metavar="NAME",
        help="print CSV in place of the tables: a row per point, or with a NAME such as h, that curve",
    ),
)
OVERWRITE = switch("--overwrite", "let --out replace a file")
OUTPUT = (*FORMATS, out("save the result as NetCDF, such as run.nc"), OVERWRITE)
CHECKPOINT_EVERY = number("--checkpoint-every", "seconds between saves (default 300)")
PROGRESS = progress("show progress")
