"""The commands, each with its flags and their help. `flags.py` has the flags that several commands share."""

import argparse
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxladder.cli import flags, values
from jaxladder.cli.flags import Flag
from jaxladder.cli.model_files import CommandParser
from jaxladder.cli.parser import Parser
from jaxladder.cli.protocol_flags import PROTOCOL
from jaxladder.version import __version__


class Command(NamedTuple):
    """A command, such as `jaxladder simulate`, as its help shows it."""

    name: str
    summary: str
    groups: Mapping[str, Sequence[Flag]]
    """The flags, by the heading under which the help lists them."""
    epilog: str | None = None
    """The text below the flags."""


_HOW_TO_WRITE_VALUES = (
    "Numbers may be written as 0.5, 2/3 or 1e5. A model flag takes several values, separated by spaces, or a range "
    "as first:last:count (0.05:0.45:9), or a logarithmic one (0.01:10:4:log); the result then has that dimension."
)
_SWEEP_OUTPUT = (*flags.OUTPUT, flags.progress("show a long sweep's progress"))
_SAVED_RESULT = flags.file("path", "a result that was saved with --out")

_SIMULATE = Command(
    "simulate",
    "Measure R, currents and correlations of an ensemble.",
    {
        "model": [flags.MODEL, *flags.PARAMETERS, flags.RATE],
        "run": [
            flags.LADDERS,
            flags.number("--time", "measured time after burn-in (default 1e4)"),
            flags.PRECISION,
            flags.WALL_TIME,
            flags.DISTRIBUTED,
            flags.SEED,
            flags.number_or_auto(
                "--burn-in", "a time, or auto (default): until the slowest modes have settled"
            ),
            flags.START,
            flags.PACK,
            flags.SCHEDULE,
        ],
        "measurement": [
            flags.number("--r-max", "range of g and h (default 50, at most L/2); 0 turns them and S off"),
            flags.BIN_WIDTH,
            flags.number("--modes", "number of q for S (default L/2; at most 64 in the continuum)"),
            flags.number_or_auto("--sample-every", "time between snapshots, or auto (default)"),
            flags.observables(with_lags=True),
            flags.numbers("--lags", "time differences for the time-dependent observables"),
            flags.FINAL,
        ],
        "output": [
            *flags.FORMATS,
            flags.out("save the run as NetCDF, such as run.nc; resume goes on with it, or extends it"),
            flags.OVERWRITE,
            flags.CHECKPOINT_EVERY,
            flags.PROGRESS,
        ],
    },
    _HOW_TO_WRITE_VALUES,
)

_RELAX = Command(
    "relax",
    "Follow an ensemble's means and its density profile in time, after a start.",
    {
        "model": [flags.MODEL, *flags.PARAMETERS, flags.RATE],
        "run": [
            flags.numbers("--times", "after the start, such as 1 10 100 or 1:1000:31:log", required=True),
            flags.START,
            *PROTOCOL,
            flags.LADDERS,
            flags.WALL_TIME,
            flags.DISTRIBUTED,
            flags.SEED,
            flags.PACK,
            flags.SCHEDULE,
        ],
        "measurement": [
            flags.number("--r-max", "range of g and h (default 0, which leaves them out)"),
            flags.number("--bin-width", "of the profile, g and h in the continuum (default 1)"),
            flags.number("--modes", "number of q for S (default: none, unless --r-max is given)"),
            flags.observables(with_lags=False),
            flags.FINAL,
        ],
        "output": [
            *flags.FORMATS,
            flags.out("save the run as NetCDF; resume goes on with it"),
            flags.OVERWRITE,
            flags.CHECKPOINT_EVERY,
            flags.PROGRESS,
        ],
    },
    _HOW_TO_WRITE_VALUES,
)

_RESUME = Command(
    "resume",
    "Go on with a saved run, or extend it, with the file's own settings.",
    {
        "run": [
            flags.file("path", "written by simulate or relax with --out; it is updated"),
            flags.number("--time", "a longer measured time, as the new total (default: the file's)"),
            flags.PRECISION,
            flags.WALL_TIME,
            flags.DISTRIBUTED,
        ],
        "output": [*flags.FORMATS, flags.CHECKPOINT_EVERY, flags.PROGRESS],
    },
    "After an interruption, 'jaxladder resume run.nc' is all that you need. It goes on from the last save, and ends "
    "with the same result as an unbroken run. An earlier --wall-time or --distributed is not kept, so give it again.",
)

