"""`Observable`: a user's function, with what its code cannot say, which is its axes and whether it takes two times."""

from collections.abc import Callable, Mapping
from typing import Any

from jaxladder.models.own_axes import Axis, checked_axes
from jaxladder.support import checks


class Observable:
    r"""A JAX function to be measured, with labels for the axes of what it returns.

    Give it to `simulate`, `relax` or `exact` as `observables={"x": Observable(...)}`. The result then has the mean
    $\langle f(C) \rangle$ over the configurations $C$ as `x`. With `lagged` it has
    $\langle f(C(0), C(t)) \rangle$ in the stationary state, for each $t$ in `lags`, along a first axis `lag`.

    A run takes up to 100 functions, and each may return up to a million numbers. Those are summed with a resolution
    of 1e-17. In the continuum, a function is compiled anew for each N of a sweep.

    Each call reads the function afresh, so a change to a global variable takes effect. But JAX remembers the first
    version of a function that you wrapped in `jax.jit` or gave to a `lax` loop. Define such a function anew.

    Args:
        function: `f(occupancy)` on a lattice, and `f(position, in_d)` in the continuum. It returns a number, an array,
            or a dict of those. A complex value `x` becomes the variables `x_real` and `x_imag`, and a dict becomes one
            variable for each key, named by the key.
        coords: For each axis of the array in turn, its name and its labels, which are distinct numbers or texts. Each
            value of a dict takes those of the axes that fit its shape. An axis that the result has anyway, such as `r`,
            must have the same labels. Without `coords`, the axes of `x` are `x_dim_0`, `x_dim_1` and so on.
            An axis cannot have the name of a variable, a parameter, or a method of a Dataset, such as `shift`.
        lagged: Whether the function is `f(before, after)`, of one ladder at two times. Each argument is an occupancy,
            or in the continuum a pair `(position, in_d)`.

    >>> import jaxladder as jl
    >>> by_lane = jl.Observable(lambda occupancy: occupancy.sum(axis=1), coords={"lane": ["u", "d"]})
    >>> result = jl.exact(jl.Lattice(length=12, particles=3), observables={"n": by_lane})
    >>> round(result.n.sel(lane="u").item(), 4)
    1.508
    """

    def __init__(
        self, function: Callable[..., Any], coords: Mapping[str, Any] | None = None, *, lagged: bool = False
    ) -> None:
        if not callable(function):
            raise checks.refusal("function", function, "use a JAX function of a configuration")
        self.function = function
        self.lagged = checks.flag("lagged", lagged)
        self._axes = checked_axes(coords)

    @property
    def coords(self) -> dict[str, Any]:
        """The labels along each axis, by its name."""
        return {axis.name: axis.labels for axis in self._axes}

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        sizes = ", ".join(f"{axis.name}: {axis.size}" for axis in self._axes)
        return f"Observable({name}, coords=({sizes}), lagged={self.lagged})"


def axes_of(observable: Observable) -> tuple[Axis, ...]:
    """Return the axes that an observable's `coords` describe."""
    return observable._axes
