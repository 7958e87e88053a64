"""On random tables of the kinds that mislead, `exact` and `cluster` either agree with brute force or warn."""

import itertools

import numpy as np
import pytest
from helpers import with_warnings
from random_gases import closed_sets, hard_gas, stationary_on
from scipy import linalg
from scipy.sparse import csgraph

import jaxladder as jl


def least_decay_rate(brute):
    """Return the gap of the whole generator, without the 0 of each closed set.

    Its blocks are taken one by one, since equal eigenvalues of different blocks would cost most digits.
    """
    count, labels = csgraph.connected_components(brute.generator > 0, connection="strong")
    blocks = (brute.generator[np.ix_(labels == each, labels == each)] for each in range(count))
    rates = np.sort(np.concatenate([-np.linalg.eigvals(block).real for block in blocks]))
    return rates[len(closed_sets(brute)) :].min(initial=np.inf)


def check_exact(seed, most_cells=8):
    """Return whether the table had one stationary state to compare."""
    arguments, brute = hard_gas(seed, most_cells)
    result, messages = with_warnings(jl.exact, jl.LatticeGas(**arguments), spectrum=True)
    said = " ".join(messages)
    assert "did not converge" not in said, seed
    closed = closed_sets(brute)
    if sum(len(states) > 1 for states in closed) <= 1:
        assert result.spectral_gap.item() == pytest.approx(least_decay_rate(brute), rel=1e-5, abs=1e-13), seed
    if len(closed) > 1:
        assert "jam" in said or "splits" in said, seed
        return False
    p = stationary_on(brute, closed[0])
    np.testing.assert_allclose(result.profile, brute.means(p)["profile"], rtol=1e-7, err_msg=str(seed))
    assert abs(result.j - p @ brute.flow) <= 1e-7 * (p @ abs(brute.flow)) + 1e-15, seed
    if "h" in result:
        assert result.h.isnull().all() == (result.profile == 0).all("site").any(), seed
    return True


@pytest.mark.parametrize("seeds", [range(21), pytest.param(range(21, 210), marks=pytest.mark.slow)], ids=str)
def test_exact(seeds):
    assert sum(map(check_exact, seeds)) > len(seeds) / 2


COLUMNS = ["".join(cells) for cells in itertools.product("01", repeat=3)]
JUMPS = {f"k{before}_{after}": (before, after) for before, after in itertools.permutations(COLUMNS, 2)}


def in_every_column(brute):
    """Return a gas in which each column is a copy of a lattice of up to three cells. Its clusters are exact.

    All such gases have the same table, and differ only in their rates. So they share their compiled code.
    """
    names = ["".join(map(str, each.ravel())).ljust(3, "0") for each in brute.occupancy]
    rates = dict.fromkeys(JUMPS, 0.0)
    for (first, before), (second, after) in itertools.permutations(enumerate(names), 2):
        rates[f"k{before}_{after}"] = brute.generator[first, second]
    for unused in set(COLUMNS) - set(names):
        rates[f"k{unused}_{names[0]}"] = 1.0
    moves = [
        jl.Move(*("a:{} b:{} c:{}".format(*column) for column in jump), name) for name, jump in JUMPS.items()
    ]
    start = np.full(len(names), 1 / 8)
    start[0] += 1 - start.sum()
    return jl.LatticeGas(lanes=["a", "b", "c"], moves=moves, rates=rates), start


def end_state(brute, start):
    """Return the distribution at late times, from the chance of reaching each closed set."""
    closed = closed_sets(brute)
    transient = np.setdiff1d(np.arange(len(start)), np.concatenate(closed))
    times = linalg.solve(-brute.generator[np.ix_(transient, transient)].T, start[transient])
    arrived = start + times @ brute.generator[transient]
    return sum(arrived[states].sum() * stationary_on(brute, states) for states in closed)


def check_cluster(seed, columns=1):
    """Return whether there was a converged result to compare."""
    _, brute = hard_gas(seed, most_cells=3)
    gas, start = in_every_column(brute)
    result, messages = with_warnings(jl.cluster, gas, columns=columns)
    said = " ".join(messages)
    is_unique = len(closed_sets(brute)) == 1
    assert is_unique or "depends on the start" in said, seed
    assert result.converged == ("did not converge" not in said), seed
    if not result.converged:
        return False
    expected = np.zeros(3)
    expected[: brute.occupancy[0].size] = brute.means(end_state(brute, start))["profile"].ravel()
    found = [result[f"density_{lane}"].item() for lane in "abc"]
    np.testing.assert_allclose(found, expected, rtol=1e-5, err_msg=f"{seed} {said}")
    for lane, density in zip("abc", expected, strict=True):
        np.testing.assert_allclose(
            result.g.sel(pair=2 * lane), 1 if density else np.nan, 1e-5, err_msg=str(seed)
        )
    return not said


@pytest.mark.slow
def test_cluster():
    assert sum(map(check_cluster, range(28))) > 14
