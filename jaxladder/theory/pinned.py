"""`pinned_pair`: one particle beside a fixed diagonal pair (section VI of arXiv cond-mat/0701596).

The last term of the paper's equation for p(L - 2, 2) is taken here as alpha p(L - 3, 2).
"""

import math
import os
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import optimize, sparse
from scipy.sparse.linalg import spsolve

from jaxladder.models import LadderPoint, Model
from jaxladder.results import storage
from jaxladder.results.dataset import PointResult, assemble
from jaxladder.support.checks import refusal
from jaxladder.theory.suitability import ladder_points, lattice_points

_PROFILE_RANGE = 50


class _InfiniteRing(NamedTuple):
    """The closed forms for the infinite ring."""

    kappa: float
    p1: float
    profile: np.ndarray
    """The particle's probability by (lane, r - 1), at r sites behind the pair."""


def pinned_pair(
    model: Model, *, out: str | os.PathLike[str] | None = None, overwrite: bool = False
) -> xr.Dataset:
    """Return the stationary state of one particle on a lattice where sites (0, d) and (1, u) stay occupied.

    Only the model's rates and length count. With a length the master equation is solved directly; without one the
    closed forms are used.

    Args:
        model: A `Lattice` with positive rates, and a length of at least 5 if it has one. It may have `beta_ud`,
            `beta_du` and any `bias`.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.

    Returns:
        `p1`, also as `R`: the probability of lane u. `profile`: the probability by lane at r sites behind the
        pair. `p1_infinite`, and `kappa`, the profile's decay per site, are always the closed forms. With a
        negative `bias` the particle is held up ahead of the pair, and `kappa` is the decay on that side.

    >>> from jaxladder import Lattice
    >>> result = pinned_pair(Lattice(length=20, particles=3, alpha=2, beta=1, gamma=1))
    >>> round(result.p1_infinite.item(), 12), result.kappa.item(), bool(result.p1 > result.p1_infinite)
    (0.6, 0.5, True)
    """
    points = ladder_points(model, "pinned_pair")
    lattice_points(model, "pinned_pair")
    for point in points:
        _check(point)
    path = storage.optional_destination(out, overwrite, model)
    result = assemble(model, [_solve(point) for point in points], {"method": "pinned_pair"})
    return storage.save_if_asked(result, path, overwrite)


def _check(point: LadderPoint) -> None:
    for name, usual in (("drive", "half"), ("exclusion", "full")):
        if getattr(point, name) != usual:
            raise refusal(name, getattr(point, name), f"the pinned pair needs {name}={usual!r}")
    for name, rate in point.rates_of_moves.items():
        if not rate:
            raise refusal(name, rate, "the pinned pair needs positive rates")
    if point.length is not None and point.length < 5:
        raise refusal("length", point.length, "the particle needs room to change lane; use at least 5")


def _solve(point: LadderPoint) -> PointResult:
    infinite = _closed_forms(point)
    p1 = infinite.p1
    profile = infinite.profile
    if point.length is not None:
        whole_profile = _profile_on_ring(point)
        p1 = whole_profile[0].sum()
        padded = np.pad(whole_profile, ((0, 0), (0, _PROFILE_RANGE)))
        profile = padded[:, :_PROFILE_RANGE]
    result = PointResult(axes={"lane": np.array(["u", "d"]), "r": np.arange(1, _PROFILE_RANGE + 1)})
    result.add(R=p1, p1=p1, p1_infinite=infinite.p1, kappa=infinite.kappa, profile=profile)
    return result


def _closed_forms(point: LadderPoint) -> _InfiniteRing:
    """Return the solution for the infinite ring, on which the drive holds the particle at one side of the pair.

    Count r from the pair on that side. One lane has room at r = 1, and both have from r = 2 on. There the profile is a
    sum of two **modes**, each of which falls by a constant factor per site. The slow one's factor is kappa. No current
    flows in lane u between r = 2 and 1, which fixes the share of the fast one.
    """
    leave_u, leave_d = point.lane_change_rates
    if not point.bias:
        # The particle is free, and never near the pair.
        return _InfiniteRing(1.0, leave_d / (leave_u + leave_d), np.zeros((2, _PROFILE_RANGE)))

    gamma = point.gamma
    toward, away = sorted(_driven_hop_rates(point), reverse=True)
    loss = _slow_loss(point, toward, away)
    kappa = 1 - loss
    fast_factor = _fast_factor(point, toward, away, kappa)

    # The slow mode has the weight 1 in lane u at r = 2. Of two ways to its weight in lane d, one does not cancel.
    spreading = gamma * loss**2 / kappa
    if spreading < leave_u / 2:
        slow_in_d = (leave_u - spreading) / leave_d
    else:
        slow_in_d = gamma * loss / (point.alpha * abs(point.bias) - toward * loss)
    fast_size = loss / kappa / (1 - fast_factor)
    fast_in_d = fast_size * (gamma * (1 - fast_factor) ** 2 - leave_u * fast_factor) / leave_d
    by_lane_and_mode = np.array([[1, -fast_size * fast_factor], [slow_in_d, fast_in_d]])

    decays = np.array([[kappa], [fast_factor]]) ** np.arange(_PROFILE_RANGE - 1)
    from_second_site = by_lane_and_mode @ decays
    totals = by_lane_and_mode @ [1 / loss, 1 / (1 - fast_factor)]
    second_in_u, second_in_d = from_second_site[:, 0]
    if point.bias > 0:
        at_contact = np.array([second_in_u, 0])
        profile = np.column_stack([at_contact, from_second_site])
        totals += at_contact
    else:
        # Ahead of the pair, it is lane d that has room at r = 1. Only a hop away from the pair leads out of there.
        profile = np.zeros((2, _PROFILE_RANGE))
        totals[1] += second_in_d * toward / away if away else math.inf
    return _InfiniteRing(kappa, totals[0] / totals.sum(), profile / totals.sum())


