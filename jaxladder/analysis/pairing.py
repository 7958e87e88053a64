"""Leave block k out of several results at once.

A pack's random numbers follow from the seed, the point's place in its sweep and the pack's number, and a pack's number
alone decides its block. So runs with one seed share random numbers only between blocks at the same place, whatever
their sizes. Pairing blocks that share none does no harm, so all are paired by place. `_streams` has the exceptions.
"""

import hashlib
import json
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxladder.analysis.jackknife import Jackknife, series_of

_RATES = ("alpha", "beta", "gamma")


class Stream(NamedTuple):
    """Where the random numbers of one seed are, among a result's blocks."""

    seed: int
    layout: str
    """Equal in two results if their packs are at the same places."""
    course: str
    """Unless empty, it must be equal too, or else some shared numbers may lie in unpaired blocks."""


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
        streams = sorted({stream for result in self._results for stream in _streams(result)})
        series = [(result.sizes["block"], *series_of(result)) for result in self._results]
        found: dict[str, Any] = {"errors_from": "packs", "streams": json.dumps(streams)}
        if window := max(each[2] for each in series):
            packs = series[0][1] if len({each[:2] for each in series}) == 1 else 1
            found |= {"errors_from": "time blocks", "packs": packs, "block_window": window}
        return found

    def samples(self, result: xr.Dataset, name: str) -> xr.Variable:
        """A variable of one of the results. Its first dimension, `block`, has the rows of `Jackknife`."""
        value, own = result[name].variable, _weights(result)
        shares = ((result[f"{name}_blocks"].variable - value) * own).where(own > 0, 0)
        shares = shares.pad(block=(0, len(self.weights) - own.sizes["block"]), constant_values=0)
        common = xr.Variable("block", self.weights)
        # Where a point has the common weights, this is the mean of its other blocks. Elsewhere the step is scaled,
        # so that the point keeps its own error.
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = shares * ((1 - (common**2).sum()) / (1 - (own**2).sum("block"))) ** 0.5 / (1 - common)
        steps = steps.isel(block=self.weights > 0).pad(block=(1, 0), constant_values=0)
        return (value - steps).transpose("block", *value.dims, ...)

    def unpaired(self, field: str) -> int | None:
        """A seed that two of the results share, with streams that differ in this field."""
        for ours, theirs in combinations([list(_streams(result)) for result in self._results], 2):
            for seed in {stream.seed for stream in ours} & {stream.seed for stream in theirs}:
                one, other = (
                    {getattr(each, field) for each in side if each.seed == seed} - {""}
                    for side in (ours, theirs)
                )
                if one and other and one != other:
                    return seed
        return None


def _weights(result: xr.Dataset) -> xr.Variable:
    return result["block_weight"].variable.fillna(0)


def _streams(result: xr.Dataset) -> Iterator[Stream]:
    attrs, blocks = result.attrs, result.sizes["block"]
    if "streams" in attrs:
        yield from (Stream(*each) for each in json.loads(attrs["streams"]))
        return
    in_time = attrs.get("errors_from", "packs") != "packs"
    rates = [result[name].values for name in _RATES if name in result.coords]
    course = []
    if in_time:  # A pack's numbers fall into its time blocks by the count of attempts.
        course += [*rates, *(result.get(name) for name in ("burn_in", "measured_time"))]
    if not all(map(np.all, rates)):  # The start is never forgotten, and it is drawn ladder by ladder.
        course += [attrs.get("pack"), attrs.get("ladders"), result.get("length"), result.get("particles")]
    text = repr([np.ravel(each).tolist() for each in course])
    digest = hashlib.sha256(text.encode()).hexdigest()[:8] if course else ""
    seeds = np.ravel(attrs.get("seed", ()))
    for place, seed in enumerate(seeds):
        # A merged run does not say how many blocks each seed gave.
        layout = f"{place} x {blocks / len(seeds):g}" if place else "0"
        yield Stream(int(seed), layout + f" in time, {blocks / attrs.get('packs', 1):g}" * in_time, digest)
