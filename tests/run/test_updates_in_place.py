"""No compiled program reads the entries of an array that it is overwriting."""

import jax
import numpy as np
import pytest
from helpers import compiled_program, make_planners
from optimised_code import reads_what_it_overwrites, updates

import jaxladder as jl

ENDS = [jl.Move("0", "1", 1, at=0), jl.Move("1", "0", 1, at=-1)]
MODELS = {
    "lattice": jl.Lattice(length=20, particles=5),
    "continuum": jl.Continuum(length=20, particles=5),
    "gas": jl.LatticeGas(length=20, boundary="open", moves=[jl.Move("10", "01", 1), *ENDS]),
}
AT_LAGS = {"observables": ["gaps", "clusters", "tagged", "dynamic_structure"], "lags": [1, 2], "r_max": 5}


def faults_in(compiled):
    return [
        name for name, operations in updates(compiled.as_text()) if reads_what_it_overwrites(name, operations)
    ]


def test_the_search_finds_a_wrong_shift():
    """A JAX whose compiler has been mended must give the right values instead."""

    def shifted(rows):
        doubled = 2 * rows
        return doubled.at[1:].set(doubled[:-1])[None]

    rows = np.arange(128, dtype=np.int32).reshape(8, 16)
    compiled = jax.jit(shifted).lower(rows).compile()
    is_right = np.array_equal(compiled(rows)[0, 1:], 2 * rows[:-1])
    assert is_right or faults_in(compiled)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "pack", "schedule", "kernels_on"),
    # The other executors update only their sums in place, by code that all models share.
    [
        *((model, pack, "serial", False) for model in MODELS for pack in (1, 64)),
        ("lattice", 64, "serial", True),
        ("lattice", 64, "parallel", False),
    ],
)
def test_the_kernels(model, pack, schedule, kernels_on):
    extras = AT_LAGS if model != "gas" and pack > 1 else {}
    (planner,) = make_planners(MODELS[model], ladders=128 * pack, pack=pack, schedule=schedule, **extras)
    compiled = compiled_program(planner.spec, kernels_on)
    assert any(updates(compiled.as_text()))
    assert not faults_in(compiled)
