"""Compile whole studies for a T4 without one, and estimate from their programs what three cards would take.

    pip install ".[cuda]"   # in an environment of its own; about 6 GB
    python bench/gpu.py

Nothing runs on a GPU, so the speeds are estimates. It fails if a round has more than four kernels or copies the state.
"""

import sys
from dataclasses import dataclass
from typing import Any

import gpu_compile
import jax
import numpy as np
from harness import heading, row
from jax.experimental import topologies

import jaxladder as jl
from jaxladder.engine import parallel
from jaxladder.models import points_of
from jaxladder.run import forecast, memory
from jaxladder.run.kernels import parallel as parallel_kernel
from jaxladder.run.kernels import serial as serial_kernel
from jaxladder.run.options import checked_options
from jaxladder.run.phases import Planner
from jaxladder.run.plan import plan
from jaxladder.support import cards
from jaxladder.support.placement import Placement
from jaxladder.support.xla import x64
from jaxladder.theory.cluster import solver as cluster_solver
from jaxladder.theory.cluster.system import build_system

MOST_KERNELS_PER_ROUND = 4
LATTICE, CONTINUUM = jl.Lattice(length=1000, density=0.125), jl.Continuum(length=5000, density=0.05)
CASES = [(LATTICE, 262_144, 512), (LATTICE, 8192, 1), (CONTINUUM, 32_768, 128), (CONTINUUM, 8192, 1)]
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
    """Programs are compiled for a T4, whichever card it plans for."""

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


def studies() -> None:
    parts = ["attempts", "lanes", "pairs", "structure", forecast.LAUNCHES, forecast.WAITS]
    heading("study", "card", "seconds", *parts)
    for name, (model, options) in STUDIES.items():
        for card_name, card in cards.CARDS.items():
            seconds = forecast.seconds(
                planned(model, card_name, **options), card, options.get("processes", 1)
            )
            seconds["structure"] += seconds.pop("slow_modes")
            total = sum(seconds.values())
            row(name, card_name, f"{total:.3g}", *(f"{seconds[part] / total:.0%}" for part in parts))


def rounds() -> list[str]:
    """It returns the faults that it finds."""
    faults = []
    heading(
        "model",
        "pack",
        "kernels per round",
        "bytes per attempt: burn-in",
        "measuring",
        "memory budget over buffers",
    )
    for model, ladders, pack in CASES:
        ((planner,),) = planned(model, ladders=ladders, pack=pack, schedule="parallel", r_max=250)
        spec = planner.spec
        compiled = {name: each.compile() for name, each in parallel_kernel.programs(spec).items()}
        loops = {name: gpu_compile.loop_kernels(program) for name, program in compiled.items()}
        # The continuum's pairs have one loop whose length is data.
        waiting = [name for name, each in loops.items() for loop in each if "HOST" in loop[0]]
        faults += [f"{waiting} wait for the host"] * (waiting != ["pairs"] * (spec.rule.kind == "continuum"))
        ((_, *kernels),) = loops["burst"]
        per_round = len(kernels) / parallel.unrolled(on_cpu=False)
        faults += [f"{per_round} kernels per round"] * (per_round > MOST_KERNELS_PER_ROUND)
        faults += [kernel for kernel in kernels if "copy" in kernel]

        per_attempt = []
        for phase in (planner.unobserved(1e4), planner.measuring(1e4)):
            calls = [each for each in forecast.batch_calls([(planner, [phase])]) if each.part == "attempts"]
            moved = sum(each.number * kernel.runs * kernel.bytes for each in calls for kernel in each.kernels)
            per_attempt.append(f"{moved / (phase.ticks * phase.attempts * spec.batch * pack):.3g}")
        sizes = [each.memory_analysis() for each in compiled.values()]
        held = spec.batch * (memory.state_bytes(spec) + memory.sums_bytes(spec))
        budget = (
            spec.batch * memory.working_bytes(spec) / (held + max(each.temp_size_in_bytes for each in sizes))
        )
        faults += ["the memory budget is too low"] * (budget < 1)
        row(spec.rule.kind, pack, f"{per_round:.1f}", *per_attempt, f"{budget:.1f}")
    return faults


def other_programs() -> None:
    heading("program", "kernels per iteration of its first loop")
    for model, ladders, pack in CASES[::2]:
        ((planner,),) = planned(model, ladders=ladders, pack=pack, schedule="serial", r_max=250)
        (program,) = serial_kernel.programs(planner.spec).values()
        row(
            f"serial attempt, {planner.spec.rule.kind}",
            len(gpu_compile.loop_kernels(program.compile())[0]) - 1,
        )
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
    faults = rounds()
    print()
    other_programs()
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    with x64():
        main()