def _driven_hop_rates(point: LadderPoint) -> tuple[float, float]:
    """Return the rates of a hop forward and back in lane d."""
    return point.alpha * (1 + point.bias) / 2, point.alpha * (1 - point.bias) / 2


def _slow_loss(point: LadderPoint, toward: float, away: float) -> float:
    """Return x = 1 - kappa for the slow mode. `toward` and `away` are lane d's hop rates, as seen from the pair.

    A mode is stationary, and has no total current, if

        (gamma x^2 - beta_ud kappa) (toward kappa - away) + gamma beta_du kappa x = 0.
    """
    leave_u, leave_d = point.lane_change_rates
    if not away:
        # The equation is then x^2 + (b + beta_du / toward) x = b. This form of its root does not cancel.
        b = leave_u / point.gamma
        half_coefficient = (b + leave_d / toward) / 2
        return b / (math.sqrt(b + half_coefficient**2) + half_coefficient)

    greatest = point.alpha * abs(point.bias) / toward

    def imbalance(fraction: float) -> float:
        """Return the left side over `greatest`, where x is that fraction of it."""
        loss = fraction * greatest
        in_lane_u = point.gamma * loss**2 - leave_u * (1 - loss)
        return in_lane_u * toward * (1 - fraction) + point.gamma * leave_d * (1 - loss) * fraction

    return greatest * optimize.brentq(imbalance, 0, 1, xtol=1e-300, maxiter=500)


def _fast_factor(point: LadderPoint, toward: float, away: float, kappa: float) -> float:
    """Return the least root of that cubic equation for kappa, from the sum and the product of all three."""
    leave_u, leave_d = point.lane_change_rates
    sum_of_others = 2 + leave_u / point.gamma + (away + leave_d) / toward - kappa
    product_of_others = away / toward / kappa
    return 2 * product_of_others / (sum_of_others + math.sqrt(sum_of_others**2 - 4 * product_of_others))


def _profile_on_ring(point: LadderPoint) -> np.ndarray:
    """Return the stationary probability by (lane, r - 1), from the master equation.

    The particle is at r = L - x sites behind the pair. Lane u has r from 1 to L - 3, and lane d from 2 to L - 2.
    """
    sites = int(point.size[0]) - 3
    # The states are numbered by rising r, first in lane u and then in lane d.
    in_u = np.arange(sites)
    in_d = sites + np.arange(sites)
    forward, back = _driven_hop_rates(point)
    leave_u, leave_d = point.lane_change_rates
    moves = [
        (in_u[1:], in_u[:-1], point.gamma),
        (in_u[:-1], in_u[1:], point.gamma),
        (in_d[1:], in_d[:-1], forward),
        (in_d[:-1], in_d[1:], back),
        (in_u[1:], in_d[:-1], leave_u),
        (in_d[:-1], in_u[1:], leave_d),
    ]
    states = 2 * sites
    inflow = sparse.csc_array((states, states))
    for sources, targets, rate in moves:
        inflow += sparse.csc_array((np.full(targets.size, rate), (targets, sources)), inflow.shape)
    generator = sparse.csc_array(inflow - sparse.diags_array(inflow.sum(axis=0)))

    # The site at which the drive presses the particle against the pair is never unlikely, so its weight can be 1.
    contact, others = (0, slice(1, None)) if point.bias >= 0 else (states - 1, slice(-1))
    from_contact = generator[others, [contact]].toarray().ravel()
    weights = np.insert(spsolve(generator[others, others], -from_contact), contact, 1.0)
    return np.array([np.append(weights[in_u], 0), np.append(0, weights[in_d])]) / weights.sum()
