"""Rebuild a model from one of its results.

A result's coordinates are the model's parameters, with the dimensions of its sweep. A gas's table of moves is in the
attribute `table`.
"""

import inspect
import json
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.models import Continuum, Lattice, LatticeGas, Model, expressions
from jaxladder.models.samples import Samples, sample_label
from jaxladder.models.species import argument_and_family
from jaxladder.models.written_point import label_of
from jaxladder.results.labels import filling_names, parameter_names
from jaxladder.results.names import rate_names, with_model_names

_PRESETS = {"lattice": Lattice, "continuum": Continuum}


def model_of(result: xr.Dataset) -> Model:
    """Return the model that gave a result. For a selection from a sweep, it has just the selected points."""
    result = with_model_names(result)
    sizes: dict[str, Any] = {name: result[name] for name in _size_arguments(result)}
    if result.attrs["model"] in _PRESETS:
        preset = _PRESETS[result.attrs["model"]]
        arguments = inspect.signature(preset).parameters.keys() & parameter_names(result)
        others = arguments - {"length", "particles", "density"}
        return preset(**sizes, **{name: result[name] for name in others})

    if filling_names(result):
        sizes = _sizes_by_species(result)
    rules = json.loads(result.attrs["table"])
    is_open = rules["boundary"] == "open"
    names_in_moves = [name for move in rules["moves"] for name in expressions.names_in(move["rate"])]
    name_of_label = {label_of(name, is_open): name for name in names_in_moves}
    rate_labels = rate_names(result)
    for number, move in enumerate(rules["moves"]):
        if np.ndim(move.get("by_site")) == 2:
            move["by_site"] = Samples(move["by_site"], result[sample_label(number)])
            rate_labels.remove(sample_label(number))
    rates = {name_of_label[label]: result[label] for label in rate_labels}
    return LatticeGas(**rules, **sizes, rates=rates)


def _sizes_by_species(result: xr.Dataset) -> dict[str, Any]:
    """Return `length`, and the dict `density` or `particles`, of a gas with species."""
    sizes: dict[str, Any] = {"length": result["length"]} if "length" in result.coords else {}
    for label in filling_names(result):
        argument, family = argument_and_family(label)
        sizes.setdefault(argument, {})[family] = result[label]
    return sizes


def _size_arguments(result: xr.Dataset) -> list[str]:
    """Return which of `length`, `density` and `particles` make the same sweep again.

    A result has no density if N changes, and no length if its ring is infinite.
    """
    present = [name for name in ("length", "density") if name in result.coords]
    if len(present) < 2:
        return present
    # A sweep that rests on densities cannot be given by N, since they may round differently on each ring.
    rests_on_density = "density" in result.dims or result["density"].dims != result["true_density"].dims
    return ["length", "density" if rests_on_density else "particles"]
