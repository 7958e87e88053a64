"""The scripts in studies/, on small rings."""

import importlib
import re
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from helpers import assert_agrees
from scipy import integrate

import jaxladder as jl

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxladder.LadderWarning")]


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "studies")
    return importlib.import_module


def test_the_undriven_lattice_has_the_dynamic_exponent_2(script, tmp_path, monkeypatch):
    dynamics = script("dynamics")
    monkeypatch.setattr(dynamics, "SERIES", [dynamics.Series(jl.Lattice, 0.25, "none", (32, 48, 64), 0.09)])
    dynamics.main(script("folder").Folder(tmp_path))
    exponent = re.search(r"\| ([12]\.\d+)\(\d+\) \| yes", (tmp_path / "report.md").read_text())
    assert abs(float(exponent[1]) - 2) < 0.05
    assert (tmp_path / "dynamics.png").exists()


def test_the_tail_study_reports_and_then_only_reads_its_runs(script, tmp_path, monkeypatch):
    tails, folder = script("tails"), script("folder").Folder(tmp_path)
    monkeypatch.setattr(
        tails, "CONTINUUM", {0.15: [tails.Ring(n, 16, 8, 2e4, 4e4, n // 2) for n in (120, 240)]}
    )
    monkeypatch.setattr(
        tails, "LATTICE", {0.125: [tails.Ring(n, 16, 512, 2e3, 1e4, n // 2) for n in (80, 160)]}
    )
    monkeypatch.setattr(tails, "CONTROL", (0.4, tails.Ring(200, 16, 32, 0, 1e3, 100)))
    tails.main(folder)
    report, written = (tmp_path / "report.md").read_text(), [each.stat() for each in tmp_path.glob("runs/*")]
    assert report.count("| lattice, 0.125 |") == report.count("| continuum, 0.15 |") == 4
    assert len(list(tmp_path.glob("*.png"))) == 2
    tails.main(folder)
    assert (tmp_path / "report.md").read_text() == report
    assert [each.stat().st_mtime_ns for each in tmp_path.glob("runs/*")] == [
        each.st_mtime_ns for each in written
    ]


def test_kpz_theory_gives_the_shift_of_the_current(script, tmp_path, monkeypatch):
    kpz, lengths = script("kpz"), (16, 32, 64, 128)
    monkeypatch.setattr(kpz, "COLUMNS", 6)
    monkeypatch.setattr(
        kpz, "CASES", [kpz.Case(kpz.Series(jl.Lattice, 0.25, "half", lengths, 0.8), lengths, 1e4)]
    )
    kpz.main(script("folder").Folder(tmp_path))
    ratio = re.search(r"\| ([\d.]+)\(\d+\) \|\n", (tmp_path / "kpz.md").read_text())
    assert abs(float(ratio[1]) - 1) < 0.05


def test_the_strip_of_two_lanes_is_the_ladder(script, tmp_path, monkeypatch):
    strips = script("strips")
    small = {"LADDERS": 16384, "DENSITIES": [0.125], "TAIL_LENGTH": 64, "TAIL_BURN_IN": 1e3, "COLUMNS": 4}
    small |= {
        "MIGRATION": {"length": 12, "burn_in": 200, "time": 4e4},
        "TAIL_TIMES": {2: 1e3},
        "DRIVE_TIMES": {0: 1e3},
    }
    for name, value in small.items():
        monkeypatch.setattr(strips, name, value)
    strips.main(script("folder").Folder(tmp_path))
    migration = jl.derive(strips.migration, tmp_path / "runs" / "migration-2.nc")
    expected = 200 * (2 * jl.exact(jl.Lattice(length=12, particles=3)).R - 1)
    assert_agrees(migration, "walls", expected, error_below=0.1)
    assert (tmp_path / "strips.png").exists()


def test_the_amplitude_is_that_of_an_inverse_square_whatever_the_offset(script):
    r = np.arange(1, 129)
    images = sum(1 / (r + 256.0 * lap) ** 2 for lap in range(-2000, 2001))
    alternation = 1e-3 * (-1) ** r * np.exp(-r / 8)
    run = xr.Dataset({"h": ("r", 0.2 * images - 0.01 + alternation)}, coords={"r": r, "length": 256})
    assert script("amplitude").amplitudes(run) == pytest.approx({"near": 0.2, "far": 0.2}, rel=1e-3)


def test_a_linear_fit_has_the_errors_and_misfit_of_numpy(script):
    x, errors = np.arange(6.0), np.linspace(0.1, 0.5, 6)
    fit = script("fitting").linear_fit([x, x**0], np.sin(x), errors)
    line, covariance = np.polyfit(x, np.sin(x), 1, w=1 / errors, cov="unscaled")
    np.testing.assert_allclose(fit.coefficients, line)
    np.testing.assert_allclose(fit.errors**2, np.diag(covariance))
    assert fit.chi2 == pytest.approx((((np.polyval(line, x) - np.sin(x)) / errors) ** 2).sum())
    assert fit.freedom == 4


def test_the_bias_study_finds_the_growth_of_the_master_equation(script, tmp_path, monkeypatch):
    bias = script("bias")
    model = jl.Lattice(length=12, particles=3, bias=[0, 0.4, 0.6, 0.8, 1])
    series = bias.Series("lattice", model, 200, 1e4, seed=1)
    small = {"SERIES": [series], "LONGER_RING": series._replace(name="again"), "COLUMNS": 4}
    for name, value in (small | {"EXACT_RING": {"length": 12, "particles": 3}}).items():
        monkeypatch.setattr(bias, name, value)
    monkeypatch.setattr(script("amplitude"), "WINDOWS", {"near": (1, 3), "far": (2, 4)})
    bias.main(script("folder").Folder(tmp_path))

    # Without a bias R is not sharpened by the balance of lane changes, and is too noisy to test.
    b = np.array([0.4, 0.6, 0.8, 1])
    found = jl.derive(bias.effects, tmp_path / "runs" / "bias-1.nc")
    expected = bias.effects(jl.exact(model.replace(bias=b)))
    for name, values in expected.items():
        assert_agrees(found, name, values, error_below=0.03 * abs(values).max().item(), bias=b)
    _, c2 = np.polyfit(b**2, expected["excess"] / b**2, 1, w=b**2)
    reported = re.search(r"R - 1/2 \| 1 \| ([\d.]+)\(", (tmp_path / "report.md").read_text())
    assert float(reported[1]) == pytest.approx(c2, rel=0.05)
    assert (tmp_path / "bias.png").exists()


def test_the_three_point_function_is_a_sum_over_triples_of_particles(script):
    sites = np.array([0, 2, 3, 7])
    occupancy = np.zeros((2, 12), int)
    occupancy[[0, 0, 1, 0], sites] = 1
    x, y, z = np.meshgrid(sites, sites, sites)
    q = 2 * np.pi / 12 * np.array([1, 2, 3])
    expected = [[np.exp(1j * (q1 * (x - z) + q2 * (y - z))).sum() / 4 for q2 in q] for q1 in q]
    observable = script("three_point").observable(12, modes=3)
    np.testing.assert_allclose(observable.function(jnp.asarray(occupancy)), expected, atol=1e-5)
    np.testing.assert_allclose(observable.coords["q1"], q)


def test_the_compressibility_and_curvature_of_the_uniform_measure(script, monkeypatch):
    origin = script("origin")
    monkeypatch.setattr(origin, "COLUMNS", 4)
    curvature, compressibility = origin.curvature_and_compressibility(0.125, {"drive": "both"})
    n = 0.25 + 1e-3 * np.array([-1, 0, 1])
    w = np.hypot(n, 1 - n)
    current = 2 / 3 * n * (w - n) / (1 - n)
    assert curvature == pytest.approx(np.diff(current, 2).item() / 1e-6, rel=1e-3)
    assert compressibility == pytest.approx((n * (1 - n) * w)[1])


def test_the_predicted_amplitude_follows_from_the_balance_of_a_wave(script):
    c, d, curvature, n, diffusion = -0.3, 0.7, -0.6, 0.25, 0.4

    def long_range(q1, q2):
        return c * q1 * q2 * (q1 + q2) / (q1**2 + q1 * q2 + q2**2)

    q1, q2 = (xr.DataArray(q := 0.05 * np.arange(1, 9), coords={name: q}) for name in ("q1", "q2"))
    odd = long_range(q1, q2) + d * q1 * q2 * (q1 + q2)
    made_up = xr.Dataset({"T_imag": odd.where(q1 + q2 < 0.32, 1), "T_imag_err": xr.ones_like(odd)})
    np.testing.assert_allclose(script("three_point").fit_imaginary_part(made_up, 0.32).coefficients, [c, d])

    # At large k the integrand tends to -c q, which adds only a constant to S.
    q = 0.1
    integral = integrate.quad(lambda k: long_range(k, q - k) + c * q, -np.inf, np.inf)[0] / (2 * np.pi)
    change_of_s = -curvature * integral / (2 * diffusion * q)
    predicted = script("origin").predicted_amplitude(c, curvature, n, diffusion)
    assert predicted == pytest.approx(-change_of_s / (np.pi * n * q))


def test_the_origin_study_finds_an_odd_three_point_function_only_with_the_drive(
    script, tmp_path, monkeypatch
):
    origin = script("origin")
    small = {
        "BY_DENSITY": [origin.Case(0.125, {}, 128, 3e3, 1e4, seed=1)],
        "BY_RATES": [],
        "WAVE_RUN": origin.WAVE_RUN | {"burn_in": 3e3},
        "THREE_POINT_TIME": 4e3,
        "COLUMNS": 4,
    }
    for name, value in small.items():
        monkeypatch.setattr(origin, name, value)
    folder = script("folder").Folder(tmp_path)
    origin.main(folder)
    assert_agrees(jl.load(tmp_path / "runs" / "three-point-1-none.nc"), "T_imag", 0, error_below=0.03)
    driven = script("three_point").fit_imaginary_part(
        jl.load(tmp_path / "runs" / "three-point-1-half.nc"), 0.4
    )
    assert driven.coefficients[0] < -5 * driven.errors[0]
    assert (tmp_path / "tails-origin.png").exists()
