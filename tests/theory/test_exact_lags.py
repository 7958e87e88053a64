"""`exact` at finite lags, against brute force and published values."""

import brute_observables as truth
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from brute_gas import BruteGas, random_gas
from helpers import BruteForce, assert_agrees, moments, quick_only, simulate
from scipy import linalg

import jaxladder as jl
from jaxladder.models import points_of
from jaxladder.observables import registry
from jaxladder.observables.catalogue import OPTIONAL_OBSERVABLES
from jaxladder.theory.master.lags.built_in import BUILT_IN

# The last lag takes several spans of the series, which settles before it.
TIMES = np.array([0, 0.01, 1, 7, 400])


def move(before, after, rate, **more):
    return {"before": before, "after": after, "rate": rate, **more}


HOP = move("10", "01", 1)
ENDS = [move("0", "1", 1, at=0, name="enter"), move("1", "0", 1, at=-1, name="leave")]
GASES = {
    "pushes and long hops": {
        "length": 6,
        "particles": 3,
        "moves": [HOP, move("110", "011", 0.7), move("001", "100", 0.4)],
    },
    "open ends": {"length": 5, "boundary": "open", "moves": [HOP, move("1.0", "0.1", 0.5), *ENDS]},
    "rods in a box": {
        "length": 7,
        "particles": 2,
        "boundary": "open",
        "forbid": ["11"],
        "moves": [HOP, move("01", "10", 0.8), move("100", "001", 0.3)],
    },
    "rates by site": {
        "length": 5,
        "particles": 2,
        "moves": [move("10", "01", 1, by_site=[0.3, 1, 0.5, 2, 1]), move("001", "100", 0.3, at=[1, 4])],
    },
    "dimers come and go": {
        "length": 6,
        "forbid": ["11"],
        "moves": [HOP, move("0", "1", 0.5), move("1", "0", 0.4)],
    },
}
TASEP = jl.LatticeGas(length=3, boundary="open", moves=[HOP, *ENDS])
LADDER = {"length": 6, "particles": 2, "alpha": 1, "beta": 0.4, "gamma": 0.6}


def assert_matches(found, expected):
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-7, atol=1e-9, err_msg=name)


def assert_built_ins_match(arguments, brute, p, times):
    model = jl.LatticeGas(**arguments)
    names, expected = ["integrated_current"], truth.integrated_current(brute, p, times)
    if not brute.open:
        names.append("dynamic_structure")
        expected |= truth.dynamic_structure(brute, p, times)
        expected["S_abs"] = np.hypot(expected["S_real"], expected["S_imag"])
    if points_of(model)[0].keeps_order:
        names.append("tagged")
        expected |= truth.tagged(brute, p, times)
    assert_matches(jl.exact(model, observables=names, lags=times), expected)


@pytest.mark.parametrize("case", GASES)
def test_built_in_observables_match_brute_force(case):
    brute = BruteGas(**GASES[case])
    assert_built_ins_match(GASES[case], brute, brute.stationary(), TIMES)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxladder.LadderWarning")
def test_they_do_so_for_random_tables():
    checked = 0
    for seed in range(80):
        arguments, brute = random_gas(seed, most_cells=6)
        p = brute.stationary()
        if p is not None and p @ brute.occupancy.sum(axis=(1, 2)) > 1e-6:
            assert_built_ins_match(arguments, brute, p, TIMES[:4])
            checked += 1
    assert checked > 20


def test_counts_match_brute_force():
    brute = BruteGas(**GASES["open ends"])
    found = jl.exact(jl.LatticeGas(**GASES["open ends"]), observables="counts", lags=TIMES)
    for name, gain in (("enter", 1), ("leave", -1)):
        jumps = [(*jump[:3], 1.0 * (len(jump.filled) - len(jump.emptied) == gain)) for jump in brute.jumps]
        mean, variance = moments(jumps, brute.stationary(), TIMES)
        assert_matches(found, {f"count_{name}": mean, f"count_{name}_variance": variance})


@pytest.mark.parametrize("lags", [[100, 200], [1e6, 1e7]])
def test_long_lags_give_the_published_variances(lags):
    def growth(model, observable, name):
        variance = jl.exact(model, observables=observable, lags=lags)[name]
        return (variance[2] - variance[1]).item() / (lags[1] - lags[0])

    # From Lazarescu and Mallick, and from Derrida, Evans and Mukamel.
    assert growth(TASEP, "counts", "count_enter_variance") == pytest.approx(0.1042274052, abs=1e-9)
    ring = jl.LatticeGas(length=10, particles=5, moves=[HOP])
    assert growth(ring, "integrated_current", "Q_variance") == pytest.approx(4.2534503513 / 10**2, abs=1e-10)
    assert growth(ring, "tagged", "displacement_variance") == pytest.approx(4.2534503513 / 5**2, abs=1e-10)


def lopsided(before, after, xp=jnp):
    """It tells the two times and all sites apart, and is no sum of products of one function of each time."""
    weights = xp.arange(before.size, dtype=float).reshape(before.shape)
    difference = (weights * (after - 2 * before).astype(float)).sum()
    return {"echo": before[0, 0] * after[-1], "wave": xp.exp(1j * xp.sqrt(abs(difference)).astype(complex))}


