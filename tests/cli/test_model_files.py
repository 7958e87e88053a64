"""Model files on the command line."""

import io
import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_agrees

import jaxladder as jl
from jaxladder.cli.arguments import build_parser
from jaxladder.cli.main import main

PARSER = build_parser()
TASEP = """
length = 6
boundary = "open"
moves = [
    { before = "10", after = "01", rate = 1 },
    { before = "0", after = "1", rate = "enter", at = 0 },
    { before = "1", after = "0", rate = "leave", at = -1 },
]
rates = { enter = 0.3, leave = 0.7 }
"""
ROAD = """
length = 6
density = 0.25
lanes = ["U", "d"]
moves = [
    { before = "U:10", after = "U:01", rate = "P" },
    { before = "d:10", after = "d:01", rate = "p" },
    { before = "U:1 d:0", after = "U:0 d:1", rate = "q" },
    { before = "U:0 d:1", after = "U:1 d:0", rate = "q" },
]
rates = { P = 2, p = 1, q = 0.5 }
"""


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tasep.toml").write_text(TASEP)
    Path("road.toml").write_text(ROAD)


@pytest.fixture
def call(monkeypatch):
    """Return a function that gives the arguments which a command line would pass to its Python function."""

    def stop(**options):
        raise StopIteration(options)

    def run(line):
        with monkeypatch.context() as patch:
            patch.setattr(jl, line.split()[0], stop)
            with pytest.raises(StopIteration) as caught:
                main(line.split())
        return caught.value.value

    return run


def with_rates(enter, leave):
    """Write the TASEP to m.toml, with these names for its two rates."""
    Path("m.toml").write_text(TASEP.replace("enter", enter).replace("leave", leave))


def test_flags_override_and_sweep_in_any_order(call):
    expected = jl.LatticeGas.from_file("tasep.toml", length=[8, 9], rates={"enter": [1, 2, 3], "leave": 0.25})
    for parts in itertools.permutations(["tasep.toml", "--length 8 9", "--enter 1:3:3"]):
        assert call(f"simulate --leave=1/4 {' '.join(parts)} --time 5") == {"model": expected, "time": 5}
    for rates in (
        "--rate enter=1 2 3 leave=1/4",
        "--rate=leave=0.25 --RATE Enter=1:3:3",
        "--LEAVE .25 --enter 1 2:3:2",
    ):
        assert call(f"exact --length 8 9 {rates} tasep.toml") == {"model": expected}
    assert call("trajectory road.toml --particles 2")["model"].particles == 2
    assert call("cluster --P 3 --q 4 --p 5 road.toml")["model"].rates == {"P": 3, "p": 5, "q": 4}


def test_equilibrium_gets_the_model_of_a_file(call):
    expected = jl.LatticeGas.from_file("road.toml", length=8, rates={"q": [1, 2]})
    assert call("equilibrium road.toml --length 8 --q 1 2 --r-max 3") == {"model": expected, "r_max": 3}


@pytest.mark.parametrize(
    ("model", "observable", "variable"),
    [("tasep.toml", "mobility", "mobile_particles"), ("tasep.toml", "gaps", "p_gap")],
)
def test_only_the_result_can_tell_what_an_observable_gives(call, model, observable, variable):
    arguments = call(f"simulate {model} --observables {observable} --csv {variable}")
    assert arguments["observables"] == [observable]


def test_a_variable_of_a_lane_keeps_the_name_of_that_lane(call):
    targets = "mobile_particles_U=1 Mobile_Vacancies_u=2"
    arguments = call(f"simulate road.toml --observables mobility --precision {targets}")
    assert arguments["precision"] == {"mobile_particles_U": 1, "mobile_vacancies_U": 2}


def test_a_model_file_may_have_any_name(call):
    for name in ("TASEP.TOML", "tasep.toml.txt", "lattice.model"):
        Path(name).write_text(TASEP)
        assert call(f"exact --length 6 {name} --out a.toml")["model"] == jl.LatticeGas.from_file("tasep.toml")
    Path("0.5").write_text(TASEP)
    assert call("exact --length 6 --density 0.25 --beta 0.5")["model"].beta == 0.5


