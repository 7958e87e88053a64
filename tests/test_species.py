"""Gases with several species, in every method, against brute force and published values."""

import itertools
import json
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from brute_species import BruteSpecies, random_mixture
from helpers import assert_agrees, assert_frequencies, simulate, simulate_unchecked
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import jaxladder as jl
from jaxladder.cli.main import main
from jaxladder.models import counting, points_of
from jaxladder.results.model import model_of


def moves(*rows):
    return [{"before": before, "after": after, "rate": rate} for before, after, rate in rows]


SECOND_CLASS = moves(("A0", "0A", 1), ("B0", "0B", 1), ("AB", "BA", 1))
TUMBLING = moves(("R0", "0R", 1), ("0L", "L0", 1), ("R", "L", 0.4), ("L", "R", 0.7))
BRIDGE = moves(("A0", "0A", 1), ("0B", "B0", 1), ("AB", "BA", 1)) + [
    {"before": before, "after": after, "rate": 1, "at": at}
    for before, after, at in (("0", "A", 0), ("A", "0", -1), ("0", "B", -1), ("B", "0", 0))
]


def second_class(length=7, **arguments):
    if "density" not in arguments:
        arguments.setdefault("particles", {"A": 2, "B": 2})
    return jl.LatticeGas(length=length, species="AB", moves=SECOND_CLASS, **arguments)


def abc(q, **arguments):
    forward = [(pair, pair[::-1], q) for pair in ("AB", "BC", "CA")]
    back = [(after, before, 1) for before, after, _ in forward]
    return jl.LatticeGas(species="ABC", moves=moves(*forward, *back), **arguments)


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


def quietly(method, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.LadderWarning)
        return method(*arguments, **options)


def indicator(states):
    """Return a function that says which of these occupancies a configuration is."""
    return lambda occupancy: (jnp.asarray(states) == occupancy[None]).all(axis=(1, 2))


# The master equation.


@pytest.mark.parametrize("seed", range(16))
def test_exact_agrees_with_brute_force_in_the_stationary_state_and_in_time(seed):
    arguments, brute = random_mixture(seed)
    found = quietly(jl.exact, jl.LatticeGas(**arguments), times=[0.7])
    for name, expected in brute.means(brute.stationary()).items():
        assert_same(found[name], expected)
    for name, expected in brute.means(brute.after(brute.usual_start(), 0.7)).items():
        assert_same(found[f"{name}_t"][0], expected)


def test_the_rarest_configuration_with_second_class_particles_has_its_published_probability():
    brute = BruteSpecies(length=7, species="AB", moves=SECOND_CLASS, particles={"A": 2, "B": 2})
    found = jl.exact(second_class(), observables={"p": indicator(brute.occupancy)})
    assert_same(found.p.min(), 1 / 735)
    assert_same(found.p, brute.stationary())


def test_the_bridge_has_its_published_current():
    found = jl.exact(jl.LatticeGas(length=4, species="AB", boundary="open", moves=BRIDGE))
    assert_same([found.j_A, found.j_B, found.j], [5 / 18, -5 / 18, 0])


def test_the_abc_model_has_its_published_weights():
    rings = np.array(sorted(set(itertools.permutations([1, 1, 2, 2, 3, 3]))))
    wrong = [
        sum(pair in ((2, 1), (3, 2), (1, 3)) for pair in itertools.combinations(ring, 2)) for ring in rings
    ]
    weights = 0.4 ** np.array(wrong)
    gas = abc(0.4, length=6, particles=dict.fromkeys("ABC", 2))
    assert_same(jl.exact(gas, observables={"p": indicator(rings[:, None])}).p, weights / weights.sum())


def test_species_that_act_alike_give_the_results_of_one():
    one = jl.Lattice(length=6, particles=3)
    forbid = [f"{m}:{x}{y}" for m in "ud" for x in "AB" for y in "AB"]
    forbid += [f"u:{x} d:{y}" for x in "AB" for y in "AB"]
    alike = [jl.Move(f"{m}:{x}", f"{m}:{y}", 0.5) for m in "ud" for x, y in ("AB", "BA")]
    table = one.as_gas()
    for move, letter in itertools.product(table.moves, "AB"):
        alike.append(jl.Move(move.before.replace("1", letter), move.after.replace("1", letter), move.rate))
    two = table.replace(species="AB", forbid=forbid, moves=alike)
    expected, found = quietly(jl.exact, table), quietly(jl.exact, two)
    for name in ("j", "j_u", "density_d", "g", "h", "S", "profile"):
        assert_same(found[name], expected[name])
    assert_same([found.j_A, found.density_B], [expected.j / 2, 1 / 8])


