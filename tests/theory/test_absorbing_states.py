"""Theory for gases that leave configurations for good."""

import numpy as np
import pytest

import jaxladder as jl
from jaxladder import LatticeGas, Move
from jaxladder.theory.cluster import end_states

DIMERS = LatticeGas(moves=[Move("00", "11", 1)])
ONE_WAY = {
    "lanes": ["a", "b"],
    "moves": [Move("a:10", "a:01", 1), Move("b:10", "b:01", 1), Move("a:1 b:0", "a:0 b:1", 0.01)],
}


def contact_process(infection, **size):
    births = [Move(before, "11", infection / 2) for before in ("10", "01")]
    return LatticeGas(moves=[*births, Move("1", "0", 1)], **size)


def test_the_gap_is_the_rate_of_leaving_a_lane_for_good():
    result = jl.exact(LatticeGas(length=4, particles=1, **ONE_WAY), spectrum=True)
    assert result.spectral_gap.item() == pytest.approx(0.01, rel=1e-10)
    assert result.gap_mode == 0


def test_the_gap_of_the_contact_process_is_its_rate_of_extinction():
    with pytest.warns(jl.LadderWarning, match="can jam"):
        result = jl.exact(
            contact_process(3.29785, length=8), spectrum=True, start=[[1] * 8], times=[100, 101]
        )
    assert result.spectral_gap.item() == pytest.approx(0.04130741, abs=1e-8)
    early, late = result.mean_density_t.values
    assert np.log(early / late) == pytest.approx(result.spectral_gap.item(), rel=1e-6)


@pytest.mark.slow
def test_dimers_jam_at_a_density_that_depends_on_the_start():
    with pytest.warns(jl.LadderWarning, match="depends on the start.*use start='empty'"):
        jl.cluster(DIMERS, columns=4)
    with pytest.warns(jl.LadderWarning, match="depends on the start"):
        from_empty = jl.cluster(DIMERS, columns=4, start="empty")
    assert from_empty.mean_density.item() == pytest.approx(1 - np.exp(-2), abs=1e-6)


@pytest.mark.slow
def test_a_lane_that_empties_has_no_pair_function():
    result = jl.cluster(LatticeGas(density=0.2, **ONE_WAY), columns=2)
    assert result.density_a == 0
    assert result.g.sel(pair=["aa", "ab", "ba"]).isnull().all()
    assert result.g.sel(pair="bb").item() == pytest.approx(1)


@pytest.mark.slow
def test_the_contact_process_converges_on_both_sides_of_its_threshold():
    """Pairs give the density (infection - 2) / (infection - 1) above the threshold of 2."""
    moves = [Move("10", "11", "birth"), Move("01", "11", "birth"), Move("1", "0", 1)]
    result = jl.cluster(LatticeGas(moves=moves, rates={"birth": [0.5, 2]}), columns=2)
    assert result.converged.all()
    np.testing.assert_allclose(result.mean_density, [0, 2 / 3], atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("most_probed", [5000, 8], ids=["probed itself", "probed by a narrower one"])
def test_a_gas_with_two_stable_states_says_so(most_probed, monkeypatch):
    """A birth needs two parents, so a sparse gas dies out. A dense one lives if births are fast."""
    monkeypatch.setattr(end_states, "_MOST_PROBED_CONFIGURATIONS", most_probed)
    moves = [Move("110", "111", "birth"), Move("011", "111", "birth"), Move("1", "0", 1)]
    moves += [Move("10", "01", 50), Move("01", "10", 50)]
    with pytest.warns(jl.LadderWarning, match=r"different starts.*1 of 2 points \(birth=3"):
        result = jl.cluster(LatticeGas(moves=moves, rates={"birth": [0.5, 3]}), columns=4)
    assert result.mean_density.sel(birth=0.5) == 0
    assert result.mean_density.sel(birth=3) > 0.5
