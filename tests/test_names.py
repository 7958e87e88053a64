"""Whatever users call their rates, lanes and observables, everything works, and gives the same numbers.

The names are gathered from the package's own source, so that a new one is tested by itself. Models differ only in
their names, and so share one compiled program.
"""

import ast
import inspect
import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import jaxladder as jl
from jaxladder.cli.main import main
from jaxladder.models import points_of
from jaxladder.models.functions import split_observables
from jaxladder.results.names import renamed_in
from jaxladder.results.tables import as_json, as_tables
from jaxladder.support.variable_table import VARIABLES
from jaxladder.support.variables import AXES
from jaxladder.support.xla import x64

pytestmark = pytest.mark.filterwarnings("ignore::jaxladder.LadderWarning")

REFUSED = re.compile(
    """(class_.* | rate_[qr] | length | particles | density | true_density | drive | exclusion
    | j | g | h | S | profile | jammed | mean_density | occupancy | pair | lane | site | t | ladder | block
    | block_weight | measured_time | sample_every | burn_in | stationary | errors_reliable | relaxation_time | drift
    | advised_burn_in | entropy | entropy_drop | classes | absorbing_classes | closed_components | residual
    | inconsistency | converged) (_err | _blocks | _t)?""",
    re.VERBOSE,
)
"""The names that a released model refuses for a rate. Users may have any other, so this must never grow."""

SWEPT = 26
"""The number of swept rates in a model, beside as many fixed ones. HDF5 allows a variable 32 dimensions."""
RUN = {"ladders": 32, "pack": 2, "progress": False}
SHORT = {**RUN, "burn_in": 0, "final": True}
TIMES = [0.1, 0.2]


def words_in_source(*folders):
    """Return the strings in those modules of these folders that handle results or flags."""
    words, package = set(), Path(jl.__file__).parent
    for path in (path for folder in folders for path in (package / folder).rglob("*.py")):
        source = path.read_text(encoding="utf-8")
        if not re.search("import xarray|import argparse|PointResult", source):
            continue
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                words.add(node.value.removeprefix("--").replace("-", "_"))
    return words


def names_of_arguments():
    """Return those of the public functions, and of the methods of xarray that also take dimensions as keywords."""
    public = [getattr(module, name) for module in (jl, jl.plots) for name in module.__all__]
    functions = [each for each in public if callable(each) and each is not jl.LadderWarning]
    functions += [xr.Dataset.sel, xr.Dataset.isel, xr.Dataset.pad, xr.Dataset.reindex]
    return {name for function in functions for name in inspect.signature(function).parameters}


def package_names():
    words = words_in_source("analysis", "cli", "models", "plots", "results", "run", "theory")
    names = {*words, *names_of_arguments(), *VARIABLES, *AXES}
    names |= {"R_err", "R_t", "r_err", "t_err_t", "value_dim_0", "rate_value", "values", "coords", "sizes"}
    return sorted(name for name in names if re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name))


def batches(names, size):
    """Cut the names into lists of one size. The last is filled up with spare names."""
    spare = [f"spare{number}" for number in range(size)]
    return [(names + spare)[first : first + size] for first in range(0, len(names), size)]


RATE_NAMES = [name for name in package_names() if not REFUSED.fullmatch(name)]
BATCHES = batches(RATE_NAMES, SWEPT)
# Each name is swept in one model, and fixed in the next.
MODELS = [BATCHES[number] + BATCHES[number - 1] for number in range(len(BATCHES))]
PLAIN = [f"k{number}" for number in range(2 * SWEPT)]
FIXED_MODELS = batches(RATE_NAMES, 2 * SWEPT)
CLASHING = [
    "R",
    "run",
    "value",
    "checkpoint",
    "dims",
    "tilt",
    "spectral_gap",
    "self",
    "drop",
    "position",
    "q",
    "r",
]
"""One name of each kind that a result, a file or xarray has a use for."""


def each_of(models):
    return pytest.mark.parametrize("names", models, ids=lambda names: f"from {names[0]}")


def rate_values(names):
    return {name: 1 + number / 64 for number, name in enumerate(names)}


