"""What a result's blocks say about its errors, and what they do not."""

import xarray as xr

_ROUNDING = 1e-9


def variance_from_blocks(blocks: xr.Variable, weights: xr.Variable) -> xr.Variable:
    """Return the variance of the weighted mean of independent blocks. The weights add up to 1."""
    is_used = weights > 0
    # Counted from the greatest, a value that all blocks share has no rounding error.
    values = blocks - blocks.max("block")
    mean = (values * weights).where(is_used, 0).sum("block", skipna=False)
    residuals = ((values - mean) * weights).where(is_used, 0)
    return (residuals**2).sum("block", skipna=False) / (1 - (weights**2).sum("block"))


def unseen_variance(result: xr.Dataset, name: str) -> xr.Variable:
    """Return the part of a squared error that the blocks' scatter does not explain.

    If the blocks are independent, that is the part for events too rare to be seen; see run/unseen.py.
    """
    whole = result[f"{name}_err"].variable ** 2
    scatter = variance_from_blocks(result[f"{name}_blocks"].variable, result["block_weight"].variable)
    rest = whole - scatter
    return rest.where(rest > _ROUNDING * whole, 0)
