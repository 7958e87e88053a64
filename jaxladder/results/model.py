"""Rebuild a model from one of its results."""

import inspect
import json
from typing import Any

import xarray as xr

from jaxladder.models import Continuum, Lattice, LatticeGas, Model
from jaxladder.models.written_point import label_of
from jaxladder.results.names import with_model_names

_PRESETS = {"lattice": Lattice, "continuum": Continuum}


def model_of(result: xr.Dataset) -> Model:
    """Return the model that gave a result. The result's coordinates are its parameters, with their dimensions."""
    result = with_model_names(result)
    sizes: dict[str, Any] = {name: result[name] for name in _size_arguments(result)}
    if result.attrs["model"] in _PRESETS:
        preset = _PRESETS[result.attrs["model"]]
        others = set(inspect.signature(preset).parameters) - {"length", "particles", "density"}
        return preset(**sizes, **{name: result[name] for name in others})

    rules = json.loads(result.attrs["table"])
    is_open = rules["boundary"] == "open"
    rate_names = [move["rate"] for move in rules["moves"] if isinstance(move["rate"], str)]
    name_of_label = {label_of(name, is_open): name for name in rate_names}
    rates = {name_of_label[label]: result[label] for label in result.attrs["rates"].split()}
    return LatticeGas(**rules, **sizes, rates=rates)


def _size_arguments(result: xr.Dataset) -> list[str]:
    """Return which of `length`, `density` and `particles` make the same sweep again."""
    if "density" not in result:
        return ["length"]
    # A sweep that rests on densities cannot be given by N, since they may round differently on each ring.
    rests_on_density = "density" in result.dims or result["density"].dims != result["true_density"].dims
    return ["length", "density" if rests_on_density else "particles"]