@pytest.mark.parametrize("case", quick_only([0, 1], ["ladder", "open ends", "dimers come and go"]))
def test_functions_of_two_times_match_brute_force(case):
    model = jl.Lattice(**LADDER) if case == "ladder" else jl.LatticeGas(**GASES[case])
    brute = BruteForce(**LADDER) if case == "ladder" else BruteGas(**GASES[case])
    observable = jl.Observable(lopsided, coords={"place": np.arange(brute.length) + 1}, lagged=True)
    found = jl.exact(model, observables=observable, lags=TIMES[::-1])

    joint = np.array([brute.stationary()[:, None] * linalg.expm(t * brute.generator) for t in TIMES])
    by_pair = [[lopsided(before, after, np) for after in brute.occupancy] for before in brute.occupancy]
    echo, wave = (
        np.tensordot(joint, [[f[key] for f in row] for row in by_pair], 2) for key in ("echo", "wave")
    )
    assert_matches(found, {"lag": TIMES, "echo": echo, "wave_real": wave.real, "wave_imag": wave.imag})
    assert found.echo.dims == ("lag", "place")


def test_a_function_counts_only_on_pairs_that_occur():
    only_if_same = jl.Observable(
        lambda before, after: jnp.where((before == after).all(), 1, jnp.nan), lagged=True
    )
    with pytest.warns(jl.LadderWarning, match="same is NaN"):
        found = jl.exact(TASEP, observables={"same": only_if_same}, lags=[1])
    np.testing.assert_allclose(found.same, [1, np.nan])


@pytest.mark.slow
def test_a_sweep_with_other_options_is_saved_and_shown(tmp_path):
    """Its rings have different q, and one of its rates leaves no single stationary state."""
    stayed = jl.Observable(lambda before, after: (before * after).sum(), lagged=True)
    observables = ["dynamic_structure", "tagged", {"stayed": stayed, "n_u": lambda n: n[0].sum()}]
    model = jl.Lattice(length=[5, 6], particles=2, beta=[0, 0.4])
    with pytest.warns(jl.LadderWarning, match="splits"):
        jl.exact(model, observables=observables, lags=[2], times=[1], spectrum=True, out=tmp_path / "a.nc")
    found = jl.load(tmp_path / "a.nc")
    assert found[["stayed", "S_abs", "displacement"]].sel(beta=0).to_dataarray().isnull().all()
    found = found.sel(beta=0.4)
    xr.testing.assert_allclose(found.S_real.sel(lag=0, drop=True), found.S)
    np.testing.assert_allclose(found.stayed.sel(lag=0), 2)
    np.testing.assert_allclose(found.displacement.sel(lag=2), (found.j_d + found.j_u) * found.length)
    assert "n_u_t" in found
    assert "stayed_t" not in found
    assert len(jl.table(found, "S_abs")) == 2 * (2 + 3)


@pytest.mark.parametrize("particles", [0, 4])
def test_nothing_moves_on_an_empty_or_full_ring(particles):
    model = jl.LatticeGas(length=4, particles=particles, moves=[HOP])
    found = jl.exact(model, observables=["tagged", "integrated_current", "dynamic_structure"], lags=[1e3])
    np.testing.assert_array_equal(found.Q_variance, 0)
    np.testing.assert_array_equal(found.displacement_variance, 0 if particles else np.nan)
    np.testing.assert_allclose(found.S_abs, 0 if particles else np.nan, atol=1e-12)


def test_it_has_each_lagged_observable_of_simulate():
    lagged = [name for name in OPTIONAL_OBSERVABLES if registry._compares_two_times(name)]
    assert lagged == list(BUILT_IN)
    for name in lagged:
        assert set(BUILT_IN[name].needs) <= set(registry._by_space(name)["lattice"].needs)


@pytest.mark.slow
def test_species_agree_with_a_simulation():
    """A function sees the species, and the built-in observables count all particles alike."""
    moves = [
        jl.Move("A0", "0A", 1),
        jl.Move("B0", "0B", 0.4),
        jl.Move("0B", "B0", 0.2),
        jl.Move("AB", "BA", 0.7),
    ]
    model = jl.LatticeGas(length=5, species="AB", particles={"A": 2, "B": 1}, moves=moves)
    a_then_b = jl.Observable(lambda before, after: (before[0, 0] == 1) & (after[0] == 2), lagged=True)
    options = {"observables": ["dynamic_structure", "integrated_current", {"f": a_then_b}], "lags": [0.5, 2]}
    found = jl.exact(model, **options)
    run = simulate(model, ladders=2048, pack=32, time=1000, sample_every=2, burn_in=50, **options)
    for name in ("f", "S_real", "S_imag", "Q_variance", "Q_point_variance"):
        assert_agrees(run, name, found[name], error_below=0.01)


SAME = {"same": jl.Observable(lambda before, after: (before == after).all(), lagged=True)}


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (TASEP, {"observables": SAME}, "observables='same': it compares two times; give their differences"),
        (TASEP, {"observables": "counts"}, "observables='counts': it compares two times"),
        (TASEP, {"lags": [1]}, "nothing is measured at them; add 'integrated_current' or 'counts' or"),
        (TASEP, {"observables": "tagged", "lags": [1]}, "it needs a fixed number"),
        (TASEP, {"observables": "dynamic_structure", "lags": [1]}, "it needs a ring"),
        (TASEP, {"observables": "counts", "lags": [0]}, "lags=.*above 0"),
        (TASEP, {"observables": "counts", "lags": [-1]}, "lags=-1"),
        (TASEP, {"observables": "counts", "lags": [1e8]}, r"up to 1e\+07"),
        (TASEP, {"observables": ["integrated_current", {"Q": jnp.sum}], "lags": [1]}, "'Q' twice"),
        (TASEP, {"observables": [SAME, {"lag": jnp.sum}], "lags": [1]}, "'lag' twice"),
        (TASEP.replace(length=15), {"observables": SAME, "lags": [1]}, "32,768 configurations.*all pairs"),
    ],
)
def test_bad_requests(model, options, message):
    with pytest.raises(ValueError, match=message):
        jl.exact(model, **options)
