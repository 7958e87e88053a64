"""Keep the names that users chose apart from the package's own.

A Dataset has one set of names for its variables, coordinates and dimensions. Users name some of them: a gas's rates,
and the dimensions and labels of a sweep. Such a name stays as it is, unless one result needs it for something else.
That result then calls the rate `value`, say, `rate_value`, and notes this in its attribute `renamed`.
"""

import json
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence

import xarray as xr


def unused_name(name: str, taken: Collection[Hashable], prefix: str = "_") -> str:
    """Return `name`, with as many prefixes as it takes to make it new.

    >>> unused_name("run", ["p"]), unused_name("run", ["run", "_run"])
    ('run', '__run')
    """
    while name in taken:
        name = prefix + name
    return name


def names_in(*results: xr.Dataset) -> set[Hashable]:
    """Return the names of all variables, coordinates and dimensions of these results."""
    return {name for result in results for name in (*result.variables, *result.dims)}


def checkpoint_group(names_in_file: Collection[Hashable]) -> str:
    """Return the name of a file's checkpoint. In HDF5, a group cannot have the name of a variable or dimension."""
    return unused_name("checkpoint", names_in_file)


def rate_names(result: xr.Dataset) -> list[str]:
    """Return the names of a gas's rates, as this result has them."""
    return str(result.attrs.get("rates", "")).split()


def new_names(needed: Iterable[str], taken: Collection[Hashable], rates: Collection[str]) -> dict[str, str]:
    """Return another name for each of the user's names, `taken`, that is `needed` for something else.

    >>> new_names(["value", "x", "R"], taken=["value", "x"], rates=["value"])
    {'value': 'rate_value', 'x': 'user_x'}
    """
    needed = list(needed)
    unavailable = {*taken, *needed}
    renamed = {}
    for name in needed:
        if name in taken and name not in renamed:
            prefix = "rate_" if name in rates else "user_"
            renamed[name] = unused_name(name, unavailable, prefix)
            unavailable.add(renamed[name])
    return renamed


def renamed_in(result: xr.Dataset) -> dict[str, str]:
    """Return what this result calls each of the user's names that had to give way."""
    return json.loads(result.attrs.get("renamed", "{}"))


def with_new_names(result: xr.Dataset, renamed: Mapping[str, str]) -> xr.Dataset:
    """Return the result with some of the user's names changed, and with a note of that."""
    if not renamed:
        return result
    all_renamed = renamed_in(result) | dict(renamed)
    return _rename(result, renamed).assign_attrs(renamed=json.dumps(all_renamed))


def with_model_names(result: xr.Dataset) -> xr.Dataset:
    """Return the result with the names that its model has, and without whatever took their place."""
    renamed = renamed_in(result)
    if not renamed:
        return result
    model_names = list(renamed)
    result = result.drop_dims(model_names, errors="ignore").drop_vars(model_names, errors="ignore")
    result = _rename(result, _inverted(renamed))
    del result.attrs["renamed"]
    return result


def named_alike(results: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Return the results with a name changed in all of them where it had to give way in any."""
    renamed_anywhere: dict[str, str] = {}
    for result in results:
        renamed_anywhere |= renamed_in(result)

    alike = []
    for result in results:
        # A name that has given way here already belongs to one of the package's own labels.
        labels = {*result.coords, *result.dims} - set(renamed_in(result))
        still_to_rename = {
            old: new for old, new in renamed_anywhere.items() if old in labels and new not in labels
        }
        alike.append(with_new_names(result, still_to_rename))
    return alike


def counterpart(name: str, source: xr.Dataset, target: xr.Dataset) -> str:
    """Return what `target` calls the rate or label that `source` calls `name`."""
    if name in renamed_in(source):
        return name  # It is the package's own there.
    model_name = _inverted(renamed_in(source)).get(name, name)
    return renamed_in(target).get(model_name, model_name)


def _inverted(renamed: Mapping[str, str]) -> dict[str, str]:
    return {new: old for old, new in renamed.items()}


def _rename(result: xr.Dataset, renamed: Mapping[str, str]) -> xr.Dataset:
    """Return a copy of the result with the names changed, also in its list of rates."""
    present = names_in(result)
    result = result.rename({old: new for old, new in renamed.items() if old in present})
    if "rates" in result.attrs:
        rates = [renamed.get(rate, rate) for rate in rate_names(result)]
        return result.assign_attrs(rates=" ".join(rates))
    return result.copy()
