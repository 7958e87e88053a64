"""The commands' flags. They carry the names of the Python arguments, and one left out keeps its default there."""

import argparse
from typing import Any

from jaxladder.analysis.tails.forms import FORMS
from jaxladder.cli.values import Parser, Swept, bound, number, number_or_auto, target
from jaxladder.models import DRIVES, EXCLUSIONS
from jaxladder.support.variables import OPTIONAL_OBSERVABLES
from jaxladder.theory.cluster.optimum import GOALS, OBSERVABLES
from jaxladder.theory.cluster.starts import STARTS
from jaxladder.version import __version__

_VALUES = (
    "Numbers may be written as 0.5, 2/3 or 1e5. A model flag takes several values, separated by spaces, or a "
    "range as first:last:count (0.05:0.45:9); the result then has that dimension."
)
_START = "begin with the configurations in a file from --final or from trajectory"


def build_parser() -> Parser:
    parser = Parser(prog="jaxladder", description="Driven hard-core particles on a two-lane ring.")
    parser.add_argument("--version", action="version", version=f"jaxladder {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    _add_simulate(commands)
    _add_trajectory(commands)
    _add_theory(commands)
    _add_fit(commands)
    _add_extrapolate(commands)
    _add_merge(commands)
    _add_plot(commands)
    _add_reproduce(commands)
    _add_check(commands)
    return parser


def _command(commands: Any, name: str, summary: str, epilog: str | None = None) -> Parser:
    return commands.add_parser(
        name, help=summary, description=summary, epilog=epilog, argument_default=argparse.SUPPRESS
    )


def _add_simulate(commands: Any) -> None:
    parser = _command(commands, "simulate", "Measure R, currents and correlations of an ensemble.", _VALUES)
    flags = _add_run(
        parser,
        ("--ladders", number, "per point, rounded up to whole packs (default 4096; continuum 1024)"),
        ("--time", number, "measured time after burn-in (default 1e4)"),
        ("--seed", number, "default 0"),
        ("--burn-in", number_or_auto, "a time, or auto (default): until the slowest modes have settled"),
        ("--r-max", number, "range of g and h (default 50, at most L/2); 0 turns them and S off"),
        ("--bin-width", number, "of g and h in the continuum (default 0.25)"),
        ("--modes", number, "number of q for S (default L/2; at most 64 in the continuum)"),
        ("--sample-every", number_or_auto, "time between snapshots, or auto (default)"),
        ("--pack", number_or_auto, "ladders that share their sequence of sites, or auto (default)"),
    )
    flags.add_argument(
        "--precision",
        nargs="+",
        type=target,
        metavar="NAME=ERROR",
        help="run each point until its errors are this small, as in R=1e-5; --time is then a cap (default 1e7)",
    )
    flags.add_argument("--observables", nargs="+", choices=OPTIONAL_OBSERVABLES, help="more to measure")
    flags.add_argument(
        "--lags",
        nargs="+",
        action=Swept,
        metavar="X",
        help="time differences for the time-dependent observables",
    )
    flags.add_argument("--start", metavar="FILE", help=_START)
    flags.add_argument("--final", action="store_true", help="keep each ladder's last configuration")
    flags.add_argument("--schedule", metavar="NAME", help="auto (default), serial or parallel")
    flags.add_argument(
        "--distributed", action="store_true", help="share the run among the processes of srun or mpirun"
    )
    output = _add_output(parser, "; the same command resumes it, and a longer --time extends it")
    output.add_argument(
        "--checkpoint-every", type=number, metavar="X", help="seconds between saves (default 300)"
    )
    output.add_argument(
        "--progress", action=argparse.BooleanOptionalAction, help="show a bar on stderr (default)"
    )


def _add_trajectory(commands: Any) -> None:
    parser = _command(
        commands, "trajectory", "Record the configurations of single ladders over time.", _VALUES
    )
    flags = _add_run(
        parser,
        ("--time", number, "how long to record (default 200)"),
        ("--sample-every", number, "time between configurations (default 1)"),
        ("--ladders", number, "per point (default 1)"),
        ("--seed", number, "default 0"),
        ("--burn-in", number_or_auto, "a time, or auto; by default 0 with --start, and auto without"),
    )
    flags.add_argument("--start", metavar="FILE", help=_START)
    _add_output(parser).add_argument(
        "--progress", action=argparse.BooleanOptionalAction, help="show an automatic burn-in's bar (default)"
    )


def _add_fit(commands: Any) -> None:
    parser = _command(commands, "fit", "Fit the tail of h(r) in a saved run.")
    parser.add_argument("run", metavar="FILE", help="written by simulate or merge with --out")
    _add_window(parser)
    parser.add_argument("--form", choices=FORMS, help="default power")
    parser.add_argument("--raw", action="store_true", help="leave in the offset that h has at fixed N")
    _add_output(parser)


def _add_extrapolate(commands: Any) -> None:
    parser = _command(
        commands, "extrapolate", "Take h(r), S(q) and the tail from several lengths to the infinite ring."
    )
    parser.add_argument("runs", nargs="+", metavar="FILE", help="written by simulate or merge with --out")
    _add_window(parser)
    parser.add_argument(
        "--q-max", type=number, metavar="X", help="the end of the fits to S (default: by a rule)"
    )
    _add_output(parser)


def _add_window(parser: Parser) -> None:
    for flag, end in (("--r-min", "start"), ("--r-max", "end")):
        parser.add_argument(flag, type=number, metavar="X", help=f"the window's {end} (default: by a rule)")


def _add_theory(commands: Any) -> None:
    def method(name: str, summary: str, *flags: tuple[str, dict[str, Any]]) -> Parser:
        parser = _command(commands, name, summary, _VALUES)
        parser.add_argument("model", nargs="?", default="lattice", choices=("lattice", "continuum"))
        _add_model(parser)
        group = parser.add_argument_group("method")
        for flag, options in flags:
            group.add_argument(flag, **options)
        _add_output(parser)
        return parser

    def numeric(flag: str, text: str) -> tuple[str, dict[str, Any]]:
        return flag, {"type": number, "metavar": "X", "help": text}

    def several(flag: str, text: str) -> tuple[str, dict[str, Any]]:
        return flag, {"nargs": "+", "action": Swept, "metavar": "X", "help": text}

    r_max = numeric("--r-max", "range of g and h (default 50, at most L/2)")
    cluster_size = (
        numeric("--columns", "n (default 7)"),
        numeric("--r-max", "range of g and h (default n - 1)"),
    )
    details = "--details", {"action": "store_true", "help": "add the distribution and its classes"}
    start = "--start", {"choices": STARTS, "help": "default equilibrium"}
    times = several("--times", "add the time course at these times")
    spectrum = (
        "--spectrum",
        {"action": "store_true", "help": "add the spectral gap, and the slowest mode at each q"},
    )
    tilt = several("--tilt", "add the current's cumulant generating function at these values")
    method("exact", "Solve a finite lattice's master equation.", r_max, details, spectrum, tilt)
    method(
        "cluster", "Solve the n-column approximation of the infinite lattice.", *cluster_size, start, times
    )
    method(
        "optimise",
        "Find the rates at which a cluster observable is greatest or least.",
        ("--observable", {"choices": OBSERVABLES, "help": "default R"}),
        ("--goal", {"choices": GOALS, "help": "default max"}),
        ("--bounds", {"nargs": "+", "type": bound, "required": True, "metavar": "RATE=LEAST:GREATEST"}),
        *cluster_size,
    )
    bin_width = numeric("--bin-width", "of g and h in the continuum (default 0.25)")
    method(
        "equilibrium",
        "Solve the undriven ladder exactly; with no length, the infinite ring.",
        r_max,
        bin_width,
    )
    method("pinned-pair", "Solve one particle beside a pinned pair; only rates and length count.")


def _add_run(parser: Parser, *settings: tuple[str, Any, str]) -> Any:
    """A model to simulate, and the group of the run's settings."""
    parser.add_argument("model", choices=("lattice", "continuum"))
    _add_model(parser)
    flags = parser.add_argument_group("run")
    for flag, kind, text in settings:
        flags.add_argument(flag, type=kind, help=text, metavar="X")
    return flags


def _add_model(parser: Parser) -> None:
    flags = parser.add_argument_group("model")
    for flag, text in (
        ("--length", "L, the length of the ring"),
        ("--density", "N / (2 L); give this or --particles"),
        ("--particles", "N"),
        ("--alpha", "hop rate in the driven lane (default 2/3; continuum 0.8)"),
        ("--beta", "rate of lane changes (default 1/3; continuum 1)"),
        ("--gamma", "hop rate in the undriven lane (default 1/3; continuum 0.1)"),
    ):
        flags.add_argument(flag, nargs="+", action=Swept, help=text, metavar="X")
    flags.add_argument("--drive", nargs="+", choices=DRIVES, help="which lanes are driven (default half)")
    flags.add_argument("--exclusion", nargs="+", choices=EXCLUSIONS, help="on the lattice (default full)")


def _add_output(parser: Parser, about_out: str = "") -> Any:
    flags = parser.add_argument_group("output")
    flags.add_argument("--json", action="store_true", help="print JSON in place of tables")
    flags.add_argument("--out", metavar="FILE", help=f"save the result as NetCDF, such as run.nc{about_out}")
    flags.add_argument("--overwrite", action="store_true", help="let --out replace a file")
    return flags


def _add_merge(commands: Any) -> None:
    parser = _command(commands, "merge", "Pool saved runs of one model that have different seeds.")
    parser.add_argument("runs", nargs="+", metavar="FILE", help="files written with --out")
    _add_output(parser)


def _add_reproduce(commands: Any) -> None:
    summary = "Redo the figures, tables and claims of arXiv cond-mat/0701596."
    items = (
        "Items: fig1 to fig5, fig7 to fig16, table1, table2, and from the text rates, vacancies, lengths, gamma, "
        "controls and mechanism; summary draws an overview. The same command resumes after an interruption."
    )
    parser = _command(commands, "reproduce", summary, items)
    parser.add_argument("items", nargs="*", metavar="ITEM", help="such as fig7 or table1 (default: all)")
    parser.add_argument(
        "--quality",
        choices=("quick", "full"),
        help="quick (default) takes minutes on two cores, and full hours",
    )
    parser.add_argument("--out", metavar="FOLDER", help="default paper-quick or paper-full")
    parser.add_argument("--seed", type=number, metavar="X", help="default 0")
    parser.add_argument(
        "--progress", action=argparse.BooleanOptionalAction, help="report on stderr (default)"
    )


def _add_check(commands: Any) -> None:
    parser = _command(commands, "check", "Test this machine's GPU or CPU, and time both schedules on it.")
    parser.add_argument("--seconds", type=number, metavar="X", help="least length of each timing (default 3)")


def _add_plot(commands: Any) -> None:
    parser = _command(commands, "plot", "Draw a saved result.")
    parser.add_argument("path", help="a file written with --out")
    parser.add_argument(
        "--out", metavar="FILE", help="a .png, .pdf or .svg (default: the result's name, as .png)"
    )
    parser.add_argument("--overwrite", action="store_true", help="let it replace a file")