def gas(names, swept=0):
    """Return a ring on which each name is the rate of a hop. The first `swept` are dimensions, of one value each."""
    moves = [jl.Move(*("10", "01")[:: (-1) ** number], name) for number, name in enumerate(names)]
    rates = rate_values(names)
    rates |= {name: [rates[name]] for name in names[:swept]}
    return jl.LatticeGas(length=5, particles=2, moves=moves, rates=rates)


def label_in(result, rate):
    """Return what the manual says that a result calls this rate."""
    return f"rate_{rate}" if rate in ("q", "r") else renamed_in(result).get(rate, rate)


def assert_has_rates(result, rates):
    for name, value in rates.items():
        assert label_in(result, name) in result.coords
        assert result.variables[label_in(result, name)].values.item() == value


def assert_same_numbers(result, expected):
    assert list(result.data_vars) == list(expected.data_vars)
    for name, variable in expected.data_vars.variables.items():
        assert np.array_equal(result.variables[name].values, variable.values, equal_nan=True), name


def decimals_in(text):
    return re.findall(r"\d+\.\d+", text)


def axes():
    return Figure().add_subplot()


def lines_of(ax):
    return np.concatenate([line.get_xydata() for line in ax.lines])


def results_of(model):
    run = jl.simulate(model, time=1, **SHORT)
    other = jl.simulate(model, time=1, seed=1, start=run, **SHORT)
    return {
        "simulate": run,
        "merge": jl.merge([run, other]),
        "derive": jl.derive(lambda run: 2 * run["j"], run),
        "relax": jl.relax(model, times=TIMES, **RUN),
        "trajectory": jl.trajectory(model, time=2, start="block"),
        "exact": jl.exact(model, times=TIMES, spectrum=True, tilt=[0.1]),
        "cluster": jl.cluster(model, columns=2),
    }


def pictures_of(results):
    """Return the numbers that each plot shows."""
    run, relaxation, exact = results["simulate"], results["relax"], results["exact"]
    return [
        lines_of(jl.plots.pair_function(run, theory=results["cluster"], ax=axes())),
        lines_of(jl.plots.structure_factor(run, ax=axes())),
        lines_of(jl.plots.tail(run, ax=axes())),
        lines_of(jl.plots.profile(run, theory=exact, ax=axes())),
        lines_of(jl.plots.sweep(run, "h", theory=exact, ax=axes())),
        lines_of(jl.plots.relaxation(relaxation, theory=exact, ax=axes())),
        lines_of(jl.plots.configuration(run, ax=axes())),
        jl.plots.space_time(results["trajectory"], ax=axes()).images[0].get_array(),
        jl.plots.space_time(relaxation, ax=axes()).collections[0].get_array(),
        jl.plots.heat_map(relaxation, "profile", ax=axes()).collections[0].get_array(),
    ]


@cache
def with_plain_names():
    results = results_of(gas(PLAIN, SWEPT))
    return results, pictures_of(results)


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_model_file(names):
    """Write `gas(names)` to gas.toml, but with all rates 1."""
    lines = ["length = 5", "particles = 2", "[rates]", *(f"{name} = 1" for name in names)]
    for move in gas(names).moves:
        lines += [
            "[[moves]]",
            f'before = "{move.before}"',
            f'after = "{move.after}"',
            f'rate = "{move.rate}"',
        ]
    Path("gas.toml").write_text("\n".join(lines))


def test_the_names_are_found():
    assert {*CLASHING, "j_d", "alpha", "seed", "wall_time", "format_version"} <= set(RATE_NAMES)


def test_no_further_name_is_refused():
    for names in batches(RATE_NAMES, 200):
        assert list(gas(names).rates) == names


def test_a_result_renames_only_the_rates_whose_names_it_needs():
    names = ["spectral_gap", "rate_spectral_gap", "value"]
    assert "renamed" not in jl.exact(gas(names)).attrs
    result = jl.exact(gas(names), spectrum=True)
    assert json.loads(result.attrs["renamed"]) == {"spectral_gap": "rate_rate_spectral_gap"}
    assert result.attrs["rates"] == "rate_rate_spectral_gap rate_spectral_gap value"
    assert result["spectral_gap"] == jl.exact(gas(["a", "b", "c"]), spectrum=True)["spectral_gap"]


