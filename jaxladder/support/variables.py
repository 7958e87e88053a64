"""Which variables a result has, and what each of them is.

variable_table.py has a row for every variable that the package gives. But a name alone does not settle what a variable
of some result is. A user may call a function `entropy` in a simulation, which has no entropy of its own. And in a
relaxation, every mean has a further dimension `t`. So `look_up` finds the row from the name and these attributes:

    method         the function that made the result, such as "simulate" or "exact"
    model          "lattice" or "continuum" for the paper's two models, and "gas" for any `LatticeGas`
    observables    the optional observables by name, and each variable of the user's functions as name:fingerprint
    lanes          the names of a gas's lanes
    species        the letters of a gas's species
    table          in JSON, a gas's moves, with any names that they have
    variables      in JSON, the rows of any optional or labelled variables that the table lacks
    derived        in JSON, the dimensions of each variable that `derive` has made
    times, start   present if the result follows a time course
    final          whether a run has kept its last configurations

Each row names its **source**: the observable that measures it, or a group such as "diagnostics" or "theory". A result
can have only the variables of some sources, which its attributes decide.

A variable `x` may have **companions**, which need no rows of their own: its error `x_err`, its block means `x_blocks`,
and in a theory its course in time `x_t`.
"""

import json
import re
from collections.abc import Collection, Hashable, Mapping
from functools import lru_cache
from typing import Any

from jaxladder.support.move_variables import move_names_in, move_variables
from jaxladder.support.variable_table import (
    VARIABLES,
    Variable,
    lane_variables,
    species_variables,
)

Attributes = Mapping[Any, Any]

LADDER_OBSERVABLES = ("lanes", "pairs", "structure")
GAS_OBSERVABLES = ("currents", "profile", "jams", "pairs", "structure")
AXES = frozenset(dim for row in VARIABLES.values() for dim in row.dims)
"""All the dimensions that the table's variables have of their own."""

_RUNS = ("simulate", "relax", "merge")
_THEORY_SOURCES = ("theory", "pinned", "details", "spectrum", "tilt")
_COMPANIONS_AXIS = {"err": [], "blocks": ["block"], "t": ["t"]}
"""By a companion's ending, the dimension that it has in front of its variable's."""


# The names that a call is going to use, so that it can refuse a clash before it begins.


def usual_observables(model: Any, transient: bool = False) -> tuple[str, ...]:
    """Return the observables that a kind of model has without asking. A `transient` is a relaxation from a start."""
    if model == "gas":
        return GAS_OBSERVABLES
    # The ladder's profile is flat, except for some time after a start.
    return (*LADDER_OBSERVABLES, "profile") if transient else LADDER_OBSERVABLES


def variables_of(*sources: str) -> dict[str, Variable]:
    """Return the table's rows for all that these sources give."""
    return {name: row for name, row in VARIABLES.items() if row.source in sources}


def names_of(rows: Mapping[str, Variable]) -> set[str]:
    """Return all the names that these variables bring into a result: their own, their errors' and their dimensions'."""
    names = set(rows)
    for name, row in rows.items():
        names.update(row.dims)
        if row.merge == "mean":
            names.update([f"{name}_err", f"{name}_blocks"])
    return names


def names_used_by(*sources: str) -> set[str]:
    """Return all the names that these sources bring into a result."""
    return names_of(variables_of(*sources))


def configuration_names(variables: Collection[str]) -> set[str]:
    """Return the names that configurations bring into a result, given the variables that make up one."""
    return names_of({name: VARIABLES[name] for name in variables})


def transient_names(model: str) -> set[str]:
    """Return the names that a kind of model has in a relaxation, and not in a stationary run."""
    added = set(usual_observables(model, transient=True)) - set(usual_observables(model))
    names = {"t", *names_used_by(*added)}
    if model == "continuum":
        names.add("x")
    return names


# What a result's attributes say.


def function_names(attrs: Attributes) -> list[str]:
    """Return the names of the variables that the user's functions have given a result."""
    return re.findall(r"(\w+):", str(attrs.get("observables", "")))


def is_relaxation(attrs: Attributes) -> bool:
    """Return whether all the result's means run along `t`."""
    method = attrs.get("method")
    return method == "relax" or (method == "merge" and "times" in attrs)


def _has_time_course(attrs: Attributes) -> bool:
    """Return whether the result is a theory's that may have `x_t` beside a stationary `x`."""
    method = attrs.get("method")
    return method == "cluster" or (method == "exact" and "start" in attrs)


def described_in_attribute(rows: Mapping[str, Variable]) -> str:
    """Return the attribute `variables` of a result with these optional variables. It is empty if the table has all."""
    lacking = {name: row._asdict() for name, row in rows.items() if VARIABLES.get(name) != row}
    return json.dumps(lacking) if lacking else ""


@lru_cache(maxsize=16)
def _rows_in_attribute(text: str) -> dict[str, Variable]:
    """Undo `described_in_attribute`. A field that only a later release knows is passed over."""
    rows = {}
    for name, stored in json.loads(text or "{}").items():
        rows[name] = Variable(**{field: stored[field] for field in Variable._fields if field in stored})
    return rows


