"""What the command line accepts and suggests, before any work."""

import subprocess
import sys

import numpy as np
import pytest

from jaxladder.analysis.tails.forms import FORMS
from jaxladder.cli import values
from jaxladder.cli.arguments import build_parser
from jaxladder.engine.choices import SCHEDULES
from jaxladder.models import DRIVES, EXCLUSIONS
from jaxladder.models.sweep import MAX_POINTS
from jaxladder.support import numerals
from jaxladder.theory.cluster.optimum import GOALS
from jaxladder.theory.cluster.starts import STARTS

PARSER = build_parser()
(COMMANDS,) = (action.choices for action in PARSER._actions if action.dest == "command")


def parsed(line):
    return vars(PARSER.parse_args(line.split()))


@pytest.mark.parametrize(
    ("loose", "strict"),
    [
        ("SIMULATE Lattice --Burn_In AUTO -O a", "simulate lattice --burn-in auto --out a"),
        ("simulate --density 0.1 0.2 CONTINUUM --time 5", "simulate continuum --density 0.1 0.2 --time 5"),
        ("simulate --observables Hole-Pairs lattice", "simulate lattice --observables hole_pairs"),
        ("simulate --precision R=1 h=2 lattice", "simulate lattice --precision R=1 h=2"),
        ("simulate --csv lattice --SCHEDULE=Serial", "simulate lattice --schedule serial --csv"),
        ("simulate lattice \N{EM DASH}time 1E3 --No_Progress", "simulate lattice --time 1000 --no-progress"),
        ("exact --drive None BOTH --exclusion on-site", "exact --drive none both --exclusion on_site"),
        ("exact --tilt \N{MINUS SIGN}1/2 1e\N{MINUS SIGN}3 -1e-3", "exact --tilt -0.5 0.001 -0.001"),
        ("Optimize --bounds beta=1:2 --observable R", "optimise --bounds beta=1:2 --observable R"),
        ("pinned_pair", "pinned-pair lattice"),
        ("show --csv run.nc", "show run.nc --csv"),
        ("show --csv h run.nc", "show run.nc --csv h"),
        ("resume --precision R=1 h=2 run.nc", "resume run.nc --precision R=1 h=2"),
        ("merge a.nc --csv b.nc", "merge a.nc b.nc --csv"),
        ("reproduce Fig1 --quality FULL TABLE1", "reproduce fig1 table1 --quality full"),
    ],
)
def test_loose_spelling_means_the_same(loose, strict):
    assert parsed(loose) == parsed(strict)


def example_values(action):
    """Return values for a flag, each as it is properly spelled and as it may be shouted."""
    if action.nargs == 0:
        return [("", "")]
    if action.choices:
        return [(choice, choice.upper()) for choice in action.choices]
    examples = {"precision": "R=1", "bounds": "beta=1:2", "csv": "h", "protocol": "t=0", "select": "lag=1"}
    value = examples.get(action.dest, "1")
    return [(value, value)]


def shouted(flag):
    """Return the flag in capitals, and with underscores between its words."""
    return flag[:2].upper() + flag[2:].upper().replace("-", "_")


def test_every_flag_and_choice_is_taken_in_capitals_and_with_underscores():
    required_words = {"optimise": "--bounds beta=1:2", "relax": "lattice --times 1", "check": ""}
    for name, parser in COMMANDS.items():
        required = required_words.get(name, "lattice")  # That also serves as the name of a file.
        for flag, action in parser._option_string_actions.items():
            if action.dest in ("help", "rate"):
                continue
            for value, shouted_value in example_values(action):
                loose = parsed(f"{name.upper()} {shouted(flag)} {shouted_value} {required}")
                assert loose == parsed(f"{name} {required} {flag} {value}")


def test_file_names_keep_their_spelling():
    options = parsed("simulate --out Lattice --start=My_Run=1.NC continuum")
    assert (options["out"], options["start"], options["model"]) == ("Lattice", "My_Run=1.NC", "continuum")
    assert parsed("merge A_b.nc -- --Json")["runs"] == ["A_b.nc", "--Json"]
    assert parsed("plot a.nc -o=-b.png")["out"] == "-b.png"


