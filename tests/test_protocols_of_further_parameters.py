"""Protocols that change the ladder's further parameters."""

import numpy as np
import pytest
from helpers import assert_agrees

import jaxladder as jl


@pytest.mark.slow
def test_the_lattice_follows_its_master_equation():
    model = jl.Lattice(length=8, particles=3, bias=0.5, beta_ud=0.2)
    protocol = {"t": [0, 0.8], "bias": [1, -0.6], "beta_ud": [1.5, 0]}
    options = {
        "start": "block",
        "times": [0.5, 1.3, 4],
        "protocol": protocol,
        "period": 1.5,
        "progress": False,
    }
    run = jl.relax(model, ladders=2**16, pack=32, **options)
    exact = jl.exact(model, **options)
    for name in ("R", "j_d", "profile"):
        assert_agrees(run, name, exact[f"{name}_t"], error_below=0.005)


@pytest.mark.slow
def test_a_lone_rod_drifts_by_the_steps_of_each_piece():
    """Its mean step is step x bias / 2. In the second piece nothing moves."""
    model = jl.Continuum(length=40, particles=1, drive="both", beta=0, bias=0, step=1)
    alpha, bias, step = np.array([[8, 0, 4], [1, 1, -0.5], [0.5, 1, 0.8]])
    protocol = {"t": [0, 1, 2], "alpha": alpha, "bias": bias, "step": step}
    start = np.array([20.0]), np.array([True])
    run = jl.relax(
        model,
        start=start,
        times=[0.5, 1.5, 3],
        protocol=protocol,
        ladders=4096,
        pack=1,
        final=True,
        progress=False,
    )
    speeds = alpha * step * bias / 2
    np.testing.assert_allclose(40 * run.j_d, speeds, atol=1e-5)
    moved = run.position.values.ravel() - 20
    assert abs(moved.mean() - speeds.sum()) < 4 * moved.std() / np.sqrt(moved.size) < 0.1


@pytest.mark.parametrize(
    ("name", "value"),
    [("bias", 1.5), ("step", 2), ("step", 0), ("step", 1e-9), ("contact", 0.7), ("beta_du", 1)],
)
def test_a_piece_must_be_one_that_the_model_could_have(name, value):
    model = jl.Continuum(length=40, particles=4, bias=0, step=1, contact=0.6)
    with pytest.raises(ValueError, match=f"protocol.*{name}"):
        jl.relax(model, times=[2], protocol={"t": [0, 1], name: [0.6, value]})
