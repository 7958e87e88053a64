"""Results as pandas tables, CSV, JSON and text. Stored runs and closed forms serve, so nothing is compiled."""

import csv
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import FILES, made_up

import jaxladder as jl
from jaxladder.results import csv_text, storage
from jaxladder.results.notation import with_error
from jaxladder.results.tables import as_json, as_tables
from jaxladder.support import machine

RUN = storage.load_quietly(FILES / "format-1.nc")
UNFINISHED = storage.load_quietly(FILES / "format-2.nc")
FUNCTION = storage.load_quietly(FILES / "format-2-function.nc")
PLAIN = [
    "half",
    "none",
    "a,b",
    'say "hi"',
    "a;=1+1",
    "Größe",
    "\N{GREEK SMALL LETTER RHO} = 0.1",
    "marker 2",
    "e5",
]
DISGUISED = [
    *("=1+1", "+1", "-x", "@SUM(A1)", " =1", "\N{FULLWIDTH EQUALS SIGN}1", "#1", "'quoted", "$5", "(5)"),
    *("007", "1e5", ".5", "1/3", "50%", "2024-01-02", "12:30", "SEPT2", "March 1", "Mon, Jan 1 2024"),
    *("NA", "n/a", "nan", "None", "NULL", "inf", "Infinity", "TRUE", "false"),
]
CONTROLS = {"a\nb": r"a\nb", "a\r=1": r"a\r=1", "a\x1b[2J": r"a\x1b[2J", "a\x9b\u202e": r"a\x9b\u202e"}


def text_of(frame):
    return "\n".join(csv_text.as_csv(frame)) + "\n"


def read_back(frame):
    exact = {"float_precision": "round_trip"} if np.lib.NumpyVersion(pd.__version__) < "3.1.0" else {}
    return pd.read_csv(io.StringIO(text_of(frame)), **exact)


def labelled(labels, dim="case"):
    gamma = xr.DataArray(np.arange(1.0, len(labels) + 1), coords={dim: labels})
    return jl.pinned_pair(jl.Lattice(length=6, particles=3, gamma=gamma))


def results():
    grid = jl.equilibrium(jl.Lattice(length=[10, 14], density=[0.1, 0.25]))
    yield from (RUN, UNFINISHED, FUNCTION, grid, grid.transpose(), grid.stack(point=["length", "density"]))
    yield from (RUN.isel(particles=0), RUN.isel(particles=[1], r=2), RUN.isel(particles=0, r=0, pair=3))
    yield from (RUN.sel(pair=["du"], r=[3, 1]), RUN[["h", "h_err"]], RUN.isel(block=0), RUN.drop_attrs())
    yield jl.merge([RUN, RUN.roll(block=1).assign_attrs(seed=1)])[["R", "R_err", "S", "stationary"]]
    yield jl.derive(lambda run: {"ratio": run.j_d / run.j_u, "scaled": run.h * run.r**2}, RUN)
    yield jl.equilibrium(jl.Continuum(density=0.1), r_max=2)
    yield jl.pinned_pair(jl.Lattice(length=[6, 8], particles=3))
    yield jl.exact(jl.Lattice(length=6, particles=2), details=True, spectrum=True, tilt=[-1, 1])
    yield jl.fit_tail(made_up(lambda r: 0.2 / r**2, 1e-6, r_max=40)[0], r_min=6, r_max=40)


def one_name_for_each_shape(result):
    """Return the first variable with each set of dimensions, since the others go the same way."""
    name_by_dims = {}
    for name, variable in result.items():
        name_by_dims.setdefault(variable.dims, name)
    return name_by_dims.values()


def flattened(variable):
    """Return a table of a variable's labels and values, made without the package."""
    labels = []
    for dim in variable.dims:
        labels += ["length", "density"] if dim == "point" else [dim]
    if "point" in variable.dims:
        variable = variable.reset_index("point")
    columns = {label: variable[label].broadcast_like(variable).values.ravel() for label in labels}
    columns[variable.name] = variable.values.ravel()
    return pd.DataFrame(columns).dropna()


