"""How large a lattice the master equation can take."""

import math

from jaxladder.models import GasPoint
from jaxladder.models.table import Table
from jaxladder.support import machine
from jaxladder.theory.master.codes import MACHINE_WORD, log_classes
from jaxladder.theory.master.eigenvalues import KRYLOV_VECTORS

MAX_LENGTH = 1000
MAX_WIDE_WORK = 1e9
"""The limit on classes x N x L past 64 cells, where arithmetic is slow. This takes some minutes."""
_MOST_LOG_CLASSES = 50


def fits(point: GasPoint) -> bool:
    """Return whether the point is finite, and small enough for its stationary state to be found."""
    try:
        require_fit(point, point.table, advice="")
    except ValueError:
        return False
    return True


def require_fit(
    point: GasPoint, table: Table, advice: str, distributions: int = 0, eigenvalues: bool = False
) -> None:
    """Refuse a lattice that is too large.

    `distributions` is the number of whole distributions that are kept, and `eigenvalues` says whether any are wanted.
    """
    length = int(point.size[0])
    cells = length * len(table.planes)
    log_count = log_classes(table, point.numbers)
    subject = _described(point, table, log_count)
    if log_count > _MOST_LOG_CLASSES:
        raise ValueError(f"{subject}, which no memory holds; {advice}")

    classes = math.exp(log_count)
    particles = cells // 4 if point.particles is None else point.particles
    # A class has about 1.5 N transitions of 25 bytes, and an entry in up to 70 vectors of the solver.
    bytes_per_class = 38 * particles + 550 + 2 * len(table.transitions)
    if distributions:
        bytes_per_class += 4 * length + 40 + 24 * distributions
    if eigenvalues:
        bytes_per_class += 130 * particles + 32 * KRYLOV_VECTORS
    machine.require_memory(classes * bytes_per_class, subject, advice)

    is_too_slow = cells > MACHINE_WORD and classes * particles * length > MAX_WIDE_WORK
    if length > MAX_LENGTH or is_too_slow:
        raise ValueError(
            f"{subject}; past length {MACHINE_WORD // len(table.planes)}, classes x N x L may be at most "
            f"{MAX_WIDE_WORK:.0e}, and L at most {MAX_LENGTH}; {advice}"
        )


def _described(point: GasPoint, table: Table, log_count: float) -> str:
    """Return the size of the state space in words. The number itself can be too large for a float."""
    size = f"length={table.length}"
    if table.conserves_particles:
        size += f", particles={point.particles}"
    exponent, fraction = divmod(log_count / math.log(10), 1)
    counted = "rotation classes" if table.sites_are_alike else "configurations"
    return f"{size} has about {10**fraction:.1f}e{exponent:.0f} {counted}"