def test_a_flag_is_repeated_in_any_spelling():
    assert parsed("simulate lattice -o a --OUT b --burn_in 1 --burn-in=2")["repeated"] == [
        "--out",
        "--burn-in",
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate lattice --L 20", "'--L'; did you mean --length?"),
        ("simulate lattice -L 20", "did you mean --length?"),
        ("simulate --rho 0.1", "did you mean --density?"),
        ("exact --lenght=20", "did you mean --length?"),
        ("exact --N 3", "did you mean --particles?"),
        ("exact --dens 0.1", "did you mean --density?"),
        ("simulate lattice --walltime 1m", "did you mean --wall-time?"),
        ("simulate lattice -overwrite", "did you mean --overwrite?"),
        ("resume run.nc --length 3", "unknown flag '--length' for resume"),
        ("--length 3 simulate", "the command comes first"),
        ("simualte lattice", "did you mean simulate?"),
        ("table run.nc", "did you mean show?"),
        ("help", "did you mean --help?"),
        ("xyz", "use simulate, relax"),
        ("simulate latice", "did you mean lattice?"),
        ("simulate lattice --observables gap", "did you mean gaps?"),
        ("show a.nc b.nc", "unrecognized arguments: 'b.nc'"),
        ("show a.nc --csv a.csv", "save that with > 'a.csv'"),
        ("exact --beta 0:1:3:log", "cannot reach or cross 0"),
        ("exact --tilt -1:1:3:log", "cannot reach or cross 0"),
        ("exact --beta log:1:10:3", "first:last:count:log"),
        *((f"resume a.nc --wall-time {text}", "use a duration") for text in ("0", "0m", "-5", "inf", "nan")),
        *((f"resume a.nc --wall-time {text}", "use a duration") for text in ("1h30", "m", "10:00", "5ms")),
    ],
)
def test_a_mistake_is_named_with_its_remedy(line, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        parsed(line)
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "seconds"), [("1e2", 100), ("45S", 45), ("10min", 600), (".5h", 1800), ("1d 2H3m4s", 93_784)]
)
def test_durations(text, seconds):
    assert values.duration(text) == seconds


def test_ranges():
    def spread(text):
        return parsed(f"exact --tilt {text}")["tilt"]

    assert spread("100:1600:5:log") == [100, 200, 400, 800, 1600]
    assert spread("1e3:1e-9:13:LOG") == [float(f"1e{power}") for power in range(3, -10, -1)]
    assert spread("-1:-9:3:log") == [-1, -3, -9]
    rng = np.random.default_rng(0)
    firsts, lasts = rng.uniform(0.01, 9, (2, 50)).round(2)
    counts = rng.integers(2, 30, 50)
    for first, last, count in zip(firsts, lasts, counts, strict=True):
        # Stored runs have these very labels.
        labels = [float(f"{x:.14g}") for x in np.linspace(first, last, count)]
        assert spread(f"{first}:{last}:{count}") == labels
        logarithmic = spread(f"{first}:{last}:{count}:log")
        np.testing.assert_allclose(logarithmic, np.geomspace(first, last, count), rtol=1e-13)


def test_the_choices_are_those_of_the_library():
    offered = {
        action.dest: action.choices
        for parser in COMMANDS.values()
        for action in parser._actions
        if action.choices
    }
    del offered["model"], offered["observables"]
    assert offered == {
        "drive": DRIVES,
        "exclusion": EXCLUSIONS,
        "schedule": ("auto", *SCHEDULES),
        "start": STARTS,
        "goal": GOALS,
        "form": tuple(FORMS),
        "quality": ("quick", "full"),
    }
    assert numerals.MAX_POINTS == MAX_POINTS


ANSWERING = """
import sys
from jaxladder.cli.main import main
for line in sys.argv[1:]:
    try:
        main(line.split())
    except SystemExit as stop:
        print("exit", stop.code)
print(*{name.partition(".")[0] for name in sys.modules})
"""


def test_help_version_and_usage_errors_import_nothing_heavy():
    good = [
        "",
        "--help",
        "--VERSION",
        "simulate a.toml --enter 1 --help",
        *(f"{name} --help" for name in COMMANDS),
    ]
    bad = [
        "simulate",
        "show a.toml",
        "simulate lattice --rho 1",
        "exact --beta 1:2:3 x",
        "show a.nc --csv --json",
    ]
    ended = subprocess.run(
        [sys.executable, "-c", ANSWERING, *good, *bad], capture_output=True, text=True, check=True
    )
    *lines, modules = ended.stdout.splitlines()
    exits = [line for line in lines if line.startswith("exit ")]
    assert exits == ["exit 0"] * len(good) + ["exit 2"] * len(bad)
    assert not {"jax", "jaxlib", "numpy", "scipy", "xarray", "pandas", "matplotlib"} & set(modules.split())
