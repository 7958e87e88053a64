"""Sweeps over factors by site."""

import brute_observables
import numpy as np
import pytest
import xarray as xr
from brute_gas import BruteGas, random_gas
from helpers import assert_agrees, make_planners, simulate, simulate_unchecked

import jaxladder as jl
from jaxladder import LatticeGas, Move
from jaxladder.cli.main import main
from jaxladder.engine.executors import selection
from jaxladder.models import points_of
from jaxladder.results.model import model_of
from jaxladder.run.planning import plan

# One sample has two values, one has many, and one has the same everywhere. Alone, each would compile differently.
SPEEDS = xr.DataArray(
    [[1, 0.2, 1, 1, 0.2, 1], [0.3, 2, 0.9, 0.5, 1.4, 0.7], [0.6] * 6],
    dims=("sample", "site"),
    coords={"sample": ["two", "many", "one"]},
)
DETACHING = SPEEDS.roll(sample=1)


def arguments(speeds=SPEEDS, detaching=DETACHING, **changes):
    moves = [
        {"before": "10", "after": "01", "rate": "p", "by_site": speeds},
        {"before": "0", "after": "1", "rate": 0.7, "at": 0},
        {"before": "1", "after": "0", "rate": "p", "by_site": detaching},
    ]
    return {"length": 6, "boundary": "open", "moves": moves, "rates": {"p": 0.8}} | changes


def brute_of(sample):
    return BruteGas(**arguments(SPEEDS.sel(sample=sample).values, DETACHING.sel(sample=sample).values))


MODEL = LatticeGas(**arguments())


def test_each_sample_has_the_means_of_its_master_equation():
    run = simulate(MODEL, time=3000)
    exact = jl.exact(MODEL)
    assert run.profile.dims == ("sample", "lane", "site")
    for sample in SPEEDS.sample.values:
        brute = brute_of(sample)
        expected = brute.means(brute.stationary())
        expected["mean_density"] = expected["profile"].mean()
        for name, value in expected.items():
            np.testing.assert_allclose(exact[name].sel(sample=sample), value, atol=1e-10)
            assert_agrees(run, name, value, error_below=0.01 * np.max(value), sample=sample)


def test_samples_share_a_program():
    def groups(model):
        return plan._grouped(points_of(model), (), has_functions=False)

    assert groups(MODEL) == [[0, 1, 2]]
    assert groups(LatticeGas(**arguments(detaching=SPEEDS.where(SPEEDS != 0.2, 0)))) == [[0, 1, 2]]
    rates = [planner.rate for planner in make_planners(MODEL)]
    assert len(set(rates)) > 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the model .*jam")
