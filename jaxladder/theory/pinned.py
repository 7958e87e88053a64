"""`pinned_pair`: one particle beside a fixed diagonal pair (section VI of arXiv cond-mat/0701596)."""

import math
import os
from typing import Any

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


def pinned_pair(
    model: Model, *, out: str | os.PathLike[str] | None = None, overwrite: bool = False
) -> xr.Dataset:
    """The stationary state of one particle on a lattice where sites (0, d) and (1, u) stay occupied.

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
    return storage.keep(
        assemble(model, [_solve(point) for point in points], {"method": "pinned_pair"}), path, overwrite
    )


def _check(point: LadderPoint) -> None:
    for name, usual in (("drive", "half"), ("exclusion", "full")):
        if getattr(point, name) != usual:
            raise refusal(name, getattr(point, name), f"the pinned pair needs {name}={usual!r}")
    for name, rate in point.rates.items():
        if not rate:
            raise refusal(name, rate, "the pinned pair needs positive rates")
    if point.length is not None and point.length < 5:
        raise refusal("length", point.length, "the particle needs room to change lane; use at least 5")


def _solve(point: LadderPoint) -> PointResult:
    kappa, p1_infinite, profile = _closed_forms(point)
    p1 = p1_infinite
    if point.length is not None:
        whole = _direct(point)
        p1, profile = whole[0].sum(), np.pad(whole, ((0, 0), (0, _PROFILE_RANGE)))[:, :_PROFILE_RANGE]
    result = PointResult(axes={"lane": np.array(["u", "d"]), "r": np.arange(1, _PROFILE_RANGE + 1)})
    result.add(R=p1, p1=p1, p1_infinite=p1_infinite, kappa=kappa)
    result.values["profile"] = profile
    return result


def _closed_forms(point: LadderPoint) -> tuple[float, float, np.ndarray]:
    flips, hops = point.beta / point.gamma, point.gamma / point.alpha
    half_sum = flips * (1 + hops) / 2
    loss = flips / (math.sqrt(flips + half_sum**2) + half_sum)  # 1 - kappa, in a form that does not cancel
    kappa = 1 - loss
    in_u, in_d = 1 + 1 / loss, 1 + hops + loss / flips
    decay = kappa ** np.arange(_PROFILE_RANGE)
    profile = np.array([[1, *decay[:-1]], [0, 1 + loss / flips, *(hops * loss * decay[:-2])]])
    return kappa, in_u / (in_u + in_d), profile / (in_u + in_d)


def _direct(point: LadderPoint) -> np.ndarray:
    """By lane and r = L - x from 1. Lane u spans r = 1 to L - 3; lane d spans 2 to L - 3, and a transient site."""
    sites = int(point.size[0]) - 3
    u, d = np.arange(sites), sites + np.arange(sites - 1)
    steps = [
        (u[1:], u[:-1], point.gamma),
        (u[:-1], u[1:], point.gamma),
        (d[1:], d[:-1], point.alpha),
        (u[1:], d, point.beta),
        (d, u[1:], point.beta),
    ]
    shape = (2 * sites - 1,) * 2
    inflow: Any = sum(
        sparse.csc_array((np.full(to.size, rate), (to, source)), shape) for source, to, rate in steps
    )
    generator = sparse.csc_array(inflow - sparse.diags_array(inflow.sum(axis=0)))
    # The site at contact is never unlikely, so it can be set to 1.
    p = np.append(1.0, spsolve(generator[1:, 1:], -generator[1:, [0]].toarray().ravel()))
    return np.array([p[u], np.append(0, p[d])]) / p.sum()