# The simulator.


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_simulate_agrees_with_brute_force(seed):
    arguments, brute = random_mixture(seed)
    run = quietly(simulate, jl.LatticeGas(**arguments), ladders=4096, pack=64, time=600, burn_in=60, r_max=0)
    for name, expected in brute.means(brute.stationary()).items():
        assert_agrees(run, name, expected)


@pytest.mark.slow
def test_relax_and_the_stepper_follow_the_master_equation_from_a_given_start():
    brute = BruteSpecies(length=7, species="AB", moves=SECOND_CLASS, particles={"A": 2, "B": 2})
    start = np.array([[1, 1, 2, 0, 2, 0, 0]])
    p = brute.after(brute.counts([start]), 6)
    run = jl.relax(second_class(), start=start, times=[6], ladders=2**15, pack=8, r_max=0, progress=False)
    for name, expected in brute.means(p).items():
        assert_agrees(run.isel(t=0), name, expected)

    init, step = jl.stepper(second_class(), ladders=40_000, pack=1)
    state = jax.jit(lambda start: step(init(0, start), 6.0))(start)
    assert_frequencies(brute.counts(state.occupancy), p)


@pytest.mark.slow
def test_the_observables_of_all_particles_are_those_of_the_tasep_that_they_make():
    blind = ["gaps", "clusters", "hole_pairs", "dynamic_structure", "integrated_current"]
    options = {"ladders": 4096, "pack": 64, "time": 4000, "burn_in": 40, "lags": [1, 3]}
    run = simulate(second_class(), observables=[*blind, "mobility"], **options)
    tasep = jl.LatticeGas(length=7, particles=4, moves=[jl.Move("10", "01", 1)])
    expected, solved = (jl.exact(gas, observables=blind[3:], lags=[1, 3]) for gas in (tasep, second_class()))
    for name in ("g", "S", "S_real", "S_imag", "Q", "Q_point_variance"):
        assert_agrees(run, name, expected[name])
        assert_same(solved[name], expected[name])
    other = simulate(tasep, observables=blind[:3], seed=1, **options | {"lags": None})
    for name in ("p_gap", "p_cluster", "g_hole"):
        assert_agrees(run, name, other)

    brute = BruteSpecies(length=7, species="AB", moves=SECOND_CLASS, particles={"A": 2, "B": 2})
    here = brute.occupancy[:, 0]
    ahead = np.roll(here, -1, axis=1)
    hops = brute.stationary() @ ((here > 0) & (ahead == 0)).mean(axis=1)
    swaps = (here == 1) & (ahead == 2)
    mobile = (here > 0) & (ahead == 0) | swaps | np.roll(swaps, 1, axis=1)
    assert_agrees(run, "mobile_vacancies", hops)
    assert_agrees(run, "mobile_particles", brute.stationary() @ mobile.mean(axis=1))


@pytest.mark.slow
def test_a_sweep_is_extended_merged_tabled_and_drawn(tmp_path):
    path = tmp_path / "run.nc"
    gas = second_class(particles={"A": [1, 2], "B": 2})

    def twos(occupancy):
        return (occupancy == 2).sum()

    options = {"ladders": 512, "burn_in": 20, "observables": twos, "final": True}
    simulate_unchecked(gas, time=20, out=path, **options)
    run = simulate_unchecked(gas, time=40, out=path, **options)
    assert model_of(jl.load(path)) == gas
    assert_same(run.twos, 2)
    assert_same((run.occupancy == 1).sum("site").max(["ladder", "lane"]), [1, 2])

    merged = jl.merge([run, simulate_unchecked(gas, time=40, seed=1, **options)])
    assert model_of(merged) == gas
    again = jl.merge([merged, simulate_unchecked(gas, time=40, seed=3, **options)])
    assert again.j_B_err.max() < merged.j_B_err.max()
    assert_same(jl.derive(lambda run: run.j_A + run.j_B, merged).value, merged.j)
    assert_same(merged.profile, merged.profile_A + merged.profile_B)
    assert {"particles_A", "particles_B", "j_A", "j_B_err"} <= set(jl.table(merged).columns)
    other = simulate_unchecked(second_class(particles={"A": [2, 3], "B": 1}), time=40, seed=2, **options)
    with pytest.raises(ValueError, match="particles_A is"):
        jl.merge([run, other])
    figure = jl.plots.overview(merged)
    figure.savefig(path.with_suffix(".png"))
    assert "current by species" in [ax.get_ylabel() for ax in figure.axes]


