"""A user's function is known by what it computes."""

import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FILES, simulate, simulate_unchecked

import jaxladder as jl
from jaxladder.models import points_of
from jaxladder.models.functions import examine_function
from jaxladder.observables.registry import checked_selection
from jaxladder.results.labels import changed_functions

MODEL = jl.Lattice(length=40, particles=6)
BRIEF = {"ladders": 512, "time": 100, "r_max": 0}
LEAST_IN_D = 1


def enough_in_d(occupancy):
    return occupancy[1].sum() >= LEAST_IN_D


def test_a_changed_global_counts_in_memory_and_in_files(tmp_path, monkeypatch):
    path = tmp_path / "run.nc"
    first = simulate_unchecked(MODEL, observables=enough_in_d, out=path, **BRIEF)
    monkeypatch.setitem(globals(), "LEAST_IN_D", 0)
    second = simulate_unchecked(MODEL, observables=enough_in_d, seed=1, **BRIEF)
    assert first.enough_in_d < 0.999
    assert second.enough_in_d == pytest.approx(1, abs=1e-14)
    assert first.observables == second.observables  # Their first probes cannot tell them apart.
    with pytest.raises(ValueError, match="'enough_in_d' computes something else"):
        simulate_unchecked(MODEL, observables=enough_in_d, out=path, **BRIEF)
    with pytest.raises(ValueError, match="different functions as 'enough_in_d'"):
        jl.merge([path, second])


def differ(one, other, model=MODEL):
    """In memory, and in files."""

    points = points_of(model)
    both = [checked_selection(points, 0, None, 0, {"f": each}, None) for each in (one, other)]
    return both[0] != both[1], bool(changed_functions([each.attributes["functions"] for each in both]))


def pattern(sites):
    return lambda n: n[0, np.array(sites)].all()


def weighted(last):
    weights = np.append(np.ones(20_000), last)
    return lambda n: weights * n[0, 0].astype(float)


@pytest.mark.parametrize(
    ("make", "values"),
    [
        (lambda k: lambda n: k * n[0].sum(dtype=float), (1.0, 1 + 1e-10)),
        (pattern, ([0, 3, 9, 20, 22, 31], [0, 3, 9, 20, 22, 32])),
        (weighted, (1, 1 + 1e-9)),
        (lambda k: lambda n: jax.jit(lambda m: m[0, 0] + m[1, 9] == k)(n), (7, 8)),
        (lambda k: lambda n: jax.lax.cond(n[0].sum() > 99, lambda: k, lambda: 0), (1, 2)),
        (lambda op: lambda n: op(n[0, :9].sum(), 40), (jnp.greater, jnp.greater_equal)),
        (lambda k: lambda n: n[1].sum() >= 0 if k else n[1].any(), (0, 1)),
    ],
    ids=["last digits", "rare pattern", "long array", "inner jit", "branch", "operation", "rewritten"],
)
def test_every_kind_of_change_is_seen(make, values):
    assert differ(*map(make, values)) == (True, True)
    assert differ(make(values[0]), make(values[0])) == (False, False)


def test_constants_that_differ_as_on_two_cpus_are_the_same_in_files_alone():
    assert differ(weighted(0.3), weighted(np.nextafter(0.3, 1))) == (True, False)


def test_a_callback_is_known_by_its_values():
    def at_least(count):
        def test(n):
            return np.float32(np.asarray(n)[1].sum() >= count)

        return lambda n: jax.pure_callback(
            test, jax.ShapeDtypeStruct((), np.float32), n, vmap_method="sequential"
        )

    assert differ(at_least(0), at_least(1)) == (True, True)


def test_an_array_changed_in_place_is_seen():
    weights, (point,) = np.ones(40), points_of(MODEL)

    def total(occupancy):
        return occupancy[0].astype(float) @ weights

    before = examine_function("f", jl.Observable(total), point)
    weights[7] = 2
    assert examine_function("f", jl.Observable(total), point) != before


def test_a_rewritten_function_is_the_same_in_files():
    rods = jl.Continuum(length=30, particles=9)
    assert differ(lambda x, _: jnp.sin(x).mean(), lambda x, _: jnp.sin(x[::-1]).sum() / 9, rods) == (
        True,
        False,
    )


@pytest.mark.slow
def test_a_file_without_the_newer_fingerprint_goes_on(tmp_path):
    """Its fingerprint is that of the values on the first probes alone."""
    path = shutil.copy(FILES / "format-2-function.nc", tmp_path)
    stored, options = jl.load(path), {"ladders": 16, "r_max": 0, "burn_in": 200, "out": path}
    # The file has the digits of a float32.
    model = jl.Continuum(length=np.geomspace(3, 48, 5)[1:3], particles=3, gamma=np.float32(0.3))
    assert "functions" not in stored.attrs
    assert stored.gamma != model.gamma
    with pytest.raises(ValueError, match="observables is mean_x:"):
        simulate(model, observables={"mean_x": lambda x, _: x.max()}, time=4000, **options)
    run = simulate(
        model,
        observables={"mean_x": lambda x, _: x.mean()},
        time=4000,
        sample_every=np.float32(2.1),
        **options,
    )
    np.testing.assert_allclose(run.measured_time, 4000, rtol=0.05)  # Intervals hold whole attempts.
    assert run.length.equals(stored.length)
    assert (abs(run.mean_x - run.length / 2) < 5 * run.mean_x_err).all()
