"""The commands' flags. They carry the names of the Python arguments, and one left out keeps its default there.

Help and usage errors must not wait for JAX, so the library's choices are repeated here, and a test compares them.
"""

import argparse
from typing import Any

from jaxladder.cli.model_files import CommandParser
from jaxladder.cli.parser import Parser
from jaxladder.cli.values import Rates, Swept, bound, duration, number, number_or_auto, target
from jaxladder.support.variables import OPTIONAL_OBSERVABLES, names_used_by
from jaxladder.version import __version__

_Flags = dict[str, dict[str, Any]]


def _number(text: str, kind: Any = number) -> dict[str, Any]:
    return {"type": kind, "metavar": "X", "help": text}


def _numbers(text: str) -> dict[str, Any]:
    return {"nargs": "+", "action": Swept, "metavar": "X", "help": text}


def _switch(text: str) -> dict[str, Any]:
    return {"action": "store_true", "help": text}


def _choice(text: str, *choices: str, **options: Any) -> dict[str, Any]:
    return {"choices": choices, "help": text, **options}


def _file(text: str, **options: Any) -> dict[str, Any]:
    return {"metavar": "FILE", "help": text, **options}


def _progress(text: str) -> _Flags:
    return {"--progress": {"action": argparse.BooleanOptionalAction, "help": f"{text} on stderr (default)"}}


_VALUES = (
    "Numbers may be written as 0.5, 2/3 or 1e5. A model flag takes several values, separated by spaces, or a range "
    "as first:last:count (0.05:0.45:9), or a logarithmic one (0.01:10:4:log); the result then has that dimension."
)
_MODELS = ("lattice", "continuum")
_PARAMETERS = {
    "--length": _numbers("L, the length of a lane"),
    "--density": _numbers("N / (2 L), or N / (lanes x L) for a model file; give this or --particles"),
    "--particles": _numbers("N"),
    "--alpha": _numbers("hop rate in the driven lane (default 2/3; continuum 0.8)"),
    "--beta": _numbers("rate of lane changes (default 1/3; continuum 1)"),
    "--gamma": _numbers("hop rate in the undriven lane (default 1/3; continuum 0.1)"),
    "--drive": _choice("which lanes are driven (default half)", "half", "none", "both", nargs="+"),
    "--exclusion": _choice("on the lattice (default full)", "full", "in_lane", "on_site", nargs="+"),
}
_RATE = {
    "--rate": {
        "nargs": "+",
        "action": Rates,
        "metavar": "NAME=X",
        "help": "set or sweep a model file's rates; each is also a flag, so --enter 0.1 0.2 is --rate enter=0.1 0.2",
    }
}
_MODEL = {
    "model": _choice("lattice, continuum, or a model file such as asep.toml", *_MODELS, metavar="MODEL")
}
_MODEL |= _PARAMETERS | _RATE
_LATTICE_OR_FILE = _MODEL | {
    "model": _choice(
        "lattice (default), or a model file such as asep.toml",
        *_MODELS,
        nargs="?",
        default="lattice",
        metavar="MODEL",
    )
}
_USUALLY_LATTICE = {
    "model": _choice("default lattice", *_MODELS, nargs="?", default="lattice"),
    **_PARAMETERS,
}

_SEED = {"--seed": _number("default 0")}
_START = {
    "--start": {
        "metavar": "START",
        "help": "block, even, empty, equilibrium, or a file with configurations from --final or from trajectory",
    }
}
_LADDERS = {"--ladders": _number("per point, rounded up to whole packs (default 8192; continuum 1024)")}
_ENGINE = {
    "--pack": _number("ladders that share their sequence of sites, or auto (default)", number_or_auto),
    "--schedule": _choice("default auto", "auto", "serial", "parallel"),
}
_FINAL = {"--final": _switch("keep each ladder's last configuration")}
_R_MAX = {"--r-max": _number("range of g and h (default 50, at most L/2)")}
_BIN_WIDTH = {"--bin-width": _number("of g and h in the continuum (default 0.25)")}
_CLUSTER_SIZE = {
    "--columns": _number("n (default 7)"),
    "--r-max": _number("range of g and h (default n - 1)"),
}
_WINDOW = {
    "--r-min": _number("the start of the fit to h (default: by a rule)"),
    "--r-max": _number("the end of the fit to h (default: by a rule)"),
}
_RUNS = {"runs": _file("written by simulate or merge with --out", nargs="+")}
_LIMITS = {
    "--precision": {
        "nargs": "+",
        "type": target,
        "metavar": "NAME=ERROR",
        "help": "run each point until its errors are this small, as in R=1e-5; --time is then a cap (default 1e7)",
    },
    "--wall-time": {
        "type": duration,
        "metavar": "DURATION",
        "help": "stop within this much real time, such as 90 (seconds), 10m or 1h30m, and print the estimates so far",
    },
    "--distributed": _switch("share the run among the processes of srun, mpirun or mpiexec"),
}

