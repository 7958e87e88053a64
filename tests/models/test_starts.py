"""The starts that have a name."""

import itertools

import pytest
from brute_gas import random_gas
from published import open_tasep

import jaxladder as jl
from jaxladder.engine.configurations import checked_starts
from jaxladder.models import EXCLUSIONS, points_of
from jaxladder.results.starts import name_of

RODS = {"forbid": ["11", "1.1"], "moves": [jl.Move("10", "01", 1)]}


def drawn(model, name):
    """Return a model's start as text, with a word of 0 and 1 for each lane."""
    (occupancy,) = points_of(model)[0].arranged(name == "even")
    return " ".join("".join(map(str, lane)) for lane in occupancy)


@pytest.mark.parametrize(
    ("model", "block", "even"),
    [
        (jl.Lattice(length=9, particles=3), "101000000 010000000", "100000100 000100000"),
        (jl.Lattice(length=6, particles=4, exclusion="on_site"), "110000 110000", "100100 010010"),
        (open_tasep(8, 1, 1), "11110000", "10101010"),
        (jl.LatticeGas(length=12, particles=3, **RODS), "100100100000", "100010001000"),
    ],
)
def test_block_and_even_starts_look_as_expected(model, block, even):
    assert (drawn(model, "block"), drawn(model, "even")) == (block, even)


@pytest.mark.parametrize("even", [False, True])
def test_every_small_ladder_has_an_allowed_start(even):
    for length, exclusion in itertools.product(range(4, 10), EXCLUSIONS):
        (any_point,) = points_of(jl.Lattice(length=9, particles=1, exclusion=exclusion))
        most = any_point.most_particles(length)
        for particles in range(1, most + 1):
            (point,) = points_of(jl.Lattice(length=length, particles=particles, exclusion=exclusion))
            (occupancy,) = point.arranged(even)
            assert occupancy.sum() == particles
            assert not point.table.violations(occupancy.astype(bool)).any()


@pytest.mark.parametrize("name", ["block", "even"])
def test_every_small_continuum_has_an_allowed_start(name):
    for length, particles in itertools.product((4, 4.3, 5), range(1, 7)):
        assert checked_starts(jl.Continuum(length=length, particles=particles), name)


@pytest.mark.parametrize("seed", range(30))
def test_random_tables_get_an_allowed_configuration(seed):
    model, brute = random_gas(seed)
    most = brute.occupancy.sum(axis=(1, 2)).max()
    for even in (False, True):
        (occupancy,) = points_of(jl.LatticeGas(**model))[0].arranged(even)
        assert brute.counts([occupancy]).sum() == 1
        assert occupancy.sum() == model.get("particles", (most + 1) // 2)


def test_a_file_of_that_name_comes_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "block").touch()
    assert [name_of(start) for start in ("block", "Even", "even.nc")] == [None, "even", None]
