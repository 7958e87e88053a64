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
    import jax

    from jaxladder.support.xla import CPU_OPTIONS

    compiled, arguments, found = (
        jax.jit(function, compiler_options=CPU_OPTIONS),
        jax.device_put(arguments),
        [],
    )
    for _ in range(20):
        start = time.perf_counter()
        jax.block_until_ready(compiled(*arguments))
        found.append(time.perf_counter() - start)
    return 1e9 * min(found)


def costs(kind: str) -> dict[str, tuple[float, float]]:
    """Predicted and measured, for one pack."""
    import jax
    import numpy as np

    import jaxladder as jl
    from jaxladder.engine import core
    from jaxladder.engine.executors.selection import executor_for
    from jaxladder.models import points_of
    from jaxladder.observables.base import Lagged, TwoTimes
    from jaxladder.run.planning.options import checked_options
    from jaxladder.run.planning.plan import plan
    from jaxladder.support.placement import Placement
    from jaxladder.support.variables import OPTIONAL_OBSERVABLES
    from jaxladder.support.xla import as_one_kernel, x64

    model, pack = getattr(jl, kind.capitalize())(**MODELS[kind]), RUNS[kind][0][1]["pack"]
    names = OPTIONAL_OBSERVABLES[0 if kind == "lattice" else OPTIONAL_OBSERVABLES.index("gaps") :]
    options = checked_options(model, True, pack=pack, r_max=250, observables=names, lags=1, time=1e5)
    (point,), spec = points_of(model), plan(points_of(model), options, Placement.local())[0][0].spec
    packs = core.new_packs(
        spec.rule, [core.Source(point, np.random.SeedSequence(0), None)], np.ones((1, 1), bool)
    )
    parameters = spec.rule.parameters(point.rows, point.move_rates)
    executor = executor_for(spec.rule, "serial", Placement.local())
    with x64():
        batch = jax.tree.map(lambda each: each[None], (parameters, np.array(ATTEMPTS)))
        measured = nanoseconds(partial(core.step, executor, True), packs, *batch) / ATTEMPTS
        found, state = {"attempt": (spec.rule.attempt_cost, measured)}, packs.state[0]
        for each in spec.observables:
            if isinstance(each, Lagged):
                measured = len(each.lags) * nanoseconds(
                    each.compare, TwoTimes(state, state, np.zeros(pack, int)), parameters.rows
                )
            else:
                # A run makes the first observable's snapshot one kernel.
                measure = (
                    partial(as_one_kernel, each.measure) if each is spec.observables[0] else each.measure
                )
                measured = nanoseconds(measure, state, parameters.rows)
            found[each.name] = each.cost(point), measured
    return found


def main() -> None:
    heading("model", "work", "predicted ns", "measured ns", "measured / predicted, over that of an attempt")
    for kind in MODELS:
        found = in_fresh_process(costs, 1, kind=kind)["value"]
        scale = found["attempt"][1] / found["attempt"][0]
        for name, (predicted, measured) in found.items():
            row(kind, name, f"{predicted:.2g}", f"{measured:.2g}", f"{measured / predicted / scale:.1f}")


if __name__ == "__main__":
    run(main)
