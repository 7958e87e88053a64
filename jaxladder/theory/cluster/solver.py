"""Integrate the cluster equations, and find their fixed point. All of it is JAX, for one point; call in `x64()`.

A `density` of 0 stands for one that is not conserved.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.theory.cluster.equations import (
    Equations,
    Space,
    at,
    inconsistency,
    marginal,
    mismatch,
    rate_tensor,
    time_derivative,
)

TOLERANCE = 1e-12
"""The residual below which the equations count as solved."""
ALWAYS_DIRECT = 250
"""Configurations up to which linear systems are solved by LU, and not by BiCGSTAB."""
DIRECT_IF_NEEDED = 1500
"""Configurations up to which LU takes over where BiCGSTAB fails."""
NOTHING = 1e-100
"""A density or a current below this is reported as 0, since the solvers never let a probability reach 0."""

_RK4_STEPS_FIRST = 100
_ITERATIONS = 80
_ITERATIONS_BEFORE_DIRECT = 20
_KRYLOV_ITERATIONS = 1000
_RK4_ONLY_WORK = 2e8
"""The limit on steps x configurations, where a zero rate leaves only RK4."""
_LONGEST_STEP = 1e13
_SMALLEST = 1e-140
"""The least probability. The solvers divide by probabilities."""
_SETTLED = 1e-6
"""A lane has settled once a step changes its density and its pair function by less than this fraction."""
_THIN = 1e-5
"""A lane with less of the density, which is still falling when all else has converged, empties."""
_GONE = 1e-25
"""A lane with fewer particles per cluster is empty, and its relative changes no longer count."""
_ROUNDS_TO_FULL_STEP = 16


class Solution(NamedTuple):
    p: Array
    residual: Array
    """The summed imbalance of all configurations, over the total flow, plus the errors of the invariants."""
    converged: Array | np.bool_


class _Search(NamedTuple):
    p: Array
    residual: Array
    change: Array
    step: Array
    iterations: Array
    before: Array
    """The distribution one step earlier."""

    @property
    def converged(self) -> Array:
        # Near close packing a small residual alone can hide a slow mode.
        return (self.residual < TOLERANCE) & (self.change < 1e-7)


class _Path(NamedTuple):
    before: Array
    """The distribution one round of steps earlier."""
    p: Array
    residual: Array
    rounds: Array


def stable_step(equations: Equations, rates: Array) -> Array:
    """No configuration is left at a rate above one over this, so RK4 keeps probabilities positive."""
    return 1 / _losses(rate_tensor(equations, rates)).max()


def rk4_step(derivative: Callable[[Array], Array], p: Array, step: Array) -> Array:
    # A loop over the stages compiles the equations once.
    def stage(carry: tuple[Array, Array], weights: Array) -> tuple[tuple[Array, Array], None]:
        slope = derivative(p + weights[0] * step * carry[0])
        return (slope, carry[1] + weights[1] * slope), None

    tableau = jnp.array([[0, 1 / 6], [0.5, 1 / 3], [0.5, 1 / 3], [1, 1 / 6]])
    (_, mean_slope), _ = lax.scan(stage, (jnp.zeros_like(p), jnp.zeros_like(p)), tableau)
    return p + step * mean_slope


def integrate(equations: Equations, rates: Array, p: Array, step: Array, steps: Array | int) -> Array:
    derivative = partial(time_derivative, equations, rate_tensor(equations, rates))
    return lax.fori_loop(0, steps, lambda _, p: rk4_step(derivative, p, step), p)


def relax(equations: Equations, rates: Array, density: Array, p: Array) -> Solution:
    """RK4 through the fast transient, then implicit Euler steps that lengthen until they are Newton's method."""
    weights, first_step = rate_tensor(equations, rates), stable_step(equations, rates)
    p = jnp.maximum(integrate(equations, rates, p, first_step, _RK4_STEPS_FIRST), _SMALLEST)
    start = _Search(
        p, _residual(equations, weights, density, p), jnp.float64(1), 1000 * first_step, jnp.int32(0), p
    )

    def iterate(direct: bool, search: _Search) -> _Search:
        p, residual, _, step, iterations, _ = search
        balance = partial(_balance, equations, weights, density, p)
        correction, _ = _solve_linear(
            balance, p, _losses(weights), 1 / step, balance(p), None if direct else 1e-3
        )
        trial = jnp.maximum(p + correction, 0.1 * p)
        trial_residual = _residual(equations, weights, density, trial)
        # The share of the flow that keeping the probabilities positive has added.
        overshoot = (trial - p - correction) @ _losses(weights) / _flow(equations, weights, density, p)
        accepted = (overshoot < 1e-2) & (trial_residual < 3 * residual + TOLERANCE)
        # A long implicit step turns growth into decay, and would end on an empty lane that is unstable.
        accepted &= _keeps_lanes_positive(equations.space, p, p + correction)
        # A short step changes little even far from the fixed point, so it cannot show convergence.
        change = jnp.where(step > 1e5 * first_step, abs(correction).sum(), 1.0)
        onward = _Search(
            trial,
            trial_residual,
            change,
            jnp.minimum(10 * step, _LONGEST_STEP * first_step),
            iterations + 1,
            p,
        )
        # Steps that only let a thin lane settle must not lose the convergence.
        accepted &= onward.converged | ~search.converged
        return _select(accepted, onward, search._replace(step=step / 5, iterations=iterations + 1))

    def run(search: _Search, direct: bool, most: int) -> _Search:
        def goes_on(now: _Search) -> Array:
            is_done = now.converged & _has_settled(equations.space, now.before, now.p)
            return ~is_done & (now.iterations < most)

        return lax.while_loop(goes_on, partial(iterate, direct), search)

    if ALWAYS_DIRECT < p.size <= DIRECT_IF_NEEDED:
        quick = run(start, False, _ITERATIONS_BEFORE_DIRECT)
        found = run(_select(quick.converged, quick, start), True, _ITERATIONS)
    else:
        found = run(start, p.size <= ALWAYS_DIRECT, _ITERATIONS)
    return _solution(equations.space, density, found.before, found.p, found.residual, found.converged)


