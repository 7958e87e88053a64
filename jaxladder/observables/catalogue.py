"""The names of the optional observables, which are those of their files. Finding them imports none, and so no JAX."""

import pkgutil

from jaxladder.observables import optional
from jaxladder.support.variable_table import VARIABLES
from jaxladder.support.variables import names_used_by


def _in_checkpoint_order() -> tuple[str, ...]:
    """Return the names. Stored runs list their sums in the order of the table of variables, and then by name."""
    files = sorted(module.name for module in pkgutil.iter_modules(optional.__path__))
    in_table = [row.source for row in VARIABLES.values() if row.source in files]
    return tuple(dict.fromkeys([*in_table, *files]))


OPTIONAL_OBSERVABLES = _in_checkpoint_order()
LAGGED_OBSERVABLES = tuple(
    name for name in OPTIONAL_OBSERVABLES if name == "counts" or "lag" in names_used_by(name)
)
"""Those that compare two times. The table has no rows for the counts, since their names are the user's."""
