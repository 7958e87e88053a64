"""Lower the device code for CUDA. No GPU is needed, and nothing runs."""

import re

import jax
import numpy as np
import pytest
from helpers import PretendGpu, make_planners, quick_only
from jax import export, lax
from jax.extend.mlir import ir

import jaxladder as jl
from jaxladder.engine.executors import selection
from jaxladder.models import points_of
from jaxladder.run.executing.program import jitted_program
from jaxladder.support.xla import x64
from jaxladder.theory.cluster import solver as cluster_solver
from jaxladder.theory.cluster.system import build_system


def lowered(function, *arguments):
    flat, structure = jax.tree.flatten(arguments)
    flat_function = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(structure, leaves))))
    return export.export(flat_function, platforms=["cuda"])(*flat).mlir_module()


def program(kind, pack, schedule, **extras):
    """The jitted program for a GPU without the resident kernel, and the shapes of its arguments."""
    options = {"ladders": 16 * pack, "pack": pack, "r_max": 100, "schedule": schedule}
    model = kind(length=200, density=0.2 if extras else [0.1, 0.2])
    spec = make_planners(model, placement=PretendGpu.local(), **options | extras)[0].spec
    return jitted_program(spec, selection.in_pure_xla(spec.rule, schedule, on_cpu=False)), *spec.arguments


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
        for schedule in ("parallel", "serial"):
            assert not re.search("xla_cpu|callback", lowered(*program(kind, 64, schedule, **options)))


@pytest.mark.parametrize("pack", [1, 64])
@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
def test_the_serial_schedule_and_its_measurements(kind, pack):
    with x64():
        text = lowered(*program(kind, pack, "serial"))
    assert "stablehlo.while" in text
    assert "xla_cpu" not in text
    assert "callback" not in text


def operations_in(operation):
    for region in operation.regions:
        for block in region:
            for each in block:
                yield each.operation
                yield from operations_in(each.operation)


def made_by(value, name):
    """Return the operation that gives this value, if it has that name."""
    owner = value.owner
    return (
        owner.operation
        if not isinstance(owner, ir.Block) and owner.operation.name == f"stablehlo.{name}"
        else None
    )


def is_constant(value):
    while conversion := made_by(value, "convert"):
        value = conversion.operands[0]
    return made_by(value, "constant") is not None


def has_fixed_length(loop):
    """Whether a counter goes from a constant to a constant in constant steps, and alone ends the loop."""
    condition, body = (region.blocks[0] for region in loop.regions)
    goes_on, carried = (list(block)[-1].operands for block in (condition, body))
    comparison = made_by(goes_on[0], "compare")
    variables = list(condition.arguments)
    if comparison is None or comparison.operands[0] not in variables:
        return False
    counter, bound = comparison.operands
    if bound in variables:
        place = variables.index(bound)
        if carried[place] != body.arguments[place]:
            return False
        bound = loop.operands[place]
    place = variables.index(counter)
    addition = made_by(carried[place], "add")
    if addition is None or addition.operands[0] != body.arguments[place]:
        return False
    first = loop.operands[place]
    step = addition.operands[1]
    return all(map(is_constant, (first, step, bound)))


def loops_of(function, *arguments):
    """Return the number of loops that have a fixed length, and the number of those whose length is data."""
    module = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).compiler_ir("stablehlo")
    assert "callback" not in str(module)
    fixed = [
        has_fixed_length(each) for each in operations_in(module.operation) if each.name == "stablehlo.while"
    ]
    return fixed.count(True), fixed.count(False)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda n: lax.fori_loop(0, 5, lambda _, x: x * x, n), (1, 0)),
        (lambda n: lax.while_loop(lambda x: x[0] < x[1], lambda x: (x[0] + 1, x[1]), (0, 5)), (1, 0)),
        (lambda n: lax.while_loop(lambda x: x[0] < x[1], lambda x: (x[0] + 1, x[1] - n), (0, 5)), (0, 1)),
        (lambda n: lax.fori_loop(0, n, lambda _, x: x * x, n), (0, 1)),
        (lambda n: lax.fori_loop(n, 5, lambda _, x: x * x, n), (0, 1)),
        (lambda n: lax.while_loop(lambda k: k < 5, lambda k: k + n, 0), (0, 1)),
        (lambda n: lax.while_loop(lambda x: x[0] < 5, lambda x: (x[1] + 1, x[1] * 2), (0, n)), (0, 1)),
        (lambda n: lax.while_loop(lambda k: (k < 5) & (k < n), lambda k: k + 1, 0), (0, 1)),
        (lambda n: lax.fori_loop(0, 5, lambda k, x: lax.fori_loop(0, x, lax.add, x), n), (1, 1)),
    ],
)
def test_a_loop_whose_length_is_data_is_noticed(function, expected):
    assert loops_of(function, np.int32(3)) == expected


@pytest.mark.parametrize("pack", quick_only([0], [1, 64]))
@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
def test_the_loops_whose_length_is_data_are_the_known_few(kind, pack):
    """A GPU must ask the host at every iteration of such a loop."""
    with x64():
        _, open_ended = loops_of(*program(kind, pack, "parallel"))
    known = ["costly stops", "stops", "lots", "bursts"]
    if kind is jl.Continuum:
        known.append("neighbours")
    assert open_ended == len(known)


def test_the_cluster_integrator():
    with x64():
        equations = build_system(points_of(jl.Lattice(density=0.2))[0], 4).equations
        text = lowered(
            cluster_solver.integrate, equations, np.ones(3), np.ones(41), np.float64(0.1), np.int64(5)
        )
    assert "stablehlo.while" in text
    assert "f32" not in text