@pytest.mark.slow
@each_of(MODELS)
def test_results_tables_and_plots_do_not_depend_on_the_names_of_rates(names):
    results = results_of(gas(names, SWEPT))
    plain_results, plain_pictures = with_plain_names()
    for method, result in results.items():
        assert_same_numbers(result, plain_results[method])
        assert_has_rates(result, rate_values(names))
    for method in ("simulate", "derive"):
        result, plain = results[method], plain_results[method]
        np.testing.assert_array_equal(jl.table(result), jl.table(plain))
        assert len(json.loads(as_json(result))) == len(json.loads(as_json(plain)))
    for picture, plain in zip(pictures_of(results), plain_pictures, strict=True):
        np.testing.assert_array_equal(picture, plain)


@pytest.mark.slow
@pytest.mark.usefixtures("in_empty_folder")
@each_of(FIXED_MODELS)
def test_a_model_file_is_run_saved_and_resumed_on_the_command_line(names, capsys):
    write_model_file(names)
    rates = [f"{name}={value}" for name, value in rate_values(names).items()]
    settings = [
        "--ladders",
        "32",
        "--pack",
        "2",
        "--burn-in",
        "0",
        "--final",
        "--time",
        "1",
        "--out",
        "run.nc",
    ]
    assert main(["simulate", "gas.toml", *settings, "--rate", *rates]) == 0
    printed = capsys.readouterr().out
    assert decimals_in(printed) == decimals_in(as_tables(jl.simulate(gas(PLAIN), time=1, **SHORT)))

    assert main(["resume", "run.nc", "--time", "2", "--csv"]) == 0
    resumed = jl.load("run.nc")
    assert resumed["measured_time"] == pytest.approx(2, rel=0.1)
    assert_has_rates(resumed, rate_values(names))


@pytest.mark.slow
@pytest.mark.usefixtures("in_empty_folder")
def test_a_file_may_have_dimensions_of_any_name():
    names = CLASHING + PLAIN[len(CLASHING) :]
    model = gas(names, swept=len(CLASHING))
    jl.simulate(model, time=1, out="run.nc", **SHORT)
    assert main(["resume", "run.nc", "--time", "2", "--json"]) == 0
    continued = jl.simulate(model, time=3, out="run.nc", **SHORT)
    assert continued["measured_time"].item() == pytest.approx(3, rel=0.1)
    assert_has_rates(continued, rate_values(names))
    assert main(["plot", "run.nc"]) == 0


@pytest.mark.parametrize("name", CLASHING)
def test_a_rate_of_any_name_is_an_axis_of_plots(name):
    moves = [jl.Move("10", "01", name), jl.Move("01", "10", "back")]
    model = jl.LatticeGas(length=5, particles=2, moves=moves, rates={name: [2, 3], "back": [0.5, 1]})
    plain, with_more = jl.exact(model), jl.exact(model, spectrum=True, tilt=[0.1])
    x = label_in(plain, name)
    # On this ring, j = (forward - back) N (L - N) / (L (L - 1)).
    currents = 0.3 * np.subtract.outer([2, 3], [0.5, 1])
    mesh = jl.plots.heat_map(with_more, x=x, ax=axes()).collections[0]
    np.testing.assert_allclose(mesh.get_array(), currents.T)
    ax = jl.plots.sweep(with_more.sel(back=1), x=x, theory=plain, ax=axes())
    np.testing.assert_allclose(lines_of(ax), [[2, 0.3], [3, 0.6]] * 2)


@pytest.mark.slow
def test_a_stepper_takes_rates_of_any_name():
    @cache
    def after_a_step(*names):
        init, step = jl.stepper(gas(names), ladders=32, pack=2)
        return step(init(0), 0.1, rates=rate_values(names[::-1])).occupancy

    for names in FIXED_MODELS:
        np.testing.assert_array_equal(after_a_step(*names), after_a_step(*PLAIN))


