"""Compile both schedules for a T4 without one, count their kernels and bytes, and estimate what a GPU would do.

    pip install ".[cuda]"   # in an environment of its own; about 6 GB
    python bench/gpu.py

Nothing runs on a GPU, so the speeds are estimates. It fails if a round has more than four kernels or copies the state.
"""

import math
import re
import sys
from typing import Any

import gpu_compile
import jax
import numpy as np
from harness import heading, row
from jax.experimental import topologies

import jaxladder as jl
from jaxladder.engine import clocks, parallel
from jaxladder.engine.stream import Stream
from jaxladder.models import points_of
from jaxladder.run.kernels import parallel as parallel_kernel
from jaxladder.run.kernels import serial as serial_kernel
from jaxladder.run.options import checked_options
from jaxladder.run.phases import Planner
from jaxladder.run.plan import plan
from jaxladder.support.placement import Placement
from jaxladder.support.xla import x64
from jaxladder.theory.cluster import solver as cluster_solver
from jaxladder.theory.cluster.system import build_system

BYTES_PER_SECOND = {"T4": 320e9, "A100": 1555e9}
KERNEL_SECONDS = 8e-6 / 4
"""A GPU takes about 8 microseconds for a loop iteration of a few kernels, however small."""
MOST_KERNELS_PER_ROUND = 4
LATTICE, CONTINUUM = jl.Lattice(length=1000, density=0.125), jl.Continuum(length=5000, density=0.05)
CASES = [
    (LATTICE, 8192, 512),
    (LATTICE, 262_144, 512),
    (LATTICE, 8192, 1),
    (CONTINUUM, 2048, 128),
    (CONTINUUM, 32_768, 128),
    (CONTINUUM, 8192, 1),
]


class AbsentT4(Placement):
    @property
    def memory(self) -> int:
        return 12_000_000_000


def planner_for(model: Any, ladders: int, pack: int, schedule: str) -> Planner:
    topology = topologies.get_topology_desc("t4", "cuda", target_config=gpu_compile.T4, topology="1x1x1")
    options = checked_options(model, False, ladders=ladders, pack=pack, schedule=schedule, r_max=250)
    return plan(points_of(model), options, AbsentT4(tuple(topology.devices)))[0][0]


def shape_bytes(shapes: str) -> int:
    found = re.findall(r"(?:pred|[a-z](\d+))\[([\d,]*)\]", shapes)
    return sum(
        int(bits or 8) // 8 * math.prod(int(size) for size in sizes.split(",") if size)
        for bits, sizes in found
    )


def loop_bytes(compiled: Any) -> int:
    """What one iteration's kernels read and write, if each touches each of its arrays once."""
    text = compiled.as_text()
    (name,) = re.findall(r" while\(.*body=(%[\w.\-]+)", text)
    body = text.split(f"\n{name} ", 1)[1].split("\n}", 1)[0]
    lines = re.findall(r"^\s+(?:ROOT )?(\S+) = (.*?) ([\w\-]+)\((.*?)\)", body, re.MULTILINE)
    sizes = {name: shape_bytes(shapes) for name, shapes, _, _ in lines}
    return sum(
        sizes[name] + sum(sizes[operand] for operand in set(re.findall(r"%[\w.\-]+", operands)))
        for name, _, operation, operands in lines
        if operation not in gpu_compile.FREE
    )


def rounds_per_tick(planner: Planner, waits: float) -> int:
    """Counted by running the clocks of 16 packs on the CPU."""
    rule, packs = planner.spec.rule, 16
    parameters = jax.tree.map(
        lambda each: np.stack([each] * packs), rule.parameters(planner.point.rows, planner.point.move_rates)
    )
    stream = Stream(np.arange(2 * packs, dtype=np.uint32).reshape(packs, 2), np.zeros(packs, np.uint64))
    horizon = np.full(packs, waits * clocks.MEAN_WAIT, np.uint32)
    state, burst = np.zeros((packs, *rule.shape), np.uint32), jax.jit(parallel.burst, static_argnums=(0, 1))
    (stream, times), rounds = parallel.start(rule, stream, parameters, horizon), 0
    while (times < horizon[:, None]).any():
        state, stream, times, *_ = burst(rule, 2, state, stream, times, parameters, horizon, None)
        rounds += parallel.ROUNDS_PER_BURST
    return rounds


def main() -> None:
    print(f"JAX {jax.__version__}\n")
    heading(
        "model",
        "ladders",
        "pack",
        "kernels per round",
        "bytes per attempt",
        *(f"{card}, estimate" for card in BYTES_PER_SECOND),
    )
    faults = []
    for model, ladders, pack in CASES:
        planner = planner_for(model, ladders, pack, "parallel")
        compiled = {name: each.compile() for name, each in parallel_kernel.programs(planner.spec).items()}
        loops = {name: gpu_compile.loop_kernels(program) for name, program in compiled.items()}
        faults += [f"{name}: {loop[0]}" for name, each in loops.items() for loop in each if "HOST" in loop[0]]
        ((_, *kernels),) = loops["burst"]
        per_round = len(kernels) / parallel.unrolled(on_cpu=False)
        faults += [f"{per_round} kernels per round"] * (per_round > MOST_KERNELS_PER_ROUND)
        faults += [kernel for kernel in kernels if "copy" in kernel]

        phase, rows = planner.measuring(1e4), planner.spec.rule.shape[0]
        rounds = rounds_per_tick(planner, phase.attempts / rows)
        round_bytes = loop_bytes(compiled["burst"]) / parallel.unrolled(on_cpu=False)
        batch = planner.spec.batch * pack
        work_per_round = batch * model.length * phase.attempts / planner.rate / rounds
        speeds = [
            work_per_round / (round_bytes / each + per_round * KERNEL_SECONDS)
            for each in BYTES_PER_SECOND.values()
        ]
        per_attempt = round_bytes * rounds / (batch * phase.attempts)
        row(
            type(model).__name__.lower(),
            ladders,
            pack,
            f"{per_round:.1f}",
            f"{per_attempt:.3g}",
            *(f"{each:.0e}" for each in speeds),
        )

    print()
    heading("program", "kernels per iteration of its first loop")
    for model, ladders, pack in (CASES[0], CASES[3]):
        (program,) = serial_kernel.programs(planner_for(model, ladders, pack, "serial").spec).values()
        row(
            f"serial attempt, {type(model).__name__.lower()}",
            len(gpu_compile.loop_kernels(program.compile())[0]) - 1,
        )
    equations = build_system(points_of(jl.Lattice(density=0.2))[0], 7).equations
    state = np.ones(577)  # The configurations of 7 columns.
    integrator = gpu_compile.compile_for_t4(
        cluster_solver.integrate, equations, np.ones(3), state, np.float64(0.1), np.int64(5)
    )
    row("cluster RK4 step, 7 columns", len(gpu_compile.loop_kernels(integrator)[0]) - 1)
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    with x64():
        main()
