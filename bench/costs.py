"""The nanoseconds of support/costs.py against this machine, at the sizes of speed.py.

    python bench/costs.py

Only their ratios to the cost of an attempt steer any choice, so the last column is what counts.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from harness import heading, in_fresh_process, row, run
from speed import MODELS, RUNS

ATTEMPTS = 1e6


def nanoseconds(function: Callable[..., Any], *arguments: Any) -> float:
    """Return the least time of 20 calls of the compiled function."""
    import jax

    from jaxladder.support.xla import CPU_OPTIONS

    compiled = jax.jit(function, compiler_options=CPU_OPTIONS)
    arguments = jax.device_put(arguments)
    seconds = []
    for _ in range(20):
        start = time.perf_counter()
        jax.block_until_ready(compiled(*arguments))
        seconds.append(time.perf_counter() - start)
    return 1e9 * min(seconds)


def costs(kind: str) -> dict[str, tuple[float, float]]:
    """Return the predicted and the measured nanoseconds of an attempt and of each snapshot, for one pack."""
    import jax
    import numpy as np

    import jaxladder as jl
    from jaxladder.engine import core
    from jaxladder.engine.executors.selection import executor_for
    from jaxladder.models import points_of
    from jaxladder.observables.base import Lagged, TwoTimes
    from jaxladder.observables.catalogue import OPTIONAL_OBSERVABLES
    from jaxladder.run.planning.options import checked_options
    from jaxladder.run.planning.plan import plan
    from jaxladder.support.placement import Placement
    from jaxladder.support.xla import as_one_kernel, x64

    model = getattr(jl, kind.capitalize())(**MODELS[kind])
    (point,) = points_of(model)
    _, options_of_first_run = RUNS[kind][0]
    pack = options_of_first_run["pack"]
    # The optional observables before "gaps" are for the lattice only.
    first_name = 0 if kind == "lattice" else OPTIONAL_OBSERVABLES.index("gaps")
    names = [name for name in OPTIONAL_OBSERVABLES[first_name:] if name != "counts"]  # It needs named moves.
    options = checked_options(model, True, pack=pack, r_max=250, observables=names, lags=1, time=1e5)
    ((planner,),) = plan([point], options, Placement.local())
    spec = planner.spec
    source = core.Source(point, np.random.SeedSequence(0), None)
    packs = core.new_packs(spec.rule, [source], np.ones((1, 1), bool))
    state = packs.state[0]
    parameters = spec.rule.parameters(point.rows, point.move_rates)
    executor = executor_for(spec.rule, "serial", Placement.local())

    with x64():
        batch = jax.tree.map(lambda array: array[None], (parameters, np.array(ATTEMPTS)))
        measured = nanoseconds(partial(core.step, executor, True), packs, *batch) / ATTEMPTS
        by_work = {"attempt": (spec.rule.attempt_cost, measured)}
        for observable in spec.observables:
            if isinstance(observable, Lagged):
                two_times = TwoTimes(state, state, np.zeros(pack, int))
                measured = len(observable.lags) * nanoseconds(observable.compare, two_times, parameters.rows)
            elif observable is spec.observables[0]:
                # A run makes the first observable's snapshot one kernel.
                measured = nanoseconds(partial(as_one_kernel, observable.measure), state, parameters.rows)
            else:
                measured = nanoseconds(observable.measure, state, parameters.rows)
            by_work[observable.name] = observable.cost(point), measured
    return by_work


def main() -> None:
    heading("model", "work", "predicted ns", "measured ns", "measured / predicted, over that of an attempt")
    for kind in MODELS:
        by_work = in_fresh_process(costs, 1, kind=kind)["value"]
        predicted_attempt, measured_attempt = by_work["attempt"]
        scale = measured_attempt / predicted_attempt
        for name, (predicted, measured) in by_work.items():
            row(kind, name, f"{predicted:.2g}", f"{measured:.2g}", f"{measured / predicted / scale:.1f}")


if __name__ == "__main__":
    run(main)