def test_an_overview_of_a_sweep_has_the_fluxes_and_leaves_out_a_flat_profile():
    def panels(**uneven):
        swap = jl.Move("AB", "BA", 1, name="pass", **uneven)
        gas = second_class(particles={"A": [1, 2], "B": 2}).replace(moves=[*SECOND_CLASS[:2], swap])
        return [ax.get_title() for ax in jl.plots.overview(jl.exact(gas)).axes]

    assert "mean occupancy" in panels(at=0)
    assert "mean occupancy" not in panels()
    assert sum("pass" in title for title in panels()) == 1


def test_a_species_has_one_colour_in_all_pictures():
    left, middle, right, fourth = Figure().subplots(1, 4)
    jl.plots.profile(jl.exact(second_class()), ax=left)
    colours = [to_hex(line.get_color()) for line in left.lines[:2]]
    assert len(set(colours)) == 2
    assert_same([line.get_ydata() for line in left.lines[:2]], 2 / 7)

    swept = jl.plots.sweep(jl.exact(second_class([7, 8])), ["j_A", "j_B"], ax=fourth)
    assert [to_hex(bars.lines[0].get_color()) for bars in swept.containers] == colours

    path = jl.trajectory(second_class(), time=2, sample_every=1, start="block")
    assert path.occupancy.values[0, 0, 0].tolist() == [1, 1, 2, 2, 0, 0, 0]
    (image,) = jl.plots.space_time(path, ax=middle).images
    assert [to_hex(image.to_rgba(value)) for value in image.get_array()[0, 1:3]] == colours
    (discs,) = jl.plots.configuration(path.isel(t=0), ax=right).collections
    assert [to_hex(colour) for colour in discs.get_facecolor()[1:3]] == colours


# The starts.

EXCLUSIONS = {
    "none": [],
    "alike": ["AA", "AB", "BA", "BB"],
    "unlike neighbours": ["AB", "BA"],
    "longer A": ["AA", "AB", "A.A"],
    "with a hole": ["B0B"],
}


@pytest.mark.parametrize("boundary", ["periodic", "open"])
@pytest.mark.parametrize("forbid", EXCLUSIONS.values(), ids=EXCLUSIONS)
@pytest.mark.parametrize(
    ("particles", "changes"),
    [({"A": 2, "B": 1}, []), ({"AB": 3}, [("A", "B", 1)]), ({"B": 2}, [("A", "0", 1)])],
    ids=["each", "their sum", "one"],
)
def test_starts_are_uniform_and_counted(particles, changes, forbid, boundary):
    arguments = {"length": 7, "species": "AB", "particles": particles, "forbid": forbid, "boundary": boundary}
    arguments["moves"] = moves(("A0", "0A", 1), ("B0", "0B", 1), *changes)
    brute = BruteSpecies(**arguments)
    (point,) = points_of(jl.LatticeGas(**arguments))
    assert_same(np.exp(counting.log_count(point.table, point.numbers)), len(brute.states))

    cells = counting.uniform_cells(point.table, point.numbers, 8000, np.random.default_rng(0))
    counts = brute.counts(point.table.planes.occupancy(cells.astype(int)))
    p = brute.usual_start()
    assert_frequencies(counts[p > 0], p[p > 0])
    assert counts[p > 0].sum() == 8000
    for even in (False, True):
        assert brute.counts(point.arranged(even)) @ p > 0


def test_arranged_starts_put_the_species_in_turn_or_mix_them():
    (point,) = points_of(abc(0.5, length=6, density=dict.fromkeys("ABC", 1 / 3)))
    assert point.arranged(even=False)[0].tolist() == [[1, 1, 2, 2, 3, 3]]
    assert point.arranged(even=True)[0].tolist() == [[1, 2, 3, 1, 2, 3]]


