"""`jaxladder reproduce`: its verdicts, its folder, and all its items on short runs."""

import itertools
import json
import math
import warnings
from functools import partial

import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread

import jaxladder as jl
from jaxladder.cli.main import main
from jaxladder.paper import lattice, runs, store
from jaxladder.paper.claims import (
    Claim,
    about,
    against_fit,
    between,
    compared,
    of_order,
    positive,
    zero_crossing,
)
from jaxladder.paper.items import ITEMS, Item
from jaxladder.paper.reproduction import reproduce
from jaxladder.paper.values import Value, place_of_peak


def from_fit(mean, error, shift=0.0, shift_error=0.0, message=""):
    """Judge a made-up fit's phi against the paper's 2.00(3)."""
    values = {"phi": mean, "phi_err": error, "phi_sensitivity": shift, "phi_sensitivity_err": shift_error}
    fit = xr.Dataset(values | {"message": message})
    judge = partial(compared, "", Value(2, 0.03))
    return against_fit(judge, fit, "phi")


def test_a_claim_says_how_far_its_fit_shifts_with_the_window():
    assert from_fit(2.02, 0.01, -0.05, 0.03).ours.endswith("(shift with the window -0.05(3))")
    assert from_fit(2.02, 0.01, math.nan, math.nan).ours.endswith("(shift with the window unknown)")


def r_star(paper, error=1):
    """Judge an r* that is 100 on our ring of 5000, and with phi = 2 it is 200 on one of 20,000."""
    return zero_crossing("", paper, Value(100, error), Value(2, 0.01), 5000, 20_000)


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        (compared("", Value(2, 0.03), Value(2.04, 0.04)), "agrees"),
        (compared("", Value(2, 0.03), Value(2.05, 0.04)), "unresolved"),
        (compared("", Value(2, 0.03), Value(2.12, 0.04)), "unresolved"),
        (compared("", Value(2, 0.03), Value(2.16, 0.04)), "differs"),
        (compared("", Value(2, 0.03), Value(2.16, 0.04), window=0.1), "unresolved"),
        (compared("", Value(1.49, 0.04), Value(1.295, 0.005), window=0.1), "unresolved"),
        (from_fit(2.02, 0.01, 0.02, 0.01), "agrees"),
        (from_fit(2.02, 0.01, -0.05, 0.03), "unresolved"),
        (from_fit(2.02, 0.01, math.nan, math.nan), "unresolved"),
        (from_fit(2, 0.01, message="poor fit"), "unresolved"),
        (from_fit(3, 0.01, message="poor fit"), "differs"),
        (r_star(70), "differs"),
        (r_star(103), "agrees"),
        (r_star(150), "unresolved"),
        (r_star(220), "unresolved"),
        (r_star(260), "differs"),
        (r_star(260, math.nan), "unresolved"),
        (between("", "", Value(1.1), 1, 1.25), "agrees"),
        (between("", "", Value(0.9), 1, 1.25), "differs"),
        (between("", "", Value(2), 1, 1.25), "differs"),
        (between("", "", Value(1.1), 1, 1.25, Value(1.1, 0.1)), "unresolved"),
        (of_order("", 1e-4, Value(1e-5)), "differs"),
        (compared("", Value(2, 0.03), Value(2, 0.3)), "unresolved"),
        (compared("", Value(2, 0.03), Value(math.nan, math.nan)), "unresolved"),
        (about("", 8, Value(8.7)), "agrees"),
        (about("", 8, Value(9.3)), "differs"),
        (about("", 8, Value(9.3)).confirmed_by(about("", 8, Value(8))), "unresolved"),
        (about("", 8, Value(9.3)).confirmed_by(about("", 8, Value(10))), "differs"),
        (positive("", "", "", Value(4, 1), Value(1)), "agrees"),
        (positive("", "", "", Value(4, 1), Value(2, 1)), "unresolved"),
        (positive("", "", "", Value(4, 1), Value(-4, 1)), "differs"),
        (positive("", "", "", Value(math.nan)), "unresolved"),
    ],
)
def test_verdicts(claim, verdict):
    assert claim.verdict == verdict