@lru_cache(maxsize=16)
def _rows_of_moves(stored_table: str) -> dict[str, Variable]:
    return move_variables(move_names_in(stored_table))


# The row of a result's variable.


def look_up(name: str, attrs: Attributes, dims: Collection[Hashable]) -> Variable | None:
    """Return the row of a variable, in a result with these attributes and dimensions.

    Return None if the package cannot have made it, as when a user has assigned it to the result afterwards.

    >>> look_up("g_err", {"method": "relax", "model": "lattice"}, ()).dims
    ('t', 'pair', 'r')
    >>> look_up("entropy", {"method": "simulate", "model": "lattice"}, ()) is None
    True
    """
    if name in function_names(attrs):
        return _row_of_function(name, attrs, dims)
    if attrs.get("method") == "derive":
        derived = json.loads(attrs.get("derived", "{}"))
        if name in derived:
            return Variable("a function of results", " ".join(derived[name]), shown="value", source="derive")
    row = _row_by_name(name, attrs)
    if row and row.source in _sources(attrs):
        return _as_in_result(name, row, attrs)
    return _row_of_companion(name, attrs, dims)


def _row_of_function(name: str, attrs: Attributes, dims: Collection[Hashable]) -> Variable:
    """Return the row of a user's function. Unless the result describes it, its axes are name_dim_0, name_dim_1, ..."""
    own_dims = sorted(dim for dim in map(str, dims) if re.fullmatch(rf"{name}_dim_\d+", dim))
    described = _rows_in_attribute(str(attrs.get("variables", "")))
    row = described.get(name) or Variable(
        "a user's function",
        " ".join(own_dims),
        shown="" if own_dims else "value",
        merge="mean",
        source=f"user_{name}",
    )
    return _along_time(row) if is_relaxation(attrs) else row


def _row_by_name(name: str, attrs: Attributes) -> Variable | None:
    """Return the row that this name has in the result's own description, or else in the table."""
    if name == "profile" and attrs.get("method") == "pinned_pair":
        return Variable("probability of the site r behind a pinned pair", "lane r", "$p(r)$", source="pinned")
    of_lanes = lane_variables(str(attrs.get("lanes", "")).split())
    of_lanes |= species_variables(str(attrs.get("species", "")))
    described = _rows_in_attribute(str(attrs.get("variables", "")))
    of_moves = _rows_of_moves(str(attrs.get("table", "")))
    return of_lanes.get(name) or of_moves.get(name) or described.get(name) or VARIABLES.get(name)


def _sources(attrs: Attributes) -> Collection[str]:
    """Return the sources whose variables the result can have. The names of all others are free for users."""
    method = attrs.get("method")
    usual = usual_observables(attrs.get("model"), transient=is_relaxation(attrs) or _has_time_course(attrs))
    optional = str(attrs.get("observables", "")).split()
    if method in _RUNS:
        if attrs.get("final"):
            optional.append("configurations")
        return *usual, "diagnostics", *optional
    match method:
        case "derive":
            return ("diagnostics",)
        case "trajectory":
            return ("configurations",)
        case "fit_tail":
            return "fit", "pairs", "structure"
        case "extrapolate":
            return "fit", *usual, "diagnostics"
        case "equilibrium":
            return *usual, *_THEORY_SOURCES, "diagnostics"
        case None:  # The result has lost its attributes, and could be anything.
            return {row.source for row in VARIABLES.values()}
    return *usual, *_THEORY_SOURCES, *optional


def _as_in_result(name: str, row: Variable, attrs: Attributes) -> Variable:
    """Return a row with the dimensions that its variable has in this result, where those differ from the usual."""
    method = attrs.get("method")
    if method == "extrapolate" and name in ("offset", "r_star"):
        return row._replace(axes="length")  # They belong to each ring, and not to the infinite one.
    if name == "cgf" and "tilt_by" in attrs:
        description = (
            f"scaled cumulant generating function of the number of events of the move {attrs['tilt_by']}"
        )
        return row._replace(description=description)
    if name == "profile" and attrs.get("model") == "continuum":
        row = row._replace(axes="lane x", description="particles per unit length")
    if row.merge == "mean" and is_relaxation(attrs):
        return _along_time(row)
    if row.source == "configurations" and method in ("simulate", "relax"):
        # A run keeps only each ladder's last configuration.
        return row._replace(axes=" ".join(dim for dim in row.dims if dim != "t"))
    return row


def _along_time(row: Variable) -> Variable:
    return row._replace(axes="t " + row.axes)


def _row_of_companion(name: str, attrs: Attributes, dims: Collection[Hashable]) -> Variable | None:
    """Return a row for `x_err`, `x_blocks` or `x_t`, if the name is one of those and `x` has a row."""
    base_name, _, ending = name.rpartition("_")
    if ending not in _COMPANIONS_AXIS or (ending == "t" and not _has_time_course(attrs)):
        return None
    base = look_up(base_name, attrs, dims)
    if base is None:
        return None
    shown = base.shown if ending == "t" else ""
    axes = " ".join([*_COMPANIONS_AXIS[ending], *base.dims])
    return Variable(base.description, axes, shown=shown, source=base.source)
