"""What users added to a result's file, as with `to_netcdf(mode="a")`."""

import io
from dataclasses import dataclass, field
from pathlib import Path

import xarray as xr

from jaxladder.results.labels import rows_of, without_configurations
from jaxladder.results.names import checkpoint_group, names_in

_SOMETIMES_ABSENT = ("precision",)
"""Attributes of ours that an extended run may lack."""


@dataclass(frozen=True)
class Additions:
    root: xr.Dataset = field(default_factory=xr.Dataset)
    """The user's variables, with all of the file's labels and attributes."""
    descriptions: dict[str, dict] = field(default_factory=dict)
    """The attributes of every variable."""
    groups: dict[str, xr.Dataset] = field(default_factory=dict)

    @classmethod
    def in_file(cls, path: Path) -> "Additions":
        """Empty unless the file holds a result."""
        try:
            with path.open("rb") as file:
                groups = xr.open_groups(file, engine="h5netcdf", decode_timedelta=False, phony_dims="sort")
                result = groups.pop("/")
                if "jaxladder_version" not in result.attrs:
                    return cls()
                # An unfinished run has no final configurations, and so must not keep their labels.
                added = without_configurations(result).drop_vars(list(rows_of(result)), errors="ignore")
                checkpoint = checkpoint_group(names_in(result))
                return cls(
                    added.load().drop_encoding(),
                    {str(name): variable.attrs for name, variable in result.variables.items()},
                    {
                        name: group.load()
                        for name, group in groups.items()
                        if name.split("/")[1] != checkpoint
                    },
                )
        except (OSError, ValueError, KeyError, RuntimeError):
            return cls()

    @property
    def names(self) -> list[str]:
        return [*map(str, self.root.data_vars), *self.groups]

    def joined_to(self, result: xr.Dataset) -> xr.Dataset:
        """Where both have a name, the result's counts."""
        coords = {
            name: coord.variable for name, coord in self.root.coords.items() if name not in result.variables
        }
        variables = {
            name: array.variable for name, array in self.root.items() if name not in result.variables
        }
        result = result.assign_coords(coords).assign(variables).copy()
        for name, variable in result.variables.items():
            variable.attrs = self.descriptions.get(str(name), {}) | variable.attrs
        ours = (*result.attrs, *_SOMETIMES_ABSENT)
        return result.assign_attrs(
            {name: value for name, value in self.root.attrs.items() if name not in ours}
        )

    def append_groups(self, buffer: io.BytesIO) -> None:
        for name, group in self.groups.items():
            group.to_netcdf(buffer, mode="a", group=name, engine="h5netcdf")  # type: ignore[call-overload]
