"""Leave block k out of several results at once.

A pack's random numbers follow from the seed, the point's place in its sweep and the pack's number, and that number
alone decides its block. So runs with one seed share random numbers between blocks at the same place, whatever their
sizes. Pairing blocks that share none does no harm, so all are paired by place. `_streams` has the exceptions.
"""

import hashlib
import json
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.analysis.jackknife import Jackknife, series_of
from jaxladder.results.names import rate_names

_RATES = ("alpha", "beta", "gamma")
LAYOUT = "layout"


class Paired:
    """The blocks of several results, on one set of weights. At least one of them must have `block_weight`."""

    def __init__(self, results: Sequence[xr.Dataset]) -> None:
        self._results = results = [result for result in results if "block_weight" in result]
        size = max(result.sizes["block"] for result in results)
        total = np.zeros(size)
        for weights in map(_weights, results):
            total[: weights.sizes["block"]] += (
                weights.transpose(..., "block").values.reshape(-1, weights.sizes["block"]).sum(axis=0)
            )
        # With nothing measured yet, all values are NaN and any weights will do.
        self.weights = total / total.sum() if total.any() else np.full(size, 1 / size)
        self.jackknife = Jackknife(
            xr.Dataset({"block_weight": ("block", self.weights)}, attrs={"method": "derive", **self.attrs})
        )

    @property
    def attrs(self) -> dict[str, Any]:
        """What a result with these blocks needs, to be resampled and paired again."""
        streams: dict[str, dict[str, str]] = {}
        for result in self._results:
            for seed, marks in _streams(result).items():
                streams.setdefault(seed, {}).update(marks)
        series = [(result.sizes["block"], *series_of(result)) for result in self._results]
        found: dict[str, Any] = {"errors_from": "packs", "streams": json.dumps(streams)}
        if window := max(each[2] for each in series):
            packs = series[0][1] if len({each[:2] for each in series}) == 1 else 1
            found |= {"errors_from": "time blocks", "packs": packs, "block_window": window}
        return found

    def samples(self, result: xr.Dataset, name: str) -> xr.Variable:
        """A variable of one of the results. Its first dimension, `block`, has the rows of `Jackknife`."""
        value, blocks, own = result[name].variable, result[f"{name}_blocks"].variable, _weights(result)
        kept = own.sum("block")
        if ((kept > 0) & (kept < 1 - 1e-9)).any():  # The user selected some blocks.
            own = own / kept
            value = (blocks * own).where(own > 0, 0).sum("block", skipna=False)
        shares = ((blocks - value) * own).where(own > 0, 0)
        shares = shares.pad(block=(0, len(self.weights) - own.sizes["block"]), constant_values=0)
        common = xr.Variable("block", self.weights)
        # Where a point has the common weights, this is the mean of its other blocks. Elsewhere the step is scaled,
        # so that the point keeps its own error.
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = shares * ((1 - (common**2).sum()) / (1 - (own**2).sum("block"))) ** 0.5 / (1 - common)
        steps = steps.isel(block=self.weights > 0).pad(block=(1, 0), constant_values=0)
        return (value - steps).transpose("block", *value.dims, ...)

    def variables(self, name: str, samples: np.ndarray, swept: list[str], own: list[str]) -> dict[str, Any]:
        """An estimate with its error and block means, from samples by (row, *swept, *own)."""
        with np.errstate(invalid="ignore"):
            error, blocks = self.jackknife.error(samples), self.jackknife.blocks(samples)
        return {
            name: (swept + own, samples[0]),
            f"{name}_err": (swept + own, error),
            f"{name}_blocks": ([*swept, "block", *own], np.moveaxis(blocks, 0, len(swept))),
        }

    def mismatches(self) -> Iterator[tuple[str, str]]:
        """Each seed whose random numbers may lie in blocks that are not paired, with the mark that shows it."""
        for ours, theirs in combinations(map(_streams, self._results), 2):
            for seed in (seed for seed in ours if seed in theirs):
                yield from (
                    (seed, key) for key, mark in ours[seed].items() if theirs[seed].get(key, mark) != mark
                )


def _weights(result: xr.Dataset) -> xr.Variable:
    return result["block_weight"].variable.fillna(0)


def _streams(result: xr.Dataset) -> dict[str, dict[str, str]]:
    """For each seed, marks of where its random numbers are. Two results must agree in those that both have."""
    attrs, blocks = result.attrs, result.sizes["block"]
    if "streams" in attrs:
        return json.loads(attrs["streams"])
    marks, rates = {}, [result[name].values for name in _rate_names(result) if name in result.coords]
    if in_time := attrs.get("errors_from", "packs") != "packs":
        # A pack's numbers fall into its time blocks by the count of attempts.
        marks["time blocks"] = _digest(
            *rates,
            *[attrs["table"]] if "table" in attrs else (),
            *map(result.get, ("burn_in", "measured_time", "length", "particles")),
        )
    # In these cases the start is not forgotten, and it is drawn ladder by ladder.
    drawn = _digest(*map(attrs.get, ("pack", "ladders")), *map(result.get, ("length", "particles")))
    if not all(map(np.all, rates)):
        marks["a zero rate"] = drawn
    if "times" in attrs and "start" not in attrs and "particles" in result.coords:
        marks["starts from equilibrium"] = drawn
    if {"length", "particles"} <= set(result.coords):
        # The packs' keys are drawn after the starts. Those take nearly as many numbers for one N on any ring, so
        # a key may turn up some packs further on.
        lengths, particles = (each.values for each in xr.broadcast(result["length"], result["particles"]))
        for count in np.unique(particles):
            rings = np.unique(lengths[particles == count])
            marks[f"{count:g} particles on rings of different lengths"] = _digest(rings)
    seeds = np.ravel(attrs.get("seed", ()))
    timing = f", {blocks / attrs.get('packs', 1):g} per pack" * in_time
    # A merged run does not say how many blocks each seed gave, so it must be like the other in all that it does say.
    return {
        str(seed): {LAYOUT: (f"{place} x {blocks / len(seeds):g}" if place else "0") + timing, **marks}
        for place, seed in enumerate(seeds)
    }


def _rate_names(result: xr.Dataset) -> Sequence[str]:
    return rate_names(result) if "rates" in result.attrs else _RATES


def _digest(*values: Any) -> str:
    return hashlib.sha256(repr([np.ravel(each).tolist() for each in values]).encode()).hexdigest()[:8]
