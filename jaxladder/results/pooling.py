"""The arithmetic of `merge`: the means, errors and diagnostics of several runs taken together.

The runs have been checked by merging.py. They have the same variables and labels, in the same order.

Each run has a *share*, which is its fraction of all the data. With n_k ladders that were measured for a time t_k, run
k has the share n_k t_k / sum(n t). All relaxations cover the same times, so there the share is n_k / sum(n).
"""

from collections.abc import Sequence

import xarray as xr

from jaxladder.results import labels
from jaxladder.results.names import names_in, unused_name
from jaxladder.results.scatter import unseen_variance, variance_from_blocks
from jaxladder.support.variables import is_relaxation


def estimate_names(run: xr.Dataset) -> list[str]:
    """Return the names of the run's *estimates*, which are the variables `x` that have `x_err` or `x_blocks`."""
    companions = [str(name) for name in run.data_vars if str(name).endswith(("_err", "_blocks"))]
    return sorted({companion.rpartition("_")[0] for companion in companions})


def pooled(runs: Sequence[xr.Dataset]) -> xr.Dataset:
    """Return the variables of all runs taken together, with their labels but without attributes."""
    first = runs[0]
    pool = _Pool(runs)
    variables = {"block_weight": pool.block_weights, "measured_time": pool.measured_time()}

    if not is_relaxation(first.attrs):
        variables["sample_every"] = pool.time_between_snapshots()
        for name, row in labels.rows_of(first).items():
            if row.merge in ("all", "min", "max"):
                variables[name] = pool.worst(name, row.merge)

    for name in estimate_names(first):
        blocks = pool.blocks(name)
        variables[name] = pool.mean(name)
        variables[f"{name}_err"] = pool.variance(name, blocks) ** 0.5
        variables[f"{name}_blocks"] = blocks

    like_first = {}
    for name in map(str, first.data_vars):
        if name in variables:
            original = first.variables[name]
            values = variables[name].transpose(*original.dims).values
            like_first[name] = (original.dims, values, original.attrs)
    return xr.Dataset(like_first, first.coords)


class _Pool:
    """Several runs side by side, with the share that each has at each point of the sweep."""

    def __init__(self, runs: Sequence[xr.Dataset]) -> None:
        self._runs = runs
        self._run_dim = unused_name("run", names_in(*runs))
        self._ladders = xr.Variable(self._run_dim, [run.attrs["ladders"] for run in runs])
        self._ladder_time = self._by_run("measured_time") * self._ladders
        if is_relaxation(runs[0].attrs):
            self._shares = self._ladders / self._ladders.sum()
        else:
            self._shares = self._ladder_time / self._ladder_time.sum(self._run_dim)

        weights_by_run = [
            run["block_weight"].variable * self._shares[{self._run_dim: index}]
            for index, run in enumerate(runs)
        ]
        self.block_weights = xr.Variable.concat(weights_by_run, "block")

    def measured_time(self) -> xr.Variable:
        """Return the mean time for which a ladder was measured."""
        return self._ladder_time.sum(self._run_dim) / self._ladders.sum()

    def time_between_snapshots(self) -> xr.Variable:
        """Return the time of all ladders together, over the number of their snapshots."""
        snapshots = self._ladder_time / self._by_run("sample_every")
        return self._ladder_time.sum(self._run_dim) / snapshots.sum(self._run_dim)

    def worst(self, name: str, rule: str) -> xr.Variable:
        """Return a diagnostic of the worst run. The rule is "all" for a check, and else "min" or "max"."""
        by_run = self._by_run(name)
        if rule == "all":
            return by_run.all(self._run_dim)
        if rule == "min":
            return by_run.min(self._run_dim)
        return by_run.max(self._run_dim)

    def mean(self, name: str) -> xr.Variable:
        """Return an estimate's mean over the runs, each weighted by its share."""
        return (self._by_run(name) * self._shares).sum(self._run_dim, skipna=False)

    def blocks(self, name: str) -> xr.Variable:
        """Return an estimate's blocks from all runs, one run after the other."""
        return xr.Variable.concat([run[f"{name}_blocks"].variable for run in self._runs], "block")

    def variance(self, name: str, blocks: xr.Variable) -> xr.Variable:
        """Return the squared error of an estimate's mean, given its blocks from all runs."""
        if any(run.attrs["errors_from"] != "packs" for run in self._runs):
            # Time blocks are correlated, which only each run's own error allows for.
            weighted_errors = self._by_run(f"{name}_err") * self._shares
            return (weighted_errors**2).sum(self._run_dim, skipna=False)

        # Packs are independent, so their scatter gives the error, except for the part that no block has seen.
        unseen_by_run = xr.Variable.concat([unseen_variance(run, name) for run in self._runs], self._run_dim)
        unseen = (unseen_by_run * self._shares**2).sum(self._run_dim)
        return variance_from_blocks(blocks, self.block_weights) + unseen

    def _by_run(self, name: str) -> xr.Variable:
        """Return a variable of all runs, along a new dimension."""
        return xr.Variable.concat([run[name].variable for run in self._runs], self._run_dim)
