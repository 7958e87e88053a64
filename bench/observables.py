"""What the optional observables and eigenvalues cost, against the same call without them.

    python bench/observables.py

Each is measured once per `INTERVAL`, and the time-dependent ones at four lags in it. Times are of one core, after
compilation.
"""

import time
import warnings
from typing import Any

from harness import heading, in_fresh_process, row, run

INTERVAL = 2000
MODELS = {"Lattice": (0.125, 512), "Continuum": (0.05, 128)}
LAGGED = ("dynamic_structure", "tagged", "integrated_current")


def seconds(kind: str) -> dict[str, float]:
    import jaxladder as jl

    warnings.simplefilter("ignore", jl.LadderWarning)
    density, pack = MODELS[kind]
    model, found = getattr(jl, kind)(length=1000, density=density), {}
    for name in ("", "gaps", "clusters", *LAGGED):
        options: dict[str, Any] = {"ladders": 16 * pack, "pack": pack, "burn_in": 0, "r_max": 20, "modes": 4}
        options |= {"observables": name or None, "sample_every": INTERVAL, "progress": False}
        options |= {"lags": [1, 10, 100, INTERVAL]} if name in LAGGED else {}
        jl.simulate(model, time=INTERVAL, **options)
        start = time.perf_counter()
        jl.simulate(model, time=4 * INTERVAL, **options)
        found[name] = time.perf_counter() - start
    return found


def exact_seconds() -> dict[str, float]:
    import jaxladder as jl

    model, found = jl.Lattice(length=16, particles=8, alpha=2, beta=1, gamma=1), {}
    for name, options in {"": {}, "spectrum=True": {"spectrum": True}, "tilt=1": {"tilt": 1}}.items():
        start = time.perf_counter()
        jl.exact(model, **options)
        found[name] = time.perf_counter() - start
    return found


def main() -> None:
    found = [in_fresh_process(seconds, 1, kind=kind)["value"] for kind in MODELS]
    heading("observable", *(kind.lower() for kind in MODELS))
    for name in filter(None, found[0]):
        row(name, *(f"{each[name] / each['']:.2f}" for each in found))
    print()
    heading("exact, L=16, N=8", "seconds", "against the stationary state alone")
    solved = in_fresh_process(exact_seconds, 1)["value"]
    for name in filter(None, solved):
        row(name, f"{solved[name]:.2g}", f"{solved[name] / solved['']:.0f}")


if __name__ == "__main__":
    run(main)
