"""Compile whole studies for a T4 without one, and estimate from their programs what three cards would take.

    pip install ".[cuda]"   # in an environment of its own; about 6 GB
    python bench/gpu.py

Nothing runs on a GPU, so the speeds are estimates. It fails if the states are copied between the resident
kernels, if one of XLA's rounds has more than four kernels, or if a program needs more memory than its budget.

An XLA kernel is taken to last as long as the slowest of its bytes, its integer instructions and its float64
instructions needs at the card's peak rate. Each launch and each wait for the host adds a fixed time.
jaxladder/support/cards.py has the rates. The traffic within caches and the kernel's trial are left out.

The resident kernels are priced by `RESIDENT_CYCLES` in jaxladder/support/costs.py, with their transfers on top.
Those constants come from running the kernels' PTX, which is NVIDIA's portable assembly, in the cycle model GPGPU-Sim
(accel-sim/gpgpu-sim_distribution, commit 667834c). There they gave the reference's bits. The configuration is
SM75_RTX2060, cut to one multiprocessor with a T4's limits, and with logic operations, shifts, selects and comparisons
charged like additions. The simulator needed mending for 64-bit literals and multiplications, and for dynamic shared
memory. A T4 has 40 such multiprocessors at 1.59 GHz.

    model                       kernel    blocks at once  attempts per pack  cycles
    lattice, L=500, pack 512    sorting   12              4000               6.0 for an attempt of a pack
                                applying  2               15,396             0.039 for an attempt of a ladder
    continuum, N=2000           sorting   2               12,000             8.6 for an attempt of a pack
                                applying  2               48,000             0.91 for an attempt of a ladder

The model runs PTX and not machine code, so it joins no two operations into one. It gives the one multiprocessor all
of the card's memory, sees only some conflicts in shared memory, and does not make atomic updates of one address wait
for each other.
"""

import math
import re
import sys
from dataclasses import dataclass
from typing import Any
from unittest import mock

import gpu_compile
import jax
import numpy as np
from harness import heading, row
from jax.experimental import topologies

import jaxladder as jl
from jaxladder.cli import forecast
from jaxladder.engine.executors import rounds
from jaxladder.engine.executors.base import Executor
from jaxladder.engine.executors.layout import layout_for
from jaxladder.engine.executors.resident import Resident
from jaxladder.engine.executors.serial import Serial
from jaxladder.models import points_of
from jaxladder.run.executing.dispatcher import compiled
from jaxladder.run.planning import memory
from jaxladder.run.planning.options import checked_options
from jaxladder.run.planning.plan import plan
from jaxladder.run.planning.planner import Planner
from jaxladder.run.planning.spec import ProgramSpec
from jaxladder.support import cards
from jaxladder.support.cuda import handler, kernels
from jaxladder.support.placement import Placement
from jaxladder.support.xla import x64
from jaxladder.theory.cluster import solver as cluster_solver
from jaxladder.theory.cluster.system import build_system

MOST_KERNELS_PER_ROUND = 4
T4_SHARED_BYTES = 65_536
LATTICE = jl.Lattice(length=500, density=0.125)
CONTINUUM = jl.Continuum(length=20_000, density=0.05)
# Each case is a model, its ladders and its pack.
CASES = [(LATTICE, 262_144, 512), (LATTICE, 8192, 1), (CONTINUUM, 16_384, 64), (CONTINUUM, 8192, 1)]
RATES = np.geomspace(0.1, 10, 8)
STUDIES: dict[str, tuple[Any, dict[str, Any]]] = {
    "notebook 3": (
        jl.Lattice(length=500, density=0.125),
        {"ladders": 262_144, "burn_in": 3e4, "time": 3e4, "r_max": 100, "modes": 64},
    ),
    "SLURM example, 8 cards": (
        jl.Continuum(length=20_000, density=0.05),
        {"ladders": 16_384, "burn_in": 2e6, "time": 2e7, "r_max": 1000, "bin_width": 2, "processes": 8},
    ),
    "R at 64 rates": (
        jl.Lattice(length=200, density=0.17, alpha=1, beta=RATES, gamma=RATES),
        {"burn_in": 2000, "time": 5000, "r_max": 0, "ladders": 8192},
    ),
}


@dataclass(frozen=True)
class AbsentCard(Placement):
    """A placement that plans for a card of this `kind`. Programs are compiled for a T4 all the same."""

    kind: str = "T4"

    @property
    def memory(self) -> int:
        return 12_000_000_000


def planned(model: Any, card: str = "T4", processes: int = 1, **options: Any) -> list[list[Planner]]:
    topology = topologies.get_topology_desc("t4", "cuda", target_config=gpu_compile.T4, topology="1x1x1")
    return plan(
        points_of(model),
        checked_options(model, False, **options),
        AbsentCard(tuple(topology.devices), card),
        processes,
    )


