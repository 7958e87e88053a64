"""Gaps and clusters."""

import numpy as np
import pytest
from helpers import BruteForce, advance, assert_agrees, make_ensemble, occupancies, rods, simulate, snapshot

import jaxladder as jl

NAMES = ["gaps", "clusters"]


def spacings(positions, lanes, length):
    """One ladder's gaps and cluster sizes, from its rising positions."""
    gaps = np.diff(positions, append=positions[0] + length)
    continuous = positions.dtype.kind == "f"
    least = np.where(lanes == np.roll(lanes, -1), 2, 1) / (2 if continuous else 1)
    ends = np.flatnonzero(gaps - least >= 1)
    return gaps, np.diff(ends, append=ends[0] + len(gaps)) if len(ends) else np.array([len(gaps)])


def of_occupancy(occupancy):
    positions, lanes = np.nonzero(occupancy.T)
    return spacings(positions, lanes, occupancy.shape[1])


@pytest.mark.parametrize(
    ("kind", "length", "particles", "pack"),
    [(jl.Lattice, 23, [1, 9, 21], 40), (jl.Continuum, 20.5, [1, 9, 30], 7)],
)
def test_a_snapshot_counts_what_the_ladders_hold(kind, length, particles, pack):
    model = kind(length=length, particles=particles)
    ensemble = make_ensemble(model, ladders=3 * pack, pack=pack, r_max=6, modes=0, observables=NAMES)
    advance(ensemble, 10)
    for point, count in enumerate(particles):
        if kind is jl.Lattice:
            ladders, edges = map(of_occupancy, occupancies(ensemble, point)), np.arange(0.5, 7)
        else:
            ladders = (spacings(*each, length) for each in zip(*rods(ensemble, point), strict=True))
            edges = np.arange(25) / 4
        gaps, sizes = map(np.concatenate, zip(*ladders, strict=True))
        found = snapshot(ensemble, point)
        np.testing.assert_allclose(found["p_gap"], np.histogram(gaps, edges)[0] / np.diff(edges) / len(gaps))
        np.testing.assert_allclose(
            found["p_cluster"], np.bincount(sizes - 1, minlength=max(particles)) / len(sizes)
        )
        assert sizes.sum() == 3 * pack * count


def test_a_small_lattice_has_the_exact_distributions():
    truth = BruteForce(9, 4)
    gaps, sizes = zip(*map(of_occupancy, truth.occupancy), strict=True)
    p_gap, clusters = (
        truth.stationary() @ [np.bincount(n, minlength=9)[1:5] for n in each] for each in (gaps, sizes)
    )
    run = simulate(
        jl.Lattice(length=9, particles=4),
        observables=NAMES,
        modes=0,
        time=1000,
        sample_every=4,
    )
    assert_agrees(run, "p_gap", p_gap / 4)
    assert_agrees(run, "p_cluster", clusters / clusters.sum())
    assert run.p_cluster_err.max() < 1e-3


@pytest.mark.slow
def test_two_undriven_rods_have_the_uniform_distributions():
    """The gap is uniform on [1/2, L - 1/2] in different lanes, and on [1, L - 1] in the same."""
    model = jl.Continuum(length=8, particles=2, drive="none", gamma=1)
    run = simulate(model, observables=NAMES, bin_width=0.5, modes=0, time=5000, sample_every=10)
    assert_agrees(run, "p_gap", np.array([0, 1, 2, 2, 2, 2, 2, 2]) / 13)
    together = 4 / 13
    assert_agrees(run, "p_cluster", np.array([2 * (1 - together), together]) / (2 - together))
    assert run.p_gap_err.max() < 1e-3
