"""The commands, from the typed line to what they print and save."""

import io
import json
import re
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from helpers import FILES, as_process, made_up, simulate_unchecked
from matplotlib.image import imread

import jaxladder as jl
from jaxladder.cli.main import main
from jaxladder.plots import overview
from jaxladder.results import storage
from jaxladder.results.csv_text import as_csv
from jaxladder.results.notation import with_error
from jaxladder.support.variable_table import VARIABLES

SMALL = "simulate lattice --length 12 --ladders 512 --time 1e3"


def assert_panels(panels, names):
    for axes, name in zip(panels, names, strict=True):
        assert axes.get_ylabel().startswith(VARIABLES[name].symbol or name)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.502987, 2.1e-5, "0.50299(2)"),
        (0.502987, 1.4e-5, "0.502987(14)"),
        (0.502987, 9.7e-5, "0.50299(10)"),
        (-0.0312, 0.004, "-0.031(4)"),
        (-0.0001, 0.004, "0.000(4)"),
        (1234.5, 56, "1234(56)"),
        (3.21e-9, 4e-11, "3.21(4)e-9"),
        (0.5, 0, "0.5"),
        (np.nan, np.nan, "nan"),
    ],
)
def test_notation(value, error, text):
    assert with_error(value, error) == text


def test_table_file_and_picture(command):
    code, out, err = command(f"{SMALL} --particles 3 --out run.nc")
    run = jl.load("run.nc")
    assert code == 0
    first = run.sel(pair="du", r=1).isel(q=0)
    for name in ("R", "j_u", "g", "h", "S"):
        assert with_error(first[name].item(), first[f"{name}_err"].item()) in out
    assert re.search(r"100%.*left\n$", err)
    assert not re.search("[\r\x1b]", err)
    assert command("show run.nc") == (0, out, "")

    assert command("plot run.nc")[:2] == (0, "run.png\n")
    assert imread("run.png").std() > 0
    assert command("plot run.nc").code == 2
    assert command("plot run.nc --overwrite").code == 0
    assert command("plot run.nc --out run.nc --overwrite").code == 2
    assert command(f"{SMALL} --particles 3 --seed 1 --out run.nc").code == 2
    xr.testing.assert_identical(run, jl.load("run.nc"))


def test_json_holds_what_python_gives(command):
    code, out, err = command(
        f"{SMALL} --particles 3 4 --alpha 0.1:0.5:3 --beta 2/3 --seed 7 --json --no-progress"
    )
    model = jl.Lattice(length=12, particles=[3, 4], alpha=[0.1, 0.3, 0.5], beta=2 / 3)
    run = jl.simulate(model, ladders=512, time=1000, seed=7, progress=False)
    content = json.loads(out)
    assert (code, err) == (0, "")
    assert content["dims"]["g"] == ["particles", "alpha", "pair", "r"]
    assert content["attrs"]["seed"] == 7
    for name in ("alpha", "R", "R_err", "g", "S_err", "stationary"):
        assert content[name] == run[name].values.tolist()


