"""Find the fixed point of the cluster equations. All of it is JAX, for one point; call it in `x64()`.

`density` has an entry for each row of `Space.densities`, in which 0 stands for one that is not conserved. `weights` is
always the equations' `rate_tensor`.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.theory.cluster.equations import Equations, rate_tensor, time_derivative
from jaxladder.theory.cluster.integration import integrate, loss_rates, stable_step
from jaxladder.theory.cluster.space import inconsistency, marginal, mismatch, take
from jaxladder.theory.cluster.thin_lanes import (
    SMALLEST,
    has_settled,
    keeps_lanes_positive,
    with_emptied_lanes,
)

TOLERANCE = 1e-12
"""The residual below which the equations count as solved."""
ALWAYS_DIRECT = 250
"""Up to so many configurations, linear systems are solved by LU, and not by BiCGSTAB."""
DIRECT_IF_NEEDED = 1500
"""Up to so many configurations, LU takes over where BiCGSTAB fails."""
NOTHING = 1e-100
"""A density or a current below this is reported as 0, since the solvers never let a probability reach 0."""

_RK4_STEPS_PER_ROUND = 100
_ROUNDS_TO_FULL_STEP = 16
_RK4_ONLY_WORK = 2e8
"""The limit on steps x configurations, where a zero rate leaves only RK4."""
_ITERATIONS = 80
_ITERATIONS_BEFORE_DIRECT = 20
_KRYLOV_ITERATIONS = 1000
_LONGEST_STEP = 1e13
"""The longest implicit step, in units of the `stable_step`."""


class Solution(NamedTuple):
    """A stationary distribution `p`, with what is known of its accuracy."""

    p: Array
    residual: Array
    """The summed imbalance of all configurations, over the total flow, plus the errors of the invariants."""
    converged: Array | np.bool_


class _Search(NamedTuple):
    """The state of `relax` between two implicit steps."""

    p: Array
    residual: Array
    change: Array
    """The summed change of the probabilities in the last step, or 1 if that step was too short to tell."""
    step: Array
    """The length in time of the next step."""
    iterations: Array
    before: Array
    """The distribution one step earlier."""

    @property
    def converged(self) -> Array:
        # Near close packing a small residual alone can hide a slow mode.
        return (self.residual < TOLERANCE) & (self.change < 1e-7)


class _Path(NamedTuple):
    """The state of `relax_by_rk4` between two rounds of steps."""

    before: Array
    """The distribution one round earlier."""
    p: Array
    residual: Array
    rounds: Array


def relax(equations: Equations, rates: Array, density: Array, p: Array) -> Solution:
    """Return a fixed point, which usually is the one that the path from `p` leads to.

    RK4 covers the fast transient. Implicit Euler steps follow. Each that succeeds makes the next ten times as long, so
    that they turn into Newton's method.
    """
    weights = rate_tensor(equations, rates)
    rk4_step = stable_step(equations, rates)
    p = jnp.maximum(integrate(equations, rates, p, rk4_step, _RK4_STEPS_PER_ROUND), SMALLEST)
    residual = _residual(equations, weights, density, p)
    start = _Search(
        p, residual, change=jnp.float64(1), step=1000 * rk4_step, iterations=jnp.int32(0), before=p
    )

    def run(search: _Search, direct: bool, most_iterations: int) -> _Search:
        def goes_on(search: _Search) -> Array:
            is_done = search.converged & has_settled(equations.space, search.before, search.p)
            return ~is_done & (search.iterations < most_iterations)

        iterate = partial(_implicit_step, equations, weights, density, rk4_step, direct)
        return lax.while_loop(goes_on, iterate, search)

    if ALWAYS_DIRECT < p.size <= DIRECT_IF_NEEDED:
        quick = run(start, direct=False, most_iterations=_ITERATIONS_BEFORE_DIRECT)
        end = run(_select(quick.converged, quick, start), direct=True, most_iterations=_ITERATIONS)
    else:
        end = run(start, direct=p.size <= ALWAYS_DIRECT, most_iterations=_ITERATIONS)
    converged = end.converged
    p = with_emptied_lanes(equations.space, density, end.before, end.p, converged)
    return Solution(p, end.residual, converged)


def _implicit_step(
    equations: Equations, weights: Array, density: Array, rk4_step: Array, direct: bool, search: _Search
) -> _Search:
    """Try one linearised implicit Euler step. If it is not accepted, stay, and shorten the next by a factor of 5."""
    p = search.p
    balance = partial(_balance, equations, weights, density, p)
    tolerance = None if direct else 1e-3
    correction, _ = _solve_linear(balance, p, loss_rates(weights), 1 / search.step, balance(p), tolerance)
    trial = jnp.maximum(p + correction, 0.1 * p)
    trial_residual = _residual(equations, weights, density, trial)

    # The share of the flow that keeping the probabilities positive has added.
    overshoot = (trial - p - correction) @ loss_rates(weights) / _flow(equations, weights, density, p)
    accepted = (overshoot < 1e-2) & (trial_residual < 3 * search.residual + TOLERANCE)
    # A long implicit step turns growth into decay, and would end on an empty lane that is unstable.
    accepted &= keeps_lanes_positive(equations.space, p, p + correction)

    # A short step changes little even far from the fixed point, so it cannot show convergence.
    change = jnp.where(search.step > 1e5 * rk4_step, abs(correction).sum(), 1.0)
    longer_step = jnp.minimum(10 * search.step, _LONGEST_STEP * rk4_step)
    onward = _Search(trial, trial_residual, change, longer_step, search.iterations + 1, before=p)
    # Steps that only let a thin lane settle must not lose the convergence.
    accepted &= onward.converged | ~search.converged
    staying = search._replace(step=search.step / 5, iterations=search.iterations + 1)
    return _select(accepted, onward, staying)


def relax_by_rk4(equations: Equations, rates: Array, density: Array, p: Array) -> Solution:
    """Return the end of the true path from `p`. Where there are many fixed points, only that picks the right one."""
    weights = rate_tensor(equations, rates)
    longest_step = stable_step(equations, rates)
    most_rounds = _RK4_ONLY_WORK / max(p.size, 500) / _RK4_STEPS_PER_ROUND

    def advance(path: _Path) -> _Path:
        # The errors of the first, fast transient would stay in the end state, so its steps are shorter.
        step = longest_step * jnp.minimum((path.rounds + 1) / _ROUNDS_TO_FULL_STEP, 1)
        p = integrate(equations, rates, path.p, step, _RK4_STEPS_PER_ROUND)
        return _Path(path.p, p, _residual(equations, weights, density, p), path.rounds + 1)

    def goes_on(path: _Path) -> Array:
        is_done = (path.residual < TOLERANCE) & has_settled(equations.space, path.before, path.p)
        return ~is_done & (path.rounds < most_rounds) & jnp.isfinite(path.residual)

    end = lax.while_loop(goes_on, advance, _Path(p, p, residual=jnp.float64(1), rounds=jnp.float64(0)))
    converged = end.residual < TOLERANCE
    p = with_emptied_lanes(equations.space, density, end.before, end.p, converged)
    return Solution(p, end.residual, converged)


def sensitivities(equations: Equations, rates: Array, density: Array, p: Array) -> Array:
    """Return the derivative of the fixed point `p` by each rate, or NaN where that cannot be solved for.

    By the implicit function theorem, it is the x with -Jacobian x = d(dp/dt) / d(rate).
    """
    weights = rate_tensor(equations, rates)
    balance = partial(_balance, equations, weights, density, p)
    shift = 1 / (_LONGEST_STEP * stable_step(equations, rates))
    tolerance = None if p.size <= DIRECT_IF_NEEDED else 1e-10

    def response(unit_rate: Array) -> Array:
        push = time_derivative(equations, rate_tensor(equations, unit_rate), p)  # It is linear in the rates.
        change, miss = _solve_linear(balance, p, loss_rates(weights), shift, push, tolerance)
        return jnp.where(miss < 1e-6, change, jnp.nan)

    return jax.vmap(response)(jnp.eye(len(rates)))


def _select(condition: Array, if_so: _Search, if_not: _Search) -> _Search:
    return jax.tree.map(partial(jnp.where, condition), if_so, if_not)


def _flow(equations: Equations, weights: Array, density: Array, p: Array) -> Array:
    """Return the total flow of probability, as a scale for imbalances."""
    # Near close packing or an absorbing state the flow vanishes, but not the imbalance. Hence the second term.
    unblocked = loss_rates(weights).max() * jnp.where(density.sum() > 0, density.sum(), 1)
    gains = time_derivative(equations, jnp.maximum(weights, 0), p)
    return gains.sum() + 1e-3 * unblocked


def _balance(equations: Equations, weights: Array, density: Array, near: Array, p: Array) -> Array:
    """Return the time derivative, plus pulls towards the right norm, density and marginals.

    The pulls remove the zero modes that these invariants would give the Jacobian. They are linear in `p`, with weights
    from the fixed distribution `near`.
    """
    space = equations.space
    excess = space.densities - density[:, None]  # By (family, configuration).
    norm_pull = near * (p.sum() - 1)
    strengths = jnp.where(density > 0, (excess @ p) / (excess**2 @ near), 0)
    density_pull = (near[None] * excess * strengths[:, None]).sum(axis=0)
    pull = norm_pull + density_pull
    # Only hops even out the two marginals. If they are slow, the rounding errors of lane changes would pile up.
    both_ends = (marginal(space.right, near) + marginal(space.left, near)).sum(axis=1)
    uneven = mismatch(space, p) / both_ends
    pull += near * (take(uneven, space.right.stem) - take(uneven, space.left.stem))
    return time_derivative(equations, weights, p) - loss_rates(weights).mean() * pull


def _residual(equations: Equations, weights: Array, density: Array, p: Array) -> Array:
    flow = _flow(equations, weights, density, p)
    imbalance = abs(time_derivative(equations, weights, p)).sum() / flow
    density_error = jnp.where(density > 0, abs(equations.space.densities @ p / density - 1), 0)
    return imbalance + inconsistency(equations.space, p) + density_error.sum()


def _solve_linear(
    balance: Callable[[Array], Array],
    p: Array,
    losses: Array,
    shift: Array,
    right_side: Array,
    tolerance: float | None,
) -> tuple[Array, Array]:
    """Return the x with (shift - Jacobian) x = right_side, and its relative residual.

    The Jacobian is that of `balance` at `p`. With a `tolerance`, x comes from BiCGSTAB, and without one from LU.
    """
    # In units of sqrt(p) the operator is nearly symmetric, and rare configurations keep their accuracy.
    scale = jnp.sqrt(p)
    # Dividing by a rough diagonal of the operator makes BiCGSTAB converge sooner.
    diagonal = losses + shift + 1e-3 * losses.mean()
    norm = jnp.linalg.norm(right_side / scale) + SMALLEST
    target = right_side / scale / norm
    _, times_jacobian = jax.linearize(balance, p)

    def operator(scaled: Array) -> Array:
        x = scaled * scale / diagonal
        return (shift * x - times_jacobian(x)) / scale

    if tolerance is None:
        matrix = lax.map(operator, jnp.eye(p.size), batch_size=32).T
        scaled = jnp.linalg.solve(matrix, target)
    else:
        scaled, _ = jax.scipy.sparse.linalg.bicgstab(
            operator, target, tol=tolerance, maxiter=_KRYLOV_ITERATIONS
        )
    x = norm * scaled * scale / diagonal
    return x, jnp.linalg.norm(operator(scaled) - target)