@pytest.mark.slow
def test_a_differentiable_function_takes_rates_of_any_name():
    for names in FIXED_MODELS:
        function = jl.differentiable(gas(names), columns=2)
        with x64():
            current = function(**dict.fromkeys(names[::2], 3.0), **dict.fromkeys(names[1::2], 1.0))["j"]
        # All configurations are equally likely, so j = (forward - back) density (1 - density).
        assert float(current) == pytest.approx(SWEPT * (3 - 1) * 0.4 * 0.6)


@pytest.mark.slow
def test_optimise_takes_bounds_on_rates_of_any_name():
    names = [*CLASHING, "goal", "columns", "bounds", "alpha"]
    best = jl.optimise(gas(names), "j", bounds=dict.fromkeys(names, (1, 2)), columns=2, r_max=5)
    assert_has_rates(best, dict.fromkeys(names[::2], 2) | dict.fromkeys(names[1::2], 1))
    assert best.attrs["r_max"] == 5


def is_free_for_a_function(name, model):
    try:
        split_observables({name: np.sum}, points_of(model)[0])
    except ValueError:
        return False
    return True


@pytest.mark.slow
@pytest.mark.usefixtures("in_empty_folder")
@pytest.mark.parametrize("model", [jl.Lattice(length=5, particles=2), gas(["k"])], ids=["ladder", "gas"])
def test_a_function_may_have_the_name_of_any_variable_that_the_run_lacks(model):
    # Each function adds to the time of compilation, so take the variables that readers of results ask for by name.
    asked_for = words_in_source("plots", "results") & {*VARIABLES, "profile_t"}
    names = sorted(name for name in {*asked_for, *AXES, *CLASHING} if is_free_for_a_function(name, model))

    def first_site(occupancy):
        return occupancy[0, 0]

    settings = {"time": 5, "burn_in": 0, "observables": dict.fromkeys(names, first_site), **RUN}
    runs = [jl.simulate(model, out="run.nc", **settings), jl.simulate(model, seed=1, **settings)]
    merged = jl.merge(["run.nc", runs[1]])
    doubled = jl.derive(lambda run: {name: 2 * run[name] for name in names}, merged)
    mean = (runs[0][names[0]] + runs[1][names[0]]).item() / 2
    assert jl.table(merged)[names].values == pytest.approx(mean)
    assert jl.table(doubled)[names].values == pytest.approx(2 * mean)
    assert set(names) <= set(as_tables(merged).split())
    usual = merged.drop_vars([name + ending for name in names for ending in ("", "_err", "_blocks")])
    for plot in (jl.plots.tail, jl.plots.structure_factor, jl.plots.pair_function):
        np.testing.assert_array_equal(lines_of(plot(merged, ax=axes())), lines_of(plot(usual, ax=axes())))
    with pytest.raises(ValueError, match="no configurations"):
        jl.plots.space_time(merged, ax=axes())


@pytest.mark.slow
@pytest.mark.usefixtures("in_empty_folder")
def test_results_do_not_depend_on_the_names_of_lanes():
    def results(lanes):
        first, second = lanes
        moves = [jl.Move(f"{first}:10", f"{first}:01", 1), jl.Move(f"{second}:01", f"{second}:10", 2)]
        for old, new in (lanes, lanes[::-1]):
            moves.append(jl.Move(f"{old}:1 {new}:0", f"{old}:0 {new}:1", 1 + (old == first)))
        model = jl.LatticeGas(length=4, particles=2, lanes=lanes, moves=moves)
        exact = jl.exact(model, times=TIMES, start="block", out="exact.nc", overwrite=True)
        loaded = jl.load("exact.nc").isel(lane=[1, 0])
        return [
            *(variable.values for variable in exact.data_vars.values()),
            lines_of(jl.plots.profile(loaded, ax=axes())),
            lines_of(jl.plots.pair_function(loaded, ax=axes())),
            np.array(decimals_in(as_tables(exact))),
        ]

    plain = results(["a", "b"])
    for lanes in (["d", "u"], ["1", "0"], ["R", "r"], ["lane", "site"], ["nan", "NaN"], ["aa", "a"]):
        for ours, expected in zip(results(lanes), plain, strict=True):
            np.testing.assert_array_equal(ours, expected)