def test_samples_whose_zeros_differ_keep_their_own():
    """Alone, the first would need no padding."""
    dims = ("sample", "site")
    entering = xr.DataArray([[0, 1, 0, 0, 2, 0], [1, 0, 0.5, 0, 0, 1], [3, 0, 0, 0, 0, 0]], dims=dims)
    leaving = xr.DataArray([[0, 0, 1, 1, 0, 0], [0.5, 0, 0, 0, 0, 2], [0, 0, 0, 0, 0, 1]], dims=dims)

    def gas(entering, leaving):
        moves = [
            {"before": "10", "after": "01", "rate": 2},
            {"before": "00", "after": "01", "rate": 0.7, "by_site": entering},
            {"before": "10", "after": "00", "rate": 0.4, "by_site": leaving},
        ]
        return {"length": 6, "boundary": "open", "moves": moves}

    model = LatticeGas(**gas(entering, leaving))
    assert len(make_planners(model)) == 3
    start = np.zeros((1, 6), int)
    options = {"times": [2.5], "ladders": 2**16, "pack": 40, "observables": "mobility", "progress": False}
    run = jl.relax(model, start=start, **options)
    for sample in range(3):
        brute = BruteGas(**gas(entering[sample].values, leaving[sample].values))
        (empty,) = np.flatnonzero(~brute.occupancy.any(axis=(1, 2)))
        p = brute.after(empty, 2.5)
        for name, value in (brute.means(p) | brute_observables.mobility(brute, p)).items():
            assert_agrees(run, name, value, error_below=0.01, sample=sample, t=2.5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore:the model .*jam")
def test_random_gases_relax_as_their_master_equations(seed):
    model, _ = random_gas(seed)
    rng = np.random.default_rng(seed)
    swept = list(model["moves"])
    for number in (0, len(swept) - 1):
        own_factors = swept[number].get("by_site", 1)
        factors = own_factors * rng.uniform(0.2, 2, (2, model["length"]))
        swept[number] = swept[number] | {"by_site": xr.DataArray(factors, dims=("sample", "site"))}
    start = BruteGas(**model).occupancy[0]
    gas = LatticeGas(**model | {"moves": swept})
    run = jl.relax(gas, start=start, times=[0.9], ladders=2**18, pack=40, progress=False)
    for sample in range(2):
        moves = list(swept)
        for number in (0, len(swept) - 1):
            moves[number] = moves[number] | {"by_site": swept[number]["by_site"][sample].values}
        brute = BruteGas(**model | {"moves": moves})
        for name, value in brute.means(brute.after(0, 0.9)).items():
            assert_agrees(run, name, value, error_below=0.02, sample=sample, t=0.9)


@pytest.mark.slow
def test_the_executors_give_one_result():
    runs = []
    for is_generated, schedule in ((True, "serial"), (False, "serial"), (False, "parallel")):
        with selection.switched(is_generated):
            runs.append(
                simulate_unchecked(MODEL, time=20, burn_in=5, ladders=640, pack=40, schedule=schedule)
            )
        xr.testing.assert_equal(runs[-1], runs[0])


def test_a_trajectory_has_each_samples_rates():
    speeds = xr.DataArray([[1, 1, 1e-6, 1], [1e-6, 1, 1, 1]], dims=("sample", "site"))
    model = LatticeGas(length=4, particles=1, moves=[Move("10", "01", 1, by_site=speeds)])
    path = jl.trajectory(model, time=40, burn_in=0, progress=False)
    assert path.occupancy.isel(t=-1).squeeze().argmax("site").values.tolist() == [2, 0]


def test_files_merging_and_tables(tmp_path, capsys):
    path = tmp_path / "run.nc"
    simulate(MODEL, time=1000, out=path)
    assert not main(["resume", str(path), "--time", "3000"])
    run = jl.load(path)
    assert model_of(run) == MODEL
    assert (run.measured_time > 2900).all()
    xr.testing.assert_equal(simulate(MODEL, time=3000, out=path), run)

    other_seed = simulate(MODEL, time=3000, seed=1)
    assert (jl.merge([run, other_seed]).j_err < 1.2 * run.j_err).all()
    assert list(jl.table(run).reset_index()["sample"]) == ["two", "many", "one"]
    assert jl.derive(lambda run: run.j.mean("sample"), run).value == pytest.approx(run.j.mean())
    one_sample = jl.exact(model_of(run.sel(sample="many")))
    assert one_sample.j == pytest.approx(jl.exact(MODEL).j.sel(sample="many"))

    other_factors = LatticeGas(**arguments(speeds=SPEEDS * 1.01))
    with pytest.raises(ValueError, match=r"moves|table"):
        jl.merge([run, simulate(other_factors, time=1000, seed=1)])
    with pytest.raises(ValueError, match=r"moves|table"):
        simulate(other_factors, time=3000, out=path)
    with pytest.raises(ValueError, match=r"by_site_0|sample"):
        jl.merge([run.isel(sample=0), other_seed.isel(sample=1)])


def test_dimensions_combine_with_the_rest_of_the_sweep():
    strengths = xr.DataArray([1, 2], dims="strength")
    speeds = (SPEEDS**strengths).transpose("site", "strength", "sample")
    model = LatticeGas(**arguments(speeds, rates={"p": [0.8, 3]}))
    result = jl.exact(model)
    assert result.j.dims == ("p", "strength", "sample")
    np.testing.assert_allclose(result.j.isel(p=0, strength=0), jl.exact(MODEL).j)
    assert model_of(result) == model == model.replace()
    assert model != model.replace(moves=arguments(speeds + 1)["moves"])
    assert "by_site=DataArray(..., dims=('strength', 'sample', 'site'), shape=(2, 3, 6))" in repr(model)
    speeds[:] = 1
    xr.testing.assert_equal(jl.exact(model.replace()), result)


def test_a_model_file_has_a_list_of_lists(tmp_path):
    text = 'length = 3\nparticles = 1\n[[moves]]\nbefore = "10"\nafter = "01"\nrate = 1\nby_site = '
    (tmp_path / "gas.toml").write_text(text + '[[1, "1/2", 1], [2, 2, 2]]')
    np.testing.assert_allclose(jl.exact(LatticeGas.from_file(tmp_path / "gas.toml")).j, [1 / 4, 2 / 3])
    for bad in ("[[1, 1, 1], [1, 1]]", "[[1, 1, [1]]]", "[[1, 1, 1], 1]", "[[]]"):
        (tmp_path / "gas.toml").write_text(text + bad)
        with pytest.raises(ValueError, match=r"line 3.*by_site"):
            LatticeGas.from_file(tmp_path / "gas.toml")


@pytest.mark.parametrize(
    ("speeds", "message"),
    [
        (SPEEDS.values, "use a DataArray with the dimensions"),
        (SPEEDS.rename(site="x"), "name its dimension along the lattice 'site'"),
        (SPEEDS.where(SPEEDS != 2), r"by_site\[1, 1\]=nan"),
        (-SPEEDS, r"by_site\[0, 0\]=-1"),
        (SPEEDS.astype(str), "use a list of L numbers"),
        (SPEEDS[:, :5], "by_site has 5 factors"),
        (SPEEDS[:0], "it has 0 factors"),
        (SPEEDS[:2], "share a dimension need the same size"),
        (SPEEDS * xr.DataArray([1, 0, 1], dims="sample"), r"its factor is 0.*in sample 1"),
        (SPEEDS.rename(sample="j"), "results use the name 'j'"),
        (xr.DataArray(np.broadcast_to(1.0, (10**9, 6)), dims=("sample", "site")), "use from 1 to 4,000,000"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_bad_samples_are_refused(speeds, message):
    with pytest.raises(ValueError, match=message):
        LatticeGas(**arguments(speeds))
