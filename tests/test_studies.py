"""The scripts in studies/, on small rings."""

import importlib
import re
from pathlib import Path

import pytest
from helpers import assert_agrees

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