def test_every_variable_of_every_result_is_tabled_under_its_own_labels():
    for result in results():
        for name in one_name_for_each_shape(result):
            frame = jl.table(result, name)
            expected = flattened(result[name])
            rows = frame[expected.columns].dropna()
            assert set(rows.itertuples(index=False)) == set(expected.itertuples(index=False)), name
            assert len(rows) == len(expected) or name == "block_weight"  # That is listed for each point.
            assert (f"{name}_err" in frame) == (f"{name}_err" in result)
        assert as_tables(result) + as_json(result) + text_of(jl.table(result))


def test_a_row_per_point_with_the_swept_columns_first_and_the_shared_ones_last():
    frame = jl.table(FILES / "format-1.nc")
    assert frame.columns[:6].tolist() == ["particles", "density", "R", "R_err", "j_d", "j_d_err"]
    assert frame.columns[-6:].tolist() == ["length", "alpha", "beta", "gamma", "drive", "exclusion"]
    assert frame.R_err.tolist() == RUN.R_err.values.tolist()
    assert (frame.stationary.dtype, frame.particles.dtype.kind) == (bool, "i")
    assert jl.table(RUN, "g").columns[:6].tolist() == ["particles", "density", "pair", "r", "g", "g_err"]
    assert len(jl.table(RUN.isel(particles=0))) == 1


def test_a_selected_value_of_a_curve_and_a_users_variable_become_columns():
    frame = jl.table(RUN.sel(r=1, pair="du").assign(j=RUN.j_d + RUN.j_u))
    assert frame.g.tolist() == RUN.g.sel(r=1, pair="du").values.tolist()
    assert frame.j.tolist() == (RUN.j_d + RUN.j_u).values.tolist()
    assert (frame.r.tolist(), frame.pair.tolist()) == ([1, 1], ["du", "du"])


def test_padding_has_no_rows_but_a_point_without_estimates_has_one():
    assert jl.table(UNFINISHED, "S").groupby("length").size().to_dict() == {6: 3, 12: 6}
    assert "nan" not in as_tables(UNFINISHED.isel(case=0))
    early = UNFINISHED.assign(UNFINISHED[["R", "h"]].where(UNFINISHED.length == 6))
    assert jl.table(early).R.isna().tolist() == jl.table(early, "R").R.isna().tolist() == [False, True]
    assert set(jl.table(early, "h").length) == {6}
    assert text_of(jl.table(early.isel(case=1), "h")).count("\n") == 1


def test_only_parameters_that_count_are_listed_and_the_true_density_where_it_differs():
    assert not {"particles", "density", "true_density"} & set(jl.table(labelled(["a"])))
    frame = jl.table(jl.equilibrium(jl.Lattice(length=[10, 14], density=[0.1, 0.25])))
    assert "alpha" not in frame
    assert frame.true_density.tolist() == (frame.particles / (2 * frame.length)).tolist()
    assert frame.density.tolist() == [0.1, 0.25] * 2


