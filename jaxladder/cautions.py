"""The wording of warnings about a result: what is doubtful, where, and what to do."""

import math
from collections.abc import Iterator, Sequence

import jax
import numpy as np
import xarray as xr

from jaxladder import machine
from jaxladder.analysis.stationarity import DRIFT_LIMIT, RESOLVED
from jaxladder.engine.plan import ENOUGH_REPLICAS
from jaxladder.labels import sweep_dims
from jaxladder.models import Point
from jaxladder.notation import label
from jaxladder.placement import Placement
from jaxladder.precision import Targets, never_varied, next_total_time
from jaxladder.variables import function_names

_POINTS_NAMED = 3


def idle_gpu(placement: Placement) -> Iterator[str]:
    on_request = jax.config.jax_platforms == "cpu" or jax.default_backend() != "cpu"  # type: ignore[attr-defined]
    if placement.on_cpu and not on_request and machine.has_nvidia_card():
        yield (
            "this machine has an NVIDIA card, but JAX runs on the CPU. To use the card, install jaxladder with its "
            'cuda extra (pip install ".[cuda]" in the clone); on Windows that works only within WSL2. '
            "To stay on the CPU, set JAX_PLATFORMS=cpu."
        )


def before_run(points: Sequence[Point], consequence: str) -> Iterator[str]:
    for reason in dict.fromkeys(point.start_dependence for point in points):
        if reason:
            yield f"{reason}, so the result depends on the start. {consequence}"


def after_run(
    run: xr.Dataset, points: Sequence[Point], targets: Targets, varying: Sequence[str]
) -> Iterator[str]:
    if (unsettled := ~run["stationary"]).any():
        worst = run.isel(run["advised_burn_in"].where(unsettled).argmax(...)) if unsettled.ndim else run
        drift, burn_in = worst["drift"].item(), worst["burn_in"].item()
        if drift >= DRIFT_LIMIT:
            evidence = f"the averages still drift, by {drift:.2g} standard errors"
        else:
            evidence = f"the slowest mode relaxes in about {worst['relaxation_time'].item():.2g} or more"
        advised = _round_up(worst["advised_burn_in"].item())
        yield (
            f"the run does not look stationary{where(unsettled)}: after a burn-in of {burn_in:.3g}, "
            f"{evidence}. Results may be biased by more than their errors. Try burn_in={advised} or more; "
            "fewer ladders for a longer time make that cheaper."
        )
    if (doubtful := ~run["errors_reliable"]).any():
        time = RESOLVED * run["relaxation_time"].where(doubtful).max().item() / run.attrs["packs"]
        yield (
            f"the errors may be too small{where(doubtful)}: they come from time blocks, and the run is short "
            f"against its slowest mode. Use time={_round_up(2 * time)} or more, or at least {ENOUGH_REPLICAS} packs."
        )
    yield from _without_evidence(run, points, targets, varying)
    for name, target in targets.items():
        errors = run[f"{name}_err"]
        greatest = errors.fillna(0).max([dim for dim in errors.dims if dim not in sweep_dims(run)])
        if (missed := greatest > target).any():
            error = greatest.max().item()
            time = min(next_total_time(run.attrs["time"], error / target), 1e300)
            yield (
                f"the cap of time={run.attrs['time']:g} came before the precision{where(missed)}: the error of "
                f"{name} is {error:.2g}, not {target:g}. Allow about time={_round_up(time)}; "
                "a run with out= goes on from where it is."
            )


def _without_evidence(
    run: xr.Dataset, points: Sequence[Point], targets: Targets, varying: Sequence[str]
) -> Iterator[str]:
    """`varying` names the user's functions that are known to be no constants."""
    swept = sweep_dims(run)
    lanes_change = run["stationary"].copy(
        data=np.reshape([each.lanes_change for each in points], run["stationary"].shape)
    )
    # Where a run is not stationary, that warning says more.
    expected = {"R": lanes_change & run["stationary"]} | dict.fromkeys(
        [*varying, *targets], xr.ones_like(lanes_change)
    )
    for name in dict.fromkeys([*expected, *function_names(run)]):
        value, own = run[name], [dim for dim in run[name].dims if dim not in swept]
        if name in function_names(run) and (lost := value.isnull().any(own)).any():
            yield (
                f"{name} is NaN{where(lost)}: on some configuration its function gave NaN, or a value that is "
                "infinite or too large to sum. Guard it, as with jnp.where."
            )
        elif name in expected:
            constant = (never_varied(value, run[f"{name}_err"]) | value.isnull()).all(own)
            if (constant := constant & expected[name]).any():
                yield (
                    f"{name} never varied{where(constant)}, so its error of 0 is no evidence: whatever changes it was "
                    "too rare to be seen. Unless you know it to be constant, use more ladders or a longer time."
                )


def where(flagged: xr.DataArray) -> str:
    if not flagged.ndim:
        return ""
    indices = np.argwhere(flagged.values)
    named = [
        ", ".join(
            f"{dim}={label(flagged[dim].values[i])}" for dim, i in zip(flagged.dims, index, strict=True)
        )
        for index in indices[:_POINTS_NAMED]
    ]
    listed = "; ".join(named + ["..."] * (len(indices) > _POINTS_NAMED))
    return f" at {len(indices)} of {flagged.size} points ({listed})"


def _round_up(time: float) -> str:
    digit = 10.0 ** math.floor(math.log10(time))
    return f"{math.ceil(time / digit) * digit:g}"