@pytest.mark.parametrize(
    ("start", "message"),
    [([[1, 1, 1, 2, 0, 0, 0]], "3 particles of A, and the model 2"), ([[3] * 7], "0 and 1 for A, 2 for B")],
)
def test_a_wrong_start_is_refused(start, message):
    with pytest.raises(ValueError, match=message):
        jl.relax(second_class(), start=np.array(start), times=[1])


def test_a_lattice_too_large_to_draw_is_refused_with_starts_that_work():
    gas = jl.LatticeGas(
        length=5000, species="AB", density={"A": 0.2, "B": 0.2}, forbid=["AB", "BA"], moves=SECOND_CLASS[:2]
    )
    init, _ = jl.stepper(gas, ladders=1)
    with pytest.raises(ValueError, match="start='even'"):
        init(0)
    assert np.bincount(np.ravel(init(0, "even").occupancy)).tolist() == [3000, 1000, 1000]


# Clusters.


@pytest.mark.slow
def test_clusters_end_where_their_path_does_and_near_the_exact_currents_of_second_class_particles():
    """The first class is a TASEP, and so are both together. Each has the current rho (1 - rho)."""
    gas = second_class(None, density={"A": [0, 0.3], "B": 0.2})
    found = jl.cluster(gas, columns=4, times=[0, 2000])
    assert found.converged.all()
    assert_same(found.j_A_t.sel(t=0), [0, 0.21])
    for name in ("j_A", "j_B", "g"):
        assert_same(found[name], found[f"{name}_t"].sel(t=2000))
    assert_same(found.j_B[0], 0.16)
    # Together the two classes have correlations of long range, which no cluster holds.
    np.testing.assert_allclose([found.j_A[1], found.j[1]], [0.21, 0.25], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_clusters_begin_to_move_as_a_ring_does(seed):
    """In a product measure, the first change of each density and the currents are exact."""
    rng = np.random.default_rng(seed)
    rows = [("A0", "0A"), ("0B", "B0"), ("AB", "BA"), ("A0", "0B"), ("BB", "AB"), ("0", "A"), ("B", "0")]
    rows = rows[: [3, 5, 7][seed]]
    table = moves(*((before, after, rng.uniform(0.3, 1)) for before, after in rows))
    density = [{"A": 0.2, "B": 0.3}, 0.4, None][seed]
    chances = np.array([[0.5, 0.2, 0.3], [0.6, 0.2, 0.2], [1 / 3] * 3][seed])
    gas = jl.LatticeGas(species="AB", density=density, moves=table)
    found = quietly(jl.cluster, gas, columns=3, times=[1e-3]).isel(t=0)

    brute = BruteSpecies(length=6, species="AB", moves=table)
    expected = brute.means(brute.after(chances[brute.occupancy].prod(axis=(1, 2)), 1e-3))
    for name in ("j", "j_A", "j_B", "density_A", "density_B"):
        np.testing.assert_allclose(found[f"{name}_t"], expected[name], atol=1e-9)


@pytest.mark.slow
def test_clusters_take_a_full_lattice():
    """With q = 1 all configurations are equally likely, and with any q equal densities carry no current."""
    densities = {"A": 0.5, "B": 0.3, "C": 0.2}
    found = quietly(jl.cluster, abc(0.5, density=densities), columns=2, times=[0])
    assert found.converged
    assert_same(found.j_A_t, (0.5 - 1) * 0.5 * (0.3 - 0.2))
    assert_same(found.j_A + found.j_B + found.j_C, 0)


# The model.


def test_each_species_sweeps_and_the_totals_follow():
    gas = second_class([10, 20], density={"A": [0.1, 0.3], "B": 0.1})
    assert gas.particles.transpose("length", "rho_A").values.tolist() == [[2, 4], [4, 8]]
    assert "density={'A': [0.1, 0.3], 'B': 0.1}" in repr(gas)
    assert gas.replace(density={"A": 0.3}, length=10).particles == 4
    assert gas.replace(particles={"A": 1, "B": 1}, length=10).density == 0.2
    assert model_of(jl.exact(gas.replace(length=[5, 10], density={"B": 0.2}))) == gas.replace(
        length=[5, 10], density={"B": 0.2}
    )


def test_points_with_one_n_but_other_numbers_are_told_apart():
    first = xr.DataArray([1, 3], dims="mixture")
    found = jl.exact(second_class(particles={"A": first, "B": 4 - first}), start="block", times=[0])
    assert_same(found.j_A, first * (7 - first) / 42)
    assert_same(found.profile_B_t.sum(["t", "lane", "site"]), 4 - first)


def test_a_family_may_be_named_in_any_order():
    gas = jl.LatticeGas(length=9, species="RLT", particles={"LR": 4, "T": 2}, moves=TUMBLING)
    assert gas.replace(particles={"LR": 6}) == gas.replace(particles={"RL": 6, "T": 2})
    assert gas.replace(particles={"LR": 6}).particles == 8


def test_a_density_that_rounds_to_no_particle_is_pointed_out():
    with pytest.warns(jl.LadderWarning, match=r"density\['B'\]=0.01 rounds to no particle"):
        second_class(20, density={"A": 0.3, "B": 0.01})


def test_new_moves_drop_the_numbers_that_they_change():
    gas = second_class().replace(moves=[*SECOND_CLASS, *moves(("0", "A", 1), ("A", "0", 1))])
    assert "particles={'B': 2}" in repr(gas)
    assert_same(jl.exact(gas).density_B, 2 / 7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"species": "Ab"}, "capital letter"),
        ({"species": "AA"}, "letter of its own"),
        ({"species": "ABC", "lanes": ["a", "b", "c"]}, "at most 8"),
        ({"lanes": ["A"]}, "a lane is called A"),
        ({"species": "AC"}, r"moves\[1\].*it has a B"),
        ({"species": None, "particles": 3}, r"moves\[0\].*species='AB'"),
        ({"species": None}, "name them"),
        ({"forbid": ["11"]}, "forbid '11': it has a 1"),
        ({"particles": 4}, r"particles=\{'A': 10, 'B': 10\}"),
        ({"particles": None}, "a value for each"),
        ({"particles": {"A": 2}}, "a value for each"),
        ({"particles": {"A": 2, "B": 2, "C": 1}}, "'C' is not one"),
        ({"particles": {"A": 2, "B": -1}}, r"particles\['B'\]"),
        ({"particles": {"A": 4, "B": 4}}, "at most 7 fit"),
        ({"density": {"A": 0.2, "B": 0.2}}, "only one of them"),
        ({"particles": None, "density": {"A": 0.7, "B": 0.7}, "length": None}, "close packing"),
        ({"length": None}, "give a length"),
        ({"species": "RL", "moves": TUMBLING, "particles": {"R": 1, "L": 1}}, "only their sum"),
        ({"moves": BRIDGE, "boundary": "open"}, "leave it out"),
        ({"moves": moves(("A0", "0A", "j_A"), ("B0", "0B", 1)), "rates": {"j_A": 1}}, "results use"),
        (
            {"moves": moves(("A0", "0A", "particles_A"), ("B0", "0B", 1)), "rates": {"particles_A": 1}},
            "results use",
        ),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    good = {"length": 7, "species": "AB", "moves": SECOND_CLASS, "particles": {"A": 2, "B": 2}}
    with pytest.raises(ValueError, match=message):
        jl.LatticeGas(**good | changes)


