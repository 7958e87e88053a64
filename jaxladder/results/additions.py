"""What users added to a result's file, as with `to_netcdf(mode="a")`.

A run that goes on writes its file anew. The additions are read before that, and put into the new file.
"""

import io
from dataclasses import dataclass, field
from pathlib import Path

import xarray as xr

from jaxladder.results.labels import rows_of, without_configurations
from jaxladder.results.names import checkpoint_group, names_in

_SOMETIMES_ABSENT = ("precision",)
"""Attributes of ours that an extended run may lack. They must not be taken for the user's, and be put back."""


@dataclass(frozen=True)
class Additions:
    """The variables, attributes and HDF5 groups that a user has added to one file."""

    root: xr.Dataset = field(default_factory=xr.Dataset)
    """The user's variables, with all of the file's labels and attributes."""
    descriptions: dict[str, dict] = field(default_factory=dict)
    """The attributes of every variable, ours too, since a user may have given `R` a unit."""
    groups: dict[str, xr.Dataset] = field(default_factory=dict)
    """The user's groups, by their paths within the file, such as "/mine/raw"."""

    @classmethod
    def in_file(cls, path: Path) -> "Additions":
        """Read the additions to a file. There are none if it is missing, is unreadable or holds no result."""
        try:
            with path.open("rb") as file:
                groups = xr.open_groups(file, engine="h5netcdf", decode_timedelta=False, phony_dims="sort")
                return cls._in_groups(groups)
        except (OSError, ValueError, KeyError, RuntimeError):
            return cls()

    @classmethod
    def _in_groups(cls, groups: dict[str, xr.Dataset]) -> "Additions":
        """Load the additions from the groups of a file that is still open."""
        result = groups.pop("/")
        if "jaxladder_version" not in result.attrs:
            return cls()

        # An unfinished run has no final configurations, and so must not keep their labels.
        root = without_configurations(result)
        root = root.drop_vars(list(rows_of(result)), errors="ignore")
        root = root.load().drop_encoding()
        descriptions = {str(name): variable.attrs for name, variable in result.variables.items()}

        checkpoint = checkpoint_group(names_in(result))
        users_groups = {}
        for group_path, group in groups.items():
            outermost_name = group_path.split("/")[1]
            if outermost_name != checkpoint:
                users_groups[group_path] = group.load()
        return cls(root, descriptions, users_groups)

    @property
    def names(self) -> list[str]:
        """The names of the added variables and groups."""
        return [*map(str, self.root.data_vars), *self.groups]

    def joined_to(self, result: xr.Dataset) -> xr.Dataset:
        """Return the result with the added variables, labels and attributes. Where both have a name, it wins."""
        taken = result.variables
        coords = {name: coord.variable for name, coord in self.root.coords.items() if name not in taken}
        variables = {name: array.variable for name, array in self.root.items() if name not in taken}
        joined = result.assign_coords(coords).assign(variables).copy()

        for name, variable in joined.variables.items():
            variable.attrs = self.descriptions.get(str(name), {}) | variable.attrs

        our_attributes = (*joined.attrs, *_SOMETIMES_ABSENT)
        attrs = {name: value for name, value in self.root.attrs.items() if name not in our_attributes}
        return joined.assign_attrs(attrs)

    def append_groups(self, buffer: io.BytesIO) -> None:
        """Write the added groups into a NetCDF file that is held in memory."""
        for name, group in self.groups.items():
            group.to_netcdf(buffer, mode="a", group=name, engine="h5netcdf")  # type: ignore[call-overload]
