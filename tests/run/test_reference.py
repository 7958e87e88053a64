"""`simulate` against values from independent programs, and against closed forms."""

import numpy as np
import pytest
from helpers import PAIRS, REFERENCE, BruteForce, assert_agrees, parameters, quick_only, simulate

import jaxladder as jl

CASES = [
    pytest.param(
        kind,
        case,
        id=f"{kind}-L{case['length']}-N{case['particles']}",
        marks=[pytest.mark.slow] if case["particles"] > 100 else [],
    )
    for kind in ("exact", "lattice", "continuum")
    for case in REFERENCE[kind]
]


@pytest.mark.parametrize(
    "packed", [True, pytest.param(False, marks=pytest.mark.slow)], ids=["packs", "pack1"]
)
@pytest.mark.parametrize(("kind", "case"), CASES)
def test_reference_case(kind, case, packed):
    if kind == "continuum":
        model = jl.Continuum(**parameters(case))
        options = {"r_max": 3, "bin_width": 0.5}
        packed_size = {"ladders": 1024, "time": 40_000 if case["particles"] < 100 else 10_000}
        single_size = {"ladders": 16, "time": 80_000, "pack": 1}
    else:
        model = jl.Lattice(**parameters(case))
        options = {"r_max": len(case["g_uu"])}
        packed_size = {"ladders": 8192, "time": 10_000, "pack": 256}
        single_size = {"ladders": 128 if kind == "exact" else 32, "time": 10_000, "pack": 1}
    size = packed_size if packed else single_size
    run = simulate(model, modes=0, **size, **options)

    for name in ("R", "j_d", "j_u"):
        assert_agrees(run, name, case[name], case.get(f"{name}_err", 0))
    for pair in PAIRS:
        assert_agrees(run, "g", case[f"g_{pair}"], case.get(f"g_{pair}_err", 0), pair=pair)
    np.testing.assert_allclose(run.r, case.get("r", range(1, len(case["g_uu"]) + 1)))
    # Agreement means something only if a rate that is wrong by a few percent would show.
    assert run.j_d_err < (0.002 if packed else 0.01) * run.j_d


@pytest.mark.parametrize(
    "arguments",
    [
        {"length": 3, "particles": 1},
        {"length": 3, "particles": 2},
        {"length": 4, "particles": 2},
        {"length": 5, "particles": 3},
        {"length": 7, "particles": 1, "alpha": 0.2, "gamma": 3},
        {"length": 7, "particles": 3, "alpha": 0.2, "gamma": 3},
        {"length": 7, "particles": 4, "alpha": 5, "beta": 0.1, "gamma": 1},
        {"length": 8, "particles": 6},
    ],
    ids=str,
)
def test_small_rings_match_their_master_equation(arguments):
    exact = BruteForce(**arguments)
    run = simulate(jl.Lattice(**arguments), ladders=1024, pack=32, time=5000)
    for name, value in exact.observables(exact.stationary()).items():
        assert_agrees(run, name, value)


@pytest.mark.parametrize(
    "control",
    [{"drive": "none"}, {"drive": "both"}, {"exclusion": "in_lane"}, {"exclusion": "on_site"}],
    ids=str,
)
@pytest.mark.slow
def test_lattice_controls_give_the_uniform_measure(control):
    exact = BruteForce(7, 3, **control)
    run = simulate(jl.Lattice(length=7, particles=3, **control), ladders=1024, pack=32, time=5000)
    for name, value in exact.observables(exact.uniform()).items():
        assert_agrees(run, name, value)


@pytest.mark.parametrize("pack", quick_only([0], [64, 32, 1]))
def test_one_hole_moves_at_the_exact_velocity(pack):
    alpha = 1.5
    gamma = 0.4
    length = 51
    model = jl.Lattice(length=length, particles=length - 1, alpha=alpha, gamma=gamma)
    run = simulate(model, ladders=16 * pack, pack=pack, time=3000 if pack > 1 else 20_000, r_max=0)
    for name in ("j_d", "j_u"):
        assert_agrees(run, name, alpha * gamma / (alpha + 2 * gamma) / length)
    assert run.j_d_err < 0.01 * run.j_d


@pytest.mark.parametrize("length", quick_only([1], [2, 7.3, 20_000]))
def test_a_lone_rod_drifts_freely(length):
    run = simulate(jl.Continuum(length=length, particles=1), ladders=512, time=2000, r_max=1, modes=1)
    assert_agrees(run, "R", 0.5)
    assert_agrees(run, "j_d", 0.8 * 0.5 * 0.5 / length)
    assert_agrees(run, "j_u", 0)
    assert_agrees(run, "S", 1)
    assert (run.g == 0).all()


@pytest.mark.parametrize("drive", ["none", "both"])
@pytest.mark.slow
def test_two_rods_under_a_control_are_uniform(drive):
    length = 5
    model = jl.Continuum(length=length, particles=2, gamma=1, drive=drive)
    run = simulate(model, ladders=1024, time=12_000, bin_width=0.1)
    # The second rod is equally likely anywhere on L - 2 of the same lane and L - 1 of the other.
    level = length / (2 * length - 3)
    for pair, contact in zip(PAIRS, (1, 1, 0.5, 0.5), strict=True):
        assert_agrees(run, "g", level * (run.r > contact), pair=pair)
    # Averaged over that measure, the allowed forward step is 1/2, less 1/3 over the free length.
    mean_step = 0.5 - (2 / 3) / (2 * length - 3)
    for name in ("j_u", "j_d"):
        assert_agrees(run, name, 0.8 * mean_step / length if drive == "both" else 0)