def test_densities_that_should_fill_the_lattice_must_do_so():
    with pytest.raises(ValueError, match="leaves 1 of the 10 sites empty"):
        abc(0.5, length=10, density=dict.fromkeys("ABC", 1 / 3))


def test_what_has_no_meaning_is_refused():
    with pytest.raises(ValueError, match="keep their order"):
        simulate(second_class(), observables="tagged", lags=[1])
    with pytest.raises(ValueError, match="tells the species apart"):
        simulate(second_class(forbid=["AA"]), observables="clusters")
    with pytest.raises(ValueError, match="one kind of particle"):
        jl.equilibrium(second_class())


def test_a_model_file_has_species_and_flags_sweep_them(tmp_path, capsys):
    rows = "".join(
        f'[[moves]]\nbefore = "{x}"\nafter = "{y}"\nrate = 1\n' for x, y, _ in map(dict.values, SECOND_CLASS)
    )
    file = tmp_path / "classes.toml"
    file.write_text(f'length = 7\nspecies = "A, B"\n[particles]\nA = 2\nB = "4/2"\n{rows}')
    assert jl.LatticeGas.from_file(file) == second_class()
    assert main(["exact", "--particles", "a=1", "3", str(file), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert_same(found["j_A"], [6 / 42, 12 / 42])
    assert main(["exact", str(file), "--csv", "profile_b"]) == 0
    assert main(["exact", "lattice", "--length", "8", "--particles", "A=1"]) == 2