_PRINTING = {
    "--json": _switch("print JSON in place of the tables"),
    "--csv": {
        "nargs": "?",
        "const": "",
        "metavar": "NAME",
        "help": "print CSV in place of the tables: a row per point, or with a NAME such as h, that curve",
    },
}
_OUTPUT = {
    **_PRINTING,
    "-o --out": _file("save the result as NetCDF, such as run.nc"),
    "--overwrite": _switch("let --out replace a file"),
}
_RUNNING = {
    "--checkpoint-every": _number("seconds between saves (default 300)"),
    **_progress("show progress"),
}


def build_parser() -> Parser:
    parser = Parser(
        prog="jaxladder",
        description="Driven hard-core particles on a two-lane ring, and other lattice gases.",
        epilog="Try 'jaxladder simulate lattice --length 200 --density 0.17'. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"jaxladder {__version__}")
    commands = parser.add_subparsers(
        dest="command", required=True, metavar="COMMAND", parser_class=CommandParser
    )

    def command(name: str, summary: str, epilog: str | None = None, **groups: _Flags) -> None:
        epilog = _VALUES if "model" in groups else epilog
        own = commands.add_parser(
            name, help=summary, description=summary, epilog=epilog, argument_default=argparse.SUPPRESS
        )
        for title, flags in groups.items():
            group = own.add_argument_group(title)
            for spellings, options in flags.items():
                group.add_argument(*spellings.split(), **options)

    _add_runs(command)
    _add_theory(command)
    _add_analysis(command)
    _add_others(command)
    return parser


def _add_runs(command: Any) -> None:
    command(
        "simulate",
        "Measure R, currents and correlations of an ensemble.",
        model=_MODEL,
        run={
            **_LADDERS,
            "--time": _number("measured time after burn-in (default 1e4)"),
            **_LIMITS,
            **_SEED,
            "--burn-in": _number(
                "a time, or auto (default): until the slowest modes have settled", number_or_auto
            ),
            **_START,
            **_ENGINE,
        },
        measurement={
            "--r-max": _number("range of g and h (default 50, at most L/2); 0 turns them and S off"),
            **_BIN_WIDTH,
            "--modes": _number("number of q for S (default L/2; at most 64 in the continuum)"),
            "--sample-every": _number("time between snapshots, or auto (default)", number_or_auto),
            "--observables": _choice(
                "more to measure: %(choices)s", *OPTIONAL_OBSERVABLES, nargs="+", metavar="NAME"
            ),
            "--lags": _numbers("time differences for the time-dependent observables"),
            **_FINAL,
        },
        output={
            **_OUTPUT,
            "-o --out": _file(
                "save the run as NetCDF, such as run.nc; resume goes on with it, or extends it"
            ),
            **_RUNNING,
        },
    )
    command(
        "relax",
        "Follow an ensemble's means and its density profile in time, after a start.",
        model=_MODEL,
        run={
            "--times": _numbers("after the start, such as 1 10 100 or 1:1000:31:log") | {"required": True},
            **_START,
            **_LADDERS,
            **{flag: options for flag, options in _LIMITS.items() if flag != "--precision"},
            **_SEED,
            **_ENGINE,
        },
        measurement={
            "--r-max": _number("range of g and h (default 0, which leaves them out)"),
            "--bin-width": _number("of the profile, g and h in the continuum (default 1)"),
            "--modes": _number("number of q for S (default: none, unless --r-max is given)"),
            "--observables": _choice(
                "more to measure: %(choices)s",
                *(name for name in OPTIONAL_OBSERVABLES if "lag" not in names_used_by(name)),
                nargs="+",
                metavar="NAME",
            ),
            **_FINAL,
        },
        output={**_OUTPUT, "-o --out": _file("save the run as NetCDF; resume goes on with it"), **_RUNNING},
    )
    command(
        "resume",
        "Go on with a saved run, or extend it, with the file's own settings.",
        run={
            "path": _file("written by simulate or relax with --out; it is updated"),
            "--time": _number("a longer measured time, as the new total (default: the file's)"),
            **_LIMITS,
        },
        output=_PRINTING | _RUNNING,
    )
    command(
        "trajectory",
        "Record the configurations of single ladders over time.",
        model=_MODEL,
        run={
            "--time": _number("how long to record (default 200)"),
            "--sample-every": _number("time between configurations (default 1)"),
            "--ladders": _number("per point (default 1)"),
            **_SEED,
            "--burn-in": _number(
                "a time, or auto; by default 0 with --start, and auto without", number_or_auto
            ),
            **_START,
        },
        output=_OUTPUT | _progress("show an automatic burn-in's progress"),
    )


def _add_theory(command: Any) -> None:
    def method(name: str, summary: str, flags: _Flags) -> None:
        output = _OUTPUT | _progress("show a long sweep's progress")
        command(name, summary, model=_LATTICE_OR_FILE, method=flags, output=output)

    def closed_form(name: str, summary: str, flags: _Flags) -> None:
        command(name, summary, model=_USUALLY_LATTICE, method=flags, output=_OUTPUT)

    method(
        "exact",
        "Solve a finite lattice's master equation.",
        {
            **_R_MAX,
            "--details": _switch("add the distribution and its classes"),
            "--spectrum": _switch("add the spectral gap, and the slowest mode at each q"),
            "--tilt": _numbers("add the current's cumulant generating function at these values"),
            "--times": _numbers("add the means at these times after a start"),
            **_START,
        },
    )
    method(
        "cluster",
        "Solve the n-column approximation of the infinite lattice.",
        {
            **_CLUSTER_SIZE,
            "--start": _choice("default equilibrium", "equilibrium", "adsorption", "empty"),
            "--times": _numbers("add the time course at these times"),
        },
    )
    method(
        "optimise",
        "Find the rates at which a cluster observable is greatest or least.",
        {
            "--observable": {
                "metavar": "NAME",
                "help": "R (default), j_d, j_u, density_u or density_d; for a model file j (default), or a lane's",
            },
            "--goal": _choice("default max", "max", "min"),
            "--bounds": {
                "nargs": "+",
                "type": bound,
                "required": True,
                "metavar": "RATE=LEAST:GREATEST",
                "help": "the rates to vary, as in beta=0.1:10",
            },
            **_CLUSTER_SIZE,
        },
    )
    closed_form(
        "equilibrium",
        "Solve the undriven ladder exactly; with no length, the infinite ring.",
        _R_MAX | _BIN_WIDTH,
    )
    closed_form(
        "pinned-pair",
        "Solve one particle beside a pinned pair; only rates and length count.",
        {},
    )


def _add_analysis(command: Any) -> None:
    saved = {"path": _file("a result that was saved with --out")}
    command(
        "show",
        "Print a saved result, finished or not, as tables, CSV or JSON.",
        input=saved,
        output=_PRINTING,
    )
    command(
        "plot",
        "Draw a saved result.",
        input=saved,
        output={
            "-o --out": _file("a .png, .pdf or .svg (default: the result's name, as .png)"),
            "--overwrite": _switch("let it replace a file"),
        },
    )
    command(
        "fit",
        "Fit the tail of h(r) in a saved run.",
        input={"run": _file("written by simulate or merge with --out")},
        method={
            **_WINDOW,
            "--form": _choice("default power", "power", "paper", "exponential"),
            "--raw": _switch("leave in the offset that h has at fixed N"),
        },
        output=_OUTPUT,
    )
    command(
        "extrapolate",
        "Take R, the currents, h(r), S(q) and the tail from several lengths to the infinite ring.",
        input=_RUNS,
        method={**_WINDOW, "--q-max": _number("the end of the fits to S (default: by a rule)")},
        output=_OUTPUT,
    )
    command(
        "merge",
        "Pool saved runs of one model that have different seeds.",
        input={"runs": _file("written by simulate, relax or merge with --out", nargs="+")},
        output=_OUTPUT,
    )


def _add_others(command: Any) -> None:
    command(
        "reproduce",
        "Redo the figures, tables and claims of arXiv cond-mat/0701596.",
        "Items: fig1 to fig5, fig7 to fig16, table1, table2, and from the text rates, vacancies, lengths, gamma, "
        "controls and mechanism; summary draws an overview. The same command resumes after an interruption.",
        run={
            "items": {
                "nargs": "*",
                "type": str.lower,
                "default": [],
                "metavar": "ITEM",
                "help": "such as fig7 or table1 (default: all)",
            },
            "--quality": _choice(
                "quick (default) takes minutes on two cores, and full hours", "quick", "full"
            ),
            **_SEED,
        },
        output={
            "-o --out": {"metavar": "FOLDER", "help": "default paper-quick or paper-full"},
            **_progress("show progress"),
        },
    )
    command(
        "check",
        "Test this machine's GPU or CPU, and time each executor on it.",
        run={"--seconds": _number("least length of each timing (default 3)")},
    )
