"""What all models share: a model is an unchangeable value that stands for a grid of checked points.

A model has two densities. The **asked** density is the user's argument. The **true** density is N / (lanes x L), once N
has been rounded to a whole number. So the true density can vary along `length` where the asked one does not.

The public attributes of a model are only those meant for users. The rest of the package reads a model through the
functions at the end of this file, such as `points_of`.
"""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import xarray as xr

from jaxladder.models.bins import Bins
from jaxladder.models.point import Point
from jaxladder.models.sweep import Grid, expand
from jaxladder.support import checks

_SIZE_ARGUMENTS = ("length", "density", "particles")
_FILLING_ARGUMENTS = ("density", "particles")
"""Either one says how full the lattice is, and the other follows."""
_MOST_VALUES_SHOWN = 20


def parameter(name: str, meaning: str) -> Any:
    """Return a read-only property that gives one of a model's parameters. `meaning` begins its docstring."""
    return property(lambda model: model._value(name), doc=f"{meaning} A DataArray where it is swept.")


class Model:
    """A sweep over one or more points, and the base of `Lattice`, `Continuum` and `LatticeGas`.

    Models are equal if they have the same points, in a sweep with the same dimensions and labels.
    """

    length = parameter("length", "L, or None for the infinite ring.")
    particles = parameter("particles", "N, or None where it is not fixed.")
    density = parameter("density", "The true N / (lanes x L), or None where it is not fixed.")

    _filling_labels: Sequence[str] = ()
    """With species, the arguments whose sum is N or the density."""

    def __init__(
        self, arguments: Mapping[str, Any], checked: Callable[[Mapping[str, Any]], Point], taken: set[str]
    ) -> None:
        """Expand the arguments into a sweep, and check each of its points.

        Args:
            arguments: All that can be swept, by name. Length, density and particles are None where left out.
            checked: Makes a `Point` from one value of each argument that was given, or refuses them.
            taken: The names that all results of this model use, and that a dimension therefore cannot have.
        """
        left_out = [name for name in _SIZE_ARGUMENTS if arguments[name] is None]
        sweep = expand({name: value for name, value in arguments.items() if name not in left_out}, taken)
        self._arguments: dict[str, Any] = sweep.arguments
        self._grid = sweep.grid
        self._points = tuple(checked(given) for given in sweep.point_arguments)

        self._asked_densities: list[float] = []
        if "density" in self._arguments:
            for given in sweep.point_arguments:
                self._asked_densities.append(checks.real("density", given["density"], zero_allowed=True))
            self._warn_of_repeated_point()

    def replace(self, **changes: Any) -> Self:
        """Return a model with these arguments changed. A new `density` replaces `particles`, and the reverse.

        The other arguments stay as they were given, so a new `length` keeps a given density and not its N.

        >>> from jaxladder import Lattice
        >>> Lattice(length=10, density=0.17).replace(length=200).particles
        68
        """
        kept = without_replaced_filling(self._arguments, changes)
        arguments = self._constructor_arguments(kept) | changes
        return type(self)(**arguments)

    __replace__ = replace

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        return (
            self._points == other._points
            and self._frame().equals(other._frame())
            and self._layout == other._layout
        )

    def __hash__(self) -> int:
        return hash((self._layout, self._points))

    def __repr__(self) -> str:
        """Return the call that makes this model. If the true density cannot be its argument, a comment gives it."""
        values = {name: self._true_values(name) for name in self._arguments}
        comment = ""
        if self._points[0].density is not None:
            true_density = self._true_values("density")
            asked_dims = self._grid.spans.get("density")  # None if `particles` was given.
            if asked_dims != true_density.dims:
                comment = f"  # density={_list_as_code(true_density.values)}"
                if asked_dims is not None:
                    values["density"] = self._grid.gather(self._asked_densities, asked_dims)

        codes = {name: _Code(self._argument_as_code(name, array)) for name, array in values.items()}
        arguments = ", ".join(
            f"{name}={value!r}" for name, value in self._constructor_arguments(codes).items()
        )
        return f"{type(self).__name__}({arguments}){comment}"

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"a model cannot be changed; make a new one with replace({name}=...)")
        super().__setattr__(name, value)

    def _constructor_arguments(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Return all keywords of the constructor, given those that can be swept. Subclasses add the fixed ones."""
        return dict(arguments)

    def _attributes(self) -> dict[str, Any]:
        """Return the attributes by which a result describes this model. Subclasses add their own."""
        return {"model": self._points[0].kind}

    @property
    def _layout(self) -> tuple[object, ...]:
        """The kind of model and the shape of its sweep, in a form that can be hashed."""
        return self._points[0].kind, self._grid.dims, self._grid.shape

    def _value(self, name: str) -> Any:
        """Return a parameter as users see it: one value, a DataArray if it is swept, or None if it has no value."""
        if self._points[0].parameters[name] is None:
            return None
        values = self._true_values(name)
        if values.ndim == 0:
            return values.values.item()
        return xr.DataArray(values, name=name)

    def _true_values(self, name: str) -> xr.Variable:
        """Return the values that the points have for a parameter, along the dimensions on which it depends."""
        values = [point.parameters[name] for point in self._points]
        return self._grid.gather(values, self._dims_of(name))

    def _dims_of(self, name: str) -> tuple[str, ...]:
        """Return the dimensions of the sweep on which a parameter's true value depends."""
        spans = self._grid.spans
        if name in _FILLING_ARGUMENTS and self._filling_labels:
            by_family = [dim for label in self._filling_labels for dim in spans[label]]
            return (*by_family, *spans.get("length", ()))
        if name == "particles" and "density" not in spans:
            return spans.get("particles", ())
        if name in _FILLING_ARGUMENTS:
            # It is worked out from the length, and from whichever of the two was given.
            return spans.get("density", ()) + spans.get("particles", ()) + spans.get("length", ())
        return spans.get(name, ())

    def _argument_as_code(self, name: str, values: xr.Variable) -> str:
        """Return Python code for an argument: a value or a list if that says all, and otherwise a DataArray."""
        listed = _list_as_code(values.values)
        if values.ndim == 0:
            return listed

        coords = [
            f"{label!r}: ({array.dims}, {_list_as_code(array.values)})"
            for label, array in self._grid.labels.items()
            if set(array.dims) <= set(values.dims)
        ]
        if coords:
            return f"DataArray({listed}, dims={values.dims}, coords={{{', '.join(coords)}}})"
        if values.dims == (name,):
            return listed
        return f"DataArray({listed}, dims={values.dims})"

    def _frame(self) -> xr.Dataset:
        """Return a Dataset without variables that describes this model, as `frame_of` explains."""
        names = [name for name, value in self._points[0].parameters.items() if value is not None]
        coords = {name: self._true_values(name) for name in names}
        if "density" in coords:
            coords["true_density"] = coords["density"]
            coords["density"] = self._density_coordinate(coords["true_density"])
        return xr.Dataset(coords={**self._grid.labels, **coords}, attrs=self._attributes())

    def _density_coordinate(self, true_density: xr.Variable) -> xr.Variable:
        """Return the coordinate `density` of results: the true density where possible, and otherwise the asked one.

        A swept density labels its own dimensions, so it cannot vary along those of `length` as well.
        """
        asked_dims = self._grid.spans.get("density")
        if not asked_dims or true_density.dims == asked_dims:
            return true_density
        at_first_length = true_density.isel({dim: 0 for dim in true_density.dims if dim not in asked_dims})
        if (true_density == at_first_length).all():
            return at_first_length
        return self._grid.gather(self._asked_densities, asked_dims)

    def _warn_of_repeated_point(self) -> None:
        """Warn, once, if two different densities round to the same point."""
        first_density_of: dict[Point, float] = {}
        for point, density in zip(self._points, self._asked_densities, strict=True):
            first_density = first_density_of.setdefault(point, density)
            if first_density != density:
                checks.warn(
                    f"the densities {first_density} and {density} both give {point.particles} particles on "
                    f"length={point.length:g}, so the sweep has that point twice; "
                    "sweep `particles`, or use a longer ring"
                )
                return


class _Code(str):
    """Python code as a string that prints without quotes, even within a dict."""

    def __repr__(self) -> str:
        return self


def _list_as_code(values: np.ndarray) -> str:
    """Return an array as a Python value or list. A long one shows only its two ends."""
    if values.size <= _MOST_VALUES_SHOWN:
        return repr(values.tolist())
    first, last = values.ravel()[[0, -1]].tolist()
    return f"[{first!r}, ..., {last!r}]"


def without_replaced_filling(arguments: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a model's arguments, less both `density` and `particles` if the changes give either one anew."""
    if all(changes.get(name) is None for name in _FILLING_ARGUMENTS):
        return dict(arguments)
    return {name: value for name, value in arguments.items() if name not in _FILLING_ARGUMENTS}


def points_of(model: Model) -> tuple[Point, ...]:
    """Return the model's points, with the sweep's last dimension changing fastest. Refuse what is not a model."""
    if not isinstance(model, Model):
        advice = "use a Lattice, a Continuum or a LatticeGas, such as Lattice(length=200, density=0.17)"
        raise checks.refusal("model", model, advice)
    return model._points


def grid_of(model: Model) -> Grid:
    """Return the dimensions and labels of the model's sweep."""
    return model._grid


def frame_of(model: Model) -> xr.Dataset:
    """Return what a result says of its model: parameters and labels as coordinates, and all else as attributes."""
    return model._frame()


def with_values_of(model: Model, result: xr.Dataset) -> Model:
    """Return a copy of the model whose real-valued parameters are those stored in a result, to the last digit.

    The caller has made sure that the two differ by rounding at most.
    """
    names = [name for name, value in model._points[0].parameters.items() if isinstance(value, float)]
    stored_by_point = {}
    for name in names:
        stored = result["true_density" if name == "density" else name].variable
        stored_by_point[name] = stored.set_dims(model._grid.sizes).values.ravel().tolist()

    adjusted = copy.copy(model)
    adjusted._points = tuple(
        point.with_values({name: stored_by_point[name][index] for name in names})
        for index, point in enumerate(model._points)
    )
    return adjusted


def checked_bins(points: Sequence[Point], r_max: Any, bin_width: Any) -> Bins:
    """Return the bins of a sweep's longest ring. Each shorter ring uses as many of them as it has room for."""
    lengths = [point.length or math.inf for point in points]
    bins = points[0].checked_bins(max(lengths), r_max, bin_width)
    on_shortest_ring = bins.on_ring(min(lengths))
    if bins.count > 0 and on_shortest_ring.count == 0:
        advice = f"use at most half the shortest ring, {on_shortest_ring.r_max:g}"
        raise checks.refusal("bin_width", bins.width, advice)
    return bins
