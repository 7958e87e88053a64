"""What all models share: they are values, and each stands for a grid of checked points."""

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

_MOST_SHOWN = 20


def parameter(name: str, meaning: str) -> Any:
    return property(lambda model: model._value(name), doc=f"{meaning} A DataArray where it is swept.")


class Model:
    """Models are equal if they have the same points, in a sweep with the same dimensions and labels."""

    length = parameter("length", "L, or None for the infinite ring.")
    particles = parameter("particles", "N, or None where it is not fixed.")
    density = parameter("density", "The true N / (lanes x L), or None where it is not fixed.")

    def __init__(
        self, arguments: Mapping[str, Any], checked: Callable[[Mapping[str, Any]], Point], taken: set[str]
    ) -> None:
        """`taken` has the names that its results always use."""
        absent = [name for name in ("length", "density", "particles") if arguments[name] is None]
        self._arguments, self._grid, rows = expand(
            {name: arguments[name] for name in arguments if name not in absent}, taken
        )
        self._points = tuple(map(checked, rows))
        self._asked_densities = [
            checks.real("density", row["density"], zero_allowed=True) for row in rows if "density" in row
        ]
        self._warn_of_twins()

    def replace(self, **changes: Any) -> Self:
        """A model with these arguments changed. A new `density` replaces `particles`, and the reverse.

        The other arguments stay as they were given, so a new `length` keeps a given density and not its N.

        >>> from jaxladder import Lattice
        >>> Lattice(length=10, density=0.17).replace(length=200).particles
        68
        """
        sizes = {"density", "particles"}
        dropped = sizes if any(changes.get(name) is not None for name in sizes) else ()
        kept = {name: value for name, value in self._arguments.items() if name not in dropped}
        return type(self)(**self._call(kept) | changes)

    __replace__ = replace

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        return (
            self._points == other._points and self._frame().equals(other._frame()) and self._key == other._key
        )

    def __hash__(self) -> int:
        return hash((self._key, self._points))

    def __repr__(self) -> str:
        """The call that makes this model. Where the true density is not among its arguments, a comment has it."""
        values = {name: self._values(name) for name in self._arguments}
        true, remark = self._values("density"), ""
        if self._points[0].density is not None and (span := self._grid.spans.get("density")) != true.dims:
            remark = f"  # density={_listed(true.values)}"
            values |= {} if span is None else {"density": self._grid.gather(self._asked_densities, span)}
        shown = self._call({name: _Code(self._shown(name, each)) for name, each in values.items()})
        listed = ", ".join(f"{name}={each!r}" for name, each in shown.items())
        return f"{type(self).__name__}({listed}){remark}"

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"a model cannot be changed; make a new one with replace({name}=...)")
        super().__setattr__(name, value)

    @property
    def _key(self) -> tuple[object, ...]:
        return self._points[0].kind, self._grid.dims, self._grid.shape

    def _call(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """All the class's arguments, given those that can be swept."""
        return dict(arguments)

    def _attributes(self) -> dict[str, Any]:
        return {"model": self._points[0].kind}

    def _value(self, name: str) -> Any:
        if self._points[0].parameters[name] is None:
            return None
        values = self._values(name)
        return xr.DataArray(values, name=name) if values.ndim else values.values.item()

    def _shown(self, name: str, values: xr.Variable) -> str:
        labels = {key: each for key, each in self._grid.labels.items() if set(each.dims) <= set(values.dims)}
        if values.dims in ((), (name,)) and not (labels and values.dims):
            return _listed(values.values)
        coords = ", ".join(f"{key!r}: ({each.dims}, {_listed(each.values)})" for key, each in labels.items())
        return (
            f"DataArray({_listed(values.values)}, dims={values.dims}"
            + f", coords={{{coords}}}" * bool(coords)
            + ")"
        )

    def _values(self, name: str) -> xr.Variable:
        """A parameter's true values, along the dimensions on which it depends."""
        spans = self._grid.spans
        dims = spans.get(name, ())
        if name in ("density", "particles"):
            dims = spans.get("density", ()) + spans.get("particles", ())
            if name == "density" or "density" in spans:
                dims += spans.get("length", ())
        return self._grid.gather([point.parameters[name] for point in self._points], dims)

    def _frame(self) -> xr.Dataset:
        known = [name for name, value in self._points[0].parameters.items() if value is not None]
        coords = {name: self._values(name) for name in known}
        if "density" in coords:
            true, span = coords.setdefault("true_density", coords["density"]), self._grid.spans.get("density")
            # A swept argument labels its own dimension, so it cannot vary along length as well.
            if span and true.dims != span:
                first = true.isel({dim: 0 for dim in true.dims if dim not in span})
                coords["density"] = (
                    first if (true == first).all() else self._grid.gather(self._asked_densities, span)
                )
        return xr.Dataset(coords={**self._grid.labels, **coords}, attrs=self._attributes())

    def _warn_of_twins(self) -> None:
        asked: dict[Point, float] = {}
        for point, density in zip(self._points, self._asked_densities, strict=False):
            if (earlier := asked.setdefault(point, density)) != density:
                checks.warn(
                    f"the densities {earlier} and {density} both give {point.particles} particles on "
                    f"length={point.length:g}, so the sweep has that point twice; "
                    "sweep `particles`, or use a longer ring"
                )
                return


class _Code(str):
    def __repr__(self) -> str:
        return self


def points_of(model: Model) -> tuple[Point, ...]:
    """The model's points, with the sweep's last dimension changing fastest."""
    if not isinstance(model, Model):
        advice = "use a Lattice, a Continuum or a LatticeGas, such as Lattice(length=200, density=0.17)"
        raise checks.refusal("model", model, advice)
    return model._points


def grid_of(model: Model) -> Grid:
    return model._grid


def frame_of(model: Model) -> xr.Dataset:
    """What a result says of its model: the parameters and labels as coordinates, and all else as attributes."""
    return model._frame()


def with_values_of(model: Model, result: xr.Dataset) -> Model:
    """The model with the last digits of a result whose parameters differ from its own by rounding at most."""
    first, twin = model._points[0].parameters, copy.copy(model)
    names = [name for name, value in first.items() if isinstance(value, float)]
    stored = (result["true_density" if name == "density" else name].variable for name in names)
    columns = [each.set_dims(model._grid.sizes).values.ravel().tolist() for each in stored]
    twin._points = tuple(
        point.with_values(dict(zip(names, row, strict=True)))
        for point, *row in zip(model._points, *columns, strict=True)
    )
    return twin


def checked_bins(points: Sequence[Point], r_max: Any, bin_width: Any) -> Bins:
    """Those of the longest ring. Each other ring has as many of them as it has room for."""
    lengths = [point.length or math.inf for point in points]
    bins = points[0].checked_bins(max(lengths), r_max, bin_width)
    if bins.count and not (least := bins.on_ring(min(lengths))).count:
        raise checks.refusal("bin_width", bins.width, f"use at most half the shortest ring, {least.r_max:g}")
    return bins


def _listed(values: np.ndarray) -> str:
    if values.size <= _MOST_SHOWN:
        return repr(values.tolist())
    first, last = values.ravel()[[0, -1]].tolist()
    return f"[{first!r}, ..., {last!r}]"