def relax_by_rk4(equations: Equations, rates: Array, density: Array, p: Array) -> Solution:
    """Follow the true path, which alone picks the right fixed point where there are many."""
    weights, longest_step = rate_tensor(equations, rates), stable_step(equations, rates)
    most_rounds = _RK4_ONLY_WORK / max(p.size, 500) / _RK4_STEPS_FIRST

    def advance(path: _Path) -> _Path:
        # The errors of the first, fast transient would stay in the end state, so its steps are shorter.
        step = longest_step * jnp.minimum((path.rounds + 1) / _ROUNDS_TO_FULL_STEP, 1)
        p = integrate(equations, rates, path.p, step, _RK4_STEPS_FIRST)
        return _Path(path.p, p, _residual(equations, weights, density, p), path.rounds + 1)

    def goes_on(path: _Path) -> Array:
        is_done = (path.residual < TOLERANCE) & _has_settled(equations.space, path.before, path.p)
        return ~is_done & (path.rounds < most_rounds) & jnp.isfinite(path.residual)

    path = lax.while_loop(goes_on, advance, _Path(p, p, jnp.float64(1), jnp.float64(0)))
    return _solution(equations.space, density, path.before, path.p, path.residual, path.residual < TOLERANCE)


def sensitivities(equations: Equations, rates: Array, density: Array, p: Array) -> Array:
    """The fixed point's derivative in each rate, by the implicit function theorem. NaN if that cannot be solved."""
    weights = rate_tensor(equations, rates)
    balance = partial(_balance, equations, weights, density, p)
    shift = 1 / (_LONGEST_STEP * stable_step(equations, rates))
    tolerance = None if p.size <= DIRECT_IF_NEEDED else 1e-10

    def response(unit_rate: Array) -> Array:
        push = time_derivative(equations, rate_tensor(equations, unit_rate), p)  # It is linear in the rates.
        change, miss = _solve_linear(balance, p, _losses(weights), shift, push, tolerance)
        return jnp.where(miss < 1e-6, change, jnp.nan)

    return jax.vmap(response)(jnp.eye(len(rates)))


def _keeps_lanes_positive(space: Space, p: Array, trial: Array) -> Array:
    """Return whether no lane's particles, nor its holes, turn clearly negative."""
    counts = jnp.concatenate([space.lane_counts, space.columns.shape[1] - space.lane_counts])
    return (counts @ trial > -0.05 * (counts @ p) - _GONE).all()