@pytest.mark.parametrize(
    ("judge", "means", "flaws"),
    [
        (from_fit, [2, 2.03, 2.055, 1.93, 2.2], [[0, 0.03, 0.3], [0, 0.04, 0.3], [0, 0.1], ["", "poor fit"]]),
        (
            lambda mean, error, window: about("", 8, Value(mean, error), window=window),
            np.arange(6, 10, 0.1),
            [[0, 0.2, 0.5, 3]] * 2,
        ),
        (lambda mean, error: between("", "", Value(mean, error), 1, 2), np.arange(0, 3, 0.1), [[0, 0.1, 1]]),
        (r_star, range(50, 300, 5), [[0, 3, 10, 100]]),
    ],
    ids=["fit", "about", "between", "r*"],
)
def test_no_flaw_of_our_value_earns_an_agreement(judge, means, flaws):
    """Each list in `flaws` runs from the best value of one of the judge's arguments to the worst."""
    verdicts = np.array([judge(*case).verdict for case in itertools.product(means, *flaws)])
    shape = [len(means)] + [len(degrees) for degrees in flaws]
    agrees = (verdicts == "agrees").reshape(shape)
    assert 0 < agrees.mean() < 1
    for flaw_axis in range(1, agrees.ndim):
        change_as_flaw_grows = np.diff(agrees.astype(int), axis=flaw_axis)
        assert change_as_flaw_grows.max() <= 0


@pytest.mark.parametrize(
    ("flaw", "verdict"),
    [
        ({}, "agrees"),
        ({"stationary": False}, "unresolved"),
        ({"errors_reliable": False}, "unresolved"),
        ({"length": 199}, "unresolved"),
    ],
)
def test_a_doubtful_run_decides_nothing(flaw, verdict):
    sound = {"stationary": True, "errors_reliable": True, "length": 200}
    run = store.with_size_judged(xr.Dataset(sound | flaw), papers_length=200)
    assert about("", 8, Value(8)).resting_on(run).verdict == verdict


@pytest.mark.parametrize("full", [False, True])
def test_which_runs_are_shorter_than_the_papers(full, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "simulate", lambda model, **_: xr.Dataset({"length": model.length}))
    results = store.Runs(tmp_path, full, seed=0, progress=False)
    shorter = {"continuum-rates"}
    if not full:
        shorter |= {"lattice-rates", "vacancies", "vacancies-long", "continuum-density", "continuum-long"}
        shorter |= {f"continuum-tail-{density}" for density in runs.CONTINUUM_TAIL_DENSITIES}
    assert {name for name in runs.all_runs(full) if not results[name].papers_size} == shorter


def test_progress_is_a_flag(tmp_path):
    with pytest.raises(ValueError, match="progress="):
        reproduce(["fig1"], out=tmp_path / "paper", progress="no")
    assert not list(tmp_path.iterdir())


