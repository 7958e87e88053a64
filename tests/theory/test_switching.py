"""`exact` with rates that change in time, and the checks of a protocol."""

import warnings

import numpy as np
import pytest
from brute_protocol import BruteProtocol, random_case

import jaxladder as jl
from jaxladder import LatticeGas, Move
from jaxladder.theory.master import switching

LADDER = jl.Lattice(length=8, particles=3)
LIGHT = {"t": [0, 1.5], "alpha": [2, 0]}
FLIPS = LatticeGas(length=2, moves=[Move("0", "1", "p"), Move("1", "0", "1 - p")], rates={"p": 0.5})


@pytest.mark.parametrize("seed", range(9))
def test_random_tables(seed):
    """The times lie at switches, within a pause, and several cycles apart. In floats, 3.3 is just below 3 x 1.1."""
    brute, start, occupancy = random_case(seed)
    times = [0, 0.2, 0.3, 0.4, 0.5, 1.1, 1.7, 3.3, 7.5]
    with warnings.catch_warnings(action="ignore", category=jl.LadderWarning):
        found = jl.exact(
            LatticeGas(**brute.model),
            start=occupancy,
            times=times,
            protocol=brute.protocol,
            period=brute.period,
            r_max=0,
        )
    expected = brute.means(start, times)
    for name in ("j", "profile"):
        np.testing.assert_allclose(found[f"{name}_t"], expected[name], atol=1e-11)


@pytest.mark.parametrize("most_dense_states", [0, 500])
def test_a_billion_cycles_end_in_the_periodic_state(most_dense_states, monkeypatch):
    """Each site's mean follows p(t) at the rate 1. It swings between 1 / (1 + e) and e / (1 + e)."""
    monkeypatch.setattr(switching, "_MOST_DENSE_STATES", most_dense_states)
    times = np.array([2, 14, 16, 2e9])
    found = jl.exact(FLIPS, times=[*times, 2e9 + 1], protocol={"t": [0, 1], "p": [1, 0]}, period=2)
    expected = [*(1 - np.exp(-times)) / (1 + np.e), np.e / (1 + np.e)]
    np.testing.assert_allclose(found.mean_density_t, expected, atol=1e-12)
    assert found.mean_density.item() == pytest.approx(0.5)


def test_a_sweep_of_the_ladder_keeps_the_rates_that_the_protocol_does_not_name():
    times = [1, 1.5, 5]
    found = jl.exact(LADDER.replace(beta=[0.2, 1]), start="block", times=times, protocol=LIGHT, period=4)
    gas = LADDER.as_gas()
    moves = [{"before": move.before, "after": move.after, "rate": move.rate} for move in gas.moves]
    table = {"length": 8, "particles": 3, "lanes": ["u", "d"], "forbid": gas.forbid, "moves": moves}
    for beta in (0.2, 1):
        brute = BruteProtocol(table | {"rates": gas.rates | {"beta": beta}}, LIGHT, 4)
        block = np.zeros((2, 8), int)
        block[[0, 1, 0], [0, 1, 2]] = 1
        start = brute.after(0, 0)[1].counts([block]).argmax()
        expected = brute.means(start, times)
        np.testing.assert_allclose((found.j_d_t + found.j_u_t).sel(beta=beta), expected["j"], atol=1e-12)
        np.testing.assert_allclose(found.profile_t.sel(beta=beta), expected["profile"], atol=1e-12)


def test_a_protocol_needs_times():
    with pytest.raises(ValueError, match=r"protocol=.*give times too"):
        jl.exact(LADDER, protocol=LIGHT)


@pytest.mark.parametrize(
    ("model", "protocol", "period", "complaint"),
    [
        (LADDER, None, 4, "period=4: there is nothing to repeat"),
        (LADDER, [0, 1], None, "protocol=.*use a dict"),
        (LADDER, {"t": [0, 1]}, None, "and some rates"),
        (LADDER, LIGHT | {"t": [1, 2]}, None, "begin with 0"),
        (LADDER, LIGHT | {"t": [0, 0]}, None, "use rising times"),
        (LADDER, LIGHT | {"t": [0, np.nan]}, None, r"protocol\['t'\]=nan"),
        (LADDER, LIGHT | {"t": range(10**12)}, None, "1 to 100,000 values"),
        (LADDER, LIGHT | {"alpha": [1]}, None, "each of the 2 times"),
        (LADDER, LIGHT | {"alpha": [1, -1]}, None, r"protocol\['alpha'\]=-1"),
        (LADDER, LIGHT | {"length": [8, 9]}, None, "no rate 'length'; use 'alpha'"),
        (LADDER.replace(drive="none"), LIGHT, None, "no move of this model has the rate 'alpha'"),
        (LADDER, LIGHT, 1.5, "period=1.5: use more than"),
        (LADDER, {"t": [0, 1e-12], "alpha": [2, 0]}, 2e-12, "period=2e-12: .* switches"),
        (LADDER.replace(alpha=[1, 2]), LIGHT, None, "the model sweeps that rate"),
        (LADDER.replace(beta=range(1, 31)), {"t": range(10**5), "alpha": 1}, None, "2,000,000 in all"),
        (FLIPS, {"t": [0, 3], "p": [1, 2]}, None, "from t=3 on, the rate '1 - p' is -1"),
    ],
)
def test_refusals(model, protocol, period, complaint):
    rates = {"protocol": protocol, "period": period}
    for method, time in ((jl.exact, {"times": 1}), (jl.relax, {"times": 1}), (jl.trajectory, {"time": 1})):
        with pytest.raises(ValueError, match=complaint):
            method(model, **time, **rates)
