"""Lower the device code for CUDA. No GPU is needed, and nothing runs."""

import re

import jax
import numpy as np
import pytest
from helpers import PretendGpu, make_planners
from jax import export

import jaxladder as jl
from jaxladder.models import points_of
from jaxladder.run.kernels import parallel as parallel_kernel
from jaxladder.run.kernels import serial as serial_kernel
from jaxladder.support.xla import x64
from jaxladder.theory.cluster import solver as cluster_solver
from jaxladder.theory.cluster.system import build_system


def lowered(function, *arguments):
    flat, structure = jax.tree.flatten(arguments)
    flat_function = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(structure, leaves))))
    return export.export(flat_function, platforms=["cuda"])(*flat).mlir_module()


def programs(kernel, kind, pack, schedule, **extras):
    options = {"ladders": 16 * pack, "pack": pack, "r_max": 100, "schedule": schedule}
    options |= extras
    planners = make_planners(
        kind(length=200, density=0.2 if extras else [0.1, 0.2]), placement=PretendGpu.local(), **options
    )
    return kernel.programs(planners[0].spec).values()


@pytest.mark.parametrize(
    ("kind", "names"), [(jl.Lattice, ["mobility", "vacancy_pairs", "hole_pairs"]), (jl.Continuum, [])]
)
@pytest.mark.slow
def test_the_optional_observables(kind, names):
    observables = [*names, "gaps", "clusters", "dynamic_structure", "tagged", "integrated_current"]
    options = {
        "observables": [*observables, {"spread": lambda *configuration: configuration[0].std()}],
        "lags": 1,
    }
    with x64():
        for kernel, schedule in ((parallel_kernel, "parallel"), (serial_kernel, "serial")):
            for program in programs(kernel, kind, 64, schedule, **options):
                assert not re.search("xla_cpu|callback", lowered(program.function, *program.arguments))


@pytest.mark.parametrize("pack", [1, 64])
@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
def test_the_serial_schedule_and_its_measurements(kind, pack):
    with x64():
        (program,) = programs(serial_kernel, kind, pack, "serial")
        text = lowered(program.function, *program.arguments)
    assert "stablehlo.while" in text
    assert "xla_cpu" not in text
    assert "callback" not in text


@pytest.mark.parametrize("pack", [1, 64])
@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
def test_every_loop_of_the_parallel_schedule_and_its_measurements_has_a_fixed_length(kind, pack):
    with x64():
        texts = [
            lowered(each.function, *each.arguments)
            for each in programs(parallel_kernel, kind, pack, "parallel")
        ]
    # Each condition only compares a counter with a bound.
    conditions = [body for text in texts for body in re.findall(r"cond \{\n(.*?)\} do", text, re.DOTALL)]
    assert len(conditions) >= 1
    for body in conditions:
        assert set(re.findall(r"stablehlo\.(\w+)", body)) - {"constant"} == {"compare", "return"}
    assert not any("callback" in text for text in texts)


def test_the_cluster_integrator():
    with x64():
        equations = build_system(points_of(jl.Lattice(density=0.2))[0], 4).equations
        text = lowered(
            cluster_solver.integrate, equations, np.ones(3), np.ones(41), np.float64(0.1), np.int64(5)
        )
    assert "stablehlo.while" in text
    assert "f32" not in text