def test_verdicts_of_earlier_rules_are_marked_until_they_are_judged_again(tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    earlier = {name: [["phi", "1.49(4)", "1.295(5)", "agrees"]] for name in ("table2", "mechanism")}
    (tmp_path / "claims.json").write_text(json.dumps({"quality": "quick", "seed": 0, "claims": earlier}))
    report = tmp_path / "report.md"
    report.write_text("| agrees |")
    monkeypatch.setitem(ITEMS, "fig1", Item(interrupted, "A caption"))
    with pytest.raises(KeyboardInterrupt):
        reproduce(["fig1"], out=tmp_path)
    assert "| agrees |" not in report.read_text()
    assert "items `table2 mechanism`" in report.read_text()

    reproduce(["mechanism"], out=tmp_path)
    for text in (
        "| table2 | phi | 1.49(4) | 1.295(5) | outdated |",
        "items `table2`",
        "| the paper's own errors or exact statements | 6 | 6 | 0 | 0 |",
        "| bounds or tolerances of ours | 2 | 0 | 2 | 0 |",
    ):
        assert text in report.read_text()


@pytest.mark.parametrize("wall_time", [None, 1e-6])
@pytest.mark.slow
def test_a_stored_run_goes_on_with_its_own_settings(tmp_path, wall_time):
    model = jl.Lattice(length=8, particles=3)
    options = {"ladders": 16, "time": 2000, "progress": False}
    with warnings.catch_warnings(action="ignore"):
        begun = jl.simulate(model, out=tmp_path / "holes-50.nc", wall_time=wall_time, **options)
    assert begun.finished == (wall_time is None)
    resumed = store.Runs(tmp_path, full=False, seed=0, progress=False)["holes-50"]
    xr.testing.assert_equal(resumed, jl.simulate(model, **options))
    assert not resumed.papers_size


def test_a_peak_lies_between_the_points():
    x = xr.DataArray([0.0, 1, 2, 3], dims="x")
    parabola = xr.Dataset({"y": -((x - 1.3) ** 2), "y_err": xr.full_like(x, 1e-3)}, {"x": x})
    peak = place_of_peak(parabola, "y", "x")
    assert peak.mean == pytest.approx(1.3)
    assert 3e-4 < peak.error < 1e-3


@pytest.mark.slow
def test_a_folder_gathers_its_items_and_takes_no_others_files(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "paper-quick"
    assert main(["reproduce", "mechanism"]) == 0
    assert main(["reproduce", "fig5"]) == 0
    assert "1497 with n_d=4" in capsys.readouterr().out
    report = (folder / "report.md").read_text()
    assert "| Likeliest site | L - 2, lane d | L - 2, lane d | agrees |" in report
    assert report.index("![fig5](fig5.png)") < report.index("![mechanism]")

    for line, message in (
        ("fig6", "is a sketch"),
        ("--quality full --out paper-quick", "begun with quality=quick"),
        ("--seed 1", "seed=0"),
        ("--out .", "holds other files"),
        ("--out paper-quick/report.md", "cannot use that as a folder"),
    ):
        assert main(["reproduce", *line.split()]) == 2
        assert message in capsys.readouterr().err
    (folder / "claims.json").write_text("[]")
    assert main(["reproduce"]) == 2
    assert (folder / "report.md").read_text() == report


@pytest.mark.slow
def test_every_item_works_and_short_runs_decide_nothing(tmp_path, monkeypatch):
    def briefly(model, **options):
        return jl.simulate(model, **options | {"ladders": 16, "pack": 1, "time": 200, "burn_in": 0})

    monkeypatch.setattr(store, "simulate", briefly)
    monkeypatch.setattr(lattice, "THEORY_DENSITIES", [0.1, 0.2, 0.4])
    assert main(["reproduce", "--out", str(tmp_path), "--no-progress"]) == 0
    rows_by_item = json.loads((tmp_path / "claims.json").read_text())["claims"]
    claims = {item: [Claim(*row) for row in rows] for item, rows in rows_by_item.items()}
    assert list(claims) == list(ITEMS)
    assert all(imread(tmp_path / f"{name}.png").std() > 0 for name in ITEMS)
    assert {claim.verdict for claim in claims["table1"] + claims["table2"]} == {"unresolved"}
    assert {claim.verdict for claim in claims["fig2"] + claims["fig4"]} == {"agrees"}
    ours = {claim.statement: claim.ours for claim in claims["fig7"]}
    assert ours["Columns that give R below 1/2 at density 0.4"] == "4, 5, 6, 7"
    assert ours["R - 1/2 at L=500 over L=200, density 0.2"].endswith("(shorter ring)")