_TRAJECTORY = Command(
    "trajectory",
    "Record the configurations of single ladders over time.",
    {
        "model": [flags.MODEL, *flags.PARAMETERS, flags.RATE],
        "run": [
            flags.number("--time", "how long to record (default 200)"),
            flags.number("--sample-every", "time between configurations (default 1)"),
            flags.number("--ladders", "per point (default 1)"),
            flags.SEED,
            flags.number_or_auto("--burn-in", "a time, or auto; by default 0 with --start, and auto without"),
            flags.START,
            *PROTOCOL,
        ],
        "output": [*flags.OUTPUT, flags.progress("show an automatic burn-in's progress")],
    },
    _HOW_TO_WRITE_VALUES,
)

_EXACT = Command(
    "exact",
    "Solve a finite lattice's master equation.",
    {
        "model": [flags.LATTICE_OR_FILE, *flags.PARAMETERS, flags.RATE],
        "method": [
            flags.R_MAX,
            flags.OBSERVABLES_AT_LAGS,
            flags.numbers("--lags", "time differences for those observables"),
            flags.switch("--details", "add the distribution and its classes"),
            flags.switch("--spectrum", "add the spectral gap, and the slowest mode at each q"),
            flags.numbers("--tilt", "add the current's cumulant generating function at these values"),
            Flag("--tilt-by", metavar="NAME", help="tilt by the count of the moves of this name instead"),
            flags.numbers("--times", "add the means at these times after a start"),
            flags.START,
            *PROTOCOL,
        ],
        "output": _SWEEP_OUTPUT,
    },
    _HOW_TO_WRITE_VALUES,
)

_CLUSTER = Command(
    "cluster",
    "Solve the n-column approximation of the infinite lattice.",
    {
        "model": [flags.LATTICE_OR_FILE, *flags.PARAMETERS, flags.RATE],
        "method": [
            *flags.CLUSTER_SIZE,
            flags.choice("--start", ("equilibrium", "adsorption", "empty"), "default equilibrium"),
            flags.numbers("--times", "add the time course at these times"),
        ],
        "output": _SWEEP_OUTPUT,
    },
    _HOW_TO_WRITE_VALUES,
)

_OPTIMISE = Command(
    "optimise",
    "Find the rates at which a cluster observable is greatest or least.",
    {
        "model": [flags.LATTICE_OR_FILE, *flags.PARAMETERS, flags.RATE],
        "method": [
            Flag(
                "--observable",
                metavar="NAME",
                help="R (default), j_d, j_u, density_u or density_d; for a model file j (default), or a lane's",
            ),
            flags.choice("--goal", ("max", "min"), "default max"),
            Flag(
                "--bounds",
                nargs="+",
                type=values.rate_bounds,
                required=True,
                metavar="RATE=LEAST:GREATEST",
                help="the rates to vary, as in beta=0.1:10",
            ),
            *flags.CLUSTER_SIZE,
        ],
        "output": _SWEEP_OUTPUT,
    },
    _HOW_TO_WRITE_VALUES,
)

_EQUILIBRIUM = Command(
    "equilibrium",
    "Average exactly over the uniform measure, as of the undriven ladder; with no length, on the infinite ring.",
    {
        "model": [flags.OPTIONAL_MODEL, *flags.PARAMETERS, flags.RATE],
        "method": [flags.R_MAX, flags.BIN_WIDTH],
        "output": flags.OUTPUT,
    },
    _HOW_TO_WRITE_VALUES,
)

_PINNED_PAIR = Command(
    "pinned-pair",
    "Solve one particle beside a pinned pair; only rates and length count.",
    {"model": [flags.LADDER_ONLY, *flags.PARAMETERS, flags.UNLISTED_RATE], "output": flags.OUTPUT},
    _HOW_TO_WRITE_VALUES,
)

_SHOW = Command(
    "show",
    "Print a saved result, finished or not, as tables, CSV or JSON.",
    {"input": [_SAVED_RESULT], "output": flags.FORMATS},
)

