"""What optional observables, users' own, and the options of `exact` cost, against the same call without them.

    python bench/observables.py

Each is measured once per `INTERVAL`, and the time-dependent ones at four lags in it. Times are of one core, after
compilation.
"""

import time
import warnings
from typing import Any

import numpy as np
from harness import heading, in_fresh_process, row, run

INTERVAL = 2000
LENGTH = 1000
MODELS = {"Lattice": (0.125, 512), "Continuum": (0.05, 128)}
"""Each model's density and pack."""
LAGGED = ("dynamic_structure", "tagged", "integrated_current")
OBSERVABLES = ("gaps", "clusters", *LAGGED)
OWN = ("own, 16 complex values", "own, lagged")
EIGENVALUES = {"spectrum=True": {"spectrum": True}, "tilt=1": {"tilt": 1}}
FITS: dict[str, dict[str, Any]] = {"h": {}, "g, pair du": {"variable": "g", "pair": "du"}}
PLAIN = "plain"
"""The name of the call without any extras."""


def own_observables(kind: str) -> dict[str, Any]:
    """Return the driven lane's 16 longest waves as an `Observable`, and their products at two times, by `OWN`."""
    import jax.numpy as jnp

    import jaxladder as jl

    modes = np.arange(1, 17)

    def waves(*configuration: Any) -> Any:
        if kind == "Lattice":
            return jnp.fft.rfft(configuration[0][1].astype(float))[modes]
        position, in_d = configuration
        return jnp.exp(-2j * np.pi / LENGTH * jnp.outer(modes, position)) @ in_d

    def products(before: Any, after: Any) -> Any:
        if kind == "Lattice":
            return waves(after) * waves(before).conj()
        return waves(*after) * waves(*before).conj()

    at_once = jl.Observable(waves, coords={"mode": modes})
    lagged = jl.Observable(products, coords={"mode": modes}, lagged=True)
    return dict(zip(OWN, (at_once, lagged), strict=True))


def seconds(kind: str) -> dict[str, float]:
    """Return the seconds of `simulate` with each observable, and without any."""
    import jaxladder as jl

    warnings.simplefilter("ignore", jl.LadderWarning)
    density, pack = MODELS[kind]
    model = getattr(jl, kind)(length=LENGTH, density=density)
    own = own_observables(kind)
    timings = {}
    for name in (PLAIN, *OBSERVABLES, *OWN):
        options: dict[str, Any] = {"ladders": 16 * pack, "pack": pack, "burn_in": 0, "r_max": 20, "modes": 4}
        options |= {"sample_every": INTERVAL, "progress": False}
        if name != PLAIN:
            options["observables"] = own.get(name, name)
        if name in LAGGED or (name in own and own[name].lagged):
            options["lags"] = [1, 10, 100, INTERVAL]
        jl.simulate(model, time=INTERVAL, **options)  # It compiles.
        start = time.perf_counter()
        jl.simulate(model, time=4 * INTERVAL, **options)
        timings[name] = time.perf_counter() - start
    return timings


def open_tasep(length: int, named: bool) -> Any:
    """Return the TASEP between open ends, with or without names for its entry and its exit."""
    import jaxladder as jl

    entering = jl.Move("0", "1", 1, at=0, name="enter" if named else None)
    leaving = jl.Move("1", "0", 1, at=-1, name="exit" if named else None)
    return jl.LatticeGas(length=length, boundary="open", moves=[jl.Move("10", "01", 1), entering, leaving])


def named_move_seconds() -> dict[str, float]:
    """Return the seconds of `simulate` without names, with their fluxes, and with their counts too."""
    import jaxladder as jl

    warnings.simplefilter("ignore", jl.LadderWarning)
    counting = {"observables": "counts", "lags": [1, 10, 100, INTERVAL]}
    timings = {}
    for name, extras in {PLAIN: {}, "fluxes": {}, "counts": counting}.items():
        model = open_tasep(1000, named=name != PLAIN)
        options: dict[str, Any] = {"ladders": 16 * 512, "pack": 512, "burn_in": 0, "start": "even"}
        options |= {"sample_every": INTERVAL, "progress": False, **extras}
        jl.simulate(model, time=INTERVAL, **options)  # It compiles.
        start = time.perf_counter()
        jl.simulate(model, time=4 * INTERVAL, **options)
        timings[name] = time.perf_counter() - start
    return timings


def exact_seconds() -> dict[str, float]:
    """Return the seconds of `exact` with each eigenvalue, and without any."""
    import jaxladder as jl

    model = jl.Lattice(length=16, particles=8, alpha=2, beta=1, gamma=1)
    jl.exact(model)  # It imports and compiles.
    timings = {}
    for name, options in {PLAIN: {}, **EIGENVALUES}.items():
        start = time.perf_counter()
        jl.exact(model, **options)
        timings[name] = time.perf_counter() - start
    return timings


def lag_seconds() -> dict[str, float]:
    """Return the seconds of `exact` for each observable that compares two times, at three lags."""
    import jaxladder as jl

    overlap = jl.Observable(lambda before, after: (before * after).sum(), lagged=True)
    observables = {**dict(zip(LAGGED, LAGGED, strict=True)), "own, lagged": {"overlap": overlap}}
    timings = {}
    for name, observable in observables.items():
        start = time.perf_counter()
        jl.exact(jl.Lattice(length=12, particles=4), observables=observable, lags=[1, 10, 100])
        timings[name] = time.perf_counter() - start
    return timings


def fit_seconds() -> dict[str, float]:
    """Return the seconds of a run, and of `fit_tail` with an automatic window for each of some variables in it."""
    import jaxladder as jl

    warnings.simplefilter("ignore", jl.LadderWarning)
    start = time.perf_counter()
    result = jl.simulate(jl.Lattice(length=200, density=0.125), time=1e5, progress=False)
    timings = {PLAIN: time.perf_counter() - start}
    jl.fit_tail(result)  # It imports SciPy's solvers.
    for name, options in FITS.items():
        start = time.perf_counter()
        jl.fit_tail(result, **options)
        timings[name] = time.perf_counter() - start
    return timings


def main() -> None:
    by_model = [in_fresh_process(seconds, 1, kind=kind)["value"] for kind in MODELS]
    heading("observable", *(kind.lower() for kind in MODELS))
    for name in (*OBSERVABLES, *OWN):
        row(name, *(f"{timings[name] / timings[PLAIN]:.2f}" for timings in by_model))
    print()
    heading("open TASEP, two names", "against no names")
    timings = in_fresh_process(named_move_seconds, 1)["value"]
    for name in ("fluxes", "counts"):
        row(name, f"{timings[name] / timings[PLAIN]:.2f}")
    print()
    heading("exact, L=16, N=8", "seconds", "against the stationary state alone")
    timings = in_fresh_process(exact_seconds, 1)["value"]
    for name in EIGENVALUES:
        row(name, f"{timings[name]:.2g}", f"{timings[name] / timings[PLAIN]:.0f}")
    print()
    heading("exact, L=12, N=4, lags up to 100", "seconds")
    for name, taken in in_fresh_process(lag_seconds, 1)["value"].items():
        row(name, f"{taken:.2g}")
    print()
    heading("fit_tail, L=200", "seconds", "against the run")
    timings = in_fresh_process(fit_seconds, 1)["value"]
    for name in FITS:
        row(name, f"{timings[name]:.2g}", f"{timings[name] / timings[PLAIN]:.2g}")


if __name__ == "__main__":
    run(main)