def test_a_sweep_has_a_row_per_point_and_warns_on_stderr(command):
    code, out, err = command(f"{SMALL} --particles 3 4 --beta 0 1 --burn-in 100")
    assert code == 0
    assert len(re.findall(r"^[34] +0\.\d+ +[01] +0\.\d+\(", out, re.MULTILINE)) == 4
    assert "warning: with beta=0" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--density 0,5", "comma is ambiguous"),
        ("--density 0.6", "density=0.6"),
        ("--density 0.1:0.4", "first:last:count"),
        ("--density 0.1:0.4:1e12", "first:last:count"),
        ("--density 0.2 --alpha 1/0", "'1/0': use a number"),
        ("--density 0.2 --alpha -1/3", "alpha=-0.33"),
        ("--density 0.2 --alpha nan", "alpha=nan"),
        ("--density 0.2 --r-max 7", "r_max=7"),
        ("--density 0.2 --out missing/run.nc", "does not exist"),
        ("--density 0.2 --csv p_gap", "add --observables gaps"),
        ("--density 0.2 --csv jd", "did you mean j_d?"),
        ("", "density or particles"),
    ],
)
def test_bad_input_exits_2(command, flags, message):
    code, out, err = command(f"{SMALL} {flags}")
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.slow
def test_ctrl_c_ends_a_long_run_cleanly(tmp_path):
    line = f"{SMALL} --particles 3 --time 1e12 --burn-in 0"
    with subprocess.Popen(as_process(line), stderr=subprocess.PIPE, cwd=tmp_path) as process:
        try:
            seen = b""
            while b"measuring" not in seen and process.poll() is None:
                seen += process.stderr.read1()
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
            assert b"Traceback" not in process.stderr.read()
        finally:
            process.kill()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("sweep", "r_max", "names"),
    [
        ({}, 6, ["g", "h", "S"]),
        ({}, 0, ["R", "j_d", "j_u"]),
        ({"alpha": [1]}, 6, ["g", "h", "S"]),
        ({"alpha": [1, 2, 3], "beta": [1, 2, 3]}, 6, ["R", "j_d", "j_u", "g", "h", "S"]),
        ({"alpha": xr.DataArray([1, 2], coords={r"$\no$": [r"$\such$", "macro"]})}, 0, ["R", "j_d", "j_u"]),
    ],
)
def test_the_overview_draws_what_was_measured(sweep, r_max, names):
    run = simulate_unchecked(jl.Lattice(length=12, particles=3, **sweep), ladders=512, time=50, r_max=r_max)
    figure = overview(run)
    figure.draw_without_rendering()
    assert_panels(figure.axes, names)
    if r_max:
        drawn = {tuple(line.get_ydata()) for line in figure.axes[-1].lines}
        assert drawn >= set(map(tuple, run.S.values.reshape(-1, 6)))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("exact --length 12 --particles 3 --alpha 2 --beta 1 --gamma 1 --details", "0.5026510793"),
        ("exact lattice --length 10 12 --particles 3 4", "0.5026510793"),
        ("cluster --density 0.17 0.4 --columns 4", "0.503475903"),
        ("cluster --density 0.17 --columns 2 --times 0:2:3", "j_u_t"),
        ("optimise --density 0.17 --observable j_d --bounds alpha=0.1:2 --columns 3", "alpha=2,"),
        ("equilibrium --density 0.25", "1.656854249"),
        ("equilibrium continuum --length 20 --density 0.1 --r-max 2 --bin-width 1", "g_du"),
        ("pinned-pair --alpha 2 --beta 1 --gamma 1", "0.6  0.6"),
        ("pinned-pair --length 5:9:5", "0.6666666667"),
    ],
)
@pytest.mark.slow
def test_theory_commands(command, line, expected):
    code, out, err = command(f"{line} --out run.nc")
    assert (code, err) == (0, "")
    assert expected in out
    assert json.loads(command(f"{line} --json").out)["R"] == jl.load("run.nc").R.values.tolist()
    assert command("show run.nc") == (0, out, "")
    assert jl.table("run.nc").R.tolist() == jl.load("run.nc").R.values.ravel().tolist()
    overview(jl.load("run.nc")).draw_without_rendering()


@pytest.mark.slow
def test_an_unfinished_run_is_drawn_once_a_point_has_estimates():
    run = simulate_unchecked(jl.Lattice(length=12, particles=[3, 4]), time=200).assign_attrs(finished=0)
    measured = ["R", "j_d", "j_u", "g", "h", "S"]
    overview(run.assign(run[measured].where(run.particles == 3))).savefig(io.BytesIO())
    with pytest.raises(ValueError, match="no estimates to draw yet"):
        overview(run.assign(run[measured].where(False)))


@pytest.mark.slow
def test_configurations_pass_between_commands(command):
    model = "lattice --length 12 --particles 3"
    assert command(f"trajectory {model} --time 5 --burn-in 0 --out path.nc").code == 0
    assert command("plot path.nc")[:2] == (0, "path.png\n")
    assert jl.table("path.nc").groupby("t").occupancy.sum().tolist() == [3] * 6
    code, out, _ = command(
        f"{SMALL} --particles 3 --start path.nc --final --observables mobility --out run.nc"
    )
    run = jl.load("run.nc")
    assert code == 0
    assert with_error(run.mobile_vacancies_d.item(), run.mobile_vacancies_d_err.item()) in out
    first = json.loads(command(f"trajectory {model} --time 1 --start run.nc --json").out)["occupancy"][0][0]
    assert first == run.occupancy[0].values.tolist()


@pytest.mark.slow
def test_lags_and_spectra_are_shown_and_drawn(command):
    flags = (
        "--particles 4 --observables clusters dynamic_structure integrated_current --lags 1 5:15:3 --r-max 2"
    )
    code, out, _ = command(f"{SMALL} {flags} --out run.nc")
    assert code == 0
    assert re.search(
        r"^lag +Q +Q_variance +Q_point_variance\n0 .*\n1 .*\n5 .*\n10 .*\n15 ", out, re.MULTILINE
    )
    assert_panels(overview(jl.load("run.nc")).axes[-3:], ["p_cluster", "S_abs", "Q_variance"])

    code, out, _ = command("exact --length 8 --particles 3 --spectrum --tilt -1 1 --out exact.nc")
    assert code == 0
    assert f"{jl.load('exact.nc').spectral_gap.item():.10g}" in out
    assert re.search(r"^tilt +cgf\n-1 ", out, re.MULTILINE)
    assert command("plot exact.nc").code == 0