_PLOT = Command(
    "plot",
    "Draw a saved result.",
    {
        "input": [_SAVED_RESULT],
        "output": [
            flags.out("a .png, .pdf or .svg (default: the result's name, as .png)"),
            flags.switch("--overwrite", "let it replace a file"),
        ],
    },
)

_FIT = Command(
    "fit",
    "Fit the tail of h(r), or of another variable along r, in a saved run.",
    {
        "input": [
            flags.file("run", "written by simulate or merge with --out"),
            Flag(
                "--variable", metavar="NAME", help="any variable along r, such as g or g_vacancy (default h)"
            ),
            Flag("--pair", metavar="LANES", help="the pair of lanes, such as du (default: a fit for each)"),
            Flag(
                "--select",
                nargs="+",
                type=values.label,
                metavar="NAME=LABEL",
                help="one label along any other dimension of the variable, such as density=0.1",
            ),
        ],
        "method": [
            *flags.FIT_WINDOW,
            flags.choice("--form", ("power", "paper", "exponential"), "default power"),
            flags.switch("--raw", "fix the offset at 0, or at 1 for a pair function"),
        ],
        "output": flags.OUTPUT,
    },
)

_EXTRAPOLATE = Command(
    "extrapolate",
    "Take R, the currents, h(r), S(q) and the tail from several lengths to the infinite ring.",
    {
        "input": [flags.file("runs", "written by simulate or merge with --out", nargs="+")],
        "method": [
            *flags.FIT_WINDOW,
            flags.number("--q-max", "the end of the fits to S (default: by a rule)"),
        ],
        "output": flags.OUTPUT,
    },
)

_MERGE = Command(
    "merge",
    "Pool saved runs of one model that have different seeds.",
    {
        "input": [flags.file("runs", "written by simulate, relax or merge with --out", nargs="+")],
        "output": flags.OUTPUT,
    },
)

_REPRODUCE = Command(
    "reproduce",
    "Redo the figures, tables and claims of arXiv cond-mat/0701596.",
    {
        "run": [
            Flag(
                "items",
                nargs="*",
                type=str.lower,
                default=[],
                metavar="ITEM",
                help="such as fig7 or table1 (default: all)",
            ),
            flags.choice(
                "--quality", ("quick", "full"), "quick (default) takes minutes on two cores, and full hours"
            ),
            flags.SEED,
        ],
        "output": [flags.out("default paper-quick or paper-full", metavar="FOLDER"), flags.PROGRESS],
    },
    "Items: fig1 to fig5, fig7 to fig16, table1, table2, and from the text rates, vacancies, lengths, gamma, "
    "controls and mechanism; summary draws an overview. The same command resumes after an interruption.",
)

_CHECK = Command(
    "check",
    "Test this machine's GPU or CPU, and time each executor on it.",
    {"run": [flags.number("--seconds", "least length of each timing (default 3)")]},
)

_RUNS = (_SIMULATE, _RELAX, _RESUME, _TRAJECTORY)
_THEORY = (_EXACT, _CLUSTER, _OPTIMISE, _EQUILIBRIUM, _PINNED_PAIR)
_ANALYSIS = (_SHOW, _PLOT, _FIT, _EXTRAPOLATE, _MERGE)
_COMMANDS = (*_RUNS, *_THEORY, *_ANALYSIS, _REPRODUCE, _CHECK)


def build_parser() -> Parser:
    """Return the parser of the whole command line. Its result has `command`, and only the flags that were given."""
    parser = Parser(
        prog="jaxladder",
        description="Driven hard-core particles on a two-lane ring, and other lattice gases.",
        epilog="Try 'jaxladder simulate lattice --length 200 --density 0.17'. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"jaxladder {__version__}")
    command_parsers = parser.add_subparsers(
        dest="command", required=True, metavar="COMMAND", parser_class=CommandParser
    )
    for command in _COMMANDS:
        command_parser = command_parsers.add_parser(
            command.name,
            help=command.summary,
            description=command.summary,
            epilog=command.epilog,
            argument_default=argparse.SUPPRESS,
        )
        for heading, group_flags in command.groups.items():
            group = command_parser.add_argument_group(heading)
            for flag in group_flags:
                group.add_argument(*flag.spellings, **flag.options)
    return parser
