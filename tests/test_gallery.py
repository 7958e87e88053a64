"""Each file of the gallery is the model that it claims to be, and the manual links to it."""

import re
import runpy
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import jaxladder as jl

ROOT = Path(__file__).parent.parent
NAMES = sorted(path.stem for path in ROOT.glob("gallery/*.toml"))
known = SimpleNamespace(**runpy.run_path(str(ROOT / "gallery/known.py")))


def gas(name, **changes):
    return jl.LatticeGas.from_file(ROOT / f"gallery/{name}.toml", **changes)


def last_sites(model, length, **changes):
    moves = [replace(move, by_site=move.by_site and move.by_site[-length:]) for move in model.moves]
    return model.replace(length=length, moves=moves, **changes)


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


def test_the_page_links_each_file_and_shows_its_picture():
    page = (ROOT / "docs/gallery.md").read_text()
    assert sorted(re.findall(r"\]\(\.\./gallery/([\w-]+)\.toml\)", page)) == NAMES
    assert sorted(re.findall(r"\]\(gallery/([\w-]+)\.png\)", page)) == NAMES
    assert sorted(path.stem for path in ROOT.glob("docs/gallery/*")) == NAMES


def test_the_ladder_goes_from_the_papers_to_equilibrium():
    found = jl.exact(gas("ladder", length=10, particles=3))
    paper = jl.exact(jl.Lattice(length=10, particles=3, alpha=2, beta=1, gamma=1))
    for name in ("j_u", "j_d", "density_u", "g"):
        assert_same(found[name].sel(back=0), paper[name])
    assert_same([found[name].sel(back=2) for name in ("j", "density_u", "entropy_drop")], [0, 0.15, 0])


@pytest.mark.parametrize("back", [0, 0.2])
def test_the_asep_has_its_matrix_product(back):
    found = jl.exact(gas("asep", length=7, rates={"back": back}))
    for enter in found.enter.values:
        j, profile = known.asep(7, back, enter, found.leave.item())
        assert_same(found.j.sel(enter=enter), j)
        assert_same(found.profile.sel(enter=enter, lane="0"), profile)


def test_the_matrix_product_keeps_its_digits_on_a_long_lattice():
    """Particles and holes change roles if the ends do, and each end passes the whole current."""
    j, profile = known.asep(50, 0.2, 0.05, 0.05)
    assert_same(profile, 1 - profile[::-1])
    assert_same(0.05 * profile[-1], j)


def test_langmuir_kinetics_keeps_a_flat_profile_where_the_ends_agree_with_it():
    found = jl.exact(gas("langmuir", length=7, rates={"enter": 0.25, "leave": 0.75, "detach": 0.009}))
    assert_same(found.profile, 0.25)
    assert_same(found.j, 0.25 * 0.75)


def test_the_langmuir_shock_stands_where_both_sides_carry_one_current():
    x = np.linspace(0, 1, 10_001)
    profile = known.langmuir(x, 0.3, 0.1, 0.15)
    assert_same(profile[[0, -1]], [0.1, 0.85])
    # The current grows by what attaches less what detaches, even across the shock.
    gained = 0.3 * np.cumsum(1 - 2 * profile) * x[1]
    np.testing.assert_allclose(profile * (1 - profile), 0.1 * 0.9 + gained, atol=1e-4)


def test_a_lone_particle_waits_at_the_slow_bond():
    found = jl.exact(gas("slow-bond", particles=1))
    assert_same(found.j, 1 / (99 + 1 / found.slow))
    assert_same(found.profile.sel(lane="0", site=99), found.j / found.slow)


def test_rods_of_ten_sites_pass_a_short_gene_one_at_a_time():
    model, rates = gas("rods"), np.loadtxt(ROOT / "gallery/rods.txt", usecols=1, skiprows=1)
    assert (model.moves[1].by_site, rates.min(), rates.max()) == (tuple(rates), 0.1, 1)
    ten, eleven = (jl.exact(last_sites(model, length, rates={"enter": 0.1})) for length in (10, 11))
    assert_same(ten.j, 1 / (1 / 0.1 + sum(1 / rates[-10:])))
    assert_same(ten.profile.sel(lane="0"), ten.j.item() / rates[-10:])
    assert eleven.j > 1.01 / (1 / 0.1 + sum(1 / rates[-11:]))


@pytest.mark.parametrize("particles", [2, 5, 8])
def test_the_kls_model_has_the_current_of_the_ising_measure(particles):
    assert_same(jl.exact(gas("kls", length=10, particles=particles)).j, known.kls(10, particles, 0.9))


def test_the_strip_has_a_linear_drive_and_is_uniform_without_it():
    model = gas("shear", length=4, particles=1)
    lone = jl.exact(model)
    assert_same([lone[f"j_{lane}"] for lane in model.lanes], 2 * np.arange(8) / (8 * 4))
    moves = [replace(move, rate=1) for move in model.moves] + [jl.Move("h:01", "h:10", 1)]
    undriven = jl.exact(model.replace(particles=3, moves=moves))
    assert_same(undriven.profile.mean("site"), known.undriven_strip(8, 4, 3))


def test_the_tide_obeys_the_diffusion_equation():
    times = [1, 3, 10.5]
    found = jl.exact(gas("tide", length=6), times=times, protocol={"t": [0, 2], "level": [1, 0]}, period=4)
    assert_same(found.profile_t.sel(lane="0"), [known.tide(6, 4, time) for time in times])


def test_second_class_particles_have_the_currents_of_two_taseps():
    found = jl.exact(gas("second-class", length=8, particles={"A": 3, "B": 2}))
    assert_same([found.j_A, found.j_B], known.second_class(8, 3, 2))


def test_the_abc_model_has_the_walls_of_its_known_weights():
    def walls(occupancy):
        return (occupancy[:, 1:] != occupancy[:, :-1]).mean()

    assert_same(jl.exact(gas("abc", length=9), observables=walls).walls, known.abc_walls(9, 0.7))


@pytest.mark.slow
def test_the_script_draws_every_picture(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")  # Nearly all of its time goes into compiling.
    ended = subprocess.run(
        [sys.executable, ROOT / "gallery/draw.py", tmp_path, "--tiny"], capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stderr
    assert sorted(path.stem for path in tmp_path.glob("*.png")) == NAMES
