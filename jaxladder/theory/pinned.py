"""`pinned_pair`: one particle beside a fixed diagonal pair (section VI of arXiv cond-mat/0701596)."""

import math
import os
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse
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
        model: A `Lattice` with positive rates, and a length of at least 5 if it has one.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.

    Returns:
        `p1`, also as `R`: the probability of lane u. `profile`: the probability by lane at r sites behind the
        pair. `p1_infinite`, and `kappa`, the profile's decay per site, are always the closed forms.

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
    for name, value in point.further:
        raise refusal(name, value, "the pinned pair is solved only for the paper's moves; leave it out")
    for name, rate in point.rates.items():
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
    """Return the solution in which the profile falls by a factor of kappa per site, from r = 3 on.

    With b = beta / gamma and c = gamma / alpha, the loss per site, x = 1 - kappa, solves x^2 + b (1 + c) x = b.
    """
    b = point.beta / point.gamma
    c = point.gamma / point.alpha
    half_coefficient = b * (1 + c) / 2
    loss = b / (
        math.sqrt(b + half_coefficient**2) + half_coefficient
    )  # This form of the root does not cancel.
    kappa = 1 - loss

    # These weights are relative to that of lane u at r = 1, where lane d is blocked.
    decay = kappa ** np.arange(_PROFILE_RANGE)
    weights_in_u = [1, *decay[:-1]]
    weights_in_d = [0, 1 + loss / b, *(c * loss * decay[:-2])]
    total_in_u = 1 + 1 / loss
    total_in_d = 1 + c + loss / b
    total = total_in_u + total_in_d
    return _InfiniteRing(kappa, total_in_u / total, np.array([weights_in_u, weights_in_d]) / total)


def _profile_on_ring(point: LadderPoint) -> np.ndarray:
    """Return the stationary probability by (lane, r - 1), from the master equation.

    The particle is at r = L - x sites behind the pair. In lane u, r runs from 1 to L - 3, and in lane d from 2 to
    L - 3. Lane d has room at L - 2 as well, but nothing leads there.
    """
    sites = int(point.size[0]) - 3
    # The states are numbered by rising r, first in lane u and then in lane d.
    in_u = np.arange(sites)
    in_d = sites + np.arange(sites - 1)
    moves = [
        (in_u[1:], in_u[:-1], point.gamma),
        (in_u[:-1], in_u[1:], point.gamma),
        (in_d[1:], in_d[:-1], point.alpha),
        (in_u[1:], in_d, point.beta),
        (in_d, in_u[1:], point.beta),
    ]
    states = len(in_u) + len(in_d)
    inflow = sparse.csc_array((states, states))
    for sources, targets, rate in moves:
        inflow += sparse.csc_array((np.full(targets.size, rate), (targets, sources)), inflow.shape)
    generator = sparse.csc_array(inflow - sparse.diags_array(inflow.sum(axis=0)))

    # The site at contact is never unlikely, so its weight can be set to 1.
    from_contact = generator[1:, [0]].toarray().ravel()
    weights = np.append(1.0, spsolve(generator[1:, 1:], -from_contact))
    return np.array([weights[in_u], np.append(0, weights[in_d])]) / weights.sum()
