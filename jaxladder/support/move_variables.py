"""The rows of the variables that a gas has for each name of a move. variable_table.py says what a row is."""

import re
from collections.abc import Collection

from jaxladder.support.variable_table import Variable, mean


def flux_variables(names: Collection[str]) -> dict[str, Variable]:
    """Return the rows of the fluxes, which every method gives with the currents."""
    rows = {}
    for name in names:
        row = mean(
            f"events of the move {name} per unit time", symbol=f"${_with_index('J', name)}$", shown="value"
        )
        rows[f"flux_{name}"] = row._replace(source="currents")
    return rows


def count_variables(names: Collection[str]) -> dict[str, Variable]:
    """Return the rows of the mean and the variance of the number of events within a lag."""
    rows = {}
    for name in names:
        count = _with_index("n", name)
        rows[f"count_{name}"] = mean(f"mean count of {name}", "lag", rf"$\langle {count}\rangle$", "value")
        rows[f"count_{name}_variance"] = mean(
            f"variance of the count of {name}",
            axes="lag",
            symbol=rf"$\mathrm{{Var}}\,{count}$",
            shown="value",
            scales="log log",
        )
    return {name: row._replace(source="counts") for name, row in rows.items()}


def variance_rate_variables(names: Collection[str]) -> dict[str, Variable]:
    """Return the rows of the growth of each count's variance at long times, which `exact` gives."""
    rows = {}
    for name in names:
        rows[f"count_{name}_variance_rate"] = Variable(
            f"growth per unit time of the variance of the count of {name}",
            symbol=rf"$\mathrm{{Var}}\,{_with_index('n', name)}\,/\,t$",
            shown="value",
            source="tilt",
        )
    return rows


def move_variables(names: Collection[str]) -> dict[str, Variable]:
    """Return the rows of all that any method gives for moves with these names."""
    return flux_variables(names) | count_variables(names) | variance_rate_variables(names)


def move_names_in(stored_table: str) -> tuple[str, ...]:
    """Return the names of the moves in a result's attribute `table`."""
    # Its JSON may hold millions of factors by site, and so is not parsed.
    return tuple(dict.fromkeys(re.findall(r'"name": "(\w+)"', stored_table)))


def _with_index(letter: str, name: str) -> str:
    escaped = name.replace("_", r"\_")
    return rf"{letter}_\mathrm{{{escaped}}}"
