import numpy as np
import pytest
import xarray as xr
from helpers import BruteForce, moments

import jaxladder as jl

CASES = [
    {"length": 6, "particles": 2},
    {"length": 8, "particles": 3, "alpha": 2, "beta": 0.05, "gamma": 1},
    {"length": 7, "particles": 6},
    {"length": 9, "particles": 3, "drive": "none"},
    {"length": 6, "particles": 3, "exclusion": "on_site", "drive": "both"},
]


def by_momentum(truth, k):
    """The generator on all functions of momentum 2 pi k / L, found by projection."""
    number = {row.tobytes(): index for index, row in enumerate(truth.occupancy)}
    projector = np.zeros(truth.generator.shape, complex)
    for shift in range(truth.length):
        moved = [number[row.tobytes()] for row in np.roll(truth.occupancy, shift, axis=-1)]
        projector[np.arange(len(moved)), moved] += (
            np.exp(-2j * np.pi * k * shift / truth.length) / truth.length
        )
    weights, vectors = np.linalg.eigh(projector)
    basis = vectors[:, weights > 0.5]
    return basis.conj().T @ truth.generator @ basis


def tilted(truth, s):
    generator = np.diag(truth.generator.diagonal())
    for move in truth.moves:
        generator[move.before, move.after] += move.rate * np.exp(s * move.step / truth.length)
    return generator