def _has_settled(space: Space, before: Array, p: Array) -> Array:
    """Return whether the lanes' densities and pairs have stopped changing, relative to their own size.

    The residual cannot tell that for a thin lane, which adds little to any flow.
    """
    counts = space.lane_counts
    particles, gain = counts @ p, counts @ (p - before)

    def pairs(probabilities: Array) -> Array:
        return (counts * probabilities[None]) @ counts.T - jnp.diag(counts @ probabilities)

    # The last term allows for the rounding of `pairs`.
    pair_scale = abs(pairs(p)) + jnp.outer(particles, particles) + 1e-8 * jnp.diag(particles)
    lanes_settled = abs(gain) <= _SETTLED * (particles + _GONE)
    return lanes_settled.all() & (abs(pairs(p - before)) <= _SETTLED * (pair_scale + _GONE)).all()


def _solution(
    space: Space, density: Array, before: Array, p: Array, residual: Array, converged: Array
) -> Solution:
    """Return the solution, in which a lane that is on its way to being empty has arrived.

    Such a lane never settles, which is why `converged` does not ask for that.
    """
    counts = space.lane_counts
    particles = counts @ p
    is_thin = particles < _THIN * jnp.where(density > 0, density, 1)
    is_falling = counts @ (before - p) > _SETTLED * particles
    empties = converged & ((is_thin & is_falling) | (particles < _GONE))
    vanishes = (empties[:, None] & (counts > 0)).any(axis=0)
    rest = jnp.where(vanishes, _SMALLEST, p)
    return Solution(jnp.where(empties.any(), rest / rest.sum(), p), residual, converged)


def _select(condition: Array, if_so: _Search, if_not: _Search) -> _Search:
    return jax.tree.map(partial(jnp.where, condition), if_so, if_not)


def _losses(weights: Array) -> Array:
    """A bound on the rate at which each configuration is left."""
    return jnp.maximum(-weights, 0).sum(axis=1)


def _flow(equations: Equations, weights: Array, density: Array, p: Array) -> Array:
    # Near close packing or an absorbing state the flow vanishes, but not the imbalance. Hence the second term.
    unblocked = _losses(weights).max() * jnp.where(density > 0, density, 1)
    return time_derivative(equations, jnp.maximum(weights, 0), p).sum() + 1e-3 * unblocked


def _balance(equations: Equations, weights: Array, density: Array, near: Array, p: Array) -> Array:
    """The time derivative, plus pulls towards the right norm, density and marginals.

    The pulls remove the zero modes that these invariants would give the Jacobian. They are linear in `p`, with weights
    from the fixed distribution `near`.
    """
    space = equations.space
    excess = space.densities - density
    pull = near * (p.sum() - 1) + near * excess * jnp.where(density > 0, (excess @ p) / (excess**2 @ near), 0)
    # Only hops even out the two marginals. If they are slow, the rounding errors of lane changes would pile up.
    both_ends = (marginal(space.right, near) + marginal(space.left, near)).sum(axis=1)
    uneven = mismatch(space, p) / both_ends
    pull += near * (at(uneven, space.right.stem) - at(uneven, space.left.stem))
    return time_derivative(equations, weights, p) - _losses(weights).mean() * pull


def _residual(equations: Equations, weights: Array, density: Array, p: Array) -> Array:
    flow = _flow(equations, weights, density, p)
    imbalance = abs(time_derivative(equations, weights, p)).sum() / flow
    lost = jnp.where(density > 0, abs(equations.space.densities @ p / density - 1), 0)
    return imbalance + inconsistency(equations.space, p) + lost


def _solve_linear(
    balance: Callable[[Array], Array],
    p: Array,
    losses: Array,
    shift: Array,
    right_side: Array,
    tolerance: float | None,
) -> tuple[Array, Array]:
    """x in (shift - Jacobian) x = right_side, and its relative residual. By LU if there is no tolerance."""
    # In units of sqrt(p) the operator is nearly symmetric, and rare configurations keep their accuracy.
    scale, diagonal = jnp.sqrt(p), losses + shift + 1e-3 * losses.mean()
    size = jnp.linalg.norm(right_side / scale) + _SMALLEST
    target = right_side / scale / size
    _, linear = jax.linearize(balance, p)

    def operator(scaled: Array) -> Array:
        x = scaled * scale / diagonal
        return (shift * x - linear(x)) / scale

    if tolerance is None:
        scaled = jnp.linalg.solve(lax.map(operator, jnp.eye(p.size), batch_size=32).T, target)
    else:
        scaled, _ = jax.scipy.sparse.linalg.bicgstab(
            operator, target, tol=tolerance, maxiter=_KRYLOV_ITERATIONS
        )
    return size * scaled * scale / diagonal, jnp.linalg.norm(operator(scaled) - target)
