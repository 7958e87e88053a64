"""What a result's blocks say about its errors, and what they do not.

A *block* is a part of a run's data: some of its packs, or a stretch of its time. `x_blocks` has each block's mean of
`x`, and `block_weight` has each block's share of the data.
"""

import xarray as xr

_ROUNDING = 1e-9
"""A part of a variance that is smaller than this fraction is taken for a rounding error."""


def variance_from_blocks(blocks: xr.Variable, weights: xr.Variable) -> xr.Variable:
    """Return the variance of the weighted mean of independent blocks.

    With blocks x_b, weights w_b that add up to 1, and the mean x = sum(w_b x_b), it is

        sum(w_b^2 (x_b - x)^2) / (1 - sum(w_b^2)).

    For n equal weights, that is the sample variance over n. A block without weight may hold NaN, and is left out.
    """
    is_used = weights > 0
    # Counted from the greatest, a value that all blocks share has no rounding error.
    values = blocks - blocks.max("block")
    mean = (values * weights).where(is_used, 0).sum("block", skipna=False)
    residuals = ((values - mean) * weights).where(is_used, 0)
    return (residuals**2).sum("block", skipna=False) / (1 - (weights**2).sum("block"))


def unseen_variance(result: xr.Dataset, name: str) -> xr.Variable:
    """Return the part of a variable's squared error that the blocks' scatter does not explain.

    If the blocks are independent, that is the part for events too rare to be seen; see run/estimating/unseen.py.
    """
    squared_error = result[f"{name}_err"].variable ** 2
    explained = variance_from_blocks(result[f"{name}_blocks"].variable, result["block_weight"].variable)
    unexplained = squared_error - explained
    return unexplained.where(unexplained > _ROUNDING * squared_error, 0)