@pytest.mark.parametrize("case", CASES)
def test_the_slowest_modes_are_those_of_the_whole_generator(case):
    truth = BruteForce(**case)
    found = jl.exact(jl.Lattice(**case), spectrum=True)
    assert found.spectral_gap == pytest.approx(np.sort(-np.linalg.eigvals(truth.generator).real)[1], rel=1e-8)
    for k in range(1, truth.length // 2 + 1):
        values = np.linalg.eigvals(by_momentum(truth, k))
        ours = -found.decay_rate.values[k - 1] + 1j * found.frequency.values[k - 1]
        assert ours.real == pytest.approx(values.real.max(), rel=1e-7)
        assert abs(values - ours).min() < 1e-7


def test_the_gap_is_a_density_wave_unless_lanes_change_slowly():
    found = jl.exact(jl.Lattice(length=10, particles=3, beta=[1 / 3, 1e-3]), spectrum=True, r_max=0)
    assert found.gap_mode.values.tolist() == [1, 0]
    assert found.spectral_gap[0] == found.decay_rate[0, 0]
    assert found.spectral_gap[1] < 0.1 * found.decay_rate[1].min()
    assert found.frequency[0, 0] > 0


@pytest.mark.parametrize("case", CASES)
def test_the_generating_function_is_that_of_the_whole_generator(case):
    truth = BruteForce(**case)
    tilts = [-8, -0.5, 0, 3]
    found = jl.exact(jl.Lattice(**case), tilt=tilts)
    expected = [np.linalg.eigvals(tilted(truth, s)).real.max() for s in tilts]
    np.testing.assert_allclose(found.cgf, expected, atol=1e-10)
    late = 25 / jl.exact(jl.Lattice(**case), spectrum=True).spectral_gap.item()
    jumps = [(move.before, move.after, move.rate, move.step / truth.length) for move in truth.moves]
    _, variance = moments(jumps, truth.stationary(), [late, late + 10])
    assert found.Q_variance_rate == pytest.approx(np.diff(variance)[0] / 10, rel=1e-6)


def test_one_particle():
    alpha, beta, gamma, length = 0.9, 0.2, 0.4, 40
    model = jl.Lattice(length=length, particles=1, alpha=alpha, beta=beta, gamma=gamma)
    found = jl.exact(model, spectrum=True, tilt=np.linspace(-50, 50, 5))

    def greater_root(z):
        u = 2 * gamma * (np.cosh(z) - 1)
        d = alpha * np.expm1(z)
        return (u + d) / 2 - beta + np.sqrt(((u - d) / 2) ** 2 + beta**2)

    np.testing.assert_allclose(found.cgf, greater_root(found.tilt / length), atol=1e-12)
    np.testing.assert_allclose(found.decay_rate, -greater_root(1j * found.q.values).real, atol=1e-12)
    assert found.frequency[0] == pytest.approx(greater_root(2j * np.pi / length).imag)
    assert found.Q_variance_rate * length**2 == pytest.approx(gamma + alpha / 2 + alpha**2 / (4 * beta))


@pytest.mark.parametrize("rates", [{}, {"alpha": 5, "beta": 0.2, "gamma": 0.05}])
@pytest.mark.slow
def test_the_sparse_solver_finds_what_the_dense_one_does(rates, monkeypatch):
    model = jl.Lattice(length=12, particles=4, **rates)
    options = {"spectrum": True, "tilt": [-20, 0, 1, 60]}
    found = jl.exact(model, **options)
    assert found.classes > jl.theory.master.eigenvalues._MOST_DENSE
    monkeypatch.setattr("jaxladder.theory.master.eigenvalues._MOST_DENSE", 10_000)
    xr.testing.assert_allclose(found, jl.exact(model, **options), rtol=1e-8, atol=1e-10)


def test_the_dense_solver_takes_over_where_arpack_stalls(monkeypatch):
    model = jl.Lattice(length=10, particles=4, alpha=1, beta=1e-6, gamma=1e-6)
    found = jl.exact(model, spectrum=True, tilt=1)
    assert found.classes > jl.theory.master.eigenvalues._MOST_DENSE
    monkeypatch.setattr("jaxladder.theory.master.eigenvalues._MOST_DENSE", 10_000)
    xr.testing.assert_allclose(found, jl.exact(model, spectrum=True, tilt=1), rtol=1e-6, atol=1e-12)


def test_the_first_derivative_is_the_current_and_rates_only_set_the_unit():
    slow = 1e-20
    found = jl.exact(jl.Lattice(length=12, particles=4), tilt=[-1e-3, 1e-3], spectrum=True)
    assert found.cgf.diff("tilt").item() / 2e-3 == pytest.approx((found.j_d + found.j_u).item(), rel=1e-6)
    model = jl.Lattice(length=12, particles=4, alpha=2 / 3 * slow, beta=slow / 3, gamma=slow / 3)
    scaled = jl.exact(model, tilt=1e-3, spectrum=True)
    for name in ("spectral_gap", "Q_variance_rate"):
        assert scaled[name].item() / slow == pytest.approx(found[name].item())


def test_a_sweep_is_saved_and_has_nan_where_no_state_is_singled_out(tmp_path):
    with pytest.warns(jl.LadderWarning, match="closed components"):
        found = jl.exact(
            jl.Lattice(length=[6, 8], particles=2, beta=[0, 1]), spectrum=True, tilt=1, out=tmp_path / "a.nc"
        )
    xr.testing.assert_identical(found, jl.load(tmp_path / "a.nc"))
    for name in ("spectral_gap", "gap_mode", "cgf", "Q_variance_rate"):
        assert found[name].sel(beta=0).isnull().all()
        assert found[name].sel(beta=1).notnull().all()


def test_a_solver_that_fails_is_reported(monkeypatch):
    monkeypatch.setattr("jaxladder.theory.master.eigenvalues._RESTARTS", 1)
    monkeypatch.setattr("jaxladder.theory.master.markov.DENSE_IF_NEEDED", 0)
    with pytest.warns(jl.LadderWarning, match="did not converge"):
        assert jl.exact(jl.Lattice(length=14, particles=4), spectrum=True).spectral_gap.isnull()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tilt": [0, 100]}, "tilt=100: use a number from -30 to 30"),
        ({"tilt": np.nan}, "tilt=nan"),
        ({"tilt": "1"}, "tilt='1'"),
        ({"tilt": []}, "use 1 to 10,000 values"),
        ({"tilt": range(10**30)}, "use 1 to 10,000 values"),
        ({"spectrum": 3}, "use True or False"),
        ({"details": "no"}, "details='no': use True or False"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        jl.exact(jl.Lattice(length=6, particles=2), **options)