def test_fit(command):
    run, _ = made_up(lambda r: 0.2 / r**2, 1e-6)
    run.assign_attrs(format_version=2, jaxladder_version=jl.__version__).to_netcdf("run.nc")
    fit = jl.fit_tail(run, r_min=6, r_max=40)
    code, out, err = command("fit run.nc --r-min 6 --r-max 40 --out fit.nc")
    assert (code, err) == (0, "")
    assert with_error(fit.phi.item(), fit.phi_err.item()) in out
    assert command("plot fit.nc")[:2] == (0, "fit.png\n")
    code, out, err = command("fit run.nc --form paper --json")
    assert (code, json.loads(out)["phi"]) == (0, [None])
    assert "no fit" in err
    assert command("fit fit.nc").code == 2


@pytest.mark.parametrize("flags", ["", "--json", "--csv", "--csv s"])
def test_show_prints_what_the_command_printed(command, flags):
    first = command(f"equilibrium --length 10 14 --particles 3 -o run.nc {flags}")
    assert first == command(f"show {flags} run.nc")
    assert (first.code, first.err) == (0, "")
    if "csv" in flags:
        variable = "S" if flags == "--csv s" else None
        expected = "\n".join(as_csv(jl.table("run.nc", variable)))
        assert first.out.splitlines() == expected.splitlines()


def test_show_takes_an_unfinished_run_and_warns_beside_the_csv(command):
    shutil.copy(FILES / "format-2.nc", "run.nc")
    code, out, err = command("show run.nc --csv")
    assert (code, out.count("\n"), out[:12]) == (0, 3, "case,length,")
    assert "unfinished" in err
    code, out, err = command("show run.nc --csv p_gap")
    assert (code, out) == (2, "")
    assert "use one of this result's variables: R, " in err


def test_a_curve_that_turns_out_to_be_missing_does_not_cost_the_result(command):
    code, out, err = command("equilibrium --density 0.25 --csv cgf")
    assert (code, out) == (2, "")
    assert "1.656854249" in err


def test_csv_is_utf8_whatever_the_locale_and_a_table_never_fails_for_it(command, monkeypatch):
    jl.pinned_pair(jl.Lattice(density=0.1, beta=xr.DataArray([1], coords={"case": ["Größe"]})), out="run.nc")
    stream = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    assert main(["show", "run.nc", "--csv"]) == main(["show", "run.nc"]) == 0
    assert "\nGröße,".encode() in stream.buffer.getvalue()
    assert rb"Gr\xf6\xdfe " in stream.buffer.getvalue()


@pytest.mark.slow
def test_a_run_that_is_out_of_time_prints_exits_0_and_can_be_resumed_and_extended(command):
    line = f"{SMALL} --particles 3 --no-progress"
    code, out, err = command(f"{line} --wall-time 1e-9 -o run.nc")  # That is over before the run begins.
    assert (code, storage.load_quietly("run.nc").finished) == (0, 0)
    assert "unfinished" in out
    assert "jaxladder resume" in err
    assert command("resume --csv h run.nc --wall-time 1d --no-progress") == command(f"{line} --csv h")
    assert json.loads(command("resume run.nc --time 2e3 --json").out)["measured_time"] > 1900
    assert json.loads(command("resume --precision r=3e-4 run.nc --time 1e5 --json").out)["R_err"] <= 3e-4


def test_the_wall_time_counts_from_the_start_of_the_command(command, monkeypatch):
    given = {}

    def simulate(**options):
        given.update(options)
        return jl.load(FILES / "format-1.nc")

    monkeypatch.setattr("jaxladder.cli.main.monotonic", lambda: 100)
    monkeypatch.setattr("jaxladder.cli.commands.monotonic", lambda: 107)
    monkeypatch.setattr(jl, "simulate", simulate)
    assert command(f"{SMALL} --particles 3 --wall-time 1h30m").code == 0
    assert given["wall_time"] == 5400 - 7


def test_show_does_not_import_jax():
    program = "import sys; from jaxladder.cli.main import main; sys.exit(main() or 'jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", program, "show", FILES / "format-1.nc"], check=True)


def test_relaxations(command):
    model = "--length 12 --particles 3 --start block --times 0 0.5:8:3:log"
    expected = jl.exact(jl.Lattice(length=12, particles=3), start="block", times=[0, 0.5, 2, 8]).j_d_t
    code, printed, _ = command(f"relax lattice {model} --ladders 8192 -o relaxed.nc --csv")
    table = np.genfromtxt(io.StringIO(printed), delimiter=",", names=True)
    assert code == 0
    assert np.allclose(table["t"], expected.t)
    assert (abs(table["j_d"] - expected) <= 5 * table["j_d_err"] + 1e-12).all()
    assert command("resume relaxed.nc --csv")[:2] == (0, printed)
    code, printed, _ = command(f"exact {model} --csv j_d_t")
    assert np.allclose(np.genfromtxt(io.StringIO(printed), delimiter=",", names=True)["j_d_t"], expected)
    assert "--times" in command("relax lattice --length 12 --particles 3").err
