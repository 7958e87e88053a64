"""Checksums of seeded results, which show that two versions of the code, or of JAX, give the same.

    python tests/checksums.py write FILE [CASE ...]
    python tests/checksums.py same FILE OTHER      every bit must agree
    python tests/checksums.py close FILE OTHER     all but the last digits must agree

The cases use only public names, so they run on any release that has those. Between them they cover every observable,
both spaces, and the three executors that a CPU has. One different attempt changes a checksum in its leading digits,
whereas versions of JAX and NumPy differ only in how they round.
"""

import hashlib
import json
import os
import sys
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import xarray as xr

import jaxladder as jl

ROUNDING = 1e-7
STATIC = ["gaps", "clusters"]
ON_LATTICE = [*STATIC, "mobility", "vacancy_pairs", "hole_pairs"]
LAGGED = {"observables": ["dynamic_structure", "tagged", "integrated_current"], "lags": [0.4, 3]}
HOP = jl.Move("10", "01", 1)
ECHO = jl.Observable(
    lambda before, after: before[0, 0] * after[1, :2] + 1j * after[0, 0], {"a": [0, 1]}, lagged=True
)

ladder = jl.Lattice(length=40, density=0.2)
rods = jl.Continuum(length=30, particles=[5, 9])
open_tasep = jl.LatticeGas(
    length=21, boundary="open", moves=[HOP, jl.Move("0", "1", 0.6, at=0), jl.Move("1", "0", 0.3, at=-1)]
)
disordered = jl.LatticeGas(
    length=23, particles=9, moves=[jl.Move("10", "01", 1, by_site=np.linspace(0.2, 1, 23))]
)
facilitated = jl.LatticeGas(length=24, particles=14, moves=[HOP, jl.Move("1100", "1001", 0.7)])
langmuir = jl.LatticeGas(length=16, moves=[HOP, jl.Move("00", "10", 0.2), jl.Move("11", "01", 0.3)])


def simulate(model, **options):
    return jl.simulate(model, **{"time": 200, "ladders": 1024, "final": True, "progress": False} | options)


def relax(model, **options):
    return jl.relax(model, times=[0, 0.3, 7], ladders=1024, final=True, progress=False, **options)


def without_compiler(case):
    with mock.patch.dict(os.environ, JAXLADDER_KERNEL="off"):
        return case()


def stepped(model, names):
    init, step = jl.stepper(model, ladders=100, pack=34)
    states = jax.jit(jax.vmap(lambda time: step(init(3), time)))(np.float32([0.5, 40]))
    return xr.Dataset({name: (name + "_entry", np.ravel(getattr(states, name))) for name in names})


def cluster(model, **options):
    result = jl.cluster(model, columns=4, progress=False, **options)
    return result[[name for name in result.data_vars if name.startswith(("R", "j", "g", "h", "mean"))]]


