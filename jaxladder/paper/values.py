"""Numbers with standard errors, and ways to read one from a result."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from jaxladder.results.notation import with_error


@dataclass(frozen=True)
class Value:
    """A number with its standard error. Arithmetic takes errors as independent, and adds them in quadrature."""

    mean: float
    error: float = 0.0

    @classmethod
    def of(cls, point: xr.Dataset, name: str) -> "Value":
        """Return a variable that is a single number in this result. Without `<name>_err`, it is exact."""
        mean = point[name].item()
        if f"{name}_err" not in point:
            return cls(mean)
        return cls(mean, point[f"{name}_err"].item())

    def __str__(self) -> str:
        if math.isnan(self.mean):
            return "no number"
        return with_error(self.mean, self.error) if self.error else f"{self.mean:z.4g}"

    def __sub__(self, other: "Value | float") -> "Value":
        other = other if isinstance(other, Value) else Value(other)
        return Value(self.mean - other.mean, math.hypot(self.error, other.error))

    def __truediv__(self, other: "Value | float") -> "Value":
        """Return the ratio. Dividing by 0 gives NaN, which leaves a claim unresolved."""
        other = other if isinstance(other, Value) else Value(other)
        divisor = other.mean if other.mean != 0 else math.nan
        ratio = self.mean / divisor
        error = math.hypot(self.error, ratio * other.error) / abs(divisor)
        return Value(ratio, error)

    def __abs__(self) -> "Value":
        return Value(abs(self.mean), self.error)


def excess(point: xr.Dataset) -> Value:
    """Return R - 1/2, by which the undriven lane's fraction of the particles exceeds that in equilibrium."""
    return Value.of(point, "R") - 0.5


def where_greatest(result: xr.Dataset, key: xr.DataArray) -> xr.Dataset:
    """Return the result at the place where `key` is greatest, over all of that array's dimensions."""
    indices = key.fillna(-np.inf).argmax(...)
    return result.isel(indices)  # type: ignore[arg-type]


def greatest(result: xr.Dataset, name: str) -> Value:
    """Return a variable's greatest value, with the error that it has there."""
    return Value.of(where_greatest(result, result[name]), name)


def largest_size(result: xr.Dataset, name: str) -> Value:
    """Return a variable's greatest absolute value, with the error that it has there."""
    return abs(Value.of(where_greatest(result, abs(result[name])), name))


def place_of_peak(result: xr.Dataset, name: str, along: str) -> Value:
    """Return the value of the coordinate `along` at which a variable peaks, which may lie between two points.

    That is the top of the parabola through the greatest value and its two neighbours. For its error, each of the three
    values in turn is raised by its own error, and the three shifts of the top are added in quadrature.
    """
    curve = result[name]
    middle = int(np.clip(np.argmax(curve.values), 1, curve.size - 2))
    three_points = result.isel({curve.dims[0]: slice(middle - 1, middle + 2)})
    errors = three_points[f"{name}_err"].values if f"{name}_err" in three_points else np.zeros(3)

    # Column 0 has the values as they are, and column i has the i-th one raised.
    raised_by = np.column_stack([np.zeros(3), np.diag(errors)])
    heights = three_points[name].values[:, None] + raised_by
    quadratic, linear, _ = np.polyfit(three_points[along].values, heights, 2)
    tops = -linear / (2 * quadratic)
    shifts = tops[1:] - tops[0]
    return Value(tops[0], float(np.linalg.norm(shifts)))
