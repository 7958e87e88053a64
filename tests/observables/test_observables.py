"""One snapshot of each observable, against NumPy on the same configurations."""

import jax
import numpy as np
import pytest
from helpers import (
    advance,
    compiled_program,
    lattice_observables,
    make_ensemble,
    occupancies,
    quick_only,
    rods,
    simulate_unchecked,
    snapshot,
    states,
    without_balance,
)

import jaxladder as jl
from jaxladder.run.planning.phases import Phase
from jaxladder.support.xla import x64


@pytest.mark.parametrize(
    ("length", "pack", "exclusion"),
    quick_only(
        [1, 2], [(23, 1, "full"), (23, 50, "full"), (23, 256, "on_site"), (200, 2, "full"), (901, 40, "full")]
    ),
)
def test_lattice_snapshot(length, pack, exclusion):
    """The long rings count their pairs by FFT."""
    model = jl.Lattice(length=length, particles=length // 2, exclusion=exclusion)
    ensemble = make_ensemble(model, ladders=3 * pack, pack=pack, r_max=length // 2)
    advance(ensemble, 10)
    found, n = snapshot(ensemble), occupancies(ensemble)
    expected = lattice_observables(n, np.full(len(n), 1 / len(n)))
    for name, value in {**expected, "slow": expected["S"][:2]}.items():
        np.testing.assert_allclose(
            found[name], value, rtol=1e-7 if name in ("S", "slow") else 1e-13, atol=1e-14
        )


@pytest.mark.parametrize(("pack", "bin_width"), [(1, 0.5), (24, 0.3)])
def test_continuum_snapshot(pack, bin_width):
    length = 30.5
    model = jl.Continuum(length=length, particles=[17, 40])
    ensemble = make_ensemble(model, ladders=5 * pack, pack=pack, r_max=15, bin_width=bin_width, modes=70)
    advance(ensemble, 10)
    found, (x, lane) = snapshot(ensemble), rods(ensemble)

    distance = (x[:, None, :] - x[:, :, None]) % length
    edges = np.arange(round(15 / bin_width) + 1) * bin_width
    in_lane = np.array([(lane == 0).sum(), (lane == 1).sum()]) / len(x)
    for pair, (m, n) in enumerate(((0, 0), (1, 1), (0, 1), (1, 0))):
        chosen = (lane[:, :, None] == m) & (lane[:, None, :] == n) & (distance > 0)
        counts = np.histogram(distance[chosen], edges)[0] / len(x)
        np.testing.assert_allclose(
            found["g"][pair], counts * length / bin_width / in_lane[m] / in_lane[n], rtol=1e-5
        )

    q = 2 * np.pi * np.arange(1, 71) / length
    power = abs(np.exp(1j * x[..., None] * q).sum(axis=1)) ** 2
    np.testing.assert_allclose(found["S"], power.mean(axis=0) / 17, rtol=1e-7)

    ahead = np.diff(x, axis=1, append=length) - np.where(lane == np.roll(lane, -1, axis=1), 1, 0.5)
    forward, back = (np.minimum(room, 0.5) ** 2 / 2 for room in (ahead, np.roll(ahead, 1, axis=1)))
    assert found["j_d"] == pytest.approx(
        0.8 * (np.minimum(ahead, 1) ** 2 / 2)[lane == 1].sum() / len(x) / length, rel=1e-5
    )
    assert found["j_u"] == pytest.approx(0.1 * (forward - back)[lane == 0].sum() / len(x) / length, abs=1e-8)
    assert found["R"] == pytest.approx(in_lane[0] / 17, rel=1e-14)


@pytest.mark.parametrize(("particles", "r_max"), [(17, 15), (58, 3), (58, 15), (1, 15)])
def test_the_pair_count_of_a_gpu_misses_no_pair(particles, r_max):
    """It takes many neighbours at once, and under vmap goes as far as the other pack, which is close packed."""
    model = jl.Continuum(length=30.5, particles=[particles, 60])
    ensemble = make_ensemble(model, ladders=24, pack=24, r_max=r_max, bin_width=0.5, modes=0)
    pairs, both = (
        ensemble.planners[0].spec.observables[-1],
        np.concatenate([states(ensemble, k) for k in (0, 1)]),
    )
    with x64():
        found = jax.jit(jax.vmap(lambda *pack: pairs._counts(16, *pack)))(both, np.uint32([particles, 60]))
    for point in (0, 1):
        position, lane = rods(ensemble, point)
        distance = (position[:, None] - position[:, :, None]) % 30.5
        near = (distance > 0) & (distance < r_max)
        slots = (2 * lane[:, :, None] + lane[:, None]) * 2 * r_max + (2 * distance).astype(int)
        np.testing.assert_array_equal(found[point], np.bincount(slots[near], minlength=8 * r_max))


@pytest.mark.slow
def test_counts_stay_exact_past_32_bits():
    ensemble = make_ensemble(jl.Lattice(length=1001, particles=999), ladders=1024, pack=1024)
    # All these snapshots fall in the first time block.
    endless = {0: Phase(2**40, 0, (2**40, 0), 2.0**40 * 1e5)}
    while (ticks := int(ensemble.state().ticks.item())) < 9001:
        ensemble.advance(endless, lambda _: None, lambda: True)
    counted = ensemble.state().sums[0][0, 0, :, 0, 0].sum()
    assert int(counted) == int(occupancies(ensemble)[:, 0].sum()) * ticks > 2**32


@without_balance
def test_sum_rules_hold_to_float64_accuracy():
    length, particles = 41, 15
    run = simulate_unchecked(
        jl.Lattice(length=length, particles=particles), ladders=512, time=3000, sample_every=1
    )
    lanes = {"u": run.density_u, "d": run.density_d}
    pairs = sum(run.g.sel(pair=m + n).sum() * lanes[m] * lanes[n] for m in "ud" for n in "ud") * length
    assert pairs == pytest.approx(particles * (particles - 1) / 2, rel=1e-12)
    assert 2 * run.S.sum() == pytest.approx(length - particles, rel=1e-11)


def test_xla_splits_no_snapshot_over_threads():
    """It would on a machine with several cores, and the pair count would then lose its vector code."""
    ensemble = make_ensemble(jl.Lattice(length=500, density=0.125), ladders=512, pack=512, r_max=250, modes=0)
    assert 'outer_dimension_partitions":["' not in compiled_program(ensemble.planners[0].spec).as_text()