def register_without_card(*_: Any) -> str:
    """Stand in for `kernels.register`. XLA compiles a call only if it knows its target, which never runs here."""
    handler.register("jaxladder_absent", "CUDA", lambda *_: None)
    return "jaxladder_absent"


def executors(spec: ProgramSpec) -> list[Executor]:
    """Return the two executors of the parallel schedule."""
    layout = layout_for(spec.rule, T4_SHARED_BYTES)
    assert layout is not None
    return [Resident(spec.rule, layout, spec.placement.devices), rounds.Rounds(spec.rule)]


def card_bytes(program: Any) -> int:
    sizes = program.memory_analysis()
    return sizes.argument_size_in_bytes + sizes.temp_size_in_bytes


def studies() -> None:
    """Print the forecast for each study on each card, and how it divides among the parts of the work."""
    parts = [
        forecast.ATTEMPTS,
        forecast.SORTING,
        "lanes",
        "pairs",
        "structure",
        forecast.LAUNCHES,
        forecast.WAITS,
    ]
    heading("study", "card", "executor", "seconds", *parts, "MB on the card")
    for name, (model, options) in STUDIES.items():
        for card_name, card in cards.CARDS.items():
            (group,) = planned(model, card_name, **options)
            resident, fallback = executors(group[0].spec)
            compared = [resident, fallback] if card_name == "T4" else [resident]
            for executor in compared:
                seconds = forecast.seconds(group, executor, card, options.get("processes", 1))
                seconds["structure"] += seconds.pop("slow_modes")
                total = sum(seconds.values())
                shares = [f"{seconds[part] / total:.0%}" for part in parts]
                megabytes = card_bytes(compiled(group[0].spec, executor)) / 1e6
                row(name, card_name, executor.name, f"{total:.3g}", *shares, f"{megabytes:.0f}")


def attempts_alone() -> list[str]:
    """Print the speed of a burn-in on a T4, with launches and waits. Return the faults that it finds."""
    faults = []
    heading("model", "L", "pack", "executor", "ladder-attempts per second", "memory budget over buffers")
    for model, ladders, pack in CASES:
        ((planner,),) = planned(model, ladders=ladders, pack=pack, r_max=250)
        spec = planner.spec
        phase = planner.unobserved(1e4)
        for executor in executors(spec):
            portions = [forecast.Portion(planner, spec.batch, phase)]
            seconds = sum(
                amount for _, amount in forecast.batch_seconds(portions, executor, cards.CARDS["T4"])
            )
            speed = phase.ticks * phase.attempts * spec.batch * pack / seconds
            program = compiled(spec, executor)
            budget = spec.batch * memory.working_bytes(spec) / card_bytes(program)
            if budget < 1:
                faults.append("the memory budget is too low")
            faults += faults_in_loops(program, spec, executor)
            row(spec.rule.space, f"{model.length:g}", pack, executor.name, f"{speed:.2e}", f"{budget:.1f}")
    return faults


def faults_in_loops(program: Any, spec: ProgramSpec, executor: Executor) -> list[str]:
    text = program.as_text()
    if isinstance(executor, Resident):
        states = rf"u32\[{spec.batch},{spec.rule.shape[0]},{math.prod(spec.rule.shape[1:])}\]"
        is_copied = re.search(rf"= {states}\S* copy\(", text)
        return ["the states are copied"] if is_copied else []
    scopes = cards.scopes_of(text)
    per_round = sum(kernel.runs for kernel in scopes["bursts"].kernels) / rounds.ROUNDS_PER_BURST
    return [f"{per_round:.1f} kernels per round"] if per_round > MOST_KERNELS_PER_ROUND else []


def other_programs() -> None:
    """Print the kernels per iteration of the serial schedule and of the cluster equations."""
    heading("program", "kernels per iteration of its first loop")
    for model, ladders, pack in CASES[::2]:
        ((planner,),) = planned(model, ladders=ladders, pack=pack, schedule="serial", r_max=250)
        program = compiled(planner.spec, Serial(planner.spec.rule, whole_chunks=True))
        row(f"serial attempt, {planner.spec.rule.space}", len(gpu_compile.loop_kernels(program)[0]) - 1)
    equations = build_system(points_of(jl.Lattice(density=0.2))[0], 7).equations
    state = np.ones(577)  # The configurations of 7 columns.
    integrator = gpu_compile.compile_for_t4(
        cluster_solver.integrate, equations, np.ones(3), state, np.float64(0.1), np.int64(5)
    )
    row("cluster RK4 step, 7 columns", len(gpu_compile.loop_kernels(integrator)[0]) - 1)


def main() -> None:
    print(f"JAX {jax.__version__}\n")
    studies()
    print()
    faults = attempts_alone()
    print()
    other_programs()
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    with x64(), mock.patch.object(kernels, "register", register_without_card):
        main()