CASES = {
    "ladder": partial(simulate, ladder, ladders=8192, observables=ON_LATTICE),
    "ladder, lags": partial(simulate, ladder, **LAGGED),
    "ladder, lags, XLA": partial(
        without_compiler, partial(simulate, ladder, ladders=8192, modes=3, **LAGGED)
    ),
    "ladder, lags, rounds": partial(simulate, ladder, time=20, burn_in=5, schedule="parallel", **LAGGED),
    "ladder, one pack": partial(
        simulate, ladder, ladders=1, time=20_000, observables={"f": lambda n: n[0, :3]}
    ),
    "ladder, own lags": partial(simulate, ladder, r_max=0, observables={"f": ECHO}, lags=[0.4, 3]),
    "ladder, precision": partial(
        simulate, ladder.replace(beta=[0.1, 3]), time=None, r_max=0, precision={"R": 3e-5}
    ),
    "ladder, controls": partial(
        simulate, ladder.replace(exclusion=["in_lane", "on_site"], drive="both"), r_max=0
    ),
    "ladder, relax": partial(relax, ladder, start="block", r_max=5, observables=ON_LATTICE),
    "ladder, trajectory": partial(jl.trajectory, ladder, time=20, ladders=2, start="even"),
    "ladder, stepper": partial(stepped, ladder, ["occupancy"]),
    "continuum": partial(simulate, rods, observables=STATIC),
    "continuum, lags": partial(simulate, rods, r_max=3, modes=3, **LAGGED),
    "continuum, lags, XLA": partial(without_compiler, partial(simulate, rods, r_max=3, modes=3, **LAGGED)),
    "continuum, rounds": partial(simulate, rods, time=20, burn_in=5, schedule="parallel", r_max=0),
    "continuum, function": partial(
        simulate, rods.replace(particles=6), ladders=64, r_max=0, observables={"f": lambda x, in_d: x * in_d}
    ),
    "continuum, relax": partial(relax, rods, start="block"),
    "continuum, trajectory": partial(jl.trajectory, rods, time=20, burn_in=3),
    "continuum, stepper": partial(stepped, rods.replace(particles=6), ["position", "in_d"]),
    "continuum, further parameters": partial(
        simulate, rods.replace(particles=6, beta_ud=0.4, bias=-0.5, step=0.7, contact=0.6), r_max=3, modes=3
    ),
    "open ends": partial(simulate, open_tasep),
    "open ends, relax": partial(relax, open_tasep),
    "rates by site": partial(simulate, disordered),
    "long hops": partial(simulate, facilitated),
    "cluster": partial(cluster, jl.Lattice(density=[0.1, 0.3]), times=[0.5, 4]),
    "named moves": lambda: simulate(
        open_tasep.replace(moves=[*open_tasep.moves, jl.Move("1", "0", 0.1, name="detach")]),
        observables="counts",
        lags=[0.4, 3],
    ),
    "cluster, changing N": partial(cluster, langmuir.replace(length=None)),
    "open ends, lags": partial(
        simulate, open_tasep, observables=[*STATIC, "mobility", "integrated_current"], lags=[2]
    ),
    "long hops, lags": partial(simulate, facilitated, **LAGGED),
    "changing N, lags, XLA": partial(
        without_compiler,
        partial(
            simulate, langmuir, observables=[*ON_LATTICE, "dynamic_structure", "integrated_current"], lags=[2]
        ),
    ),
}


def checksums(result):
    """For each variable: a digest of its bits, its sum under fixed weights, and the size of that sum's terms."""
    found = {}
    for name, variable in result.data_vars.items():
        values = np.asarray(variable, float).ravel()
        terms = np.nan_to_num(values, nan=np.pi, posinf=np.e) * (1 + np.arange(values.size) * np.sqrt(2) % 1)
        digest = hashlib.sha256(np.where(np.isnan(values), np.nan, values).tobytes()).hexdigest()[:16]
        found[name] = {"digest": digest, "total": terms.sum(), "scale": abs(terms).sum()}
    return found


def differences(ours, theirs, exactly):
    """Yield a line for each case whose checksums differ."""
    for case in sorted(ours.keys() | theirs.keys()):
        first, second = ours.get(case, {}), theirs.get(case, {})
        names = sorted(first.keys() | second.keys())
        differing = [name for name in names if not _agree(first.get(name), second.get(name), exactly)]
        if differing:
            yield f"{case}: {len(differing)} of {len(names)} differ: {' '.join(differing)}"


def _agree(first, second, exactly):
    if first is None or second is None:
        return False
    if exactly:
        return first["digest"] == second["digest"]
    return abs(first["total"] - second["total"]) <= ROUNDING * first["scale"] + 1e-12


def main(command, path, *rest):
    if command == "write":
        warnings.simplefilter("ignore", jl.LadderWarning)  # The runs are too short to be stationary.
        Path(path).write_text(json.dumps({case: checksums(CASES[case]()) for case in rest or CASES}))
        return
    ours, theirs = (json.loads(Path(name).read_text()) for name in (path, *rest))
    lines = list(differences(ours, theirs, exactly={"same": True, "close": False}[command]))
    print("\n".join(lines) or f"All {sum(map(len, ours.values()))} variables of {len(ours)} cases agree.")
    sys.exit(bool(lines))


if __name__ == "__main__":
    main(*sys.argv[1:])