def test_a_rate_may_be_named_like_any_flag():
    """`--rate` always reaches the rate. So does `--<name>`, but that is refused if the command has the same flag."""
    (parsers,) = (action.choices for action in PARSER._actions if action.dest == "command")
    long_flags = {flag for flag in parsers["simulate"]._option_string_actions if flag.startswith("--")}
    ladders_flags = {"--alpha", "--beta", "--gamma", "--drive", "--exclusion"}
    ladders_flags |= {"--beta-ud", "--beta-du", "--bias", "--step", "--contact"}
    commands_own_flags = long_flags - ladders_flags
    usable_flags = long_flags - {"--length", "--density", "--particles", "--help"}
    names = sorted(flag.removeprefix("--").replace("-", "_") for flag in usable_flags)
    names += [
        "h",
        "o",
        "p",
        "q",
        "t",
        "L",
        "ti",
        "se",
    ]  # Like short flags, or like the beginnings of long ones.

    for rate in names + [name.title() for name in names]:
        with_rates(rate, "leave")
        by_name = PARSER.parse_args(["simulate", "m.toml", "--rate", f"{rate}=2"])
        assert by_name.rate == [(rate, 2)]
        if f"--{rate}" in commands_own_flags:
            with pytest.raises(SystemExit, match="2"):
                PARSER.parse_args(["simulate", "m.toml", f"--{rate}", "2"])
        else:
            by_flag = PARSER.parse_args(["simulate", "m.toml", f"--{rate}", "2"])
            del by_name.model, by_flag.model  # Each has read the file into an object of its own.
            assert by_flag == by_name


def test_a_flag_that_shares_a_name_with_a_rate_stays_reachable(call, command):
    with_rates("seed", "out")
    assert "set the rate with --rate seed=VALUES" in command("simulate m.toml --seed 2").err
    assert "set the rate with --rate out=VALUES" in command("optimise m.toml --bounds out=1:2 --out=2").err
    arguments = call("simulate m.toml --seed 2 --rate seed=3 --out run.nc")
    assert (arguments["seed"], arguments["out"], arguments["model"].rates) == (
        2,
        "run.nc",
        {"seed": 3, "out": 0.7},
    )
    with_rates("Seed", "l")
    arguments = call("simulate m.toml --seed 2 --Seed 3")
    assert (arguments["seed"], arguments["model"].rates["Seed"]) == (2, 3)
    assert "--rate Seed=VALUES" in command("simulate m.toml --SEED 2").err
    assert "did you mean --length?" in command("simulate m.toml --L 20").err


