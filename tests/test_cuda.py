"""Lower the device code for CUDA. No GPU is needed, and nothing runs."""

import jax
import numpy as np
import pytest
from jax import export
from support import make_job

import jaxladder as jl
from jaxladder.engine import kernel
from jaxladder.models import points_of
from jaxladder.theory import cluster_solver
from jaxladder.theory.cluster_system import build_system
from jaxladder.xla import x64


def lowered(function, *arguments):
    flat, structure = jax.tree.flatten(arguments)
    flat_function = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(structure, leaves))))
    return export.export(flat_function, platforms=["cuda"])(*flat).mlir_module()


@pytest.mark.parametrize("pack", [1, 64])
@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
def test_the_engine_and_its_measurements(kind, pack):
    planner = make_job(kind(length=200, density=0.2), ladders=1024, pack=pack, r_max=100).planners[0]
    limits = len(planner.rule.setting(planner.point).limits)
    with x64():
        function, arguments = kernel.program(planner.rule, tuple(planner.observables), 16, limits, "gpu")
        text = lowered(function, *arguments)
    assert "stablehlo.while" in text
    assert "xla_cpu" not in text
    assert "callback" not in text


def test_the_cluster_integrator():
    with x64():
        equations = build_system(points_of(jl.Lattice(density=0.2))[0], 4).equations
        text = lowered(
            cluster_solver.integrate, equations, np.ones(3), np.ones(41), np.float64(0.1), np.int64(5)
        )
    assert "stablehlo.while" in text
    assert "f32" not in text