def test_a_trajectory_is_its_only_curve():
    dims = ("ladder", "t", "particle")
    rng = np.random.default_rng(0)
    path = xr.Dataset(
        {"position": (dims, rng.random((1, 2, 3))), "in_d": (dims, rng.random((1, 2, 3)) < 0.5)},
        {"t": [0, 0.5]},
        {"method": "trajectory"},
    )
    assert jl.table(path).columns.tolist() == [*dims, "position", "in_d"]
    assert jl.table(path).in_d.tolist() == path.in_d.values.ravel().tolist()
    pd.testing.assert_frame_equal(jl.table(path), jl.table(path, "position"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((RUN, "H"), "name='H': use one of this result's variables: R, .* h, S"),
        ((RUN, ["h"]), "use one of"),
        ((RUN[["h", "S"]],), "name=None: use one of this result's variables: h, S$"),
        ((RUN.h,), "that is a DataArray"),
        (("missing.nc",), "no such file"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        jl.table(*arguments)


def test_a_table_that_would_not_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr(machine, "free_memory", lambda: 1000)
    with pytest.raises(ValueError, match=r"a table of 48 rows.*select a part"):
        jl.table(RUN, "g")


def test_csv_keeps_every_bit(monkeypatch):
    monkeypatch.setattr(csv_text, "_ROWS_AT_ONCE", 7)
    numbers = np.frombuffer(np.random.default_rng(0).bytes(8000), float)
    numbers = np.append(numbers[np.isfinite(numbers)], [-0.0, 5e-324, np.inf, -np.inf, np.nan])
    frame = pd.DataFrame({"x": numbers, "n": -(2**62) - 1, "flag": numbers > 0})
    found = read_back(frame)
    assert found.x.to_numpy().tobytes() == numbers.tobytes()
    assert (found.n.tolist(), found.flag.tolist()) == (frame.n.tolist(), frame.flag.tolist())
    assert text_of(frame).endswith(f"\n-inf,{-(2**62) - 1},0\n,{-(2**62) - 1},0\n")
    pd.testing.assert_frame_equal(read_back(jl.table(RUN, "g")), jl.table(RUN, "g"), check_exact=True)


def test_labels_stay_text_in_csv():
    written = {label: label for label in PLAIN} | {label: f"'{label}" for label in DISGUISED} | CONTROLS
    text = text_of(jl.table(labelled(list(written), "=case")))
    assert len(text.splitlines()) == 1 + len(written)
    assert [row[0] for row in csv.reader(io.StringIO(text))] == ["'=case", *written.values()]
    assert '\n"a;=1+1",' in text  # A spreadsheet may split at semicolons too.
    for label, cell in written.items():  # Alone, since pandas judges a column as a whole.
        assert read_back(pd.DataFrame({"label": [label], "x": 1})).label.tolist() == [cell]


def test_numbers_as_labels_stay_numbers():
    assert read_back(jl.table(labelled([-1.5, -2e-9]))).case.tolist() == [-1.5, -2e-9]


def test_no_control_character_reaches_the_terminal():
    result = labelled(list(CONTROLS), "a\x07").assign_attrs(model="\x1b[31m", note="\x9b")
    assert all(shown in as_tables(result) for shown in CONTROLS.values())
    for text in (as_tables(result), as_json(result), text_of(jl.table(result))):
        assert text.replace("\n", "").isprintable()
    assert json.loads(as_json(result))["a\x07"] == list(CONTROLS)


def test_json_takes_dates_and_users_attributes():
    result = labelled(np.array(["2024-01-02"], "M8[s]")).assign_attrs(limit=np.inf, sizes=np.arange(2))
    content = json.loads(as_json(result))
    assert content["case"][0].startswith("2024-01-02")
    assert (content["attrs"]["limit"], content["attrs"]["sizes"]) == (None, [0, 1])


def test_the_readable_table_says_what_is_doubtful():
    assert re.search(r"^unfinished.*measured_time", as_tables(UNFINISHED), re.MULTILINE | re.DOTALL)
    assert not re.search("unfinished|measured_time|errors_reliable", as_tables(RUN))
    assert "errors_reliable" in as_tables(RUN.assign(errors_reliable=RUN.particles > 3))
    with pytest.warns(jl.LadderWarning, match="no fit"):
        fit = jl.fit_tail(made_up(lambda r: 0 * r, 1e-3, r_max=40)[0])
    assert fit.message.item() in as_tables(fit)


def test_the_readable_table_pairs_values_with_their_errors_in_any_order_of_dimensions():
    grid = xr.concat([RUN, RUN.assign(R=RUN.R / 2, R_err=RUN.R_err * 3)], "repeat", data_vars="all")
    assert as_tables(grid.assign(R_err=grid.R_err.T, j_d=grid.j_d.T)) == as_tables(grid)
    assert with_error(RUN.R[0].item() / 2, RUN.R_err[0].item() * 3) in as_tables(grid)