def test_names_take_the_letter_case_that_the_model_has(call):
    arguments = call("simulate road.toml --precision j_u=1 DENSITY_D=2 Profile=3 s=4")
    assert arguments["precision"] == {"j_U": 1, "density_d": 2, "profile": 3, "S": 4}
    arguments = call("optimise road.toml --bounds P=1:2 q=3:4")
    assert arguments["bounds"] == {"P": (1, 2), "q": (3, 4)}
    assert call("optimise road.toml --bounds p=1:2 --observable J_u")["observable"] == "j_U"
    arguments = call("optimise --density 0.1 --bounds BETA=1:2 --observable r")
    assert (arguments["bounds"], arguments["observable"]) == ({"beta": (1, 2)}, "R")
    assert call("simulate lattice --length 9 --particles 2 --precision r=1 J_U=2")["precision"] == {
        "R": 1,
        "j_u": 2,
    }


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate tasep.toml --alpha 1", "built-in ladder's. The rates of tasep.toml are: enter, leave"),
        ("exact --drive none tasep.toml", "The rates of tasep.toml are: enter, leave"),
        ("exact tasep.toml --entre 1", "did you mean --enter?"),
        ("exact tasep.toml -enter 1", "did you mean --enter?"),
        ("exact tasep.toml --lenght 9", "did you mean --length?"),
        ("exact tasep.toml --rate leve=1", "unknown rate 'leve'; did you mean leave?"),
        ("exact tasep.toml --rate enter 1", "write a rate as NAME=VALUES"),
        ("exact tasep.toml --enter --leave 1", "the rate enter needs a value"),
        ("exact tasep.toml --enter 0,5", "the rate enter: '0,5': a comma is ambiguous"),
        ("exact tasep.toml --enter -1", "tasep.toml: enter=-1"),
        ("exact tasep.toml --density 0.5", "tasep.toml, line 6: moves[1]"),
        ("exact tasep.toml --csv profil", "did you mean profile"),
        ("simulate tasep.toml --csv g", "no such variable; use a name such as profile"),
        ("exact tasep.toml --csv R", "no such variable"),
        ("exact tasep.toml road.toml", "give one model, and not both"),
        ("exact continuum tasep.toml", "not both 'tasep.toml' and 'continuum'"),
        ("exact tasp.toml", "tasp.toml: there is no such file; did you mean 'tasep.toml'?"),
        ("exact tasep", "or a model file such as asep.toml"),
        ("exact --rate alpha=1", "--rate is for a model file"),
        ("optimise road.toml --bounds beta=1:2", "The rates of road.toml are: P, p, q"),
        ("optimise road.toml --bounds q=1:2 --observable R", "'j' or 'j_U'"),
        ("cluster tasep.toml", "open ends"),
        ("pinned-pair tasep.toml --enter 1", "model='LatticeGas': pinned_pair"),
        ("simulate road.toml --observables gaps --csv p_cluster", "add --observables clusters"),
        *(
            (f"{name} tasep.toml", f"is a model file, and {name} takes no model")
            for name in ("show", "plot", "resume", "fit", "extrapolate", "merge", "reproduce", "check")
        ),
    ],
)
def test_a_mistake_is_named_with_its_remedy(command, line, message):
    code, out, err = command(line)
    assert (code, out) == (2, "")
    assert message in err


def test_exact_gives_the_flat_profile(command):
    """The sites are independent if enter + leave = 1, and each has the density `enter`."""
    code, out, err = command("exact tasep.toml --enter 0.9 --leave 0.6 --enter 0.4 --csv Profile -o run.nc")
    table = pd.read_csv(io.StringIO(out))
    assert code == 0
    assert err.count("warning") == err.count("enter in --rate is given more than once") == 1
    assert table["site"].tolist() == list(range(6))
    np.testing.assert_allclose(table["profile"], 0.4, atol=1e-8)
    assert command("show run.nc --csv profile") == (0, out, "")
    assert json.loads(command("show run.nc --json").out)["j"] == pytest.approx(0.24, abs=1e-8)


@pytest.mark.slow
def test_a_study_from_a_model_file(command):
    flags = "--ladders 512 --no-progress"
    code, _, err = command(f"simulate road.toml --q 0.5 1 --time 500 {flags} -o run.nc")
    assert (code, err) == (0, "")
    Path("road.toml").rename("moved.toml")  # The result holds the whole model.
    code, out, err = command("resume run.nc --precision j_u=3e-4 --csv --no-progress")
    table = pd.read_csv(io.StringIO(out))
    model = jl.LatticeGas.from_file("moved.toml", rates={"q": [0.5, 1]})
    assert (code, err, table["rate_q"].tolist()) == (0, "", [0.5, 1])
    assert (table["j_U_err"] <= 3e-4).all()
    assert_agrees(jl.load("run.nc"), "j_U", jl.exact(model)["j_U"])
    assert command("trajectory moved.toml --time 5 --burn-in 0 -o path.nc").code == 0
    assert command("cluster moved.toml --columns 2 -o cluster.nc").code == 0
    assert command("optimise moved.toml --columns 2 --bounds P=1:3 -o best.nc").code == 0
    assert jl.load("best.nc")["P"] == pytest.approx(3)
    for name in ("run", "path", "cluster", "best"):
        code, _, err = command(f"show {name}.nc")
        assert (code, err) == (0, "")
        assert command(f"plot {name}.nc")[:2] == (0, f"{name}.png\n")
