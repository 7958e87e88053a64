"""`jaxladder reproduce`: its verdicts, its folder, and all its items on short runs."""

import json
import math

import pytest
import xarray as xr
from matplotlib.image import imread

import jaxladder as jl
from jaxladder.cli.main import main
from jaxladder.paper import runs
from jaxladder.paper.claims import Value, about, compared, peak, positive
from jaxladder.paper.reproduction import ITEMS


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        (compared("", Value(2, 0.03), Value(2.09, 0.04)), "agrees"),
        (compared("", Value(2, 0.03), Value(2.12, 0.04)), "unresolved"),
        (compared("", Value(2, 0.03), Value(2.16, 0.04)), "differs"),
        (compared("", Value(2, 0.03), Value(2.16, 0.04), window=0.1), "agrees"),
        (compared("", Value(2, 0.03), Value(2, 0.3)), "unresolved"),
        (compared("", Value(2, 0.03), Value(math.nan, math.nan)), "unresolved"),
        (about("", 8, Value(8.7)), "agrees"),
        (about("", 8, Value(9.3)), "differs"),
        (about("", 8, Value(9.3)).beside(about("", 8, Value(8))), "unresolved"),
        (about("", 8, Value(9.3)).beside(about("", 8, Value(10))), "differs"),
        (positive("", "", "", Value(4, 1), Value(1)), "agrees"),
        (positive("", "", "", Value(4, 1), Value(2, 1)), "unresolved"),
        (positive("", "", "", Value(4, 1), Value(-4, 1)), "differs"),
        (positive("", "", "", Value(math.nan)), "unresolved"),
    ],
)
def test_verdicts(claim, verdict):
    assert claim.verdict == verdict


@pytest.mark.parametrize(("stationary", "papers_size"), [(False, True), (True, False)])
def test_a_doubtful_run_decides_nothing(stationary, papers_size):
    run = xr.Dataset({"stationary": stationary}, attrs={"papers_size": papers_size})
    assert about("", 8, Value(8)).resting_on(run).verdict == "unresolved"


def test_a_peak_lies_between_the_points():
    x = xr.DataArray([0.0, 1, 2, 3], dims="x")
    top = peak(xr.Dataset({"y": -((x - 1.3) ** 2), "y_err": 0 * x + 1e-3}, {"x": x}), "y", "x")
    assert top.mean == pytest.approx(1.3)
    assert 3e-4 < top.error < 1e-3


@pytest.mark.slow
def test_a_folder_gathers_its_items_and_takes_no_others_files(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "paper-quick"
    assert main(["reproduce", "mechanism"]) == main(["reproduce", "fig5"]) == 0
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

    monkeypatch.setattr(runs, "simulate", briefly)
    assert main(["reproduce", "--out", str(tmp_path), "--no-progress"]) == 0
    claims = json.loads((tmp_path / "claims.json").read_text())["claims"]
    assert list(claims) == list(ITEMS)
    assert all(imread(tmp_path / f"{name}.png").std() > 0 for name in ITEMS)
    assert {verdict for *_, verdict in claims["table1"] + claims["table2"]} == {"unresolved"}
    assert {verdict for *_, verdict in claims["fig2"] + claims["fig4"]} == {"agrees"}
