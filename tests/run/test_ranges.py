"""In a sweep of lengths, each ring keeps its own range of r."""

import shutil

import numpy as np
import pytest
import xarray as xr
from helpers import assert_agrees, made_up, quick_only, simulate, simulate_unchecked

import jaxladder as jl
from jaxladder.models import points_of
from jaxladder.run.planning.options import checked_options
from jaxladder.run.planning.plan import plan
from jaxladder.support.placement import Placement

LENGTHS = jl.Lattice(length=[12, 18], particles=3)
SHORT = {"ladders": 512, "time": 50}


def settled(run):
    return run.assign(stationary=run.stationary | True)


@pytest.mark.parametrize(
    ("model", "options", "counts"),
    [
        (jl.Lattice(length=[13, 200, 40], particles=3), {}, [6, 50, 20]),
        (jl.Lattice(length=[13, 200, 40], particles=3), {"r_max": 100}, [6, 100, 20]),
        (jl.Lattice(length=[13, 200, 40], particles=3), {"r_max": 4}, [4, 4, 4]),
        (jl.Continuum(length=[7.3, 200], particles=3), {}, [14, 200]),
        (jl.Continuum(length=[7.3, 200], particles=3), {"r_max": 9, "bin_width": 2}, [1, 4]),
    ],
)
def test_every_observable_along_r_stops_at_half_its_own_ring(model, options, counts):
    names = ["gaps", *(["vacancy_pairs", "hole_pairs"] if isinstance(model, jl.Lattice) else [])]
    groups = plan(
        points_of(model), checked_options(model, True, observables=names, **options), Placement.local()
    )
    found = [
        [len(each.axes["r"]) for each in group[0].spec.observables if "r" in each.axes] for group in groups
    ]
    assert found == [[count] * (1 + len(names)) for count in counts]


def test_a_range_that_no_ring_has_and_a_bin_that_one_lacks_are_refused():
    with pytest.raises(ValueError, match=r"r_max=10: .*at most 9"):
        simulate(LENGTHS, r_max=10)
    with pytest.raises(ValueError, match=r"bin_width=4.0: .*shortest ring, 3.5"):
        simulate(jl.Continuum(length=[7, 30], particles=3), bin_width=4)


def test_each_ring_has_its_own_pair_functions_and_meets_a_target_on_them():
    run = simulate(LENGTHS, ladders=512, precision={"h": 2e-3})
    assert run.h_err.max() <= 2e-3
    for name in ("g", "g_err", "h_blocks"):
        assert (run[name].notnull() == (run.r <= run.length / 2)).all()
    for length in (12, 18):
        ring = run.sel(length=length, r=slice(length / 2))
        assert_agrees(ring, "g", jl.exact(LENGTHS.replace(length=length)).g.values)


@pytest.mark.parametrize(
    ("kind", "lengths"), quick_only([0], [(jl.Lattice, [12, 18]), (jl.Continuum, [12, 31])])
)
def test_a_ring_from_a_sweep_is_that_ring_alone(kind, lengths):
    model = kind(length=lengths, particles=3)
    sweep, alone = (simulate_unchecked(each, **SHORT) for each in (model, model.replace(length=12)))
    xr.testing.assert_equal(sweep.g_blocks.sel(length=12).dropna("r"), alone.g_blocks)
    other = simulate_unchecked(model, **SHORT, seed=1)
    both = jl.merge([settled(sweep), settled(other)])
    assert (both.h_err.notnull() == (both.r <= both.length / 2)).all()
    one = jl.merge([settled(other.sel(length=12)), settled(alone)])
    xr.testing.assert_allclose(one.h, both.h.sel(length=12).dropna("r"))


@pytest.mark.slow
def test_a_file_whose_rings_all_stop_at_half_the_shortest_goes_on_and_merges(tmp_path):
    path = tmp_path / "common.nc"
    stored = simulate_unchecked(LENGTHS, **SHORT, r_max=6, out=path)
    xr.testing.assert_identical(simulate_unchecked(LENGTHS, **SHORT, out=path), stored)
    with pytest.raises(ValueError, match="r_max is 6, not 9"):
        simulate_unchecked(LENGTHS, **SHORT, r_max=9, out=path)
    copy = shutil.copy(path, tmp_path / "copy.nc")
    xr.testing.assert_identical(
        simulate_unchecked(LENGTHS, ladders=512, time=80, out=path),
        simulate_unchecked(LENGTHS, ladders=512, time=80, r_max=6, out=copy),
    )
    wider = settled(simulate_unchecked(LENGTHS, **SHORT, seed=1))
    with pytest.warns(jl.LadderWarning, match="stops at r_max=6"):
        merged = jl.merge([wider, settled(stored)])
    assert merged.r_max == 6
    xr.testing.assert_allclose(merged.h, (wider.h + stored.h) / 2, atol=1e-3)


@pytest.mark.filterwarnings("ignore::jaxladder.LadderWarning")
@pytest.mark.parametrize("width", [None, 1.0])
@pytest.mark.parametrize("form", ["power", "paper", "exponential"])
def test_a_fit_keeps_to_each_rings_range(form, width):
    rings = [made_up(lambda r: r**-2.0, 1e-5, length=each, width=width, blocks=12)[0] for each in (40, 200)]
    sweep = xr.concat(rings, "length", data_vars="all", coords="different", compat="equals", join="outer")
    fit = jl.fit_tail(sweep, r_min=25, r_max=60, form=form)
    assert fit.message.values[0, 0].startswith("no fit")
    assert (fit.h_corrected.notnull() == (fit.r <= fit.length / 2)).all()
    np.testing.assert_array_equal(fit.offset[1], jl.fit_tail(rings[1], r_min=25, r_max=60, form=form).offset)
